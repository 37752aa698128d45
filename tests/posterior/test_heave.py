"""Dense records that look real: mixed layers in draws, slopes of fine structure, and significant levels."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca
from xfpca.derived.columns import block_of
from xfpca.model.significant_levels import has_significant_levels

DEPTHS = np.arange(10.0, 200.5, 2)
STANDARD = range(10, 290, 25)


def casts(depth, **values):
    dims = ("profile", "point")
    coords = {
        "depth": (dims, depth, {"axis": "Z", "units": "m"}),
        "profile": ("profile", np.arange(len(depth)), {"cf_role": "profile_id"}),
    }
    return xr.Dataset({name: (dims, each) for name, each in values.items()}, coords)


def rms(x):
    return float(np.sqrt(np.mean(np.square(x))))


@cache
def mixed(spacing):
    """Temperature, and a salinity that mirrors it, under mixed layers of known depth."""
    random = np.random.default_rng(0)
    base, top = random.uniform(30, 120, (150, 1)), random.normal(20, 1, (150, 1))
    depth = np.arange(0, 300, spacing) + random.uniform(0, spacing, (150, 1))
    temp = top - 9 * (1 - np.exp(-np.maximum(depth - base, 0) / 70))
    noise = random.normal(0, 0.003, (2, *depth.shape))
    ds = casts(depth, temp=temp + noise[0], salt=55 - temp + noise[1])
    return ds, ds.fpca.fit(["temp", "salt"]), base


@pytest.mark.parametrize("spacing", [12, 20])
def test_a_mixed_layer_stays_mixed(spacing):
    ds, fit, base = mixed(spacing)
    draws = fit.sel(variable="temp").fpca.sample(20, ds, level=DEPTHS).values
    found = DEPTHS[np.argmax(draws < draws[..., :1] - 0.1, axis=-1)]
    assert rms(found.mean(axis=0) - base[:, 0]) < spacing / 2
    assert np.mean(np.diff(draws).max(axis=-1) > 0.02) < 0.1


def test_heaved_draws_have_about_the_standard_error():
    ds, fit, _ = mixed(12)
    for given in ({"ds": ds}, {}):
        draws, curves = fit.fpca.sample(30, level=DEPTHS, **given), fit.fpca.reconstruct(level=DEPTHS, **given)
        assert 0.7 < rms(draws - curves.estimate) / rms(curves.standard_error) < 1.3


def test_variables_share_their_heave():
    ds, fit, _ = mixed(12)
    draws = fit.fpca.sample(20, ds, level=DEPTHS)
    away = draws - draws.mean("draw")
    assert xr.corr(away.sel(variable="temp", drop=True), away.sel(variable="salt", drop=True)) < -0.9


def test_heave_depends_on_neither_chunks_nor_selection():
    ds, fit, _ = mixed(12)
    ds = ds.isel(profile=slice(9))
    draws = fit.fpca.sample(3, ds, level=DEPTHS)
    assert_allclose(fit.fpca.sample(3, ds.chunk(profile=4), level=DEPTHS), draws)
    assert_allclose(fit.sel(variable="salt").fpca.sample(3, ds, level=DEPTHS), draws.sel(variable="salt"))
    assert_allclose(fit.chunk(profile=40).fpca.sample(2, level=DEPTHS), fit.fpca.sample(2, level=DEPTHS))


@cache
def rough():
    ds = xfpca.simulate(30, points=150, fine=20.0, noise=3.0, fine_length=0.6, burst=0.0, truth=False)
    return ds, ds.fpca.fit("counts", domain=(0, 35), correlation="none")


def test_added_fine_structure_is_not_taken_for_heave():
    assert rough()[1].model_texture_heave == 0


@pytest.mark.parametrize("noise", [0.01, 0.3])
def test_the_error_of_a_slope_holds_the_true_mean_slope_over_half_a_gap(noise):
    random, z = np.random.default_rng(1), np.arange(401) / 4
    truth = random.standard_normal((40, len(z)))
    for k in range(1, len(z)):
        truth[:, k] = 0.9 * truth[:, k - 1] + np.sqrt(1 - 0.9**2) * truth[:, k]
    truth += random.standard_normal((40, 1)) * z / 10
    ds = casts(np.tile(z[::4], (40, 1)), y=truth[:, ::4] + random.normal(0, noise, (40, 101)))
    found = ds.fpca.fit("y").fpca.reconstruct(ds, level=z[2::4], derivative=1)
    misses = found.estimate - (truth[:, 3::4] - truth[:, 1::4]) / 0.5
    assert 0.75 < rms(misses / found.standard_error) < 1.25


def significant(z, y, tolerance):
    kept = [0, len(z) - 1]
    while (misses := np.abs(y - np.interp(z, z[kept], y[kept]))).max() > tolerance:
        kept = sorted([*kept, misses.argmax()])
    return kept


def soundings(standard=(), jitter=0, step=0.0, informative=True):
    """Simulated ascents at their significant and standard levels, the truth, and the straight lines between them."""
    random, z = np.random.default_rng(2), np.linspace(0, 30, 300)
    truth = 0.3 * random.standard_normal((40, len(z))).cumsum(axis=1) - 6.5 * np.minimum(z, 11)
    depth, y, lines = np.full((3, *truth.shape), np.nan)
    for k, ascent in enumerate(truth):
        moved = np.array(standard, int) + random.integers(-jitter, jitter + 1, len(standard))
        kept = sorted({*significant(z, ascent if informative else truth[k - 1], 0.7), *moved})
        values = step * np.round(ascent[kept] / step) if step else ascent[kept]
        depth[k, kept], y[k, kept], lines[k] = z[kept], values, np.interp(z, z[kept], values)
    return casts(depth, y=y), z, truth, lines


@pytest.mark.parametrize(("standard", "jitter"), [((), 0), (STANDARD, 0), (STANDARD, 3)])
def test_significant_levels_do_not_lose_to_straight_lines(standard, jitter):
    ds, z, truth, lines = soundings(standard, jitter)
    curves = ds.fpca.fit("y").fpca.reconstruct(ds, level=z)
    assert rms(curves.estimate - truth) < 1.02 * rms(lines - truth)
    assert 1 < rms(curves.standard_error) / rms(curves.estimate - truth) < 3


@pytest.mark.parametrize(("standard", "jitter"), [((), 0), (STANDARD, 3)], ids=["alone", "with standard levels"])
def test_a_new_profile_of_few_points_is_not_joined_by_straight_lines(standard, jitter):
    ds, z, truth, _ = soundings(standard, jitter)
    few = ds.assign(y=ds.y.where(ds.y.notnull() & (ds.y.notnull().cumsum(ds.y.dims[1]) % 8 == 1)))
    fit = ds.fpca.fit("y")
    curves = fit.fpca.reconstruct(few, level=z)
    plain = fit.assign(model_texture_curvature=0 * fit.model_texture_curvature).fpca.reconstruct(few, level=z)
    assert rms(curves.estimate - truth) < 1.01 * rms(plain.estimate - truth)


@pytest.mark.parametrize("informative", [True, False])
def test_levels_are_significant_only_if_they_depend_on_the_values(informative):
    ds = soundings(STANDARD, 3, informative=informative)[0]
    assert has_significant_levels(block_of(ds.depth.values, ds.y.values)) == informative


def test_bends_that_hardly_help_are_left_out():
    """Each point is a corner of random size, so that neither sign of significant levels shows."""
    random, z = np.random.default_rng(3), np.linspace(20, 980, 49)
    depth = np.sort(np.c_[np.zeros(100), random.uniform(0, 1000, (100, 23)), np.full(100, 1000)], axis=1)
    y = 15 - depth / 100 + np.cumsum(0.05 * random.standard_normal(depth.shape) * np.diff(depth, prepend=0), axis=1)
    lines = np.array([np.interp(z, *profile) for profile in zip(depth, y, strict=True)])
    ds = casts(depth, y=y)
    curves = ds.fpca.fit("y").fpca.reconstruct(ds, level=z)
    assert rms(curves.estimate - lines) < 0.05 * rms(np.diff(y))


def test_significant_levels_keep_the_error_of_their_rounding():
    ds, z, truth, _ = soundings(step=0.5)
    curves = ds.fpca.fit("y").fpca.reconstruct(ds, level=z)
    assert curves.standard_error.min() > 0.8 * 0.5 / np.sqrt(12)
    assert np.mean(abs(curves.estimate - truth) < 1.96 * curves.standard_error) > 0.93
