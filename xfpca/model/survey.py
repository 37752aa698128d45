"""The first pass over the points, which counts and measures them; and the choice of a reproducible sample."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from xfpca.stats.block import Block, Bools, Floats

ENDS = 4  # levels at either end, among which strays are looked for


@dataclass(frozen=True)
class Survey:
    """Counts and ranges of the usable points. The surveys of two blocks add up to that of both."""

    profiles: int  # profiles with at least one point
    paired: int  # profiles with two points or more
    pairs: int  # profiles with just two
    points: int
    levels: tuple[float, float]  # lowest and highest
    values: tuple[float, float]
    mean: float
    scatter: float  # the sum of squares about the mean
    dropped: Counter[str]
    suspect: int
    ends: dict[float, int]  # the points at each of the lowest and the highest few levels
    repeats: int  # points at the level of another in their profile
    copies: int  # repeats that have the same value too
    ties: int  # points with the value of the one before, at another level
    without_error: int = 0  # points for which error= is missing
    error_squares: float = 0.0  # the sum of the squared errors of the other points

    @property
    def typical_error(self) -> float:
        """The root mean square of the known errors."""
        return float(np.sqrt(self.error_squares / max(self.points - self.without_error, 1)))

    def __add__(self, other: Survey) -> Survey:
        points = self.points + other.points
        # Chan's update of the sum of squares, which loses no precision to a large mean.
        gap, share = other.mean - self.mean, other.points / max(points, 1)
        return Survey(
            self.profiles + other.profiles,
            self.paired + other.paired,
            self.pairs + other.pairs,
            points,
            (min(self.levels[0], other.levels[0]), max(self.levels[1], other.levels[1])),
            (min(self.values[0], other.values[0]), max(self.values[1], other.values[1])),
            self.mean + gap * share,
            self.scatter + other.scatter + gap * gap * self.points * share,
            self.dropped + other.dropped,
            self.suspect + other.suspect,
            _outermost(Counter(self.ends) + Counter(other.ends)),
            self.repeats + other.repeats,
            self.copies + other.copies,
            self.ties + other.ties,
            self.without_error + other.without_error,
            self.error_squares + other.error_squares,
        )


def survey(block: Block) -> Survey:
    mean = float(block.value.mean()) if len(block.value) else 0.0
    with np.errstate(over="ignore"):  # the caller refuses values whose squares are infinite
        scatter = float(np.sum(np.square(block.value - mean)))
    repeats, copies = repeated(block)
    follows = replace(block).follows  # of a copy, so that a block that is kept does not keep this cache too
    errors = np.zeros(0) if block.error_variance is None else block.error_variance
    return Survey(
        int(np.count_nonzero(block.row_size)),
        int(np.count_nonzero(block.row_size > 1)),
        int(np.count_nonzero(block.row_size == 2)),
        len(block.value),
        (float(block.level.min(initial=np.inf)), float(block.level.max(initial=-np.inf))),
        (float(block.value.min(initial=np.inf)), float(block.value.max(initial=-np.inf))),
        mean,
        scatter,
        block.dropped,
        block.suspect,
        _ends(block.level),
        int(np.count_nonzero(repeats)),
        int(np.count_nonzero(copies)),
        int(np.count_nonzero((np.diff(block.value) == 0) & (np.diff(block.level) != 0) & follows[1:])),
        int(np.count_nonzero(np.isnan(errors))),
        float(np.nansum(errors)),
    )


def _ends(level: Floats) -> dict[float, int]:
    counts: dict[float, int] = {}
    for sign in (1.0, -1.0):
        signed = sign * level
        for _ in range(ENDS):
            if np.isfinite(end := signed.min(initial=np.inf)):
                there = signed == end
                counts[sign * float(end)], signed[there] = int(np.count_nonzero(there)), np.inf
    return counts


def _outermost(counts: dict[float, int]) -> dict[float, int]:
    levels = sorted(counts)
    return {level: counts[level] for level in (*levels[:ENDS], *levels[-ENDS:])}


def repeated(block: Block) -> tuple[Bools, Bools]:
    """Which points repeat the level of another in their profile, and which of those repeat its value too."""
    repeats, copies = np.zeros((2, len(block.level)), bool)
    owner, step = np.repeat(np.arange(len(block)), block.row_size), np.diff(block.level)
    within = owner[1:] == owner[:-1]
    # A profile that only rises or only falls has no repeats, which spares nearly all the sorting.
    rises, falls = (np.bincount(owner[1:][within & way], minlength=len(block)) > 0 for way in (step >= 0, step <= 0))
    some = np.flatnonzero(np.repeat(rises & falls, block.row_size))
    some = some[np.lexsort((block.value[some], block.level[some], owner[some]))]
    repeats[some[1:]] = (np.diff(owner[some]) == 0) & (np.diff(block.level[some]) == 0)
    copies[some[1:]] = repeats[some[1:]] & (np.diff(block.value[some]) == 0)
    return repeats, copies


def pseudo_uniform(block: Block) -> Floats:
    """A pseudo-random number in [0, 1) for each profile, from its standardised content.

    It is therefore the same in any order, chunking and units. It is made from the later digits of a sum, and not from a
    hash of its bits, so that rounding errors hardly change it.
    """
    content = block.per_profile(block.value + np.pi * block.level) + np.nan_to_num(block.time) % np.e
    return content * (100 * np.sqrt(2)) % 1


def draw(block: Block, share: float) -> Block:
    """About ``share`` of the profiles that have a point."""
    return block.profiles((block.row_size > 0) & (pseudo_uniform(block) <= share))
