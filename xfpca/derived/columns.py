"""Ragged columns of one or more variables, and the interface of a quantity that is derived from them."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from xfpca.derived.fields import Field, Level, with_roles
from xfpca.errors import ArgumentError
from xfpca.stats.block import Block, Bools, Floats, Ints


class Derived(ABC):
    """One number for each column. A subclass is a frozen dataclass, whose fields are the user's thresholds."""

    optional: ClassVar[tuple[str, ...]] = ()  # the roles of measured variables that it uses where there are any

    def inputs(self, fields: Sequence[Field], cure: str) -> list[Field]:
        """Those of the variables that it needs, in the order in which it takes them."""
        return with_roles(fields, ["temperature"], "This quantity", cure)

    def levels(self, level: Level, usual: Floats) -> Floats:
        """Where to draw a fit's columns, by default. ``usual`` are the fit's own levels."""
        return usual

    @abstractmethod
    def describe(self, level: Level, fields: Sequence[Field]) -> Field:
        """The result's name and units. It is asked first, so it refuses a level that will not do."""

    @abstractmethod
    def __call__(self, level: Level, fields: Sequence[Field], blocks: Sequence[Block]) -> Floats:
        """From a block of the same columns for each field; NaN where a column cannot tell."""


def require_number(name: str, value: Any, positive: bool = True) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise ArgumentError(f"{name}={value!r:.60} must be one finite number.")
    if positive and float(value) <= 0:
        raise ArgumentError(f"{name}={value!r} must be above zero.")


def block_of(level: Floats, values: Floats) -> Block:
    """From (column, level) arrays, without their gaps."""
    keep = np.isfinite(level) & np.isfinite(values)
    return Block(level[keep], values[keep], keep.sum(axis=1), np.full(len(keep), np.nan))


def rescaled(block: Block, factor: float) -> Block:
    """With its levels multiplied, and then in rising order."""
    return replace(block, level=block.level.astype(np.float64) * factor, value=block.value.astype(np.float64)).rising()


def place_of(block: Block, owner: Ints, level: Floats) -> Ints:
    """The first point past each level in its column. numpy orders complex numbers by their real parts first."""
    return np.searchsorted(block.owner + 1j * block.level, owner + 1j * level, side="right")


def interpolated(block: Block, owner: Ints, level: Floats, extend: bool = False) -> Floats:
    """Of a rising block, linearly. Beyond a column's ends it is NaN or, with ``extend``, the value at the end."""
    if not len(block.level):
        return np.full(len(owner), np.nan)
    first, last, after = block.starts[owner], block.starts[owner + 1] - 1, place_of(block, owner, level)
    low, high = (np.clip(np.clip(k, first, last), 0, None) for k in (after - 1, after))
    span = block.level[high] - block.level[low]
    share = np.divide(level - block.level[low], span, out=np.zeros(len(owner)), where=span > 0)
    values = block.value[low] + share * (block.value[high] - block.value[low])
    return np.where((first <= last) & (extend | (span > 0) | (level == block.level[low])), values, np.nan)


def first_where(block: Block, holds: Bools) -> tuple[Ints, Ints]:
    """The columns in which something holds, and the first point of each at which it does."""
    points = np.flatnonzero(holds)
    columns, first = np.unique(block.owner[points], return_index=True)
    return columns, points[first]


def crossing(block: Block, points: Ints, target: Floats) -> Floats:
    """The level at which the line from the point before each of ``points`` takes the target's value."""
    rise, gap = (x[points] - x[points - 1] for x in (block.value, block.level))
    share = np.divide(block.value[points] - target, rise, out=np.ones(len(points)), where=rise != 0)
    return block.level[points] - share * gap


def scattered(block: Block, columns: Ints, values: Floats, can_tell: Bools) -> Floats:
    result = np.full(len(block), np.nan)
    result[columns[can_tell]] = values[can_tell]
    return result
