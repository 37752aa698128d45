"""Cut arrays into the slices that one task reads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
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
Elementwise = Callable[[NDArray[Any]], NDArray[Any]]


class Sealed:
    """A task's argument that dask neither searches for collections nor hashes twice."""

    def __init__(self, content: Any, token: str | None = None) -> None:
        self.content = content
        self.token = token or tokenize(content)

    def __dask_tokenize__(self) -> str:
        return self.token


class Parted(ABC):
    """An array of the readers', whose slices stay in their files until np.asarray reads them."""

    @abstractmethod
    def __getitem__(self, key: Any) -> "Parted": ...

    @abstractmethod
    def mapped(self, function: Elementwise, dtype: Any) -> "Parted":
        """A function of each value, unread."""

    def parts(self) -> Sequence[Any]:
        """Each file's share of the first axis."""
        return [self]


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
    n_blocks += n_blocks % 2 if n_blocks > 1 else 0  # the last of an odd number would leave a core idle
    shares = np.arange(1, n_blocks) * int(load[-1]) // n_blocks
    return np.unique(np.concatenate([[0], np.searchsorted(load, shares) + 1, [len(row_size)]]))


def spans(start: int, stop: int) -> list[slice]:
    """A range of rows in slices that one task can hold."""
    return [slice(first, min(first + BLOCK_POINTS, stop)) for first in range(start, stop, BLOCK_POINTS)]


def chunked(array: Any, chunks: tuple[Any, ...], *identity: Hashable) -> Any:
    """A `Parted` array as dask's, named by ``identity`` so that it is not hashed."""
    meta = np.empty((0,) * array.ndim, array.dtype)
    return dask.array.from_array(array, chunks, f"file-{tokenize(identity, chunks)}", getitem=_read_slice, meta=meta)


def as_read(function: Elementwise, array: Any, dtype: Any) -> Any:
    """A function of each value of a dask array that the readers made, applied as it is read; None for any other."""
    stored = _stored(array)
    if not isinstance(stored, Parted):
        return None
    return chunked(stored.mapped(function, dtype), array.chunks, array.name, function)


def from_files(arrays: Mapping[Hashable, Any]) -> dict[Hashable, NDArray[Any]]:
    """The values of those dask arrays that the readers made, read here and together."""
    stored = {name: source for name, array in arrays.items() if isinstance(source := _stored(array), Parted)}
    return dict(zip(stored, _read_together(list(stored.values())), strict=True))


def cut(array: Any, index: Index) -> Sealed | Delayed:
    """``array[index]``, unread. The array is dask's, or any other whose slices are views or lazy."""
    if not isinstance(array, dask.array.Array):
        piece = array[index]
        # xarray names a Variable by reading its values. Boxed, it is named by its pickle, which only points at a file.
        return Sealed((piece, ...), tokenize(SimpleNamespace(piece=piece)))
    stored = _stored(array)
    if stored is not None:
        content = (stored[index], ...) if isinstance(stored, Parted) else (stored, index)
        return Sealed(content, tokenize(array.name, index))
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


def _stored(array: Any) -> Any:
    """The variable in a file of which the array is nothing but a chunking, or None.

    Slicing that instead makes the chunks irrelevant: a giant one is never read whole, and tiny ones add no tasks.
    Only xarray's arrays and the readers' qualify, since they carry their own locks.
    """
    if not isinstance(array, dask.array.Array):
        return None
    key = f"original-{array.name}"
    layers = getattr(array.__dask_graph__(), "layers", {})
    if set(layers) != {key, array.name}:
        return None
    stored = layers[key].get(key)
    locked = isinstance(stored, Parted) or type(stored).__module__.startswith("xarray.")
    return stored if locked and stored.shape == array.shape else None


def _read_and_call(recipe: Sealed, pieces: list[list[Any]]) -> Any:
    function, assemblers, args = recipe.content
    values = iter(_read_together([_opened(piece) for column_pieces in pieces for piece in column_pieces]))
    arrays = {
        name: assemble(*islice(values, len(column_pieces)))
        for (name, assemble), column_pieces in zip(assemblers.items(), pieces, strict=True)
    }
    return function(arrays, *args)


def _read_together(arrays: Sequence[Any]) -> list[NDArray[Any]]:
    """File by file: xarray keeps only so many open, and array by array would open each again for every array."""
    shares = [array.parts() if isinstance(array, Parted) else [array] for array in arrays]
    read: list[list[NDArray[Any]]] = [[] for _ in arrays]
    for parts in zip_longest(*shares):
        for values, part in zip(read, parts, strict=True):
            if part is not None:
                values.append(np.asarray(part))
    return [values[0] if len(values) == 1 else np.concatenate(values) for values in read]


def _opened(piece: Any) -> Any:
    if not isinstance(piece, Sealed):
        return piece
    # Indexing makes a new object, so that what a lazy array caches does not stay in the graph.
    array, index = piece.content
    return array[index]


def _read_slice(array: Any, index: Index) -> NDArray[Any]:
    return np.asarray(array[index])


def _read(piece: Any) -> NDArray[Any]:
    return np.asarray(_opened(piece))
