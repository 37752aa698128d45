from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from kernel_equations import dense_losses, draw, split
from numpy.testing import assert_allclose

from xfpca.blocks.passes import Held
from xfpca.kernel.estimators import Moments, estimator_named
from xfpca.kernel.leave_out import _perturbed, jackknife
from xfpca.kernel.mean import anomalies, anomalies_with_and_without
from xfpca.kernel.spectrum import spectrum_of
from xfpca.kernel.tuning import best_trial, centre
from xfpca.model.terms import Terms

ESTIMATORS = ["naive", "merged", "pairs"]
BLOCK = draw(80, (5, 12), noise=0.5)
H, BAND = 0.16, 3.0


def centred(block, name="pairs"):
    return centre(Held([block]), BLOCK.level, Terms(), name, BAND)


def only(block, i):
    return np.arange(len(block)) == i


@cache
def without(i):
    return centred(BLOCK.profiles(~only(BLOCK, i)))


def losses(fit, trial, profile):
    """Of one profile in the data's units, under a fit."""
    (levels, values), mean = profile, fit.mean
    loadings = mean.spread * trial.spectrum.basis.at(levels) @ trial.spectrum.loadings(trial.counts[0])
    residual = values - mean.basis.at(levels) @ mean.coefficients[:, 0]
    return dense_losses(loadings, trial.noises[0] * mean.spread**2, residual)


@cache
def refitted(name, whole):
    """Each profile's losses under the mean, covariance, modes and noise of the others."""
    fits = [replace(without(i), estimator=name) for i in range(len(BLOCK))]
    return [losses(fit, fit.trial(H, [2], whole), p) for fit, p in zip(fits, split(BLOCK), strict=True)]


@pytest.mark.parametrize("whole", [False, True], ids=["modes", "covariance"])
@pytest.mark.parametrize("loss", ["kl", "prediction"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_first_order_score_is_that_of_real_refits(name, loss, whole):
    fit = centred(BLOCK, name)
    trial, spread = replace(fit.trial(H, [2], whole), loss=loss), fit.mean.spread
    scores = np.r_[fit.scores(trial), fit.scores(replace(trial, exact=True))]
    quick, exact = scores + np.log(spread) * BLOCK.row_size.mean() if loss == "kl" else scores * spread**2
    real = np.mean([each[loss] for each in refitted(name, whole)])
    inside = np.mean([losses(fit, trial, p)[loss] for p in split(BLOCK)])
    # The yardstick is what leaving out changes, which is itself a few percent of the score.
    assert real > inside
    assert abs(quick - exact) < 0.05 * (real - inside)
    assert abs(quick - real) < 0.25 * (real - inside)
    assert abs(exact - real) < 0.25 * (real - inside)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_delta_is_the_whole_first_order_change(name):
    """Among 10,000 copies of the data, one profile is a perturbation whose second order does not show."""
    block, estimator = draw(200, (1, 12)), estimator_named(name, 0.15, BAND)
    moments = Moments(*(1e4 * total for total in vars(estimator.moments(block)).values()))
    t = np.linspace(0.1, 0.9, 23)
    left, right = np.split(np.random.default_rng(0).normal(size=(len(t), 5)), [3], axis=1)
    change = estimator.surface(moments, t) - estimator.surface(moments - estimator.moments(block, by_profile=True), t)
    expected = left.T @ change @ right
    assert_allclose(estimator.influence(moments, t, left, right)(block), expected, atol=1e-4 * np.abs(expected).max())


def test_the_left_out_noise_of_merged_is_exact():
    block, merged = draw(20, (0, 6)), estimator_named("merged", 0.1)
    expected = [merged.noise(merged.moments(block.profiles(~only(block, i)))) for i in range(len(block))]
    assert_allclose(merged.left_out_noises(merged.moments(block), block), expected, atol=1e-9)


def test_the_left_out_mean_is_that_of_refits_with_the_same_penalty():
    mean = centred(BLOCK).mean
    own, held = anomalies_with_and_without(BLOCK, mean)
    information, real = np.linalg.inv(mean.inverse), []
    for levels, y in split(BLOCK):
        b, w = mean.basis.at(levels), 1 / (1 + len(y) / mean.basis.size)
        rest = np.linalg.solve(information - w * b.T @ b, information @ mean.coefficients[:, 0] - w * b.T @ y)
        real.extend((y - b @ rest) / mean.spread)
    assert np.linalg.norm(held.value - real) < 0.1 * np.linalg.norm(own.value - real)


def test_the_jackknife_adds_the_squared_changes_in_the_eigenvalues():
    trial = centred(BLOCK).trial(H, [2])
    block, pairs = anomalies(BLOCK, centred(BLOCK).mean), trial.estimator
    rest = [spectrum_of(pairs, pairs.moments(block.profiles(~only(block, i)))).values for i in range(len(block))]
    assert_allclose(jackknife(block, trial), np.sum((rest - trial.spectrum.values)[:, :2] ** 2, axis=0), rtol=0.2)


def test_leaving_nothing_out_flatters_narrow_bandwidths_most():
    fit, bandwidths = centred(BLOCK), [0.32, 0.16, 0.08, 0.04]
    trials = [fit.trial(h, [2]) for h in bandwidths]
    inside = np.array([np.mean([losses(fit, trial, p)["kl"] for p in split(BLOCK)]) for trial in trials])
    left_out = np.array([fit.scores(trial)[0] for trial in trials]) + np.log(fit.mean.spread) * BLOCK.row_size.mean()
    assert np.all(inside < left_out)
    assert np.all(np.diff(left_out - inside) > 0)


def test_the_search_finds_the_lowest_score():
    fit, bandwidths = centred(BLOCK), [0.64, 0.32, 0.16, 0.08, 0.04]
    scores = [fit.scores(fit.trial(h)) for h in bandwidths]
    row, best = np.argmin([row.min() for row in scores]), best_trial(fit, bandwidths)
    assert (best.estimator.smoother.h, best.counts) == (bandwidths[row], (scores[row].argmin() + 1,))


@pytest.mark.parametrize("gap", [0.0, 1e-9, 1e-3])
def test_equal_eigenvalues_do_not_blow_up_the_left_out_modes(gap):
    fit = centred(BLOCK)
    trial, block = fit.trial(H, [2]), anomalies(BLOCK, fit.mean)
    values = np.r_[1.0, 1.0 - gap, trial.spectrum.values[2:]]
    loadings = _perturbed(replace(trial, spectrum=replace(trial.spectrum, values=values)))(block)
    # The two modes may turn freely in their plane, but the covariance there must stay near the identity.
    plane = loadings[:, :2] @ loadings[:, :2].swapaxes(1, 2)
    assert np.abs(plane - np.eye(2)).max() < 0.2
