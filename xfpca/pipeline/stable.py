"""``stable=True``: from a result of a fit of temperature with salinity, to one without inversions of density."""

from typing import Any

import numpy as np
import xarray as xr

from xfpca.derived.fields import with_roles
from xfpca.derived.seawater import Seawater
from xfpca.derived.stability import stabilised
from xfpca.errors import ArgumentError
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.columns import fields_in, level_in, vertical_of
from xfpca.pipeline.queries.where import Where
from xfpca.pipeline.reconstruct import reconstruct
from xfpca.results.edits import state_of
from xfpca.results.state import FitState
from xfpca.stats.block import Floats

CURE = "Fit both, as in fit(['TEMP', 'PSAL']), with their CF standard names, and select one only from the result."


def water_in(state: FitState) -> Seawater:
    fields = with_roles(fields_in(state), ["temperature", "salinity"], "stable=True", CURE)
    return Seawater(level_in(state).in_sea("stable=True"), *fields)


def wants_stable(fit: xr.Dataset, stable: Any, part: str | None = None, derivative: int = 0) -> bool:
    """Check ``stable=``, and refuse what cannot be made stable before any work is done."""
    if not arguments.flag("stable", stable):
        return False
    if part == "anomaly" or derivative:
        raise ArgumentError("Anomalies and gradients have no density. Leave stable=True out, or ask for whole columns.")
    water_in(state_of(fit))
    return True


def stable_columns(state: FitState, values: xr.DataArray, errors: xr.DataArray) -> xr.DataArray:
    """Remove the inversions from estimates or draws on ``variable`` and the level.

    ``errors`` weigh how far each may move.
    """
    water, level = water_in(state), state.subject.level
    vertical, names = vertical_of(values, level), values["variable"].values.tolist()
    pair, core = [names.index(field.name) for field in (water.temperature, water.salinity)], ["variable", vertical]
    columns, spread = values.variable, errors.variable
    if columns.chunks:
        columns = columns.chunk(dict.fromkeys(core, -1))
        spread = spread.chunk({dim: columns.chunksizes[dim] for dim in spread.dims})
    moved = xr.apply_ufunc(
        _stabilised,
        values[level].variable.compute(),
        columns,
        spread,
        kwargs={"water": water, "pair": pair},
        input_core_dims=[[vertical], core, core],
        output_core_dims=[core],
        dask="parallelized",
        output_dtypes=[float],
    )
    return values.copy(data=moved.transpose(*values.dims).data)


def _stabilised(level: Floats, values: Floats, errors: Floats, water: Seawater, pair: list[int]) -> Floats:
    level, values, errors = np.broadcast_arrays(level[..., None, :], values, errors)
    level, result, errors = (x.reshape(-1, *values.shape[-2:]) for x in (level, values.copy(), errors))
    result[:, pair] = stabilised(water, level[:, 0], result[:, pair], errors[:, pair])
    return result.reshape(values.shape)


def stable_estimate(fit: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """Make the result of ``reconstruct`` stable."""
    estimate = stable_columns(state_of(fit), result["estimate"], result["standard_error"])
    return _moved(result, estimate.variable - result["estimate"].variable).assign(estimate=estimate.variable)


def stable_draws(fit: xr.Dataset, draws: xr.DataArray, where: Where, level: Any) -> xr.DataArray:
    """Make the result of ``sample`` stable."""
    return stable_columns(state_of(fit), draws, reconstruct(fit, where, level, None)["standard_error"])


def stable_integral(fit: xr.Dataset, result: xr.Dataset, where: Where, mean: bool, part: str | None) -> xr.Dataset:
    """Add to the result of ``integrate`` the integral of the change that makes each column stable."""
    state, (low, high) = state_of(fit), result.attrs["layer"]
    level = state.subject.level
    levels = np.union1d(fit[level].values, [low, high])
    plain = reconstruct(fit, where, levels, part)
    move = stable_columns(state, plain["estimate"], plain["standard_error"]) - plain["estimate"]
    total = move.fillna(0).sel({level: slice(low, high)}).integrate(level).variable
    thickness = result["thickness"].variable if "thickness" in result else xr.Variable((), high - low)
    return _moved(result, total / thickness.where(thickness > 0) if mean else total)


def _moved(result: xr.Dataset, move: xr.Variable) -> xr.Dataset:
    rows = {name: result[name].variable for name in ("estimate", "lower", "upper") if name in result}
    return result.assign({name: row.copy(data=(row + move.fillna(0)).data) for name, row in rows.items()})
