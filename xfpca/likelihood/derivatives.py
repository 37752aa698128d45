"""The slopes of the log likelihood, which every profile enters, and its curvature, for which a sample will do.

The notation is that of ``information``. ``noise_shift`` is added to the log variance of the noise at every level.
"""

from dataclasses import dataclass

import numpy as np

from xfpca.model.evidence import Summary, fit_to, weigh
from xfpca.model.information import left_over
from xfpca.model.model import Model
from xfpca.stats.block import Floats
from xfpca.stats.design import WIDTH, band_times, unband
from xfpca.stats.sums import Sums


@dataclass(frozen=True, eq=False)
class Slopes(Sums):
    log_likelihood: float
    loadings: Floats
    noise_shift: float
    scatter: Floats  # the sum of the squares of B' S^-1 r
    plain: Floats  # the sum of G, which is what ``scatter`` should come to


def slopes(summary: Summary, model: Model) -> Slopes:
    evidence, squares = weigh(summary, model)
    posterior, size = evidence.posterior(), model.basis.size
    log_likelihood, misfit, freedom = fit_to(summary, evidence, squares)
    left = left_over(summary, model, posterior)
    # W' B' P B for every profile in one product, from its value for each single entry of the band.
    units = band_times(np.eye(WIDTH * size).reshape(-1, WIDTH, size), model.loadings).swapaxes(1, 2)
    through = (summary.band.reshape(-1, WIDTH * size) @ units.reshape(WIDTH * size, -1)).reshape(-1, model.rank, size)
    reach = posterior.covariance @ through  # W' G
    loadings = left.T @ posterior.mean - reach.sum(axis=0).T
    plain = unband(summary.band.sum(axis=0)) - through.reshape(-1, size).T @ reach.reshape(-1, size)
    return Slopes(log_likelihood, loadings, (misfit - freedom) / 2, left.T @ left, (plain + plain.T) / 2)


@dataclass(frozen=True, eq=False)
class Curvature(Sums):
    """Fisher's information."""

    columns: Floats  # (column, basis function, column, basis function)
    with_noise_shift: Floats  # (column, basis function)
    noise_shift: float
    resolved: Floats  # (column,): the sum of c' G c
    plain: Floats


def curvature(summary: Summary, model: Model, directions: Floats) -> Curvature:
    """For changes ``c d' + d c'`` of the covariance, where the columns c are the loadings and then ``directions``."""
    V, rank = weigh(summary, model)[0].posterior().covariance, model.rank
    through = band_times(summary.band, model.loadings)
    of_modes = through @ V
    G = unband(summary.band) - of_modes @ through.swapaxes(1, 2)
    reach = np.concatenate([of_modes, G @ directions], axis=2)
    between = np.hstack([model.loadings, directions]).T @ reach
    straight = np.tensordot(between, G, (0, 0)).transpose(0, 2, 1, 3)
    crossed = np.tensordot(reach, reach, (0, 0)).transpose(3, 0, 1, 2)
    return Curvature(
        straight + crossed,
        (reach - of_modes @ between[:, :rank]).sum(axis=0).T,
        float(summary.points - len(V) * rank + np.sum(V**2)) / 2,
        np.einsum("ikk->k", between),
        G.sum(axis=0),
    )
