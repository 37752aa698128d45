"""A fit that the user has changed: new scores and signs are followed, and other edits refused."""

import numpy as np
import pytest
import xarray as xr
from api_samples import table, usual_fit
from numpy.testing import assert_allclose

import xfpca


def test_new_scores_give_their_curves():
    fit = usual_fit()
    fit = fit.assign(scores=fit.scores.copy(data=np.random.default_rng(0).normal(0, 100, fit.scores.shape)))
    for own in (fit, fit.chunk(profile=30)):
        assert_allclose(own.fpca.reconstruct().estimate, fit.scores @ fit.components + fit.mean_profile, atol=0.1)
    with pytest.raises(xfpca.DataError, match="scores were edited"):
        fit.fpca.reconstruct(time="2020-02-01")


def test_a_flipped_sign_is_followed():
    fit = usual_fit()
    sign = xr.where(fit.mode == 2, -1, 1)
    flipped = fit.assign(components=fit.components * sign, scores=fit.scores * sign)
    xr.testing.assert_allclose(flipped.fpca.reconstruct(), fit.fpca.reconstruct())
    assert_allclose(flipped.fpca.transform(table()).scores, flipped.scores, atol=1e-6)


EDITS = {
    "levels": lambda fit: fit.assign_coords(altitude=fit.altitude / 1000),
    "mean": lambda fit: fit.assign(mean_profile=fit.mean_profile + 273.15),
    "components": lambda fit: fit.assign(components=2 * fit.components),
    "variance": lambda fit: fit.assign(explained_variance=2 * fit.explained_variance),
    "timescale": lambda fit: fit.assign(timescale=2 * fit.timescale),
    "missing scores": lambda fit: fit.assign(scores=fit.scores.where(fit.scores > 0)),
}


@pytest.mark.parametrize("name", EDITS)
def test_other_edits_are_refused(name):
    with pytest.raises(xfpca.DataError, match="was edited"):
        EDITS[name](usual_fit()).fpca.reconstruct()


NO_EDITS = {
    "sel": lambda fit: fit.sel(altitude=slice(5, 20)),
    "isel": lambda fit: fit.isel(altitude=slice(None, None, -7)),
    "interp": lambda fit: fit.interp(altitude=np.linspace(0.1, 34, 17)),
    "added": lambda fit: fit.assign(twice=2 * fit.scores, note=1),
}


@pytest.mark.parametrize("name", NO_EDITS)
def test_selections_and_additions_are_no_edits(name):
    fit = NO_EDITS[name](usual_fit())
    expected = usual_fit().fpca.reconstruct(level=fit.altitude.values)
    assert_allclose(fit.fpca.reconstruct().estimate, expected.estimate)


def test_float32_on_disk_is_no_edit(tmp_path):
    fit = usual_fit()
    floats = [name for name, variable in fit.variables.items() if variable.dtype.kind == "f"]
    fit.to_netcdf(tmp_path / "fit.nc", encoding={name: {"dtype": "float32"} for name in floats})
    saved = xr.load_dataset(tmp_path / "fit.nc")
    for keywords in ({}, {"time": "2020-02-01"}):
        found, expected = (own.fpca.reconstruct(**keywords).estimate for own in (saved, fit))
        assert_allclose(found, expected, atol=0.1)
