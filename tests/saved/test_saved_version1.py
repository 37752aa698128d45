"""The frozen fits of format 1. If one of these tests fails, mend the package: the files must never change."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import BSpline

import xfpca
from xfpca.results.schema import PUBLIC, STATE

FOLDER = Path(__file__).parent / "version1"
PAGE = Path(__file__).parents[2] / "docs" / "format.md"
TIMES = ["2020-01-20T12:00", "2020-07-01", "2030-01-01"]
both = pytest.mark.parametrize("name", ["seasonal", "skewed"])


def frozen(name):
    return xr.load_dataset(FOLDER / f"{name}.nc")


def assert_answer(name, key, values):
    expected = json.loads((FOLDER / f"{name}.json").read_text())[key]
    np.testing.assert_allclose(np.ravel(values), expected, rtol=1e-7, atol=1e-9, err_msg=key)


@both
def test_the_answers_are_those_of_the_first_release(name):
    fit = frozen(name)
    results = {
        "curves": fit.fpca.reconstruct(),
        "first_mode": fit.sel(mode=[1]).fpca.reconstruct(),
        "at_times": fit.fpca.reconstruct(time=TIMES, series="sør"),
        "scores": fit.fpca.transform(frozen(f"{name}_new")),
        "rho": fit.fpca.correlation_matrix().to_dataset(),
    }
    for key in json.loads((FOLDER / f"{name}.json").read_text()):
        call, variable = key.split(".")
        assert_answer(name, key, results[call][variable])
    assert "200 profiles, 1,600 points" in fit.fpca.summary()


@pytest.mark.parametrize("guard", ["model_robust", "model_restrained"])
def test_the_frozen_answers_depend_on_each_guard(guard):
    unguarded = frozen("skewed").assign_attrs({guard: 0}).fpca.transform(frozen("skewed_new"))
    with pytest.raises(AssertionError):
        assert_answer("skewed", "scores.scores", unguarded.scores)


def test_the_frozen_fits_hold_every_variable_of_their_format():
    later = {name for name in (*PUBLIC, *STATE) if re.search("fine|texture|envelope|tails|unresolved|outlier_", name)}
    later |= {name for name in STATE if "model_shape" in STATE[name][0]}
    later |= {
        name
        for name in (*PUBLIC, *STATE)
        if re.search("region|stretch|stationary|reading|resid|rough|row|sorted", name)
    }
    later |= {
        name
        for name in (*PUBLIC, *STATE)
        if re.search("covariate|^effect(_|$)|predictor|water|floor|relief|vertical|mesh", name)
    }
    later |= {"model_mixing", *(name for name in PUBLIC if name.startswith("cycle"))}
    later |= {
        name for name in (*PUBLIC, *STATE) if re.search("distance|^part$|variance_share|length|duration|itude", name)
    }
    assert {*frozen("seasonal").variables, *frozen("skewed").variables} >= {*PUBLIC, *STATE} - later


def test_the_page_names_every_variable_dimension_and_attribute():
    new = xfpca.simulate(60, n_series=2).fpca.fit("counts", method="merged", bandwidth=4.0, band=2.0, n_modes=2, grid=5)
    names = {*PUBLIC, *STATE}
    for fit in (new, frozen("seasonal"), frozen("skewed")):
        names |= {*fit.attrs, *fit.variables, *fit.dims} - {fit.level, f"{fit.level}_2"}
        names |= {key for variable in fit.variables.values() for key in variable.attrs}
    assert names - set(re.findall(r"`(\w+)`", PAGE.read_text())) == set()


def splines(fit, levels):
    low, high = np.log(fit.domain)
    breaks = fit.model_breaks.values
    knots = np.r_[-breaks[1] * np.array([3, 2, 1]), breaks, 1 + (1 - breaks[-2]) * np.array([1, 2, 3])]
    return BSpline(knots, np.eye(len(breaks) + 2), 3)((np.log(levels) - low) / (high - low))


def terms(fit, t):
    z = [1.0, *[(t - fit.model_trend_origin) / fit.model_trend_span] * fit.attrs["trend"]]
    for j in range(1, fit.harmonics + 1):
        z += [np.cos(2 * np.pi * j * t / fit.model_year), np.sin(2 * np.pi * j * t / fit.model_year)]
    return np.nan_to_num(z)


def on_band(b, band):
    return sum((2 if d else 1) * (b[:, : b.shape[1] - d] * b[:, d:]) @ band[d, : b.shape[1] - d] for d in range(4))


@both
def test_the_formulas_of_the_page_give_the_reconstruction(name):
    fit = frozen(name)
    K, b = fit.sizes["model_mode"], splines(fit, fit.pressure.values)
    modes, estimates, errors = b @ fit.model_loadings.values, [], []
    for packed, t in zip(fit.model_posterior.values, fit.model_time.values, strict=True):
        z, m, V = terms(fit, t), packed[:K], np.zeros((K, K))
        V[np.tril_indices(K)] = packed[K:]
        V += np.tril(V, -1).T
        A, C = (np.einsum("i,j,ij...", z, z, fit[part]) for part in ("model_mean_off", "model_mean_along"))
        B = np.tensordot(m**2 + np.diag(V), fit.model_modes_off, 1)
        variance = np.diag(modes @ (V + V @ (C + fit.model_modes_along.values) @ V) @ modes.T) + on_band(b, A + B)
        estimates.append(fit.model_offset + fit.model_spread * (b @ fit.model_mean.values @ z + modes @ m))
        errors.append(fit.model_spread * np.sqrt(variance))
    assert_answer(name, "curves.estimate", estimates)
    assert_answer(name, "curves.standard_error", errors)
    assert_answer(name, "curves.noise_variance", fit.model_spread**2 * np.exp(b @ fit.model_log_noise.values))


def test_the_formulas_of_the_page_give_guarded_scores():
    fit, scores = frozen("skewed"), []
    L, reach = fit.model_loadings.values, fit.model_reach.values
    at_breaks = splines(fit, 10 * 100**fit.model_breaks.values) @ L
    for _, profile in frozen("skewed_new").groupby("flight"):
        b = splines(fit, profile.pressure.values)
        modes, f = b @ L, np.ones(len(b))
        away = (profile.signal.values - fit.model_offset) / fit.model_spread - b @ fit.model_mean.values[:, 0]
        for done in range(10):
            w = np.exp(-b @ fit.model_log_noise.values) / f
            V, h = np.linalg.inv(np.eye(L.shape[1]) + modes.T * w @ modes), modes.T @ (w * away)
            if done < 9:
                r, q = away - modes @ V @ h, np.maximum(1 - w * np.diag(modes @ V @ modes.T), 1e-9)
                f = np.sqrt(f * np.maximum(f * w * r**2 / (6 * q) ** 2 - f * (1 / q - 1), 1))
                f[f < 1.01] = 1
        allowed = 1.1 * np.r_[reach, away[f < 2]]
        for _ in range(3):
            d = at_breaks @ V @ h - np.clip(at_breaks @ V @ h, allowed.min(), allowed.max())
            there = at_breaks[np.abs(d).argmax()]
            h = h - there * d[np.abs(d).argmax()] / (there @ V @ there + (np.ptp(reach) / 40) ** 2)
        scores.append(np.sqrt(fit.explained_variance.values) * (V @ h))
    assert_answer("skewed", "scores.scores", scores)
