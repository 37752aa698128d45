"""Profiles at any time, on every kind of clock."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from api_samples import assert_close, days, every_method, fit_of, stations_fit, table, usual_fit, with_times

import xfpca

TWO = np.array(["2020-02-01", "2020-02-02"], "datetime64[ns]")


@pytest.mark.parametrize(
    "time",
    [
        ["2020-02-01", "2020-02-02T00:00"],
        ("1 Feb 2020", "2 Feb 2020"),
        TWO.astype("datetime64[D]"),
        [datetime.date(2020, 2, 1), datetime.datetime(2020, 2, 2)],
        [pd.Timestamp(time) for time in TWO],
        pd.date_range("2020-02-01", periods=2),
        pd.date_range("2020-02-01T01:00", periods=2, tz="Europe/Paris"),
        pd.period_range("2020-02-01", periods=2),
        pd.Series(TWO),
        xr.DataArray(TWO, dims="launch"),
        xr.DataArray([0, 1], attrs={"units": "days since 2020-02-01"}),
        xr.date_range("2020-02-01", periods=2, use_cftime=True),
    ],
    ids=lambda time: type(time).__name__,
)
def test_every_spelling_of_times(time):
    fit = usual_fit()
    xr.testing.assert_allclose(fit.fpca.reconstruct(time=time), fit.fpca.reconstruct(time=TWO))


@pytest.mark.parametrize(
    "time",
    ["2020-02-01", TWO[0], pd.Timestamp(TWO[0]), pd.Period("2020-02"), datetime.date(2020, 2, 1), xr.DataArray(TWO)[0]],
)
def test_one_time_gives_one_profile(time):
    fit = usual_fit()
    xr.testing.assert_allclose(fit.fpca.reconstruct(time=time), fit.fpca.reconstruct(time=TWO).isel(time=0))


@every_method
def test_at_the_launches_the_fitted_profiles_come_back(method):
    fit, order = usual_fit(method), [9, 3, 3, 79]
    for name in ("estimate", "standard_error"):
        assert_close(fit.fpca.reconstruct(time=fit.time[order])[name], fit.fpca.reconstruct()[name][order])


@every_method
def test_a_forecast_fades_to_the_mean(method):
    fit = usual_fit(method)
    ahead = fit.fpca.reconstruct(time=fit.time.values[-1] + np.array([0, 1, 5, 50_000]) * np.timedelta64(1, "D"))
    assert (np.diff(ahead.standard_error.mean("altitude")) > 0).all()
    assert_close(ahead.estimate[-1], fit.mean_profile)


def test_each_series_is_its_own_chain():
    fit = stations_fit()
    south = fit.isel(profile=fit.series == "south")
    at_launches = fit.fpca.reconstruct(time=south.time, series="south")
    assert at_launches.series == "south"
    assert_close(at_launches.estimate, south.fpca.reconstruct().estimate)
    xr.testing.assert_identical(south.fpca.reconstruct(time=south.time), at_launches)
    xr.testing.assert_identical(fit.fpca.reconstruct(series=south.series[0]), south.fpca.reconstruct())
    assert (fit.fpca.correlation_matrix()[:40, 40:] == 0).all()


def test_the_correlation_matrix_follows_the_time_scale_and_nugget():
    fit = fit_of(table(nugget=0.2), "kernel", correlation="separable")
    lag = np.abs(fit.time.values[:, None] - fit.time.values) / np.timedelta64(1, "D")
    expected = np.where(lag > 0, (1 - fit.nugget.values[0]) * np.exp(-lag / fit.timescale.values[0]), 1)
    rho = fit.fpca.correlation_matrix()
    assert rho.dims == ("profile", "profile_2")
    assert_close(rho, expected)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
@pytest.mark.parametrize("missing", [False, True])
def test_cftime_calendars(calendar, missing, tmp_path):
    ds, usual = table(), usual_fit("kernel")
    dates = cftime.num2date(days(ds), "days since 2020-01-01", calendar)
    fit = fit_of(with_times(ds, np.where(missing & (ds.flight == 79), None, dates)), "kernel")
    assert_close(fit.timescale, usual.timescale, 0.1 if missing else 1e-4)
    fit.to_netcdf(tmp_path / "fit.nc")
    date = cftime.datetime(2020, 1, 20, calendar=calendar)
    for each in (fit, xr.load_dataset(tmp_path / "fit.nc")):
        for time in ("2020-01-20", date):
            curve = each.fpca.reconstruct(time=time)
            assert curve.time.item() == date
            assert_close(curve.estimate, usual.fpca.reconstruct(time="2020-01-20").estimate, 0.01)
    with pytest.raises(xfpca.ArgumentError, match="calendar"):
        fit.fpca.reconstruct(time=cftime.datetime(2020, 1, 20, calendar="all_leap"))


@pytest.mark.parametrize(("attrs", "units"), [({"units": "hours"}, "hour"), ({}, "1")])
def test_plain_numbers_keep_their_units(attrs, units, tmp_path):
    ds, usual = table(), usual_fit("kernel")
    fit_of(with_times(ds, 24 * days(ds), **attrs), "kernel").to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc", decode_timedelta=True)
    assert fit.timescale.units == fit.lag.units == fit.time.units == units
    assert_close(fit.timescale, 24 * usual.timescale, 1e-3)
    assert_close(fit.fpca.reconstruct(time=24 * 31).estimate, usual.fpca.reconstruct(time=TWO[0]).estimate, 1e-4)
    with pytest.raises(xfpca.ArgumentError, match="give numbers"):
        fit.fpca.reconstruct(time="2020-02-01")


@pytest.mark.parametrize(
    "lags", [[2, 1], pd.to_timedelta([1, 2], "D"), ["24h", "2D"], [datetime.timedelta(1), datetime.timedelta(2)]]
)
def test_lags_are_days_or_durations(lags):
    rho = table(40).fpca.correlation("counts", lags=lags, method="kernel", bandwidth=6.0)
    assert rho.lag.values.tolist() == [0, 1, 2]


def test_durations_become_lags_on_a_clock_of_hours():
    ds = table(40)
    rho = with_times(ds, 24 * days(ds), units="hours").fpca.correlation("counts", lags=["1D"], method="kernel")
    assert_close(rho.lag, [0, 24])


@every_method
def test_without_times(method, tmp_path):
    fit_of(table().drop_vars("time"), method).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert not {"lag", "correlation", "timescale", "nugget", "separability_pvalue"} & set(fit.variables)
    assert "the profiles have no times" in fit.fpca.summary()
    assert_close(fit.fpca.transform(table()).scores, fit.scores)
    for call in (lambda: fit.fpca.reconstruct(time=TWO), fit.fpca.correlation_matrix):
        with pytest.raises(xfpca.DataError, match=r"no times.*time="):
            call()


def test_independent_profiles_say_nothing_of_other_times():
    fit = fit_of(table(), "kernel", correlation="none")
    assert_close(fit.fpca.reconstruct(time=TWO[0]).estimate, fit.mean_profile)
    assert_close(fit.fpca.correlation_matrix(), np.eye(80))
