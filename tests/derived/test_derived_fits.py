"""Quantities from a fit's draws, and stable columns."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import xfpca
from xfpca.derived.fields import Field
from xfpca.derived.seawater import Seawater
from xfpca.derived.stability import stabilised
from xfpca.pipeline import derive
from xfpca.sea_floor.vertical import Vertical

gsw = pytest.importorskip("gsw")
LEVELS = np.arange(5.0, 200, 5)
GRID = {"latitude": [-20.0, -19.0, np.nan], "longitude": [70.0, 71.0], "time": "2020-01-20"}


@pytest.fixture(scope="module")
def ds():
    random = np.random.default_rng(0)
    p = np.arange(0, 200, 20) + random.uniform(0, 20, (50, 10))
    cooling = 1 - np.exp(-np.maximum(p - random.uniform(40, 80, (50, 1)), 0) / 70)
    noise, dims = random.normal(0, 0.03, (2, *p.shape)), ("cast", "reading")
    labels = {"latitude": random.uniform(-22, -18, 50), "longitude": random.uniform(68, 72, 50)}
    labels["time"] = np.datetime64("2020-01-01") + np.arange(50).astype("m8[D]")
    return xr.Dataset(
        {"temp": (dims, 25 - 9 * cooling + noise[0]), "psal": (dims, 35 + noise[1] + random.normal(0, 0.1, (50, 1)))},
        {"pres": (dims, p, {"units": "dbar"})} | {name: ("cast", values) for name, values in labels.items()},
    )


@pytest.fixture(scope="module")
def fit(ds):
    return ds.fpca.fit(["psal", "temp"], domain=(0, 200))


def rises(t, s, p, to_conservative=gsw.CT_from_t):
    salt, middle = gsw.SR_from_SP(s), (p[1:] + p[:-1]) / 2
    heat = to_conservative(salt, t, p)
    return gsw.rho(salt[..., 1:], heat[..., 1:], middle) - gsw.rho(salt[..., :-1], heat[..., :-1], middle)


def is_inverted(curves):
    t, s = (curves.sel(variable=name).transpose(..., "pres").values for name in ("temp", "psal"))
    return (rises(t, s, curves.pres.values) < 0).any(axis=-1)


def test_the_summary_is_that_of_the_same_draws(fit):
    result = fit.fpca.derive(xfpca.level_of(17.3), n=40, seed=3, level=LEVELS)
    draws = fit.fpca.sample(40, seed=3, level=LEVELS).sel(variable="temp", drop=True).reset_coords(drop=True)
    each = draws.fpca.derive(xfpca.level_of(17.3), level="pres")
    share = each.notnull().mean("draw")
    assert share.min() < 0.5 < share[share < 1].max()
    np.testing.assert_allclose(result.defined, share)
    each = each.isel(profile=share.values >= 0.5)
    expected = [each.mean("draw"), each.std("draw", ddof=1), *each.quantile([0.025, 0.975], "draw")]
    for name, values in zip(("estimate", "standard_error", "lower", "upper"), expected, strict=True):
        np.testing.assert_allclose(result[name].dropna("profile"), values)
        assert result[name].units == "dbar"


def test_draws_come_in_batches_that_differ(fit, monkeypatch):
    monkeypatch.setattr(derive, "HELD_NUMBERS", 3 * 50 * len(LEVELS))
    counts, drawn = [], derive.batch_of_draws
    monkeypatch.setattr(derive, "batch_of_draws", lambda *given: counts.append(given[2]) or drawn(*given))
    draws, _ = derive.derived_draws(fit, xfpca.level_of(22), derive.Where(), 7, LEVELS, 0, False)
    assert (counts, draws.dims, len(np.unique(draws[:, 0]))) == ([3, 3, 1], ("draw", "profile"), 7)


def test_lazy_data_give_the_same_lazily(fit, ds):
    keywords = {"n": 10, "by": "density", "threshold": 0.3, "stable": True}
    lazy, loaded = (fit.fpca.derive("mixed_layer_depth", own, **keywords) for own in (ds.chunk(), ds))
    assert lazy.estimate.chunks
    xr.testing.assert_allclose(lazy.compute(), loaded)
    measured = ds.fpca.derive("mixed_layer_depth", by="density", threshold=0.3, max_gap=40).values
    assert np.nanmedian(np.abs(loaded.estimate - measured)) < 5


def test_a_function_at_one_time(fit):
    result = fit.fpca.derive(lambda column: column.temp[0] - column.psal[0], n=50, time="2020-01-20", level=[20, 30])
    assert (result.estimate.dims, result.estimate.item()) == ((), pytest.approx(-10, abs=0.3))


def test_maps_stay_lazy_and_empty_on_land(ds):
    fit = ds.fpca.fit(["temp", "psal"], domain=(0, 200), space=True)
    layer = fit.fpca.derive("mixed_layer_depth", n=5, threshold=1, **GRID)
    draws = fit.fpca.sample(3, level=LEVELS, stable=True, **GRID)
    assert layer.estimate.chunks and draws.chunks
    np.testing.assert_array_equal(layer.defined.squeeze(), [[1, 1], [1, 1], [0, 0]])
    draws = draws.compute()
    assert not is_inverted(draws).any()
    assert draws.isnull().mean() == pytest.approx(1 / 3)
    terrain = xr.DataArray(np.outer([1.0, 0.5], LEVELS), dims=("longitude", "s"))
    assert fit.fpca.reconstruct(level=terrain, stable=True, **GRID).estimate.count() == 2 * 4 * len(LEVELS)


def test_stable_columns_are_untouched_and_the_others_mended(fit, ds):
    levels = LEVELS[::-3]
    plain, stable = (fit.fpca.sample(4, ds, level=levels, stable=each).sortby("pres") for each in (False, True))
    assert is_inverted(plain).mean() > 0
    assert not is_inverted(stable).any()
    plain, stable = (fit.fpca.reconstruct(ds, level=LEVELS[5::3], stable=each) for each in (False, True))
    inverted = is_inverted(plain.estimate)
    assert 0 < inverted.mean() < 1
    np.testing.assert_array_equal((plain.estimate != stable.estimate).any(["variable", "pres"]), inverted)
    xr.testing.assert_identical(plain.drop_vars("estimate"), stable.drop_vars("estimate"))


def test_a_stable_integral_is_that_of_the_stable_column(fit):
    plain, stable = (fit.fpca.integrate((0, 20), mean=True, stable=each).estimate for each in (False, True))
    move = fit.fpca.reconstruct(stable=True).estimate - fit.fpca.reconstruct().estimate
    assert abs(move).max() > 1e-3
    np.testing.assert_allclose(stable - plain, move.sel(pres=slice(0, 20)).integrate("pres") / 20, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "to_conservative"),
    [("", gsw.CT_from_t), ("potential_", lambda s, t, p: gsw.CT_from_pt(s, t)), ("conservative_", lambda s, t, p: t)],
)
def test_the_move_is_the_least(kind, to_conservative):
    random, depth = np.random.default_rng(1), np.linspace(500, 4000, 8)
    p, errors = gsw.p_from_z(-depth, 45), random.uniform(0.5, 2, (2, 8)) * [[0.2], [0.03]]
    values = [[3.0], [34.7]] + errors * random.standard_normal((2, 8))
    water = Seawater(Vertical(1.0, 0.0), Field("t", "", f"sea_water_{kind}temperature"), Field("s"))
    moved = stabilised(water, depth[None], values[None], errors[None])[0]
    stable = {"type": "ineq", "fun": lambda x: 100 * rises(*(values + errors * x.reshape(2, 8)), p, to_conservative)}
    best = minimize(lambda x: x @ x, np.zeros(16), constraints=stable, tol=1e-9)
    assert rises(*moved, p, to_conservative).min() >= 0
    assert (((moved - values) / errors) ** 2).sum() == pytest.approx(best.fun, rel=0.02)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.sel(variable="temp").fpca.sample(2, stable=True), "needs a salinity"),
        (lambda fit: fit.fpca.reconstruct(part="anomaly", stable=True), "no density"),
        (lambda fit: fit.fpca.reconstruct(level=10, stable=True), "several levels"),
        (lambda fit: fit.fpca.reconstruct(stable="yes"), "True or False"),
        (lambda fit: fit.fpca.derive("mixed_layer_depth", reference=300), "domain="),
        (lambda fit: fit.fpca.derive("mixed_layer_depth", treshold=1), "takes by, threshold"),
    ],
)
def test_bad_arguments(fit, call, words):
    with pytest.raises(xfpca.XfpcaError, match=words):
        call(fit)
