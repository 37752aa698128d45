"""``fit``: from the profiles of one or more variables to a labelled fit. ``fit_of`` lists the stages.

A *channel* is one real number at each point: a plain variable, its logarithm, or the cosine or sine of an angle. Each
channel gets its own mean, modes and noise. The *shared scores* then describe all the channels of a profile together,
and the correlation between profiles is that of those scores.

A plain fit has one variable, and neither positions nor covariates. Its shared scores are then the channel's own, the
two stages named ``_with_...`` change nothing, and the statistics are done in these places:

- ``fitting.channels._estimated_model`` calls ``likelihood_model`` for the mean, the modes and the noise.
- ``ScoredProfiles.of`` reduces each profile to its *evidence*, the Gaussian likelihood of its scores.
- ``correlation.choice.TimeRequest.choose`` estimates the correlation in time, and returns the *solver* for it.
- ``fitting.solution`` has that solver turn the evidence into posteriors, and finds the errors of the curves.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.progress import showing, stage
from xfpca.blocks.running import computing
from xfpca.correlation.choice import CorrelationEstimate
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError
from xfpca.layouts import Selection, Source
from xfpca.model.covariates import Covariate, Predictors
from xfpca.model.frame import Frame
from xfpca.model.joint import Modes
from xfpca.model.terms import Terms, terms_for
from xfpca.pipeline import arguments
from xfpca.pipeline.data import coasts, variables
from xfpca.pipeline.data.covariate_values import with_table
from xfpca.pipeline.data.reading import places_of, profiles_with_points
from xfpca.pipeline.fitting.by_place import refitted
from xfpca.pipeline.fitting.channels import ChannelFit, PreparedVariable, fitted_channels, guided_by_denser
from xfpca.pipeline.fitting.covariates import as_terms, covariates_for, require_distinct, without_idle_scores
from xfpca.pipeline.fitting.report import labelled_fit
from xfpca.pipeline.fitting.solution import solution_of
from xfpca.pipeline.fitting.stages import Inputs, SharedScores
from xfpca.pipeline.options import Options
from xfpca.posterior.pooling import covariance_of, expected_scores, pooled, with_predictors
from xfpca.stats.block import Floats

MOST_LINKING = 20_000  # profiles, from which the link between the covariates and the modes is first guessed

Read = Sequence[tuple[Selection, Source]]  # for each variable: the user's keywords, and the profiles that they select


@computing()
def fit(ds: xr.Dataset, variable: Any, options: Options, keywords: Mapping[str, Any]) -> xr.Dataset:
    with showing(options.progress):
        read = read_for_fit(ds, variable, options, keywords)
        return fit_of(read, variables.is_list(variable), options, keywords.get("grid"))


def read_for_fit(ds: xr.Dataset, variable: Any, options: Options, keywords: Mapping[str, Any]) -> Read:
    """Find each variable's profiles in the Dataset. No point is read yet."""
    if options.weights and not variables.is_list(variable):
        raise ArgumentError("weights= weighs the variables of a list against each other. With one, leave it out.")
    if options.method != "likelihood":
        arguments.refuse_error(keywords.get("error"), f"method={options.method!r}")
    names, model_keywords = variables.names_of(ds, variable), [field.name for field in fields(options)]
    return variables.read_together(ds, variables.selections_of(names, keywords, model_keywords))


def fit_of(read: Read, listed: bool, options: Options, grid: Any) -> xr.Dataset:
    """The stages of a fit. ``listed`` says that the user gave a list of variables, and ``grid`` is their keyword."""
    inputs = _prepared_inputs(read, listed, options, grid)
    channels = _channels_fitted_apart(inputs)
    shared = _shared_scores(inputs, channels, inputs.covariates)
    shared = _with_terms_refitted_by_place(inputs, shared)
    shared = _with_covariates_as_scores(shared)
    correlated = _correlation_between_profiles(inputs, shared)
    return labelled_fit(inputs, shared, correlated, solution_of(inputs, shared, correlated))


