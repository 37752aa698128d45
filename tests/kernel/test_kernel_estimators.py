from dataclasses import replace

import numpy as np
import pytest
from kernel_equations import Paper, draw, linearised, presmoothed, split, table, true_modes
from numpy.testing import assert_allclose

from xfpca.kernel import presmoothing
from xfpca.kernel.estimators import estimator_named
from xfpca.kernel.presmoothing import Presmoother
from xfpca.stats.block import concatenate

LEVELS = np.array([0.0, 0.13, 0.4, 0.47, 0.81, 1.0])
ESTIMATORS = ["naive", "merged", "pairs"]


@pytest.fixture(scope="module")
def block():
    """Empty and one-point profiles among them, and a design that is not uniform."""
    block = draw(60, (0, 9), place=lambda u: u**1.2)
    assert {0, 1} <= set(block.row_size)
    return block


def estimate(name, block, h, t=LEVELS, band=12.0):
    estimator = estimator_named(name, h, band)
    return estimator.surface(estimator.moments(block), t)


@pytest.mark.parametrize("h", [0.07, 0.1, 0.25, 1.0])
def test_presmoothing_is_the_linearised_kernel_average(block, h):
    block = replace(block, level=np.r_[0.0, 1.0, block.level[2:]])
    smoother = Presmoother(h)
    expected = [[presmoothed(*p, t, h) if len(p[0]) else np.nan for t in LEVELS] for p in split(block)]
    assert_allclose(presmoothing.presmoothed(block, smoother, smoother.blend(LEVELS), 0.0), expected, atol=1e-4)
    curves = smoother.curve(presmoothing.features(smoother.design(block), block.value), LEVELS)
    assert_allclose(curves, np.nan_to_num(expected), atol=1e-4)


def test_naive_follows_its_equation(block):
    assert_allclose(estimate("naive", block, 0.11), table(Paper(block, 0.11).naive, LEVELS), atol=1e-6)


@pytest.mark.parametrize(("h", "band"), [(0.095, 12.0), (0.2, 12.0), (0.2, 3.0)])
def test_merged_and_its_noise_follow_their_equations(block, h, band):
    paper, merged = Paper(block, h, band), estimator_named("merged", h, band)
    noise = paper.noise()
    assert merged.noise(merged.moments(block)) == pytest.approx(noise, abs=1e-6)
    assert_allclose(estimate("merged", block, h, band=band), table(paper.merged, LEVELS, noise), atol=1e-6)


def test_merged_holds_its_diagonal_at_the_floor():
    assert np.diag(estimate("merged", draw(2000), 0.08))[[0, -1]] == pytest.approx(0.08**2)


def test_pairs_is_the_weighted_mean_of_products_of_distinct_points(block):
    t = LEVELS[1:-1]  # pairs are scarce in the corners, where wider weights take over
    assert_allclose(estimate("pairs", block, 0.15, t), table(Paper(block, 0.15).pairs, t), atol=1e-6)


def test_the_naive_diagonal_is_inflated_as_in_proposition_1():
    h, m, noise, t = 0.04, 5, 0.8, np.array([0.3, 0.41, 0.52, 0.7])
    block = draw(60_000, (m, m), noise=noise)
    variance = true_modes(t) ** 2 @ [1.0, 0.4]
    # K_2(0) of the linearised kernel, which depends on where t lies between two knots.
    u = np.linspace(-3, 3, 601)
    k2 = np.array([np.trapezoid([(h * linearised(s, s + h * x, h)) ** 2 for x in u], u) for s in t])
    expected = k2 * (variance + noise**2) / (m * h) + (1 - 1 / m) * variance
    assert np.all(expected > 3 * variance)
    assert_allclose(np.diag(estimate("naive", block, h, t)), expected, rtol=0.05)
    assert np.diag(estimate("pairs", block, h, t)).mean() == pytest.approx(variance.mean(), rel=0.1)


def test_one_point_profiles_inform_only_the_diagonal():
    paired, single = draw(200), draw(200, (1, 1), seed=1, noise=2.0)
    both = concatenate([paired, single])
    assert_allclose(estimate("pairs", both, 0.1), estimate("pairs", paired, 0.1), atol=1e-12)
    merged = estimator_named("merged", 0.05)
    assert merged.noise(merged.moments(both)) > merged.noise(merged.moments(paired)) + 1


@pytest.mark.parametrize(("name", "most"), [("naive", 20), ("merged", 5), ("pairs", 1.5)])
def test_a_gap_gives_no_wild_values(name, most):
    block = draw(1500, (8, 12), place=lambda u: 0.6 * u + 0.4 * (u > 0.5))
    t = np.linspace(0, 1, 201)
    surface = estimate(name, block, 0.04, t)
    seen = np.ix_(*[(t < 0.3) | (t > 0.7)] * 2)
    assert np.abs(surface).max() < most * np.abs(surface[seen]).max()


def test_pairs_bridges_a_gap():
    block = draw(300, place=lambda u: 0.6 * u + 0.4 * (u > 0.5))
    flat = replace(block, value=np.full(len(block.value), 2.0))
    assert_allclose(estimate("pairs", flat, 0.03, np.linspace(0, 1, 41)), 4.0)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_moments_add_up_over_profiles(block, name):
    estimator = estimator_named(name, 0.1)
    each = estimator.moments(block, by_profile=True)
    for field, total in vars(estimator.moments(block)).items():
        assert_allclose(getattr(each, field).sum(axis=0), total, atol=1e-7)
