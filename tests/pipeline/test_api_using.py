"""Selecting from a fit, scoring new profiles, laziness, and saving."""

import numpy as np
import pytest
import xarray as xr
from api_samples import (
    assert_close,
    assert_same_fit,
    changed,
    days,
    every_method,
    fit_of,
    seasonal_fit,
    seasonal_table,
    stations_fit,
    table,
    usual_fit,
    with_times,
)

import xfpca


@every_method
@pytest.mark.parametrize("mode", [2, [1, 2], [2, 1]])
def test_selected_modes(method, mode):
    fit = usual_fit(method)
    part, listed = fit.sel(mode=mode), fit.sel(mode=np.atleast_1d(mode))
    curves = part.fpca.reconstruct()
    assert_close(curves.estimate, listed.scores @ listed.components + fit.mean_profile)
    whole = listed.sizes["mode"] == fit.sizes["mode"]
    assert whole or curves.standard_error.mean() > fit.fpca.reconstruct().standard_error.mean()
    xr.testing.assert_allclose(part.fpca.transform(table()).scores, part.scores)
    rows = part.fpca.summary().split("\n\n")[1].splitlines()[1:]
    assert [int(row.split()[0]) for row in rows if "%" in row] == listed["mode"].values.tolist()


@pytest.mark.parametrize("profile", [3, [7, 2], slice(10, 20), slice(0, 0)])
@pytest.mark.parametrize("make", [usual_fit, seasonal_fit, stations_fit])
def test_selected_profiles(make, profile):
    fit = make()
    part = fit.isel(profile=profile)
    xr.testing.assert_allclose(part.fpca.reconstruct(), fit.fpca.reconstruct().isel(profile=profile))
    assert part.fpca.summary() == fit.fpca.summary()
    xr.testing.assert_identical(part.fpca.transform(table(3)), fit.fpca.transform(table(3)))


@pytest.mark.parametrize("altitude", [40, [60, 5], slice(10, 20)])
def test_selected_levels(altitude):
    fit = usual_fit()
    part = fit.isel(altitude=altitude)
    xr.testing.assert_allclose(part.fpca.reconstruct(), fit.fpca.reconstruct().isel(altitude=altitude))
    assert_close(part.fpca.transform(table()).scores, fit.scores)
    assert part.fpca.summary() == fit.fpca.summary()


def test_a_fit_may_be_renamed_transposed_and_indexed_by_time():
    fit = usual_fit()
    curves = fit.fpca.reconstruct()
    xr.testing.assert_allclose(fit.rename(altitude="z").fpca.reconstruct(), curves.rename(altitude="z"))
    xr.testing.assert_allclose(fit.transpose(*reversed(list(fit.dims))).fpca.reconstruct(), curves)
    february = fit.swap_dims(profile="time").sel(time="2020-02")
    xr.testing.assert_allclose(february.fpca.reconstruct(), curves.swap_dims(profile="time").sel(time="2020-02"))


def test_nothing_is_extrapolated():
    for values in usual_fit().fpca.reconstruct(level=[-1, 0, 35, 36]).isel(profile=0).values():
        assert np.isnan(values).values.tolist() == [True, False, False, True]


@every_method
def test_transform_gives_the_fitted_scores(method):
    for ds, fit in ((table(), usual_fit(method)), (seasonal_table(), seasonal_fit(method))):
        xr.testing.assert_allclose(
            fit.fpca.transform(ds), fit[["scores", "scores_error", "n_points", "outlier_pvalue"]]
        )


def test_transform_keeps_series_apart():
    assert_close(stations_fit().fpca.transform(table(n_series=2)).scores, stations_fit().scores)


@every_method
def test_new_profiles_later_and_beyond_the_domain(method):
    new = table(4, seed=1)
    level = new.altitude.values + np.where(new.flight == 3, 100, 0)
    new = changed(new, altitude=level, time=new.time + np.timedelta64(900, "D"), flight=new.flight + 500)
    with pytest.warns(xfpca.XfpcaWarning, match=f"outside the fit's domain, 0 to 35.*{(level > 35).sum()} of them"):
        scored = usual_fit(method).fpca.transform(new)
    assert scored.profile.values.tolist() == [500, 501, 502, 503]
    np.testing.assert_array_equal(scored.time, np.unique(new.time))
    assert np.isfinite(scored.scores).all()
    assert scored.n_points[-1] == 0


