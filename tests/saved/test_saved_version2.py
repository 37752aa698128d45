"""The frozen fits of format 2. If one of these tests fails, mend the package: the files must never change."""

import json
import re
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from saved_tools import FORMATS, opened, saved

from xfpca.results.schema import PUBLIC, STATE

FOLDER = Path(__file__).parent / "version2"
PAGE = Path(__file__).parents[2] / "docs" / "format.md"
MAKE = runpy.run_path(str(FOLDER / "make.py"))
NAMES = list(MAKE["CASES"])


@cache
def frozen(name):
    return xr.load_dataset(FOLDER / f"{name}.nc")


def slack(name, key, expected):
    """Another random stream, or a tie among neighbours, may move an answer by a share of its standard error."""
    call, where, variable = key.split(".")
    error = np.array(expected.get(f"{call}.{where}.standard_error", expected.get(f"{call}.{where}.scores_error", 0)))
    if call.startswith("drawn"):
        return (0.25 if call == "drawn" else 1.5 if variable in ("lower", "upper") else 0.5) * error
    rounding = 1e-6 * np.abs(expected[key]) + 1e-8 * np.nanmax(np.abs(expected[key]))
    if name == "fleet" and where != "fitted" and variable not in ("noise_variance", "n_points"):
        return 0.02 if variable == "outlier_pvalue" else rounding + 0.25 * error  # regions solve it in another way
    return 100 * rounding if call == "rotate" else rounding  # varimax stops at a tolerance


@pytest.mark.parametrize("name", NAMES)
def test_the_answers_are_those_of_the_release(name):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    found = MAKE["answers"](name, frozen(name), frozen(f"{name}_new"))
    for key, values in expected.items():
        assert found[key].shape == np.shape(values), key
        assert (np.abs(found[key] - values) <= slack(name, key, expected)).all(), key
    assert f"{frozen(name).profiles_used} profiles" in frozen(name).fpca.summary()


def test_the_frozen_fits_hold_every_variable_of_their_format():
    held = {re.sub(r"^model\d_", "model_", variable) for name in NAMES for variable in frozen(name).variables}
    later = re.compile(
        "(model_)?region_.*|model_(metric|rough|stretch|stationary|reading_weight|residuals|roughness|row|sorted)"
        "|(model_)?covariate.*|effect(_error)?|model_(predictors|water|floor|(relief|vertical|mesh)_.*)"
        "|model_texture_(heave|sloped|density)"
    )
    assert {name for name in {*PUBLIC, *STATE} - held if not later.fullmatch(name)} == set()


def test_the_frozen_fits_hold_every_kind_of_model():
    assert {frozen(name).xfpca_format for name in NAMES} == {2}
    assert {frozen(name).attrs["correlation"] for name in NAMES} == {"none", "separable", "per_mode", "space"}
    assert (frozen("rough").model_fine, frozen("rough").profiles_gross, frozen("bottles").model_degree) == (1, 1, 1)
    assert [frozen(name).model_channels for name in ("bottles", "angle", "joint")] == [1, 2, 4]


@pytest.mark.parametrize("name", NAMES)
def test_the_page_names_all_that_they_hold(name):
    fit, named = frozen(name), set(re.findall(r"`(\w+)`", PAGE.read_text()))
    for each in {*fit.attrs, *fit.variables, *fit.dims} - {fit.level, f"{fit.level}_2", "latitude", "longitude"}:
        assert {re.sub(r"^model\d+_", prefix, each) for prefix in ("", "model_")} & named, each


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", ["joint", "angle", "fleet"])
def test_they_pass_through_a_file_whole(name, suffix, tmp_path):
    fit = frozen(name).drop_encoding()
    with opened(saved(fit, tmp_path / f"fit{suffix}", allowed="Zarr V3 specification")) as again:
        xr.testing.assert_equal(again.load(), fit)
        np.testing.assert_equal(again.attrs, fit.attrs)
        xr.testing.assert_allclose(again.fpca.reconstruct(), fit.fpca.reconstruct(), rtol=1e-12)
