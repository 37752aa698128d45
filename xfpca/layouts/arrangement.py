"""Where each profile's points lie: in a rectangular array, or in runs of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, update_wrapper
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.blocks.cutting import Column, Index
from xfpca.blocks.passes import Blocks
from xfpca.stats.block import Ints

MOST_SLICES = 16  # of one array, for one block
STRAY = -1  # the owner of rows that belong to no profile


def sliceable(variable: xr.Variable) -> Any:
    """The variable's values in a form that can be sliced without being read."""
    if variable.chunks is not None:
        return variable.data
    bare = variable.to_base_variable()
    bare.attrs, bare.encoding = {}, {}
    return bare


class Arrangement(ABC):
    """Consecutive profiles in blocks, and the way from any variable to each block's points."""

    point_dims: frozenset[Hashable]
    sizes: Mapping[Hashable, int]  # of the dimensions that run across profiles
    rows: list[Ints]  # for each block: the points of each profile, and last those of no profile

    @abstractmethod
    def position(self, dim: Hashable) -> Ints:
        """Each profile's place along one of the dimensions in ``sizes``; negative where it has none."""

    @abstractmethod
    def _point_columns(self, variable: xr.Variable) -> list[Column]: ...

    @abstractmethod
    def _cut_at(self, edges: Ints) -> None:
        """Make blocks that begin at these profiles, which lie along one dimension. The last edge is their number."""

    def keep_together(self, first: Ints) -> None:
        """Cut the blocks again, so that each profile shares one with the first profile of its group."""
        edges = np.cumsum([0, *(len(rows) - 1 for rows in self.rows)])
        self._cut_at(np.append(np.unique(first[edges[:-1]]), edges[-1]))

    def __len__(self) -> int:
        return sum(len(rows) - 1 for rows in self.rows)

    def varies_within(self, variable: xr.Variable) -> bool:
        """Whether the variable has a value for each point."""
        return not self.point_dims.isdisjoint(variable.dims)

    def reaches(self, variable: xr.Variable) -> bool:
        """Whether the variable can be lined up with the points."""
        return set(variable.dims) <= {*self.point_dims, *self.sizes}

    def per_profile(self, variable: xr.Variable, loaded: NDArray[Any] | None = None) -> NDArray[Any]:
        """The values of a variable that does not vary within profiles, one for each."""
        values = variable.to_base_variable()[...].values if loaded is None else loaded
        if not variable.dims:
            return np.repeat(values, len(self))
        return values[tuple(self.position(dim) for dim in variable.dims)]

    def split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Values of each profile, by block."""
        return np.split(values, np.cumsum([len(rows) - 1 for rows in self.rows])[:-1])

    def spread(self, values: NDArray[Any]) -> list[Column]:
        """For each block, the values of its profiles repeated at their points."""
        return [
            Column(
                [cutting.cut(np.append(block_values, block_values[-1:]), (slice(None),))],
                partial(np.repeat, repeats=rows),
            )
            for block_values, rows in zip(self.split(values), self.rows, strict=True)
        ]

    def columns(self, variable: xr.Variable) -> list[Column]:
        """For each block, the variable's value at each point, unread."""
        return (
            self._point_columns(variable) if self.varies_within(variable) else self.spread(self.per_profile(variable))
        )

    def map(self, function: Callable[..., Any], columns: Mapping[str, list[Column]], *args: list[Any]) -> Blocks[Any]:
        """``function(arrays, rows, *args)`` for each block; each of ``args`` has an item for each block."""
        parts = [
            cutting.task(
                update_wrapper(partial(_with_wide_rows, function), function),
                {name: by_block[block] for name, by_block in columns.items()},
                rows.astype(np.min_scalar_type(rows.max())),  # every pass sends these to the workers
                *(by_block[block] for by_block in args),
            )
            for block, rows in enumerate(self.rows)
        ]
        return Blocks(parts, tuple(len(rows) - 1 for rows in self.rows))

    def collect(self, function: Callable[..., Any], variables: Mapping[str, xr.Variable], *shared: Any) -> list[Any]:
        """Compute ``function(arrays, rows, *shared)`` for each block now, with the variables' values at its points."""
        columns = {name: self.columns(variable) for name, variable in variables.items()}
        return self.map(function, columns, *([argument] * len(self.rows) for argument in shared)).gather()


def owners_in(rows: Ints) -> Ints:
    """The profile of each point of a block, but for the stray rows at its end."""
    return np.repeat(np.arange(len(rows) - 1), rows[:-1])


def _with_wide_rows(function: Callable[..., Any], arrays: Any, rows: Ints, *args: Any) -> Any:
    return function(arrays, rows.astype(np.int64), *args)


class Rectangle(Arrangement):
    """Profiles of one length, counted along any number of dimensions."""

    def __init__(self, sizes: Mapping[Hashable, int], vertical: Hashable, length: int) -> None:
        self.point_dims, self.sizes = frozenset([vertical]), sizes
        self._shape, self._length = {**sizes, vertical: length}, length
        self._cut_into(_boxes(tuple(sizes.values()), length))

    def _cut_at(self, edges: Ints) -> None:
        self._cut_into((slice(*ends),) for ends in pairwise(edges.tolist()))

    def _cut_into(self, boxes: Iterator[Index]) -> None:
        self._boxes = [(*box, slice(0, self._length)) for box in boxes]
        self.rows = [np.append(np.full(prod(lengths(box[:-1])), self._length), 0) for box in self._boxes]

    def position(self, dim: Hashable) -> Ints:
        later = list(self.sizes.values())[list(self.sizes).index(dim) + 1 :]
        return np.arange(len(self)) // prod(later) % self.sizes[dim]

    def _point_columns(self, variable: xr.Variable) -> list[Column]:
        array, axes = sliceable(variable), tuple(list(self._shape).index(dim) for dim in variable.dims)
        return [
            Column([cutting.cut(array, tuple(box[axis] for axis in axes))], partial(flatten, axes, lengths(box)))
            for box in self._boxes
        ]


