"""Fits of every kind, and every way of saying where an answer is wanted."""

from functools import cache

import numpy as np
import pytest
import space_samples
import xarray as xr
from api_samples import changed, stations_fit, table

import xfpca

DAYS = np.array(["2020-01-10T12:00", "2020-01-20"], "M8[ns]")
GRID = {"latitude": [-1.0, 2.0], "longitude": [58.0, 60.0, 62.0], "time": "2020-11-01"}


@cache
def rough_flights(n=30, seed=0, points=150):
    return xfpca.simulate(n, seed=seed, points=points, fine=20.0, noise=3.0, fine_length=0.6, burst=0.0, truth=False)


@cache
def rough_fit():
    return rough_flights().fpca.fit("counts", domain=(0, 35), correlation="none")


@cache
def three_kinds():
    ds = table(40, points=10, burst=0.0)
    ozone = np.exp(ds.counts.values / 300 + np.random.default_rng(0).normal(0, 0.1, ds.sizes["row"]))
    wind = (ds.counts.values / 8 - 40) % 360
    return ds.assign(ozone=("row", ozone, {"units": "mPa"}), wind=("row", wind, {"units": "degree"}))


@cache
def joint_fit():
    values = {"ozone": "log", "wind": "circular"}
    return three_kinds().fpca.fit(["counts", "ozone", "wind"], values=values, domain=(0, 35), correlation="none")


@cache
def scaled_fit(scale):
    ds = table(40, burst=0.0)
    ds = changed(ds, altitude=ds.altitude + 1)
    return ds.fpca.fit("counts", domain=(1, 36), scale=scale, correlation="none")


def few():
    return table(6, seed=3, n_series=2)


def counts():
    return joint_fit().sel(variable="counts")


WHERE = {
    "fitted": lambda: (stations_fit(), {}),
    "lazy fit": lambda: (stations_fit().chunk(profile=30), {}),
    "data": lambda: (stations_fit(), {"ds": few()}),
    "lazy data": lambda: (stations_fit(), {"ds": few().chunk(row=20)}),
    "rough": lambda: (rough_fit().isel(profile=slice(4)), {}),
    "rough data": lambda: (rough_fit(), {"ds": rough_flights(4, 1, 25)}),
    "series": lambda: (stations_fit(), {"series": "south"}),
    "times": lambda: (stations_fit(), {"time": DAYS, "series": "south"}),
    "one time": lambda: (stations_fit(), {"time": DAYS[0], "series": "south"}),
    "one profile": lambda: (stations_fit().isel(profile=3), {}),
    "some modes": lambda: (stations_fit().sel(mode=[1, 3]), {}),
    "one variable": lambda: (counts(), {}),
    "filled in": lambda: (counts(), {"ds": three_kinds().drop_vars(["counts", "wind"])}),
    "fleet": lambda: (space_samples.usual_fit(), {}),
    "new float": lambda: (space_samples.usual_fit(), {"ds": space_samples.fleet(1, 4, seed=5)}),
    "track": lambda: (space_samples.usual_fit(), {"time": ["2020-12-01", "2021-01-01"], "series": "float 2"}),
    "map": lambda: (space_samples.usual_fit(), GRID),
    "places": lambda: (space_samples.usual_fit(), space_samples.places_of(space_samples.fleet(2, 2, seed=5))),
}
everywhere = pytest.mark.parametrize("where", WHERE)


def assert_labelled_alike(actual, expected):
    assert actual.dims == expected.dims
    assert (actual.chunks is None) == (expected.chunks is None)
    xr.testing.assert_equal(actual.coords.to_dataset(), expected.coords.to_dataset())
