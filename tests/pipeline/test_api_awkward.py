"""Input that is valid but awkward, and changes to it that should change nothing."""

import json

import numpy as np
import pytest
import xarray as xr
from api_samples import (
    assert_close,
    assert_same_fit,
    assert_usable,
    changed,
    every_method,
    fit_of,
    table,
    usual_fit,
)

import xfpca


@every_method
def test_the_output_grid_changes_nothing(method):
    usual = usual_fit(method)
    uneven = usual.altitude.values[[100, 3, 4, 50]]
    for grid in (51, 501, uneven) if method == "kernel" else (uneven,):
        fit = fit_of(table(), method, grid=grid)
        assert_close(fit.explained_variance, usual.explained_variance, 1e-10)
        assert_close(fit.scores, usual.scores, 1e-10)
    assert_close(fit.components, usual.components.sel(altitude=uneven), 1e-10)


@every_method
def test_the_unit_of_the_level_changes_no_reconstruction(method):
    ds, usual = table(), usual_fit(method)
    bandwidth = 4000.0 if method == "merged" else None
    fit = fit_of(changed(ds, altitude=1000 * ds.altitude), method, domain=(0, 35_000), bandwidth=bandwidth)
    assert_close(fit.explained_variance_ratio, usual.explained_variance_ratio, 1e-4)
    for name, values in fit.fpca.reconstruct().items():
        assert_close(values, usual.fpca.reconstruct()[name], 1e-4)


@every_method
def test_an_offset_changes_only_the_mean(method):
    ds = table()
    fit = fit_of(changed(ds, counts=ds.counts + 10_000), method)
    assert_same_fit(fit.assign(mean_profile=fit.mean_profile - 10_000), usual_fit(method))


@every_method
def test_a_factor_changes_only_the_scale(method):
    ds, usual = table(), usual_fit(method)
    fit = fit_of(changed(ds, counts=1e-9 * ds.counts), method)
    assert_close(fit.components, usual.components, 1e-4)
    assert_close(1e9 * fit.scores, usual.scores, 1e-4)
    assert_close(1e18 * fit.noise_variance, usual.noise_variance, 1e-4)


@pytest.mark.parametrize("dtype", ["float32", "int16"])
def test_narrow_types_are_fitted_in_double_precision(dtype):
    ds = table()
    narrow = ds.counts.values.astype(dtype)
    fits = [fit_of(changed(ds, counts=counts), "kernel") for counts in (narrow, narrow.astype(float))]
    assert_same_fit(*fits, 1e-12)


@every_method
def test_shuffled_and_chunked_rows_give_the_same_numbers_and_signs(method):
    ds = table()
    shuffled = ds.isel(row=np.random.default_rng(0).permutation(ds.sizes["row"]))
    assert_same_fit(fit_of(shuffled.chunk(row=250), method).compute().sortby("profile"), usual_fit(method))


@every_method
def test_a_narrow_domain_is_the_same_as_removing_rows(method):
    ds = table()
    inside = ((ds.altitude >= 2) & (ds.altitude <= 25)).values
    narrow, removed = (fit_of(data, method, domain=(2, 25)) for data in (ds, ds.isel(row=inside)))
    assert_same_fit(narrow.sel(profile=removed.profile), removed)
    assert json.loads(narrow.dropped) == {"level outside the domain": np.count_nonzero(~inside)}


@every_method
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_data_of_rank_one(method, noise):
    ds, random = table(), np.random.default_rng(0)
    values = random.normal(size=80)[ds.flight] * (1 + ds.altitude / 35) + noise * random.normal(size=ds.sizes["row"])
    fit = fit_of(changed(ds, counts=values), method, n_modes=None)
    assert_usable(fit)
    assert abs(np.corrcoef(fit.components[0], fit.altitude)[0, 1]) > (0.5 if method == "merged" else 0.8)
    assert fit.explained_variance_ratio[0] > 0.8


@every_method
def test_one_mode(method):
    fit = fit_of(table(), method, n_modes=1)
    assert_usable(fit)
    assert fit.fpca.transform(table(3, seed=1)).scores.shape == (3, 1)


@pytest.mark.parametrize("method", ["likelihood", "kernel"])
def test_shares_include_the_modes_that_are_not_shown(method):
    share = fit_of(table(), method, n_modes=1).explained_variance_ratio
    assert_close(share, usual_fit(method).explained_variance_ratio[:1], 0.05)


@pytest.mark.parametrize("method", ["likelihood", "kernel"])
def test_a_faint_third_mode_is_given_when_asked_for(method):
    ds, random = table(), np.random.default_rng(0)
    shapes = np.cos(np.outer(ds.altitude / 35, np.pi * np.arange(1, 4)))
    scores = random.normal(size=(80, 3)) * np.sqrt([0.7, 0.297, 0.003])
    values = (scores[ds.flight] * shapes).sum(axis=1) + 0.01 * random.normal(size=len(shapes))
    assert fit_of(changed(ds, counts=values), method, n_modes=3).sizes["mode"] == 3


