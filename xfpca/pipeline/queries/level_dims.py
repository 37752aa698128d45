"""Line up a DataArray of levels with the places, by the dimensions that they share."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.pipeline.queries.query import DataQuery, MapQuery, Query
from xfpca.pipeline.queries.where import Where


def on_places(query: Query, where: Where, level: xr.DataArray) -> tuple[Query, xr.Variable | None]:
    """Rename the dimensions that ``level`` shares with the places to those of the query.

    It gives None if none is shared.
    """
    if isinstance(query, DataQuery) and (values := _on_data(query, where.ds, level)) is not None:
        return query, values
    if query.along == "time" and (dims := getattr(where.time, "dims", ())) and dims[0] in level.dims:
        query = replace(query, along=dims[0])
        _require_aligned(level, dims[0], where.time.size, xr.DataArray(where.time).coords)
    sizes = query.grid.sizes if isinstance(query, MapQuery) else {query.dims[0]: len(query.places)}
    # A selection of the fit may call its one dimension otherwise, or have none.
    names = dict(zip(query.dims if query.along == () else [query.along], query.dims, strict=True))
    shared = {dim: names[dim] for dim in level.dims if dim in names}
    for dim, name in shared.items():
        _require_aligned(level, dim, sizes[name], query.coords)
    if not shared:
        return query, None
    if clash := set(level.dims).intersection(query.dims) - shared.keys():
        raise ArgumentError(f"level= lies along {clash.pop()!r}, a name that the result needs. Rename that dimension.")
    return query, xr.Variable([shared.get(dim, dim) for dim in level.dims], level.data)


def _on_data(query: DataQuery, ds: xr.Dataset | xr.DataArray, level: xr.DataArray) -> xr.Variable | None:
    """The levels for each profile of the data, whose dimensions may have any name, such as N_PROF, or be several."""
    arrangement = query.new.first.origin.arrangement
    shared = [dim for dim in level.dims if dim in arrangement.sizes]
    if not shared or ("profile" in level.dims and "profile" not in shared):
        return None
    for dim in shared:
        _require_aligned(level, dim, arrangement.sizes[dim], ds.coords)
    indexers = {dim: xr.Variable("profile", arrangement.position(dim)) for dim in shared}
    values = level.variable.compute().isel(indexers)
    for index in indexers.values():
        values = values.where(index >= 0)  # a profile may belong to no station
    return values


def _require_aligned(level: xr.DataArray, dim: Hashable, size: int, labels: Mapping[Any, Any]) -> None:
    """Levels are matched to places by their order, so refuse them if their number or their labels differ."""
    if level.sizes[dim] != size:
        raise ArgumentError(
            f"level= has {level.sizes[dim]:,} values along {dim!r}, and the places have {size:,}. Give one for each, "
            "or pass level=levels.values to get every level at every place."
        )
    if dim in level.coords and dim in labels and not np.array_equal(level[dim].values, labels[dim].values):
        ours, theirs = level[dim].values, labels[dim].values
        # Degrees may have been rounded to float32, and be NaN on land.
        if ours.dtype.kind == theirs.dtype.kind == "f" and np.allclose(ours, theirs, 1e-7, 0, equal_nan=True):
            return
        raise ArgumentError(
            f"level= and the places have different labels along {dim!r}. Select or interpolate the levels to the "
            f"places first, or match them by order with level=levels.drop_vars({dim!r})."
        )
