"""``error=``: known standard errors of the measurements."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca
from xfpca.cli.flags import keywords
from xfpca.errors import ArgumentError, DataError, LayoutError, XfpcaWarning
from xfpca.model import data

DIMS, LEVELS = ("profile", "point"), np.linspace(0.05, 0.95, 10)
PLAIN = {"domain": (0, 1), "correlation": "none"}


def curves(scores, depth):
    return 3 - depth + sum(scores[:, [k]] * size * np.cos(k * np.pi * depth) for k, size in enumerate((0.7, 0.4)))


def casts(n=200, points=6, good=0.03, poor=0.6, more=0.0, seed=0):
    """Each point is good or poor at random, and has ``more`` noise than it states. With the truth on LEVELS."""
    rng = np.random.default_rng(seed)
    scores, depth = rng.standard_normal((n, 2)), np.sort(rng.random((n, points)), axis=1)
    sigma = np.where(rng.random(depth.shape) < 0.5, good, poor)
    y = curves(scores, depth) + np.hypot(sigma, more) * rng.standard_normal(depth.shape)
    return xr.Dataset({"y": (DIMS, y), "sigma": (DIMS, sigma)}, {"depth": (DIMS, depth)}), curves(scores, LEVELS)


def rms(x):
    return float(np.sqrt(np.mean(np.square(x))))


def judged(fit, truth, *ds):
    """The error, and the same in standard errors."""
    found = fit.fpca.reconstruct(*ds, level=LEVELS)
    miss = found.estimate.values - truth
    return rms(miss), rms(miss / found.standard_error.values)


@pytest.fixture(scope="module")
def mixed():
    ds, truth = casts()
    return ds, truth, ds.fpca.fit("y", error="sigma", **PLAIN)


def test_poor_points_help_the_good_ones(mixed):
    ds, truth, fit = mixed
    error, ratio = judged(fit, truth)
    assert error < 0.9 * judged(ds.fpca.fit("y", where=ds.sigma < 0.1, **PLAIN), truth)[0]
    assert 0.85 < ratio < 1.15
    assert fit.noise_variance.max() < 0.02**2
    assert "Known errors: typically 0.4" in fit.fpca.summary()


@pytest.mark.parametrize("sample", [3000, 300])
def test_the_fitted_noise_is_what_remains(sample, monkeypatch):
    monkeypatch.setattr(data, "SAMPLE_PROFILES", sample)
    ds, truth = casts(600, more=0.1)
    fit = ds.fpca.fit("y", error="sigma", **PLAIN)
    assert_allclose(np.sqrt(fit.noise_variance), 0.1, rtol=0.15)
    assert 0.9 < judged(fit, truth)[1] < 1.1


@pytest.mark.parametrize("sample", [3000, 150])
def test_an_overstated_error_leaves_no_noise_and_wide_bands(sample, monkeypatch):
    monkeypatch.setattr(data, "SAMPLE_PROFILES", sample)
    ds, truth = casts(300, good=0.03, poor=0.03)
    fit = ds.fpca.fit("y", error=0.1, **PLAIN)
    error, ratio = judged(fit, truth)
    assert fit.converged and fit.noise_variance.max() < 1e-5 and fit.sizes["mode"] == 2
    assert error < 0.04 and ratio < 0.6


def test_packed_lazy_errors_with_gaps(mixed):
    ds, _, _ = mixed
    gaps = xr.DataArray(np.random.default_rng(1).random(ds.y.shape) < 0.2, dims=DIMS)
    stored = (ds.sigma * 100).round().where(~gaps, -99).astype("i2").assign_attrs(scale_factor=0.01, _FillValue=-99)
    fit = ds.assign(sigma=stored).chunk(profile=70).fpca.fit(error="SIGMA", **PLAIN)
    filled = ds.assign(sigma=ds.sigma.where(~gaps, rms(ds.sigma.values[~gaps]))).fpca.fit("y", error="sigma", **PLAIN)
    assert_allclose(fit.scores, filled.scores, atol=1e-5)
    assert (fit.points_used, fit.points_without_error) == (ds.y.size, gaps.sum())
    assert f"{int(gaps.sum())} points have no error" in fit.fpca.summary()


def test_an_error_for_each_profile(mixed):
    ds, _, fit = mixed
    each = ds.sigma.isel(point=0)
    by_profile, by_point = (fit.fpca.transform(ds.assign(sigma=s)) for s in (each, each.broadcast_like(ds.y)))
    assert_allclose(by_profile.scores, by_point.scores)
    assert rms(by_profile.scores - fit.scores) > 0.01


def test_a_saved_fit_reads_new_data_with_its_error(mixed, tmp_path):
    ds, _, fit = mixed
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = xr.load_dataset(tmp_path / "fit.nc")
    assert json.loads(saved.read_with)["error"] == "sigma"
    assert_allclose(saved.fpca.transform(ds).scores, fit.scores, atol=1e-4)
    with pytest.warns(XfpcaWarning, match="typical error"):
        without = saved.fpca.transform(ds.drop_vars("sigma"))
    assert_allclose(without.scores, saved.fpca.transform(ds, error=rms(ds.sigma)).scores, atol=1e-6)


def test_update_uses_and_counts_the_errors(mixed):
    new, _ = casts(20, seed=1)
    new.sigma[0, :2] = np.nan
    updated = mixed[2].fpca.update(new)
    assert updated.points_without_error == 2
    assert_allclose(updated.scores[-20:], mixed[2].fpca.transform(new).scores, atol=1e-4)


def test_validate_counts_the_error_of_the_point_held_out(mixed):
    assert 0.92 < mixed[0].fpca.validate("y", error="sigma", folds=2, **PLAIN).coverage < 0.98


def test_logarithms_and_angles_take_errors_in_their_own_units():
    ds, truth = casts(good=0.03, poor=0.2, more=0.05)
    both = ds.assign(c=np.exp(ds.y), c_error=np.exp(ds.y) * ds.sigma, a_error=30 * ds.sigma)
    both["a"] = (30 * (ds.y - 3) % 360).assign_attrs(units="degree")
    logs = both.fpca.fit("c", values="log", error="c_error", **PLAIN)
    assert_allclose(np.sqrt(logs.noise_variance), 0.05, rtol=0.25)
    errors = []
    for error in ("a_error", None):
        found = both.fpca.fit("a", values="circular", error=error, **PLAIN).fpca.reconstruct(level=LEVELS)
        miss = (found.estimate.values - 30 * (truth - 3) + 180) % 360 - 180
        errors.append(rms(miss))
        assert 0.7 < rms(miss / found.standard_error.values) < 1.2
    assert errors[0] < 0.9 * errors[1]


def test_each_variable_of_a_joint_fit_has_its_own():
    ds, _ = casts(good=0.1, poor=0.1)
    ds = ds.assign(z=2 * ds.y + 0.2 * np.random.default_rng(2).standard_normal(ds.y.shape))
    fit = ds.fpca.fit(["y", "z"], error={"y": 0.08}, **PLAIN)
    assert_allclose(np.sqrt(fit.noise_variance.mean("depth")), [0.06, np.hypot(0.2, 0.2)], rtol=0.2)
    assert fit.model1_typical_error == pytest.approx(0.08) and "model2_typical_error" not in fit.attrs


def test_fine_structure_is_told_from_known_errors():
    rng, depth = np.random.default_rng(0), np.linspace(0, 1, 200)
    root = np.linalg.cholesky(np.exp(-abs(depth[:, None] - depth) / 0.03))
    truth = curves(rng.standard_normal((60, 2)), depth) + 0.1 * rng.standard_normal((60, 200)) @ root.T
    sigma = np.where(np.arange(60) % 2, 0.01, 0.2)
    y = truth + sigma[:, None] * rng.standard_normal(truth.shape)
    ds = xr.Dataset({"y": (("profile", "depth"), y), "sigma": ("profile", sigma)}, {"depth": depth})
    fit = ds.fpca.fit("y", error="sigma", **PLAIN)
    found = fit.fpca.reconstruct(ds, level=depth)
    miss = found.estimate.values - truth
    assert rms(miss[1::2]) < 0.012 and rms(miss[::2]) < 0.08
    poor, good = (rms((miss / found.standard_error.values)[k::2]) for k in (0, 1))
    # A remaining noise of 0.01 cannot be told from steps of 0.05 in the fine structure, so the good bands may be wide.
    assert 0.9 < poor < 1.15 and 0.6 < good < 1.15
    overstated = ds.isel(profile=slice(1, None, 2)).fpca.fit("y", error=0.04, **PLAIN)
    assert overstated.converged and 0.05 < np.sqrt(overstated.fine_variance.mean()) < 0.12


@pytest.mark.parametrize(
    ("given", "kind", "words"),
    [
        ({"error": -0.1}, ArgumentError, "zero or more"),
        ({"error": np.nan}, ArgumentError, "finite"),
        ({"error": [0.1, 0.2]}, ArgumentError, "name of a variable"),
        ({"error": "sigm"}, LayoutError, "Did you mean 'sigma'"),
        ({"error": "y"}, ArgumentError, "itself"),
        ({"error": "negative"}, DataError, "cannot be negative"),
        ({"error": "elsewhere"}, ArgumentError, "line up"),
        ({"error": "relative"}, ArgumentError, "percent"),
        ({"error": {"x": 0.1}}, ArgumentError, "not among the variables"),
        ({"error": 0.1, "method": "kernel"}, ArgumentError, "likelihood"),
    ],
)
def test_refusals(mixed, given, kind, words):
    ds = mixed[0]
    ds = ds.assign(negative=-ds.sigma, elsewhere=("other", [1.0, 2.0]), relative=ds.sigma.assign_attrs(units="%"))
    with pytest.raises(kind, match=words):
        ds.fpca.fit("y", **given)


@pytest.mark.parametrize("call", ["covariance", "presmooth", "cross_validate", "profiles"])
def test_calls_that_would_ignore_it_refuse_it(call):
    with pytest.raises(ArgumentError, match="no use for error="):
        getattr(xfpca.simulate(20).fpca, call)("counts", error=0.1)


def test_the_flag():
    assert keywords({"error": ("0.2",)}) == {"error": 0.2}
    assert keywords({"error": ("sigma",)}) == {"error": "sigma"}
    assert keywords({"error": ("T=0.2", "S=S_ERROR")}) == {"error": {"T": 0.2, "S": "S_ERROR"}}


def test_rounded_values_have_the_error_of_their_rounding():
    rng, depth = np.random.default_rng(0), np.linspace(0, 1, 100)
    truth = 10 * curves(rng.standard_normal((40, 2)), depth) + 0.3 * rng.standard_normal((40, 100)).cumsum(axis=1)
    truth += 3 * np.sin(rng.uniform(60, 90, (40, 1)) * depth)
    ds = xr.Dataset({"y": (("profile", "depth"), truth.round(1))}, {"depth": depth})
    assert ds.fpca.fit("y", **PLAIN).fpca.reconstruct(ds, level=depth).standard_error.median() > 0.025
