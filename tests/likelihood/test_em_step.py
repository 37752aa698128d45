"""The sweep, the residuals and the information, against each profile's full covariance matrix."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from dense_formulas import log_density, slopes
from dense_profiles import BASIS, ROUNDING, SIZE, TERMS, cases, drawn, profiles, rows_at, terms_at
from hypothesis import given
from numpy.testing import assert_allclose

from xfpca.likelihood.condensed import Weighted, condense, summed
from xfpca.likelihood.em_step import expansion, expect, maximise
from xfpca.model.evidence import Summary, evidence_and_squares, pack, packed_width, unpack
from xfpca.model.information import information_sums, mean_gradient, missing_modes
from xfpca.model.residuals import FAR, Points, residuals_under, robust_points
from xfpca.stats.block import PIECE_PROFILES
from xfpca.stats.design import unband
from xfpca.stats.smoothing import Penalties


def likelihood_of(block, model):
    """The log likelihood as a function of the curves, from one matrix for all points."""
    B, owner = rows_at(block.level), np.repeat(np.arange(len(block)), block.row_size)
    z, count = np.array([terms_at(t, model.terms) for t in block.time])[owner], len(model.terms)

    def at(curves):
        F = B @ curves[:, count:]
        covariance = F @ F.T * (owner[:, None] == owner) + np.diag(np.exp(B @ model.log_noise))
        return log_density(block.value - np.sum(B @ curves[:, :count] * z, axis=1), covariance)

    return at


def e_step(block, model):
    summary = Points.of(block, model).summary(model)
    return expect(summary, model), evidence_and_squares(summary, model)[0].posterior()


def expanded(sums, model):
    return sums.changed(expansion(sums, model))


@given(cases)
def test_the_e_step_gives_the_dense_likelihood_posteriors_and_sums(case):
    (sums, posterior), each = e_step(*case), profiles(*case)
    assert_allclose(sums.log_likelihood, likelihood_of(*case)(case[1].curves), **ROUNDING)
    assert_allclose(posterior.mean, [p.scores for p in each], **ROUNDING)
    assert_allclose(posterior.covariance, [p.spread for p in each], **ROUNDING)
    assert_allclose(sums.second, sum(p.second for p in each), **ROUNDING)
    assert_allclose(sums.cross, sum(np.outer(p.cross, p.u) for p in each), **ROUNDING)
    normal = sum(np.multiply.outer(p.second, p.gram) for p in each)
    assert_allclose(unband(sums.normal.transpose(2, 3, 0, 1)), normal, **ROUNDING)
    assert_allclose(sums.of_curves(), np.einsum("kkpq->kpq", normal), **ROUNDING)
    assert_allclose(sums.misfit, sum(np.sum((p.r - p.F @ p.scores) ** 2 / p.noise) for p in each), **ROUNDING)
    assert_allclose(sums.freedom, sum(np.sum(1 - p.leverage) for p in each), **ROUNDING)


@given(cases)
def test_the_m_step_solves_the_penalised_normal_equations(case):
    model, each = case[1], profiles(*case)
    count = model.curves.shape[1]
    penalties = Penalties(np.geomspace(0.1, 30, count), np.linspace(0, 2, count))
    third = np.diff(np.eye(SIZE), 3, axis=0)
    normal = sum(np.kron(p.second, p.gram) for p in each)
    normal += np.kron(np.diag(penalties.rough), third.T @ third) + np.kron(np.diag(penalties.large), np.eye(SIZE))
    curves = np.linalg.solve(normal, sum(np.kron(p.u, p.cross) for p in each)).reshape(count, SIZE).T
    # The solver's faint ridge moves the last digits.
    assert_allclose(maximise(e_step(*case)[0], model, penalties).curves, curves, atol=1e-6)


@given(cases)
def test_expansion_centres_and_whitens_the_scores(case):
    block, model = case
    second, count = expanded(e_step(*case)[0], model).second, len(model.terms)
    assert_allclose(second[count:], len(block) * np.eye(len(second))[count:], **ROUNDING)


@pytest.mark.parametrize("terms", TERMS, ids=["mean", "trend", "harmonic"])
def test_unpenalised_sweeps_climb_the_dense_likelihood_to_a_stationary_point(terms):
    block, model = drawn(1, terms=terms, n=30, points=(3, 9))
    model = replace(model, mean=0 * model.mean, loadings=model.loadings + 0.5)
    height, none = likelihood_of(block, model), np.zeros(model.curves.shape[1])
    heights = [height(model.curves)]
    for sweep in range(300):
        model = maximise(expanded(e_step(block, model)[0], model), model, Penalties(none, none))
        if sweep < 40:
            heights.append(height(model.curves))
    assert np.diff(heights).min() > -1e-9
    assert np.abs(slopes(height, model.curves, 1e-3)).max() < 1e-5
    axes = model.loadings.T @ BASIS.gram @ model.loadings
    assert abs(axes[0, 1]) < 1e-6 * axes[1, 1] < 1e-6 * axes[0, 0]


def predicted_by_the_rest(p, j):
    """The error of the prediction of point j from the others, and its variance."""
    rest = np.arange(len(p.r)) != j
    weights = np.linalg.solve(p.S[np.ix_(rest, rest)], p.S[rest, j])
    return p.r[j] - weights @ p.r[rest], p.S[j, j] - weights @ p.S[rest, j]


@given(cases)
def test_residuals_give_the_leverages_and_the_errors_of_leaving_a_point_out(case):
    found, each = residuals_under(Points.of(*case), case[1]), profiles(*case)
    error, variance = np.array([predicted_by_the_rest(p, j) for p in each for j in range(len(p.r))]).T
    noise = np.concatenate([p.noise for p in each])
    assert_allclose(1 - found.freedom, np.concatenate([p.leverage for p in each]), **ROUNDING)
    assert_allclose(noise * found.squares / found.freedom**2, error**2, rtol=1e-7, atol=1e-9)
    assert_allclose(noise / found.freedom, variance, **ROUNDING)


def test_a_gross_error_is_inflated_until_it_is_just_far_from_the_rest():
    block, model = drawn(2, points=(10, 14))
    block.value[3] += 15
    inflation, first = robust_points(block, replace(model, robust=True)).inflation, profiles(block, model)[0]
    error, variance = predicted_by_the_rest(first, 3)
    assert np.flatnonzero(inflation > 1).tolist() == [3]
    assert abs(error) / np.sqrt(variance + (inflation[3] - 1) * first.noise[3]) == pytest.approx(FAR, rel=0.02)


@given(cases)
def test_the_information_is_fishers(case):
    block, model = case
    found, each = information_sums(Points.of(block, model), model), [p for p in profiles(*case) if len(p.r)]

    def of_loadings(p, k):
        """tr(S^-1 dS S^-1 dS) / 2, for each pair of coefficients of mode k."""
        halves = np.einsum("ip,j->pij", p.B, p.F[:, k])
        changes = np.linalg.inv(p.S) @ (halves + halves.swapaxes(1, 2))
        return np.einsum("pij,qji->pq", changes, changes) / 2

    G = [p.B.T @ np.linalg.solve(p.S, p.B) for p in each]
    left = np.array([p.B.T @ np.linalg.solve(p.S, p.r) for p in each])
    assert_allclose(found.mean, sum(np.kron(np.outer(p.z, p.z), g) for p, g in zip(each, G, strict=True)), **ROUNDING)
    assert_allclose(found.modes, [sum(of_loadings(p, k) for p in each) for k in range(model.rank)], **ROUNDING)
    assert_allclose(found.g_sum, sum(G), **ROUNDING)
    assert_allclose(found.scatter, left.T @ left, **ROUNDING)
    assert_allclose(unband(found.band), sum(p.gram for p in each), **ROUNDING)


def test_the_pull_on_the_mean_is_the_slope_of_the_dense_likelihood():
    block, model = drawn(3, terms=TERMS[2])
    slope = slopes(likelihood_of(block, model), model.curves, 1e-3)[:, : len(model.terms)].T.ravel()
    assert_allclose(information_sums(Points.of(block, model), model).gradient, slope, atol=1e-7)
    assert_allclose(mean_gradient(block, model), slope, atol=1e-7)


def test_a_mode_that_was_left_out_is_the_first_missing_one():
    block, whole = drawn(4, n=2000, points=(8, 14))
    whole = whole.on_principal_axes()
    short = whole.leading(1)
    sums = information_sums(Points.of(block, short), short)
    missing = missing_modes(sums.scatter, sums.g_sum, 1, len(block))
    curves = rows_at(np.linspace(0, 1, 50)) @ np.hstack([short.loadings, missing, whole.loadings[:, 1:]])
    # The part along the kept mode cannot be told from a change in its variance.
    found, true = np.linalg.qr(curves, mode="r")[1:, 1:].T
    assert np.linalg.norm(found * np.sign(found @ true) - true) < 0.15 * np.linalg.norm(true)


@pytest.mark.parametrize(("points", "form"), [((0, 5), Weighted), ((15, 30), Summary)])
def test_condensed_blocks_give_the_plain_e_step_under_rescaled_noise(points, form):
    block, model = drawn(5, n=2 * PIECE_PROFILES, points=points)
    kept = condense(block, model)
    assert len(kept) > 1
    assert {type(piece) for piece in kept} == {form}
    later = replace(model, loadings=model.loadings + 0.1, log_noise=model.log_noise + np.log(1.7))
    g_sum = e_step(block.profiles(block.row_size > 0), later)[0]
    for found, wanted in zip(astuple(summed(kept, expect, later, 1.7)), astuple(g_sum), strict=True):
        assert_allclose(found, wanted, rtol=1e-9, atol=1e-7)


def test_a_block_of_empty_profiles_condenses_to_sums_of_zero():
    block, model = drawn(6, points=(0, 1))
    assert not any(np.any(sums) for sums in astuple(summed(condense(block, model), expect, model, 2.0)))


@pytest.mark.parametrize("rank", [1, 2, 7, 40])
def test_packing_loses_nothing(rank):
    random = np.random.default_rng(rank)
    vectors, halves = random.normal(size=(3, rank)), random.normal(size=(3, rank, rank))
    table = pack(vectors, halves + halves.swapaxes(1, 2))
    assert table.shape == (3, packed_width(rank))
    np.testing.assert_array_equal(unpack(table)[0], vectors)
    np.testing.assert_array_equal(unpack(table)[1], halves + halves.swapaxes(1, 2))
