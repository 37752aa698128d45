"""Small records of profiles, and fits of them that are made once. A test must not change what it is given."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xfpca

METHODS = ("likelihood", "kernel", "merged")
DOMAIN = (0, 35)
every_method = pytest.mark.parametrize("method", METHODS)


def table(n=80, **simulated):
    """Simulated flights as a flat table, whose rows a test can reorder, drop and change."""
    ds = xfpca.simulate(n, truth=False, **simulated)
    flight = np.repeat(np.arange(n), ds.row_size)
    columns = {
        "counts": ("row", ds.counts.values, {"units": "Hz", "long_name": "count rate"}),
        "altitude": ("row", ds.altitude.values, ds.altitude.attrs),
        "flight": ("row", flight, {"cf_role": "profile_id"}),
        "time": ("row", ds.time.values[flight].astype("datetime64[ns]")),
    }
    if "station" in ds.coords:
        columns["station"] = ("row", np.array(["north", "south"])[ds.station.values[flight]], ds.station.attrs)
    return xr.Dataset(columns)


def changed(ds, **columns):
    """With other values in some columns, and the same attributes."""
    return ds.assign({name: ds[name].variable.copy(data=np.asarray(values)) for name, values in columns.items()})


def days(ds):
    return ((ds.time - np.datetime64("2020-01-01")) / np.timedelta64(1, "D")).values


def with_times(ds, values, **attrs):
    return ds.assign(time=("row", values, {"axis": "T"} | attrs))


def fit_of(ds, method="likelihood", **keywords):
    # The search for a bandwidth is most of the cost of "merged". On so few profiles it would choose one mode.
    usual = {"domain": DOMAIN} | ({"bandwidth": 4.0, "band": 2.0, "n_modes": 2} if method == "merged" else {})
    return ds.fpca.fit("counts", method=method, **usual | keywords)


@cache
def usual_fit(method="likelihood"):
    return fit_of(table(), method)


def seasonal_table():
    """Four years, with a trend of 30 a year and an annual cosine of 150 at every level."""
    ds = table(120, timescale=0)
    elapsed = 12 * days(ds)
    years = (elapsed + 18262) / 365.2425  # since 1970
    time = np.datetime64("2020-01-01", "ns") + (elapsed * 86_400).round().astype("timedelta64[s]")
    return changed(ds, time=time, counts=ds.counts + 30 * (years - 52) + 150 * np.cos(2 * np.pi * years))


@cache
def seasonal_fit(method="likelihood"):
    return fit_of(seasonal_table(), method, trend=True, harmonics=2)


@cache
def stations_fit():
    return fit_of(table(n_series=2))


def assert_close(actual, expected, tolerance=1e-6):
    """To a share of the largest expected value, so that values near zero do not decide."""
    expected = np.asarray(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))


def assert_same_fit(actual, expected, tolerance=1e-4):
    for name in ("mean_profile", "components", "explained_variance", "noise_variance", "scores", "scores_error"):
        assert_close(actual[name], expected[name], tolerance)


def assert_usable(fit):
    curves = fit.fpca.reconstruct()
    for values in (fit.components, fit.explained_variance_error, fit.scores, fit.scores_error, *curves.values()):
        assert np.isfinite(values).all(), values.name
    assert "nan" not in fit.fpca.summary()
