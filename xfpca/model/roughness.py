"""How much a profile varies beyond the modes, over what the model has for all profiles, in a few bands of levels.

A profile's evidence is followed in its table by its residuals in each band of each channel: their squares, and then
their degrees of freedom. Its posterior is followed by the logarithm of the factor for each band. Only a solver that
knows of regions asks for bands, and the tables of any other have none.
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
    """(t, band): weights that add up to one. Each band spans as many of the model's splines."""
    x = np.interp(t, model.basis.breaks, np.linspace(0, BANDS - 1, len(model.basis.breaks)))
    return np.maximum(1 - np.abs(x[..., None] - np.arange(BANDS)), 0.0)


def residual_sums(points: Points, model: Model, posterior: Posterior) -> Floats:
    """The columns that follow one channel's evidence."""
    design, block = points.design, points.design.block
    left = block.value - model.fitted_at(design, posterior.mean)
    variance = 1 / points.precision(model) + (np.exp(design.curve(model.fine.log_variance)) if model.fine else 0.0)
    taken = design.quadratic_forms(band_of_product(model.loadings, posterior.covariance))  # by the fitted scores
    both, weights = (left**2 / variance, np.maximum(1 - taken / variance, 1e-9)), hats(block.level, model).T
    if block.error_variance is not None:
        # A known error is the same in every region, so its share of a residual speaks for a factor of one.
        known = block.error_variance / (1.0 if points.count is None else points.count) * points.inflation / variance
        both = both[0] + known * (both[1] - both[0]), both[1]
    return np.column_stack([block.per_profile(each * hat) for each in both for hat in weights])


def split_evidence(table: Floats, rank: int) -> tuple[Evidence, Floats]:
    """The second is (profile, [squares, freedom], band)."""
    width = packed_width(rank)
    return Evidence(*unpack(table[:, :width])), table[:, width:].reshape(len(table), 2, (table.shape[1] - width) // 2)


def noise_factor(roughness: Floats, sums: Floats) -> Floats:
    """One factor for all of a profile's bands, by which its evidence is weaker than the model has it."""
    freedom = sums[:, 1] + 1e-9
    return np.exp(np.vecdot(roughness, freedom) / np.maximum(freedom.sum(axis=1), 1e-300))


def measured(prior: Posterior, roughness: Floats, table: Floats) -> Floats:
    """The table of posteriors, from what is expected at some profiles' places and the table of their evidence."""
    evidence, sums = split_evidence(table, prior.mean.shape[1])
    factor, precision = noise_factor(roughness, sums), invert(prior.covariance)
    covariance = invert(precision + evidence.precision / factor[:, None, None])
    mean = prior.mean + matvec(covariance, (evidence.shift - matvec(evidence.precision, prior.mean)) / factor[:, None])
    return np.hstack([Posterior(mean, covariance).packed(), roughness])


def cavity(posteriors: Floats, table: Floats, rank: int) -> Posterior:
    """What ``measured`` started from: each posterior without the profile's own evidence."""
    posterior, (evidence, sums) = Posterior(*unpack(posteriors[:, : packed_width(rank)])), split_evidence(table, rank)
    factor = noise_factor(posteriors[:, packed_width(rank) :], sums)
    covariance = invert(invert(posterior.covariance) - evidence.precision / factor[:, None, None])
    pull = (evidence.shift - matvec(evidence.precision, posterior.mean)) / factor[:, None]
    return Posterior(posterior.mean - matvec(covariance, pull), covariance)


def fine_factor(posterior: Posterior, model: Model, t: Floats, owner: Ints | None = None) -> Floats | float:
    """On the variance of one channel's fine structure: (profile, t), or at points that each have their ``owner``."""
    if posterior.roughness is None:
        return 1.0
    weights = hats(t, model)
    return np.exp(posterior.roughness @ weights.T if owner is None else np.vecdot(posterior.roughness[owner], weights))


def is_single_reading(residuals: Floats) -> Bools:
    """From the columns that follow the evidence: whether the points of each channel lie at about one level."""
    seen = residuals[:, residuals.shape[1] // 2 :].reshape(len(residuals), residuals.shape[1] // (2 * BANDS), BANDS) > 0
    span = BANDS - 1 - seen[..., ::-1].argmax(axis=2) - seen.argmax(axis=2)
    return np.asarray(((span <= 1) | ~seen.any(axis=2)).all(axis=1) & seen.any(axis=(1, 2)))
