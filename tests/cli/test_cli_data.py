"""``xfpca reconstruct --data``."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from cli_tools import fitted, shell_fixture  # noqa: F401

import xfpca


def rough(n, seed):
    return xfpca.simulate(n, seed=seed, points=150, fine=20.0, noise=3.0, truth=False)


def test_it_writes_what_the_library_gives(shell):
    fit, new = rough(30, 0).fpca.fit("counts", domain=(0, 35)), rough(4, 1)
    fit.to_netcdf("rough.nc")
    new.to_netcdf("new.nc")
    shell.ok("reconstruct rough.nc --data new.nc --level 5..30..5 -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), fit.fpca.reconstruct(new, level=range(5, 31, 5)))


@pytest.mark.parametrize("typed", ["--vertical b --level 10", "--level b,10"])
def test_a_flag_names_the_vertical(shell, typed):
    Path("new.csv").write_text("a,b,counts\n30,5,100\n15,20,800\n")
    shell.ok(f"reconstruct fit.nc --data new.csv {typed} -o out.nc")
    expected = fitted().fpca.reconstruct(
        xr.Dataset({"counts": ("altitude", [100, 800])}, {"altitude": [5, 20]}), level=10
    )
    assert xr.load_dataset("out.nc").estimate.item() == pytest.approx(expected.estimate.item())


def test_several_files_follow_one_flag(shell):
    for cast, name in enumerate(["a.csv", "b.csv"]):
        Path(name).write_text(f"flight,altitude,counts\n{cast},5,100\n{cast},20,800\n")
    shell.ok("reconstruct fit.nc --data a.csv b.csv --profile flight --level 10,20 -o out.csv")
    assert pd.read_csv("out.csv").estimate.notna().sum() == 4


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("reconstruct fit.nc in.nc -o out.nc", "--data"),
        ("reconstruct fit.nc -v counts -o out.nc", "--data"),
        ("reconstruct fit.nc --data fit.nc -o out.nc", "is a fit"),
        ("reconstruct fit.nc --data in.nc -o in.nc", "input"),
        ("reconstruct fit.nc --data in.nc --time 2020-01-05 -o out.nc", "2020-01-05"),
    ],
)
def test_mistakes_are_refused(shell, line, words):
    assert words in shell.refuses(line)