def lengths(box: Index) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def _boxes(shape: tuple[int, ...], length: int) -> Iterator[Index]:
    """Rectangles of consecutive profiles, each of about one block."""
    if not shape:
        yield ()
        return
    inner = list(_boxes(shape[1:], length))
    # An element of the first dimension weighs as much as all its profiles.
    weight = prod(shape[1:]) * max(length, cutting.BLOCK_POINTS // cutting.BLOCK_PROFILES)
    edges = range(shape[0] + 1) if len(inner) > 1 else cutting.boundaries(np.full(shape[0], weight)).tolist()
    yield from ((slice(start, stop), *box) for start, stop in pairwise(edges) for box in inner)


def flatten(axes: Sequence[int], shape: tuple[int, ...], piece: NDArray[Any]) -> NDArray[Any]:
    """The piece, which lies along some ``axes`` of ``shape``, repeated to fill it and laid along one."""
    spaced = [size if axis in axes else 1 for axis, size in enumerate(shape)]
    return np.broadcast_to(piece.transpose(np.argsort(axes)).reshape(spaced), shape).ravel()


@dataclass(frozen=True, eq=False)
class Runs:
    """Stretches of consecutive rows that each belong to one profile, in the order of the rows."""

    start: Ints
    length: Ints
    owner: Ints


class Ragged(Arrangement):
    """Profiles made of runs of rows, along one sample dimension or several that line up."""

    def __init__(
        self, n: int, runs: Mapping[Hashable, Runs], sizes: Mapping[Hashable, int], positions: Mapping[Hashable, Ints]
    ) -> None:
        self.point_dims, self.sizes, self.runs, self._positions = frozenset(runs), sizes, runs, positions
        first = next(iter(runs.values()))
        self._row_size = np.bincount(first.owner + 1, first.length, minlength=n + 1)[1:].astype(np.int64)
        self._cut_at(cutting.boundaries(self._row_size))

    def _cut_at(self, edges: Ints) -> None:
        self._runs = {dim: _by_block(runs, edges) for dim, runs in self.runs.items()}
        self.rows = [
            np.append(self._row_size[start:stop], block_runs.length[block_runs.owner == STRAY].sum())
            for (start, stop), block_runs in zip(pairwise(edges), next(iter(self._runs.values())), strict=True)
        ]

    def position(self, dim: Hashable) -> Ints:
        return self._positions[dim]

    def reaches(self, variable: xr.Variable) -> bool:
        return super().reaches(variable) and (variable.ndim == 1 or not self.varies_within(variable))

    def _point_columns(self, variable: xr.Variable) -> list[Column]:
        array = sliceable(variable)
        plans = [_plan(runs, variable.size) for runs in self._runs[variable.dims[0]]]
        shared = [cutting.whole(array)] if any(spans is None for spans, _ in plans) else []
        return [
            Column(shared if spans is None else [cutting.cut(array, (span,)) for span in spans], assemble)
            for spans, assemble in plans
        ]


def _by_block(runs: Runs, edges: Ints) -> list[Runs]:
    """Sort the runs into blocks, and by profile within each.

    Stray rows go last in the block of the run before them, whose slice is read anyway.
    """
    stray = runs.owner == STRAY
    neighbour = runs.owner[np.maximum.accumulate(np.where(stray, 0, np.arange(len(stray))))]
    block = np.searchsorted(edges, np.maximum(neighbour, 0), side="right") - 1
    order = np.lexsort((runs.owner, stray, block))
    order = order[runs.length[order] > 0]
    groups = np.split(order, np.searchsorted(block[order], np.arange(1, len(edges) - 1)))
    return [Runs(runs.start[group], runs.length[group], runs.owner[group]) for group in groups]


def _plan(runs: Runs, size: int) -> tuple[list[slice] | None, Callable[..., NDArray[Any]]]:
    """A few slices that hold the runs (None for the whole array), and the function that picks the runs out of them."""
    if not len(runs.start):
        return [slice(0, 0)], np.asarray
    stop = runs.start + runs.length
    if np.array_equal(runs.start[1:], stop[:-1]):
        return [slice(int(runs.start[0]), int(stop[-1]))], np.asarray
    starts, stops = np.sort(runs.start), np.sort(stop)
    gaps = starts[1:] - stops[:-1]
    widest = np.sort(np.argsort(gaps, kind="stable")[-(MOST_SLICES - 1) :])
    skipped = widest[gaps[widest] > cutting.BLOCK_POINTS // MOST_SLICES]
    lows, highs = starts[np.append(0, skipped + 1)], stops[np.append(skipped, -1)]
    if 2 * (highs - lows).sum() > size and runs.length.sum() * 4 < size:
        # Shuffled rows: every block needs nearly all of them, and reading them for each would be quadratic.
        return None, partial(_pick, runs.start, runs.length)
    shift = lows - (np.cumsum(highs - lows) - (highs - lows))
    local = runs.start - shift[np.searchsorted(lows, runs.start, side="right") - 1]
    return list(map(slice, lows.tolist(), highs.tolist())), partial(_pick, local, runs.length)


def _pick(start: Ints, length: Ints, *pieces: NDArray[Any]) -> NDArray[Any]:
    rows = np.repeat(start - (np.cumsum(length) - length), length) + np.arange(length.sum())
    return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces))[rows]
