"""Passes over the data: map a function over the blocks, and add its results in a tree.

``Blocks`` is a lazy list, with one dask task for each part. On a cluster, ``persist`` leaves the parts on the workers,
where they die with the cluster. So it also keeps a ``recipe``: the same parts, computed from the input. Lazy results
for the user are built from that.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed

from xfpca.blocks import process, running
from xfpca.stats.block import Ints
from xfpca.stats.sums import add_up

T = TypeVar("T")
R = TypeVar("R")

FAN_IN = 8
MERGED_PARTS = 16  # sorted runs that one stage of a reordering makes into one
BUNDLE = 2**15  # rows. Many far smaller parts are first joined, or the scheduler would take longer than the work


@dataclass(frozen=True, eq=False)
class Blocks(Generic[T]):
    """Something of type ``T`` for each run of consecutive profiles, not yet computed."""

    parts: Sequence[Delayed]
    sizes: tuple[int, ...]  # profiles in each part
    recipe: Blocks[T] | None = None  # the same from the input, where the parts rest on what a cluster keeps

    def map(self, function: Callable[..., R], *args: Any) -> Blocks[R]:
        """``function(part, *args)`` for each part, lazily."""
        if any(isinstance(arg, Delayed) for arg in args):  # a large one, which several passes share as one node
            return self._then(
                [dask.delayed(_bound, pure=True)(literal(function, function.__name__), *args)] * len(self.parts)
            )
        return self._then([literal(_bound(function, *args), function.__name__)] * len(self.parts))

    def map_each(self, function: Callable[..., R], values: Sequence[Any], *args: Any) -> Blocks[R]:
        """``function(part, value, *args)`` for each part and its own one of ``values``, lazily."""
        return self._then([literal(_bound(function, value, *args), function.__name__) for value in values])

    def map_rows(self, function: Callable[..., R], rising: Ints) -> Blocks[R]:
        """``function(part, rows)`` for each part, lazily, with those of the sorted rows ``rising`` that it holds."""
        starts = np.cumsum([0, *self.sizes[:-1]])
        by_part = np.split(rising, np.searchsorted(rising, starts[1:]))
        return self.map_each(function, [rows - start for rows, start in zip(by_part, starts, strict=True)])

    def _then(self, calls: Sequence[Delayed]) -> Blocks[Any]:
        step = dask.delayed(operator.call, pure=True)
        parts = [step(call, part) for call, part in zip(calls, self.parts, strict=True)]
        return Blocks(parts, self.sizes, self.recipe and self.recipe._then(calls))

    def in_runs(self, other: Blocks[Any], most: int, function: Callable[..., R], *args: Any) -> Blocks[R]:
        """``function((part, other's part, rows), *args)`` for slices of at most ``most`` rows of each part, lazily."""
        bundle, parts, sizes = dask.delayed(_bundle, pure=True), [], []
        for mine, theirs, size in zip(self.parts, other.parts, self.sizes, strict=True):
            for start in range(0, size, most):
                parts.append(bundle(mine, theirs, start, min(start + most, size)))
                sizes.append(min(most, size - start))
        runs: Blocks[R] = Blocks(parts, tuple(sizes)).map(function, *args)
        if self.recipe or other.recipe:
            return replace(runs, recipe=self.lasting.in_runs(other.lasting, most, function, *args))
        return runs

    @classmethod
    def zipped(cls, several: Sequence[Blocks[Any]]) -> Blocks[tuple]:
        """Combine blocks that are cut alike: a tuple of all their parts for each run of profiles."""
        parts = [
            dask.delayed(_together, pure=True)(*together) for together in zip(*(b.parts for b in several), strict=True)
        ]
        has_recipe = any(blocks.recipe for blocks in several)
        return Blocks(
            parts, several[0].sizes, cls.zipped([blocks.lasting for blocks in several]) if has_recipe else None
        )

    def beside(self, table: Any) -> Blocks[Any]:
        """Append the columns of a loaded or lazy table to parts that are tables."""
        return Blocks.zipped([self, Blocks.of_table(table, self.sizes)]).map(np.hstack)

    def cut_as(self, sizes: tuple[int, ...], width: int) -> Blocks[T]:
        """Cut parts that are tables again, into parts of ``sizes`` rows."""
        return self if sizes == self.sizes else self.reordered(np.arange(sum(sizes)), sizes, width)

    @property
    def lasting(self) -> Blocks[T]:
        """The same parts in a form that outlives any cluster, as a lazy result must."""
        return self.recipe or self

    def __add__(self, other: Blocks[T]) -> Blocks[T]:
        recipe = self.lasting + other.lasting if self.recipe or other.recipe else None
        return Blocks([*self.parts, *other.parts], self.sizes + other.sizes, recipe)

    def with_sizes(self, sizes: tuple[int, ...]) -> Blocks[T]:
        """State the new numbers of rows, after a step that has changed them."""
        return Blocks(self.parts, sizes, self.recipe and self.recipe.with_sizes(sizes))

    @classmethod
    def of_values(cls, values: Sequence[T]) -> Blocks[T]:
        """One part for each of these values."""
        sizes = tuple(len(value) if isinstance(value, Sized) else 1 for value in values)
        return Blocks([literal(value, "value") for value in values], sizes)

    def only(self, places: Ints) -> Blocks[T]:
        return Blocks([self.parts[k] for k in places.tolist()], tuple(self.sizes[k] for k in places.tolist()))

    def every(self, step: int) -> Blocks[T]:
        """Only the first part of each ``step``."""
        return Blocks(self.parts[::step], self.sizes[::step])

    def persist(self) -> Blocks[T]:
        """One pass, whose results stay where they were computed for as long as the returned blocks live."""
        return Blocks(running.persist(self.parts), self.sizes, self.lasting if running.client_of(self.parts) else None)

    def reordered(self, order: Ints, sizes: tuple[int, ...], width: int) -> Blocks[Any]:
        """Put the rows of parts that are tables in the given order, in parts of ``sizes`` rows.

        A row may come several times, or not at all.
        """
        in_order = len(order) == sum(self.sizes) and bool(np.all(np.diff(order) == 1))
        if in_order and sizes == self.sizes:
            return self
        table, run = self.array((width,)), max(self.sizes)
        if not in_order and len(self.sizes) > MERGED_PARTS and 4 * run < BUNDLE:
            table, run = table.rechunk((BUNDLE, width)), BUNDLE
        for merge in () if in_order else _merges(order, run):
            table = table[merge]
        recipe = self.recipe and self.recipe.reordered(order, sizes, width)
        return replace(Blocks.of_table(table.rechunk((sizes, width))), recipe=recipe)

    @classmethod
    def of_table(cls, table: Any, sizes: tuple[int, ...] | None = None) -> Blocks[Any]:
        """The rows of a loaded or lazy table."""
        table = dask.array.asarray(table).rechunk({0: sizes, 1: -1})
        return Blocks(list(table.to_delayed(optimize_graph=False).ravel()), table.chunks[0])

    def total(self, function: Callable[..., R], *args: Any) -> R:
        """One pass: the sum over the parts of ``function(part, *args)``."""
        terms = self.map(function, *args)
        return running.compute(terms.summed().parts, terms.parts)[0]

    def summed(self) -> Blocks[T]:
        """The sum of the parts, as one lazy part."""
        level, add = list(self.parts), dask.delayed(add_up, pure=True)
        while len(level) > 1:
            level = [add(level[start : start + FAN_IN]) for start in range(0, len(level), FAN_IN)]
        return Blocks(level, (sum(self.sizes),))

    def gather(self) -> list[T]:
        """One pass: every part, here."""
        return running.compute(self.parts)

    def result(self, tail: tuple[int, ...], lazy: bool) -> Any:
        """Parts that are arrays with a row for each profile, as one array for the user."""
        return self.lasting.array(tail) if lazy else np.concatenate(running.compute(self.parts))

    def array(self, tail: tuple[int, ...] = (), dtype: type = np.float64, rows: Sequence[int] | None = None) -> Any:
        """Parts that are arrays, as one lazy array; each has a row for each profile, or as many as ``rows`` says."""
        pieces = [
            dask.array.from_delayed(part, (size, *tail), dtype=dtype)
            for part, size in zip(self.parts, self.sizes if rows is None else rows, strict=True)
        ]
        return dask.array.concatenate(pieces)


@dataclass(frozen=True, eq=False)
class Held(Generic[T]):
    """Blocks few enough to keep in this process, for the many short passes that tune a fit.

    On a cluster, each such pass would cost more in messages than in arithmetic.
    """

    parts: Sequence[T]

    def map(self, function: Callable[..., R], *args: Any) -> Held[R]:
        return Held(running.here([partial(function, part, *args) for part in self.parts]))

    def total(self, function: Callable[..., R], *args: Any) -> R:
        return add_up(self.map(function, *args).parts)

    def gather(self) -> list[T]:
        return list(self.parts)


Passes = Blocks[T] | Held[T]


def literal(value: Any, label: str) -> Delayed:
    """A value as one node of a graph, under a key that follows its content."""
    return dask.delayed(value, name=f"{label}-{tokenize(value)}", traverse=False)


def taken(table: Any, rows: Ints) -> Any:
    """Some rows of a loaded or lazy table, here, and from inside a task too. Only the chunks that hold one are read."""
    if isinstance(table, np.ndarray) or not len(rows):
        return table[rows] if len(rows) else np.zeros((0, table.shape[1]))
    rising, back = np.unique(rows, return_inverse=True)
    ends = np.cumsum(table.chunks[0])
    chunks, first = np.unique(np.searchsorted(ends, rising, "right"), return_index=True)
    parts = table.rechunk({1: -1}).blocks[chunks].to_delayed().ravel()
    starts = (ends - table.chunks[0])[chunks]
    pieces = [part[some - start] for part, some, start in zip(parts, np.split(rising, first[1:]), starts, strict=True)]
    return np.vstack(running.compute_within(pieces))[back]


def _merges(order: Ints, run: int) -> Iterator[Ints]:
    """Yield the stages of a merge sort, as indices that together make ``order``. It starts from runs of ``run`` rows.

    dask makes a task for each pair of parts between which rows move. In a single stage, that could be every pair.
    """
    place = np.arange(order.max(initial=0) + 1)  # where each row now is
    while run * MERGED_PARTS < len(order):
        run *= MERGED_PARTS
        merged = order[np.argsort(order // run, kind="stable")]
        yield place[merged]
        place[merged] = np.arange(len(order))
    yield place[order]


def _bound(function: Callable[..., R], *args: Any) -> Callable[[Any], R]:
    return partial(_call, function, args)


def _call(function: Callable[..., R], args: tuple[Any, ...], part: Any) -> R:
    with process.one_blas_thread, process.reusing_memory:
        return function(part, *args)


def _bundle(first: Any, second: Any, start: int, stop: int) -> tuple[Any, Any, slice]:
    return first, second, slice(start, stop)


def _together(*parts: Any) -> tuple:
    return parts
