"""reconstruct: lists, ranges, chunks and CSV."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli_tools import fitted, shell_fixture  # noqa: F401

from xfpca.cli import table, values
from xfpca.layouts import Clock
from xfpca.posterior.quantity import Quantity
from xfpca.results import profiles

TIMES = pd.date_range("2020-01-05T06:30", "2020-01-09T06:30", freq="4h")


@pytest.mark.parametrize("output", ["out.nc", "out.zarr", "out.csv"])
@pytest.mark.parametrize(
    ("typed", "keywords"),
    [("", {}), ("--series 1 --time 2020-01-05T06:30..2020-01-09T06:30..4h", {"series": 1, "time": TIMES})],
)
def test_chunks_add_up_to_the_librarys_result(shell, monkeypatch, output, typed, keywords):
    expected = fitted().sel(mode=[1, 2]).fpca.reconstruct(level=[30, 20, 10, 1.5], **keywords)
    sizes, whole = [], Quantity.curves
    monkeypatch.setattr(profiles, "CHUNK_NUMBERS", 90)
    monkeypatch.setattr(Quantity, "curves", lambda *parts: sizes.append(len(parts[-1].time)) or whole(*parts))
    shell.ok(f"reconstruct fit.nc -o {output} --modes 1..2 --level 30..10..-10 --level 1.5 {typed}")
    assert max(sizes) < len(expected.estimate)
    assert shell.err == ""
    if output.endswith("csv"):
        written = pd.read_csv(output, parse_dates=["time"])
        wanted = expected.to_dataframe(expected.estimate.dims).reset_index()
        pd.testing.assert_frame_equal(written, wanted, check_like=True, check_dtype=False)
    else:
        written = xr.load_dataset(output)
        xr.testing.assert_allclose(written, expected)
        assert written.estimate.attrs == expected.estimate.attrs


def test_text_stays_text_and_numbers_numbers(shell):
    ids = ["=1+1", "+a", "-5", "@b", "\tc", "\rd", 'e;=f,"g"\n', "plain"]
    fit = fitted().isel(profile=slice(8)).rename(altitude="=z")
    fit.assign_coords({"profile": np.array(ids, object), "@lat": ("profile", np.full(8, -1.5))}).to_zarr(
        "odd.zarr", consolidated=False
    )
    shell.ok("reconstruct odd.zarr -o out.csv --level -2")
    assert shell.err == "xfpca: warning: Levels outside the fit's domain, 0 to 35, have no values: 1 of them.\n"
    with Path("out.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["profile"] for row in rows] == [f"'{text}" for text in ids[:6]] + ids[6:]
    assert (rows[0]["'@lat"], rows[0]["'=z"], rows[0]["estimate"]) == ("-1.5", "-2.0", "")


@pytest.mark.parametrize(
    ("seconds", "written"),
    [
        (["01.000000256", "02.999999744"], ["01", "03"]),
        (["01.25", "03"], ["01.250", "03.000"]),
        (["01.000001", "01.000002"], ["01.000001", "01.000002"]),
    ],
)
def test_dates_lose_their_rounding_errors_and_nothing_else(shell, seconds, written):
    times = np.array([*(f"2020-01-01T00:00:{second}" for second in seconds), "NaT"], "M8[ns]")
    table.write_csv(
        fitted().isel(profile=[0, 1, 2]).fpca.reconstruct(level=[5]).assign_coords(time=("profile", times)),
        Path("out.csv"),
        "altitude",
    )
    assert pd.read_csv("out.csv").time.fillna("").str[17:].tolist() == [*written, ""]


def test_times_follow_the_fits_clock():
    days = values.times(["2020-02-29..2020-03-01..1d"], Clock("360_day", "day"))
    assert [day.day for day in days] == [29, 30, 1]
    assert values.times(["-1..0..0.5", "7"], Clock("", "month")).tolist() == [-1, -0.5, 0, 7]


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("in.nc", "is not a fit"),
        ("'*.nc'", "matches 2 files"),
        ("fit.nc --level 0:10:2", "START..STOP..STEP"),
        ("fit.nc --level 0...5", "START..STOP..STEP"),
        ("fit.nc --level nan", "finite"),
        ("fit.nc --level 0..1..0", "step of zero"),
        ("fit.nc --level 0..1e300", "limit of 100,001"),
        ("fit.nc --modes 4", "no mode 4"),
        ("fit.nc --series 9", "no series '9'"),
        ("fit.nc --time 2020-01-05", "Say which with --series: 0, 1"),
        ("fit.nc --time 12:00", "year first"),
        ("fit.nc --time 2020-13-45", "year first"),
        ("fit.nc --time 2020-01..2020-05", "needs a duration"),
        ("fit.nc --time 2020-01..2020-05..1month", "needs a duration"),
    ],
)
def test_bad_input(shell, typed, said):
    assert said in shell.refuses(f"reconstruct {typed} -o out.csv")
