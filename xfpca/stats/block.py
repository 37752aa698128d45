"""The one internal form of the data: a block of whole profiles.

A block is a contiguous ragged array, as in CF: ``level`` and ``value`` hold the points of all its profiles end to end,
and ``row_size`` says how many belong to each.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Work arrays have hundreds of numbers for each profile and a dozen for each point. Larger pieces would not fit in the
# cache. On smaller ones, two threads would mostly wait for Python's global lock.
PIECE_PROFILES = 8192
PIECE_POINTS = 2**16


@dataclass(frozen=True, eq=False)
class Block:
    """The usable points of consecutive profiles, one profile after another, in any order within a profile."""

    level: Floats  # (point,), finite
    value: Floats  # (point,), finite
    row_size: Ints  # (profile,), zero for an empty profile
    time: Floats  # (profile,), on the source's clock; NaN where unknown
    dropped: Counter[str] = field(default_factory=Counter)  # points left out, by cause in the user's words
    suspect: int = 0  # points kept although the file's own flags call them bad
    covariates: Floats | None = None  # (profile, covariate), standardised; NaN where unknown
    error_variance: Floats | None = None  # (point,), the square of the known error; NaN in gaps, until standardised

    def __len__(self) -> int:
        return len(self.row_size)

    @cached_property
    def owner(self) -> Ints:
        """The profile of each point."""
        return np.repeat(np.arange(len(self)), self.row_size)

    @cached_property
    def starts(self) -> Ints:
        """The first point of each profile, and then the number of points."""
        return np.r_[0, np.cumsum(self.row_size)]

    def per_profile(self, values: Floats) -> Floats:
        """Add up a value of each point within each profile."""
        sums, filled = np.zeros(len(self)), self.row_size > 0
        sums[filled] = np.add.reduceat(values, self.starts[:-1][filled], dtype=np.float64)
        return sums

    def profiles(self, keep: Bools) -> Block:
        """The block with only the profiles for which ``keep`` is true."""
        if keep.all():
            return self.rows(slice(0, len(self)))
        return self._taken(np.repeat(keep, self.row_size), keep)

    def at_rows(self, rows: Ints) -> Block:
        """Only the profiles with these numbers, in the block's order."""
        return self.profiles(np.isin(np.arange(len(self)), rows))

    def _taken(self, points: Any, profiles: Any, row_size: Ints | None = None) -> Block:
        row_size = self.row_size[profiles] if row_size is None else row_size
        covariates = None if self.covariates is None else self.covariates[profiles]
        error = None if self.error_variance is None else self.error_variance[points]
        level, value, time = self.level[points], self.value[points], self.time[profiles]
        return Block(level, value, row_size, time, covariates=covariates, error_variance=error)

    def with_error(self, variance: Floats) -> Floats:
        """A variance at each point, plus that of its known error."""
        return variance if self.error_variance is None else variance + self.error_variance

    def log_with_error(self, log_variance: Floats) -> Floats:
        """As ``with_error``, from and to the logarithm of the variance."""
        return log_variance if self.error_variance is None else np.log(self.with_error(np.exp(log_variance)))

    def points(self, keep: Bools) -> Block:
        """The block with only the points for which ``keep`` is true. A profile that loses them all stays, empty."""
        return self._taken(keep, slice(None), np.bincount(self.owner[keep], minlength=len(self)))

    def rising(self) -> Block:
        """The block with the points of each profile sorted by level."""
        if np.all((np.diff(self.level) >= 0) | (np.diff(self.owner) > 0)):
            return self
        return self._taken(np.lexsort((self.value, self.level, self.owner)), slice(None))

    @cached_property
    def follows(self) -> Bools:
        """Whether each point is in the same profile as the one before."""
        return np.diff(self.owner, prepend=-1) == 0

    @property
    def inner(self) -> Bools:
        """Whether each point has a neighbour in its profile on both sides."""
        return self.follows & np.roll(self.follows, -1)

    @property
    def mean_gaps(self) -> Floats:
        """The mean distance between the points of each profile of a rising block; 0 for one of under two points."""
        return self.per_profile(np.diff(self.level, prepend=0.0) * self.follows) / np.maximum(self.row_size - 1, 1)

    def pieces(self, most_profiles: int = PIECE_PROFILES, most_points: int = PIECE_POINTS) -> Iterator[Block]:
        """Views of consecutive whole profiles, each piece about as large as allowed; always at least one."""
        load = np.maximum(np.arange(len(self)) / most_profiles, self.starts[:-1] / most_points).astype(np.int64)
        edges = np.r_[0, np.flatnonzero(np.diff(load)) + 1, len(self)]
        for first, last in pairwise(edges):
            yield self.rows(slice(first, last))

    def rows(self, rows: slice) -> Block:
        """A view of consecutive profiles."""
        return self._taken(slice(self.starts[rows.start], self.starts[rows.stop]), rows)


def concatenate(blocks: Sequence[Block]) -> Block:
    """One block with the profiles of all."""
    fields = "level", "value", "row_size", "time", "covariates", "error_variance"
    names = [name for name in fields if getattr(blocks[0], name) is not None]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(block, name) for block in blocks]) for name in names}
    return Block(**arrays)
