"""Simulated records with few shared levels, interpolated points, or nothing but noise."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import xfpca

BOTTLES = [0, 10, 20, 30, 50, 75, 100, 150, 200, 300, 500, 1000, 1500, 2000]
SHARED = {
    "3": ([0, 20, 2000], 0.0),
    "4": ([0, 20, 50, 2000], 0.0),
    "14": (BOTTLES, 0.0),
    "jittered": (BOTTLES, 0.01),
}


def table(depth, value):
    depth = np.broadcast_to(depth, value.shape)
    return xr.Dataset({"t": (("cast", "n"), value)}, {"depth": (("cast", "n"), depth, {"axis": "Z"})})


def casts(depth, n=100, noise=0.05):
    """A thermocline of varying strength and depth."""
    random = np.random.default_rng(0)
    warmth, reach, deep = random.normal([[[18]], [[120]], [[4]]], [[[2]], [[15]], [[0.3]]], (3, n, 1))
    value = deep + warmth * np.exp(-np.asarray(depth) / reach)
    return value + noise * random.normal(size=value.shape)


@pytest.mark.parametrize(("levels", "jitter"), SHARED.values(), ids=SHARED)
def test_uneven_shared_levels_give_no_swings_and_wider_errors_between(levels, jitter):
    depth = np.multiply(levels, 1 + jitter * np.random.default_rng(1).uniform(-1, 1, (100, len(levels))))
    value = casts(depth)
    fit = table(depth, value).fpca.fit("t")
    assert fit.attrs["model_degree"] == 1
    dense = fit.fpca.reconstruct(level=np.linspace(0, depth.max(), 400))
    gap = np.clip(np.searchsorted(levels, dense.depth.values), 1, len(levels) - 1)
    ends = np.stack([value[:, gap - 1], value[:, gap]])
    assert (dense.estimate.values > ends.min(axis=0) - 0.5).all()
    assert (dense.estimate.values < ends.max(axis=0) + 0.5).all()

    low, high = (300, 500) if len(levels) > 4 else levels[-2:]
    error = fit.fpca.reconstruct(level=[low, (low + high) / 2, high]).standard_error.mean("profile").values
    assert error[1] > 1.5 * max(error[0], error[2])


def test_even_shared_levels_keep_cubics():
    depth = np.linspace(0, 500, 9)
    assert table(depth, casts(depth)).fpca.fit("t").attrs["model_degree"] == 3


def test_interpolated_profiles_are_pointed_out():
    measured, depth = np.random.default_rng(1).uniform(0, 500, (60, 10)), np.linspace(0, 500, 120)
    measured[:, :2] = 0, 500
    measured.sort()
    value = np.array([np.interp(depth, *own) for own in zip(measured, casts(measured, 60, 0.3), strict=True)])
    with pytest.warns(xfpca.XfpcaWarning, match="look interpolated"):
        fit = table(depth, value).fpca.fit("t")
    assert "look interpolated" in json.loads(fit.attrs["cautions"])[0]
    assert "look interpolated" in fit.fpca.summary()


@pytest.mark.parametrize(
    ("noise", "digits", "bottom"),
    [(0.05, 12, 500), (0.01, 1, 500), (0.0, 2, 500), (0.0, 12, 500), (0.0, 12, 2000)],
    ids=["clean", "rounded", "noiseless and rounded", "noiseless", "noiseless and deep"],
)
def test_measured_profiles_are_not(noise, digits, bottom):
    depth = np.linspace(0, bottom, 120)
    assert table(depth, casts(depth, 40, noise).round(digits)).fpca.fit("t").attrs["cautions"] == "[]"


@pytest.mark.parametrize("points", [8, 100])
def test_the_summary_shows_pure_noise_as_noise(points):
    random = np.random.default_rng(0)
    summary = table(random.random((150, points)), random.normal(size=(150, points))).fpca.fit("t").fpca.summary()
    words = " ".join(summary.split())
    assert float(re.search(r"([\d.]+)% in noise", words)[1]) > 90
    assert "next to nothing" in words
