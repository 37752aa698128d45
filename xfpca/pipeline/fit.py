"""``fit``: read, estimate the model, estimate the correlation in time, score every profile, and label it all."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.progress import showing, stage
from xfpca.blocks.running import computing
from xfpca.correlation.choice import IN_TIME, choose, choose_in_space
from xfpca.correlation.offsets import with_offsets
from xfpca.correlation.seasons import seasonal_share
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, XfpcaError, warn
from xfpca.kernel.tuning import kernel_model
from xfpca.layouts import Selection, Source
from xfpca.layouts.positions import positions_of
from xfpca.likelihood.refinement import likelihood_model
from xfpca.model.data import Data, dropped_by_cause
from xfpca.model.model import Fitted
from xfpca.model.standard_errors import with_mean_refitted
from xfpca.model.terms import Terms, terms_for
from xfpca.pipeline import arguments
from xfpca.pipeline.cautions import of_record
from xfpca.pipeline.reading import cautions_of, places_of, prepared
from xfpca.posterior.calibration import calibrated
from xfpca.posterior.scores import OUTLIERS, Scored
from xfpca.results import fit as results
from xfpca.results.state import FitState

KERNEL_METHODS = {"kernel": "pairs", "merged": "merged"}
METHODS = ("likelihood", *KERNEL_METHODS)
CORRELATIONS = ("auto", *IN_TIME)
NOISES = ("auto", "constant", "varying")


@dataclass(frozen=True)
class Options:
    """The keywords that say what the model is, and whether to show progress."""

    method: str = "likelihood"
    n_modes: int | None = None
    bandwidth: float | None = None
    band: float | None = None
    trend: bool = False
    harmonics: int = 0
    correlation: str = "auto"
    lags: Any = None
    noise: str = "auto"
    progress: bool | None = None
    space: bool = False

    def __post_init__(self) -> None:
        arguments.one_of("method", self.method, METHODS)
        arguments.one_of("correlation", self.correlation, CORRELATIONS)
        arguments.one_of("noise", self.noise, NOISES)
        arguments.flag("trend", self.trend)
        arguments.whole("harmonics", self.harmonics, 0, arguments.MOST_HARMONICS)
        if arguments.lag_request(self.lags) is not None and self.correlation == "none":
            raise ArgumentError('lags= means nothing with correlation="none", which leaves time out. Leave one out.')
        if arguments.flag("space", self.space) and (self.lags is not None or self.correlation not in ("auto", "none")):
            raise ArgumentError(
                "With space=True, each mode finds its own time scales. Leave correlation= and lags= out."
            )
        arguments.band_of(self.band, self.method)
        if self.progress is not None:
            arguments.flag("progress", self.progress)
        if self.n_modes is not None:
            arguments.whole("n_modes", self.n_modes, 1, arguments.MOST_MODES_ASKED)
        if self.bandwidth is not None:
            arguments.positive("bandwidth", self.bandwidth)


@computing()
def fit(ds: xr.Dataset, variable: str | None, options: Options, keywords: Mapping[str, Any]) -> xr.Dataset:
    with showing(options.progress):
        return _fit(ds, variable, options, keywords)


def _fit(ds: xr.Dataset, variable: str | None, options: Options, keywords: Mapping[str, Any]) -> xr.Dataset:
    selection = arguments.selection_of(variable, keywords, [field.name for field in fields(options)])
    source, subject, measured = prepared(ds, selection, options.space)
    envelope = measured.envelope()
    data = measured.within(envelope)
    grid = arguments.output_grid(keywords.get("grid"), data.frame)
    year = source.clock.year if source.clock else None
    terms = terms_for(data.sampled.time, bool(options.trend), int(options.harmonics), year)

    stage("Fitting the modes")
    estimate = with_mean_refitted(data, _model(data, terms, options), mean_is_final=options.method == "likelihood")
    fitted, model = estimate.fitted, replace(calibrated(data, estimate.fitted.model), envelope=envelope)
    shown = _modes_shown(model.rank, options.n_modes)
    stage("Scoring the profiles")
    scored = Scored.of(measured.blocks, model, places_of(source, options.space))
    stage(f"Correlating them in {'space' if options.space else 'time'}")
    lags, observed, timed, spaced = arguments.lag_request(options.lags, source.clock), scored.observed, None, None
    if options.space:
        solver, observed, spaced, pairs = choose_in_space(observed, model, year, options.correlation != "none")
    else:
        solver, timed, pairs = choose(observed, scored.used & ~scored.gross, model, options.correlation, lags)
    errors = estimate.errors(with_offsets(pairs, scored.observed, model))

    converged = fitted.converged and (timed is None or timed.converged)
    cautions = list(of_record(source, measured, scored, selection.domain is not None))
    for caution in cautions:
        warn(caution)
    if not converged:
        warn(f"The fit of {source.name!r} did not converge. Try another scale=, noise='constant' or method='kernel'.")
    state = FitState(subject, data.frame, model, errors.uncertainty, solver, scored.tails())
    found = (
        results.of_levels(state, errors, grid, shown)
        | scored.arrays(solver.condition(observed), state.tails, source.lazy)
        | {"converged": converged}
    )
    attrs = _choices(options, fitted, data, shown) | _counts(source, measured, scored)
    attrs |= {
        "correlation": timed.kind if timed else "space" if spaced else "none",
        "read_with": _read_with(source, selection),
    }
    attrs["cautions"] = json.dumps([*cautions_of(source, data.survey), *data.cautions, *cautions, *source.notes])
    if timed:
        found |= results.of_time(timed, pairs.effective_size(data.survey.profiles, model.variances), shown)
        attrs["seasonal_share"] = seasonal_share(data, model, year)
    if spaced:
        found |= results.of_space(
            spaced, observed.places, pairs.effective_size(data.survey.profiles, model.variances), shown
        )
    attrs |= _of_positions(source, scored, options.space)
    return results.assemble(state, source, grid, found, attrs)


def _model(data: Data, terms: Terms, options: Options) -> Fitted:
    h = arguments.unit_bandwidth(options.bandwidth, data.frame)
    if options.method == "likelihood":
        return likelihood_model(data, terms, options.noise, h, options.n_modes, options.space)
    estimator, varying = KERNEL_METHODS[options.method], options.noise == "varying"
    return kernel_model(
        data, terms, estimator, arguments.band_of(options.band, options.method), h, options.n_modes, varying
    )


def _modes_shown(rank: int, n_modes: int | None) -> int:
    if n_modes is not None and rank < n_modes:
        warn(f"n_modes={n_modes} was asked for, but the fit has {rank}: the data show no variance beyond those.")
    return min(rank, int(n_modes or rank))


def _choices(options: Options, fitted: Fitted, data: Data, shown: int) -> dict[str, Any]:
    choices = {
        "method": options.method,
        "n_modes": shown,
        "bandwidth": float(fitted.bandwidth * data.frame.length),
        "noise": "varying" if fitted.varying_noise else "constant",
        "kernel_share": float(fitted.kernel_share),
    }
    return choices | ({"band": arguments.band_of(options.band, "merged")} if options.method == "merged" else {})


def _read_with(source: Source, selection: Selection) -> str:
    """The names and flags with which ``transform`` reads new profiles, as JSON."""
    keywords, flags = dict(source.names), selection.good_flags
    if flags is not None:
        each = flags if np.iterable(flags) and not isinstance(flags, str | bytes) else [flags]
        keywords["good_flags"] = [_plain(flag) for flag in each]
    return json.dumps(keywords, default=str)


def _plain(flag: Any) -> Any:
    flag = np.asarray(flag).item()
    return flag.decode() if isinstance(flag, bytes) else flag


def _of_positions(source: Source, scored: Scored, space: bool) -> dict[str, Any]:
    if space:
        return {"profiles_unplaced": int(np.sum(np.isnan(scored.observed.places.degrees[:, 0]) & scored.used))}
    try:
        return {"position_spread": Places(source.time, source.series, positions_of(source)).spread}
    except XfpcaError:  # positions that were not asked for
        return {}


def _counts(source: Source, data: Data, scored: Scored) -> dict[str, Any]:
    survey = data.survey
    untimed = np.isnan(source.time) & scored.used
    return {
        "profiles_used": survey.profiles,
        "profiles_empty": len(source.time) - survey.profiles,
        "profiles_untimed": int(untimed.sum()) if source.clock else 0,
        "profiles_gross": int(scored.gross.sum()),
        "points_used": survey.points,
        "points_flagged": int(survey.suspect),
        "points_outlying": int(scored.facts[:, OUTLIERS].sum(dtype=float)),
        "dropped": json.dumps(dropped_by_cause(survey)),
    }
