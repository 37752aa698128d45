"""Read counts, indices and key columns, and find the runs of rows that make each profile."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.blocks.cutting import Column
from xfpca.blocks.passes import Blocks
from xfpca.errors import LayoutError
from xfpca.layouts.arrangement import STRAY, Ragged, Runs, sliceable
from xfpca.layouts.links import Link
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.roles import Roles
from xfpca.layouts.values import clean, codes_of
from xfpca.stats.block import Ints

SELECTED = (
    "Selecting from ragged data with isel or sel puts the profiles and their points out of step: "
    "start again from the whole Dataset, and select with where=."
)


def arrange_ragged(ds: xr.Dataset, roles: Roles) -> Ragged:
    """The profiles of a Dataset with a count or an index variable."""
    link = roles.links[0]
    n = ds.sizes[link.parent]
    if n == 0:
        raise LayoutError(f"The dimension {link.parent!r} is empty, but {roles.variable!r} is not. {SELECTED}")
    runs = {link.child: linked_runs(ds, link)}
    if link.counts:
        _check_surplus(ds, link, roles.variable, int(runs[link.child].length.sum()))
    for other in roles.links[1:]:
        runs[other.child] = _lined_up(ds, roles, runs[link.child], other)
    positions = {link.parent: np.arange(n)}
    if roles.parent is not None:
        positions[roles.parent.parent] = owners(ds, roles.parent)
    return Ragged(n, runs, {dim: ds.sizes[dim] for dim in positions}, positions)


def linked_runs(ds: xr.Dataset, link: Link) -> Runs:
    """The runs that a count or an index variable describes."""
    variable = ds.variables[link.name]
    if variable.dtype.kind not in "iuf":
        raise LayoutError(f"{link.name!r} ties points to profiles and must hold whole numbers, not {variable.dtype}.")
    if not link.counts:
        start, length, (index,) = scan([variable])
        return Runs(start, length, _checked(ds, link, index.astype(float), ds.sizes[link.parent] - 1, STRAY))
    size = ds.sizes[link.child]
    counts = _checked(ds, link, packing_of(variable).present(variable[...].values), size, 0)
    if counts.sum() > size:
        raise LayoutError(
            f"{link.name!r} adds up to {counts.sum()}, but {link.child!r} has only {size} rows. {SELECTED}"
        )
    return Runs(np.cumsum(counts) - counts, counts, np.arange(len(counts)))


def owners(ds: xr.Dataset, link: Link) -> Ints:
    """The parent of each element of the link's child dimension; negative where it has none."""
    runs = linked_runs(ds, link)
    if link.counts and runs.length.sum() < ds.sizes[link.child]:
        raise LayoutError(f"{link.name!r} does not account for all of {link.child!r}. {SELECTED}")
    return np.repeat(runs.owner, runs.length)


def scan(keys: Sequence[xr.Variable]) -> tuple[Ints, Ints, list[NDArray[Any]]]:
    """The start, length and keys of each run of rows with the same keys. The rows are read in tasks."""
    size, arrays, packings = keys[0].size, [sliceable(key) for key in keys], [packing_of(key) for key in keys]
    parts = [cutting.task(_runs, _columns(arrays, span), span.start) for span in cutting.spans(0, size)]
    by_span: list[list[NDArray[Any]]] = Blocks(parts, ()).gather()
    start, *values = (np.concatenate(pieces) for pieces in zip(*by_span, strict=True))
    return start, np.diff(start, append=size), [clean(*pair) for pair in zip(values, packings, strict=True)]


def _columns(arrays: Sequence[Any], span: slice) -> dict[str, Column]:
    return {str(place): Column([cutting.cut(array, (span,))]) for place, array in enumerate(arrays)}


def _runs(keys: dict[str, NDArray[Any]], offset: int) -> list[NDArray[Any]]:
    changes = [np.diff(codes_of(key), prepend=-2) != 0 for key in keys.values()]
    start = np.flatnonzero(np.logical_or.reduce(changes))
    return [start + offset, *(key[start] for key in keys.values())]


def _checked(ds: xr.Dataset, link: Link, values: NDArray[Any], most: int, missing: int) -> Ints:
    """Counts or indices as integers, with ``missing`` for gaps. Any that is negative or above ``most`` is an error."""
    known = ~pd.isna(values)
    wrong = known & ((values < 0) | (values > most) | (values != np.floor(values)))
    if wrong.any():
        dim, origin = (link.child, "") if link.counts else (link.parent, ", counted from zero")
        raise LayoutError(
            f"{link.name!r} holds {values[wrong][0]:g}, which does not fit the {ds.sizes[dim]} elements of "
            f"{dim!r}{origin}. If that marks a missing value, declare it as _FillValue. {SELECTED}"
        )
    return np.where(known, values, missing).astype(np.int64)


def _check_surplus(ds: xr.Dataset, link: Link, name: Hashable, used: int) -> None:
    """Refuse values after the last profile. Empty rows there are only space set aside."""
    variable = ds.variables[name]
    array, packing = sliceable(variable), packing_of(variable)
    spans = cutting.spans(used, variable.size)
    # The first slice alone nearly always settles it, and quickly.
    for batch in filter(None, (spans[:1], spans[1:])):
        if any(Blocks([cutting.task(_any_value, _columns([array], span), packing) for span in batch], ()).gather()):
            raise LayoutError(f"{link.name!r} adds up to {used}, but {name!r} has values beyond that. {SELECTED}")


def _any_value(arrays: dict[str, NDArray[Any]], packing: Packing) -> bool:
    return any(np.isfinite(packing.present(raw)).any() for raw in arrays.values())


def _lined_up(ds: xr.Dataset, roles: Roles, measured: Runs, link: Link) -> Runs:
    """The level's runs in the profiles where the variable was measured."""
    levels = linked_runs(ds, link)
    _check_surplus(ds, link, roles.level, int(levels.length.sum()))
    differ = np.flatnonzero((measured.length > 0) & (measured.length != levels.length))
    if len(differ):
        raise LayoutError(
            f"Profile {differ[0]} has {measured.length[differ[0]]} values of {roles.variable!r} but "
            f"{levels.length[differ[0]]} of {roles.level!r}, so they cannot be paired. Name another level with level=."
        )
    return Runs(levels.start, measured.length, levels.owner)
