"""A step of Fisher's scoring in the modes and the shift of the log noise, which may also add modes.

A faint mode takes its variance from the noise and the other modes. EM would need hundreds of sweeps for that.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, eigh

from xfpca.likelihood.derivatives import Curvature, Slopes
from xfpca.model.information import missing_modes
from xfpca.model.model import Model
from xfpca.stats.block import Floats
from xfpca.stats.smoothing import Penalties, term_weights

SCANT = 0.25  # of its share of the information; a sample that has less in some direction says little about it


@dataclass(frozen=True, eq=False)
class Step:
    loadings: Floats  # the old modes, moved, and then the new ones
    noise_shift: float  # its change
    gain: float  # expected, in the penalised log likelihood


def possible_modes(found: Slopes, model: Model, count: int) -> Floats:
    """Curves of unit size, at right angles to the modes, along which the profiles vary more than the model expects."""
    root = np.linalg.cholesky(model.basis.gram).T
    curves = np.hstack([model.loadings, missing_modes(found.scatter, found.plain, count, 1)])
    return np.linalg.solve(root, np.linalg.qr(root @ curves)[0][:, model.rank :])


def carried_over(sample: Curvature, found: Slopes, profiles: int) -> Curvature:
    """The curvature for all profiles, from a sample's that was scaled up.

    Where few profiles reach, a sample has too many points or none. The sum of G, known for both, shows by how much.
    """
    ridge = 1e-9 * np.trace(found.plain) * np.eye(len(found.plain))
    ratios, vectors = eigh(sample.plain + ridge, found.plain + ridge)
    back, factors = (found.plain + ridge) @ vectors, np.maximum(ratios, SCANT) ** -0.5
    stretch, lacking = (back * factors) @ vectors.T, (back * (1 - ratios * factors**2)) @ back.T
    columns = np.einsum("pa,kalb,qb->kplq", stretch, sample.columns, stretch, optimize=True)
    for k, resolved in enumerate(sample.resolved / profiles):
        columns[k, :, k] += 2 * resolved * lacking  # a profile's (c' G c) G + G c c' G is at most twice its first term
    return replace(sample, columns=columns, with_noise_shift=sample.with_noise_shift @ stretch.T, plain=found.plain)


def _penalties(model: Model, found: Slopes, bend: Curvature) -> Penalties:
    """On each mode's roughness, what would suit it after a step of its own; on its size, a gentle one."""
    information = np.einsum("kpkq->kpq", bend.columns)[: model.rank]
    pulls = np.einsum("kpq,qk->kp", information, model.loadings) + found.loadings.T
    rough = [term_weights(*own, model.basis.size) for own in zip(information, pulls, strict=True)]
    return replace(Penalties.gentle(model.loadings, np.ones(model.rank, bool)), rough=np.concatenate(rough))


def step(model: Model, found: Slopes, bend: Curvature, possible: Floats, least: float) -> Step:
    """Each of the ``possible`` modes is added if its variance is clearly above zero, and is over ``least``."""
    size, rank = model.loadings.shape
    priors = block_diag(*_penalties(model, found, bend).matrices(size))
    side, cross = bend.with_noise_shift.size, bend.with_noise_shift.reshape(-1, 1)
    matrix = np.block([[bend.columns.reshape(side, side), cross], [cross.T, bend.noise_shift]])
    matrix[: rank * size, : rank * size] += priors
    of_modes = found.loadings.T.ravel() - priors @ model.loadings.T.ravel()
    slope = np.r_[of_modes, (possible.T @ (found.scatter - found.plain)).ravel(), found.noise_shift]
    # Turning the modes changes nothing, so none moves along a larger one. A new mode has only its variance free.
    axes = np.linalg.qr(model.basis.gram @ model.loadings, mode="complete")[0]
    free = block_diag(*(axes[:, k:] for k in range(rank)), *(possible.T[..., None] / 2), 1.0)

    while True:
        new = np.arange(-1 - possible.shape[1], -1) + free.shape[1]
        reduced = free.T @ matrix @ free
        factor = cho_factor(reduced + np.diag(1e-10 * np.diag(reduced)))
        change = cho_solve(factor, free.T @ slope)
        errors = np.sqrt(np.diag(cho_solve(factor, np.eye(len(change))[:, new])[new]))
        # By chance, the best of all shapes gains about as much as the basis has functions. This asks for twice that.
        margins = change[new] / np.maximum(least, 2 * np.sqrt(size) * errors)
        if np.all(margins > 1):
            break
        free, possible = np.delete(free, new[margins.argmin()], axis=1), np.delete(possible, margins.argmin(), axis=1)
    moved = model.loadings + (free[: rank * size] @ change).reshape(rank, size).T
    return Step(np.hstack([moved, possible * np.sqrt(change[new])]), change[-1], change @ (free.T @ slope) / 2)