def _prepared_inputs(read: Read, listed: bool, options: Options, grid: Any) -> Inputs:
    """Survey and standardise the points, and give each profile its time, place and covariates."""
    first, names = read[0][1], [source.name for _, source in read]
    covariates, table = covariates_for(first, options)
    places = replace(places_of(first, options.request), covariates=table)
    weights = variables.for_each("weights", options.weights, names)
    kinds = variables.for_each("values", options.values, names)

    year, cycles = first.clock.year if first.clock else None, arguments.periods(options.cycles, first.clock)
    terms_at = partial(terms_for, trend=bool(options.trend), harmonics=int(options.harmonics), year=year, cycles=cycles)
    prepared = [
        PreparedVariable.of(selection, with_table(source, table), kind, terms_at)
        for (selection, source), kind in zip(read, kinds, strict=True)
    ]
    # This refuses any variable whose times cannot resolve the terms. All then use those of the first.
    terms, *_ = (terms_at(variable.channels[0].sampled.time) for variable in prepared)
    if table is not None:
        for variable in prepared:
            require_distinct(terms, covariates, table, variable.source, profiles_with_points(variable.points))
        terms = as_terms(terms, covariates, table)

    frame = Frame.spanning([variable.channels[0].frame for variable in prepared])
    levels = arguments.output_grid(grid, frame) if frame.has_levels else np.array([frame.low])
    sea_floor, places = coasts.placed(options, prepared, places)
    return Inputs(options, first, year, prepared, weights, listed, terms, covariates, places, sea_floor, levels)


def _channels_fitted_apart(inputs: Inputs) -> list[list[ChannelFit]]:
    """Fit each channel of each variable by itself. Then fit the sparse ones again, guided by the dense ones."""
    options, count = inputs.options, sum(variable.values.channels for variable in inputs.variables)
    per_channel = replace(options, n_modes=options.n_modes and -(-options.n_modes // count))
    is_shared = options.request.links_series or len(inputs.variables) > 1
    fits = [
        fitted_channels(variable, inputs.terms, inputs.places, per_channel, is_shared) for variable in inputs.variables
    ]
    return [[guided_by_denser(channel, list(chain(*fits)), options) for channel in channels] for channels in fits]


def _shared_scores(inputs: Inputs, fits: list[list[ChannelFit]], covariates: Sequence[Covariate]) -> SharedScores:
    """Find the modes that the channels share, and pool each profile's evidence on their scores."""
    models, scored = [channel.model for channel in chain(*fits)], [channel.scored for channel in chain(*fits)]
    is_weighted = inputs.listed or len(models) > 1
    weights = list(chain(*map(_channel_weights, fits, inputs.weights))) if is_weighted else [1.0]
    modes = Modes.of(models, weights, covariance_of(scored))
    return SharedScores(fits, modes, pooled(scored, modes.shares, len(models)), covariates)


def _channel_weights(channels: Sequence[ChannelFit], weight: float | None) -> list[float]:
    """Weigh one variable's channels so that its modes have the total variance ``weight``."""
    squares = np.array([channel.data.frame.spread**2 for channel in channels])
    return list((weight or 1.0) * squares / (squares @ [channel.model.variances.sum() for channel in channels]))


def _with_terms_refitted_by_place(inputs: Inputs, shared: SharedScores) -> SharedScores:
    """With ``space=True``, fit the trend, cycles and covariates again, so that a drifting fleet cannot mimic them."""
    regressors = _regressors(inputs.terms, shared.covariates, inputs.places)
    regression = inputs.options.request.regression(shared.scored.observed, regressors, shared.modes, inputs.year)
    if not regression:
        return shared
    z = inputs.terms.at(inputs.places.time, inputs.places.covariates)[shared.is_ordinary]
    fits = refitted(shared.fits, shared.modes, regression, z)
    return _shared_scores(inputs, fits, without_idle_scores(shared.covariates, regression.is_telling))


def _regressors(terms: Terms, covariates: Sequence[Covariate], places: Places) -> Floats:
    """A column for each term of the mean but the constant, and then one for each covariate that is no term."""
    z, others = terms.at(places.time, places.covariates)[:, 1:], [not covariate.is_term for covariate in covariates]
    return z if places.covariates is None else np.hstack([z, places.covariates[:, others]])


def _with_covariates_as_scores(shared: SharedScores) -> SharedScores:
    """Add the covariates that count as observed scores, such as sea level, to the shared scores."""
    scored, columns = shared.scored, [k for k, covariate in enumerate(shared.covariates) if covariate.is_score]
    table = scored.observed.places.covariates
    if table is None or not columns:
        return shared
    rows = np.flatnonzero(shared.is_ordinary)
    rows = rows[:: len(rows) // MOST_LINKING + 1]
    predictors = Predictors.of(columns, table[rows], expected_scores(scored, rows))
    # A profile without points would only take a place among those that are solved together, so it gets none.
    scored = with_predictors(scored, predictors, np.where(scored.used[:, None], table, np.nan))
    return replace(shared, modes=shared.modes.with_predictors(predictors), scored=scored)


def _correlation_between_profiles(inputs: Inputs, shared: SharedScores) -> CorrelationEstimate:
    request = inputs.options.request
    stage(f"Correlating them in {request.across}")
    lags = arguments.lag_request(inputs.options.lags, inputs.source.clock)
    return request.choose(shared.scored.observed, shared.is_ordinary, shared.modes, inputs.year, lags)
