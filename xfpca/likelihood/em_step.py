"""One iteration of parameter-expanded EM (Liu, Rubin and Wu 1998) for the mean and the loadings.

The missing data are the scores. With ``u = [z, xi]``, the model is a regression of y on ``B [Theta W] u``. ``expect``
gives that regression's expected normal equations, ``expansion`` standardises the scores, and ``maximise`` solves the
equations with the penalties.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded

from xfpca.model.evidence import Evidence, Summary, evidence_and_squares, likelihood_sums
from xfpca.model.model import Model
from xfpca.stats.block import Floats
from xfpca.stats.design import WIDTH, is_full, unband
from xfpca.stats.smoothing import Penalties
from xfpca.stats.stacks import outer
from xfpca.stats.sums import Sums


@dataclass(frozen=True, eq=False)
class Expectations(Sums):
    """Sums over profiles, each in expectation over the profile's scores."""

    normal: Floats  # (band, basis function, u, u): the band of B' P B times u u'
    cross: Floats  # (basis function, u): B' P y u'
    second: Floats  # u u'
    log_likelihood: float
    misfit: float  # the weighted squared residuals at the expected scores
    freedom: float  # the expected value of ``misfit``

    def changed(self, change: Floats) -> Expectations:
        """The same sums for the variables ``change @ u``."""
        normal, second = change @ self.normal @ change.T, change @ self.second @ change.T
        return replace(self, normal=normal, cross=self.cross @ change.T, second=second)

    def of_curves(self) -> Floats:
        """The complete-data information on each curve's coefficients, as if the scores were known."""
        bands, p = np.einsum("dpkk->kdp", self.normal), np.arange(len(self.cross))
        return bands[:, abs(p[:, None] - p), np.minimum(p[:, None], p)] if is_full(bands) else unband(bands)


def expect(summary: Summary, model: Model) -> Expectations:
    """The E step."""
    return expect_from(summary, model, *evidence_and_squares(summary, model))


def expect_from(summary: Summary, model: Model, evidence: Evidence, squares: Floats) -> Expectations:
    """The E step, from the evidence and the squares that ``evidence_and_squares`` gave."""
    posterior, terms = evidence.posterior(), len(model.terms)
    u = np.hstack([summary.z, posterior.mean])
    second = outer(u, u)
    second[:, terms:, terms:] += posterior.covariance
    normal = _full_normal(summary.band, second) if is_full(summary.band) else np.tensordot(summary.band, second, (0, 0))
    return Expectations(normal, summary.cross.T @ u, second.sum(axis=0), *likelihood_sums(summary, evidence, squares))


def _full_normal(matrices: Floats, second: Floats) -> Floats:
    """``Expectations.normal`` where B' P B is full. Both factors are symmetric, so one triangle of each is enough."""
    size, count = matrices.shape[1], second.shape[1]
    (first, last), (rows, columns) = np.triu_indices(size), np.triu_indices(count)
    sums, place = np.zeros((size, size, len(rows))), np.empty((count, count), np.int64)
    sums[last - first, first] = matrices[:, first, last].T @ second[:, rows, columns]
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return sums.take(place, axis=2)


def expansion(sums: Expectations, model: Model) -> Floats:
    """The linear map of u that centres and whitens the scores, and rotates them to their principal axes.

    Plain EM would take hundreds of sweeps to bring the scores' mean and covariance to zero and the identity.
    """
    terms, second = len(model.terms), sums.second
    drift = np.linalg.lstsq(second[:terms, :terms], second[:terms, terms:], rcond=1e-10)[0].T
    root = np.linalg.cholesky((second[terms:, terms:] - drift @ second[:terms, terms:]) / second[0, 0])
    loadings = model.loadings @ root
    mixing = root @ np.linalg.eigh(loadings.T @ model.basis.gram @ loadings)[1][:, ::-1]
    change = np.eye(len(second))
    change[terms:] = np.linalg.solve(mixing, np.hstack([-drift, np.eye(model.rank)]))
    return change


def maximise(sums: Expectations, model: Model, penalties: Penalties) -> Model:
    """The M step: all curves at once. With the basis function as the slower index, the equations are banded."""
    width, size, count, _ = sums.normal.shape
    blocks = sums.normal.copy()
    curve = np.arange(count)
    blocks[:WIDTH, :, curve, curve] += penalties.bands(size)
    blocks[0, :, curve, curve] += 1e-11 * sums.normal[0, :, curve, curve].mean(axis=1, keepdims=True) + 1e-12
    # Column (p, k) of LAPACK's lower band runs from the diagonal through the blocks (p + d, p).
    columns = np.zeros((size, count, (width + 1) * count))
    columns[:, :, : width * count] = blocks.transpose(1, 2, 0, 3).reshape(size, count, -1)
    lower = sliding_window_view(columns, width * count, axis=2)[:, curve, curve].reshape(size * count, -1).T
    curves = _solved(lower, sums.cross.ravel()).reshape(size, count)
    return replace(model, mean=curves[:, : len(model.terms)], loadings=curves[:, len(model.terms) :])


def _solved(lower: Floats, cross: Floats) -> Floats:
    """Where the points leave a curve open and carry next to no noise, rounding can outweigh the usual ridge."""
    for ridge in (1e-9, 1e-6):
        with suppress(np.linalg.LinAlgError):
            return solveh_banded(lower, cross, lower=True, check_finite=False)
        lower[0] += ridge * lower[0].mean()
    return solveh_banded(lower, cross, lower=True, check_finite=False)
