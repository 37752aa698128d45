"""``xfpca check``."""

import pandas as pd
from cli_tools import flights, shell_fixture  # noqa: F401


def test_an_odd_profile_is_named_and_has_its_own_status(shell):
    ds = flights().copy(deep=True).assign_coords(note=("profile", ["=A1"] * 60))
    ds["counts"][3] += 900
    ds.to_netcdf("new.nc")
    assert shell.run("check fit.nc new.nc --threshold 1e-6 -o odd.csv") == 3
    assert f"{ds.altitude.values[3]:.5g}" in shell.out
    odd = pd.read_csv("odd.csv")
    assert (odd["note"][0], odd["level"][0].round(6)) == ("'=A1", ds.altitude.values[3].round(6))
    assert "odd at p < 1e-06: 0" in shell.ok("check fit.nc in.nc --threshold 1e-6 -o odd.csv")
    assert pd.read_csv("odd.csv").empty


def test_what_is_refused(shell):
    assert "p-value" in shell.refuses("check fit.nc in.nc --threshold 4")
    assert "is not a fit" in shell.refuses("check in.nc in.nc")
    assert ".csv" in shell.refuses("check fit.nc in.nc -o odd.nc")