@pytest.mark.parametrize("flags", [(1, 2), {1, 2}, np.array([1, 2]), (b"1", b"2"), 1])
def test_transform_reads_with_the_names_and_flags_of_the_fit(flags):
    ds = table(40).drop_attrs().rename(altitude="a", flight="f")
    ds["counts_QC"] = ("row", np.where(np.arange(ds.sizes["row"]) % 7, 1, 4))
    fit = fit_of(ds, "kernel", level="a", profile="f", good_flags=flags, bandwidth=6.0, correlation="none")
    assert fit.points_used == (ds.counts_QC == 1).sum()
    assert_close(fit.fpca.transform(ds).scores, fit.scores)


@pytest.mark.parametrize(("name", "units"), [("counts", "kHz"), ("altitude", "verst")])
def test_transform_warns_of_other_units(name, units):
    ds = table(3)
    ds[name].attrs["units"] = units
    with pytest.warns(xfpca.XfpcaWarning, match=f"'{name}' is in '{units}'"):
        usual_fit().fpca.transform(ds)


def test_transform_needs_comparable_times():
    ds = table(3)
    in_days = with_times(ds, days(ds), units="days")
    assert_close(usual_fit().fpca.transform(in_days).scores, usual_fit().fpca.transform(ds).scores)
    for fit, new in ((usual_fit(), with_times(ds, days(ds), units="hours")), (seasonal_fit(), in_days)):
        with pytest.raises(xfpca.DataError, match="not of the kind that was fitted"):
            fit.fpca.transform(new)
    with pytest.warns(xfpca.XfpcaWarning, match="trend and harmonics are left out"):
        seasonal_fit().fpca.transform(ds.drop_vars("time"))


@every_method
def test_lazy_input_gives_the_same_numbers_lazily(method, computes):
    ds = xfpca.simulate(80, truth=False).chunk(obs=200)
    fit, usual = fit_of(ds, method), usual_fit(method)
    lazy_names = {name for name in fit if fit[name].chunks and not name.startswith("model_")}
    assert lazy_names == {"scores", "scores_error", "n_points", "outlier_pvalue"}
    computes.count = 0
    curves, rho, summary = fit.fpca.reconstruct(), fit.fpca.correlation_matrix(), fit.fpca.summary()
    assert computes.count == 0
    scored = fit.fpca.transform(ds)
    assert all(lazy.chunks for lazy in (curves.estimate, curves.standard_error, rho, scored.scores))
    assert_same_fit(fit, usual)
    assert_close(scored.scores, usual.scores, 1e-4)
    assert_close(curves.standard_error, usual.fpca.reconstruct().standard_error, 1e-4)
    assert_close(*(f.fpca.reconstruct(time="2020-02-01").estimate for f in (fit, usual)), 1e-4)
    assert "80 profiles" in summary


@pytest.mark.parametrize(
    "options", [{}, {"chunks": {"profile": 30}}, {"decode_timedelta": True}, {"decode_timedelta": False}]
)
@pytest.mark.parametrize("make", [lambda: usual_fit("merged"), seasonal_fit, stations_fit])
def test_a_reopened_fit_gives_the_same_answers(make, options, tmp_path):
    fit = make()
    fit.to_netcdf(tmp_path / "fit.nc")
    when = {"time": ["2020-01-20", "2021-01-01"]} | ({"series": "south"} if "series" in fit.coords else {})
    with xr.open_dataset(tmp_path / "fit.nc", **options) as reopened:
        assert reopened.fpca.summary() == fit.fpca.summary()
        xr.testing.assert_allclose(reopened.fpca.reconstruct(), fit.fpca.reconstruct())
        xr.testing.assert_allclose(reopened.fpca.reconstruct(**when), fit.fpca.reconstruct(**when))
        xr.testing.assert_allclose(reopened.fpca.transform(table(3)), fit.fpca.transform(table(3)))
        xr.testing.assert_allclose(reopened.fpca.correlation_matrix(), fit.fpca.correlation_matrix())
