"""Prepare one file's arrays to be flattened, so that this neither multiplies its profiles nor merges its stations."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import XfpcaError
from xfpca.layouts.candidates import could_be_time, eligible, is_numeric, level_candidates
from xfpca.layouts.links import is_link
from xfpca.layouts.positions import along_time
from xfpca.layouts.roles import Roles, measured_variables, resolve
from xfpca.layouts.rules import declared, name_rank, suggests
from xfpca.layouts.source import Selection
from xfpca.readers.pieces import clock_of
from xfpca.readers.unread import flattened

TEXT = (str, bytes, list)


def flattenable(datasets: Iterable[xr.Dataset]) -> Iterator[xr.Dataset]:
    """The Datasets with positions along time, ids for their stations, and no arrays that lie off the profiles."""
    apart: dict[Hashable, list[Hashable]] = {}  # the files of an archive have few descriptions between them
    for stored in datasets:
        ds = along_time(stored, clock_of(dict(stored.variables)))
        if (description := _description(ds)) not in apart:
            apart[description] = _off_verticals(ds)
        yield _with_series(ds.drop_vars(apart[description]) if apart[description] else ds)


def _description(ds: xr.Dataset) -> tuple[Any, ...]:
    """All the metadata by which roles are recognised, as a key. Attributes that hold numbers give only their names."""
    variables = [
        (
            name,
            v.dims,
            v.dtype,
            v.encoding.get("units"),
            *v.attrs,
            *[str(a) for a in v.attrs.values() if isinstance(a, TEXT)],
        )
        for name, v in ds.variables.items()
    ]
    return (*variables, frozenset(ds.coords), frozenset(dim for dim, size in ds.sizes.items() if size == 1))


def _off_verticals(ds: xr.Dataset) -> list[Hashable]:
    """The arrays that no vertical runs along, such as Argo's history, which can be larger than a short profile."""
    if any(map(is_link, ds.variables.values())):
        return []
    pool = eligible(ds)
    single = {dim for dim, size in ds.sizes.items() if size == 1}
    verticals = [
        set(pool[name].dims) - (single if pool[name].ndim == 1 else set())
        for name in level_candidates(pool)
        if declared("level", pool[name]) or name_rank("level", name)
    ]
    along = [
        set(v.dims) | single
        for v in ds.variables.values()
        if any(level_dims <= set(v.dims) for level_dims in verticals)
    ]
    extra = _extra_dims(ds, verticals) - single
    spans = {frozenset(span - extra) for span in along}
    apart = [name for name, v in ds.variables.items() if not any(set(v.dims) <= span for span in spans)]
    return apart if verticals else []


def _extra_dims(ds: xr.Dataset, verticals: list[set[Hashable]]) -> set[Hashable]:
    """Dimensions such as a spectrum's wavelength, along which no label and few of the measurements run."""
    times = {name: v for name, v in ds.variables.items() if could_be_time(name, v)}
    roles = ("level", "profile", "series", "position")
    labels = times | {name: v for name, v in ds.variables.items() if any(suggests(role, name, v) for role in roles)}
    labelled, timed = ({dim for v in group.values() for dim in v.dims} for group in (labels, times))
    measured = [
        v.dims
        for name, v in eligible(ds).items()
        if name not in labels and is_numeric(v) and any(level_dims <= set(v.dims) for level_dims in verticals)
        if v.ndim > 1 or set(v.dims) <= timed  # a layer's thickness is no measurement, but a sonde's reading is
    ]
    uses = Counter(dim for dims in measured for dim in dims)
    return {dim for dim, count in uses.items() if dim not in labelled and 2 * count < len(measured)}


def _with_series(ds: xr.Dataset) -> xr.Dataset:
    """Give ids to stations that are told apart only by a dimension, which joining flattens."""
    roles = _array_roles(ds) if any(v.ndim > 2 and v.dtype.kind in "fiu" for v in ds.variables.values()) else None
    if roles is None or roles.series is not None or math.prod(ds.sizes[dim] for dim in roles.series_dims) < 2:
        return ds
    sizes = {dim: ds.sizes[dim] for dim in roles.series_dims}
    # A station is the same in two files if it has the same place in both, in the array and on the Earth.
    marks = [
        np.asarray(flattened(variable.to_base_variable(), sizes))
        for name, variable in ds.variables.items()
        if variable.ndim
        and set(variable.dims) <= set(sizes)
        and (name in sizes or suggests("position", name, variable))
    ]
    ids = np.array([" ".join(map(str, parts)) for parts in zip(range(math.prod(sizes.values())), *marks, strict=True)])
    return ds.assign(series_id=(tuple(sizes), ids.reshape(*sizes.values()), {"cf_role": "timeseries_id"}))


def _array_roles(ds: xr.Dataset) -> Roles | None:
    """The roles of any measured variable on any of its verticals: all have the same series."""
    for name in measured_variables(ds, Selection()):
        for level in (None, *level_candidates(eligible(ds))):
            with suppress(XfpcaError):
                return resolve(ds, Selection(name, level))  # type: ignore[arg-type]
    return None
