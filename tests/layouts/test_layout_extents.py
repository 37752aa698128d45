"""``open_profiles(region=, dates=)`` in every layout."""

import datetime

import numpy as np
import pytest
import xarray as xr
from layout_writers import WRITERS, Profiles, assert_holds, source_of

import xfpca
from xfpca.blocks import cutting
from xfpca.errors import ArgumentError, DataError

LONGITUDES = np.array([175.0, 20.0, -175.0, 185.0, np.nan, 160.0])


def placed(writer, profiles):
    ds = writer(profiles)
    if "cast" in ds:
        return ds.assign(lon=("row", LONGITUDES[100 - ds.cast.values]), lat=("row", np.zeros(ds.sizes["row"])))
    return ds.assign(lon=("a", LONGITUDES), lat=("a", np.zeros(6)))


def only(profiles, kept):
    points = np.isin(profiles.owner, kept)
    sizes, time, station = (values[kept] for values in (profiles.row_size, profiles.time, profiles.station))
    return Profiles(sizes, profiles.level[points], profiles.value[points], time, station)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_region_across_the_date_line_in_every_layout(writer, tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "BLOCK_POINTS", 8)
    profiles = Profiles.random((3, 2, 4, 2, 5, 1))
    placed(writer, profiles).to_netcdf(tmp_path / "one.nc")
    with xfpca.open_profiles(tmp_path / "one.nc", region=(170, -170, -5, 5)) as ds:
        assert ds.temp.chunks is not None
        assert (ds.profiles_left_out_outside_region, ds.profiles_left_out_without_position) == (2, 1)
        assert_holds(source_of(ds), only(profiles, [0, 2, 3]))


@pytest.mark.parametrize("writer", [writer for writer in WRITERS if "table" not in writer.__name__])
def test_dates_across_several_files(writer, tmp_path):
    profiles = [Profiles.random((3, 2, 4, 2, 5, 1), seed) for seed in range(3)]
    for number, file in enumerate(profiles):
        file.time = file.time + np.timedelta64(2 * number, "D")
        writer(file).to_netcdf(tmp_path / f"{number}.nc")
    with xfpca.open_profiles(tmp_path / "*.nc", dates=("2020-01-03T06:00", "2020-01-03")) as ds:
        assert ds.profiles_left_out_outside_dates == 15
        hours = (profiles[1].time - np.datetime64("2020-01-03")) / np.timedelta64(1, "h")
        assert_holds(source_of(ds), only(profiles[1], np.flatnonzero((hours >= 6) & (hours < 24))))


@pytest.fixture
def table(tmp_path):
    times = {1: ("05-31T23:50", "06-01T00:10"), 2: ("06-30T12:00", "06-30T12:20"), 3: ("07-01T00:00", "07-01T00:20")}
    rows = [f"{k},2023-{time},{5 * z},{k},{k * 100},9" for k in times for z, time in enumerate(times[k])]
    (tmp_path / "casts.csv").write_text("\n".join(["cast,time,depth,lat,lon,temp", *rows]))
    return tmp_path / "casts.csv"


@pytest.mark.parametrize(
    ("keywords", "casts"),
    [
        ({"dates": ("2023-06", "2023-06")}, [2]),
        ({"dates": (None, datetime.date(2023, 5, 31))}, [1]),
        ({"dates": (np.datetime64("2023-07-01"), None)}, [3]),
        ({"dates": ("2023", "2023")}, [1, 2, 3]),
        ({"region": (-180, 180, -90, 90)}, [1, 2, 3]),
        ({"region": (-160, -60, 2, 3)}, [2, 3]),
        ({"region": (250, 100, 0, 9), "dates": ("2023-06", None)}, [3]),
    ],
)
def test_a_table_keeps_whole_profiles(table, keywords, casts):
    assert xfpca.open_profiles(table, **keywords).cast.values.tolist() == np.repeat(casts, 2).tolist()


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"region": (0, 10, 40, 50)}, DataError, "No profile is left .3 outside region"),
        ({"region": (0, 10, 100, 120)}, ArgumentError, "latitudes come last"),
        ({"region": (0, np.nan, 0, 1)}, ArgumentError, "west, east"),
        ({"region": "1234"}, ArgumentError, "four numbers"),
        ({"dates": "2023"}, ArgumentError, "first, last"),
        ({"dates": ("2024", "2023")}, ArgumentError, "ends before"),
        ({"dates": (2023, 2024)}, ArgumentError, "give dates"),
        ({"argo": True}, ArgumentError, "best"),
    ],
)
def test_refusals(table, keywords, error, words):
    with pytest.raises(error, match=words):
        xfpca.open_profiles(table, **keywords)


def test_rows_that_nothing_groups_are_judged_one_by_one(tmp_path):
    rows = [f"{k // 3},{k % 3},{k // 3},0,{k}" for k in range(30)]
    (tmp_path / "t.csv").write_text("\n".join(["dip,tiefe,lat,lon,temp", *rows]))
    assert xfpca.open_profiles(tmp_path / "t.csv", region=(-1, 1, 2, 3)).temp.values.tolist() == list(range(6, 12))


def test_an_array_of_floats_by_cycles_loses_the_values_outside(tmp_path):
    across = ("trajectory", "profile")
    labels = {"lat": (across, [[0.0, 1, 9], [9, 1, 9], [9, 9, 9]]), "lon": (across, np.zeros((3, 3))), "depth": [0, 5]}
    xr.Dataset({"temp": ((*across, "depth"), np.ones((3, 3, 2)))}, labels).to_netcdf(tmp_path / "grid.nc")
    with xfpca.open_profiles(tmp_path / "grid.nc", region=(-1, 1, 0, 1)) as ds:
        assert ds.temp.count("depth").values.tolist() == [[2, 2], [0, 2]]
        assert ds.profiles_left_out_outside_region == 6
        with pytest.raises(DataError, match="needs the profiles' times"):
            xfpca.open_profiles(tmp_path / "grid.nc", dates=("2020", None))