@every_method
def test_levels_may_be_descending_negative_tied_and_close(method):
    ds = table()
    level = -ds.altitude.values.round()
    level[::2] += 1e-9
    fit = fit_of(changed(ds, altitude=level), method, domain=None)
    assert_usable(fit)
    assert fit.points_used == len(level)


@pytest.mark.parametrize(("scale", "count"), [("log", 5), ("sqrt", 2)])
def test_levels_that_the_scale_cannot_take_are_dropped_and_counted(scale, count):
    ds = table()
    level = ds.altitude.values + 1
    level[[0, 50, 100, 150, 200]] = 0, 0, 0, -1, -2
    fit = fit_of(changed(ds, altitude=level), "kernel", scale=scale, domain=None)
    assert (sum(json.loads(fit.dropped).values()), fit.points_used) == (count, len(level) - count)
    assert f"on a {scale} scale: {count}" in fit.fpca.summary()


@every_method
def test_empty_and_one_point_profiles_keep_their_places(method):
    ds = table()
    first = np.diff(ds.flight, prepend=-1) > 0
    lost = (ds.flight == 3) | (ds.flight.isin([10, 11]) & ~first)
    fit = fit_of(changed(ds, counts=ds.counts.where(~lost)), method, correlation="none")
    assert_usable(fit)
    assert fit.n_points.sel(profile=[3, 10, 11]).values.tolist() == [0, 1, 1]
    assert (fit.scores.sel(profile=3) == 0).all()
    assert fit.scores_error.sel(profile=10, mode=1) < fit.scores_error.sel(profile=3, mode=1)
    assert "1 profile has no usable point." in fit.fpca.summary()


@every_method
def test_one_long_profile_among_short_ones(method):
    long = table(1, points=5000, burst=0)
    ds = xr.concat([table(), changed(long, flight=long.flight + 80, time=long.time - np.timedelta64(1, "D"))], "row")
    fit = fit_of(ds, method)
    assert_usable(fit)
    assert fit.n_points[-1] == 5000
    assert fit.scores_error[:, 0].argmin("profile") == 80


@pytest.mark.parametrize("method", ["likelihood", "kernel"])
def test_a_few_dense_profiles(method):
    ds = xfpca.simulate(20, points=3000, burst=0)
    estimate = fit_of(ds, method).fpca.reconstruct(level=ds.true_altitude).estimate
    truth = ds.true_scores @ ds.true_components + ds.true_mean
    assert np.sqrt(np.mean((estimate.values - truth.values) ** 2)) < 10  # the noise of one point


@every_method
def test_errors_widen_above_an_early_end(method):
    ds = table(burst=0, points=(8, 12))
    fit = fit_of(ds.isel(row=((ds.flight % 2 == 0) | (ds.altitude < 17)).values), method, correlation="none")
    error = fit.fpca.reconstruct(level=30).standard_error
    early = fit.profile % 2 == 1
    assert early.sum() == 40
    assert error[early].mean() > 1.2 * error[~early].mean()


@every_method
def test_times_may_be_tied_unsorted_missing_and_years_apart(method):
    ds = table()
    time = usual_fit().time.values.copy()
    time[:30] += np.timedelta64(3650, "D")
    time[41], time[[50, 60]] = time[40], np.datetime64("NaT")
    ds = changed(ds, time=time[ds.flight])
    fit = fit_of(ds, method, correlation="separable")
    assert_usable(fit)
    assert "2 profiles have no time, and are taken as independent." in fit.fpca.summary()
    alone = fit.fpca.transform(ds.isel(row=(ds.flight == 50).values))
    assert_close(alone.scores[0], fit.scores.sel(profile=50))
    assert np.isfinite(fit.fpca.reconstruct(time=[time[40], np.datetime64("2025-01-01")]).estimate).all()


def test_each_variable_has_its_own_gaps():
    ds = table()
    ds["other"] = ds.counts.where(np.arange(ds.sizes["row"]) % 5 > 0)
    assert_same_fit(fit_of(ds, "kernel"), usual_fit("kernel"), 1e-12)
    assert ds.fpca.fit("other", method="kernel").points_used == ds.other.count()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_second_fit_sees_a_change_in_place(lazy):
    ds = table().chunk() if lazy else table()
    before = fit_of(ds, "kernel")
    ds["counts"] *= 2
    assert_close(fit_of(ds, "kernel").scores, 2 * before.scores, 1e-4)
