"""Several variables, logarithms, angles and cycles."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli_tools import fitted, flights, shell_fixture  # noqa: F401

from xfpca.accessor import ProfileMethods
from xfpca.cli.wording import with_flags

TIMES = pd.date_range("2020-01-05", "2020-01-06", freq="12h")


@cache
def both():
    ds = flights().assign(ozone=np.exp(flights().counts / 500).assign_attrs(units="ppb"))
    return ds.fpca.fit(["counts", "ozone"], values={"ozone": "log"}, domain=(0, 35), method="kernel", bandwidth=5.0)


def test_flags_reach_the_library(shell):
    with mock.patch.object(ProfileMethods, "fit", return_value=fitted()) as fit:
        shell.ok("fit in.nc -o out.nc -v a -v b --values b=log --weights a=2 --cycles 1D,12h")
    cycles = [pd.Timedelta(hours=24), pd.Timedelta(hours=12)]
    fit.assert_called_once_with(variable=["a", "b"], values={"b": "log"}, weights={"a": 2}, cycles=cycles)


@pytest.mark.parametrize(
    "typed",
    ["--values lg", "--values log --values a=log", "--weights 2", "--weights a=x", "--cycles 1D,2", "--cycles 0h"],
)
def test_malformed_flags_are_named(shell, typed):
    assert typed.split()[0] in shell.refuses(f"fit in.nc -o out.nc {typed}")


@pytest.mark.parametrize(
    ("output", "typed", "expected"),
    [
        ("out.csv", "", lambda: both().fpca.reconstruct(level=[5, 9])),
        ("out.csv", "-v counts", lambda: both().sel(variable=["counts"]).fpca.reconstruct(level=[5, 9])),
        ("out.nc", "-v ozone", lambda: both().sel(variable="ozone").fpca.reconstruct(level=[5, 9])),
        ("out.nc", "--data in.nc -v counts=counts", lambda: both().fpca.reconstruct(flights(), level=[5, 9])),
        (
            "out.zarr",
            "--series 1 --time 2020-01-05..2020-01-06..12h --part anomaly",
            lambda: both().fpca.reconstruct(level=[5, 9], series=1, time=TIMES, part="anomaly"),
        ),
    ],
)
def test_the_result_is_the_librarys(shell, output, typed, expected):
    both().to_netcdf("both.nc")
    shell.ok(f"reconstruct both.nc -o {output} --level 5,9 {typed}")
    result = expected()
    if output.endswith("csv"):
        wanted = result.to_dataframe(result.estimate.dims).reset_index()
        written = pd.read_csv(output, parse_dates=["time"], dtype={"units": str})
        pd.testing.assert_frame_equal(written, wanted, check_like=True, check_dtype=False)
    else:
        xr.testing.assert_allclose(xr.load_dataset(output), result)


def test_keywords_are_shown_as_flags():
    assert with_flags("Use fit.sel(variable='a').") == "Use --variable 'a'."
    assert with_flags("Use weights={'a': 2, 'b': 1}.") == "Use --weights 'a'=2 --weights 'b'=1."
    assert with_flags('Try values="log" or cycles=["1D"].') == 'Try --values "log" or --cycles "1D".'
