"""``over=``: the dimensions of a request that are averaged over, and the weight of each place."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.layouts.grids import axis_of
from xfpca.pipeline.queries.where import Grid
from xfpca.stats.block import Floats
from xfpca.stats.sphere import cartesian


def weights_over(
    over: Any, sizes: Mapping[Hashable, int], coords: Mapping, grid: Grid | None
) -> tuple[xr.Variable, list[Hashable]]:
    """The weights, and the dimensions that are averaged over.

    Names and booleans weigh each cell of a grid by its area.
    """
    if isinstance(over, xr.DataArray):
        weights = _aligned(over, sizes, coords, grid)
        by_area = weights.dtype == bool
    else:
        names = list(over) if isinstance(over, list | tuple | set) else [over]
        if not names or not all(isinstance(name, str) for name in names):
            raise ArgumentError("over= takes names of dimensions, or a DataArray of weights or booleans.")
        if "area" in names and "area" not in sizes and grid and grid.horizontal:
            names = [*(name for name in names if name != "area"), *grid.horizontal]
        _require_dims(names, sizes)
        weights, by_area = xr.Variable((), 1.0).set_dims({name: sizes[name] for name in names}), True
    weights = weights.astype(np.float64).fillna(0.0)
    if (weights < 0).any() or not 0 < weights.sum() < np.inf:
        raise ArgumentError("over= must hold finite weights, none below zero, and at least one above it or true.")
    is_area = by_area and grid is not None and set(grid.horizontal) & set(weights.dims)
    return weights * _areas(grid) if grid and is_area else weights, list(weights.dims)


def _require_dims(names: Any, sizes: Mapping[Hashable, int]) -> None:
    for name in (name for name in names if name not in sizes):
        raise ArgumentError(
            f"over= names {name!r}, and the request has the dimensions {tuple(sizes)}. Name some of those. "
            "For a mean over levels, use integrate(..., mean=True)."
        )


def _aligned(over: xr.DataArray, sizes: Mapping[Hashable, int], coords: Mapping, grid: Grid | None) -> xr.Variable:
    if over.dtype.kind not in "biuf" or not over.ndim:
        raise ArgumentError("over= must hold weights or booleans, on some dimensions of the request.")
    for name in ("latitude", "longitude") if grid else ():
        axis, ours = axis_of(over, name, over.dims), getattr(grid, name).dims
        if axis is not None and axis.dims == (axis.name,) and len(ours) == 1 and axis.name not in sizes:
            over = over.rename({axis.name: ours[0]})
    _require_dims(over.dims, sizes)
    for dim in over.dims:
        if dim in over.indexes and dim in coords and not np.array_equal(over[dim].values, coords[dim].values):
            over = _at_labels(over, dim, coords[dim].values, grid is not None and grid.longitude.dims == (dim,))
        if over.sizes[dim] != sizes[dim]:
            raise ArgumentError(
                f"over= has {over.sizes[dim]:,} values along {dim!r}, the request {sizes[dim]:,}. Give one for each."
            )
    return over.variable.to_base_variable().compute()


def _at_labels(over: xr.DataArray, dim: Hashable, labels: Any, is_longitude: bool) -> xr.DataArray:
    """Select the weights at the request's labels, allowing for degrees that were rounded to single precision."""
    if is_longitude:
        over, labels = over.assign_coords({dim: over[dim] % 360}).drop_duplicates(dim), labels % 360
    nearly: dict[str, Any] = {"method": "nearest", "tolerance": 1e-4} if labels.dtype.kind == "f" else {}
    try:
        return over.sortby(dim).sel({dim: labels}, **nearly)
    except (KeyError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"over= lacks some of the request's labels along {dim!r}. Ask on its own grid, or bring it to the "
            f"request's first, as with over.sel({dim}=..., method='nearest')."
        ) from error


def _areas(grid: Grid) -> xr.Variable:
    north, east = grid.latitude, grid.longitude
    if north.ndim < 2 and east.ndim < 2 and north.dims != east.dims:
        rows, columns = _widths(north.values), _widths(east.values, 360.0)
        return north.copy(data=rows * np.cos(np.radians(north.values))) * east.copy(data=columns)
    sizes = {dim: size for axis in (north, east) for dim, size in axis.sizes.items()}
    if len(sizes) != 2 or min(sizes.values()) < 2:
        return north.copy(data=np.nan_to_num(np.cos(np.radians(north.values))))
    degrees = np.column_stack([axis.set_dims(sizes).values.ravel() for axis in (north, east)])
    points = cartesian(degrees).reshape(*sizes.values(), 3)
    areas = np.linalg.norm(np.cross(*np.gradient(points, axis=(0, 1))), axis=-1)
    return xr.Variable(list(sizes), np.where(np.isnan(areas), np.nanmedian(areas), areas))  # beside a model's land


def _widths(centres: Floats, period: float | None = None) -> Floats:
    """The widths of the cells of an axis, whose centres may be in any order."""
    known = np.isfinite(centres)
    if known.sum() < 2:
        return 1.0 * known
    values, widths = centres[known] if period is None else np.unwrap(centres[known], period=period), 1.0 * known
    order = np.argsort(values)
    widths[np.flatnonzero(known)[order]] = np.gradient(values[order]) if np.ptp(values) else 1.0
    return widths
