"""A sea whose relief and temperature are known everywhere.

A wall at 5 degrees east parts a warm western basin from a cold eastern one. North of 8 degrees lies land, with a lake,
and the two degrees before it are a shelf of 60 m.
"""

from functools import cache

import numpy as np
import xarray as xr

from xfpca.sea_floor.floor import SeaFloor
from xfpca.sea_floor.reading import relief_around
from xfpca.sea_floor.vertical import Vertical
from xfpca.stats.sphere import cartesian

DEPTH = {"units": "m", "positive": "down"}
DEEP, SHELF, LAND, LAKE = (3.0, 2.0), (7.0, 2.0), (12.0, 2.0), (10.0, 8.0)


def gridded(north, east, elevation):
    values = elevation(*np.meshgrid(north, east, indexing="ij")) + np.zeros((len(north), len(east)))
    return xr.DataArray(values, {"lat": north, "lon": east}, ("lat", "lon"), "elevation", {"units": "m"})


def relief(gap=(0, 0)):
    """``gap`` gives the latitudes between which the wall is open."""

    def elevation(north, east):
        wall = (abs(east - 5) < 0.1) & ~((gap[0] < north) & (north < gap[1]))
        lake = np.hypot(north - LAKE[0], east - LAKE[1]) < 0.8
        return np.select([lake, wall | (north > 8), north > 6], [-500, 50, -60], -1000)

    return gridded(np.arange(0.05, 14, 0.1), np.arange(0.05, 10, 0.1), elevation)


def warmth(north, east):
    return np.where(east < 5, 3, -3) + np.sin(north) + np.cos(east)


def casts(north, east, warm=None, bottom=100.0, seed=0):
    north, east = (np.array(each, float) for each in np.broadcast_arrays(np.atleast_1d(north), east))
    random, warm = np.random.default_rng(seed), warmth(north, east) if warm is None else warm + 0 * north
    depth = np.sort(random.uniform(0, 1, (len(north), 6))) * np.reshape(bottom, (-1, 1))
    values = 20 - depth / 10 + warm[:, None] * (1 - depth / 200) + random.normal(0, 0.1, depth.shape)
    dims = ("profile", "point")
    coords = {"depth": (dims, depth, DEPTH), "latitude": ("profile", north), "longitude": ("profile", east)}
    return xr.Dataset({"temp": (dims, values, {"units": "degC"})}, coords)


def survey(count=80):
    north, east = np.random.default_rng(1).uniform([0.2, 0.2], [5.8, 4.8], (count, 2)).T
    return casts(north, east + 5 * (np.arange(count) % 2))


def joined(*parts):
    return xr.concat(parts, "profile")


def fitted(ds, variable="temp", **options):
    usual = {"space": True, "sea_floor": relief(), "domain": (0, 100), "grid": [10.0, 50.0, 90.0]}
    return ds.fpca.fit(variable, **usual | options)


@cache
def usual_fit():
    """Its last profile is on the shelf."""
    return fitted(joined(survey(), casts(*SHELF, bottom=50)))


def at(*places):
    north, east = (xr.DataArray(each, dims="place") for each in np.array(places, float).T)
    return {"latitude": north, "longitude": east}


def wet(values, level="depth"):
    """The number of levels that have an answer, at each place."""
    return values.notnull().sum(level).values.tolist()


def floor_around(given, places):
    degrees = np.array(places, float)
    return SeaFloor.of(relief_around(given, degrees), Vertical(1.0, 0.0), degrees)


def detour(floor, one, other):
    """The distance by water over the chord; infinite between waters that do not connect."""
    degrees = np.array([one, other], float)
    body, *further = np.diff(floor.waters_at(degrees), axis=0)[0]
    chord = np.linalg.norm(np.diff(cartesian(degrees), axis=0))
    return np.inf if body else np.hypot(chord, np.linalg.norm(further)) / chord
