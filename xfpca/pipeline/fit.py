"""``fit``: fit each variable alone, find the scores that they share, correlate those, and label it all."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.progress import showing, stage
from xfpca.blocks.running import computing
from xfpca.correlation.choice import Correlated
from xfpca.correlation.offsets import with_offsets
from xfpca.correlation.seasons import cycle_shares, records_to_scan
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, XfpcaError, warn
from xfpca.layouts import Selection, Source
from xfpca.layouts.positions import positions_of
from xfpca.model.covariates import Covariate, Predictors
from xfpca.model.frame import Frame
from xfpca.model.joint import Modes
from xfpca.model.standard_errors import Errors
from xfpca.model.terms import Terms, terms_for
from xfpca.pipeline import arguments, cautions, coasts, variables
from xfpca.pipeline.by_place import refitted
from xfpca.pipeline.covariate_values import with_table
from xfpca.pipeline.covariates import as_terms, counts, covariates_for, require_distinct, without_idle_scores
from xfpca.pipeline.fit_alone import Alone, Measured, fitted_alone, record_of, with_help
from xfpca.pipeline.options import Options
from xfpca.pipeline.reading import places_of
from xfpca.posterior.pooling import covariance_of, expected_scores, pooled, with_predictors
from xfpca.posterior.quantity import Channel
from xfpca.posterior.scores import Scored
from xfpca.results import fit as results
from xfpca.results.schema import POOLED
from xfpca.results.state import FitState, Variable
from xfpca.stats.block import Block, Bools, Floats

MOST_LINKING = 20_000  # profiles, from which the link between the covariates and the modes is first guessed


@computing()
def fit(ds: xr.Dataset, variable: Any, options: Options, keywords: Mapping[str, Any]) -> xr.Dataset:
    with showing(options.progress):
        read = read_for_fit(ds, variable, options, keywords)
        return fit_of(read, variables.is_list(variable), options, keywords.get("grid"))


def read_for_fit(
    ds: xr.Dataset, variable: Any, options: Options, keywords: Mapping[str, Any]
) -> list[tuple[Selection, Source]]:
    listed, own_keywords = variables.is_list(variable), [field.name for field in fields(options)]
    if options.weights and not listed:
        raise ArgumentError("weights= weighs the variables of a list against each other. With one, leave it out.")
    if options.method != "likelihood":
        arguments.refuse_error(keywords.get("error"), f"method={options.method!r}")
    return variables.read_together(
        ds, variables.selections_of(variables.names_of(ds, variable), keywords, own_keywords)
    )


def fit_of(read: Sequence[tuple[Selection, Source]], listed: bool, options: Options, levels: Any) -> xr.Dataset:
    """``levels`` is the user's ``grid=``."""
    source, request, year = read[0][1], options.request, _year_of(read[0][1])
    covariates, table = covariates_for(source, options)
    places = replace(places_of(source, request), covariates=table)
    weights = variables.for_each("weights", options.weights, [each.name for _, each in read])
    measured, terms = _measured([(how, with_table(each, table)) for how, each in read], options, covariates, table)
    frame = Frame.spanning([each.channels[0].frame for each in measured])
    grid = arguments.output_grid(levels, frame) if frame.has_levels else np.array([frame.low])
    sea_floor, places = coasts.placed(options, measured, places)

    alone = _fitted_alone(measured, terms, places, options)
    modes, scored = _shared_modes(alone, weights, listed)
    if regression := request.regression(scored.observed, _regressors(terms, covariates, places), modes, year):
        alone = refitted(alone, modes, regression, terms.at(places.time, table)[scored.used & ~scored.gross])
        modes, scored = _shared_modes(alone, weights, listed)
        covariates = without_idle_scores(covariates, regression.is_telling)
    channels, shown = list(chain(*alone)), _modes_shown(modes.rank, options.n_modes)
    modes, scored = _with_predictors(covariates, modes, scored)

    stage(f"Correlating them in {request.across}")
    lags, ordinary = arguments.lag_request(options.lags, source.clock), scored.used & ~scored.gross
    correlated = request.choose(scored.observed, ordinary, modes, year, lags)
    errors = _errors(channels, modes, correlated, ordinary)
    relative, score_errors = modes.errors(list(errors.values()), correlated.dependence, int(ordinary.sum()))
    conditioned = correlated.solver.condition(correlated.observed)

    fitted = _variables(measured, alone, modes, errors, options, listed)
    fitted[0] = cautions.cautioned(fitted[0], cautions.of_drift(source, correlated.length_scale))
    fitted[0] = cautions.cautioned(fitted[0], coasts.of_inland(sea_floor, source, places, scored.used))
    solution = score_errors, correlated.solver, scored.tails(correlated.sample)
    state = FitState(fitted, fitted, listed, listed, *solution, sea_floor, covariates, modes.predictors)

    lazy = any(each.lazy for _, each in read)
    shared = results.of_modes(state, relative, shown) | scored.arrays(conditioned, state.tails, lazy)
    shared |= results.of_correlation(state, correlated.variables, shown) | results.of_covariates(state)
    if correlated.sorted:
        rows, in_order = correlated.sorted
        shared |= {"model_row": rows, "model_sorted": in_order.result((scored.observed.width,), lazy)}
    shared |= {"converged": _converged(channels, correlated, state.subject.name)}
    curves = _curves(state, alone, errors, grid, shown, lazy)
    attrs = {"method": options.method, "n_modes": shown} | _counts(source, fitted, scored)
    attrs |= {"correlation": correlated.kind} | _of_cycles(channels, source)
    attrs |= {POOLED: options.correlation} if source.series_is_implicit and not options.space else {}
    attrs |= request.attrs(places, scored.used, partial(positions_of, source))
    attrs |= coasts.counts(sea_floor, places, scored.used) if sea_floor else {}
    attrs |= {"profiles_lacking": json.dumps(counts(covariates, table, scored.used))} if covariates else {}
    return results.assemble(state, source, places, grid, shared, curves, attrs)


