"""Tiny and degenerate designs give a usable fit or one of xfpca's errors, and never a numerical exception."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xfpca


def design(seed):
    random = np.random.default_rng(seed)
    n, m = random.choice([3, 4, 6, 12, 40]), random.choice([2, 3, 4, 7, 14, 40])
    shared = np.sort(random.random(m)) ** random.choice([1, 4])
    level = [
        np.tile(shared, (n, 1)),
        random.random((n, m)),
        random.integers(0, 3, (n, m)) / 2,
        shared + 1e-9 * random.random((n, m)),
        (np.arange(n)[:, None] + random.random((n, m))) / n,
    ][random.integers(5)]
    scores, noise = random.normal(size=(n, 2)), random.normal(size=(n, m))
    value = [
        scores[:, :1] + scores[:, 1:] * level + 0.1 * noise,
        scores[:, :1] + 0 * level,
        np.sin(5 * level),
        noise,
        1.0 * (noise > 1),
        np.cumsum(noise, axis=1),
        np.exp(4 * noise),
    ][random.integers(7)] * random.choice([1, 1e-20, 1e12]) + 0.0
    value[random.random((n, m)) < random.choice([0, 0.4])] = np.nan
    time = [np.arange(n), np.zeros(n), np.arange(n) // 2, np.r_[np.arange(n - 1) * 1e-6, 1e4]][random.integers(4)]
    coords = {"depth": (("cast", "point"), level), "time": ("cast", time, {"units": "days"})}
    options = [
        {},
        {},
        {},
        {"method": "kernel"},
        {"method": "merged"},
        {"noise": "varying"},
        {"n_modes": 5},
        {"trend": True},
    ]
    return xr.Dataset({"y": (("cast", "point"), value)}, coords), options[random.integers(len(options))]


def check(seed):
    ds, options = design(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", xfpca.XfpcaWarning)
        try:
            fit = ds.fpca.fit("y", level="depth", time="time", grid=9, **options)
        except xfpca.DataError as error:
            assert "damaged" not in str(error)
            return
        for curves in (fit.fpca.reconstruct(), fit.fpca.reconstruct(ds), fit.fpca.reconstruct(time=0.5)):
            assert all(np.isfinite(values).all() for values in curves.values())
        assert "nan" not in fit.fpca.summary()


@pytest.mark.parametrize("seed", [*range(50), 101, 341, 359, 368, 492])
def test_a_fit_or_a_plain_refusal(seed):
    check(seed)
