"""``covariates=`` and ``steps=``, as a user gives them."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from api_samples import assert_close
from covariate_samples import STEP, STEP_DATE, TREND, effect_of_index, fit_of, index_of, record, with_added
from space_samples import DEPTHS, rms

import xfpca

LATER = np.array(["2050-01-01", "2051-01-01"], "M8[ns]")


@cache
def usual():
    return record(step=STEP)


@cache
def usual_fit():
    return fit_of(usual(), covariates=["enso", "light"], steps=[STEP_DATE], trend=True)


@cache
def enso_fit():
    return fit_of(record(), covariates="enso")


def assert_found(fit, name, truth):
    own = fit.sel(covariate=name)
    assert (np.abs(own.effect - truth) < 3.3 * own.effect_error).all()
    assert own.effect_error.max() < 0.5 * np.abs(truth).max()


def test_effects_are_profiles_in_the_users_units():
    fit = usual_fit()
    assert fit.effect.dims == ("covariate", "depth")
    assert_found(fit, "enso", effect_of_index(DEPTHS))
    assert_found(fit, "light=night", -0.5)
    assert_found(fit, f"step {STEP_DATE}", STEP)
    assert "enso" in fit.fpca.summary()
    scaled = fit_of(record().assign(enso=lambda ds: 1000 + 10 * ds.enso), covariates="enso")
    assert_close(10 * scaled.effect, enso_fit().effect, 1e-4)
    assert_close(10 * scaled.effect_error, enso_fit().effect_error, 1e-4)


@pytest.mark.parametrize("form", ["Dataset", "DataArray", "mapping", "Series", "CSV", "table", "lazy"])
def test_all_forms_give_one_fit(form, tmp_path):
    ds, index, path = record().drop_vars("enso"), index_of(record()), tmp_path / "indices.csv"
    index.to_series().to_csv(path)
    given = {"Dataset": index.to_dataset(), "DataArray": index, "mapping": {"enso": index}, "CSV": str(path)}
    given |= {"Series": index.to_series()}
    if form == "table":
        ds = record().to_dataframe().reset_index().rename(columns={"profile": "cast"}).to_xarray()
    fit = fit_of(
        record().chunk(profile=50) if form == "lazy" else ds,
        covariates=given.get(form, "enso"),
        **{"profile": "cast"} if form == "table" else {},
    )
    assert_close(fit.effect, enso_fit().effect, 1e-3)


@pytest.mark.parametrize("given", [{"enso": 2.0}, {"enso": xr.DataArray([2.0, 2.0], {"time": LATER})}])
def test_answers_move_by_the_effect(given):
    fit = enso_fit()

    def moved(method, *args, **keywords):
        high, low = (method(*args, time=LATER, covariates=each, **keywords) for each in (given, {"enso": 0.0}))
        return (high - low).estimate.values if isinstance(high, xr.Dataset) else (high - low).mean("draw").values

    effect = 2 * fit.effect.values[[0, 0]]
    assert_close(moved(fit.fpca.reconstruct), effect)
    assert_close(moved(fit.fpca.sample, 50), effect, 0.05)
    assert_close(moved(fit.fpca.integrate, (0, 100), mean=True), effect[:, 1], 0.1)
    slope = np.diff(moved(fit.fpca.reconstruct, level=[49.5, 50.5]))
    assert_close(moved(fit.fpca.reconstruct, derivative=1, level=[50]), slope, 0.01)
    assert_close(moved(fit.fpca.reconstruct, part="anomaly"), effect)


def test_a_covariate_that_a_request_lacks_is_integrated_out():
    fit, level = enso_fit(), np.linspace(0, 100, 21)
    known, lacking = (fit.fpca.reconstruct(time=LATER, covariates=each) for each in ({"enso": 0.0}, None))
    gained = (lacking.standard_error**2 - known.standard_error**2)[0]
    assert_close(gained, fit.effect[0] ** 2 * record().enso.var(), 0.1)
    draws = fit.fpca.sample(1500, time=LATER, level=level)
    assert_close(draws.std("draw"), fit.fpca.reconstruct(time=LATER, level=level).standard_error, 0.07)
    integral = fit.fpca.integrate((0, 100), time=LATER)
    assert_close(draws.integrate("depth").std("draw"), integral.standard_error, 0.07)


def test_profiles_that_lack_a_value_are_used_and_counted():
    ds = record(300)
    fit = fit_of(ds.assign(enso=ds.enso.where(np.arange(300) % 3 > 0)), covariates="enso")
    assert fit.attrs["profiles_used"] == 300
    assert "100 profiles are used without 'enso'" in fit.fpca.summary()
    assert_found(fit, "enso", effect_of_index(DEPTHS))


def test_new_profiles_bring_their_covariates():
    fit, ds = usual_fit(), usual()
    assert_close(fit.fpca.reconstruct(ds).estimate, fit.fpca.reconstruct().estimate, 0.01)
    scores = fit.fpca.transform(ds).scores
    assert_close(scores, fit.scores, 0.1)
    assert_close(fit.fpca.transform(ds.drop_vars("enso"), covariates=index_of(ds)).scores, scores)
    lacking = fit.fpca.reconstruct(ds.drop_vars("enso"))
    assert (np.abs(lacking.estimate - fit.fpca.reconstruct().estimate) < 2 * lacking.standard_error).mean() > 0.95


def test_selections_and_rotations_keep_the_covariates():
    fit, curves = usual_fit(), usual_fit().fpca.reconstruct().estimate
    assert_close(fit.isel(profile=[90, 3]).fpca.reconstruct().estimate, curves[[90, 3]])
    assert_close(fit.sel(covariate="enso").fpca.reconstruct().estimate, curves)
    rotated = fit.fpca.rotate()
    assert_close(xr.dot(rotated.scores, rotated.components, dim="mode"), xr.dot(fit.scores, fit.components, dim="mode"))


def test_an_update_takes_covariates():
    ds = record()
    first, rest = ds.isel(profile=slice(100)), ds.isel(profile=slice(100, None))
    fit = fit_of(first, covariates=["enso", "light"], steps=STEP_DATE)
    updated = fit.fpca.update(rest.drop_vars("enso"), covariates=index_of(ds))
    assert_close(updated.scores[100:], fit.fpca.transform(rest).scores, 0.05)
    assert_close(updated.fpca.reconstruct().estimate[100:], fit.fpca.reconstruct(rest).estimate, 0.005)


def test_validation_gains_from_a_covariate():
    ds = record(60, spread=0.2)
    keywords = {"level": "depth", "domain": (0, 100), "folds": 2, "hold_out": "profiles"}
    plain, helped = (ds.fpca.validate("temperature", covariates=each, **keywords) for each in (None, ["enso", "light"]))
    assert helped.rmse.mean() < 0.85 * plain.rmse.mean()


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_saved_fit_answers_alike(suffix, tmp_path):
    fit, path = usual_fit(), tmp_path / f"fit.{suffix}"
    fit.to_netcdf(path) if suffix == "nc" else fit.to_zarr(path)
    request = {"time": LATER, "covariates": {"light": "day"}}
    with xr.open_dataset(path) as saved:
        xr.testing.assert_allclose(saved.fpca.reconstruct(**request), fit.fpca.reconstruct(**request))
        assert_close(saved.fpca.reconstruct().estimate, fit.fpca.reconstruct().estimate)
        assert saved.fpca.summary() == fit.fpca.summary()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "kernel"},
        {"method": "merged", "bandwidth": 12.0, "band": 2.0, "n_modes": 2},
        {"n_modes": 1},
        {"values": "log"},
        {"values": "circular"},
    ],
    ids=str,
)
def test_other_kinds_of_fit(options):
    ds = record()
    if options.get("values") == "log":
        ds = ds.assign(temperature=np.exp(ds.temperature))
    elif options.get("values") == "circular":
        ds = ds.assign(temperature=((ds.temperature - 15) % 360).assign_attrs(units="degrees"))
    fit = fit_of(ds, covariates="enso", **options)
    assert_found(fit, "enso", effect_of_index(DEPTHS))
    assert np.isfinite(fit.fpca.reconstruct(time=LATER).standard_error).all()


def test_a_joint_fit_has_effects_on_each_variable():
    ds = record().assign(salinity=-2 * record(seed=0, spread=0.5).temperature)
    fit = fit_of(ds, ["temperature", "salinity"], covariates="enso")
    assert_found(fit.sel(variable="salinity"), "enso", -2 * effect_of_index(DEPTHS))
    assert_found(fit.sel(variable="temperature"), "enso", effect_of_index(DEPTHS))


def test_a_step_in_one_series_is_not_its_offset():
    ds = xr.concat([record(step=STEP), with_added(record(seed=1), 3.0)], "profile")
    ds = ds.assign_coords(station=("profile", np.repeat(["a", "b"], 120)))
    fit = fit_of(ds, series="station", covariates="enso", steps={"a": STEP_DATE}, trend=True)
    assert_found(fit, f"step {STEP_DATE} in a", STEP)
    a, b = (fit.fpca.reconstruct(time=LATER, series=each).estimate.mean() for each in "ab")
    assert float(b - a) == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": "one"}, "'one' is constant"),
        ({"covariates": ["enso", "twice"]}, "'twice' repeats 'enso'"),
        ({"covariates": "count", "trend": True}, "'count' repeats the trend"),
        ({"covariates": "ensoo"}, "Did you mean 'enso'"),
        ({"covariates": {"level": 1.0}}, "'level' is constant"),
        ({"covariates": "temperature"}, "varies within a profile"),
        ({"steps": "1990-01-01"}, "before and after"),
        ({"steps": "soon"}, "takes dates"),
        ({"steps": {"a": STEP_DATE}}, "series="),
    ],
)
def test_errors_name_the_cause(options, words):
    ds = record().assign(one=lambda ds: 0 * ds.enso + 1, twice=lambda ds: 2 * ds.enso + 1)
    with pytest.raises(xfpca.XfpcaError, match=words):
        fit_of(ds.assign(count=("profile", np.arange(120))), **options)


def test_a_jump_draws_a_caution_until_it_is_given():
    ds = record(600, points=4, step=STEP)
    plain, stepped = (fit_of(ds, covariates=["enso", "light"], trend=True, steps=each) for each in (None, STEP_DATE))
    assert "seems to jump near 203" in plain.fpca.summary()
    assert (plain.trend < 0).all()
    assert "jump" not in stepped.fpca.summary()
    assert (np.abs(stepped.trend - TREND) < np.minimum(3 * stepped.trend_error, 0.03)).all()


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_errors_hold_the_misses(memory):
    """Without its correlation in time, the errors of the correlated record would be three times too small."""
    truth, misses = np.array([effect_of_index(DEPTHS), [-0.5] * 3, [STEP] * 3]), []
    for seed in range(10):
        ds = record(200, points=4, memory=memory, step=STEP, seed=seed)
        fit = fit_of(ds, covariates=["enso", "light"], steps=STEP_DATE, trend=True)
        misses += [*((fit.effect - truth) / fit.effect_error).values, ((fit.trend - TREND) / fit.trend_error).values]
    assert 0.75 < rms(misses) < 1.3


def test_a_short_record_draws_a_caution():
    assert "shorter than two years" in fit_of(record(60, years=1.5), trend=True).fpca.summary()
    assert "shorter than two years" not in usual_fit().fpca.summary()
