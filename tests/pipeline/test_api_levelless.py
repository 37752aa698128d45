"""Variables with one number for each profile."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from api_samples import assert_close
from covariate_samples import fit_of, record
from space_samples import fleet, places_of, rms, truth

LATER = np.array(["2050-01-01"], "M8[ns]")


@cache
def usual_fit():
    return record().fpca.fit("height", covariates="enso", trend=True)


def in_layout(layout):
    ds = record()
    if layout == "table":
        return (
            ds.to_dataframe().reset_index().drop(columns="point").rename(columns={"profile": "profile_id"}).to_xarray()
        )
    if layout == "no levels":
        return ds.drop_dims("point")
    if layout == "time series":
        return ds.drop_dims("point").swap_dims(profile="time")
    ragged = ds.drop_dims("point").assign(
        {name: ("obs", ds[name].values.ravel(), ds[name].attrs) for name in ("temperature", "depth")}
        | {"row_size": ("profile", np.full(120, 6), {"sample_dimension": "obs"})}
    )
    if layout == "ragged":
        return ragged
    return ragged.assign(
        station_index=("profile", np.zeros(120, int), {"instance_dimension": "station"}),
        name=("station", ["a"], {"cf_role": "timeseries_id"}),
    )


def test_it_is_a_regression_without_a_level():
    fit, ds = usual_fit(), record()
    z = np.column_stack([ds.enso, np.arange(120), np.ones(120)])
    slopes, squares, *_ = np.linalg.lstsq(z, ds.height.values)
    assert fit.effect.dims == ("covariate",)
    assert_close(fit.effect, slopes[:1], 1e-3)
    assert_close(fit.effect_error, np.sqrt(squares / 117 * np.linalg.inv(z.T @ z)[0, 0]), 0.15)
    assert_close(fit.fpca.reconstruct().estimate, ds.height, 1e-3)
    assert fit.fpca.reconstruct(time=LATER).estimate.dims == ("time",)
    assert fit.fpca.sample(3, time=LATER).dims == ("draw", "time")
    assert not any(word in fit.fpca.summary() for word in ("nan", "model_level"))


@pytest.mark.parametrize("layout", ["table", "no levels", "time series", "ragged", "two levels"])
def test_all_layouts_give_one_fit(layout):
    ds = in_layout(layout)
    fit = ds.fpca.fit("height", covariates="enso", trend=True)
    assert_close(fit.effect, usual_fit().effect)
    assert_close(fit.fpca.transform(ds).scores, usual_fit().scores, 1e-3)


@pytest.mark.parametrize("names", [["temperature", "height"], ["height", "temperature"]])
def test_in_a_list_the_profiles_fill_its_gaps(names):
    ds, is_kept = record(), np.arange(120) % 4 > 0
    fit = fit_of(ds.assign(height=ds.height.where(is_kept)), names, covariates="enso")
    curves = fit.fpca.reconstruct().sel(variable="height").isel(depth=0, missing_dims="ignore")
    misses = (curves.estimate.values - ds.height.values)[~is_kept]
    assert rms(misses) < 0.45
    assert 0.7 < rms(misses / curves.standard_error.values[~is_kept]) < 1.4


@pytest.mark.parametrize("layout", ["table", "ragged"])
def test_logs_masks_and_known_errors(layout):
    ds = in_layout(layout)
    ds["doubt"] = ds.height.dims, np.tile([0.01, 0.6], 60).repeat(ds.height.size // 120)
    logged = ds.assign(height=np.exp(ds.height)).fpca.fit("height", values="log", covariates="enso", trend=True)
    assert_close(logged.effect, usual_fit().effect)
    assert ds.fpca.fit("height", where=ds.enso > 0).attrs["profiles_used"] == (record().enso > 0).sum()
    errors = ds.fpca.fit("height", error="doubt").fpca.reconstruct().standard_error
    assert errors[::2].max() < 0.02
    assert 0.3 < errors[1::2].min() < 0.6


def test_a_poor_instrument_does_not_spoil_an_effect():
    doubt = np.tile([0.01, 20.0], 60)
    ds = record().assign(doubt=("profile", doubt))
    ds["height"] = ds.height + np.random.default_rng(1).normal(0, doubt)
    both, good = (
        each.fpca.fit("height", error="doubt", covariates="enso") for each in (ds, ds.isel(profile=doubt < 1))
    )
    assert_close(both.effect, good.effect, 0.1)
    assert_close(both.effect_error, good.effect_error, 0.2)


def test_validate_update_and_save(tmp_path):
    ds = record(memory=0.9)
    report = ds.fpca.validate("height", covariates="enso", folds=3)
    assert report.rmse.mean() < 0.9 * ds.height.std()
    ds.isel(profile=slice(100)).fpca.fit("height", covariates="enso").to_netcdf(tmp_path / "fit.nc")
    updated = xr.load_dataset(tmp_path / "fit.nc").fpca.update(ds.isel(profile=slice(100, None)))
    assert_close(updated.fpca.reconstruct().estimate, ds.height, 1e-3)


def test_it_is_mapped():
    ds, new = fleet(20), places_of(fleet(seed=5))
    ds["surface"] = truth(ds.latitude, ds.longitude, ds.time, 0.0)
    mapped = ds.fpca.fit("surface", space=True, series="platform").fpca.reconstruct(**new)
    misses = mapped.estimate - truth(**new, depth=0.0)
    assert mapped.estimate.dims == ("place",)
    assert rms(misses) < 0.5 * ds.surface.std()
    assert 0.5 < rms(misses / mapped.standard_error) < 1.5
