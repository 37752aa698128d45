"""Ragged columns of one or more variables, and the interface of a quantity that is derived from them.

A *column* is one profile, measured or drawn. The functions here work on all the columns of a ``Block`` at once.

To add a quantity:

1. Subclass ``Derived``; ``quantities.LevelOf`` is a short example. ``inputs`` asks for a temperature unless it is
   overridden. The points come in the file's order, so start with ``rescaled``, and end with ``scattered``.
2. Name it in ``quantities.QUANTITIES``. It then works on data, on fits and in the shell.
3. If it has thresholds, give each a default, and a flag in ``cli.flags.of_thresholds``. Describe them under ``derive``
   in ``accessor.on_data``.
"""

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
        """The variables that the quantity needs, in the order in which it takes them. ``cure`` ends a refusal."""
        return with_roles(fields, ["temperature"], "This quantity", cure)

    def levels(self, level: Level, usual: Floats) -> Floats:
        """The default levels on which a fit's columns are drawn. ``usual`` are the levels of the fit."""
        return usual

    @abstractmethod
    def describe(self, level: Level, fields: Sequence[Field]) -> Field:
        """The result's name and units. This is called first, so it is where an unsuitable level is refused."""

    @abstractmethod
    def __call__(self, level: Level, fields: Sequence[Field], blocks: Sequence[Block]) -> Floats:
        """The quantity for each column, or NaN where the column cannot tell. There is a block for each field."""


def require_number(name: str, value: Any, positive: bool = True) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise ArgumentError(f"{name}={value!r:.60} must be one finite number.")
    if positive and float(value) <= 0:
        raise ArgumentError(f"{name}={value!r} must be above zero.")


def block_of(level: Floats, values: Floats) -> Block:
    """A block from (column, level) arrays, without the points at which either is missing."""
    keep = np.isfinite(level) & np.isfinite(values)
    return Block(level[keep], values[keep], keep.sum(axis=1), np.full(len(keep), np.nan))


def rescaled(block: Block, factor: float) -> Block:
    """The block with its levels times ``factor``, and then sorted by level."""
    return replace(block, level=block.level.astype(np.float64) * factor, value=block.value.astype(np.float64)).rising()


def place_of(block: Block, owner: Ints, level: Floats) -> Ints:
    """The index of the first point past each level, in the column ``owner``.

    Complex numbers serve as keys, because numpy sorts them by their real parts first.
    """
    return np.searchsorted(block.owner + 1j * block.level, owner + 1j * level, side="right")


def interpolated(block: Block, owner: Ints, level: Floats, extend: bool = False) -> Floats:
    """The values of a rising block at these levels of the columns ``owner``, by linear interpolation.

    Beyond a column's ends they are NaN or, with ``extend``, the value at the end.
    """
    if not len(block.level):
        return np.full(len(owner), np.nan)
    first, last, after = block.starts[owner], block.starts[owner + 1] - 1, place_of(block, owner, level)
    low, high = (np.clip(np.clip(k, first, last), 0, None) for k in (after - 1, after))
    span = block.level[high] - block.level[low]
    share = np.divide(level - block.level[low], span, out=np.zeros(len(owner)), where=span > 0)
    values = block.value[low] + share * (block.value[high] - block.value[low])
    return np.where((first <= last) & (extend | (span > 0) | (level == block.level[low])), values, np.nan)


def first_where(block: Block, holds: Bools) -> tuple[Ints, Ints]:
    """The columns in which ``holds`` is true somewhere, and the first such point of each."""
    points = np.flatnonzero(holds)
    columns, first = np.unique(block.owner[points], return_index=True)
    return columns, points[first]


def crossing(block: Block, points: Ints, target: Floats) -> Floats:
    """The level at which the straight line to each of ``points``, from the point before it, reaches ``target``."""
    rise, gap = (x[points] - x[points - 1] for x in (block.value, block.level))
    share = np.divide(block.value[points] - target, rise, out=np.ones(len(points)), where=rise != 0)
    return block.level[points] - share * gap


def scattered(block: Block, columns: Ints, values: Floats, can_tell: Bools) -> Floats:
    """A number for each column of the block: ``values`` for those of ``columns`` that ``can_tell``, and else NaN."""
    result = np.full(len(block), np.nan)
    result[columns[can_tell]] = values[can_tell]
    return result
