"""``--covariates``, ``--steps`` and variables without levels in the shell."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli_tools import flights, shell_fixture  # noqa: F401

FIT = "fit tops.nc -v top"


@pytest.fixture(autouse=True)
def tops(shell):
    """Each value is twice an index, which is also in a table, plus three times a variable of the profiles."""
    ds, random = flights().copy(), np.random.default_rng(0)
    times = pd.DatetimeIndex(np.unique(ds.time), name="time")
    table = pd.DataFrame(random.normal(size=(len(times), 2)), times, ["enso", "qbo"])
    table.to_csv("a:b.csv")
    ds["wind"] = ("profile", random.normal(size=60))
    ds["top"] = 2 * table.enso[ds.time.values].values + 3 * ds.wind + random.normal(0, 0.1, 60)
    ds.to_netcdf("tops.nc")
    return ds


def test_names_files_and_steps_reach_the_fit(shell, tops):
    date = str(tops.time.values[15])[:10]
    shell.ok(f"{FIT} --covariates a:b.csv:enso --covariates wind --steps {date} -o top.nc --plot top.png")
    fit = xr.load_dataset("top.nc")
    assert list(fit.covariate.values) == ["enso", "wind", f"step {date}"]
    np.testing.assert_allclose(fit.effect, [2, 3, 0], atol=0.2)
    series = fit.series.values[0]
    shell.ok(f"{FIT} --covariates a:b.csv --steps {series}={date} -o top.nc")
    assert list(xr.load_dataset("top.nc").covariate.values) == ["enso", "qbo", f"step {date} in {series}"]


def test_a_variable_without_levels_is_written_and_updated(shell, tops):
    shell.ok(f"{FIT} --covariates a:b.csv:enso --covariates wind -o top.nc")
    assert "levels" not in shell.ok("reconstruct top.nc -o out.csv")
    table = pd.read_csv("out.csv")
    assert not [name for name in table if "level" in name]
    np.testing.assert_allclose(table.estimate, tops.top, atol=0.05)
    asked = f"reconstruct top.nc --series {table.series[0]} --time 2050-01-01,2050-01-02 --covariates wind=0"
    for value in (0, 1):
        shell.ok(f"{asked} --covariates enso={value} -o {value}.csv")
    np.testing.assert_allclose(pd.read_csv("1.csv").estimate - pd.read_csv("0.csv").estimate, [2, 2], atol=0.1)
    shell.ok("reconstruct top.nc --data tops.nc --covariates a:b.csv -o again.nc")
    assert xr.load_dataset("again.nc").estimate.dims == ("profile",)
    shell.ok("update top.nc tops.nc --covariates a:b.csv -o new.nc")
    np.testing.assert_allclose(*(xr.load_dataset(name).model_covariate_values for name in ("top.nc", "new.nc")))


def test_validation_takes_covariates(shell):
    line = "validate tops.nc -v top --hold-out profiles --folds 2 --covariates a:b.csv --covariates wind"
    shell.ok(f"{line} -o check.nc --plot check.png")
    assert xr.load_dataset("check.nc").rmse < 0.3


@pytest.mark.parametrize("command", ["fit in.nc", "validate in.nc", "update fit.nc in.nc", "reconstruct fit.nc"])
@pytest.mark.parametrize("typed", ["tops.nc", "tops.nc:wind", "top*.nc:wind"])
def test_a_covariate_file_is_never_an_output(shell, command, typed):
    assert "would overwrite" in shell.refuses(f"{command} --covariates {typed} -o tops.nc")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"{FIT} --covariates wnid", "--covariates names 'wnid'"),
        (f"{FIT} --covariates a:b.csv:sun", "only 'enso'"),
        (f"{FIT} --covariates absent.csv", "absent.csv"),
        (f"{FIT} --steps 01/02/2020", "year first"),
        (f"{FIT} --steps 2020-01-01 --steps a=2020-01-01", "not both"),
        (f"{FIT} --steps z=2020-01-01", "--steps names the series 'z'"),
        (f"{FIT} --steps 2020", "--steps takes dates"),
        ("reconstruct fit.nc --covariates enso", "enso=1"),
    ],
)
def test_mistakes_are_named_by_their_flags(shell, line, said):
    assert said in shell.refuses(f"{line} -o out.nc")
