"""Covariates and terms among positions."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from api_samples import assert_close
from covariate_samples import at_profiles, satellite, with_added
from space_samples import START, fitted, fleet, misses, places_of, rms, truth


def years(ds):
    return (ds.time - START) / np.timedelta64(365, "D")


def seen(ds, link=0.5):
    return with_added(ds, link * at_profiles(satellite(), ds))


@cache
def satellite_fit():
    return fitted(seen(fleet(16)), covariates=satellite())


def errors_of(fit, link=0.5, new=None, **keywords):
    """At new places, and in their standard errors."""
    new = fleet(seed=5) if new is None else new
    mapped = fit.fpca.reconstruct(**places_of(new), **keywords)
    errors = misses(mapped) - xr.DataArray((link * at_profiles(satellite(), new)).values, dims="place")
    return errors, errors / mapped.standard_error


def test_a_satellite_sharpens_a_map_and_is_not_needed():
    fit, plain = satellite_fit(), fitted(seen(fleet(16)))
    helped, lacking, alone = errors_of(fit, covariates=satellite()), errors_of(fit), errors_of(plain)
    assert (np.abs(fit.effect - 0.5) < np.minimum(3.3 * fit.effect_error, 0.15)).all()
    assert rms(helped[0]) < 0.85 * rms(alone[0])
    assert rms(lacking[0]) < 1.05 * rms(alone[0])
    assert 0.7 < rms(helped[1]) < 1.3
    assert 0.7 < rms(lacking[1]) < 1.3


def test_a_grid_may_be_lazy_or_given_at_the_places(tmp_path):
    new, places = fleet(2, seed=5), places_of(fleet(2, seed=5))
    expected = satellite_fit().fpca.reconstruct(**places, covariates=satellite()).estimate
    satellite_fit().to_netcdf(tmp_path / "fit.nc")
    satellite().to_netcdf(tmp_path / "sla.nc")
    fit, own = xr.load_dataset(tmp_path / "fit.nc"), xr.DataArray(at_profiles(satellite(), new).values, dims="place")
    for given in (satellite().chunk(time=4), tmp_path / "sla.nc", {"sla": own}):
        assert_close(fit.fpca.reconstruct(**places, covariates=given).estimate, expected)


@pytest.mark.parametrize("given", [None, satellite()], ids=["lacking", "given"])
def test_maps_integrals_and_draws_agree(given):
    fit, level = satellite_fit(), np.linspace(0, 100, 21)
    grid = {"latitude": [0.0, 2.0], "longitude": [59.0, 61.0, 62.0], "time": "2020-10-16", "covariates": given}
    mapped, draws = fit.fpca.reconstruct(level=level, **grid), fit.fpca.sample(3000, level=level, **grid)
    assert (np.abs(draws.mean("draw") - mapped.estimate) < 0.2 * mapped.standard_error).all()
    assert_close(draws.std("draw"), mapped.standard_error, 0.12)
    integral = fit.fpca.integrate((0, 100), **grid)
    assert_close(mapped.estimate.integrate("depth"), integral.estimate, 1e-3)
    assert_close(draws.integrate("depth").std("draw"), integral.standard_error, 0.12)


def test_new_profiles_in_space():
    fit, new = satellite_fit(), seen(fleet(3, seed=5))
    updated = fit.fpca.update(new, covariates=satellite())
    before, after = (errors_of(each, new=new, covariates=satellite())[0] for each in (fit, updated))
    assert rms(after) < 0.6 * rms(before)
    assert_close(updated.scores[-30:], fit.fpca.transform(new, covariates=satellite()).scores, 0.1)


@pytest.mark.parametrize("trend", [0.0, 1.0])
def test_a_fleet_that_drifts_into_warmer_water_shows_only_the_real_trend(trend):
    ds = fleet(16, 15)
    moved = ds.assign_coords(latitude=ds.latitude.variable + 4 * (years(ds).variable - 1))
    before, after = (truth(each.latitude.variable, ds.longitude, ds.time, ds.depth) for each in (ds, moved))
    fit = fitted(with_added(moved, (after - before + trend * years(ds)).variable), trend=True, harmonics=1)
    assert (np.abs(fit.trend - trend) < 3 * fit.trend_error).all()
    assert fit.trend_error.max() < 0.4  # the drift alone brings 0.9 to 1.5 degrees a year


def test_the_link_differs_by_region():
    def basins(floats, seed):
        west, east = fleet(floats, points=4, seed=seed), fleet(floats, points=4, seed=seed + 1)
        east = east.assign_coords(platform=east.platform + " east")
        return seen(west, 1.0), seen(east, -1.0)

    def moved(ds):
        return ds.assign_coords(longitude=ds.longitude + 100)

    (west, east), field = basins(90, 1), xr.concat([satellite(), moved(satellite())], "longitude")
    fit = fitted(xr.concat([west, moved(east)], "profile"), covariates=field)
    new = fleet(seed=7)
    for link, places in ((1.0, new), (-1.0, moved(new))):
        true = truth(new.latitude, new.longitude, new.time, 50.0) + link * at_profiles(satellite(), new)
        helped, lacking = (
            fit.fpca.reconstruct(**places_of(places), level=[50], covariates=each).estimate.values[:, 0] - true.values
            for each in (field, None)
        )
        assert rms(helped) < 0.8 * rms(lacking)
