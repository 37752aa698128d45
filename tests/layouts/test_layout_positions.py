"""The units of positions, and where a series comes from."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.errors import DataError, LayoutError
from xfpca.layouts import Selection, read
from xfpca.layouts.grids import axis_of
from xfpca.layouts.levelless import read_any
from xfpca.layouts.positions import positions_of

NORTH, EAST = np.array([-10.0, 20.0, 35.0]), np.array([-63.5, -20.0, 5.0])


def casts(**positions):
    coords = {name: ("cast", values, {"units": units}) for name, (values, units) in positions.items()}
    return xr.Dataset({"t": (("cast", "depth"), np.arange(6.0).reshape(3, 2))}, {"depth": [0, 10]} | coords)


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [
        ((NORTH, "degrees"), (EAST, "degrees")),
        ((-NORTH, "degrees_south"), (-EAST, "degrees_west")),
        ((-NORTH, "deg S"), (-EAST, "°W")),
        ((np.radians(NORTH), "radians"), (np.radians(EAST), "rad")),
    ],
)
def test_positions_are_converted_to_degrees_north_and_east(latitude, longitude):
    found = read(casts(lat=latitude, lon=longitude), Selection("t"))
    named = read(casts(a=latitude, b=longitude), Selection("t", latitude="a", longitude="b"))
    for source in (found, named):
        np.testing.assert_allclose(positions_of(source), np.c_[NORTH, EAST])
    np.testing.assert_allclose(found.labels["lon"], EAST)
    assert found.labels["lon"].attrs["units"] == "degrees_east"
    np.testing.assert_allclose(axis_of(casts(lon=longitude), "longitude", ("cast",)), EAST)


def test_an_angle_in_plain_degrees_is_no_latitude():
    assert positions_of(read(casts(tilt=(NORTH, "degrees"), lon=(EAST, "degrees")), Selection("t"))) is None


@pytest.mark.parametrize("units", ["km", "m", "metres"])
def test_projected_positions_are_refused_only_where_they_are_needed(units):
    source = read(casts(lat=(NORTH, units), lon=(EAST, units)), Selection("t"))
    with pytest.raises(DataError, match=f"'lat' is in {units}, and a latitude must be in degrees"):
        positions_of(source)


@pytest.mark.parametrize("named", [{}, {"latitude": "lat", "longitude": "lat"}])
def test_one_variable_is_not_both_latitude_and_longitude(named):
    with pytest.raises(LayoutError, match="'lat' cannot be both"):
        positions_of(read(casts(lat=(NORTH, "degrees_east")), Selection("t", **named)))


def two_sites(column, **attrs):
    days = np.datetime64("2024-01-01") + np.tile([0, 0, 1, 1], 2)
    rows = {"time": days, "depth": np.tile([0.0, 5.0], 4), "t": np.arange(8.0)}
    return xr.Dataset({name: ("row", x) for name, x in rows.items()} | {column: ("row", list("aaaabbbb"), attrs)})


@pytest.mark.parametrize(
    ("column", "attrs", "series", "origin", "implicit"),
    [
        ("Site", {}, None, "guessed", True),
        ("Site", {}, "Site", "named", False),
        ("station", {}, None, "guessed", False),
        ("x", {"cf_role": "timeseries_id"}, None, "declared", False),
        ("station", {}, False, "none", False),
    ],
)
def test_the_origin_of_a_series(column, attrs, series, origin, implicit):
    source = read(two_sites(column, **attrs), Selection("t", series=series))
    assert (source.series_origin, source.series_is_implicit) == (origin, implicit)


def test_a_station_in_a_header_is_an_implicit_series(tmp_path):
    for name in "AB":
        (tmp_path / f"{name}.csv").write_text(f"Station: {name}\ndepth,t\n0,9\n5,8\n")
    source = read(xfpca.open_profiles(tmp_path / "*.csv"), Selection("t"))
    assert (source.series.tolist(), source.series_is_implicit) == ([0, 1], True)


@pytest.mark.parametrize("column", ["Site", "station"])
def test_series_false_keeps_the_profiles_apart_in_one_series(column):
    source = read(two_sites(column), Selection("t", series=False))
    assert source.series.tolist() == [0, 0, 0, 0]
    assert source.labels[column].values.tolist() == list("aabb")
    assert "series" not in {*source.labels, *source.names}


def test_series_false_on_an_array_of_stations():
    days = np.datetime64("2024-01-01") + np.arange(3)
    ds = xr.Dataset({"t": (("station", "time", "depth"), np.ones((2, 3, 2)))}, {"time": days, "depth": [0, 5]})
    assert read(ds, Selection("t")).series.any()
    assert not read(ds, Selection("t", series=False)).series.any()


def test_values_without_levels_need_ids_that_are_distinct_only_within_a_series():
    days = np.datetime64("2024-01-01") + np.arange(8)
    columns = {
        "mld": np.arange(8.0),
        "time": days,
        "series": list("aaaabbbb"),
        "cycle_number": [1, 1, 2, 3, 1, 2, 3, 4],
    }
    ds = xr.Dataset({name: ("row", values) for name, values in columns.items()})
    assert read_any(ds, Selection("mld")).series.tolist() == [0, 0, 0, 0, 1, 1, 1, 1]
    with pytest.raises(LayoutError, match="No vertical"):
        read_any(ds.assign(cycle_number=("row", [1, 1, 2, 2] * 2)), Selection("mld"))


def test_units_that_a_conversion_by_hand_left_behind_draw_a_warning():
    with pytest.warns(xfpca.XfpcaWarning, match="were read as degrees"):
        source = read(casts(lat=(NORTH / 100, "radians"), lon=(EAST, "radians")), Selection("t"))
    np.testing.assert_allclose(positions_of(source), np.c_[NORTH / 100, EAST])
    with pytest.warns(xfpca.XfpcaWarning, match="changed the sign already"):
        read(casts(lat=(NORTH, "degrees"), lon=(-abs(EAST), "degrees_west")), Selection("t"))
