"""Tables and files that say little of themselves: single casts, sites, positions, moorings and local times."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.errors import LayoutError

DOWN = np.arange(20.0)
DAY, HOUR = np.datetime64("2020-06-01", "ns"), np.timedelta64(1, "h")


def table(depth, **columns):
    columns = {"depth": depth, "temp": np.linspace(20, 4, len(depth)), **columns}
    return xr.Dataset({name: ("row", np.resize(values, len(depth))) for name, values in columns.items()})


def sizes(ds, **keywords):
    return ds.fpca.profiles("temp", **keywords).row_size.values.tolist()


@pytest.mark.parametrize(
    "depth",
    [[0, 5, 9], [np.nan, 9, np.nan, 5, 0], [*DOWN, *DOWN[::-1] - 0.5], np.arange(3000) + 9 * np.sin(np.arange(3000))],
    ids=["short", "gaps", "down and up", "heave"],
)
def test_one_cast_is_one_profile(depth):
    assert sizes(table(depth)) == [np.isfinite(depth).sum()]


@pytest.mark.parametrize("depth", [[*DOWN, *DOWN], [*DOWN, *DOWN[::-1]] * 2], ids=["leaps", "yo-yo"])
def test_levels_that_start_over_need_an_id(depth):
    ds = table(depth, dip=np.arange(len(depth)) // 20, salt=np.arange(len(depth)))
    with pytest.raises(LayoutError, match=r"profile=; candidates: 'dip'\."):
        sizes(ds)
    assert sizes(ds.assign_coords(cast=1)) == [len(depth)]


@pytest.mark.parametrize("name", ["Site", "Lake Name", "station_code"])
@pytest.mark.parametrize("dated", [{"Date": DAY}, {}])
def test_a_site_is_the_series(name, dated):
    found = table([0, 1, 2] * 2, **{name: list("AAABBB")}, **dated).fpca.profiles("temp")
    assert found.series.values.tolist() == ["A", "B"]


def test_a_site_does_not_split_a_profile_with_an_id():
    assert sizes(table(DOWN[:4], cast=1, Site=list("AABB"), Date=DAY)) == [4]


def test_repeated_levels_draw_a_warning():
    ds = table([0, 1, 2] * 2, Ort=list("AAABBB"), Date=DAY)
    with pytest.warns(UserWarning, match="3 of the 6 rows repeat.*'Ort'"):
        sizes(ds)
    assert sizes(ds, series="Ort") == [3, 3]
    assert sizes(ds, profile="Date") == [6]


@pytest.mark.parametrize("names", [("lat", "long"), ("Latitude (deg N)", "Longitude (deg E)"), ("lat_dd", "lon_dd")])
def test_plain_positions_are_marked(names):
    found = table(DOWN, **dict(zip(names, (10.0, 20.0), strict=True))).fpca.profiles("temp")
    assert found[names[0]].attrs == {"standard_name": "latitude", "units": "degrees_north"}
    assert found[names[1]].attrs == {"standard_name": "longitude", "units": "degrees_east"}


def in_situ(latitudes, **more):
    variables = {"TEMP": (("TIME", "DEPTH"), np.ones((2, 3))), "PRES": (("TIME", "DEPTH"), [DOWN[:3]] * 2)}
    flags = {"POSITION_QC": ("POSITION", [1, 4][: len(latitudes)])}
    return xr.Dataset(
        variables | flags | more, {"TIME": DAY + HOUR * np.arange(2), "LATITUDE": latitudes, "LONGITUDE": latitudes}
    )


def test_positions_on_dimensions_of_their_own(tmp_path):
    files = [in_situ([1.0, 2.0], DC_REFERENCE=("TIME", ["a", "b"])), in_situ([3.0])]
    for number, ds in enumerate(files):
        ds.to_netcdf(tmp_path / f"{number}.nc")
    with xfpca.open_profiles(tmp_path / "*.nc") as joined, pytest.warns(UserWarning, match="flagged bad"):
        found = [ds.fpca.profiles("TEMP").LATITUDE for ds in (*files, joined)]
    np.testing.assert_array_equal(np.concatenate(found), [1, np.nan, 3, 3] * 2)


def test_a_mooring_has_profiles_only_across_its_sensors():
    ds = table(np.repeat([10.0, 20, 30], 4), time=DAY + HOUR * np.arange(4))
    ds["index"] = ("row", np.repeat([0, 1, 2], 4), {"instance_dimension": "sensor"})
    ds["NOMINAL_DEPTH"] = ("sensor", [10, 20, 30])
    with pytest.raises(LayoutError, match=r"fixed depths.*profile='time'"):
        sizes(ds)
    assert sizes(ds, profile="time", level="depth") == sizes(ds, profile="time", level="NOMINAL_DEPTH") == [3] * 4


@pytest.mark.parametrize(("local", "utc"), [("time", "time_utc"), ("Local time", "GMT"), ("date", "Cast time (UTC)")])
def test_utc_wins(local, utc):
    assert table(DOWN, **{local: DAY + HOUR, utc: DAY}).fpca.profiles("temp").time == DAY
