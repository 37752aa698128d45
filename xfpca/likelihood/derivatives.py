"""The gradient of the log likelihood and Fisher's information, for the loadings and the size of the noise.

A large fit takes the gradient from every profile, and the information from a sample. The notation is that of
``model.information``. ``noise_shift`` is a constant that is added to the log noise variance at every level.
"""

from dataclasses import dataclass

import numpy as np

from xfpca.model.evidence import Summary, evidence_and_squares, likelihood_sums
from xfpca.model.information import profile_gradients
from xfpca.model.model import Model
from xfpca.stats.block import Floats
from xfpca.stats.design import WIDTH, band_times, unband
from xfpca.stats.sums import Sums


@dataclass(frozen=True, eq=False)
class Gradient(Sums):
    """The log likelihood, its gradient in the loadings and the noise's shift, and sums that show missing modes."""

    log_likelihood: float
    loadings: Floats
    noise_shift: float
    scatter: Floats  # the sum of the outer products of B' S^-1 r
    g_sum: Floats  # the sum of G, which is the expected value of ``scatter``


def gradient_sums(summary: Summary, model: Model) -> Gradient:
    evidence, squares = evidence_and_squares(summary, model)
    posterior, size = evidence.posterior(), model.basis.size
    log_likelihood, misfit, freedom = likelihood_sums(summary, evidence, squares)
    residual_cross = profile_gradients(summary, model, posterior)
    # W' B' P B for every profile in one product, from its value for each single entry of the band.
    units = band_times(np.eye(WIDTH * size).reshape(-1, WIDTH, size), model.loadings).swapaxes(1, 2)
    weighted_loadings = (summary.band.reshape(-1, WIDTH * size) @ units.reshape(WIDTH * size, -1)).reshape(
        -1, model.rank, size
    )
    wg = posterior.covariance @ weighted_loadings  # W' G
    loadings = residual_cross.T @ posterior.mean - wg.sum(axis=0).T
    g_sum = unband(summary.band.sum(axis=0)) - weighted_loadings.reshape(-1, size).T @ wg.reshape(-1, size)
    return Gradient(
        log_likelihood, loadings, (misfit - freedom) / 2, residual_cross.T @ residual_cross, (g_sum + g_sum.T) / 2
    )


@dataclass(frozen=True, eq=False)
class FisherInformation(Sums):
    """Fisher's information, for the columns c that ``fisher_information`` describes, and for the noise's shift."""

    columns: Floats  # (column, basis function, column, basis function)
    with_noise_shift: Floats  # (column, basis function)
    noise_shift: float
    resolved: Floats  # (column,): the sum of c' G c
    g_sum: Floats


def fisher_information(summary: Summary, model: Model, directions: Floats) -> FisherInformation:
    """The information for changes ``c d' + d c'`` of the covariance.

    The columns c are the loadings, and then ``directions``.
    """
    V, rank = evidence_and_squares(summary, model)[0].posterior().covariance, model.rank
    weighted_loadings = band_times(summary.band, model.loadings)
    of_modes = weighted_loadings @ V
    G = unband(summary.band) - of_modes @ weighted_loadings.swapaxes(1, 2)
    gc = np.concatenate([of_modes, G @ directions], axis=2)
    between = np.hstack([model.loadings, directions]).T @ gc
    straight = np.tensordot(between, G, (0, 0)).transpose(0, 2, 1, 3)
    crossed = np.tensordot(gc, gc, (0, 0)).transpose(3, 0, 1, 2)
    return FisherInformation(
        straight + crossed,
        (gc - of_modes @ between[:, :rank]).sum(axis=0).T,
        float(summary.points - len(V) * rank + np.sum(V**2)) / 2,
        np.einsum("ikk->k", between),
        G.sum(axis=0),
    )
