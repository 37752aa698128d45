"""Curves and scores from posteriors, with errors that include those of the fit itself; in standardised units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xfpca.model.evidence import Posterior
from xfpca.model.fine import Texture
from xfpca.model.joint import ScoreErrors
from xfpca.model.model import Model
from xfpca.model.roughness import fine_factor
from xfpca.model.shared_levels import unseen_curves
from xfpca.model.uncertainty import Uncertainty, pointwise
from xfpca.posterior.fine_structure import Bridges
from xfpca.stats.block import Block, Bools, Floats, Ints
from xfpca.stats.stacks import outer

LOOSE = 0.3  # of the domain


def from_modes(posterior: Posterior, modes: Ints) -> Posterior:
    """With only some modes in use. One that is left out is error, with all its variance."""
    identity = np.eye(posterior.mean.shape[1])
    kept = identity[modes].any(axis=0)
    covariance = np.where(np.outer(~kept, ~kept), identity, posterior.covariance)
    return replace(posterior, mean=posterior.mean * kept, covariance=covariance)


def mean_shift(uncertainty: Uncertainty | ScoreErrors, z: Floats) -> Floats:
    return np.tensordot(outer(z, z), uncertainty.mean_along, 2)


def score_variances(posterior: Posterior, z: Floats, variances: Floats, uncertainty: ScoreErrors) -> Floats:
    """Against the true scores on the true modes, about the true mean; in the units of the eigenvalues."""
    resolved = np.eye(len(variances)) - posterior.covariance
    from_mean = np.einsum("ikl,ikl->ik", resolved @ mean_shift(uncertainty, z), resolved)
    own = np.einsum("ikk->ik", posterior.covariance) + from_mean
    return own * variances + (posterior.mean**2 * variances) @ uncertainty.turning.T


def curve_variances(posterior: Posterior, z: Floats, rows: Floats, model: Model, uncertainty: Uncertainty) -> Floats:
    """Of the errors of the noiseless profiles, at the levels whose basis functions are ``rows``."""
    n, V, curves = len(z), posterior.covariance, rows @ model.loadings
    of_scores = V + V @ (mean_shift(uncertainty, z) + uncertainty.modes_along) @ V
    weights = [of_scores.reshape(n, -1), outer(z, z).reshape(n, -1), posterior.mean**2 + np.einsum("ikk->ik", V)]
    off = np.concatenate([uncertainty.mean_off.reshape(-1, *uncertainty.modes_off.shape[1:]), uncertainty.modes_off])
    shapes = [outer(curves, curves).reshape(len(rows), -1).T, pointwise(off, rows)]
    return np.maximum(np.hstack(weights) @ np.vstack(shapes), 0.0)


def curves_at(
    posterior: Posterior,
    z: Floats,
    t: Floats,
    model: Model,
    uncertainty: Uncertainty,
    points: Block | None = None,
    more: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """The noiseless profiles at t, and the variances of their errors. Only their ``points`` show fine structure.

    ``more`` is any further variance of their smooth part.
    """
    rows = model.basis.at(t)
    estimate = np.hstack([z, posterior.mean]) @ (rows @ model.curves).T
    variance = curve_variances(posterior, z, rows, model, uncertainty)
    variance += np.sum(unknown_curves(t, model, uncertainty) ** 2, axis=1) + more
    if points is None:
        return estimate, variance + model.fine_variance(t) * fine_factor(posterior, model, t)
    found = np.stack([estimate, variance])
    for own, bridges in bridged(points, model, posterior):
        found[:, own] = _through(bridges, t, rows, *found[:, own])
    return found[0], found[1]


def unknown_curves(t: Floats, model: Model, uncertainty: Uncertainty) -> Floats:
    """(t, curve): what no measurement shows, each with a standard normal score of its own in every profile.

    The modes that were too faint to be found are taken as one more wave.
    """
    phase, size = np.pi * (model.rank + 1) * t, np.sqrt(uncertainty.unresolved * model.noise_variance(t))
    return np.column_stack([size * np.cos(phase), size * np.sin(phase), unseen_curves(model, t)])


def bridged(points: Block, model: Model, posterior: Posterior) -> Iterator[tuple[Bools, Bridges]]:
    """The groups of profiles that follow their own points past the modes."""
    gross = model.gross(points)
    for own, texture in ((~gross, model.texture), (gross, _loose(model))):
        if texture and own.any():
            yield own, Bridges(points.profiles(own), model, texture, posterior[own])


def climatology_at(
    posterior: Posterior, z: Floats, rows: Floats, model: Model, uncertainty: Uncertainty
) -> tuple[Floats, Floats]:
    """As ``curves_at``, without all that is private to a profile."""
    curves, off = rows @ model.loadings, uncertainty.mean_off.reshape(-1, *uncertainty.mean_off.shape[2:])
    of_scores = posterior.covariance.reshape(len(z), -1) @ outer(curves, curves).reshape(len(rows), -1).T
    of_mean = outer(z, z).reshape(len(z), -1) @ pointwise(off, rows)
    return np.hstack([z, posterior.mean]) @ (rows @ model.curves).T, np.maximum(of_scores + of_mean, 0.0)


def _loose(model: Model) -> Texture:
    """The modes were not made for a gross profile, which may be real all the same. So it follows its own points."""
    usual = model.texture or Texture(LOOSE, model.log_noise, model.log_noise)
    return replace(usual, length=LOOSE, calm=1.0, curvature=np.zeros(3), widening=1.0)


def _through(bridges: Bridges, t: Floats, rows: Floats, estimate: Floats, variance: Floats) -> tuple[Floats, Floats]:
    smooth = bridges.on_levels(t, rows, estimate)
    found = bridges.at(smooth)
    # Near a point, the fine structure takes up the errors of the mean and the modes too.
    of_fit = found.gaps.unknown * np.maximum(variance - np.vecdot(smooth.doubt, smooth.doubt), 0.0)
    return bridges.corrected(found), found.of_points + bridges.texture.widening * found.between + of_fit
