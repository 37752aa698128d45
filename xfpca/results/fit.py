"""The fit's Dataset, in the user's names and units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.solver import Places, Regression
from xfpca.layouts import Source
from xfpca.model.standard_errors import ChannelErrors
from xfpca.model.uncertainty import pointwise
from xfpca.results import cf, profiles
from xfpca.results.places import columns_of
from xfpca.results.portable import evenly_chunked
from xfpca.results.schema import PUBLIC, SOMETIMES, STATE, VARIABLES, level_taken
from xfpca.results.state import FitState, Variable
from xfpca.results.storage import to_store
from xfpca.stats.block import Floats


def curves_on(state: FitState, variable: Variable, levels: Floats) -> dict[str, Floats]:
    """The terms of the mean, all the modes, and what they leave. All but the mean are on the values' own scale."""
    shapes, count = variable.shapes(levels), len(state.modes.terms)
    curves = np.einsum("cl,clk->kl", variable.values.slopes(shapes[..., 0]), shapes)
    return _by_term(state, curves[:count]) | {
        "mean_profile": variable.values.back(shapes[..., 0]),
        "components": curves[count:] / np.abs(state.score_units)[:, None],
        "noise_variance": variable.noise_variance(levels) + variable.fine_variance(levels),
        "fine_variance": variable.fine_variance(levels),
    }


def _by_term(state: FitState, values: Floats, suffix: str = "") -> dict[str, Floats]:
    terms, clock = state.modes.terms, state.subject.clock
    curves = {"mean_profile": values[0]}
    if terms.trend:
        curves["trend"] = values[1] * (terms.year if clock and clock.calendar else 1.0) / terms.span
    for name, waves in zip(
        ("harmonic", "cycle"),
        np.split(values[1 + terms.trend : len(terms) - len(terms.covariates)], [2 * terms.harmonics]),
        strict=True,
    ):
        if len(waves):
            curves |= {f"{name}_cos": waves[::2], f"{name}_sin": waves[1::2]}
    return {name + suffix: curve for name, curve in curves.items()}


def of_variable(
    state: FitState,
    variable: Variable,
    errors: Sequence[ChannelErrors],
    by_place: Sequence[Regression | None],
    grid: Floats,
    shown: int,
) -> dict[str, Any]:
    """One variable's curves with their errors, and the first ``shown`` modes.

    ``errors`` and ``by_place`` are its channels'.
    """
    values, centre, first = variable.values, variable.shapes(grid)[..., 0], variable.channels[0]
    of_terms = np.stack(
        [pointwise(error.terms, rows) for error, rows in zip(errors, variable.basis_rows(grid), strict=True)]
    )
    on_scale = np.sqrt(np.sum(values.slopes(centre)[:, None] ** 2 * of_terms, axis=0))
    curves: dict[str, Any] = curves_on(state, variable, grid) | _by_term(state, on_scale, "_error")
    curves |= _effects(state, variable, errors, by_place, grid)
    if values.name != "linear":
        curves["mean_profile_error"] = np.sqrt(values.variance(centre, values.of_mean(centre, of_terms[:, 0])))
    loadings = curves["components"][:shown] * state.score_units[:shown, None]
    return curves | {
        "components": curves["components"][:shown],
        "covariance": loadings.T @ loadings,
        "fine_length": first.model.texture.length * first.frame.length if first.model.texture else 0.0,
    }


