"""The noise variance, constant or a smooth function of the level, from the residuals."""

from dataclasses import dataclass

import numpy as np

from xfpca.model.residuals import Points, Residuals
from xfpca.stats.block import Floats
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


def noise_sums(points: Points, found: Residuals) -> NoiseSums:
    squares, freedom = found.squares / points.inflation, found.freedom / points.inflation
    design = points.design
    return NoiseSums(
        design.total(squares), design.total(freedom), design.band(freedom).sum(axis=0), np.sum(squares**2 / freedom)
    )


def log_rescaling(squares: float, freedom: float, spent: float) -> float:
    """MacKay's update, far quicker than EM's. ``spent`` degrees of freedom went into the mean and the modes."""
    return float(np.log(np.clip(squares / max(freedom - spent, freedom / 2, 1e-9), 1e-2, 1e2)))


def smooth_step(sums: NoiseSums, log_noise: Floats, stiffness: float, spent: float) -> tuple[Floats, float, float]:
    """One step of Fisher scoring and of Fellner-Schall: the log variance, its stiffness, and the step's evidence.

    The evidence is the gain in log likelihood from a change of shape, beyond what chance gives, in units of one
    degree of freedom's.
    """
    shift = log_rescaling(sums.squares.sum(), sums.freedom.sum(), 0.0)
    dispersion = max(sums.kurtosis - 1, 2.0)  # heavy tails make squares less telling
    gradient = (sums.squares * np.exp(-shift) - sums.freedom) / dispersion
    information, penalty = unband(sums.band) / dispersion, roughness(len(log_noise), ORDER)
    inverse = np.linalg.inv(information + stiffness * penalty + 1e-9 * np.eye(len(log_noise)))
    step = inverse @ (gradient - stiffness * penalty @ log_noise)
    shaped = log_noise + np.clip(step, -1.0, 1.0)
    freedom = max(np.sum(inverse * information) - ORDER, 1e-6)
    stiffness = float(np.clip(freedom / max(shaped @ penalty @ shaped, 1e-12), *STIFFNESS))
    evidence = float(gradient @ inverse @ gradient - freedom) / np.sqrt(max(freedom, 1.0))
    return shaped + log_rescaling(sums.squares.sum(), sums.freedom.sum(), spent), stiffness, evidence


def variance_step(
    sums: NoiseSums, log_variance: Floats, stiffness: float, spent: float, varying: bool
) -> tuple[Floats, float]:
    """The next log variance, smooth or constant, and its stiffness."""
    if varying:
        return smooth_step(sums, log_variance, stiffness, spent)[:2]
    return log_variance + log_rescaling(sums.squares.sum(), sums.freedom.sum(), spent), stiffness
