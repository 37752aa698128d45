"""A fit's state, written into its Dataset and read back."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.choice import SOLVERS
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts import Clock
from xfpca.model.covariates import Covariate, Predictors
from xfpca.model.envelope import Envelope
from xfpca.model.fine import Fine, Texture
from xfpca.model.frame import SCALES, Frame
from xfpca.model.joint import ScoreErrors
from xfpca.model.model import Model
from xfpca.model.terms import Terms
from xfpca.model.uncertainty import Uncertainty
from xfpca.model.values import VALUES
from xfpca.posterior.quantity import Channel
from xfpca.posterior.surprise import Tails
from xfpca.results import channels, checks, sea_floor
from xfpca.results.migration import migrated
from xfpca.results.schema import FORMAT, Subject
from xfpca.results.state import FitState, Variable
from xfpca.stats.block import Floats
from xfpca.stats.splines import Basis

CURVES = ("mean", "loadings", "log_noise")


def to_store(state: FitState) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """The variables and the attributes from which ``stored_state`` gives it again."""
    subject, terms, count = state.subject, state.modes.terms, len(state.modes.shares)
    shared = _arrays(vars(state.score_errors) | state.solver.state(), {"tails": state.tails})
    variables = subject.variables(shared) | (sea_floor.to_store(state) if state.sea_floor else {})
    attrs = {
        "xfpca_format": FORMAT,
        "variable": subject.name,
        "level": subject.level,
        "scale": subject.scale,
        "domain": [state.frame.low, state.frame.high],
        "trend": int(terms.trend),
        "harmonics": terms.harmonics,
        "model_cycles": json.dumps(terms.cycles),
        "model_trend_origin": terms.middle,
        "model_trend_span": terms.span,
        "model_year": terms.year,
        "model_channels": count,
        "model_listed": int(state.listed),
    }
    if state.covariates:
        attrs["model_covariates"] = json.dumps([vars(covariate) for covariate in state.covariates])
        attrs["model_covariate_correlation"] = json.dumps(terms.correlation)
    if state.predictors:
        variables |= subject.variables({"model_predictors": state.predictors.mixing.copy()})
    if subject.clock:
        attrs |= {"model_calendar": subject.clock.calendar, "model_time_units": subject.clock.units}
    for place, (variable, channel) in enumerate((v, c) for v in state.variables for c in v.channels):
        prefix = state.prefixes[place]
        variables |= channels.variables_under(prefix, subject.variables(_of_channel(channel)))
        attrs |= channels.attrs_under(prefix, _attrs_of(variable, channel))
    return variables, attrs


def _arrays(parts: Mapping[str, Any], records: Mapping[str, Any]) -> dict[str, Floats]:
    flat = {f"{prefix}_{name}": x for prefix, record in records.items() if record for name, x in vars(record).items()}
    return {f"model_{name}": np.array(values) for name, values in (dict(parts) | flat).items()}


def _of_channel(channel: Channel) -> dict[str, Floats]:
    model = channel.model
    parts = {"breaks": model.basis.breaks, "mixing": channel.mixing} | {name: getattr(model, name) for name in CURVES}
    if model.reach is not None:
        parts["reach"] = model.reach
    records = {"fine": model.fine, "texture": model.texture, "envelope": model.envelope}
    return _arrays(parts | vars(channel.uncertainty), records)


def _attrs_of(variable: Variable, channel: Channel) -> dict[str, Any]:
    subject, frame, model = variable.subject, channel.frame, channel.model
    return {
        **variable.attrs,
        "variable": subject.name,
        "variable_long_name": subject.title,
        "variable_units": subject.units,
        "variable_standard_name": subject.standard_name,
        "values": variable.values.name,
        "domain": [frame.low, frame.high],
        "model_offset": frame.offset,
        "model_spread": frame.spread,
        **({"model_typical_error": frame.typical_error} if frame.typical_error else {}),
        **({} if frame.has_levels else {"model_levelless": 1}),
        "model_weight": channel.weight,
        "model_degree": model.basis.degree,
        "model_fine": int(model.fine is not None),
        "model_enveloped": len(model.envelope.level) if model.envelope else 0,
        "model_robust": int(model.robust),
        "model_restrained": int(model.reach is not None),
    } | {f"model_{name}": value for name, value in vars(variable.values).items()}


def is_fit(ds: xr.Dataset) -> bool:
    return "xfpca_format" in ds.attrs


def stored_state(fit: xr.Dataset) -> FitState:
    if not is_fit(fit):
        raise DataError(
            "This Dataset is not a fit: it has no 'xfpca_format' attribute. Call fit = ds.fpca.fit(...) first, "
            "or open a file that was written by fit.to_netcdf(...)."
        )
    fit = migrated(fit)
    parts, listed = channels.channels_of(fit), bool(checks.count(fit, "model_listed"))
    covariates = _covariates(fit)
    common, terms = _common(fit, listed or len(parts) > 1), _terms(fit, covariates)
    by_variable = groupby(enumerate(parts), lambda part: checks.text(part[1], "variable"))
    variables = [_variable(list(group), common, terms) for _, group in by_variable]
    errors, solver = _record(fit, ScoreErrors), _record(fit, SOLVERS[checks.text(fit, "correlation", SOLVERS)])
    rank = fit.sizes["model_mode"]
    checks.require_sizes(fit, len(terms), rank)
    if any(channel.mixing.shape[1] != rank for variable in variables for channel in variable.channels):
        raise checks.damaged(f"its dimension 'model_shared' does not have the size {rank} of 'model_mode'")
    shown, stacked = _shown(fit, variables) if listed else variables, listed and "variable" in fit.dims
    tails = _record(fit, Tails, "model_tails")
    return FitState(
        variables,
        shown,
        stacked,
        listed,
        errors,
        solver,
        tails,
        sea_floor.stored(fit),
        covariates,
        _predictors(fit, covariates, rank),
    )


def _shown(fit: xr.Dataset, variables: Sequence[Variable]) -> list[Variable]:
    known = {variable.subject.name: variable for variable in variables}
    names = np.atleast_1d(fit["variable"].values).tolist() if "variable" in fit.variables else []
    if not names or len(set(names)) < len(names) or not set(names) <= known.keys():
        raise ArgumentError(
            f"The fit's variable coordinate is {names}, but must hold distinct names among {list(known)}. "
            f"Select variables with fit.sel(variable={next(iter(known))!r}), without drop=True."
        )
    return [known[name] for name in names]


def _record(fit: xr.Dataset, kind: type, prefix: str = "model") -> Any:
    """A dataclass, from the variables that are named after its fields."""
    return kind(*(checks.array(fit, f"{prefix}_{part.name}")[()] for part in fields(kind)))


def _common(fit: xr.Dataset, pure_scores: bool) -> Subject:
    """What the subjects of all variables share."""
    level = checks.text(fit, "level")
    if "mean_profile" in fit and len(dims := set(fit["mean_profile"].dims) - ({"variable"} - {level})) == 1:
        level = str(dims.pop())  # the user may have renamed it
    checks.require(fit, level)
    clock = None
    if {"model_calendar", "model_time_units"} & fit.attrs.keys():
        clock = Clock(checks.text(fit, "model_calendar"), checks.text(fit, "model_time_units"))
    scale = checks.text(fit, "scale", SCALES)
    return Subject("", "", "", level, dict(fit[level].attrs), scale, clock, pure_scores=pure_scores)


def _covariates(fit: xr.Dataset) -> list[Covariate]:
    if "model_covariates" not in fit.attrs and "model_covariate_values" not in fit.data_vars:
        return []
    try:
        covariates = [Covariate(**entry) for entry in checks.listed(fit, "model_covariates")]
        numbers = np.array(
            [[covariate.centre, covariate.spread, covariate.step or 0] for covariate in covariates], np.float64
        )
        is_sound = bool(np.isfinite(numbers).all() and (numbers[:, 1] > 0).all())
    except (TypeError, ValueError, IndexError):
        is_sound = False
    if not is_sound or checks.stored(fit, "model_covariate_values").shape[-1] != len(covariates):
        raise checks.damaged("its attribute 'model_covariates' does not describe its covariates")
    return covariates


def _predictors(fit: xr.Dataset, covariates: Sequence[Covariate], rank: int) -> Predictors | None:
    if not (columns := [k for k, covariate in enumerate(covariates) if covariate.is_score]):
        return None
    if (mixing := checks.array(fit, "model_predictors")).shape != (len(columns), rank):
        raise checks.damaged("'model_predictors' does not have a row for each predictor")
    return Predictors(columns, mixing)


def _terms(fit: xr.Dataset, covariates: Sequence[Covariate]) -> Terms:
    columns = tuple(k for k, covariate in enumerate(covariates) if covariate.is_term)
    return Terms(
        bool(checks.count(fit, "trend")),
        checks.count(fit, "harmonics"),
        checks.number(fit, "model_trend_origin"),
        checks.number(fit, "model_trend_span", positive=True),
        checks.number(fit, "model_year", positive=True),
        checks.periods(fit, "model_cycles"),
        columns,
        checks.matrix(fit, "model_covariate_correlation", len(columns)) if columns else (),
    )


def _variable(parts: Sequence[tuple[int, xr.Dataset]], common: Subject, terms: Terms) -> Variable:
    first = parts[0][1]
    kind = VALUES[checks.text(first, "values", VALUES)]
    if len(parts) != kind.channels:
        raise checks.damaged(f"{kind.name} values have {kind.channels} channels, and it has {len(parts)}")
    values = kind(*(checks.number(first, f"model_{part.name}", part.name == "turn") for part in fields(kind)))
    keys = ("variable", "variable_long_name", "variable_units", "variable_standard_name")
    name, title, units, standard_name = (checks.text(first, key) for key in keys)
    subject = replace(common, name=name, title=title, units=units, values=kind.name, standard_name=standard_name)
    return Variable(values, [_channel(*part, common.scale, terms) for part in parts], subject, first.attrs)


def _channel(place: int, part: xr.Dataset, scale: str, terms: Terms) -> Channel:
    offset, spread = checks.number(part, "model_offset"), checks.number(part, "model_spread", positive=True)
    error = checks.number(part, "model_typical_error", positive=True) if "model_typical_error" in part.attrs else 0.0
    frame = Frame(scale, *checks.domain(part, scale), offset, spread, error, "model_levelless" not in part.attrs)
    model = _model(part, terms)
    uncertainty, weight = _record(part, Uncertainty), checks.number(part, "model_weight", positive=True)
    checks.require_sizes(part, len(terms), model.rank, model.basis.size)
    return Channel(model, checks.array(part, "model_mixing"), weight, place, frame, uncertainty)


def _model(fit: xr.Dataset, terms: Terms) -> Model:
    breaks, mean, loadings, log_noise = (checks.array(fit, f"model_{part}") for part in ("breaks", *CURVES))
    reach = checks.array(fit, "model_reach") if checks.count(fit, "model_restrained") else None
    basis, robust = Basis(breaks, checks.degree(fit)), bool(checks.count(fit, "model_robust"))
    envelope = _record(fit, Envelope, "model_envelope") if checks.count(fit, "model_enveloped") else None
    model = Model(basis, terms, mean, loadings, log_noise, robust, reach, envelope)
    if checks.count(fit, "model_fine"):
        return replace(model, fine=_record(fit, Fine, "model_fine"), texture=_record(fit, Texture, "model_texture"))
    return model
