"""The noise variance, constant or a smooth function of the level, from the residuals."""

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
    """Of a gamma regression of the squared residuals on the basis. An outlier counts by its weight."""

    squares: Floats  # B' squares
    freedom: Floats  # B' freedom
    band: Floats  # of B' freedom B
    fourths: float  # the sum of squares^2 / freedom, which is three times the freedom for Gaussian noise

    @property
    def kurtosis(self) -> float:
        return float(self.fourths * self.freedom.sum() / max(self.squares.sum() ** 2, 1e-300))

    def excess(self) -> Floats:
        """Twice the slope of the log likelihood by the log variance's shape, once its size is right."""
        return self.squares * np.exp(-log_rescaling(self.squares.sum(), self.freedom.sum(), 0.0)) - self.freedom

    def shift(self, spent: float) -> float:
        """The step in the log variance's size."""
        return log_rescaling(self.squares.sum(), self.freedom.sum(), spent)


@dataclass(frozen=True, eq=False)
class RemainderSums(NoiseSums):
    """For the noise that remains beside known errors, which is a share w of a point's variance.

    A point's slope then counts by w, and its information, in ``band``, by w^2.
    """

    own_squares: Floats  # B' w squares
    own_freedom: Floats  # B' w freedom
    information: float  # the sum of w^2 freedom

    def excess(self) -> Floats:
        return self.own_squares * self.own_freedom.sum() / max(self.own_squares.sum(), 1e-300) - self.own_freedom

    def shift(self, spent: float) -> float:
        """Fisher scoring. MacKay's update is the same where w is one, but creeps where it is small."""
        left = max(1 - spent / max(self.freedom.sum(), 1e-9), 0.5)
        step = (self.own_squares.sum() / left - self.own_freedom.sum()) / max(self.information, 1e-300)
        return log_rescaling(1 + step, 1.0, 0.0)


def noise_sums(points: Points, found: Residuals, share: Floats | None = None) -> NoiseSums:
    """``share`` is that of ``Points.fitted_share``."""
    squares, freedom = found.squares / points.inflation, found.freedom / points.inflation
    design, telling = points.design, freedom if share is None else share**2 * freedom
    sums = design.total(squares), design.total(freedom), design.band(telling).sum(axis=0), np.sum(squares**2 / freedom)
    if share is None:
        return NoiseSums(*sums)
    return RemainderSums(*sums, design.total(share * squares), design.total(share * freedom), telling.sum())


def effective_noise(model: Model, block: Block) -> float:
    """The one noise variance with which the points would tell as much as they do with their known errors."""
    fitted = float(np.exp(model.log_noise).mean())
    return fitted if block.error_variance is None else float(1 / np.mean(1 / (fitted + block.error_variance)))


def noise_ratio(model: Model, block: Block) -> float:
    """The same, over the fitted noise variance."""
    return effective_noise(model, block) / float(np.exp(model.log_noise).mean())


def log_rescaling(squares: float, freedom: float, spent: float) -> float:
    """MacKay's update, far quicker than EM's. ``spent`` degrees of freedom went into the mean and the modes."""
    return float(np.log(np.clip(squares / max(freedom - spent, freedom / 2, 1e-9), 1e-2, 1e2)))


def smooth_step(sums: NoiseSums, log_noise: Floats, stiffness: float, spent: float) -> tuple[Floats, float, float]:
    """One step of Fisher scoring and of Fellner-Schall: the log variance, its stiffness, and the step's evidence.

    The evidence is the gain in log likelihood from a change of shape, beyond what chance gives, in units of one
    degree of freedom's.
    """
    dispersion = max(sums.kurtosis - 1, 2.0)  # heavy tails make squares less telling
    gradient = sums.excess() / dispersion
    information, penalty = unband(sums.band) / dispersion, roughness(len(log_noise), ORDER)
    inverse = np.linalg.inv(information + stiffness * penalty + 1e-9 * np.eye(len(log_noise)))
    step = inverse @ (gradient - stiffness * penalty @ log_noise)
    shaped = log_noise + np.clip(step, -1.0, 1.0)
    freedom = max(np.sum(inverse * information) - ORDER, 1e-6)
    stiffness = float(np.clip(freedom / max(shaped @ penalty @ shaped, 1e-12), *STIFFNESS))
    evidence = float(gradient @ inverse @ gradient - freedom) / np.sqrt(max(freedom, 1.0))
    return shaped + sums.shift(spent), stiffness, evidence


def variance_step(
    sums: NoiseSums, log_variance: Floats, stiffness: float, spent: float, varying: bool
) -> tuple[Floats, float]:
    """The next log variance, smooth or constant, and its stiffness."""
    if varying:
        return smooth_step(sums, log_variance, stiffness, spent)[:2]
    return log_variance + sums.shift(spent), stiffness
