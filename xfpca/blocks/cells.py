"""Scattered cells of a grid that may be too large to load."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
from numpy.typing import NDArray

from xfpca.blocks import running
from xfpca.stats.block import Ints

Chunks = Sequence[Sequence[int]]


def chunk_numbers(chunks: Chunks, index: Sequence[Ints]) -> NDArray[Any]:
    """The chunk that holds each cell, counted in C order, in the smallest type since that sorts fastest."""
    counts = [len(sizes) for sizes in chunks]
    along = [np.repeat(np.arange(len(sizes)), sizes)[on_axis] for sizes, on_axis in zip(chunks, index, strict=True)]
    return np.ravel_multi_index(along, counts).astype(np.min_scalar_type(np.prod(counts)))


def cells(grid: Any, chunks: Chunks, index: Sequence[Ints]) -> NDArray[Any]:
    """``grid[index]`` for at least one cell, here or inside a task. Only the chunks that hold a cell are read.

    The grid is a dask array with these chunks, or anything that slices give arrays of.
    """
    numbers = chunk_numbers(chunks, index)
    order = np.argsort(numbers, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    members = ([indices[group] for indices in index] for group in groups)
    if dask.is_dask_collection(grid):
        parts = grid.to_delayed().ravel()
        starts = [np.repeat(np.cumsum(sizes) - sizes, sizes) for sizes in chunks]
        within = (np.array([i - start[i] for i, start in zip(indices, starts, strict=True)]) for indices in members)
        picks = [dask.delayed(_pick)(parts[numbers[group[0]]], at) for group, at in zip(groups, within, strict=True)]
        pieces = running.compute_within(picks)
    else:
        pieces = [_read_box(grid, np.array(indices)) for indices in members]
    values = np.concatenate(pieces)
    values[order] = values.copy()
    return values


def _pick(chunk: Any, index: Ints) -> NDArray[Any]:
    return np.asarray(chunk)[tuple(index)]


def _read_box(grid: Any, index: Ints) -> NDArray[Any]:
    corner = index.min(axis=1)
    return _pick(grid[tuple(map(slice, corner, index.max(axis=1) + 1))], index - corner[:, None])
