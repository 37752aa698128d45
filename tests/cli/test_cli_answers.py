"""integrate, derive and sample; and the flags that say where, when and over what."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli_tools import fitted, flights, shell_fixture  # noqa: F401

import xfpca
from xfpca.cli import values
from xfpca.layouts import Clock

DAY = "--time 2020-01-05"
BOX, CELLS = "--region 178 -178 -2 2 --spacing 2", {"latitude": [-1.0, 1.0], "longitude": [179.0, 181.0]}


@cache
def casts():
    """Simulated: a mixed layer that deepens northward, over a thermocline."""
    rng, depth = np.random.default_rng(0), np.arange(2.0, 200, 6)
    north, east = rng.uniform(-5, 5, (2, 50))
    below = np.maximum(depth - (50 + 4 * north)[:, None], 0)
    noise = rng.normal(0, 0.02, (2, *below.shape)) + rng.normal(0, 0.2, (2, 50, 1))
    dims, salinity = ("profile", "depth"), {"standard_name": "sea_water_practical_salinity", "units": "1"}
    ds = xr.Dataset(
        {"temp": (dims, 28 - 0.1 * below + noise[0], {"units": "degC"}), "salt": (dims, 35 + noise[1], salinity)},
        {"depth": ("depth", depth, {"units": "m"}), "time": ("profile", pd.date_range("2020-01-01", periods=50))},
    )
    return ds.assign_coords(latitude=("profile", north), longitude=("profile", 180 + east))


@cache
def spatial():
    return casts().fpca.fit("temp", space=True, method="kernel", bandwidth=20.0, n_modes=3, grid=21)


@pytest.fixture(autouse=True)
def files(shell):
    spatial().to_netcdf("space.nc")
    casts().to_netcdf("casts.nc")


def same(path, expected):
    written = pd.read_csv(path) if path.endswith("csv") else xr.load_dataset(path)
    for name in ("estimate", "standard_error"):
        np.testing.assert_allclose(np.ravel(written[name]), np.ravel(expected[name]), rtol=1e-6)
    return written


def test_a_basins_monthly_heat_content(shell):
    months = pd.to_datetime(["2020-01-01", "2020-02-01"])
    mean = spatial().fpca.integrate((10, 150), **CELLS, time=months, over=list(CELLS), period="MS").compute()
    factor = "--factor 4e6 --units 'J m-2'"
    shell.ok(f"integrate space.nc --between 10 150 {BOX} --over area --period MS {factor} -o out.csv --plot out.png")
    rows = same("out.csv", 4e6 * mean)
    assert rows.period_end.tolist() == ["2020-02-01T00:00:00", "2020-03-01T00:00:00"]
    assert Path("out.png").stat().st_size > 10_000


def test_all_series_as_one_record(shell):
    assert "(times: 1; levels: 1)" in shell.ok(f"reconstruct fit.nc --no-series {DAY} --level 20 -o out.nc")
    same("out.nc", fitted().fpca.reconstruct(series=False, time=["2020-01-05"], level=[20]))


def test_one_number_is_one_row(shell):
    assert "(one value)" in shell.ok("integrate fit.nc --between 10 20 --mean --over profile -o out.csv --plot out.png")
    same("out.csv", fitted().fpca.integrate((10, 20), mean=True, over="profile"))


def test_a_mask_gives_its_own_grid(shell):
    mask = xr.DataArray([[1, 0], [1, 1]], {"lat": CELLS["latitude"], "lon": CELLS["longitude"]}, name="basin")
    mask.to_netcdf("mask.nc")
    shell.ok(f"reconstruct space.nc --over mask.nc {DAY} --level 60 -o out.nc")
    same("out.nc", spatial().fpca.reconstruct(**CELLS, time=["2020-01-05"], level=[60], over=mask == 1))
    assert "input" in shell.refuses(f"reconstruct space.nc --over mask.nc {DAY} -o mask.nc")


def test_a_track_keeps_its_rows_and_their_levels(shell):
    Path("glider.csv").write_text("Date;Lat;Lon;Depth\n2020-01-05;0;179;20\n2020-01-06;0;-179;90\n")
    shell.ok("reconstruct space.nc --track glider.csv -o out.csv --plot out.png")
    where = {"latitude": [0, 0], "longitude": [179, -179], "level": [20, 90]}
    where["time"] = pd.to_datetime(["2020-01-05", "2020-01-06"])
    rows = same("out.csv", spatial().fpca.reconstruct(**{k: xr.DataArray(v, dims="point") for k, v in where.items()}))
    assert rows.track_distance.tolist() == pytest.approx([0, 222.39], abs=0.01)


def test_waypoints_are_joined_by_great_circles(shell):
    Path("line.csv").write_text("latitude,longitude\n-2,180\n2,180\n")
    where = {"latitude": xr.DataArray([-2.0, 0, 2], dims="x"), "longitude": xr.DataArray([180.0] * 3, dims="x")}
    expected = spatial().fpca.integrate((10, 150), **where, time="2020-01-05")
    for track in ("--track line.csv", "--track -2,180 --track 2,180"):
        shell.ok(f"integrate space.nc --between 10 150 {track} --points 3 {DAY} -o out.nc")
        assert same("out.nc", expected).distance[-1] == pytest.approx(444.78, abs=0.01)


def test_derive_and_sample_on_a_fit(shell):
    shell.ok(f"derive level_of=25 space.nc {BOX} {DAY} -n 8 --seed 3 -o out.nc --plot out.png")
    same("out.nc", spatial().fpca.derive(xfpca.level_of(25), **CELLS, time=["2020-01-05"], n=8, seed=3))
    shell.ok("sample fit.nc -n 3 --level 10,20 -o draws.csv --plot draws.png")
    np.testing.assert_allclose(pd.read_csv("draws.csv").draws, fitted().fpca.sample(3, level=[10, 20]).values.ravel())


def test_derive_on_data_writes_what_fit_reads(shell):
    expected = casts().fpca.derive("mixed_layer_depth", threshold=0.5)
    shell.ok("derive mixed_layer_depth casts.nc --threshold 0.5 -o mld.csv --plot mld.png")
    rows = pd.read_csv("mld.csv")
    np.testing.assert_allclose(rows.mixed_layer_depth, expected)
    np.testing.assert_allclose(rows.latitude, casts().latitude)
    shell.ok("derive mixed_layer_depth casts.nc -o mld.nc")
    assert "mixed_layer_depth" in shell.ok("fit mld.nc -v mixed_layer_depth -o again.nc")


def test_derive_on_a_long_table_with_named_columns(shell):
    casts().temp.to_dataframe().reset_index().rename(columns={"profile": "a", "depth": "b"}).to_csv(
        "t.csv", index=False
    )
    naming = "-v temp --profile a --vertical b"
    shell.ok(f"derive level_of=25 t.csv {naming} -o out.csv")
    np.testing.assert_allclose(pd.read_csv("out.csv").level_of_temp, casts().fpca.derive(xfpca.level_of(25), "temp"))
    assert "50 profiles" in shell.ok(f"fit t.csv {naming} --derive level_of=25 -o out.nc")


def test_a_map_of_the_mixed_layer_takes_two_commands(shell):
    shell.ok("fit casts.nc --derive mixed_layer_depth --space -o mld.nc")
    shell.ok(f"reconstruct mld.nc --latitude -3,3 --longitude 179,181 {DAY} -o out.nc --plot out.png")
    np.testing.assert_allclose(xr.load_dataset("out.nc").estimate[0], [[40, 40], [64, 64]], atol=4)
    assert "replaced: 50" in shell.ok("update mld.nc casts.nc --derive mixed_layer_depth")


def test_stable_columns_of_one_variable_rest_on_both(shell):
    pytest.importorskip("gsw")
    joint = casts().fpca.fit(["temp", "salt"], correlation="none", grid=21)
    joint.to_netcdf("joint.nc")
    shell.ok("reconstruct joint.nc --stable -v temp -o out.nc")
    written = same("out.nc", joint.fpca.reconstruct(stable=True).sel(variable="temp"))
    assert written.estimate.attrs["units"] == "degC"
    assert "salt" not in written.estimate.attrs["long_name"]
    shell.ok("integrate joint.nc --between 10 90 --mean --by-variable -o out.nc")
    assert [xr.load_dataset("out.nc")[name].attrs["units"] for name in ("temp", "salt")] == ["degC", "1"]


@pytest.mark.parametrize(
    "typed", ["positions", "hovmoller --latitude 0 --longitude 178..182..2 --level 60 --period 10D"]
)
def test_plot_draws_one_kind(shell, typed):
    shell.ok(f"plot space.nc {typed} -o out.png")
    assert Path("out.png").stat().st_size > 10_000


def test_transform_and_rotate(shell):
    shell.ok("transform fit.nc in.nc -o out.csv")
    np.testing.assert_allclose(pd.read_csv("out.csv").scores, fitted().fpca.transform(flights()).scores.values.ravel())
    shell.ok("rotate fit.nc --n-modes 2 -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), fitted().fpca.rotate(2))


@pytest.mark.parametrize(
    ("step", "frequency"),
    [("1MS", "MS"), ("QS-DEC", "QS-DEC"), ("2ME", "2ME"), ("W-MON", "W-MON"), ("B", "B"), ("D", "D"), ("1D12h", "36h")],
)
def test_steps_are_read_as_pandas_does(step, frequency):
    times = values.times([f"2020-01-15..2020-09-01..{step}"], Clock("proleptic_gregorian", "day"))
    np.testing.assert_array_equal(times, pd.date_range("2020-01-15", "2020-09-01", freq=frequency).values)


@pytest.mark.parametrize(("step", "count"), [("500ms", 5), ("1S", 3), ("1Sec", 3), ("1H", 1), ("1weeks", 1)])
def test_released_steps_keep_their_meaning(step, count):
    assert len(values.times([f"2020-01-01..2020-01-01T00:00:02..{step}"], Clock("proleptic_gregorian", "day"))) == count


def test_months_follow_the_calendar_and_may_fall():
    times = values.times(["2020-03-30..2020-01-01..ME"], Clock("360_day", "day"))
    assert [(time.month, time.day) for time in times] == [(3, 30), (2, 30), (1, 30)]


def test_info_shows_dates_levels_and_region(shell):
    for path in ("casts.nc", "space.nc"):
        shown = shell.ok(f"info {path}")
        assert "dates:     2020-01-01 00:00 to 2020-02-19 00:00" in shown
        assert f"longitude {float(casts().longitude.min()):.2f} to {float(casts().longitude.max()):.2f}" in shown
        assert "2 to 194 m" in shown
    assert "2020-01-31 00:00\n" in shell.ok("info casts.nc --dates 2020-01 2020-01")


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        (f"reconstruct space.nc {DAY}", "Missing option '-o'"),
        (f"reconstruct space.nc {BOX} --latitude 0 {DAY} -o o.nc", "both say where"),
        (f"reconstruct space.nc --region 0 10 20 5 {DAY} -o o.nc", "WEST EAST SOUTH NORTH"),
        (f"reconstruct space.nc --region 0 10 0 5 --spacing 1e-9 {DAY} -o o.nc", "larger"),
        (f"reconstruct space.nc --spacing 1 {DAY} -o o.nc", "goes with --region"),
        (f"reconstruct space.nc --region 170 190 -9 9 {DAY} --plot o.png", "fewer with --level"),
        (f"reconstruct space.nc {BOX} {DAY} --over depth -o o.nc", "--over names 'depth'"),
        ("reconstruct space.nc --track in.nc -o o.nc", "latitude and longitude"),
        (f"reconstruct space.nc --track casts.nc {DAY} -o o.nc", "own times"),
        ("reconstruct space.nc --track casts.nc -o casts.nc", "input"),
        ("reconstruct space.nc --data casts.nc --track 1,2 -o o.nc", "with --data"),
        ("reconstruct fit.nc --series 1 --time 2020-01-02..2020-01-09..MS -o o.nc", "holds no date"),
        ("reconstruct fit.nc --by-variable -o o.csv", "NetCDF or Zarr"),
        ("plot fit.nc mean --level 5 -o o.png", "takes no --level"),
        ("plot space.nc track -o o.png", "waypoints"),
        ("integrate fit.nc --between 5 9 --factor 2 -o o.nc", "together"),
        ("derive mld casts.nc -o o.nc", "level_of=VALUE"),
        ("derive tropopause casts.nc --period MS -o o.nc", "--period needs a fit"),
        ("fit casts.nc -v temp --threshold 1 -o o.nc", "--threshold goes with --derive"),
        ("fit in.nc --cycles 1MS -o o.nc", "needs a duration"),
        ("fit in.nc --series a --no-series -o o.nc", "contradict"),
    ],
)
def test_bad_input(shell, typed, said):
    assert said in shell.refuses(typed)
