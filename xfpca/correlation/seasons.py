"""Cycles that were not modelled. A year's passes for a long time scale, and a day's for a short one."""

from dataclasses import replace

import numpy as np

from xfpca.model.data import Data
from xfpca.model.model import Model
from xfpca.model.residuals import Points, evidence_from
from xfpca.model.terms import Terms, unresolved
from xfpca.stats.block import Block, Floats

DAYS_IN_YEAR = 365.2425


def day_of(year: float) -> float:
    """In the units of a clock with this year. That of a model's calendar may have 360 days."""
    return 1.0 if 360 <= year <= 366 else year / DAYS_IN_YEAR


def cycle_shares(data: Data, model: Model, year: float | None) -> Floats:
    """The shares of the scores' variance in an annual and a daily cycle, beyond chance; zero where it cannot tell."""
    timed, shares = ~np.isnan(data.sampled.time), np.zeros(2)
    time = data.sampled.time[timed]
    if year is None or len(time) < 10:
        return shares
    annual = Terms(harmonics=1, year=year)
    daily = replace(model.terms, cycles=(*model.terms.cycles, day_of(year)), covariates=())
    visible = [not model.terms.harmonics and bool(np.ptp(time) >= 0.7 * year), not unresolved(time, daily)]
    if not any(visible):
        return shares
    scores = np.vstack(data.sample.map(_scores, model).parts)[timed]
    scores = (scores - scores.mean(axis=0)) * np.sqrt(model.variances)
    for k in np.flatnonzero(visible):
        z = (annual, daily)[k].at(time)[:, [0, -2, -1]]
        left = scores - z @ np.linalg.lstsq(z, scores)[0]
        shares[k] = 1 - (np.sum(left**2) + 1e-300) / (np.sum(scores**2) + 1e-300) * (len(time) - 1) / (len(time) - 3)
    return np.maximum(shares, 0.0)


def _scores(block: Block, model: Model) -> Floats:
    return evidence_from(Points.of(block, model), model).posterior().mean