def _effects(
    state: FitState,
    variable: Variable,
    errors: Sequence[ChannelErrors],
    by_place: Sequence[Regression | None],
    grid: Floats,
) -> dict[str, Floats]:
    """The effect of each covariate.

    That of a term is a curve of the mean, and the others are the last slopes of ``by_place``.
    """
    if not (named := [k for k, covariate in enumerate(state.covariates) if covariate.name]):
        return {}
    terms, moments = state.modes.terms, []
    others = [k for k, covariate in enumerate(state.covariates) if not covariate.is_term]
    for channel, channel_errors, regression, rows in zip(
        variable.channels, errors, by_place, variable.basis_rows(grid), strict=True
    ):
        first = len(terms) - len(terms.covariates)
        curves, covariances = channel.model.mean.T[first:], channel_errors.terms[first:]
        if others and regression:
            curves = np.vstack([curves, regression.slopes[-len(others) :]])
            covariances = np.vstack([covariances, np.einsum("apaq->apq", regression.covariance)[-len(others) :]])
        moments.append([curves @ rows.T, pointwise(covariances, rows)])
    slopes, (effect, variance) = (
        variable.values.slopes(variable.shapes(grid)[..., 0])[:, None],
        np.swapaxes(moments, 0, 1),
    )
    order = np.argsort([*terms.covariates, *others])[named]
    spread = np.array([state.covariates[k].spread for k in named])[:, None]
    effect, error = np.sum(slopes * effect, axis=0), np.sqrt(np.sum(slopes**2 * variance, axis=0))
    return {"effect": effect[order] / spread, "effect_error": error[order] / spread}


def of_covariates(state: FitState) -> dict[str, Any]:
    named = [covariate for covariate in state.covariates if covariate.name]
    names, units = ([getattr(covariate, key) for covariate in named] for key in ("name", "units"))
    return {"covariate": np.array(names, object), "covariate_units": np.array(units, object)} if named else {}


def of_modes(state: FitState, relative_errors: Floats, shown: int) -> dict[str, Any]:
    terms, variances = state.modes.terms, state.modes.variances
    arrays = {
        "mode": np.arange(1, shown + 1, dtype=np.int32),
        "harmonic": np.arange(1, terms.harmonics + 1, dtype=np.int32),
        "cycle": np.array(terms.cycles),
        "explained_variance": state.score_unit**2 * variances[:shown],
        "explained_variance_ratio": variances[:shown] / variances.sum(),
        "explained_variance_error": state.score_unit**2 * (variances * relative_errors)[:shown],
    }
    return {name: values for name, values in arrays.items() if len(values)}


def of_correlation(state: FitState, variables: Mapping[str, Any], shown: int) -> dict[str, Any]:
    """What the correlation reports, for the first ``shown`` modes and in the user's units."""

    def reported(name: str, values: Any) -> Any:
        dims, units, _ = VARIABLES[name]
        if "mode" in dims:
            values = np.take(values, np.arange(shown), axis=dims.index("mode"))
        return state.score_unit**2 * values if units == "score square" else values

    return {name: reported(name, values) for name, values in variables.items()}


def assemble(
    state: FitState,
    source: Source,
    places: Places,
    grid: Floats,
    shared: dict[str, Any],
    per_variable: Sequence[dict[str, Any]],
    attrs: dict[str, Any],
) -> xr.Dataset:
    """Build the fit from arrays by name: the ``shared`` ones, and those of each fitted variable."""
    subject, (stored, settings) = state.subject, to_store(state)
    if subject.level in (
        taken := SOMETIMES & {*shared, *columns_of(places), *per_variable[0], *stored, *state.names()}
    ):
        raise level_taken(source.level_name)
    variables = subject.variables(shared | columns_of(places))
    variables |= {
        name: state.stack([subject.variable(name, arrays[name]) for arrays in per_variable]) for name in per_variable[0]
    }
    variables = {name: evenly_chunked(variable) for name, variable in variables.items()}
    variables |= profiles.scores(state, variables["model_posterior"], places, shared["mode"] - 1)
    if "trend" in variables and subject.clock:
        origin = subject.clock.labels([state.modes.terms.middle])[0]
        variables["trend"].attrs["origin"] = str(origin) if subject.clock.calendar else float(origin)
    description = cf.global_attrs(f"Functional principal components of {subject.title}", "Fitted")
    labels = subject.labels(source.labels, taken)
    fit = xr.Dataset(
        {name: variables[name] for name in PUBLIC | STATE if name in variables} | stored,
        subject.levels(grid, twice=True) | state.names() | labels,
        description | attrs | settings,
    )
    fit = fit.set_coords({"covariate_units"} & variables.keys())
    if state.has_levels:
        return fit
    return (
        fit.isel({subject.level: 0, f"{subject.level}_2": 0})
        .drop_vars(f"{subject.level}_2")
        .reset_coords(subject.level)
    )
