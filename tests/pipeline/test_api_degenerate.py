"""Tiny and degenerate designs: which must be refused and why, and what holds for the fits of the others."""

import numpy as np
import pytest
import xarray as xr

import xfpca

KINDS = ("sloping", "flat", "one curve", "noise", "binary", "walk", "skewed")
NOISELESS = ("flat", "one curve")
SEEDS = [*range(50), 51, 69, 101, 341, 359, 368, 492]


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
    kind = KINDS[random.integers(len(KINDS))]
    value = [
        scores[:, :1] + scores[:, 1:] * level + 0.1 * noise,
        scores[:, :1] + 0 * level,
        np.sin(5 * level),
        noise,
        1.0 * (noise > 1),
        np.cumsum(noise, axis=1),
        np.exp(4 * noise),
    ][KINDS.index(kind)] * random.choice([1, 1e-20, 1e12]) + 0.0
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
    return xr.Dataset({"y": (("cast", "point"), value)}, coords), options[random.integers(len(options))], kind


def cause_of_refusal(ds, options, kind):
    """The words that the error must have, from the design alone; None if it must be fitted."""
    points = ds.to_dataframe().dropna().reset_index()[["cast", "time", "depth", "y"]]
    if kind in NOISELESS:  # a second point at one level is then a mere copy
        return too_little(points, {}) or too_little(points.drop_duplicates(), options)
    return too_little(points, options)


def too_little(points, options):
    casts = points.groupby("cast")
    causes = {
        "no usable point": points.empty,
        f"usable points in only {len(casts)} of its profiles": len(casts) < 3,
        "have two points or more": (casts.size() > 1).sum() < 3,
        f"only {len(points)} usable points": len(points) < 12,
        "is constant": points.y.nunique() == 1,
        "Leave trend= out": "trend" in options and (len(casts) < 5 or points.time.nunique() == 1),
    }
    return next((words for words, holds in causes.items() if holds), None)


def most_missed(kind, options):
    """At the measured points, in standard deviations of the values. One constant for all would miss by 1."""
    if kind in NOISELESS:
        return 0.1 if "method" in options else 0.01  # the kernel methods smooth what the likelihood reproduces
    return 0.5 if kind in ("sloping", "walk") else 1.05


def fitted(ds, options):
    return ds.fpca.fit("y", level="depth", time="time", grid=9, **options)


MUST_FIT = [seed for seed in SEEDS if cause_of_refusal(*design(seed)) is None]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::xfpca.XfpcaWarning")


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if seed not in MUST_FIT])
def test_too_little_is_refused_for_its_cause(seed):
    ds, options, kind = design(seed)
    with pytest.raises(xfpca.DataError, match=cause_of_refusal(ds, options, kind)):
        fitted(ds, options)


@pytest.mark.parametrize("seed", MUST_FIT)
def test_all_else_is_fitted(seed):
    ds, options, kind = design(seed)
    fit = fitted(ds, options)
    for curves in (fit.fpca.reconstruct(), fit.fpca.reconstruct(ds), fit.fpca.reconstruct(time=0.5)):
        assert all(np.isfinite(values).all() for values in curves.values())
        assert (curves.standard_error > 0).all()
        assert (curves.noise_variance > 0).all()
    assert "nan" not in fit.fpca.summary()

    measured = ds.y.values
    levels = xr.DataArray(np.where(np.isnan(measured), np.nan, ds.depth), dims=("profile", "point"))
    estimate = fit.fpca.reconstruct(ds, level=levels).estimate.transpose("profile", "point").values
    assert (np.isnan(estimate) == np.isnan(measured)).all()
    miss = np.sqrt(np.nanmean((estimate - measured) ** 2)) / np.nanstd(measured)
    assert miss < most_missed(kind, options)
