"""Where the times enter a fit: the terms of the mean, and the correlation between profiles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xfpca.correlation.choice import InTime, in_time, model_free
from xfpca.correlation.lags import usual_lags
from xfpca.errors import DataError
from xfpca.model.data import Data
from xfpca.model.dependence import Dependence, dependence
from xfpca.model.model import Model
from xfpca.model.residuals import Points, evidence_from
from xfpca.model.terms import Terms
from xfpca.posterior.scores import Scored
from xfpca.stats.block import Block, Floats

FEWEST_STEPS = 2  # between successive profiles of a series, to estimate a correlation at all


def terms_for(data: Data, trend: bool, harmonics: int, year: float | None) -> Terms:
    if not (trend or harmonics):
        return Terms()
    time = data.sampled.time[~np.isnan(data.sampled.time)]
    asked = "harmonics=" if harmonics else "trend="
    if not len(time):
        raise DataError(f"{asked} needs the profiles' times, and they have none. Name them with time=.")
    if harmonics and year is None:
        raise DataError(
            "harmonics= needs to know how long a year is, but the times are plain numbers. "
            "Make them dates, or give them a units attribute such as 'days'."
        )
    terms = Terms(trend, harmonics, float(time.mean()), float(time.std()) or 1.0, year or 1.0)
    sizes = np.linalg.svd(terms.at(time), compute_uv=False)
    if len(time) < len(terms) + 3 or sizes[-1] < 1e-3 * sizes[0]:
        cure = "Leave harmonics= out, or ask for fewer." if harmonics else "Leave trend= out."
        raise DataError(
            f"The times of the {len(time):,} profiles are too few, or cover too little, to tell {len(terms)} terms of "
            f"the mean apart. {cure}"
        )
    return terms


def with_time(scored: Scored, kind: str, lags: int | Floats | None) -> tuple[Scored, InTime | None, Dependence]:
    """The profiles linked by the correlation that is asked for or found, its estimate, and its sums over pairs."""
    model, timeline = scored.model, scored.timeline
    independent = Dependence.none(model.rank, len(model.terms))
    if kind == "none":
        return scored, None, independent
    used = timeline.of_those(scored.used[timeline.order])
    if len(used.steps) < FEWEST_STEPS:
        if kind != "auto":
            raise no_times(f"correlation={kind!r}")
        if lags is not None:
            raise no_times("lags=")
        return scored, None, independent
    segments = scored.segments()
    free = model_free(segments, lags if isinstance(lags, np.ndarray) else usual_lags(used, lags), model.variances)
    timed = in_time(segments, used, kind, free if lags is not None else free.measured())
    if timed.dynamics is None:
        return scored, timed, independent
    z = model.terms.at(scored.time[timeline.order[used.order]])
    pairs = dependence(used.gaps, z, timed.dynamics)
    # The fitted mean takes the slowest variation with it, so a short record gives too short a time scale.
    bias = np.outer(pairs.absorbed(len(z)), [2.0, 0.0])
    return scored.linked_by(timed.dynamics), replace(timed, errors=np.hypot(timed.errors, bias)), pairs


def no_times(what: str) -> DataError:
    return DataError(
        f"{what} needs profiles at three or more different times within one series. "
        "Name the times with time=, or check that series= does not put each profile in a series of its own."
    )


def seasonal_share(data: Data, model: Model, year: float | None) -> float:
    """The share of the scores' variance that an annual cycle holds, beyond chance; zero where it cannot be told."""
    timed = ~np.isnan(data.sampled.time)
    time = data.sampled.time[timed]
    if year is None or model.terms.harmonics or len(time) < 10 or np.ptp(time) < 0.7 * year:
        return 0.0
    scores = np.vstack(data.sample.map(_scores, model).parts)[timed]
    scores = (scores - scores.mean(axis=0)) * np.sqrt(model.variances)
    z = Terms(harmonics=1, year=year).at(time)
    left = scores - z @ np.linalg.lstsq(z, scores)[0]
    return max(1 - float(np.sum(left**2) / np.sum(scores**2)) * (len(time) - 1) / (len(time) - 3), 0.0)


def _scores(block: Block, model: Model) -> Floats:
    return evidence_from(Points.of(block, model), model).posterior().mean
