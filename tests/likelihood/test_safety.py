"""The default on simulated records that are not what its model supposes, and at the model's edges."""

import numpy as np
import pytest
from calibration import AWKWARD, against_kernel
from worlds import GRID, ON_GRID, gaussian, mean, modes

import xfpca
from xfpca.correlation import choice, timeline
from xfpca.likelihood import extra_modes, sample_sweeps
from xfpca.model import data


def rmse(fit, world):
    return np.sqrt(np.mean((fit.fpca.reconstruct().estimate.values - world.curves) ** 2))


@pytest.mark.parametrize("kind", AWKWARD)
def test_the_default_predicts_no_worse_than_the_kernel(kind):
    found = against_kernel(kind, range(4 if kind == "surface layer" else 1))
    assert found["RMSE over kernel's, mean"] < 1
    assert found["beyond the range, worst"] < 0.25


def test_gaussian_data_get_the_plain_likelihood_and_their_true_rank():
    fit = gaussian(0, n=500).ds.fpca.fit("y")
    assert (fit.attrs["kernel_share"], fit.attrs["noise"], fit.sizes["mode"]) == (0, "constant", 3)
    assert fit.attrs["points_outlying"] == 0


@pytest.mark.parametrize("size", [30, 1e4])
def test_gross_errors_are_counted_and_do_no_harm(size):
    world = gaussian(0)
    clean = world.ds.fpca.fit("y", **ON_GRID)
    world.ds.y.values[::200] += size
    fit = world.ds.fpca.fit("y", **ON_GRID)
    assert fit.attrs["points_outlying"] == len(world.ds.y[::200])
    assert rmse(fit, world) < 1.05 * rmse(clean, world)


@pytest.mark.parametrize(
    ("method", "noise"), [("likelihood", "auto"), ("likelihood", "varying"), ("kernel", "varying")]
)
def test_noise_that_varies_is_followed(method, noise):
    world = gaussian(0, n=500, points=(8, 14), noise=lambda t: 0.25 + 0.6 * t * t)
    fit = world.ds.fpca.fit("y", method=method, noise=noise, **ON_GRID)
    assert fit.attrs["noise"] == "varying"
    np.testing.assert_allclose(np.sqrt(fit.noise_variance[5:-5]), 0.25 + 0.6 * GRID[5:-5] ** 2, rtol=0.2)


def test_constant_noise_can_be_insisted_on():
    fit = gaussian(0, noise=lambda t: 0.1 + 0.6 * t * t).ds.fpca.fit("y", noise="constant")
    assert np.ptp(fit.noise_variance.values) < 1e-12


@pytest.mark.parametrize(
    ("world", "rank", "error"),
    [
        ({"variances": [1]}, 1, 0.15),
        ({"variances": [1], "noise": 0}, 1, 0.001),
        ({"noise": 0, "points": (10, 20)}, 3, 0.001),
        ({"n": 20, "points": (3000, 3000)}, 3, 0.02),
        ({"variances": [1e-12]}, 1, 0.04),
    ],
    ids=["rank one", "rank one and noiseless", "noiseless", "few and long", "noise alone"],
)
def test_the_edges_of_the_model_give_a_sensible_fit(world, rank, error):
    world = gaussian(0, **world)
    fit = world.ds.fpca.fit("y", **ON_GRID)
    assert all(np.isfinite(variable).all() for variable in fit.data_vars.values())
    assert np.count_nonzero(fit.explained_variance_ratio > 1e-4) == rank
    assert rmse(fit, world) < error


def test_the_rank_grows_past_its_start():
    variances = 0.7 ** np.arange(12)
    fit = gaussian(0, n=200, points=(50, 60), variances=variances, noise=0.1).ds.fpca.fit("y", correlation="none")
    assert 12 <= fit.sizes["mode"] <= 14


def test_the_basis_grows_for_a_sharp_feature():
    def step(day, t):
        return np.tanh((t - 0.5) / 0.015) + 0 * day

    fit = gaussian(0, n=100, points=(80, 100), noise=0.02, extra=step).ds.fpca.fit("y", **ON_GRID)
    assert fit.sizes["model_spline"] > 50
    np.testing.assert_allclose(np.sqrt(fit.noise_variance.median()), 0.02, rtol=0.15)


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(sample_sweeps, "MOST_SWEEPS", 2)
    with pytest.warns(xfpca.XfpcaWarning, match="did not converge"):
        fit = gaussian(0).ds.fpca.fit("y")
    assert not fit.converged


@pytest.mark.parametrize("method", ["likelihood", "kernel"])
def test_a_fit_tuned_on_a_sample_uses_every_profile(monkeypatch, method):
    monkeypatch.setattr(data, "SAMPLE_PROFILES", 300)
    fit = gaussian(0, n=12_000).ds.fpca.fit("y", method=method, **ON_GRID)
    # From 300 profiles the eigenvalues would be off by 8%, and the mean by 0.07.
    np.testing.assert_allclose(fit.explained_variance[:2], [1, 0.4], rtol=0.04)
    assert np.sqrt(np.mean((fit.mean_profile - mean(GRID)) ** 2)) < 0.025


def covariance_error(fit, variances):
    truth = modes(GRID, len(variances)) * variances @ modes(GRID, len(variances)).T
    return np.sum((fit.covariance.values - truth) ** 2) / np.sum(truth**2)


def test_all_profiles_show_the_modes_that_are_too_faint_for_the_sample(monkeypatch):
    monkeypatch.setattr(data, "SAMPLE_PROFILES", 200)
    variances = np.array([1, 0.4, 0.15, 0.03, 0.02])
    ds = gaussian(0, n=30_000, variances=variances, noise=0.5).ds
    fit = ds.fpca.fit("y", correlation="none", **ON_GRID)
    np.testing.assert_allclose(fit.explained_variance, variances, rtol=0.15)
    np.testing.assert_allclose(fit.noise_variance, 0.25, rtol=0.02)
    monkeypatch.setattr(extra_modes, "MOST_STEPS", 0)
    without = ds.fpca.fit("y", correlation="none", **ON_GRID)
    assert covariance_error(fit, variances) < covariance_error(without, variances) / 2


@pytest.mark.parametrize("world", [{}, {"timescale": 30}, {"top": 0.6}, {"noise": lambda t: 0.3 + 0.02 * t}])
def test_many_profiles_invent_no_mode(monkeypatch, world):
    monkeypatch.setattr(data, "SAMPLE_PROFILES", 300)
    world = {"variances": (1, 0.4)} | world
    assert gaussian(1, n=20_000, **world).ds.fpca.fit("y", correlation="none", **ON_GRID).sizes["mode"] == 2


def test_newton_steps_take_a_samples_time_scale_to_that_of_all_profiles(monkeypatch):
    ds = gaussian(0, n=20_000, timescale=4, nugget=0.2).ds
    monkeypatch.setattr(timeline, "SEGMENT_PROFILES", 1000)
    fits = []
    for sample in (20_000, 320):
        monkeypatch.setattr(choice, "SEARCH_PROFILES", sample)
        fits.append(ds.fpca.fit("y", correlation="separable").isel(mode=0))
    whole, stepped = fits
    assert abs(stepped.timescale - whole.timescale) < whole.timescale_error
    assert abs(stepped.nugget - whole.nugget) < whole.nugget_error
