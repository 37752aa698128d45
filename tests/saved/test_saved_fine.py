"""A saved fit with fine structure, and a version 1 fit given data."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfpca

VERSION_1 = Path(__file__).parent / "version1"


@pytest.mark.parametrize("chunks", [None, {}], ids=["loaded", "lazy"])
def test_a_rough_fit_gives_the_same_answers_once_reopened(tmp_path, chunks):
    ds = xfpca.simulate(30, points=150, fine=20.0, noise=3.0, truth=False)
    fit = ds.fpca.fit("counts")
    assert (fit.attrs["xfpca_format"], fit.attrs["model_fine"]) == (3, 1)
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", chunks=chunks) as again:
        for data in (ds, None):
            xr.testing.assert_allclose(again.fpca.reconstruct(data), fit.fpca.reconstruct(data), rtol=1e-10)
        assert again.fpca.summary() == fit.fpca.summary()


@pytest.mark.parametrize("name", ["seasonal", "skewed"])
def test_a_version_1_fit_completes_new_profiles_from_its_modes(name):
    fit, new = (xr.load_dataset(VERSION_1 / f"{stem}.nc") for stem in (name, f"{name}_new"))
    before, found = fit.copy(deep=True), fit.fpca.reconstruct(new)
    expected = fit.fpca.transform(new).scores @ fit.components + fit.mean_profile
    if name == "skewed":  # the other has a trend and seasons besides
        np.testing.assert_allclose(found.estimate, expected, rtol=1e-7, atol=1e-9)
    assert found.estimate.shape == expected.shape
    assert np.isfinite(found.estimate).all() and (found.standard_error > 0).all()
    np.testing.assert_allclose(found.noise_variance, fit.noise_variance)
    xr.testing.assert_identical(fit, before)
