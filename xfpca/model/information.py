"""How much the profiles tell about each curve of the model, once the unknown scores are allowed for.

With S a profile's covariance and r its values less the mean, all is built from ``G = B' S^-1 B`` and ``B' S^-1 r``.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from xfpca.model.evidence import Posterior, Summary, weigh
from xfpca.model.model import Model
from xfpca.model.residuals import Points, assessed
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import band_times, unband
from xfpca.stats.smoothing import roughness
from xfpca.stats.stacks import by_term, one_matrix
from xfpca.stats.sums import Sums


@dataclass(frozen=True, eq=False)
class Information(Sums):
    mean: Floats  # Fisher's information for the mean's coefficients, one term after another
    pull: Floats  # the gradient of the log likelihood in them
    modes: Floats  # (mode, basis function, basis function): Fisher's information for each column of the loadings
    scatter: Floats  # the sum of the squares of B' S^-1 r, whose expected value is the sum of G
    band: Floats  # the sum of the bands of B' P B

    @property
    def plain(self) -> Floats:
        """The sum of G."""
        size = len(self.scatter)
        return self.mean[:size, :size]


def missing_modes(scatter: Floats, plain: Floats, count: int, profiles: int) -> Floats:
    """Loadings along which the residuals vary more than the model expects, each sized by a scoring step."""
    metric = plain + 1e-3 * np.trace(plain) / len(plain) * roughness(len(plain), 1)
    metric += 1e-9 * np.trace(metric) * np.eye(len(metric))
    excess, directions = eigh(scatter - plain, metric)
    return (directions * np.sqrt(np.maximum(excess, 0.0) * profiles))[:, excess > 0][:, ::-1][:, :count]


def left_over(summary: Summary, model: Model, posterior: Posterior) -> Floats:
    """B' S^-1 r."""
    fitted = summary.z @ model.mean.T + posterior.mean @ model.loadings.T
    return summary.cross - band_times(summary.band, fitted[..., None])[..., 0]


def mean_gradient(block: Block, model: Model) -> Floats:
    """``Information.pull`` alone, which costs far less."""
    points, evidence, _ = assessed(block, model)
    summary = points.summary(model)
    return (summary.z.T @ left_over(summary, model, evidence.posterior())).ravel()


def inform(points: Points, model: Model) -> Information:
    summary = points.summary(model)
    posterior = weigh(summary, model)[0].posterior()
    through = band_times(summary.band, model.loadings)
    reach = through @ posterior.covariance  # G W
    absorbed = reach @ through.swapaxes(1, 2)  # B' P B - G
    resolved = 1 - np.einsum("ikk->ki", posterior.covariance)
    modes = unband(np.tensordot(resolved, summary.band, 1)) - np.tensordot(resolved, absorbed, 1)
    by_mode = np.ascontiguousarray(reach.transpose(2, 0, 1))
    left = left_over(summary, model, posterior)
    return Information(
        one_matrix(unband(by_term(summary.band, summary.z)) - by_term(absorbed, summary.z)),
        (summary.z.T @ left).ravel(),
        modes + by_mode.swapaxes(1, 2) @ by_mode,
        left.T @ left,
        summary.band.sum(axis=0),
    )
