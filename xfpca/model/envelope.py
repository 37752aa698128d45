"""The range in which profiles usually lie, and the *gross* profiles that leave it, as those of a broken sensor do.

The range is a median and a robust spread in bins of the level. It uses no fitted model, because one gross profile would
bend that model toward itself.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import erfinv

from xfpca.stats.block import Block, Bools, Floats, Ints

GROSS = 6.0  # standard deviations that a third of a profile's points must pass; fewer points are spikes or a layer
BEYOND_THE_REST = 2.5  # times the departure of the largest ordinary profiles, since skewed records have long tails
APART = 2.0  # a jump by this ratio in the sorted departures sets the profiles above it apart
FEWEST_PROFILES = 8
POINTS_IN_BIN, MOST_BINS = 60, 24


@dataclass(frozen=True, eq=False)
class Envelope:
    """A ``centre`` at each ``level``, and the distance from it, ``reach``, within which values are ordinary."""

    level: Floats
    centre: Floats
    reach: Floats

    @classmethod
    def of(cls, sample: Block) -> Self | None:
        if len(sample) < FEWEST_PROFILES:
            return None
        count = int(np.clip(len(sample.level) // POINTS_IN_BIN, 1, MOST_BINS))
        edges = np.unique(np.quantile(sample.level, np.arange(1, count) / count, method="lower"))
        which = np.searchsorted(edges, sample.level)
        bins = [points for k in range(len(edges) + 1) if len(points := np.flatnonzero(which == k))]
        level, centre = (np.array([np.median(x[points]) for points in bins]) for x in (sample.level, sample.value))
        distance = np.abs(sample.value - np.interp(sample.level, level, centre))
        # The quantile is high enough for a second water mass to be ordinary, and low enough to ignore a few faults.
        share = 1 - max(0.1, 2 / len(sample))
        spread = np.array([np.quantile(distance[points], share) for points in bins]) / (np.sqrt(2) * erfinv(share))
        if not spread.min() > 0:  # mostly constant, as rain is
            return None
        sizes = np.sort(cls(level, centre, spread).sizes(sample))
        # A broken float has many gross profiles, which would raise the quantile. A jump sets them apart from a tail.
        apart = np.flatnonzero((sizes[1:] > APART * sizes[:-1]) & (sizes[1:] > GROSS)) + 1
        sizes = sizes[: min(apart[apart >= share * len(sizes)], default=len(sizes))]
        ordinary = np.quantile(sizes[sizes <= np.maximum(2 * GROSS, np.median(sizes))], 1 - max(0.02, 2 / len(sample)))
        return cls(level, centre, spread * max(GROSS, BEYOND_THE_REST * ordinary))

    def sizes(self, block: Block) -> Floats:
        """For each profile, the distance from the centre that a third of its points pass, in units of ``reach``."""
        away = self._away(block)
        away = np.r_[away[np.lexsort((-away, block.owner))], 0.0]
        return np.where(block.row_size > 1, away[np.minimum(block.starts[:-1] + _third(block) - 1, len(away) - 1)], 0.0)

    def gross(self, block: Block) -> Bools:
        """Whether a third of each profile's points lie outside the envelope."""
        return np.bincount(block.owner[self._away(block) > 1], minlength=len(block)) >= _third(block)

    def _away(self, block: Block) -> Floats:
        centre, reach = (np.interp(block.level, self.level, x) for x in (self.centre, self.reach))
        return np.abs(block.value - centre) / reach


def _third(block: Block) -> Ints:
    """A third of each profile's points, but at least three, or both of just two."""
    return np.maximum(-(-block.row_size // 3), np.clip(block.row_size, 2, 3))  # two spikes may meet by chance


def ordinary(block: Block, envelope: Envelope) -> Block:
    """The block without the points of its gross profiles."""
    gross = envelope.gross(block)
    return block.points(~gross[block.owner]) if gross.any() else block
