"""Known errors in the evidence and in the noise's step, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from xfpca.model.fine import Fine
from xfpca.model.model import Model
from xfpca.model.noise import noise_sums
from xfpca.model.residuals import Points, evidence_from, residuals_under
from xfpca.model.rounding import rounding_step
from xfpca.model.terms import Terms
from xfpca.model.values import Angles
from xfpca.stats.block import Block
from xfpca.stats.splines import Basis

NOISE = 0.04


def drawn(profiles, points):
    rng, basis, n = np.random.default_rng(0), Basis.uniform(4), profiles * points
    loadings, flat = rng.standard_normal((basis.size, 2)), np.ones(basis.size)
    model = Model(basis, Terms(), 0 * loadings[:, :1], loadings, np.log(NOISE) * flat)
    level, known = rng.random(n), rng.choice([0.0, 0.05, 1.0], n)
    value = np.vecdot(basis.at(level) @ loadings, np.repeat(rng.standard_normal((profiles, 2)), points, axis=0))
    value += np.sqrt(NOISE + known) * rng.standard_normal(n)
    return Block(level, value, np.full(profiles, points), np.zeros(profiles), error_variance=known), model


@pytest.mark.parametrize("rough", [False, True])
def test_evidence(rough):
    block, model = drawn(1, 30)
    t, y, covariance = block.level, block.value, np.diag(NOISE + block.error_variance)
    if rough:
        model = replace(model, fine=Fine(0.1, 0 * model.log_noise))
        means = 1.0 * ((t * 8).astype(int) == np.unique((t * 8).astype(int))[:, None])
        means /= means.sum(axis=1, keepdims=True)
        t, y = means @ t, means @ y
        covariance = means @ covariance @ means.T + np.exp(-abs(t[:, None] - t) / 0.1)
    modes, found = model.basis.at(t) @ model.loadings, evidence_from(Points.of(block, model), model)
    assert_allclose(found.precision[0], modes.T @ np.linalg.solve(covariance, modes))
    assert_allclose(found.shift[0], modes.T @ np.linalg.solve(covariance, y))


@pytest.mark.parametrize("start", [-12.0, 1.0])
def test_a_few_steps_reach_the_likeliest_remainder(start):
    block, model = drawn(100, 6)
    modes, y = (model.basis.at(block.level) @ model.loadings).reshape(100, 6, 2), block.value.reshape(100, 6, 1)

    def deviance(log_noise):
        covariance = modes @ modes.mT + np.eye(6) * (np.exp(log_noise) + block.error_variance.reshape(100, 6, 1))
        return np.linalg.slogdet(covariance)[1].sum() + np.sum(y * np.linalg.solve(covariance, y))

    model, points = model.with_noise(0 * model.log_noise + start), Points.of(block, model)
    for _ in range(10):
        sums = noise_sums(points, residuals_under(points, model), points.fitted_share(model))
        model = model.with_noise(model.log_noise + sums.shift(0.0))
    assert_allclose(model.log_noise, minimize_scalar(deviance, bounds=(-8, 0)).x, atol=0.01)


def test_a_small_error_of_an_angle_lies_along_the_circle():
    angles, value = Angles(360.0, 0.0, 20.0), np.array([20.0, 50.0, 110.0, 300.0])
    found = angles.forward_variance(value, np.full(4, 0.25))
    assert_allclose(found, (angles.forward(value + 0.25) - angles.forward(value - 0.25)) ** 2, atol=2e-8)
    assert_allclose(angles.on_scale(found), 0.25)


def test_the_step_of_rounded_values():
    values = 280 + 5 * np.random.default_rng(0).standard_normal(5000)
    assert rounding_step(values.round(1).astype(np.float32).astype(float)) == pytest.approx(0.1, rel=1e-3)
    assert rounding_step(values) == 0
