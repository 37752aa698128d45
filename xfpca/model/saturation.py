"""Models on a few shared levels in which the data cannot tell the noise from the modes.

A model is *saturated* if its modes and noise could match any covariance between those levels. The split is then
arbitrary. But a map never predicts noise, so it would lose any real variation that was counted as noise. For maps, the
noise is therefore turned into further modes.
"""

from dataclasses import replace

import numpy as np

from xfpca.model.model import Model
from xfpca.stats.block import Block, Floats
from xfpca.stats.smoothing import roughness
from xfpca.stats.splines import Basis

KEPT = 1e-3  # of the noise variance, so that a profile's evidence stays finite


def without_unidentified_noise(model: Model, sample: Block) -> Model:
    """For a saturated model, one with as many modes as levels and the same total covariance at those levels."""
    levels = _shared_levels(sample, model.basis)
    if levels is None or not _is_saturated(model, len(levels)):
        return model
    at_levels = model.basis.at(levels)
    if np.linalg.matrix_rank(at_levels) < len(levels):  # the splines cannot tell the levels apart
        return model
    spread = np.sqrt((1 - KEPT) * model.noise_variance(levels))
    loadings = np.hstack([model.loadings, _cardinal_curves(at_levels) * spread])
    seen = np.linalg.svd(at_levels @ loadings, full_matrices=False)[2]  # all other combinations vanish at the levels
    return replace(model, loadings=loadings @ seen.T).with_noise(model.log_noise + np.log(KEPT))


def _shared_levels(sample: Block, basis: Basis) -> Floats | None:
    """The levels that the profiles share. None if they are many, or if a repeated level measures the noise."""
    nodes = basis.breaks if basis.degree == 1 else np.unique(sample.level)
    if len(nodes) > basis.size:
        return None
    nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, sample.level)
    if np.bincount(sample.owner * len(nodes) + nearest).max() > 1:
        return None
    return nodes[np.unique(nearest)]


def _is_saturated(model: Model, levels: int) -> bool:
    """Whether the noise has a parameter for each covariance that the modes leave free.

    For a varying noise, this is Ledermann's bound from factor analysis.
    """
    spare = max(levels - model.rank, 0)
    return spare * (spare + 1) // 2 <= (levels if np.ptp(model.log_noise) > 1e-9 else 1)


def _cardinal_curves(at_levels: Floats) -> Floats:
    """(basis function, level): the least steep curves that are one at a level and zero at the others."""
    count, size = at_levels.shape
    equations = np.block([[roughness(size, 1), at_levels.T], [at_levels, np.zeros((count, count))]])
    return np.linalg.solve(equations, np.eye(size + count)[:, size:])[:size]
