"""The last stage of a fit: warn of what it has noticed, count what it has used, and label it all as a Dataset."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.choice import CorrelationEstimate
from xfpca.errors import warn
from xfpca.layouts import Selection, Source
from xfpca.layouts.levelless import NO_LEVEL
from xfpca.layouts.masks import masked_profiles
from xfpca.model.data import dropped_by_cause
from xfpca.pipeline import arguments
from xfpca.pipeline.data import coasts
from xfpca.pipeline.data.reading import cautions_of
from xfpca.pipeline.fitting import covariates
from xfpca.pipeline.fitting.cautions import cautioned, of_directions, of_drift, of_record, of_skew, of_trend
from xfpca.pipeline.fitting.channels import ChannelFit, PreparedVariable
from xfpca.pipeline.fitting.stages import Inputs, SharedScores, Solution
from xfpca.pipeline.options import Options
from xfpca.posterior.quantity import Channel
from xfpca.posterior.scores import OUTLIERS
from xfpca.results import fit as results
from xfpca.results.schema import POOLED
from xfpca.results.state import FitState, Variable


def labelled_fit(
    inputs: Inputs, shared: SharedScores, correlated: CorrelationEstimate, solution: Solution
) -> xr.Dataset:
    shown = _modes_shown(shared, inputs.options.n_modes)
    state = _state(inputs, shared, correlated, solution)
    arrays = results.of_modes(state, solution.variance_errors, shown) | solution.arrays
    arrays |= results.of_correlation(state, correlated.variables, shown) | results.of_covariates(state)
    arrays |= {"converged": _converged(shared, correlated, state.subject.name)}
    curves = []
    for variable, channels in zip(state.variables, shared.fits, strict=True):
        errors = [solution.errors[channel] for channel in channels]
        by_place = [channel.by_place for channel in channels]
        n_points = {"n_points": channels[0].scored.counts(inputs.lazy)}
        curves.append(results.of_variable(state, variable, errors, by_place, inputs.levels, shown) | n_points)
    attrs = {"method": inputs.options.method, "n_modes": shown, "correlation": correlated.kind}
    attrs |= _counts(inputs, shared, state.variables) | solution.attrs
    if inputs.source.series_is_implicit and not inputs.options.request.links_series:
        attrs[POOLED] = inputs.options.correlation
    if len(times := inputs.places.time[shared.scored.used & np.isfinite(inputs.places.time)]):
        attrs["time_range"] = [float(times.min()), float(times.max())]
    return results.assemble(state, inputs.source, inputs.places, inputs.levels, arrays, curves, attrs)


def _modes_shown(shared: SharedScores, n_modes: int | None) -> int:
    """How many modes the fit reports. The scores that stand for covariates come last, and are never among them."""
    predictors = shared.modes.predictors
    rank = shared.modes.rank - (len(predictors.columns) if predictors else 0)
    if n_modes is not None and rank < n_modes:
        warn(f"n_modes={n_modes} was asked for, but the fit has {rank}: the data show no variance beyond those.")
    return min(rank, int(n_modes or rank))


def _state(inputs: Inputs, shared: SharedScores, correlated: CorrelationEstimate, solution: Solution) -> FitState:
    """What the fit's methods work from. All variables take the name for the level from the first that has one."""
    channels = {
        fit: Channel(share.model, share.mixing, share.weight, share.place, fit.data.frame, errors.uncertainty)
        for (fit, errors), share in zip(solution.errors.items(), shared.modes.shares, strict=True)
    }
    first, listed = max(inputs.variables, key=lambda variable: variable.channels[0].frame.has_levels), inputs.listed
    variables = []
    for prepared, fits in zip(inputs.variables, shared.fits, strict=True):
        subject = replace(prepared.subject, level=first.subject.level, level_attrs=first.subject.level_attrs)
        subject = replace(subject, pure_scores=listed or len(channels) > 1)
        record = _record(prepared, fits[0], [fit for fit in channels if fit not in fits], inputs.options)
        variables.append(Variable(prepared.values, [channels[fit] for fit in fits], subject, record))
    cautions = of_drift(inputs.source, correlated.length_scale)
    cautions += coasts.of_inland(inputs.sea_floor, inputs.source, inputs.places, shared.scored.used)
    variables[0] = cautioned(variables[0], cautions)
    estimates = solution.score_errors, correlated.solver, solution.tails
    predictors = shared.modes.predictors
    return FitState(variables, variables, listed, listed, *estimates, inputs.sea_floor, shared.covariates, predictors)


