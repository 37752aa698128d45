"""A fit is a plain Dataset, so users edit it. New scores and flipped signs are honoured; other edits are refused.

The methods work from the ``model_*`` state, so without this they would ignore every edit.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xfpca.errors import DataError
from xfpca.results import checks
from xfpca.results.fit import curves_on
from xfpca.results.state import FitState, chosen_modes, stored_state
from xfpca.stats.block import Floats, Ints

ROUNDING = 1e-4  # of a variable's size; far more than float32 loses
CHECKED_LEVELS = 101  # as on the usual grid, so that ``interp`` along the level is no edit


def state_of(fit: xr.Dataset) -> FitState:
    """The state of a fit whose public variables still agree with it, but for the signs of its modes."""
    state = stored_state(fit)
    level, modes = state.subject.level, chosen_modes(fit, state.model.rank)
    if fit[level].dtype.kind not in "iuf" or fit[level].ndim > 1:
        raise _edited(level)
    signs, levels = np.ones(state.model.rank), np.atleast_1d(fit[level].values).astype(np.float64)
    usual = curves_on(state, state.frame.even_levels(CHECKED_LEVELS))
    for name, values in curves_on(state, levels).items():
        if name not in fit.variables:
            continue
        rows, dims = (
            _rows(fit, name, modes),
            (*("mode",) * (name == "components"), *("harmonic",) * name.startswith("harm"), level),
        )
        found, expected = _values(fit, name, dims), values[rows]
        slack = (
            ROUNDING * np.ptp(usual[name])
            + 1e-6 * np.abs(usual[name]).max()
            + np.abs(np.diff(usual[name], 2)).max() / 4
        )
        if name == "components":
            signs[modes] = np.where(np.nansum(found * expected, axis=1) < 0, -1, 1)
            expected = expected * signs[modes, None]
        if (np.isfinite(found) & ~(np.abs(found - expected) <= slack)).any():
            raise _edited(f"{name!r}, or its coordinate {level!r},")
    for name, expected in _of_modes(state, modes):
        if name in fit.variables and not np.allclose(_values(fit, name, ("mode",)), expected, ROUNDING, 1e-30):
            raise _edited(repr(name))
    return replace(state, signs=signs)


def _rows(fit: xr.Dataset, name: str, modes: Ints) -> Ints | slice:
    if name.startswith("harmonic"):
        checks.require(fit, "harmonic")
        return np.atleast_1d(fit["harmonic"].values).astype(np.int64) - 1
    return modes if name == "components" else slice(None)


def _of_modes(state: FitState, modes: Ints) -> Iterator[tuple[str, Floats]]:
    yield "explained_variance", state.score_unit**2 * state.model.variances[modes]
    yield from ((name, values[modes]) for name, values in vars(state.solver).items() if name in ("timescale", "nugget"))


def _values(fit: xr.Dataset, name: str, dims: tuple[str, ...]) -> Floats:
    variable = fit.variables[name]
    if not set(variable.dims) <= set(dims) or variable.dtype.kind not in "iuf":
        raise DataError(
            f"{name!r} has the dimensions {variable.dims}, not {dims}, as after where() or concat() on a fit, or "
            "another edit. Select with sel() or isel() instead, as in fit.isel(profile=fit.n_points > 5)."
        )
    return variable.set_dims(dims).values


def _edited(what: str) -> DataError:
    return DataError(
        f"This fit was edited: {what} is not what was fitted, and its methods cannot follow that. They follow new "
        "scores and a mode's flipped sign. Make any other change in the result, or in the data before the fit."
    )


def posterior_of(fit: xr.Dataset, state: FitState) -> xr.Variable:
    """The packed posterior of the profiles along "profile", with any scores that the user has put in."""
    posterior = checks.stored(fit, "model_posterior")
    if "scores" not in fit.variables:
        return posterior
    modes, scores = chosen_modes(fit, state.model.rank), fit.variables["scores"]
    if not set(scores.dims) <= {"profile", "mode"} or scores.dtype.kind not in "iuf":
        raise _edited(f"'scores', with the dimensions {scores.dims},")
    scores = scores.set_dims({"profile": posterior.sizes["profile"], "mode": len(modes)})
    scores = (
        scores.compute() if posterior.chunks is None else scores.chunk({"profile": posterior.chunks[0], "mode": -1})
    )
    result: xr.Variable = xr.apply_ufunc(
        partial(_with_scores, modes, state.score_units[modes]),
        posterior if posterior.chunks is None else posterior.chunk({"model_packed": -1}),
        scores,
        input_core_dims=[["model_packed"], ["mode"]],
        output_core_dims=[["model_packed"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return result


def _with_scores(modes: Ints, units: Floats, table: Floats, scores: Floats) -> Floats:
    table, given = checks.finite("model_posterior", table), scores / units
    if not np.isfinite(given).all():
        raise _edited("'scores', some of which are missing or infinite,")
    if not (changed := np.abs(given - table[:, modes]) > ROUNDING * (1 + np.abs(given))).any():
        return table
    table = table.copy()
    table[:, modes] = np.where(changed, given, table[:, modes])
    return table


def require_unedited(fit: xr.Dataset, state: FitState) -> None:
    """For answers at other times, which come from the measurements' evidence at the times that were fitted."""
    rank, clock = state.model.rank, state.subject.clock
    if (posterior_of(fit, state)[:, :rank] != checks.stored(fit, "model_posterior")[:, :rank]).any():
        raise DataError(
            "This fit's scores were edited, but other times and places rest on the measurements. Undo the edit."
        )
    if clock and "time" in fit.variables and "comment" not in fit["time"].attrs:
        fitted = checks.stored(fit, "model_time").values
        if not np.allclose(clock.numbers(fit["time"].values), fitted, 1e-6, 1e-4, equal_nan=True):
            raise _edited("'time'")
