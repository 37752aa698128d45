"""Fine structure along the level, against full covariance matrices."""

from dataclasses import replace

import dense_formulas as dense
import numpy as np
import pytest
from dense_fine import correlation, fine_covariance, mean_at, modes_covariance, rough, rough_cases
from dense_profiles import BASIS, ROUNDING, rows_at
from hypothesis import given
from numpy.testing import assert_allclose

from xfpca.model.evidence import evidence_and_squares, likelihood_sums, summarise
from xfpca.model.fine import LevelChain
from xfpca.model.residuals import Points, residuals
from xfpca.stats.block import Block


def noise_at(block, model):
    return np.exp(rows_at(block.level) @ model.log_noise)


def assert_dense(block, fine, noise, tolerance=1e-9):
    design, close = BASIS.design(block), {"rtol": tolerance, "atol": tolerance}
    chain = LevelChain.of(design, 1 / noise, fine)
    S = fine_covariance(block.level, block.owner, fine) + np.diag(noise)
    P, x = np.linalg.inv(S), np.random.default_rng(0).normal(size=(3, len(noise)))
    D = (np.eye(len(S)) - chain.a[:, None] * np.eye(len(S), k=-1)) / chain.spread
    assert_allclose(chain.solve(x), x @ P, **close)
    assert_allclose(chain.solve(x[0]), P @ x[0], **close)
    assert_allclose(chain.log_determinant(), np.linalg.slogdet(S)[1], **close)
    assert_allclose(chain.diagonals[0], np.diag(np.linalg.inv(D @ S @ D.T)), **close)
    assert_allclose(chain.diagonals[1], np.diag(P), **close)
    columns = np.column_stack([rows_at(block.level), block.value])
    each = [columns * (block.owner == i)[:, None] for i in range(len(block))]
    assert_allclose(chain.gram(design), [own.T @ P @ own for own in each], **close)


@given(rough_cases)
def test_the_chain_is_the_dense_covariance(case):
    block, model = case
    assert_dense(block, model.fine, noise_at(block, model))


@pytest.mark.parametrize("row_size", [[1], [2], [0, 1, 0], [1, 1, 1], [0, 0, 4], [4, 0, 0], [3, 0, 1, 2]], ids=str)
def test_empty_profiles_and_those_of_one_point(row_size):
    level, value = np.random.default_rng(0).random((2, sum(row_size)))
    block = Block(level, value, np.array(row_size), np.zeros(len(row_size))).rising()
    assert_dense(block, rough(0)[1].fine, np.full(len(level), 0.1))


def test_a_block_without_points():
    block, model = rough(0, points=(0, 1))
    summary = summarise(BASIS.design(block), np.zeros(0), model)
    assert summary.log_precision == 0
    assert not evidence_and_squares(summary, model)[0].precision.any()


@pytest.mark.parametrize(("noise", "tolerance"), [(0.1, 1e-9), (1e-6, 1e-6)])
def test_tied_levels(noise, tolerance):
    block, model = rough(1)
    block = replace(block, level=np.round(4 * block.level) / 4)
    assert_dense(block, model.fine, np.full(len(block.level), noise), tolerance)


@pytest.mark.parametrize("noise", [1e-8, 1e-16])
def test_next_to_no_noise(noise):
    block, model = rough(2)
    assert_dense(block, model.fine, np.full(len(block.level), noise), 1e-8)


def test_an_outlier_among_precise_points():
    block, model = rough(3)
    assert_dense(block, model.fine, np.where(np.arange(len(block.level)) % 7 == 3, 1e5, 1e-4), 1e-5)


@given(rough_cases)
def test_the_summary_gives_the_dense_likelihood_and_scores(case):
    block, model = case
    noise, left = noise_at(block, model), block.value - mean_at(block.level, block.time[block.owner], model)
    whole = fine_covariance(block.level, block.owner, model.fine) + np.diag(noise)
    whole += modes_covariance(block.level, block.owner, model)
    summary = summarise(BASIS.design(block), 1 / noise, model)
    evidence, squares = evidence_and_squares(summary, model)
    assert_allclose(likelihood_sums(summary, evidence, squares)[0], dense.log_density(left, whole), **ROUNDING)

    n, rank = len(block), model.rank
    through = dense.spread_out(rows_at(block.level) @ model.loadings, block.owner, n)
    gain = np.linalg.solve(whole, through).T
    covariance = (np.eye(n * rank) - gain @ through).reshape(n, rank, n, rank)
    assert_allclose(evidence.posterior().mean.ravel(), gain @ left, **ROUNDING)
    assert_allclose(evidence.posterior().covariance, np.einsum("ikil->ikl", covariance), **ROUNDING)


@given(rough_cases)
def test_residuals_are_the_expected_noise_and_innovations(case):
    block, model = case
    noise, left = noise_at(block, model), block.value - mean_at(block.level, block.time[block.owner], model)
    whole = fine_covariance(block.level, block.owner, model.fine) + np.diag(noise)
    P, design = np.linalg.inv(whole + modes_covariance(block.level, block.owner, model)), BASIS.design(block)
    posterior = evidence_and_squares(summarise(design, 1 / noise, model), model)[0].posterior()
    found = residuals(Points(design, np.ones(len(noise))), 1 / noise, model, posterior)

    # Each part is a matrix times standard normal shocks, and a Cholesky factor's shocks are the innovations.
    spread = np.exp(rows_at(block.level) @ model.fine.log_variance / 2)
    of_fine = spread[:, None] * np.linalg.cholesky(correlation(block.level, block.owner, model.fine.length))
    for part, root in ((found, np.diag(np.sqrt(noise))), (found.fine, of_fine)):
        assert_allclose(part.squares, (root.T @ P @ left) ** 2, atol=1e-7)
        assert_allclose(part.freedom, np.diag(root.T @ P @ root), atol=1e-7)