def _converged(shared: SharedScores, correlated: CorrelationEstimate, name: str) -> bool:
    converged = all(channel.estimate.fitted.converged for channel in shared.channels) and bool(correlated.converged)
    if not converged:
        warn(f"The fit of {name!r} did not converge. Try another scale=, noise='constant' or method='kernel'.")
    return converged


def _counts(inputs: Inputs, shared: SharedScores, variables: Sequence[Variable]) -> dict[str, Any]:
    """The counts over all the variables. In a fit of one channel, those of its record take their place."""
    source, places, used = inputs.source, inputs.places, shared.scored.used
    dropped = {
        f"{variable.subject.name}: {cause}": count
        for variable in variables
        for cause, count in json.loads(variable.attrs["dropped"]).items()
    }
    counts: dict[str, Any] = {
        "profiles_used": int(used.sum()),
        "profiles_empty": int(np.sum(~used)),
        "profiles_untimed": int(np.sum(np.isnan(source.time) & used)) if source.clock else 0,
        "profiles_gross": int(shared.scored.gross.sum()),
        "points_used": sum(variable.attrs["points_used"] for variable in variables),
        "dropped": json.dumps(dropped),
    }
    if inputs.sea_floor:
        counts |= coasts.counts(inputs.sea_floor, places, used)
    if places.covariates is not None:
        counts["profiles_lacking"] = json.dumps(covariates.counts(shared.covariates, places.covariates, used))
    return counts


def _record(
    prepared: PreparedVariable, first: ChannelFit, others: Sequence[ChannelFit], options: Options
) -> dict[str, Any]:
    """One variable's attributes: what was chosen, counted and noticed. This also gives the warnings on its record."""
    source, whole, fitted, scored = prepared.source, prepared.channels[0], first.estimate.fitted, first.scored
    # A crowd of single readings would hide the flaws of the other profiles, or pass for one.
    shaping = replace(scored, facts=np.where(first.in_crowd[:, None], 0, scored.facts))
    has_domain, notes = prepared.selection.domain is not None, [*source.notes]
    cautions = list(of_record(source, whole, shaping, has_domain)) if whole.frame.has_levels else []
    notes += of_trend(source, shaping, first.model.terms)
    if others and not any((other.scored.used & scored.used).any() for other in others):
        cautions.append(
            f"No profile has both {source.name!r} and another of the variables, so nothing shows how they go together, "
            "and they are taken as unrelated. If the file keeps each sensor in a profile of its own, merge those first."
        )
    if not prepared.is_declared:
        cautions += of_directions(source)
        notes += of_skew(source, first.data)
    for caution in cautions:
        warn(caution)
    survey = prepared.survey
    return {
        "bandwidth": float(fitted.bandwidth * whole.frame.length),
        "noise": "varying" if fitted.varying_noise else "constant",
        "kernel_share": float(fitted.kernel_share),
        **({"band": arguments.band_of(options.band, "merged")} if options.method == "merged" else {}),
        "profiles_used": survey.profiles,
        "profiles_empty": len(source.time) - survey.profiles,
        **({"profiles_excluded": masked} if (masked := masked_profiles(source.origin)) else {}),
        "profiles_gross": int(scored.gross.sum()),
        "points_used": survey.points,
        "points_flagged": int(survey.suspect),
        **({} if prepared.selection.error is None else {"points_without_error": survey.without_error}),
        "points_outlying": int(scored.facts[:, OUTLIERS].sum(dtype=float)),
        "dropped": json.dumps(dropped_by_cause(survey)),
        "read_with": _read_with(source, prepared.selection),
        "cautions": json.dumps([*cautions_of(source, survey), *whole.cautions, *cautions, *notes]),
    }


def _read_with(source: Source, selection: Selection) -> str:
    """The names and flags with which ``transform`` reads new profiles, as JSON."""
    keywords, flags = {key: name for key, name in source.names.items() if name != NO_LEVEL}, selection.good_flags
    if flags is not None:
        listed = flags if np.iterable(flags) and not isinstance(flags, str | bytes) else [flags]
        keywords["good_flags"] = [_plain(flag) for flag in listed]
    if selection.series is False:
        keywords["series"] = False
    if selection.error is not None:
        keywords["error"] = selection.error
    return json.dumps(keywords, default=str)


def _plain(flag: Any) -> Any:
    flag = np.asarray(flag).item()
    return flag.decode() if isinstance(flag, bytes) else flag
