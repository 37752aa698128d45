"""The two halves of a sweep of the penalised likelihood (parameter-expanded EM)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solveh_banded

from xfpca.model.evidence import Evidence, Summary, fit_to, weigh
from xfpca.model.model import Model
from xfpca.stats.block import Floats
from xfpca.stats.design import WIDTH, unband
from xfpca.stats.smoothing import Penalties
from xfpca.stats.stacks import outer
from xfpca.stats.sums import Sums


@dataclass(frozen=True, eq=False)
class Expectations(Sums):
    """Sums over profiles, with u the terms z followed by the scores xi, averaged over xi given the profile."""

    normal: Floats  # (WIDTH, basis function, u, u): the band of B' P B times u u'
    pull: Floats  # (basis function, u): B' P y u'
    second: Floats  # u u'
    log_likelihood: float
    misfit: float  # the weighted squared residuals at the expected scores
    freedom: float  # what they should add up to

    def changed(self, change: Floats) -> Expectations:
        """The sums for ``change @ u``."""
        normal, second = change @ self.normal @ change.T, change @ self.second @ change.T
        return replace(self, normal=normal, pull=self.pull @ change.T, second=second)

    def of_curves(self) -> Floats:
        """The information on each curve's coefficients, were the scores known."""
        return unband(np.einsum("dpkk->kdp", self.normal))


def expect(summary: Summary, model: Model) -> Expectations:
    """The E step."""
    return expect_from(summary, model, *weigh(summary, model))


def expect_from(summary: Summary, model: Model, evidence: Evidence, squares: Floats) -> Expectations:
    posterior, terms = evidence.posterior(), len(model.terms)
    u = np.hstack([summary.z, posterior.mean])
    second = outer(u, u)
    second[:, terms:, terms:] += posterior.covariance
    normal = np.tensordot(summary.band, second, (0, 0))
    return Expectations(normal, summary.cross.T @ u, second.sum(axis=0), *fit_to(summary, evidence, squares))


def expansion(sums: Expectations, model: Model) -> Floats:
    """The change of u that centres and whitens the scores, and turns them to their principal axes.

    Plain EM leaves the scores' mean and covariance to drift toward zero and the identity, which takes hundreds of
    sweeps.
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
    size, count = sums.pull.shape
    blocks = sums.normal.copy()
    own = np.arange(count)
    blocks[:, :, own, own] += penalties.bands(size)
    blocks[0, :, own, own] += 1e-11 * sums.normal[0, :, own, own].mean(axis=1, keepdims=True) + 1e-12
    # Column (p, k) of LAPACK's lower band runs from the diagonal through the blocks (p + d, p).
    columns = np.zeros((size, count, (WIDTH + 1) * count))
    columns[:, :, : WIDTH * count] = blocks.transpose(1, 2, 0, 3).reshape(size, count, -1)
    lower = columns[:, own[:, None], own[:, None] + np.arange(WIDTH * count)].reshape(size * count, -1).T
    curves = solveh_banded(lower, sums.pull.ravel(), lower=True, check_finite=False).reshape(size, count)
    return replace(model, mean=curves[:, : len(model.terms)], loadings=curves[:, len(model.terms) :])
