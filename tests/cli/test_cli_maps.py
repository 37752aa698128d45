"""reconstruct, from a fit with --space."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli_tools import flights, shell_fixture  # noqa: F401

from xfpca.cli import table

TIMES = pd.date_range("2020-01-05", periods=3)
WHEN, WHERE = "--time 2020-01-05..2020-01-07..1d", "--latitude -4..2..2 --longitude 178..182..4"
GRID = {"latitude": [-4.0, -2, 0, 2], "longitude": [178.0, 182]}


@cache
def placed():
    north, east = np.random.default_rng(0).uniform(-5, 5, (2, 60))
    return flights().assign_coords(latitude=("profile", north), longitude=("profile", 180 + east))


@cache
def spatial():
    return placed().fpca.fit("counts", domain=(0, 35), space=True, n_modes=2)


@pytest.mark.parametrize(
    ("output", "typed", "keywords"),
    [
        *((output, f"{WHERE} {WHEN}", GRID | {"time": TIMES}) for output in ("out.nc", "out.zarr", "out.csv")),
        ("out.csv", f"{WHERE} --part climatology", GRID | {"part": "climatology"}),
        ("out.csv", f"--series 1 {WHEN}", {"series": 1, "time": TIMES}),
        ("out.nc", f"--series 1 {WHEN} --part anomaly", {"series": 1, "time": TIMES, "part": "anomaly"}),
        ("out.nc", "--part anomaly", {"part": "anomaly"}),
    ],
)
def test_the_result_is_the_librarys(shell, monkeypatch, output, typed, keywords):
    monkeypatch.setattr(table, "MOST_HELD", 20)
    spatial().to_netcdf("space.nc")
    expected = spatial().fpca.reconstruct(level=[10.0, 20.0], **keywords).compute()
    said = shell.ok(f"reconstruct space.nc --level 10,20 {typed} -o {output}")
    assert ("latitudes: 4; longitudes: 2; levels: 2" in said) == ("latitude" in keywords)
    if output.endswith("csv"):
        written = pd.read_csv(output, parse_dates=["time"] if "time" in keywords else None)
        wanted = expected.to_dataframe(expected.estimate.transpose(..., "altitude").dims).reset_index()
        pd.testing.assert_frame_equal(written, wanted, check_like=True, check_dtype=False)
    else:
        xr.testing.assert_allclose(xr.load_dataset(output), expected)


@pytest.mark.parametrize("typed", [f"{WHERE} {WHEN}", f"--series 1 {WHEN}"], ids=["map", "track"])
def test_support_is_written_after_the_released_columns(shell, typed):
    spatial().to_netcdf("space.nc")
    for output in ("out.nc", "out.zarr", "out.csv"):
        shell.ok(f"reconstruct space.nc --level 10,20 {typed} -o {output}")
    support, rows = xr.load_dataset("out.nc").support, pd.read_csv("out.csv")
    assert 0 <= support.min() < support.max() <= 1
    xr.testing.assert_allclose(xr.load_dataset("out.zarr").support, support)
    assert list(rows)[-5:] == ["altitude", "estimate", "standard_error", "noise_variance", "support"]
    np.testing.assert_allclose(rows.support, support.transpose(..., "altitude").values.ravel())


def test_with_data_the_flags_name_variables(shell):
    spatial().to_netcdf("space.nc")
    placed().rename(latitude="a", longitude="b").to_netcdf("new.nc")
    shell.ok("reconstruct space.nc --data new.nc --latitude a --longitude b --part anomaly --level 10 -o out.nc")
    expected = spatial().fpca.reconstruct(placed(), level=[10], part="anomaly")
    np.testing.assert_allclose(xr.load_dataset("out.nc").estimate, expected.estimate, atol=1e-6)


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        (f"fit.nc {WHERE} {WHEN}", "Fit again with --space"),
        (f"space.nc {WHERE}", "needs --time"),
        (f"space.nc --latitude 0 {WHEN}", "both --latitude and --longitude"),
        (f"space.nc --latitude 95 --longitude 0 {WHEN}", "no latitude"),
        (f"space.nc --latitude lat --longitude 0 {WHEN}", "finite numbers"),
        (f"space.nc --latitude 0..50..0.01 --longitude 0..50..0.01 {WHEN}", "past the limit"),
        (f"space.nc {WHEN}", "Say where"),
    ],
)
def test_bad_input(shell, typed, said):
    spatial().to_netcdf("space.nc")
    assert said in shell.refuses(f"reconstruct {typed} -o out.csv")
