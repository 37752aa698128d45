"""Lazy arrays of any shape, from parts that each fill one chunk."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xfpca.blocks.passes import Blocks

DEPTH = 24  # times in a chunk, which share the regions that it solves


def chunk_slices(shape: Sequence[int], most: int) -> list[list[slice]]:
    """The slices of each axis, for chunks of at most ``most`` places.

    Chunks are about square on the last two axes, and span several times, which can then share the regions that they
    solve.
    """
    sizes, depth = [1] * len(shape), min(prod(shape[:-2]), DEPTH, max(most // 64, 1))
    for axis in sorted(range(len(shape))[-2:], key=lambda axis: shape[axis])[:-1]:
        sizes[axis] = min(shape[axis], max(int((most / depth) ** 0.5), 1))
    if len(shape) > 2:
        sizes[int(np.argmax(shape[:-2]))] = min(max(shape[:-2]), depth)
    for axis in sorted(range(len(shape)), key=lambda axis: (axis < len(shape) - 2, -shape[axis])):
        sizes[axis] = min(shape[axis], max(most * sizes[axis] // int(np.prod(sizes)), 1))
    return [[slice(a, min(a + size, n)) for a in range(0, n, size)] for n, size in zip(shape, sizes, strict=True)]


def every_chunk(slices: list[list[slice]]) -> Iterator[tuple[slice, ...]]:
    return product(*slices)


def assembled(parts: Blocks[Any], slices: list[list[slice]], tail: tuple[int, ...]) -> Any:
    """Each part has a row for each place of its chunk, in the order of ``every_chunk``."""
    lasting, chunks = parts.lasting.parts, [tuple(s.stop - s.start for s in on_axis) for on_axis in slices]
    name = f"map-{tokenize([part.key for part in lasting], chunks)}"
    graph: Any = {
        (key := (name, *index, *(0 for _ in tail))): Task(key, np.reshape, TaskRef(part.key), (*shape, *tail))
        for index, shape, part in zip(np.ndindex(*map(len, chunks)), product(*chunks), lasting, strict=True)
    }
    graph = HighLevelGraph.from_collections(name, graph, dependencies=lasting)  # type: ignore[arg-type]
    return dask.array.Array(graph, name, (*chunks, *((size,) for size in tail)), np.float64)


def cut(array: Any, axes: Sequence[int], slices: list[list[slice]]) -> Blocks[Any]:
    """The reverse of ``assembled``, for an array that lies along some rising ``axes`` and then has one of columns."""
    chunks = [tuple(s.stop - s.start for s in on_axis) for on_axis in slices]
    array = dask.array.asarray(array).rechunk((*(chunks[axis] for axis in axes), -1))
    array = array[tuple(slice(None) if axis in axes else None for axis in range(len(chunks)))]
    shape = (*map(sum, chunks), array.shape[-1])
    parts = dask.array.broadcast_to(array, shape, (*chunks, shape[-1:])).to_delayed().ravel()
    return Blocks([part.reshape(-1, shape[-1]) for part in parts], tuple(map(prod, product(*chunks))))
