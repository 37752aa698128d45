"""Small results that add up across blocks."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import reduce
from typing import Any, Self, TypeVar

import numpy as np
from scipy.linalg.lapack import dtbtrs

from xfpca.stats.block import Block, Floats

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Sums:
    """A record whose fields are each a sum over profiles."""

    def __add__(self, other: Self) -> Self:
        return self._with(operator.add, other)

    def __sub__(self, other: Self) -> Self:
        return self._with(operator.sub, other)

    def scaled(self, factor: float) -> Self:
        """The sums of ``factor`` times as many such profiles."""
        return type(self)(*(factor * getattr(self, f.name) for f in fields(self)))

    def _with(self, operation: Callable[[Any, Any], Any], other: Self) -> Self:
        return type(self)(*(operation(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)))


def add_up(terms: Iterable[R]) -> R:
    return reduce(operator.add, terms)


def piecewise(block: Block, function: Callable[..., R], *args: Any) -> R:
    """The sum of ``function(piece, *args)`` over a block's pieces, which bounds the size of its work arrays."""
    return add_up(function(piece, *args) for piece in block.pieces())


def fading_sum(memory: Floats, values: Floats) -> Floats:
    """The recursion ``y[i] = values[i] + memory[i] y[i - 1]``, solved as a bidiagonal system."""
    return dtbtrs(np.stack([np.ones_like(memory), -np.roll(memory, -1)]), values, uplo="L", diag="U")[0]
