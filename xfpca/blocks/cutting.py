"""Cut arrays into the slices that one task reads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from numpy.typing import NDArray

from xfpca.stats.block import Ints

BLOCK_POINTS = 2**20
BLOCK_PROFILES = 2**15

Index = tuple[slice, ...]


class Sealed:
    """A task's argument that dask neither searches for collections nor hashes twice."""

    def __init__(self, content: Any, token: str | None = None) -> None:
        self.content = content
        self.token = token or tokenize(content)

    def __dask_tokenize__(self) -> str:
        return self.token


@dataclass(frozen=True, eq=False)
class Column:
    """One array's share of one task: slices not yet read, and how to make a single array of them."""

    pieces: Sequence[Sealed | Delayed]
    assemble: Callable[..., NDArray[Any]] = np.asarray


def boundaries(row_size: Ints) -> Ints:
    """The first profile of each block, and then the number of profiles.

    Blocks are of even size, and pass the limits by less than one profile.

    >>> boundaries(np.full(40_000, 6)).tolist()
    [0, 20000, 40000]
    """
    # Whole numbers, so that the cuts are the same on every machine.
    floor = max(BLOCK_POINTS // BLOCK_PROFILES, 1)
    load = np.cumsum(np.maximum(row_size, floor))
    n_blocks = -(-int(load[-1]) // BLOCK_POINTS)
    shares = np.arange(1, n_blocks) * int(load[-1]) // n_blocks
    return np.unique(np.concatenate([[0], np.searchsorted(load, shares) + 1, [len(row_size)]]))


def spans(start: int, stop: int) -> list[slice]:
    """A range of rows in slices that one task can hold."""
    return [slice(first, min(first + BLOCK_POINTS, stop)) for first in range(start, stop, BLOCK_POINTS)]


def cut(array: Any, index: Index) -> Sealed | Delayed:
    """``array[index]``, unread. The array is dask's, or any other whose slices are views or lazy."""
    if not isinstance(array, dask.array.Array):
        piece = array[index]
        # xarray names a Variable by reading its values. Boxed, it is named by its pickle, which only points at a file.
        return Sealed((piece, ...), tokenize(SimpleNamespace(piece=piece)))
    stored = _stored(array)
    if stored is not None:
        return Sealed((stored, index), tokenize(array.name, index))
    return array[index].rechunk(-1).to_delayed(optimize_graph=False).item()


def whole(array: Any) -> Delayed:
    """All of the array, read once however many tasks need it."""
    piece = cut(array, (slice(None),) * array.ndim)
    return piece if isinstance(piece, Delayed) else dask.delayed(_read, pure=True)(piece)


def reduce_rows(function: Callable[[NDArray[Any]], NDArray[Any]], array: Any) -> Any:
    """One value of the array's own type for each element of its first axis; lazy if the array is."""
    if not isinstance(array, dask.array.Array):
        return function(array)
    others = list(range(1, array.ndim))
    rows = array.rechunk({0: max(BLOCK_POINTS * len(array) // array.size, 1)} | dict.fromkeys(others, -1))
    return rows.map_blocks(function, drop_axis=others, meta=np.empty(0, array.dtype))


def task(function: Callable[..., Any], columns: Mapping[str, Column], *args: Any) -> Delayed:
    """``function({name: array}, *args)`` as one task, which reads its own slices."""
    recipe = Sealed((function, {name: column.assemble for name, column in columns.items()}, args))
    pieces = [list(column.pieces) for column in columns.values()]
    return dask.delayed(_read_and_call, name=function.__name__, pure=True)(recipe, pieces)


def _stored(array: dask.array.Array) -> Any:
    """The variable in a file of which the array is nothing but a chunking, or None.

    Slicing that instead makes the chunks irrelevant: a giant one is never read whole, and tiny ones add no tasks.
    Only xarray's arrays qualify, since they carry their own locks.
    """
    key = f"original-{array.name}"
    layers = getattr(array.__dask_graph__(), "layers", {})
    if set(layers) != {key, array.name}:
        return None
    stored = layers[key].get(key)
    return stored if type(stored).__module__.startswith("xarray.") and stored.shape == array.shape else None


def _read_and_call(recipe: Sealed, pieces: list[list[Any]]) -> Any:
    function, assemblers, args = recipe.content
    arrays = {
        name: assemble(*map(_read, own)) for (name, assemble), own in zip(assemblers.items(), pieces, strict=True)
    }
    return function(arrays, *args)


def _read(piece: Any) -> NDArray[Any]:
    if isinstance(piece, Sealed):
        # Indexing makes a new object, so that what a lazy array caches does not stay in the graph.
        array, index = piece.content
        piece = array[index]
    return np.asarray(piece)
