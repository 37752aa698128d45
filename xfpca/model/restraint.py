"""Keep predictions near the range of what was measured, on records that are not Gaussian.

A linear predictor that sees one large value on the flank of a mode predicts a far larger one at its peak. Real profiles
saturate instead: a deep mixed layer is not a hot one.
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
    """Each point's value less the mean; zero for an outlier."""
    away = points.design.block.value - model.mean_at(points.design)
    return np.where(points.inflation < OUTLYING, away, 0.0)


def restrained(evidence: Evidence, points: Points, model: Model) -> Evidence:
    """The evidence, changed where a profile's curve would leave both ``model.reach`` and its own measurements.

    Each round pulls the worst level back, as a pseudo-observation would. Only h changes, so the errors keep their
    width.
    """
    if model.reach is None:
        return evidence
    n, owner, departure = len(evidence.shift), points.design.block.owner, departures(points, model)
    low, high = np.full(n, model.reach[0]), np.full(n, model.reach[1])
    np.minimum.at(low, owner, departure)
    np.maximum.at(high, owner, departure)
    low, high = (1 + MARGIN) * low[:, None], (1 + MARGIN) * high[:, None]
    modes = model.basis.at(model.basis.breaks) @ model.loadings
    covariance, shift = evidence.posterior().covariance, evidence.shift
    slack = (MARGIN * (model.reach[1] - model.reach[0]) / 4) ** 2  # so that firmly measured curves hardly move
    for _ in range(TILTS):
        curves = matvec(covariance, shift) @ modes.T
        excess = curves - np.clip(curves, low, high)
        worst = np.abs(excess).argmax(axis=1)
        at_worst = modes[worst]
        variance = np.sum(at_worst * matvec(covariance, at_worst), axis=1)
        shift = shift - at_worst * (excess[np.arange(n), worst] / (variance + slack))[:, None]
    return replace(evidence, shift=shift)
