"""Floats in a basin whose temperature is known everywhere."""

from functools import cache

import numpy as np
import xarray as xr

START = np.datetime64("2020-01-01", "ns")
DEPTHS = np.array([10.0, 50.0, 90.0])
WAVES = np.random.default_rng(0).normal(0, [0.4, 0.4, 0.01, 9], (2, 12, 4))


def truth(latitude, longitude, time, depth):
    """A slope to the north, a season and slow eddies, in two modes. The arguments broadcast."""
    days = (time - START) / np.timedelta64(1, "D")
    first, second = (
        sum(np.cos(a * latitude + b * longitude + c * days + d) for a, b, c, d in own) / 6**0.5 for own in WAVES
    )
    first = 0.4 * latitude + np.cos(2 * np.pi * days / 365.25) + 0.6 * first
    return 20 - depth / 10 + first * (1 - depth / 200) + second * np.cos(np.pi * depth / 100)


def fleet(floats=12, cycles=10, points=8, drift=0.7, seed=1):
    """Between about 6 degrees south and north, and 54 and 66 east, for two years."""
    random, n = np.random.default_rng(seed), floats * cycles
    tracks = random.uniform(-6, 6, (2, floats, 1)) + random.normal(0, drift, (2, floats, cycles)).cumsum(axis=2)
    latitude, longitude = tracks.reshape(2, n) + np.array([[0], [60]])
    days = (random.uniform(0, 330, (floats, 1)) + np.linspace(0, 400, cycles)).ravel()
    time, depth = START + (24 * days).astype("m8[h]"), np.sort(random.uniform(0, 100, (n, points)))
    values = truth(latitude[:, None], longitude[:, None], time[:, None], depth) + random.normal(0, 0.2, depth.shape)
    return xr.Dataset(
        {"temperature": (("profile", "point"), values, {"units": "degC"})},
        {
            "depth": (("profile", "point"), depth, {"units": "m", "positive": "down"}),
            "time": ("profile", time),
            "latitude": ("profile", latitude),
            "longitude": ("profile", longitude),
            "platform": ("profile", np.repeat([f"float {k}" for k in range(floats)], cycles)),
        },
    )


def fitted(ds, **options):
    usual = {"space": True, "level": "depth", "domain": (0, 100), "grid": DEPTHS}
    return ds.fpca.fit("temperature", **usual | ({"series": "platform"} if "platform" in ds else {}) | options)


@cache
def usual_fit():
    return fitted(fleet())


def places_of(ds):
    return {name: xr.DataArray(ds[name].values, dims="place") for name in ("latitude", "longitude", "time")}


def misses(result):
    return result.estimate - truth(result.latitude, result.longitude, result.time, result.depth)


def rms(values):
    return float(np.sqrt(np.mean(np.asarray(values) ** 2)))
