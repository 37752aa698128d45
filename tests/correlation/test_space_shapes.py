"""The shapes, the slopes of their likelihood and draws from them, against plain formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from space_models import SHAPES, awkward, covariances, places, plain, region, rms

from xfpca.correlation.solver import POSITION, Places
from xfpca.correlation.space import weights
from xfpca.correlation.space.prior import prior_fields
from xfpca.correlation.space.region import Sites, inverses
from xfpca.correlation.space.scales import scales
from xfpca.correlation.space.shapes import OF_ANOMALY, PRIVATE, TRANSIENT, Kernel, Shapes

EVERY = np.ones(len(SHAPES), bool)


def worldwide():
    at = awkward(90)
    at.position[40:] = np.random.default_rng(3).uniform([-90, -180], [90, 360], (50, 2))
    at.position[40:45] = [90, 0], [90, 120], [-90, 0], [10, -180], [10, 180]
    return at.keys


@pytest.mark.parametrize("shapes", [SHAPES, Shapes.around(12_000.0, np.inf, 2000.0, 0.0, 0.0, 0.0)])
def test_shapes_are_the_plain_formulas_and_positive_definite(shapes):
    keys, kernel = worldwide(), replace(region().kernel, shapes=shapes)
    expected = np.stack([plain(kernel, s, keys, keys) for s in range(len(shapes))])
    table = kernel.table(keys, np.ones(len(shapes), bool))
    assert_allclose(table, expected, atol=1e-7)
    assert np.linalg.eigvalsh(table).min() > -1e-9
    mixed = np.random.default_rng(0).uniform(-1, 1, (3, len(shapes))).clip(0)
    sums = np.tensordot(mixed, expected, 1)
    assert_allclose(kernel.covariances(mixed, keys[:50], keys), sums[:, :50], atol=1e-7)
    assert_allclose(np.triu(kernel.covariances(mixed, keys, keys, True)), np.triu(sums), atol=1e-7)


@pytest.mark.parametrize("latitude", [0.0, 40.0, -70.0])
@pytest.mark.parametrize("angle", [0.0, 0.6, np.pi / 2, 2.5])
def test_features_are_longest_along_their_bearing(latitude, angle):
    turns = angle + np.array([0.0, np.pi / 2])
    steps = 0.01 * np.column_stack([np.sin(turns), np.cos(turns) / np.cos(np.radians(latitude))])
    keys = Places(np.zeros(3), np.zeros(3, int), np.vstack([[0, 0], steps]) + np.array([latitude, 30])).keys
    stretch = np.log(4) * np.array([[0, 0], [np.cos(2 * angle), np.sin(2 * angle)]])
    embedded = Kernel(SHAPES, keys[0, POSITION], stretch).embedded(keys, OF_ANOMALY)
    assert_allclose(np.linalg.norm(embedded[1:] - embedded[0], axis=1), 1.112 * np.array([0.5, 2]), rtol=2e-3)


def sites_at(n):
    random = np.random.default_rng(4)
    return Sites(random.standard_normal((n, 2)), random.uniform(0.01, 2, (n, 2)))


def assert_slopes(slopes, nudged, sites, tolerance):
    """``nudged`` takes a step in the parameters to each mode's covariance."""
    noise, steps = sites.noise.T[:, None] * np.eye(len(sites.noise)), 1e-5 * np.eye(slopes.gradient.shape[1])

    def log_likelihood(step):
        total = nudged(step) + noise
        squares = np.vecdot(sites.value.T, np.linalg.solve(total, sites.value.T[..., None])[..., 0])
        return -(squares + np.linalg.slogdet(total)[1]) / 2

    gradient = np.column_stack([log_likelihood(step) - log_likelihood(-step) for step in steps]) / 2e-5
    assert_allclose(slopes.gradient, gradient, atol=tolerance)
    inverse = np.linalg.inv(nudged(0 * steps[0]) + noise)
    pushed = np.dstack([(nudged(step) - nudged(-step)) / 2e-5 @ inverse @ sites.value.T[..., None] for step in steps])
    assert_allclose(slopes.information, pushed.swapaxes(1, 2) @ inverse @ pushed / 2, atol=tolerance)


def test_slopes_of_the_weights_are_those_of_the_dense_likelihood():
    model, sites = region(), sites_at(40)
    table = model.kernel.table(awkward(40).keys, EVERY)
    slopes = weights._slopes(table, sites, model.weights)
    assert_slopes(slopes, lambda step: np.tensordot(model.weights + step, table, 1), sites, 1e-5)


@pytest.mark.parametrize("scale", [1.0, 0.1], ids=["stretched", "nearly round"])
def test_slopes_of_the_stretch_are_those_of_the_dense_likelihood(scale):
    model, sites, keys = region(), sites_at(60), awkward(60).keys
    kernel = replace(model.kernel, stretch=scale * model.kernel.stretch)

    def nudged(step):
        return replace(kernel, stretch=kernel.stretch + step.reshape(2, 2)).covariances(model.weights, keys, keys)

    assert_slopes(weights._stretch_slopes(kernel, model.weights, keys, sites), nudged, sites, 1e-2)


def every(modes, places):
    return np.tile(np.eye(places, dtype=np.float32), (modes, 1, 1))


def test_draws_from_the_prior_have_its_covariance():
    at, kernel = awkward(24), region().kernel
    at.position[9:] = (
        36
        + (at.position[9:] - 36) * np.geomspace(0.01, 1, 15)[:, None]
        + [0, 144] * (1 - np.geomspace(0.01, 1, 15)[:, None])
    )
    expected = kernel.table(at.keys, EVERY)
    placed, shared = np.isfinite(at.position[:, 0]), ~SHAPES.among(PRIVATE)
    fields = prior_fields(kernel, np.eye(len(SHAPES)), at.keys[placed], 2000, (5,), every(len(SHAPES), placed.sum()))
    errors = (fields @ fields.swapaxes(1, 2) / 2000 - expected[:, placed][..., placed])[shared]
    assert np.abs(errors).max() < 0.15
    assert rms(errors) < 0.03


def test_draws_of_the_modes_are_independent():
    model, keys = region(), places(20).keys
    first, second = prior_fields(model.kernel, model.weights, keys, 2000, (6,), every(2, 20))
    assert rms(first @ first.T / 2000 - covariances(model, keys, shapes=~SHAPES.among(PRIVATE))[0]) < 0.035
    assert rms(first @ second.T / 2000) < 0.035


def test_one_shape_has_its_own_scales():
    transient = SHAPES.among(TRANSIENT)
    expected = 1 / np.stack([SHAPES.per_km[transient], SHAPES.per_time[transient]])
    assert_allclose(scales(SHAPES, np.eye(len(SHAPES))[transient]), expected, rtol=1e-6)


def test_small_matrices_are_inverted():
    roots = np.random.default_rng(7).standard_normal((5, 6, 9))
    matrices = roots @ roots.swapaxes(1, 2)
    assert_allclose(inverses(matrices), np.linalg.inv(matrices), atol=1e-10)
