"""Records with known effects, steps and trends."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from space_samples import DEPTHS, START

import xfpca  # noqa: F401

TREND, STEP, STEP_DATE = 0.02, -1.0, "2031-01-01"  # in a year; in all
KEYWORDS = {"level": "depth", "domain": (0, 100), "grid": DEPTHS}


def red(random, n, memory):
    """Of unit variance."""
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], random.normal(size=n + 200))[200:]


def effect_of_index(depth):
    return 0.8 - depth / 100


def record(n=120, points=6, memory=0.0, spread=1.0, step=0.0, years=24, seed=0):
    """With a trend, the effect of ``enso``, and half a degree more by day. ``memory`` is from profile to profile."""
    random = np.random.default_rng(seed)
    elapsed, depth = np.arange(n) * years / n, np.sort(random.uniform(0, 100, (n, points)))
    time = START + (elapsed * 365.2425 * 24).astype("m8[h]")
    enso, is_day = red(random, n, 0.8), random.random(n) < 0.5
    first, second = (spread * red(random, n, memory)[:, None] for _ in range(2))
    values = 20 - depth / 10 + first + 0.5 * second * np.cos(np.pi * depth / 100) + random.normal(0, 0.2, depth.shape)
    values += enso[:, None] * effect_of_index(depth)
    values += (TREND * elapsed + 0.5 * is_day + step * (time >= np.datetime64(STEP_DATE)))[:, None]
    return xr.Dataset(
        {
            "temperature": (("profile", "point"), values, {"units": "K"}),
            "enso": ("profile", enso, {"units": "1"}),
            "light": ("profile", np.where(is_day, "day", "night")),
            "height": ("profile", 10 + 0.5 * enso + 0.8 * first[:, 0] + random.normal(0, 0.3, n), {"units": "km"}),
        },
        {"depth": (("profile", "point"), depth, {"units": "m"}), "time": ("profile", time)},
    )


def fit_of(ds, variable="temperature", **options):
    return ds.fpca.fit(variable, **KEYWORDS | options)


def index_of(ds):
    return xr.DataArray(ds.enso.values, {"time": ds.time.values}, name="enso", attrs=ds.enso.attrs)


def satellite(seed=0):
    """Monthly eddies that are too small for the floats to resolve."""
    axes = {
        "time": pd.date_range("2019-12-01", periods=30, freq="MS", unit="ns"),
        "latitude": np.arange(14.0, -15, -1),
        "longitude": np.arange(46.0, 75),
    }
    return xr.DataArray(np.random.default_rng(seed).normal(0, 1.8, (30, 29, 29)), axes, name="sla")


def at_profiles(field, ds):
    middles = field.time + pd.to_timedelta(field.time.dt.days_in_month.values / 2, "D").values.astype("m8[ns]")
    places = {name: ds[name].variable for name in ("time", "latitude", "longitude")}
    return field.assign_coords(time=middles).interp(places).variable


def with_added(ds, change):
    return ds.assign(temperature=ds.temperature.copy(data=(ds.temperature + change).values))
