"""One step of Fisher scoring for the loadings and the size of the noise, which may also add modes.

A faint mode takes its variance from the noise and from the other modes. EM would need hundreds of sweeps for that.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, eigh

from xfpca.likelihood.derivatives import FisherInformation, Gradient
from xfpca.model.information import missing_modes
from xfpca.model.model import Model
from xfpca.stats.block import Floats
from xfpca.stats.smoothing import Penalties, term_weights

SCANT = 0.25  # if a sample has less than this share of the information that it should, it is a poor guide there


@dataclass(frozen=True, eq=False)
class Step:
    loadings: Floats  # the old modes, moved, and then the new ones
    noise_shift: float  # the change in the log noise variance
    gain: float  # the expected gain in penalised log likelihood


def possible_modes(gradient: Gradient, model: Model, count: int) -> Floats:
    """Candidates for new modes: unit curves, orthogonal to the modes, along which the residuals vary too much."""
    root = np.linalg.cholesky(model.basis.gram).T
    curves = np.hstack([model.loadings, missing_modes(gradient.scatter, gradient.g_sum, count, 1)])
    return np.linalg.solve(root, np.linalg.qr(root @ curves)[0][:, model.rank :])


def extrapolated(sample: FisherInformation, gradient: Gradient, profiles: int) -> FisherInformation:
    """The information for all profiles, from that of a sample which was scaled up.

    At levels that few profiles reach, a sample has too many points or none. The sum of G is known both for the sample
    and for all profiles, so their ratio corrects that.
    """
    ridge = 1e-9 * np.trace(gradient.g_sum) * np.eye(len(gradient.g_sum))
    ratios, vectors = eigh(sample.g_sum + ridge, gradient.g_sum + ridge)
    back, factors = (gradient.g_sum + ridge) @ vectors, np.maximum(ratios, SCANT) ** -0.5
    stretch, lacking = (back * factors) @ vectors.T, (back * (1 - ratios * factors**2)) @ back.T
    columns = np.einsum("pa,kalb,qb->kplq", stretch, sample.columns, stretch, optimize=True)
    for k, resolved in enumerate(sample.resolved / profiles):
        columns[k, :, k] += 2 * resolved * lacking  # a profile's (c' G c) G + G c c' G is at most twice its first term
    return replace(sample, columns=columns, with_noise_shift=sample.with_noise_shift @ stretch.T, g_sum=gradient.g_sum)


def _penalties(model: Model, gradient: Gradient, fisher: FisherInformation) -> Penalties:
    """For each mode, the penalty on roughness that would suit it after a step on its own, and a gentle one on size."""
    information = np.einsum("kpkq->kpq", fisher.columns)[: model.rank]
    rhs = np.einsum("kpq,qk->kp", information, model.loadings) + gradient.loadings.T
    rough = [term_weights(*equations, model.basis.size) for equations in zip(information, rhs, strict=True)]
    return replace(Penalties.gentle(model.loadings, np.ones(model.rank, bool)), rough=np.concatenate(rough))


def step(model: Model, gradient: Gradient, fisher: FisherInformation, possible: Floats, least: float) -> Step:
    """Take the step. A ``possible`` mode is added if its variance is clearly above zero, and over ``least``."""
    size, rank = model.loadings.shape
    priors = block_diag(*_penalties(model, gradient, fisher).matrices(size))
    side, cross = fisher.with_noise_shift.size, fisher.with_noise_shift.reshape(-1, 1)
    matrix = np.block([[fisher.columns.reshape(side, side), cross], [cross.T, fisher.noise_shift]])
    matrix[: rank * size, : rank * size] += priors
    of_modes = gradient.loadings.T.ravel() - priors @ model.loadings.T.ravel()
    slope = np.r_[of_modes, (possible.T @ (gradient.scatter - gradient.g_sum)).ravel(), gradient.noise_shift]
    # A rotation of the modes changes nothing, so no mode may move along a larger one. A new mode keeps its shape.
    axes = np.linalg.qr(model.basis.gram @ model.loadings, mode="complete")[0]
    free = block_diag(*(axes[:, k:] for k in range(rank)), *(possible.T[..., None] / 2), 1.0)

    while True:
        new = np.arange(-1 - possible.shape[1], -1) + free.shape[1]
        reduced = free.T @ matrix @ free
        factor = cho_factor(reduced + np.diag(1e-10 * np.diag(reduced)))
        change = cho_solve(factor, free.T @ slope)
        errors = np.sqrt(np.diag(cho_solve(factor, np.eye(len(change))[:, new])[new]))
        # By chance alone, the best shape has a squared z-score near the size of the basis. A new mode needs twice that
        # z.
        margins = change[new] / np.maximum(least, 2 * np.sqrt(size) * errors)
        if np.all(margins > 1):
            break
        free, possible = np.delete(free, new[margins.argmin()], axis=1), np.delete(possible, margins.argmin(), axis=1)
    moved = model.loadings + (free[: rank * size] @ change).reshape(rank, size).T
    return Step(np.hstack([moved, possible * np.sqrt(change[new])]), change[-1], change @ (free.T @ slope) / 2)
