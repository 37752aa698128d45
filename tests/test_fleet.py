"""A simulated fleet has the positions and the correlation that it claims."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca
from xfpca.correlation.solver import POSITION, Places


def kilometres(ds):
    degrees = np.column_stack([ds.latitude, ds.longitude])
    return Places(np.zeros(len(degrees)), ds.station.values, degrees).keys[:, POSITION]


def days(ds):
    return (ds.time - ds.time[0]).values / np.timedelta64(1, "D")


@pytest.mark.parametrize("region", [(-5, 5, 175, 185), (84, 90, -180, 180)])
def test_the_scores_have_the_stated_correlation(region):
    lengths, products, expected = np.array([100.0, 200, 300, 400]), [], []
    for seed in range(60):
        ds = xfpca.simulate(150, n_series=15, length_scale=lengths, timescale=2, nugget=0.2, region=region, seed=seed)
        at, time, x = kilometres(ds), days(ds), (ds.true_scores / np.sqrt(ds.true_variance)).values
        r = np.linalg.norm(at[:, None] - at, axis=2)[..., None] / ds.true_length_scale.values
        rho = 0.8 * (1 + r) * np.exp(-r - np.abs(time[:, None] - time)[..., None] / 2)
        expected.append(rho + 0.2 * np.eye(150)[..., None])
        products.append(x[:, None] * x)
    which = np.digitize(np.ravel(expected), [0.05, 0.2, 0.4, 0.6, 0.9])
    assert_allclose(np.bincount(which, np.ravel(products) - np.ravel(expected)) / np.bincount(which), 0, atol=0.04)


@pytest.mark.parametrize("drift", [0, 10, 30])
def test_platforms_drift_at_their_speed_within_the_region(drift):
    ds = xfpca.simulate(4000, n_series=40, length_scale=200, region=(50, 70, -20, 20), drift=drift)
    speed = np.linalg.norm(np.diff(kilometres(ds), axis=0), axis=1) / np.diff(days(ds))
    assert np.sqrt(np.mean(speed[np.diff(ds.station) == 0] ** 2)) == pytest.approx(drift, rel=0.1)
    assert ((abs(ds.latitude - 60) <= 10) & (abs(ds.longitude) <= 20)).all()


def test_a_fit_finds_the_platforms_and_their_positions():
    ds = xfpca.simulate(120, n_series=12, length_scale=300, truth=False)
    fit = ds.fpca.fit("counts", space=True)
    assert not [name for name in ds.variables if name.startswith("true_")]
    assert_allclose(fit.model_longitude, ds.longitude)
    assert len(np.unique(fit.series)) == 12


def test_a_lazy_fleet_is_the_same():
    fleets = (xfpca.simulate(50, n_series=5, length_scale=300, lazy=lazy).compute() for lazy in (False, True))
    xr.testing.assert_identical(*fleets)


@pytest.mark.parametrize("keywords", [{"length_scale": 0}, {"length_scale": 300, "timescale": 0}])
def test_a_scale_of_zero_makes_profiles_independent(keywords):
    x = xfpca.simulate(2000, **keywords).true_scores.values[:, 0]
    assert abs(np.corrcoef(x[1:], x[:-1])[0, 1]) < 0.1


@pytest.mark.parametrize(
    "keywords",
    [
        {"length_scale": -1},
        {"length_scale": [1, 2]},
        {"length_scale": "far"},
        {"drift": np.nan},
        {"region": (0, 91, 0, 10)},
        {"region": (0, 10, 170, -170)},
        {"region": (0, 10, 0, np.nan)},
        {"region": "asia"},
        {"region": None},
        {"region": (0, 10, 0, 10), "length_scale": None},
    ],
)
def test_a_bad_fleet_is_named(keywords):
    with pytest.raises(xfpca.ArgumentError, match=next(iter(keywords))):
        xfpca.simulate(10, **{"length_scale": 100} | keywords)
