"""Curves and scores from posteriors, with errors that include those of the fit itself; in standardised units."""

import numpy as np

from xfpca.model.evidence import Posterior
from xfpca.model.model import Model
from xfpca.model.shared_levels import unseen_variance
from xfpca.model.uncertainty import Uncertainty, pointwise
from xfpca.posterior.fine_structure import Bridges, Smooth
from xfpca.stats.block import Block, Floats, Ints
from xfpca.stats.design import unband
from xfpca.stats.stacks import outer


def from_modes(posterior: Posterior, modes: Ints) -> Posterior:
    """With only some modes in use. One that is left out is error, with all its variance."""
    identity = np.eye(posterior.mean.shape[1])
    kept = identity[modes].any(axis=0)
    return Posterior(posterior.mean * kept, np.where(np.outer(~kept, ~kept), identity, posterior.covariance))


def _mean_shift(uncertainty: Uncertainty, z: Floats) -> Floats:
    return np.tensordot(outer(z, z), uncertainty.mean_along, 2)


def score_variances(posterior: Posterior, z: Floats, model: Model, uncertainty: Uncertainty) -> Floats:
    """Against the true scores on the true modes, about the true mean; in the units of the eigenvalues."""
    resolved = np.eye(model.rank) - posterior.covariance
    from_mean = np.einsum("ikl,ikl->ik", resolved @ _mean_shift(uncertainty, z), resolved)
    own = np.einsum("ikk->ik", posterior.covariance) + from_mean
    return own * model.variances + (posterior.mean**2 * model.variances) @ uncertainty.turning.T


def curve_variances(posterior: Posterior, z: Floats, rows: Floats, model: Model, uncertainty: Uncertainty) -> Floats:
    """Of the errors of the noiseless profiles, at the levels whose basis functions are ``rows``."""
    n, V, curves = len(z), posterior.covariance, rows @ model.loadings
    of_scores = V + V @ (_mean_shift(uncertainty, z) + uncertainty.modes_along) @ V
    weights = [of_scores.reshape(n, -1), outer(z, z).reshape(n, -1), posterior.mean**2 + np.einsum("ikk->ik", V)]
    bands = np.concatenate([uncertainty.mean_off.reshape(-1, *uncertainty.modes_off.shape[1:]), uncertainty.modes_off])
    shapes = [outer(curves, curves).reshape(len(rows), -1).T, pointwise(unband(bands), rows)]
    return np.maximum(np.hstack(weights) @ np.vstack(shapes), 0.0)


def curves_at(
    posterior: Posterior, z: Floats, t: Floats, model: Model, uncertainty: Uncertainty, points: Block | None = None
) -> tuple[Floats, Floats]:
    """The noiseless profiles at t, and the variances of their errors. Only their ``points`` show fine structure."""
    rows = model.basis.at(t)
    estimate = np.hstack([z, posterior.mean]) @ (rows @ model.curves).T
    variance, unseen = curve_variances(posterior, z, rows, model, uncertainty), unseen_variance(model, t)
    if points is None or model.texture is None:
        return estimate, variance + unseen + model.fine_variance(t)
    doubt, spread = rows @ model.loadings @ posterior.root(), np.sqrt(model.fine_variance(t))
    smooth = Smooth(np.arange(len(z))[:, None], t, estimate, doubt, spread, model.noise_variance(t))
    found = Bridges(points, model, model.texture, posterior).at(smooth)
    # Near a point, the fine structure takes up the errors of the mean and the modes too.
    of_fit = found.unknown * (np.maximum(variance - np.vecdot(doubt, doubt), 0.0) + unseen)
    estimate = found.estimate + np.tensordot(model.texture.curvature, found.corrections, 1)
    return estimate, found.of_points + model.texture.widening * found.between + of_fit
