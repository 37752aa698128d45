"""The slopes and the curvature behind the search for faint modes, against each profile's full covariance matrix."""

from dataclasses import replace

import numpy as np
from dense_formulas import log_density
from dense_formulas import slopes as differences
from dense_profiles import ROUNDING, SIZE, cases, drawn, profiles
from hypothesis import given
from numpy.testing import assert_allclose

from xfpca.likelihood import fisher_step
from xfpca.likelihood.derivatives import fisher_information, gradient_sums
from xfpca.model.residuals import Points


def summary_of(block, model):
    return Points.of(block, model).summary(model)


def test_the_slopes_are_those_of_the_dense_likelihood():
    block, model = drawn(7, rank=3)

    def height(loadings=model.loadings, level=0.0):
        moved = replace(model, loadings=loadings, log_noise=model.log_noise + level)
        return sum(log_density(p.r, p.S) for p in profiles(block, moved))

    found = gradient_sums(summary_of(block, model), model)
    assert_allclose(found.log_likelihood, height(), **ROUNDING)
    assert_allclose(found.loadings, differences(height, model.loadings, 1e-3), atol=1e-6)
    assert_allclose(found.noise_shift, differences(lambda level: height(level=level), np.zeros(1), 1e-3), atol=1e-6)
    assert_allclose((found.scatter - found.g_sum) @ model.loadings, found.loadings, atol=1e-8)


@given(cases)
def test_the_curvature_is_fishers_information(case):
    _, model = case
    directions = np.sin(np.arange(2 * SIZE)).reshape(SIZE, 2)
    columns = np.hstack([model.loadings, directions])

    def of_profile(p):
        """tr(S^-1 dS S^-1 dS) / 2, for every coefficient of every column, and then the noise's level."""
        halves = np.einsum("ip,jk->kpij", p.B, p.B @ columns).reshape(-1, *p.S.shape)
        changes = np.linalg.inv(p.S) @ np.concatenate([halves + halves.swapaxes(1, 2), [np.diag(p.noise)]])
        return np.einsum("aij,bji->ab", changes, changes) / 2

    wanted = sum(of_profile(p) for p in profiles(*case) if len(p.r))
    found = fisher_information(summary_of(*case), model, directions)
    assert_allclose(found.columns.reshape(columns.size, -1), wanted[:-1, :-1], rtol=1e-8, atol=1e-7)
    assert_allclose(np.r_[found.with_noise_shift.ravel(), found.noise_shift], wanted[-1], rtol=1e-8, atol=1e-7)


def test_a_sample_that_misses_the_top_borrows_its_curvature_there_from_all_profiles():
    block, model = drawn(8, n=600)
    low = block.points(block.level < 0.55)  # which the last basis function does not reach
    found, none = gradient_sums(summary_of(block, model), model), np.zeros((SIZE, 0))
    sample, whole = (fisher_information(summary_of(part, model), model, none) for part in (low, block))
    assert sample.columns[0, -1, 0, -1] == 0
    assert_allclose(fisher_step.extrapolated(whole, found, 600).columns, whole.columns, rtol=1e-6, atol=1e-6)
    assert 0.5 < fisher_step.extrapolated(sample, found, 600).columns[0, -1, 0, -1] / whole.columns[0, -1, 0, -1] < 2
