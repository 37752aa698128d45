"""Local factors on the variance that the modes leave, for fits in which it differs from region to region.

The level is cut into ``BANDS`` overlapping bands. A profile's *roughness* is the logarithm of the factor in each band,
relative to the model's variance for all profiles.

A row of a table of evidence ends with the profile's squared residuals in each band of each channel, and then their
degrees of freedom. A row of a table of posteriors ends with its roughness. Without regions, there are no bands.
"""

import numpy as np

from xfpca.model.evidence import Evidence, Posterior, packed_width, unpack
from xfpca.model.model import Model
from xfpca.model.residuals import Points
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.design import band_of_product
from xfpca.stats.stacks import invert, matvec

BANDS = 8  # of one channel


def hats(t: Floats, model: Model) -> Floats:
    """The weight of each band at t, as (t, band): hat functions that each span equally many of the model's splines."""
    x = np.interp(t, model.basis.breaks, np.linspace(0, BANDS - 1, len(model.basis.breaks)))
    return np.maximum(1 - np.abs(x[..., None] - np.arange(BANDS)), 0.0)


def residual_sums(points: Points, model: Model, posterior: Posterior) -> Floats:
    """Each profile's standardised squared residuals in each band, and then their degrees of freedom."""
    design, block = points.design, points.design.block
    residual = block.value - model.fitted_at(design, posterior.mean)
    variance = 1 / points.precision(model) + (np.exp(design.curve(model.fine.log_variance)) if model.fine else 0.0)
    # the variance that the scores absorb
    taken = design.quadratic_forms(band_of_product(model.loadings, posterior.covariance))
    both, weights = (residual**2 / variance, np.maximum(1 - taken / variance, 1e-9)), hats(block.level, model).T
    if block.error_variance is not None:
        # A known error is the same in every region, so its share of each square is replaced by its expected value.
        known = block.error_variance / (1.0 if points.count is None else points.count) * points.inflation / variance
        both = both[0] + known * (both[1] - both[0]), both[1]
    return np.column_stack([block.per_profile(by_point * hat) for by_point in both for hat in weights])


def split_evidence(table: Floats, rank: int) -> tuple[Evidence, Floats]:
    """A table's evidence, and its residual sums as (profile, [squares, freedom], band)."""
    width = packed_width(rank)
    return Evidence(*unpack(table[:, :width])), table[:, width:].reshape(len(table), 2, (table.shape[1] - width) // 2)


def noise_factor(roughness: Floats, sums: Floats) -> Floats:
    """One factor on each profile's noise variance: the geometric mean over its bands, weighted by their freedom."""
    freedom = sums[:, 1] + 1e-9
    return np.exp(np.vecdot(roughness, freedom) / np.maximum(freedom.sum(axis=1), 1e-300))


def posterior_table(prior: Posterior, roughness: Floats, table: Floats) -> Floats:
    """The table of posteriors, from the prior at some profiles' places and the table of their evidence."""
    evidence, sums = split_evidence(table, prior.mean.shape[1])
    factor, precision = noise_factor(roughness, sums), invert(prior.covariance)
    covariance = invert(precision + evidence.precision / factor[:, None, None])
    mean = prior.mean + matvec(covariance, (evidence.shift - matvec(evidence.precision, prior.mean)) / factor[:, None])
    return np.hstack([Posterior(mean, covariance).packed(), roughness])


def cavity(posteriors: Floats, table: Floats, rank: int) -> Posterior:
    """The cavity distribution: each posterior without the profile's own evidence. It inverts ``posterior_table``."""
    posterior, (evidence, sums) = Posterior(*unpack(posteriors[:, : packed_width(rank)])), split_evidence(table, rank)
    factor = noise_factor(posteriors[:, packed_width(rank) :], sums)
    covariance = invert(invert(posterior.covariance) - evidence.precision / factor[:, None, None])
    gradient = (evidence.shift - matvec(evidence.precision, posterior.mean)) / factor[:, None]
    return Posterior(posterior.mean - matvec(covariance, gradient), covariance)


def fine_factor(posterior: Posterior, model: Model, t: Floats, owner: Ints | None = None) -> Floats | float:
    """The factor on one channel's fine variance: as (profile, t), or at points whose profiles are ``owner``."""
    if posterior.roughness is None:
        return 1.0
    weights = hats(t, model)
    return np.exp(posterior.roughness @ weights.T if owner is None else np.vecdot(posterior.roughness[owner], weights))


def is_single_reading(residuals: Floats) -> Bools:
    """Whether each profile's points lie at about one level in every channel, judged from its residual sums."""
    seen = residuals[:, residuals.shape[1] // 2 :].reshape(len(residuals), residuals.shape[1] // (2 * BANDS), BANDS) > 0
    span = BANDS - 1 - seen[..., ::-1].argmax(axis=2) - seen.argmax(axis=2)
    return np.asarray(((span <= 1) | ~seen.any(axis=2)).all(axis=1) & seen.any(axis=(1, 2)))
