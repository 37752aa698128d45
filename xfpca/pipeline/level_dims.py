"""Line up a DataArray of levels with the places, by the dimensions that they share."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.pipeline.asked import Asked, Mapped, Measured
from xfpca.pipeline.where import Where


def on_places(asked: Asked, where: Where, level: xr.DataArray) -> tuple[Asked, xr.Variable | None]:
    """The levels with ``asked.dims`` for the dimensions that they share with the places; None if there are none."""
    if isinstance(asked, Measured) and (values := _on_data(asked, where.ds, level)) is not None:
        return asked, values
    if asked.along == "time" and (dims := getattr(where.time, "dims", ())) and dims[0] in level.dims:
        asked = replace(asked, along=dims[0])
        _require_aligned(level, dims[0], where.time.size, xr.DataArray(where.time).coords)
    sizes = asked.grid.sizes if isinstance(asked, Mapped) else {asked.dims[0]: len(asked.places)}
    # A selection of the fit may call its one dimension otherwise, or have none.
    names = dict(zip(asked.dims if asked.along == () else [asked.along], asked.dims, strict=True))
    shared = {dim: names[dim] for dim in level.dims if dim in names}
    for dim, name in shared.items():
        _require_aligned(level, dim, sizes[name], asked.coords)
    if not shared:
        return asked, None
    if clash := set(level.dims).intersection(asked.dims) - shared.keys():
        raise ArgumentError(f"level= lies along {clash.pop()!r}, a name that the result needs. Rename that dimension.")
    return asked, xr.Variable([shared.get(dim, dim) for dim in level.dims], level.data)


def _on_data(asked: Measured, ds: xr.Dataset | xr.DataArray, level: xr.DataArray) -> xr.Variable | None:
    """The data's profiles may lie on dimensions of any name, such as N_PROF, or on several."""
    arrangement = asked.new.first.origin.arrangement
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
    """Levels are matched to places by order, which must not go wrong in silence."""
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
