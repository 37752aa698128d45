"""The frozen fits of format 3. If one of these tests fails, mend the package: the files must never change."""

import json
import re
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from xfpca.results.schema import PUBLIC, STATE

FOLDER = Path(__file__).parent / "version3"
PAGE = Path(__file__).parents[2] / "docs" / "format.md"
MAKE = runpy.run_path(str(FOLDER / "make.py"))
NAMES = list(MAKE["CASES"])


@cache
def frozen(name):
    return xr.load_dataset(FOLDER / f"{name}.nc")


def slack(name, key, expected):
    """Regions are solved by an iteration, partly in single precision, and draws may come from another stream."""
    call, where, variable = key.split(".")
    values = np.nan_to_num(expected[key])
    rounding = 1e-6 * np.abs(values) + 1e-8 * np.abs(values).max()
    error = np.nan_to_num(expected.get(f"{call}.{where}.standard_error", 0))
    if call == "drawn":
        return 0.3 * error
    if frozen(name).attrs["correlation"] != "space" or where == "fitted":
        return rounding
    in_units = variable in ("estimate", "standard_error", "lower", "upper")
    return rounding + (0.02 * error if in_units else 0.01 * np.abs(values).max())


@pytest.mark.parametrize("name", NAMES)
def test_the_answers_are_those_of_the_release(name):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    answers = MAKE["answers"](name, frozen(name), frozen(f"{name}_new"))
    for key, values in expected.items():
        assert np.array_equal(np.isnan(answers[key]), np.isnan(values)), key
        assert (np.nan_to_num(np.abs(answers[key] - values)) <= slack(name, key, expected)).all(), key
    assert f"{frozen(name).profiles_used:,} profiles" in frozen(name).fpca.summary()


def test_they_hold_every_variable_that_the_fits_of_format_2_do_not():
    held = set()
    for path in [*FOLDER.glob("*.nc"), *FOLDER.with_name("version2").glob("*.nc")]:
        with xr.open_dataset(path) as fit:
            held |= {re.sub(r"^model\d_", "model_", str(variable)) for variable in fit.variables}
    assert {*PUBLIC, *STATE} - held == set()


def test_they_hold_regions_a_floor_covariates_and_an_update():
    assert {frozen(name).xfpca_format for name in NAMES} == {3}
    assert frozen("regions").sizes["region"] > 3
    assert frozen("regions").sizes["profile"] == MAKE["CASES"]["regions"][1] + 12
    assert frozen("steps").sizes["covariate"] == 3
    assert frozen("rough").model_texture_heave > 0
    on_land = frozen("regions").fpca.reconstruct(latitude=11.0, longitude=77.6, time=MAKE["PLACES"]["time"])
    assert on_land.estimate.isnull().all()


@pytest.mark.parametrize("name", NAMES)
def test_the_page_names_all_that_they_hold(name):
    fit, named = frozen(name), set(re.findall(r"`(\w+)`", PAGE.read_text()))
    for held in {*fit.attrs, *fit.variables} - {fit.level, f"{fit.level}_2", "latitude", "longitude"}:
        assert {re.sub(r"^model\d+_", prefix, held) for prefix in ("", "model_")} & named, held