def _year_of(source: Source) -> float | None:
    return source.clock.year if source.clock else None


def _measured(
    read: Sequence[tuple[Selection, Source]], options: Options, covariates: Sequence[Covariate], table: Floats | None
) -> tuple[list[Measured], Terms]:
    """The variables, and the first one's terms of the mean, once the profiles of each are seen to resolve them."""
    kinds = variables.for_each("values", options.values, [source.name for _, source in read])
    cycles, year = arguments.periods(options.cycles, read[0][1].clock), _year_of(read[0][1])
    terms_at = partial(terms_for, trend=bool(options.trend), harmonics=int(options.harmonics), year=year, cycles=cycles)
    measured = [Measured.of(*each, kind, terms_at) for each, kind in zip(read, kinds, strict=True)]
    first, *_ = (terms_at(each.channels[0].sampled.time) for each in measured)
    if table is None:
        return measured, first
    for each in measured:
        require_distinct(first, covariates, table, each.source, np.concatenate(each.points.map(_has_points).gather()))
    return measured, as_terms(first, covariates, table)


def _has_points(block: Block) -> Bools:
    return block.row_size > 0


def _fitted_alone(measured: Sequence[Measured], terms: Terms, places: Places, options: Options) -> list[list[Alone]]:
    """Each variable's channels."""
    count = sum(own.values.channels for own in measured)
    each = replace(options, n_modes=options.n_modes and -(-options.n_modes // count))
    is_shared = options.request.links_series or len(measured) > 1
    alone = [fitted_alone(own, terms, places, each, is_shared) for own in measured]
    return [[with_help(own, list(chain(*alone)), options) for own in its] for its in alone]


def _shared_modes(alone: list[list[Alone]], weights: list[Any], listed: bool) -> tuple[Modes, Scored]:
    """With the evidence of all the channels on them."""
    models, scored = ([getattr(own, name) for own in chain(*alone)] for name in ("model", "scored"))
    sizes = list(chain(*map(_weights, alone, weights))) if listed or len(models) > 1 else [1.0]
    modes = Modes.of(models, sizes, covariance_of(scored))
    return modes, pooled(scored, modes.shares, len(models))


def _regressors(terms: Terms, covariates: Sequence[Covariate], places: Places) -> Floats:
    """The terms but the constant, and then the covariates that are no terms."""
    z, others = terms.at(places.time, places.covariates)[:, 1:], [not each.is_term for each in covariates]
    return z if places.covariates is None else np.hstack([z, places.covariates[:, others]])


def _with_predictors(covariates: Sequence[Covariate], modes: Modes, scored: Scored) -> tuple[Modes, Scored]:
    """A profile without points would only take a place among those that are solved together, so it gets none."""
    table, columns = scored.observed.places.covariates, [k for k, each in enumerate(covariates) if each.is_score]
    if table is None or not columns:
        return modes, scored
    rows = np.flatnonzero(scored.used & ~scored.gross)
    rows = rows[:: len(rows) // MOST_LINKING + 1]
    predictors = Predictors.of(columns, table[rows], expected_scores(scored, rows))
    scored = with_predictors(scored, predictors, np.where(scored.used[:, None], table, np.nan))
    return modes.with_predictors(predictors), scored


def _errors(channels: Sequence[Alone], modes: Modes, correlated: Correlated, ordinary: Bools) -> dict[Alone, Errors]:
    """Of each channel's curves, widened by the correlation between the profiles that have that channel."""
    errors = {}
    for channel, share in zip(channels, modes.shares, strict=True):
        used = channel.scored.used & ~channel.scored.gross
        pairs = correlated.dependence if np.array_equal(used, ordinary) else correlated.dependence_of(used, modes)
        pairs_with_offsets = with_offsets(share.dependence(pairs), channel.scored.observed, channel.model)
        count = len(modes.terms) - 1
        by_place = channel.by_place.covariance[:count, :, :count] if channel.by_place and count else None
        errors[channel] = channel.estimate.errors(pairs_with_offsets, by_place)
    return errors


def _variables(
    measured: Sequence[Measured],
    alone: list[list[Alone]],
    modes: Modes,
    errors: Mapping[Alone, Errors],
    options: Options,
    listed: bool,
) -> list[Variable]:
    """As the fit keeps them. All take the name for the level from the first that has one."""
    channels = {
        own: Channel(share.model, share.mixing, share.weight, share.place, own.data.frame, errors[own].uncertainty)
        for own, share in zip(chain(*alone), modes.shares, strict=True)
    }
    first, found = max(measured, key=lambda each: each.channels[0].frame.has_levels).subject, []
    for one, its in zip(measured, alone, strict=True):
        subject = replace(one.subject, level=first.level, level_attrs=first.level_attrs)
        subject = replace(subject, pure_scores=listed or len(channels) > 1)
        record = record_of(one, its[0], [own for own in channels if own not in its], options)
        found.append(Variable(one.values, [channels[own] for own in its], subject, record))
    return found


def _converged(channels: Sequence[Alone], correlated: Correlated, name: str) -> bool:
    converged = all(channel.estimate.fitted.converged for channel in channels) and bool(correlated.converged)
    if not converged:
        warn(f"The fit of {name!r} did not converge. Try another scale=, noise='constant' or method='kernel'.")
    return converged


def _curves(
    state: FitState, alone: list[list[Alone]], errors: Mapping[Alone, Errors], grid: Floats, shown: int, lazy: bool
) -> list[dict[str, Any]]:
    """What the fit reports of each variable."""
    return [
        results.of_variable(
            state, variable, [errors[own] for own in channels], [own.by_place for own in channels], grid, shown
        )
        | {"n_points": channels[0].scored.counts(lazy)}
        for variable, channels in zip(state.variables, alone, strict=True)
    ]


def _weights(channels: Sequence[Alone], weight: float | None) -> list[float]:
    """Of one variable's channels, so that its modes have the total variance ``weight``."""
    squares = np.array([own.data.frame.spread**2 for own in channels])
    return list((weight or 1.0) * squares / (squares @ [own.model.variances.sum() for own in channels]))


def _modes_shown(rank: int, n_modes: int | None) -> int:
    if n_modes is not None and rank < n_modes:
        warn(f"n_modes={n_modes} was asked for, but the fit has {rank}: the data show no variance beyond those.")
    return min(rank, int(n_modes or rank))


def _of_cycles(channels: Sequence[Alone], source: Source) -> dict[str, float]:
    try:
        places = Places(source.time, source.series, positions_of(source))
    except XfpcaError:  # positions that were not asked for
        places = Places(source.time, source.series)
    shares = []
    for own in channels:
        rows = records_to_scan(places, own.scored.used & ~own.scored.gross)
        scores = expected_scores(own.scored, rows) * np.sqrt(own.model.variances)
        shares.append(cycle_shares(places[rows], scores, own.model.terms, _year_of(source)))
    annual, daily = np.max(shares, axis=0)
    return {"seasonal_share": float(annual), "daily_share": float(daily)}


def _counts(source: Source, fitted: Sequence[Variable], scored: Scored) -> dict[str, Any]:
    """Of all the variables together. A lone channel's own take their place."""
    dropped = {f"{own.subject.name}: {k}": n for own in fitted for k, n in json.loads(own.attrs["dropped"]).items()}
    return {
        "profiles_used": int(scored.used.sum()),
        "profiles_empty": int(np.sum(~scored.used)),
        "profiles_untimed": int(np.sum(np.isnan(source.time) & scored.used)) if source.clock else 0,
        "profiles_gross": int(scored.gross.sum()),
        "points_used": sum(own.attrs["points_used"] for own in fitted),
        "dropped": json.dumps(dropped),
    }
