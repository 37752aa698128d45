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
from xfpca.results.schema import PUBLIC, STATE
from xfpca.results.state import FitState, chosen_modes
from xfpca.results.storage import stored_state
from xfpca.stats.block import Floats, Ints

ROUNDING = 1e-4  # of a variable's size; far more than float32 loses
CHECKED_PROFILES = 20_000  # of a lazy fit
ROWS_IN_CHUNK = 8192
CHECKED_LEVELS = 101  # as on the usual grid, so that ``interp`` along the level is no edit


def state_of(fit: xr.Dataset) -> FitState:
    """The state of a fit whose public variables still agree with it, but for the signs of its modes."""
    state = stored_state(fit)
    level, modes = state.subject.level, chosen_modes(fit, state.modes.rank)
    if fit[level].dtype.kind not in "iuf" or fit[level].ndim > 1:
        raise _edited(level)
    signs, levels = np.ones(state.modes.rank), np.atleast_1d(fit[level].values).astype(np.float64)
    pairs = [pair for place in range(len(state.shown)) for pair in _curves(fit, state, place, levels, modes)]
    agreement = [
        np.nansum(actual * expected / slack**2, axis=1)
        for name, actual, expected, slack in pairs
        if name == "components"
    ]
    signs[modes] = np.where(np.sum(agreement, axis=0) < 0, -1, 1)
    for name, actual, expected, slack in pairs:
        expected = expected * signs[modes, None] if name == "components" else expected
        if (np.isfinite(actual) & ~(np.abs(actual - expected) <= slack)).any():
            raise _edited(f"{name!r}, or its coordinate {level!r},")
    for name, expected in _of_modes(state, modes):
        if name in fit.variables and not np.allclose(
            _values(fit[name].variable, name, ("mode",)), expected, ROUNDING, 1e-30
        ):
            raise _edited(repr(name))
    return replace(state, signs=signs)


def _curves(
    fit: xr.Dataset, state: FitState, place: int, levels: Floats, modes: Ints
) -> Iterator[tuple[str, Floats, Floats, float]]:
    """Each curve of one variable: its name, its values in the Dataset and in the state, and how far they may differ."""
    variable = state.shown[place]
    usual = curves_on(state, variable, variable.frame.even_levels(CHECKED_LEVELS))
    for name, values in curves_on(state, variable, levels).items():
        if name in fit.variables:
            dims, array, typical = (*PUBLIC[name][0][:-1], state.subject.level), fit.variables[name], usual[name]
            array = array.isel({"variable": place}, missing_dims="ignore") if state.stacked else array
            slack = ROUNDING * np.ptp(typical) + 1e-6 * np.abs(typical).max() + np.abs(np.diff(typical, 2)).max() / 4
            yield name, _values(array, name, dims), values[_rows(fit, state, dims[0], modes)], slack + 1e-150


def _rows(fit: xr.Dataset, state: FitState, dim: str, modes: Ints) -> Ints | slice:
    terms = state.modes.terms
    fitted = {"harmonic": np.arange(terms.harmonics) + 1, "cycle": np.array(terms.cycles)}
    if dim in fitted and len(fitted[dim]):
        checks.require(fit, dim)
        return np.abs(np.atleast_1d(fit[dim].values)[:, None] - fitted[dim]).argmin(axis=1)
    return modes if dim == "mode" else slice(None)


def _of_modes(state: FitState, modes: Ints) -> Iterator[tuple[str, Floats]]:
    yield "explained_variance", state.score_unit**2 * state.modes.variances[modes]
    yield from (
        (name, values[modes]) for name, values in state.solver.state().items() if name in ("timescale", "nugget")
    )


def _values(variable: xr.Variable, name: str, dims: tuple[str, ...]) -> Floats:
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
    posterior = checks.joined(fit, "model_posterior", "model_roughness", state.columns.bands)
    if "scores" not in fit.variables:
        return posterior
    modes, scores = chosen_modes(fit, state.modes.rank), fit.variables["scores"]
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


def unloaded(fit: xr.Dataset) -> xr.Dataset:
    """Chunk the tables of a large fit that was opened without chunks, so that a question reads only a part."""
    table = fit.variables.get("model_sorted")
    if table is None or table.chunks or table._in_memory:
        return fit
    tables = {
        name: array
        for name, array in fit.data_vars.items()
        if name in STATE and array.ndim == 2 and array.dims[0] in ("profile", "model_member")
    }
    return fit.assign({name: array.variable.chunk({array.dims[0]: ROWS_IN_CHUNK}) for name, array in tables.items()})


def require_unedited(fit: xr.Dataset, state: FitState) -> None:
    """Refuse edited scores or times.

    Answers at other times come from the measurements' evidence, and would ignore them.
    """
    rank, clock, some = state.modes.rank, state.subject.clock, unloaded(fit)
    if checks.stored(some, "model_posterior").chunks:  # a question must not read it all
        some = fit.isel(profile=slice(CHECKED_PROFILES))
    if (posterior_of(some, state)[:, :rank] != checks.stored(some, "model_posterior")[:, :rank]).any():
        raise DataError(
            "This fit's scores were edited, but other times and places rest on the measurements. Undo the edit."
        )
    if clock and "time" in fit.variables and "comment" not in fit["time"].attrs:
        fitted = checks.stored(fit, "model_time").values
        if not np.allclose(clock.numbers(fit["time"].values), fitted, 1e-6, 1e-4, equal_nan=True):
            raise _edited("'time'")
