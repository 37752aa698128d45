"""Keeping predictions near what was measured, on records that are not Gaussian.

A linear predictor that sees one large value on the flank of a mode predicts a far larger one at its peak. Real
profiles saturate instead: a deep mixed layer is not a hot one.
"""

from dataclasses import replace

import numpy as np

from xfpca.model.evidence import Evidence
from xfpca.model.model import Model
from xfpca.model.residuals import OUTLYING, Points
from xfpca.stats.block import Floats
from xfpca.stats.stacks import matvec

MARGIN = 0.1  # by this share a profile may pass the largest departure from the mean that was measured
TILTS = 3


def departures(points: Points, model: Model) -> Floats:
    """Of each point from the mean; zero for an outlier."""
    away = points.design.block.value - model.mean_at(points.design)
    return np.where(points.inflation < OUTLYING, away, 0.0)


def restrained(evidence: Evidence, points: Points, model: Model) -> Evidence:
    """The evidence, tilted where a profile's curve would pass both the model's reach and its own measurements.

    Only the shift changes, so the errors stay as wide as they were.
    """
    if model.reach is None:
        return evidence
    n, owner, away = len(evidence.shift), points.design.block.owner, departures(points, model)
    low, high = np.full(n, model.reach[0]), np.full(n, model.reach[1])
    np.minimum.at(low, owner, away)
    np.maximum.at(high, owner, away)
    low, high = (1 + MARGIN) * low[:, None], (1 + MARGIN) * high[:, None]
    modes = model.basis.at(model.basis.breaks) @ model.loadings
    covariance, shift = evidence.posterior().covariance, evidence.shift
    give = (MARGIN * (model.reach[1] - model.reach[0]) / 4) ** 2  # points that fix a curve firmly have the last word
    for _ in range(TILTS):
        curves = matvec(covariance, shift) @ modes.T
        excess = curves - np.clip(curves, low, high)
        worst = np.abs(excess).argmax(axis=1)
        there = modes[worst]
        variance = np.sum(there * matvec(covariance, there), axis=1)
        shift = shift - there * (excess[np.arange(n), worst] / (variance + give))[:, None]
    return replace(evidence, shift=shift)
