"""Casts among a crowd of profiles that have one reading each."""

import numpy as np
import pytest
import xarray as xr

import xfpca  # noqa: F401 (registers the accessor)

CASTS = 80
KEYWORDS = {"domain": (0, 1000), "grid": [2.0, 100.0, 500.0, 900.0], "correlation": "none"}


def archive(singles, points=8, at=2.0, skin=0.0, rough=0.0):
    """Three modes, with a total variance of 0.69 at the surface. ``at=None`` scatters the single readings."""
    rng, count = np.random.default_rng(0), CASTS + singles
    depth = np.sort(rng.uniform(0, 1000, (count, points)), axis=1)
    depth[CASTS:, 0] = rng.uniform(0, 1000, singles) if at is None else at
    depth[CASTS:, 1:] = np.nan
    y = 4 + 14 * np.exp(-depth / 400) + 0.05 * rng.standard_normal(depth.shape)
    for k, size in enumerate((0.7, 0.4, 0.2)):
        y += size * rng.standard_normal((count, 1)) * np.cos(k * np.pi * depth / 1000)
    y += skin * rng.standard_normal((count, 1)) * np.exp(-depth / 10)
    for _ in range(40 if rough else 0):
        y += rough * np.cos(depth / rng.uniform(3, 30, (count, 1)) + rng.uniform(0, 7, (count, 1))) / np.sqrt(20)
    dims = ("profile", "point")
    time = np.datetime64("2020-01-01", "s") + rng.integers(0, 10**7, count).astype("timedelta64[s]")
    return xr.Dataset({"y": (dims, y)}, {"depth": (dims, depth), "time": ("profile", time)})


@pytest.mark.parametrize(
    ("ds", "method"),
    [(archive(8000, at=None), "likelihood"), (archive(700, 80, rough=0.2), "likelihood"), (archive(700), "kernel")],
    ids=["scattered", "fine structure", "kernel"],
)
def test_a_crowd_that_shows_nothing_new_is_only_scored(ds, method):
    both, alone = (data.fpca.fit("y", method=method, **KEYWORDS) for data in (ds, ds.isel(profile=slice(CASTS))))
    for name in ("mean_profile", "covariance", "noise_variance"):
        np.testing.assert_allclose(both[name], alone[name], rtol=1e-6)
    assert (both.profiles_used, both.points_used) == (ds.sizes["profile"], ds.y.count())
    assert np.all(both.scores.values[CASTS:, 0] != 0)


def test_a_skin_gets_its_variance_in_any_order_and_chunks():
    ds = archive(900, skin=1.5)
    fit = ds.fpca.fit("y", **KEYWORDS)
    variance = np.diag(fit.covariance) + fit.noise_variance.values
    np.testing.assert_allclose(variance[:2], [0.69 + 1.5**2 * np.exp(-0.4), 0.66], rtol=0.35)
    turned = ds.isel(profile=slice(None, None, -1)).chunk(profile=300).fpca.fit("y", **KEYWORDS)
    np.testing.assert_allclose(turned.covariance, fit.covariance, atol=1e-4)


def test_the_domain_holds_single_readings_beyond_the_casts():
    ds = archive(300, at=0.0)
    fit = ds.fpca.fit("y", correlation="none")
    assert fit.depth.min() == 0
    assert fit.points_used == ds.y.count()


def test_a_few_single_readings_in_a_sparse_record_inform_the_mean():
    ds = archive(60, points=2, at=None)
    raised = ds.assign(y=ds.y + 0.5 * (ds.y.count("point") == 1))
    shift = raised.fpca.fit("y", **KEYWORDS)["mean_profile"] - ds.fpca.fit("y", **KEYWORDS)["mean_profile"]
    assert 0.1 < shift.mean() < 0.3  # 0.5 times their share, which is 27% of the points and 43% of the profiles
