"""Kriging as tasks over tiles of places. A place's answer does not depend on the tile that it falls in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from xfpca.blocks.passes import Blocks, literal
from xfpca.correlation.solver import NUMBER, POSITION, Places
from xfpca.correlation.space.field import Broad, Tile, kriged
from xfpca.correlation.space.neighbours import Finder
from xfpca.correlation.space.propagation import Foretold
from xfpca.correlation.space.shapes import PERSISTENT, SEASONAL
from xfpca.correlation.space.weights import Sites
from xfpca.stats.block import Floats, Ints

TASK = 2048  # places
NEARBY = 80  # places, whose misses show the local variance
DOUBT = 6.0  # profiles' worth of belief that the variance is the same everywhere
Tiles = tuple[int, list[tuple[Ints, Tile, Floats]]]  # the number of places; each tile's rows and local variance


@dataclass(frozen=True, eq=False)
class Surprise:
    """By how much the profiles of each distinct place missed what the others foretold, and what that is worth."""

    tree: cKDTree
    sums: Floats  # (place, [excess, weight], mode)

    @classmethod
    def of(cls, keys: Floats, each: Floats) -> "Surprise":
        places, own = np.unique(np.round(keys[:, POSITION], 3), axis=0, return_inverse=True)
        sums = np.zeros((len(places), *each.shape[1:]))
        np.add.at(sums, own.ravel(), each)
        return cls(cKDTree(places), sums)

    def scale(self, at: Floats) -> Floats:
        """The local variance over the model's. A place fades out before it leaves the nearest, so there is no seam."""
        distance, near = self.tree.query(at[:, POSITION], np.arange(min(NEARBY, len(self.sums))) + 1)
        taper = 1 - (distance / (1.001 * distance[:, -1:] + 1e-9)) ** 2
        excess, weight = np.einsum("ij,ijsk->sik", taper, self.sums[near])
        return np.maximum(1 + excess / (weight + DOUBT), 0.05)


@dataclass(frozen=True, eq=False)
class Readings:
    """The profiles that have a position and a point, ready to be looked up."""

    keys: Floats
    sites: Sites
    finder: Finder
    surprise: Surprise | None = None

    def tiles(self, at: Floats, timeless: bool = False) -> list[tuple[Ints, Tile, Floats]]:
        """Compact groups of places, each with its profiles and the local variance over the model's."""
        placed = np.flatnonzero(np.isfinite(at[:, POSITION.start]))
        if not len(at := at[placed]):
            return []
        found: list[tuple[Ints, Tile, Floats]] = []
        near = self.finder.near(at, timeless)
        scale = np.ones((len(at), 1)) if self.surprise is None else self.surprise.scale(at)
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
        # The misses were at the profiles. Where a third of the anomaly is unknown, they cannot shrink the error.
        trust = 1 - np.where(scale < 1, np.clip(3 * (local + of_beta) / (weights @ ~lasting), unknown, 1.0), unknown)
        found.variance[rows] = (local + of_beta) * scale**trust * total**-unknown
    return found.packed()
