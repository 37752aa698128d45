"""Line up the user's ``where=`` with the points."""

from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.cutting import Column
from xfpca.errors import ArgumentError
from xfpca.layouts.arrangement import Arrangement
from xfpca.layouts.roles import Roles
from xfpca.layouts.screening import Arrays
from xfpca.layouts.source import Origin
from xfpca.stats.block import Ints


def masked_profiles(origin: Origin) -> int:
    """The number of profiles that have stored points, all of which ``where=`` leaves out."""
    if "where" not in origin.columns:
        return 0
    return int(origin.arrangement.map(_masked, {"where": origin.columns["where"]}).total(int))


def _masked(arrays: Arrays, rows: Ints) -> int:
    owner = np.repeat(np.arange(len(rows)), rows)
    return int(np.sum((np.bincount(owner, arrays["where"].astype(bool), len(rows)) == 0)[:-1] & (rows[:-1] > 0)))


def mask_columns(ds: xr.Dataset, roles: Roles, arrangement: Arrangement, where: Any) -> list[Column]:
    """For each block, whether each point is wanted."""
    if not hasattr(where, "dtype") or not hasattr(where, "ndim"):
        where = np.asarray(where)
    if where.dtype.kind != "b":
        raise ArgumentError(
            f"where= takes true or false values, as in where=ds[{roles.level!r}] > 0, not values of type {where.dtype}."
        )
    if isinstance(where, xr.DataArray):
        mask = _aligned(ds, where).variable
    else:
        mask = where if isinstance(where, xr.Variable) else _named(ds, roles, arrangement, where)
    if mask.dims == ("profile",) and "profile" not in ds.dims and mask.size == len(arrangement):
        return arrangement.spread(mask.values)
    if not arrangement.reaches(mask) or any(ds.sizes[dim] != size for dim, size in mask.sizes.items()):
        sizes = {dim: ds.sizes[dim] for dim in (*arrangement.sizes, *roles.point_dims)}
        raise ArgumentError(
            f"where= has sizes {dict(mask.sizes)}, which do not line up with the profiles or the points of "
            f"{roles.variable!r}, {sizes}. Build it from the same Dataset; if that is ragged, on one dimension only."
        )
    return arrangement.columns(mask)


def _aligned(ds: xr.Dataset, where: xr.DataArray) -> xr.DataArray:
    for dim in where.dims:
        if dim in where.indexes and dim in ds.indexes and not where.indexes[dim].equals(ds.indexes[dim]):
            given, wanted = where.indexes[dim], ds.indexes[dim]
            if not given.is_unique or not wanted.isin(given).all():
                raise ArgumentError(f"where= has other {dim!r} labels than the data. Build it from the same Dataset.")
            where = where.isel({dim: given.get_indexer(wanted)})
    return where


def _named(ds: xr.Dataset, roles: Roles, arrangement: Arrangement, where: Any) -> xr.Variable:
    """Give a bare array the only dimensions that fit its shape."""
    where = where if hasattr(where, "chunks") else np.asarray(where)
    dims = ds.variables[roles.variable].dims
    if where.ndim in (0, len(dims)) and all(n in (1, ds.sizes[dim]) for n, dim in zip(where.shape, dims, strict=False)):
        mask = xr.Variable(dims[: where.ndim], where)
        return mask.squeeze([dim for dim in mask.dims if mask.sizes[dim] != ds.sizes[dim]])
    across = tuple(dim for dim in dims if dim in roles.profile_dims)
    options = {across, *((dim,) for dim in (*arrangement.sizes, *roles.point_dims))}
    fitting = [option for option in options if tuple(ds.sizes[dim] for dim in option) == where.shape]
    if not fitting and where.shape == (len(arrangement),) and "profile" not in ds.dims:
        return xr.Variable("profile", where)
    if len(fitting) != 1:
        raise ArgumentError(
            f"where= has shape {where.shape}, which fits {'several' if fitting else 'none'} of the dimensions "
            f"{dict(ds.sizes)}. Pass a DataArray, whose dimensions have names."
        )
    return xr.Variable(fitting[0], where)
