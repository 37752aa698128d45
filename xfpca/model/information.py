"""Fisher's information for the mean and the loadings, with the scores integrated out.

A profile's marginal covariance is ``S = B W W' B' + P^-1``. Everything is built from ``G = B' S^-1 B`` and ``B' S^-1
r``, which Woodbury's identity gives without forming S. ``xfpca.model`` has the notation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from xfpca.model.evidence import Posterior, Summary, evidence_and_squares
from xfpca.model.model import Model
from xfpca.model.residuals import Points, robust_evidence
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import band_times, unband
from xfpca.stats.smoothing import roughness
from xfpca.stats.stacks import by_term, one_matrix
from xfpca.stats.sums import Sums


@dataclass(frozen=True, eq=False)
class Information(Sums):
    mean: Floats  # Fisher's information for the mean's coefficients, one term after another
    gradient: Floats  # the gradient of the log likelihood in them
    modes: Floats  # (mode, basis function, basis function): Fisher's information for each column of the loadings
    scatter: Floats  # the sum of the outer products of B' S^-1 r, whose expected value is the sum of G
    band: Floats  # the sum of the bands of B' P B

    @property
    def g_sum(self) -> Floats:
        """The sum of G."""
        size = len(self.scatter)
        return self.mean[:size, :size]


def missing_modes(scatter: Floats, g_sum: Floats, count: int, profiles: int) -> Floats:
    """Up to ``count`` new loadings, along which the residuals vary more than the model expects.

    They are generalised eigenvectors of the excess scatter, and one step of Fisher scoring gives their sizes.
    """
    metric = g_sum + 1e-3 * np.trace(g_sum) / len(g_sum) * roughness(len(g_sum), 1)
    metric += 1e-9 * np.trace(metric) * np.eye(len(metric))
    excess, directions = eigh(scatter - g_sum, metric)
    return (directions * np.sqrt(np.maximum(excess, 0.0) * profiles))[:, excess > 0][:, ::-1][:, :count]


def profile_gradients(summary: Summary, model: Model, posterior: Posterior) -> Floats:
    """B' S^-1 r for each profile: the gradient of its log likelihood in the coefficients of its mean."""
    fitted = summary.z @ model.mean.T + posterior.mean @ model.loadings.T
    return summary.cross - band_times(summary.band, fitted[..., None])[..., 0]


def mean_gradient(block: Block, model: Model) -> Floats:
    """The gradient of the log likelihood in the mean's coefficients, without the cost of the information."""
    points, evidence, _ = robust_evidence(block, model)
    summary = points.summary(model)
    return (summary.z.T @ profile_gradients(summary, model, evidence.posterior())).ravel()


def information_sums(points: Points, model: Model) -> Information:
    """The information and the gradient from some points, summed over their profiles."""
    summary = points.summary(model)
    posterior = evidence_and_squares(summary, model)[0].posterior()
    weighted_loadings = band_times(summary.band, model.loadings)
    gw = weighted_loadings @ posterior.covariance  # G W
    absorbed = gw @ weighted_loadings.swapaxes(1, 2)  # B' P B - G
    resolved = 1 - np.einsum("ikk->ki", posterior.covariance)
    modes = unband(np.tensordot(resolved, summary.band, 1)) - np.tensordot(resolved, absorbed, 1)
    by_mode = np.ascontiguousarray(gw.transpose(2, 0, 1))
    residual_cross = profile_gradients(summary, model, posterior)
    return Information(
        one_matrix(unband(by_term(summary.band, summary.z)) - by_term(absorbed, summary.z)),
        (summary.z.T @ residual_cross).ravel(),
        modes + by_mode.swapaxes(1, 2) @ by_mode,
        residual_cross.T @ residual_cross,
        summary.band.sum(axis=0),
    )
