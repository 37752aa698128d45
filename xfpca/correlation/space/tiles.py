"""Kriging as tasks over tiles of places. A place's answer does not depend on the tile that it falls in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xfpca.blocks.passes import Blocks, literal
from xfpca.correlation.solver import NUMBER, POSITION, Places
from xfpca.correlation.space.field import Broad, Tile, kriged
from xfpca.correlation.space.neighbours import Finder
from xfpca.correlation.space.propagation import Foretold
from xfpca.correlation.space.shapes import PERSISTENT, SEASONAL
from xfpca.correlation.space.weights import Sites
from xfpca.stats.block import Floats, Ints

NEARBY = 60  # profiles, whose misses show the local variance
DOUBT = 6.0  # profiles' worth of belief that the variance is the same everywhere
Tiles = tuple[int, list[tuple[Ints, Tile, Floats]]]  # the number of places; each tile's rows and local variance


@dataclass(frozen=True, eq=False)
class Readings:
    """The profiles that have a position and a point, ready to be looked up."""

    keys: Floats
    sites: Sites
    finder: Finder
    surprise: Floats | None = None  # (2, profile, mode): the sums from which the local variance follows

    def tiles(self, at: Floats, timeless: bool = False) -> list[tuple[Ints, Tile, Floats]]:
        """Compact groups of places, each with its profiles and the local variance over the model's."""
        placed = np.flatnonzero(np.isfinite(at[:, POSITION.start]))
        if not len(at := at[placed]):
            return []
        found: list[tuple[Ints, Tile, Floats]] = []
        near, scale = self.finder.near(at, timeless), np.ones((len(at), 1))
        if self.surprise is not None:
            excess, weight = self.surprise[:, self.finder.around(at, NEARBY)].sum(axis=2)
            scale = np.maximum(1 + excess / (weight + DOUBT), 0.05)
        for rows in self.finder.tiles(at, near):
            some, candidates = np.unique(near[rows], return_inverse=True)
            tile = Tile(at[rows], self.keys[some], self.sites.rows(some), candidates.reshape(len(rows), -1))
            found.append((placed[rows], tile, scale[rows]))
        return found


def tiled(readings: Readings, chunks: Sequence[Floats | Places], timeless: bool = False) -> Blocks[Tiles]:
    """Only this first step sees all profiles. The algebra gets those that its places need."""
    sizes = tuple(len(chunk) for chunk in chunks)
    return Blocks([literal(chunk, "places") for chunk in chunks], sizes).map(
        _tiles, literal(readings, "readings"), timeless
    )


def _tiles(at: Floats | Places, readings: Readings, timeless: bool) -> Tiles:
    if isinstance(at, Places):
        at = at.keys
        at[:, NUMBER] = np.nan  # no place is a profile
    return len(at), readings.tiles(at, timeless)


def from_the_others(tiles: Tiles, broad: Broad) -> Floats:
    found = np.empty((3, tiles[0], len(broad.means)))
    for rows, tile, _ in tiles[1]:
        found[:, rows] = kriged(tile, broad)
    return found


def foretold_at(tiles: Tiles, broad: Broad, part: str | None) -> Floats:
    """A place without a position gets the mean, with the whole spread."""
    weights, lasting = broad.pivots.weights, broad.pivots.shapes.among(PERSISTENT, SEASONAL)
    parts, total = True if part is None else lasting == (part == "climatology"), weights.sum(axis=1)
    found = Foretold(np.zeros((tiles[0], len(total))), np.tile((weights * parts).sum(axis=1) / total, (tiles[0], 1)))
    for rows, tile, scale in tiles[1]:
        found.mean[rows], local, of_beta = kriged(tile, broad, parts)
        # Far from all data the local variance says nothing, and the scores have their climatological one.
        unknown = np.minimum((local + of_beta) / ((weights * parts).sum(axis=1) + 1e-9), 1.0)
        found.variance[rows] = (local + of_beta) * scale ** (1 - unknown) * total**-unknown
    return found.packed()
