"""Keep some of a Dataset's profiles, in any layout. Arrays that are still in their files stay there."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.blocks.cutting import Elementwise, Index
from xfpca.layouts.arrangement import Runs, lengths
from xfpca.layouts.links import find_links
from xfpca.layouts.ragged import linked_runs
from xfpca.readers.unread import Joined, Unread, mapped
from xfpca.stats.block import Bools, Ints


@dataclass(frozen=True, eq=False)
class Kept:
    """The elements of a dimension that are kept, as runs in rising order. A mask of all the points might not fit."""

    start: Ints
    length: Ints

    @classmethod
    def where(cls, mask: Bools) -> Self:
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        return cls(edges[::2], edges[1::2] - edges[::2])

    @classmethod
    def owned_by(cls, runs: Runs, is_kept: Bools) -> Self:
        """The rows of the profiles that are kept."""
        chosen = (runs.owner >= 0) & is_kept[runs.owner] & (runs.length > 0)
        return cls(runs.start[chosen], runs.length[chosen])

    @cached_property
    def offsets(self) -> Ints:
        """Where each run begins in the result, and then the size of the result."""
        return np.r_[0, np.cumsum(self.length)]

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def sources(self, first: int, stop: int) -> Ints:
        """The original places of the result's elements from ``first`` to ``stop``."""
        runs = slice(np.searchsorted(self.offsets, first, "right") - 1, np.searchsorted(self.offsets, stop))
        counts = np.diff(np.clip(self.offsets[runs.start : runs.stop + 1], first, stop))
        return np.arange(first, stop) + np.repeat(self.start[runs] - self.offsets[runs], counts.astype(np.int64))

    def before(self, places: Ints) -> Ints:
        """How many of the elements before each place are kept."""
        run = np.maximum(np.searchsorted(self.start, places, "right") - 1, 0)
        return self.offsets[run] + np.clip(places - self.start[run], 0, self.length[run])


def subset(ds: xr.Dataset, kept: Mapping[Hashable, Kept]) -> xr.Dataset:
    """Like ``isel``, but the points of ragged data go with their profiles, and counts and indices stay true."""
    kept, variables = dict(kept), {name: variable.to_base_variable() for name, variable in ds.variables.items()}
    links = find_links(ds).values()
    for link in links:
        if link.parent in kept:
            is_kept = np.diff(kept[link.parent].before(np.arange(ds.sizes[link.parent] + 1))) > 0
            kept[link.child] = Kept.owned_by(linked_runs(ds, link), is_kept)
        elif link.counts and link.child in kept:
            edges = np.r_[0, np.cumsum(linked_runs(ds, link).length)]
            variables[link.name] = _holding(variables[link.name], np.diff(kept[link.child].before(edges)))
    for name, variable in variables.items():
        data = variable.data
        for axis, dim in enumerate(variable.dims):
            if dim in kept and len(kept[dim]) < ds.sizes[dim]:
                data = _taken(data, axis, kept[dim], 0, 0, len(kept[dim]))
        variables[name] = _holding(variable, data)
    for link in links:
        if not link.counts and link.parent in kept:
            renumbered = mapped(partial(_renumbered, kept[link.parent]), variables[link.name].data, np.int64)
            variables[link.name] = xr.Variable(link.child, renumbered, {"instance_dimension": link.parent})
    result = xr.Dataset(variables, attrs=ds.attrs).set_coords(list(ds.coords))
    result.encoding = ds.encoding
    return result


def _holding(variable: xr.Variable, data: Any) -> xr.Variable:
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding, fastpath=True)


def _renumbered(kept: Kept, index: NDArray[Any]) -> Ints:
    return kept.before(index.astype(np.int64))


def _taken(array: Any, axis: int, kept: Kept, origin: int, first: int, stop: int) -> Any:
    """The kept elements numbered ``first`` to ``stop``, from an array that begins at ``origin`` of the dimension."""
    if stop - first == array.shape[axis]:
        return array
    if isinstance(array, Joined):  # file by file, so that a file with nothing to keep is never opened again
        edges = np.array([0, *accumulate(part.shape[0] for part in array.parts())])
        shares = zip(array.parts(), edges.tolist(), pairwise(kept.before(edges).tolist()), strict=False)
        return Joined([_taken(part, 0, kept, at, *ends) for part, at, ends in shares if ends[0] < ends[1]], array.dtype)
    if not isinstance(array, Unread):
        return np.take(array, kept.sources(first, stop) - origin, axis)
    window = [range(first, stop) if side == axis else range(size) for side, size in enumerate(array.shape)]
    return Unread(partial(_read_kept, array, axis, kept, origin), array.dtype, window)


def _read_kept(array: Unread, axis: int, kept: Kept, origin: int, index: Index, then: Elementwise) -> NDArray[Any]:
    """Reads the stretches that hold the wanted elements, each no larger than a block."""
    places = kept.sources(index[axis].start, index[axis].stop) - origin
    step = max(cutting.BLOCK_POINTS * len(places) // math.prod(lengths(index)), 1)
    pieces = []
    for stretch in np.split(places, np.flatnonzero(np.diff(places // step)) + 1):
        box = (*index[:axis], slice(int(stretch[0]), int(stretch[-1]) + 1), *index[axis + 1 :])
        pieces.append(array[box].through(then).take(stretch - stretch[0], axis))
    return np.concatenate(pieces, axis)
