"""``derive`` on a fit: the quantity for each draw, and then a summary over the draws."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.derived.columns import Derived, block_of
from xfpca.derived.fields import Field, Level
from xfpca.derived.quantities import quantity_of
from xfpca.errors import ArgumentError
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.columns import fields_in, level_in, vertical_of
from xfpca.pipeline.queries.levels import query_on_levels
from xfpca.pipeline.queries.means import MeanQuery
from xfpca.pipeline.queries.query import FittedQuery, Query, as_cf_file
from xfpca.pipeline.queries.where import Where
from xfpca.pipeline.reconstruct import curves
from xfpca.pipeline.sample import MOST_DRAWS, batch_of_draws, batch_size
from xfpca.pipeline.stable import stable_columns, wants_stable
from xfpca.results.edits import state_of
from xfpca.results.migration import caution_on_bands
from xfpca.results.units import of_difference
from xfpca.stats.block import Floats

HELD_NUMBERS = 2**23  # of loaded draws at one time
CURE = "Fit it, with its CF standard name; or select it, as in fit.sel(variable=...)."
SUMMARY = {
    "estimate": "{}",
    "standard_error": "standard error of the {}",
    "lower": "lower end of the 95% interval of the {}",
    "upper": "upper end of the 95% interval of the {}",
    "defined": "share of the draws that have a {}",
}


@computing()
def derive(fit: xr.Dataset, given: Any, where: Where, n: int, level: Any, seed: int, stable: bool) -> xr.Dataset:
    """``where.keywords`` may hold the quantity's thresholds.

    ``over=`` and ``period=`` average the quantity, not the columns.
    """
    draws, query = derived_draws(fit, given, where, n, level, seed, stable)
    if isinstance(query, MeanQuery):
        mean = query.mean(draws.variable.transpose(*query.inner.dims, "draw").data[..., None])[..., 0]
        draws = xr.DataArray(mean, dims=(*query.dims, "draw"), name=draws.name, attrs=draws.attrs)
        return query.arranged(summarised(draws))
    result = summarised(draws)
    if isinstance(query, FittedQuery) and (counts := query.n_points) is not None and "profile" in result.dims:
        result["n_points"] = counts.sum(set(counts.dims) - {"profile"}, keep_attrs=True)
    return as_cf_file(result) if where.latitude is not None and where.ds is None else result


def derived_draws(
    fit: xr.Dataset, given: Any, where: Where, n: int, level: Any, seed: int, stable: bool
) -> tuple[xr.DataArray, Query]:
    """The quantity on ("draw", *places), and the query, which may ask for means of it."""
    state, n, seed = state_of(fit), arguments.whole("n", n, 2, MOST_DRAWS), arguments.whole("seed", seed, 0, 2**64)
    quantity, keywords, thresholds = quantity_of(given, where.keywords)
    if where.ds is None and keywords:
        raise ArgumentError(
            f"Without data there is no keyword {next(iter(keywords))}= here. This quantity takes "
            f"{', '.join(thresholds)}. To choose a variable, use fit.sel(variable=...)."
        )
    if where.ds is not None and isinstance(level, str | dict):
        keywords, level = keywords | {"level": level}, None
    where, stable = replace(where, keywords=keywords), wants_stable(fit, stable)
    axis, fields = level_in(state), quantity.inputs(fields_in(state), CURE)
    subject = quantity.describe(axis, fields)
    level = quantity.levels(axis, fit[axis.name].values) if level is None else level
    asked, levels = query_on_levels(fit, state, where, level)
    query = asked.inner if isinstance(asked, MeanQuery) else asked
    caution_on_bands(fit)
    errors = levels.arranged(query, curves(query, levels, None))["standard_error"] if stable else None
    if not stable:  # the other variables need not be drawn
        shown = [variable for variable, field in zip(state.shown, fields_in(state), strict=True) if field in fields]
        query = replace(query, state=replace(state, shown=shown))
    room = n if query.lazy else HELD_NUMBERS // max(query.size * len(levels) * len(query.state.shown), 1)
    batch, batches = batch_size(query, max(min(n, room), 1), len(levels)), []
    for start in range(0, n, batch):
        per_variable = batch_of_draws(query, levels, min(batch, n - start), (seed, *[start] * bool(start)))
        draws = levels.arranged(query, xr.Dataset({"draws": state.stack(per_variable)}, query.state.names()))["draws"]
        draws = draws if errors is None else stable_columns(state, draws, errors)
        batches.append(_of_draws(quantity, axis, fields, draws))
    values = xr.Variable.concat([part.variable for part in batches], "draw").transpose("draw", ...)
    coords = batches[0].coords.assign(draw=("draw", np.arange(n), {"long_name": "draw"}))
    return xr.DataArray(values, coords, name=subject.name).assign_attrs(subject.attrs), asked


def _of_draws(quantity: Derived, axis: Level, fields: Sequence[Field], draws: xr.DataArray) -> xr.DataArray:
    vertical, is_stacked = vertical_of(draws, axis.name), "variable" in draws.dims
    arrays = [(draws.sel(variable=field.name) if is_stacked else draws).variable for field in fields]
    values = xr.apply_ufunc(
        _of_columns,
        *(array.chunk({vertical: -1}) if array.chunks else array for array in arrays),
        draws[axis.name].variable.compute(),
        kwargs={"quantity": quantity, "axis": axis, "fields": fields},
        input_core_dims=[[vertical]] * (len(arrays) + 1),
        dask="parallelized",
        output_dtypes=[float],
    )
    coords = {name: coord for name, coord in draws.coords.variables.items() if set(coord.dims) <= set(values.dims)}
    return xr.DataArray(values, coords).drop_vars("variable", errors="ignore")


def _of_columns(*arrays: Floats, quantity: Derived, axis: Level, fields: Sequence[Field]) -> Floats:
    *tables, level = (x.reshape(-1, x.shape[-1]) for x in np.broadcast_arrays(*arrays))
    shape = np.broadcast_shapes(*(x.shape[:-1] for x in arrays))
    return quantity(axis, fields, [block_of(level, values) for values in tables]).reshape(shape)


def summarised(draws: xr.DataArray) -> xr.Dataset:
    """The mean, spread and 95% interval of the draws that are not NaN.

    Where most are NaN, only ``defined`` has a value.
    """
    table = xr.apply_ufunc(
        _summary,
        draws.variable.chunk({"draw": -1}) if draws.chunks else draws.variable,
        input_core_dims=[["draw"]],
        output_core_dims=[["model_row"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"model_row": len(SUMMARY)}},
        output_dtypes=[float],
    )
    title, units = draws.attrs.get("long_name", draws.name), {k: v for k, v in draws.attrs.items() if k == "units"}
    result = xr.Dataset(coords=draws.isel(draw=0, drop=True).coords, attrs={"variable": draws.name})
    for k, (name, words) in enumerate(SUMMARY.items()):
        attrs = {"long_name": words.format(title)} | ({"units": "1"} if name == "defined" else units)
        result[name] = xr.Variable(table.dims[:-1], table.data[..., k], attrs)
    result["standard_error"].attrs |= of_difference(str(units.get("units", "")))
    if standard := draws.attrs.get("standard_name"):
        result["estimate"].attrs["standard_name"] = standard
        result["standard_error"].attrs["standard_name"] = f"{standard} standard_error"
    return result.assign_attrs(draws=draws.sizes["draw"])


def _summary(draws: Floats) -> Floats:
    """The rows of ``SUMMARY``.

    Quantiles come from a sort, because ``np.nanquantile`` loops over the places in Python.
    """
    ordered = np.sort(np.where(np.isfinite(draws), draws, np.nan), axis=-1)
    count = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    mean = np.nansum(ordered, axis=-1, keepdims=True) / np.maximum(count, 1)
    spread = np.sqrt(np.nansum((ordered - mean) ** 2, axis=-1, keepdims=True) / np.maximum(count - 1, 1))
    rank = np.maximum(count - 1, 0) * np.array([0.025, 0.975])
    low, high = (np.take_along_axis(ordered, end(rank).astype(np.int64), axis=-1) for end in (np.floor, np.ceil))
    rows, share = np.concatenate([mean, spread, low + rank % 1 * (high - low)], axis=-1), count / draws.shape[-1]
    return np.concatenate([np.where((share >= 0.5) & (count > 1), rows, np.nan), share], axis=-1)
