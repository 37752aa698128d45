"""Estimate the noise variance from the residuals, as a constant or as a smooth function of the level.

The log variance is a penalised spline, fitted by a gamma regression of the squared residuals. Each square is divided by
its current variance, so its expected value is its *freedom*: one less its leverage. A step changes the spline's shape
by Fisher scoring, and its overall size by the ratio of the squares to the freedom. ``stiffness`` is the weight of the
penalty, which the Fellner-Schall rule updates.
"""

from dataclasses import dataclass

import numpy as np

from xfpca.model.model import Model
from xfpca.model.residuals import Points, Residuals
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import unband
from xfpca.stats.smoothing import roughness
from xfpca.stats.sums import Sums

ORDER = 1  # of the penalised differences: the log variance is drawn toward a constant, and is level across gaps
FIRST_STIFFNESS = 10.0
STIFFNESS = (1.0, 1e6)  # the range of the penalty's weight


@dataclass(frozen=True, eq=False)
class NoiseSums(Sums):
    """The sums for that gamma regression. An outlier counts by its reduced weight."""

    squares: Floats  # B' squares
    freedom: Floats  # B' freedom
    band: Floats  # the band of B' diag(freedom) B
    fourths: float  # the sum of squares^2 / freedom, which is three times the freedom for Gaussian noise

    @property
    def kurtosis(self) -> float:
        return float(self.fourths * self.freedom.sum() / max(self.squares.sum() ** 2, 1e-300))

    def excess(self) -> Floats:
        """Twice the gradient of the log likelihood in the spline's coefficients, once its overall size is right."""
        return self.squares * np.exp(-log_rescaling(self.squares.sum(), self.freedom.sum(), 0.0)) - self.freedom

    def shift(self, spent: float) -> float:
        """The constant to add to the log variance. The mean and the modes used ``spent`` degrees of freedom."""
        return log_rescaling(self.squares.sum(), self.freedom.sum(), spent)


@dataclass(frozen=True, eq=False)
class RemainderSums(NoiseSums):
    """The same sums where points have known errors, so that the fitted noise is only a share w of their variance.

    A point's gradient is then weighted by w, and its information, in ``band``, by w^2.
    """

    weighted_squares: Floats  # B' w squares
    weighted_freedom: Floats  # B' w freedom
    information: float  # the sum of w^2 freedom

    def excess(self) -> Floats:
        return (
            self.weighted_squares * self.weighted_freedom.sum() / max(self.weighted_squares.sum(), 1e-300)
            - self.weighted_freedom
        )

    def shift(self, spent: float) -> float:
        """A step of Fisher scoring. It equals the plain ratio where w is one, and is far quicker where w is small."""
        left = max(1 - spent / max(self.freedom.sum(), 1e-9), 0.5)
        step = (self.weighted_squares.sum() / left - self.weighted_freedom.sum()) / max(self.information, 1e-300)
        return log_rescaling(1 + step, 1.0, 0.0)


def noise_sums(points: Points, residuals: Residuals, share: Floats | None = None) -> NoiseSums:
    """The sums from some points. With known errors, ``share`` is ``Points.fitted_share``."""
    squares, freedom = residuals.squares / points.inflation, residuals.freedom / points.inflation
    design, information = points.design, freedom if share is None else share**2 * freedom
    sums = (
        design.total(squares),
        design.total(freedom),
        design.band(information).sum(axis=0),
        np.sum(squares**2 / freedom),
    )
    if share is None:
        return NoiseSums(*sums)
    return RemainderSums(*sums, design.total(share * squares), design.total(share * freedom), information.sum())


def effective_noise(model: Model, block: Block) -> float:
    """The constant noise variance that would make the points as informative as they are with their known errors."""
    fitted = float(np.exp(model.log_noise).mean())
    return fitted if block.error_variance is None else float(1 / np.mean(1 / (fitted + block.error_variance)))


def noise_ratio(model: Model, block: Block) -> float:
    """``effective_noise`` over the fitted noise variance; one if there are no known errors."""
    return effective_noise(model, block) / float(np.exp(model.log_noise).mean())


def log_rescaling(squares: float, freedom: float, spent: float) -> float:
    """The log of the factor on a variance, from squares over degrees of freedom (MacKay's update).

    It converges far faster than EM's update. The mean and the modes used ``spent`` degrees of freedom.
    """
    return float(np.log(np.clip(squares / max(freedom - spent, freedom / 2, 1e-9), 1e-2, 1e2)))


def smooth_step(sums: NoiseSums, log_noise: Floats, stiffness: float, spent: float) -> tuple[Floats, float, float]:
    """One step for a smooth log variance. Returns the new one, its stiffness, and a test statistic.

    The statistic is the score test of a change of shape, less its degrees of freedom, over their root.
    """
    dispersion = max(sums.kurtosis - 1, 2.0)  # under heavy tails, the squares are less informative
    gradient = sums.excess() / dispersion
    information, penalty = unband(sums.band) / dispersion, roughness(len(log_noise), ORDER)
    inverse = np.linalg.inv(information + stiffness * penalty + 1e-9 * np.eye(len(log_noise)))
    step = inverse @ (gradient - stiffness * penalty @ log_noise)
    shaped = log_noise + np.clip(step, -1.0, 1.0)
    freedom = max(np.sum(inverse * information) - ORDER, 1e-6)
    stiffness = float(np.clip(freedom / max(shaped @ penalty @ shaped, 1e-12), *STIFFNESS))
    statistic = float(gradient @ inverse @ gradient - freedom) / np.sqrt(max(freedom, 1.0))
    return shaped + sums.shift(spent), stiffness, statistic


def variance_step(
    sums: NoiseSums, log_variance: Floats, stiffness: float, spent: float, varying: bool
) -> tuple[Floats, float]:
    """The next log variance, smooth or constant, and its stiffness."""
    if varying:
        return smooth_step(sums, log_variance, stiffness, spent)[:2]
    return log_variance + sums.shift(spent), stiffness
