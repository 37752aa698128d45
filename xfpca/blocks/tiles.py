"""Lazy arrays of any shape, from parts that each fill one chunk."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import dask.array
import numpy as np

from xfpca.blocks.passes import Blocks


def chunk_slices(shape: Sequence[int], most: int) -> list[list[slice]]:
    """For each axis. Chunks are about square on the last two, and take more of the others if room is left."""
    sizes = [1] * len(shape)
    for axis in sorted(range(len(shape))[-2:], key=lambda axis: shape[axis])[:-1]:
        sizes[axis] = min(shape[axis], max(int(most**0.5), 1))
    for axis in sorted(range(len(shape)), key=lambda axis: (axis < len(shape) - 2, -shape[axis])):
        sizes[axis] = min(shape[axis], max(most * sizes[axis] // int(np.prod(sizes)), 1))
    return [[slice(a, min(a + size, n)) for a in range(0, n, size)] for n, size in zip(shape, sizes, strict=True)]


def every_chunk(slices: list[list[slice]]) -> Iterator[tuple[slice, ...]]:
    return product(*slices)


def assembled(parts: Blocks[Any], slices: list[list[slice]], tail: tuple[int, ...]) -> Any:
    """Each part has a row for each place of its chunk, in the order of ``every_chunk``."""
    pieces = np.empty([len(own) for own in slices] + [1] * len(tail), object)
    for place, (part, chunk) in enumerate(zip(parts.lasting.parts, every_chunk(slices), strict=True)):
        shape = (*(s.stop - s.start for s in chunk), *tail)
        pieces.flat[place] = _Boxed(dask.array.from_delayed(part.reshape(shape), shape, np.float64))
    return dask.array.block(_unboxed(pieces.tolist()))


def cut(array: Any, axes: Sequence[int], slices: list[list[slice]]) -> Blocks[Any]:
    """The reverse of ``assembled``, for an array that lies along some rising ``axes`` and then has one of columns."""
    chunks = [tuple(s.stop - s.start for s in each) for each in slices]
    array = dask.array.asarray(array).rechunk((*(chunks[axis] for axis in axes), -1))
    array = array[tuple(slice(None) if axis in axes else None for axis in range(len(chunks)))]
    shape = (*map(sum, chunks), array.shape[-1])
    parts = dask.array.broadcast_to(array, shape, (*chunks, shape[-1:])).to_delayed().ravel()
    return Blocks([part.reshape(-1, shape[-1]) for part in parts], tuple(map(prod, product(*chunks))))


class _Boxed:
    """numpy would compute an array that is put in another."""

    def __init__(self, array: Any) -> None:
        self.array = array


def _unboxed(nested: Any) -> Any:
    return [_unboxed(item) for item in nested] if isinstance(nested, list) else nested.array
