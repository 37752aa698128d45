"""Curves and scores from the posterior of the scores, with errors that include those of the fit itself.

A curve is ``b(t)' (Theta z + W xi)``. Its error has four parts: that of the scores, those of the fitted mean and modes
(``model.uncertainty``), the curves that no measurement shows, and the fine structure. Units are standardised.
"""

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

LOOSE = 0.3  # of the domain: the correlation length with which a gross profile follows its own points


def from_modes(posterior: Posterior, modes: Ints) -> Posterior:
    """The posterior when only ``modes`` are in use. The others count as error, with their whole prior variance."""
    identity = np.eye(posterior.mean.shape[1])
    kept = identity[modes].any(axis=0)
    covariance = np.where(np.outer(~kept, ~kept), identity, posterior.covariance)
    return replace(posterior, mean=posterior.mean * kept, covariance=covariance)


def mean_shift(uncertainty: Uncertainty | ScoreErrors, z: Floats) -> Floats:
    """The covariance of the mean's error along the modes, as a shift of the scores, for each row of terms z."""
    return np.tensordot(outer(z, z), uncertainty.mean_along, 2)


def score_variances(posterior: Posterior, z: Floats, variances: Floats, uncertainty: ScoreErrors) -> Floats:
    """The error variance of each score, in the units of the eigenvalues.

    The error is measured from the true score, on the true modes and about the true mean.
    """
    resolved = np.eye(len(variances)) - posterior.covariance
    from_mean = np.einsum("ikl,ikl->ik", resolved @ mean_shift(uncertainty, z), resolved)
    standardised = np.einsum("ikk->ik", posterior.covariance) + from_mean
    return standardised * variances + (posterior.mean**2 * variances) @ uncertainty.turning.T


def curve_variances(posterior: Posterior, z: Floats, rows: Floats, model: Model, uncertainty: Uncertainty) -> Floats:
    """The error variance of each profile's mean plus modes, at the levels whose basis functions are ``rows``."""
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
    """The profiles without noise at t, and their error variances.

    With ``points``, each profile includes the fine structure that its points show. ``more`` is any further variance of
    the mean plus modes.
    """
    rows = model.basis.at(t)
    estimate = np.hstack([z, posterior.mean]) @ (rows @ model.curves).T
    variance = curve_variances(posterior, z, rows, model, uncertainty)
    variance += np.sum(unknown_curves(t, model, uncertainty) ** 2, axis=1) + more
    if points is None:
        return estimate, variance + model.fine_variance(t) * fine_factor(posterior, model, t)
    moments = np.stack([estimate, variance])
    for group, bridges in bridge_groups(points, model, posterior):
        moments[:, group] = _with_fine_structure(bridges, t, rows, *moments[:, group])
    return moments[0], moments[1]


def unknown_curves(t: Floats, model: Model, uncertainty: Uncertainty) -> Floats:
    """Curves that no measurement shows, as (t, curve). Each has an independent standard normal score in every profile.

    One wave stands for the modes that were too faint to be found. The others are the bulges between shared levels.
    """
    phase, size = np.pi * (model.rank + 1) * t, np.sqrt(uncertainty.unresolved * model.noise_variance(t))
    return np.column_stack([size * np.cos(phase), size * np.sin(phase), unseen_curves(model, t)])


def bridge_groups(points: Block, model: Model, posterior: Posterior) -> Iterator[tuple[Bools, Bridges]]:
    """Yield each group of profiles that follows its own points beyond the modes: its mask, and its ``Bridges``.

    The groups are the ordinary profiles, if the model has fine structure, and the gross ones.
    """
    gross = model.gross(points)
    for group, texture in ((~gross, model.texture), (gross, _loose(model))):
        if texture and group.any():
            yield group, Bridges(points.profiles(group), model, texture, posterior[group])


def climatology_at(
    posterior: Posterior, z: Floats, rows: Floats, model: Model, uncertainty: Uncertainty
) -> tuple[Floats, Floats]:
    """As ``curves_at``, without the variance that is independent from profile to profile."""
    curves, off = rows @ model.loadings, uncertainty.mean_off.reshape(-1, *uncertainty.mean_off.shape[2:])
    of_scores = posterior.covariance.reshape(len(z), -1) @ outer(curves, curves).reshape(len(rows), -1).T
    of_mean = outer(z, z).reshape(len(z), -1) @ pointwise(off, rows)
    return np.hstack([z, posterior.mean]) @ (rows @ model.curves).T, np.maximum(of_scores + of_mean, 0.0)


def _loose(model: Model) -> Texture:
    """The texture of a gross profile. The modes do not fit it, but it may be real, so it follows its own points."""
    usual = model.texture or Texture(LOOSE, model.log_noise, model.log_noise)
    return replace(usual, length=LOOSE, calm=1.0, curvature=np.zeros(3), widening=1.0)


def _with_fine_structure(
    bridges: Bridges, t: Floats, rows: Floats, estimate: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """The estimate and variance of ``curves_at``, with the fine structure that the points show."""
    smooth = bridges.on_levels(t, rows, estimate)
    bridge = bridges.at(smooth)
    # Near a point, the fine structure absorbs the errors of the mean and the modes too.
    of_fit = bridge.gaps.unknown * np.maximum(variance - np.vecdot(smooth.error_root, smooth.error_root), 0.0)
    return bridges.corrected(bridge), bridge.of_points + bridges.texture.widening * bridge.between + of_fit
