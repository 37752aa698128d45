"""The distance of each point from its profile's position, and the caution that follows from it."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from xfpca.layouts import Selection, read
from xfpca.layouts.drift import drift_of
from xfpca.pipeline.fitting.cautions import of_drift

KM = 6371 * np.pi / 180  # in a degree of a great circle
STEPS = np.array([0.0, 0.1, 0.2, 0.3])
DIMS = ("profile", "point")


def flights(north=0.0, east=10.0):
    """The first goes east, the second north, and the third stays."""
    latitude, longitude = north + np.outer([0, 1, 0], STEPS), east + np.outer([1, 0, 0], STEPS)
    coords = {"latitude": latitude, "longitude": (longitude + 180) % 360 - 180, "altitude": np.outer([1, 2, 3], STEPS)}
    return xr.Dataset({"t": (DIMS, np.ones((3, 4)))}, {name: (DIMS, values) for name, values in coords.items()})


def as_table(ds):
    columns = {name: ("row", ds[name].values.ravel()) for name in ds.variables}
    return xr.Dataset(columns | {"profile_id": ("row", np.repeat([1, 2, 3], 4))})


def distances(ds, **keywords):
    return np.concatenate([block.value for block in drift_of(read(ds, Selection("t", **keywords))).gather()])


@pytest.mark.parametrize("layout", [xr.Dataset.copy, xr.Dataset.chunk, as_table])
@pytest.mark.parametrize(("north", "east"), [(0, 10), (60, 179.85)])
def test_distances_are_those_on_the_globe(layout, north, east):
    expected = KM * np.outer([np.cos(np.radians(north)), 1, 0], STEPS).ravel()
    assert_allclose(distances(layout(flights(north, east))), expected, rtol=1e-5)


def test_nothing_is_read_until_it_is_needed():
    source = read(flights().chunk(), Selection("t"))
    with dask.config.set(scheduler=lambda *args, **keywords: pytest.fail("computed")):
        assert drift_of(source) is not None


def test_missing_filled_and_flagged_positions_are_no_drift():
    ds = flights().assign(POSITION_QC=(DIMS, np.ones((3, 4), int)))
    ds.latitude[2, 1:], ds.POSITION_QC[2, 3] = [np.nan, -999, 50], 4
    assert_allclose(distances(ds), KM * np.r_[STEPS, STEPS, 0], rtol=1e-5)


def test_only_the_points_that_are_used_count():
    assert_allclose(distances(flights(), domain=(0.05, 0.25)), KM * np.array([0.1, 0.2, 0.1]), rtol=1e-5)


def test_one_position_for_each_profile_is_no_drift():
    ds = flights()
    fixed = ds.assign_coords(latitude=ds.latitude[:, 0].variable, longitude=ds.longitude[:, 0].variable)
    for still in (fixed, ds.drop_vars("latitude")):
        assert of_drift(read(still, Selection("t")), 1.0) == []


def test_the_caution_begins_where_points_are_off_by_a_twentieth_of_the_spread():
    def excess(length):
        r = KM * np.outer([1, 1, 0], STEPS) / length
        return np.sqrt(np.mean(2 * (1 - (1 + r) * np.exp(-r)))) - 0.05

    source, length = read(flights(), Selection("t")), brentq(excess, 1, 1e4)
    assert of_drift(source, 1.01 * length) == []
    (caution,) = of_drift(source, 0.99 * length)
    assert f"by {0.2 * KM:.1f} km" in caution
