"""Simulated records with one fault each: it is mended or named. Any warning that a test does not expect fails it."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from api_samples import changed, table
from numpy.testing import assert_allclose
from scipy.stats import kstest

import xfpca

CLEAN = table(100, points=(10, 20))
FLIGHT, COUNTS, LEVEL, TIME = (CLEAN[name].values for name in ("flight", "counts", "altitude", "time"))
ROW, ONE = np.arange(len(FLIGHT)), FLIGHT == 7


def warned(ds, words, **keywords):
    with pytest.warns(xfpca.XfpcaWarning, match=words) as caught:
        fit = ds.fpca.fit("counts", **keywords)
    assert json.loads(fit.attrs["cautions"]) == [str(each.message) for each in caught]
    assert " ".join(str(caught[0].message).split()[:8]) in " ".join(fit.fpca.summary().split())
    return fit


@cache
def without(flights=()):
    return CLEAN.isel(row=~np.isin(FLIGHT, flights)).fpca.fit("counts", domain=(0, 35))


GROSS = {
    "offset": ((7,), COUNTS + 1500),
    "gain": ((7,), 3 * COUNTS),
    "sign": ((7,), -COUNTS),
    "half": ((7,), COUNTS + 1000 * (LEVEL > 17)),
    "a whole float": (tuple(range(8)), COUNTS + 1000),
}


@pytest.mark.parametrize(("flights", "values"), GROSS.values(), ids=GROSS)
def test_gross_profiles_are_named_and_shape_nothing(flights, values):
    bad, expected = np.isin(np.arange(100), flights), without(flights)
    ds = changed(CLEAN, counts=np.where(bad[FLIGHT], values, COUNTS))
    fit = warned(ds, f"broken sensor: profile {', '.join(map(str, flights))}\\.", domain=(0, 35))
    assert fit.profiles_gross == len(flights)
    assert fit.outlier_pvalue[bad].max() < 1e-6
    assert_allclose(fit.explained_variance[:3], expected.explained_variance[:3], rtol=0.03)
    found, wanted = fit.isel(profile=~bad).fpca.reconstruct(), expected.fpca.reconstruct()
    assert (abs(found.estimate.values - wanted.estimate.values) < wanted.standard_error.values).all()


def test_a_rare_water_mass_is_reconstructed():
    values = COUNTS + ONE * (900 + 300 * np.cos(LEVEL / 8))
    ds = changed(CLEAN, counts=values)
    found = warned(ds, "profile 7").fpca.reconstruct(ds, level=LEVEL[ONE]).estimate[7]
    assert np.sqrt(np.mean((found.values - values[ONE]) ** 2)) < 20  # twice the noise


def test_pvalues_are_uniform_on_clean_correlated_records():
    found = np.concatenate([xfpca.simulate(300, seed=seed).fpca.fit("counts").outlier_pvalue for seed in range(3)])
    assert kstest(found, "uniform").statistic < 0.05
    assert 0.03 < np.mean(found < 0.05) < 0.07


@pytest.mark.parametrize(
    ("column", "code", "every", "cause"),
    [("altitude", *case, "stray level") for case in ((9999, 2000), (350, 2000), (-999, 7), (-8888, 7), (1e20, 7))]
    + [("counts", *case, "undeclared fill value") for case in ((-999, 7), (99999, 100))],
)
def test_stray_levels_and_fill_values_are_left_out(column, code, every, cause):
    lost = ROW % every == 3
    fit = warned(changed(CLEAN, **{column: np.where(lost, code, CLEAN[column])}), "looks like a fill value")
    assert json.loads(fit.dropped) == {cause: lost.sum()}
    assert_allclose(fit.covariance, CLEAN.isel(row=~lost).fpca.fit("counts").covariance, rtol=1e-6, atol=1e-6)


def test_a_stray_level_on_a_log_scale():
    pressure = 1000 * np.exp(-LEVEL / 7)
    fit = warned(changed(CLEAN, altitude=np.where(ROW == 3, 99999, pressure)), "level 99999", scale="log")
    assert fit.domain[1] < 1000


@pytest.mark.parametrize("every", [1, 6])
def test_duplicate_rows_are_used_once(every):
    again = CLEAN.isel(row=slice(None, None, every))
    fit = warned(xr.concat([CLEAN, again], "row"), f"{again.sizes['row']:,} points .* duplicates", domain=(0, 35))
    assert_allclose(fit.noise_variance, without().noise_variance, rtol=1e-4)


COPIES = {
    "twins": ({"flight": FLIGHT + 100}, "given twice"),
    "adjusted": ({"flight": FLIGHT + 100, "counts": COUNTS + 2, "altitude": LEVEL + 0.01}, "given twice"),
    "a second later": ({"flight": FLIGHT + 100, "time": TIME + np.timedelta64(1, "s")}, "given twice"),
    "in one profile": ({"counts": COUNTS + 0.5}, "levels twice"),
}


@pytest.mark.parametrize(("columns", "words"), COPIES.values(), ids=COPIES)
def test_copies_of_profiles_are_pointed_out(columns, words):
    warned(xr.concat([CLEAN, changed(CLEAN, **columns)], "row"), words, correlation="none")


NAMED = {
    "other units": ({"altitude": np.where(FLIGHT < 20, 1000 * LEVEL, LEVEL)}, "Check their units"),
    "stuck": ({"counts": np.where(ONE, 500, COUNTS)}, "stuck sensor: profile 7"),
    "stray date": ({"time": np.where(ONE, np.datetime64("1970-01-01", "ns"), TIME)}, "time far .* profile 7"),
}


@pytest.mark.parametrize(("columns", "words"), NAMED.values(), ids=NAMED)
def test_what_cannot_be_mended_is_named(columns, words):
    warned(changed(CLEAN, **columns), words, correlation="none")


SOUND = {
    "skewed": changed(CLEAN, counts=np.exp(COUNTS / 100)),
    "rounded": changed(CLEAN, counts=np.round(COUNTS / 100), altitude=np.round(LEVEL)),
    "a real 999": changed(CLEAN, counts=COUNTS - COUNTS.max() + 999),
    "up and down": xr.concat(
        [CLEAN, changed(CLEAN, counts=COUNTS + np.random.default_rng(0).normal(0, 14, len(ROW)))], "row"
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_clean_records_draw_no_warning(name):
    notes = json.loads(SOUND[name].fpca.fit("counts", correlation="none").attrs["cautions"])
    assert ['values="log"' in note for note in notes] == [True] * (name == "skewed")  # a hint, and no warning


def test_coarse_rounding_makes_no_duplicates():
    ds = changed(CLEAN, counts=np.round(COUNTS / 300), altitude=np.round(LEVEL / 2))
    assert ds.fpca.fit("counts", method="kernel", correlation="none").points_used == len(ROW)


@pytest.mark.parametrize(("profiles", "fits"), [(10, 24), (25, 12)])
def test_bands_hold_with_few_profiles(profiles, fits):
    inside = []
    for seed in range(fits):
        ds = xfpca.simulate(profiles, seed=seed, timescale=0, points=(10, 20))
        truth = (ds.true_scores @ ds.true_components + ds.true_mean)[:, ::10]
        found = ds.fpca.fit("counts", domain=(0, 35), correlation="none").fpca.reconstruct(level=np.arange(36))
        inside.append(abs(found.estimate.values - truth.values) < 1.96 * found.standard_error.values)
    assert 0.9 < np.mean(inside) < 0.99


def test_offsets_between_floats_make_no_trend():
    significant, depth, series = [], np.linspace(0, 1, 8), np.repeat(np.arange(8), 15)
    for seed in range(20):
        random = np.random.default_rng(seed)
        level = random.normal(size=8)[series] + random.normal(size=120)
        values = level[:, None] * (1 + depth) + random.normal(0, 0.2, (120, 8))
        coords = {
            "depth": ("depth", depth, {"axis": "Z"}),
            "time": ("cast", np.datetime64("2020-01-01", "ns") + np.arange(120) * np.timedelta64(10, "D")),
            "float": ("cast", series),
        }
        ds = xr.Dataset({"t": (("cast", "depth"), values)}, coords)
        fit = ds.fpca.fit("t", series="float", trend=True, correlation="none")
        significant.append(np.mean(abs(fit["trend"].values) > 1.96 * fit.trend_error.values))
    assert np.mean(significant) <= 0.15
