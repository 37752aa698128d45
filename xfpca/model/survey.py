"""What a first look at the points finds, and the sample on which a large fit is tuned."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from xfpca.stats.block import Block, Floats


@dataclass(frozen=True)
class Survey:
    profiles: int  # with a point
    paired: int  # profiles with two points or more
    points: int
    levels: tuple[float, float]  # lowest and highest
    values: tuple[float, float]
    mean: float
    scatter: float  # the sum of squares about the mean
    dropped: Counter[str]
    suspect: int

    def __add__(self, other: Survey) -> Survey:
        points = self.points + other.points
        # Chan's update: squares about a running mean lose nothing to a large offset.
        gap, share = other.mean - self.mean, other.points / max(points, 1)
        return Survey(
            self.profiles + other.profiles,
            self.paired + other.paired,
            points,
            (min(self.levels[0], other.levels[0]), max(self.levels[1], other.levels[1])),
            (min(self.values[0], other.values[0]), max(self.values[1], other.values[1])),
            self.mean + gap * share,
            self.scatter + other.scatter + gap * gap * self.points * share,
            self.dropped + other.dropped,
            self.suspect + other.suspect,
        )


def survey(block: Block) -> Survey:
    mean = float(block.value.mean()) if len(block.value) else 0.0
    with np.errstate(over="ignore"):  # the caller refuses values whose squares are infinite
        scatter = float(np.sum(np.square(block.value - mean)))
    return Survey(
        int(np.count_nonzero(block.row_size)),
        int(np.count_nonzero(block.row_size > 1)),
        len(block.value),
        (float(block.level.min(initial=np.inf)), float(block.level.max(initial=-np.inf))),
        (float(block.value.min(initial=np.inf)), float(block.value.max(initial=-np.inf))),
        mean,
        scatter,
        block.dropped,
        block.suspect,
    )


def lottery(block: Block) -> Floats:
    """A number in [0, 1) for each profile, as good as random, from its standardised content.

    It is thus the same in any order, chunking and units. It is the far digits of a sum, not a hash of its bits, so
    that rounding hardly changes it.
    """
    content = block.per_profile(block.value + np.pi * block.level) + np.nan_to_num(block.time) % np.e
    return content * (100 * np.sqrt(2)) % 1


def draw(block: Block, share: float) -> Block:
    """About ``share`` of the profiles that have a point."""
    return block.profiles((block.row_size > 0) & (lottery(block) <= share))
