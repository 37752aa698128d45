import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca


@pytest.fixture(scope="module")
def ds():
    return xfpca.simulate(120, timescale=0, truth=False)


@pytest.fixture(scope="module")
def rescaled(ds):
    """Counts in tenths, from another zero, against metres."""
    altitude = ds.altitude.copy(data=1000 * ds.altitude.values)
    return ds.assign(counts=ds.counts.copy(data=10 * ds.counts.values + 7)).assign_coords(altitude=altitude.variable)


def test_presmooth_is_lazy_on_lazy_input(ds):
    loaded = ds.fpca.presmooth("counts", bandwidth=3.0, grid=15)
    lazy = ds.chunk(obs=200).fpca.presmooth("counts", bandwidth=3.0, grid=15)
    assert (loaded.dims, loaded.shape) == (("profile", "altitude"), (120, 15))
    assert loaded.chunks is None
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), loaded)


def test_the_naive_covariance_is_that_of_the_presmoothed_curves(ds):
    curves = ds.fpca.presmooth("counts", bandwidth=3.0, grid=15)
    naive = ds.fpca.covariance("counts", estimator="naive", bandwidth=3.0, grid=15)
    # The two are centred on slightly different means.
    assert_allclose(np.cov(curves.T, bias=True), naive, atol=0.01 * float(naive.max()))


@pytest.mark.parametrize("estimator", ["naive", "merged", "pairs"])
def test_covariance_follows_the_units_and_not_the_chunks(ds, rescaled, estimator):
    found = ds.fpca.covariance("counts", estimator=estimator, bandwidth=3.0, grid=9)
    other = rescaled.chunk(obs=300).fpca.covariance("counts", estimator=estimator, bandwidth=3000.0, grid=9)
    assert found.dims == ("altitude", "altitude_2")
    assert found.attrs["bandwidth"] == pytest.approx(3.0)
    assert found.attrs["units"] != ds.counts.attrs["units"]
    assert_allclose(other, 100 * found, rtol=1e-6)


def test_covariance_is_missing_outside_the_domain(ds):
    found = ds.fpca.covariance("counts", domain=(5, 30), grid=[1.0, 10.0, 20.0])
    assert found.notnull().values.tolist() == [[False] * 3, [False, True, True], [False, True, True]]


def test_merged_on_an_uneven_grid_needs_only_a_few_surfaces_of_memory(ds):
    grid = np.sort(np.random.default_rng(0).uniform(1, 34, 500))
    tracemalloc.start()
    try:
        found = ds.fpca.covariance("counts", estimator="merged", bandwidth=0.7, grid=grid)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15 * found.nbytes


@pytest.mark.parametrize("loss", ["kl", "prediction"])
def test_scores_are_in_the_units_of_the_data(ds, rescaled, loss):
    scores = ds.fpca.cross_validate("counts", bandwidths=[3, 6], n_modes=3, loss=loss)
    other = rescaled.fpca.cross_validate("counts", bandwidths=[3000, 6000], n_modes=3, loss=loss)
    assert scores.dims == ("bandwidth", "n_modes")
    assert (scores.bandwidth.values.tolist(), scores.n_modes.values.tolist()) == ([3, 6], [1, 2, 3])
    assert scores.bandwidth.attrs["units"] == "km"
    assert_allclose(other, scores + np.log(10) * float(ds.row_size.mean()) if loss == "kl" else 100 * scores, rtol=1e-6)


def test_the_covariance_target_has_no_modes(ds):
    assert ds.fpca.cross_validate("counts", bandwidths=[3, 6], target="covariance").sizes == {"bandwidth": 2}


@pytest.mark.parametrize("method", ["kernel", "merged"])
def test_a_fit_takes_the_lowest_score_and_finds_the_first_mode(method):
    ds = xfpca.simulate(200, timescale=0)
    fit = ds.fpca.fit("counts", method=method, correlation="none", domain=(0, 35), grid=ds.true_altitude.values)
    estimator = {"kernel": "pairs", "merged": "merged"}[method]
    bandwidths = fit.attrs["bandwidth"] * 2 ** np.array([-0.5, 0, 0.5])
    scores = ds.fpca.cross_validate("counts", estimator=estimator, bandwidths=bandwidths, domain=(0, 35))
    assert np.unravel_index(scores.values.argmin(), scores.shape) == (1, fit.sizes["mode"] - 1)
    assert abs(np.trapezoid(fit.components[0].values * ds.true_components[0].values, fit.altitude)) > 0.95


def test_sterling_soundings(shared):
    ds = xfpca.open_profiles(shared / "data/balloon/USM00072403-data-beg2016.txt.zip")
    fit = ds.fpca.fit("temperature", method="kernel", scale="log", domain=(10, 1000))
    assert 0.62 < fit.explained_variance_ratio.sel(mode=1) < 0.76
    assert 0.75 < fit.correlation.sel(lag=1) < 0.91
    assert 0.52 < fit.correlation.sel(lag=5) < 0.70


@pytest.mark.filterwarnings("ignore:The file's own quality flags")
def test_an_argo_float_needs_only_the_variable(shared):
    with xr.open_dataset(shared / "data/argo/5900446_prof.nc") as ds:
        fit = ds.fpca.fit("TEMP", method="kernel")
        assert fit.sizes["profile"] == ds.sizes["N_PROF"]
    assert fit.mean_profile[0] > fit.mean_profile[-1] + 5  # warm water lies on cold
    assert np.isfinite(fit.scores).all()


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_search_for_merged_passes_the_bandwidths_whose_band_covers_everything(seed):
    ds = xfpca.simulate(seed=seed)
    levels, modes = ds.true_altitude.values[::10], ds.true_components.values[:, ::10]
    truth = modes.T * ds.true_variance.values @ modes
    fit = ds.fpca.fit("counts", method="merged", correlation="none", domain=(0, 35), grid=levels)
    assert fit.attrs["band"] * fit.attrs["bandwidth"] < 35 / 2
    assert np.sum((fit.covariance.values - truth) ** 2) < 0.3 * np.sum(truth**2)
