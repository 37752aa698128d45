"""Noise that a few shared levels cannot tell from the modes."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xfpca  # noqa: F401 (registers the accessor)
from xfpca.model.model import Model
from xfpca.model.saturation import without_unidentified_noise
from xfpca.model.terms import Terms
from xfpca.stats.block import Block
from xfpca.stats.splines import Basis


def model_and_sample(levels, rank, basis, varying=False):
    loadings = np.random.default_rng(0).standard_normal((basis.size, rank))
    log_noise = np.linspace(-2.0, -2.0 + varying, basis.size)
    sample = Block(np.tile(levels, 4), np.zeros(4 * len(levels)), np.full(4, len(levels)), np.zeros(4))
    return Model(basis, Terms(), np.zeros((basis.size, 1)), loadings, log_noise), sample


def total_covariance(model, levels):
    curves = model.basis.at(levels) @ model.loadings
    return curves @ curves.T + np.diag(model.noise_variance(levels))


@pytest.mark.parametrize("straight", [False, True])
@pytest.mark.parametrize(("count", "rank", "varying"), [(2, 1, False), (3, 2, False), (5, 4, False), (6, 3, True)])
def test_a_saturated_model_keeps_its_covariance_and_loses_its_noise(count, rank, varying, straight):
    levels = np.linspace(0.2, 0.9, count)
    basis = Basis(np.r_[0.0, levels, 1.0], degree=1) if straight else Basis.uniform(21)
    before, sample = model_and_sample(levels, rank, basis, varying)
    after = without_unidentified_noise(before, sample)
    assert after.rank == count
    assert np.all(after.noise_variance(levels) < 0.01 * before.noise_variance(levels))
    np.testing.assert_allclose(total_covariance(after, levels), total_covariance(before, levels), atol=1e-9)


@pytest.mark.parametrize(("count", "rank", "varying"), [(3, 1, False), (6, 4, False), (6, 2, True), (40, 3, False)])
def test_identified_noise_stays(count, rank, varying):
    model, sample = model_and_sample(np.linspace(0, 1, count), rank, Basis.uniform(21), varying)
    assert without_unidentified_noise(model, sample) is model


def test_a_level_measured_twice_identifies_the_noise():
    model, sample = model_and_sample(np.linspace(0, 1, 3), 2, Basis.uniform(21))
    assert without_unidentified_noise(model, replace(sample, level=np.r_[0.0, 0.0, sample.level[2:]])) is model


def test_a_fit_for_maps_of_three_levels_has_the_sample_covariance():
    rng, levels = np.random.default_rng(1), [100.0, 150.0, 200.0]
    values = rng.multivariate_normal([15, 12, 10], [[5, 4, 2.5], [4, 4, 3], [2.5, 3, 4]], 200)
    latitude, longitude = rng.uniform(0, 10, (2, 200))
    ds = xr.Dataset(
        {"y": (("profile", "depth"), values)},
        {"depth": levels, "latitude": ("profile", latitude), "longitude": ("profile", longitude)},
    )
    plain, mapped = (ds.fpca.fit("y", grid=levels, space=space) for space in (False, True))
    assert (plain.sizes["mode"], mapped.sizes["mode"]) == (2, 3)
    assert mapped.noise_variance.max() < 0.01 * plain.noise_variance.min()
    np.testing.assert_allclose(mapped.covariance, np.cov(values.T), rtol=0.05)
