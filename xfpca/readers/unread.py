"""Arrays that stay in their files while they are sliced, flattened and joined.

dask could do the same, but its graph for each variable of each file takes far longer to build than the file to read.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks.cutting import Elementwise, Index, Parted
from xfpca.layouts.arrangement import flatten, lengths

# From a slice of each axis and a function, to that function of each value. A reader may apply it to a table of values.
Reader = Callable[[Index, Elementwise], NDArray[Any]]


class Unread(Parted):
    """A window on what ``read`` gives. Integers and slices narrow it, and np.asarray reads it."""

    # xarray holds an array that has these as it is. Arithmetic is refused, so that nothing is read by accident.
    __array_ufunc__ = __array_function__ = None

    def __init__(self, read: Reader, dtype: np.dtype[Any], window: Sequence[range | int]) -> None:
        self.read, self.dtype, self.window = read, dtype, window
        self.shape = tuple([len(side) for side in window if isinstance(side, range)])
        self.ndim = len(self.shape)

    def __getitem__(self, key: Any) -> "Unread":
        keys = (entry for entry in (key if isinstance(key, tuple) else (key,)) if entry is not ...)
        window = [side[next(keys, slice(None))] if isinstance(side, range) else side for side in self.window]
        return Unread(self.read, self.dtype, window)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.through(np.asarray), dtype)

    def through(self, function: Elementwise) -> NDArray[Any]:
        """The function of each value, read now."""
        if 0 in self.shape:
            return function(np.empty(self.shape, self.dtype))
        ends = [(side[0], side[-1]) if isinstance(side, range) else (side, side) for side in self.window]
        values = self.read(tuple(slice(min(pair), max(pair) + 1) for pair in ends), function)
        steps: list[Any] = [slice(None, None, side.step) if isinstance(side, range) else 0 for side in self.window]
        return values[(*steps, ...)]

    def mapped(self, function: Elementwise, dtype: Any) -> "Unread":
        return Unread(partial(_mapped, self.read, function), np.dtype(dtype), self.window)


class Joined(Unread):
    """Arrays of one dimension and one type, end to end."""

    def __init__(self, parts: Sequence[Any], dtype: np.dtype[Any]) -> None:
        self._parts, edges = parts, [0, *accumulate(part.shape[0] for part in parts)]
        self._within = partial(_within, parts, edges)
        super().__init__(partial(_concatenated, self._within), dtype, [range(edges[-1])])

    def __getitem__(self, key: Any) -> Unread:
        narrowed = super().__getitem__(key)
        (side,) = narrowed.window
        if isinstance(side, range) and side and side.step == 1:  # a task then carries only the files that it reads
            return Joined(self._within(slice(side.start, side.stop)), self.dtype)
        return narrowed

    def mapped(self, function: Elementwise, dtype: Any) -> Unread:
        return Joined([mapped(function, part, dtype) for part in self._parts], np.dtype(dtype))

    def parts(self) -> Sequence[Any]:
        return self._parts


def joined(parts: Sequence[Any]) -> Any:
    """``np.concatenate``, unread if any part is."""
    if not any(isinstance(part, Unread) for part in parts):
        return np.concatenate(parts)
    dtype = np.result_type(*{part.dtype for part in parts})
    return Joined([cast(part, dtype) for part in parts], dtype)


def filled(fill: NDArray[Any], size: int, like: Any) -> Any:
    """One value many times, which takes no memory even once cast if ``like`` is unread."""
    if not isinstance(like, Unread):
        return np.broadcast_to(fill, size)
    return Unread(partial(_filled, fill), fill.dtype, [range(size)])


def loaded(variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, variable.values, variable.attrs, variable.encoding)


def cast(array: Any, dtype: Any) -> Any:
    return array if array.dtype == dtype else mapped(partial(np.asarray, dtype=dtype), array, dtype)


def mapped(function: Elementwise, array: Any, dtype: Any) -> Any:
    """A function of each value, unread if the array is."""
    return array.mapped(function, dtype) if isinstance(array, Unread) else function(array)


def flattened(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> Any:
    """The values repeated to fill the given dimensions, and laid along one; unread if the variable is."""
    array, dims, shape = variable.data, list(sizes), tuple(sizes.values())
    if variable.ndim == len(shape) == 1:
        return array
    axes = [dims.index(dim) for dim in variable.dims]
    if isinstance(array, Unread):
        return Unread(partial(_flat, array, axes, shape), array.dtype, [range(math.prod(shape))])
    return flatten(axes, shape, array)


def _filled(fill: NDArray[Any], index: Index, then: Elementwise) -> NDArray[Any]:
    return then(fill.reshape(1)).repeat(*lengths(index))


def _mapped(read: Reader, function: Elementwise, index: Index, then: Elementwise) -> NDArray[Any]:
    return read(index, lambda values: then(function(values)))


def _within(parts: Sequence[Any], edges: Sequence[int], span: slice) -> list[Any]:
    """The parts cut to a span of their concatenation. ``edges`` holds where each begins, and where the last ends."""
    first, last = bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop)
    touched = zip(parts[first:last], pairwise(edges[first : last + 1]), strict=True)
    return [part[max(span.start - start, 0) : min(span.stop, stop) - start] for part, (start, stop) in touched]


def _concatenated(within: Callable[[slice], list[Any]], index: Index, then: Elementwise) -> NDArray[Any]:
    return then(np.concatenate([np.asarray(part) for part in within(*index)]))


def _flat(array: Unread, axes: Sequence[int], shape: tuple[int, ...], index: Index, then: Elementwise) -> NDArray[Any]:
    pieces = [
        flatten(axes, lengths(box), array[tuple(box[axis] for axis in axes)].through(then))
        for box in _boxes(shape, index[0].start, index[0].stop)
    ]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _boxes(shape: tuple[int, ...], start: int, stop: int) -> Iterator[Index]:
    """The rectangles that hold just the values from ``start`` to ``stop``, in order."""
    if not shape:
        yield ()
        return
    inner = math.prod(shape[1:])
    while start < stop:
        row, into = divmod(start, inner)
        if not into and (rows := (stop - start) // inner):
            yield slice(row, row + rows), *(slice(0, size) for size in shape[1:])
            start += rows * inner
        else:
            yield from ((slice(row, row + 1), *box) for box in _boxes(shape[1:], into, min(stop - row * inner, inner)))
            start = (row + 1) * inner
