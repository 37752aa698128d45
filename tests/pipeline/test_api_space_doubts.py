"""What a fit in space makes of readings, repeats, series and gross profiles, and how it owns up to failure."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from space_samples import fitted, fleet, misses, places_of, rms, usual_fit

from xfpca import XfpcaWarning
from xfpca.correlation.space import fitting, kriging, weights

ELSEWHERE = places_of(fleet(100, 2, seed=2))


def error(fit):
    return rms(misses(fit.fpca.reconstruct(**ELSEWHERE)))


@pytest.mark.parametrize(("skin", "most"), [(0.0, 0.9), (2.0, 1.05)])
def test_single_readings_help_unless_they_have_a_skin(skin, most):
    drifters = fleet(50, 4, points=1, seed=4)
    depth = drifters.depth * 0 + 1
    at_depth = misses(drifters.assign(estimate=drifters.temperature))
    warmth = skin * (1 + np.sin(drifters.latitude) * np.cos(drifters.longitude))
    surface = at_depth - misses(drifters.assign_coords(depth=depth).assign(estimate=0)) + warmth
    drifters = drifters.assign(temperature=drifters.temperature.copy(data=surface.values))
    drifters = drifters.assign_coords(depth=depth.variable, platform=np.char.add("a", drifters.platform.variable))
    both = xr.concat([fleet(), drifters.pad(point=(0, 7))], "profile")
    assert error(fitted(both)) < most * error(usual_fit())


def test_a_second_cast_adds_to_the_first_but_a_profile_that_comes_again_does_not():
    ds = fleet().assign_coords(profile=np.arange(120))
    fit, thinned = fitted(ds), ds.isel(profile=slice(0, 120, 4), point=[3])
    whole = fit.fpca.reconstruct().isel(profile=slice(0, 120, 4)).standard_error
    again = fit.fpca.reconstruct(thinned).standard_error
    second = fit.fpca.reconstruct(thinned.assign_coords(profile=thinned.profile + 1000)).standard_error
    assert rms(again) > 1.5 * rms(whole)
    assert rms(second) < 0.8 * rms(again)


def test_naming_the_series_leaves_the_estimate_where_platforms_have_no_offsets():
    named, unnamed = (fit.fpca.reconstruct(**ELSEWHERE) for fit in (usual_fit(), fitted(fleet().drop_vars("platform"))))
    assert rms((named.estimate - unnamed.estimate) / named.standard_error) < 0.05


def test_water_beyond_a_front_is_not_gross():
    ds = fleet(40, 5, drift=0.1)
    beyond = ds.longitude > ds.longitude.quantile(0.9)
    ds.temperature.values[beyond] += 40
    fit = fitted(ds)
    there = fit.fpca.reconstruct(**places_of(ds.isel(profile=beyond.values)))
    assert_allclose(misses(there).mean(), 40, atol=3)


def test_one_broken_float_is_gross():
    ds = fleet(40, 5, drift=0.1)
    ds.temperature.values[:5] += 40
    with pytest.warns(XfpcaWarning, match="broken sensor: profile 0"):
        fit = fitted(ds)
    assert rms(misses(fit.fpca.reconstruct(**places_of(ds.isel(profile=slice(5)))))) < 1.5


@pytest.mark.parametrize(
    "limits",
    [[(fitting, "MOST_STEPS", 1), (weights, "SHRINK", 0.99)], [(kriging, "RESTART", 1), (kriging, "RESTARTS", 1)]],
    ids=["search", "GMRES"],
)
def test_a_fit_that_is_cut_short_says_so(monkeypatch, limits):
    assert usual_fit().converged
    for limit in limits:
        monkeypatch.setattr(*limit)
    with pytest.warns(XfpcaWarning, match="did not converge"):
        assert not fitted(fleet()).converged


def test_a_map_neither_forgets_nor_overshoots_a_front_where_the_data_end():
    random = np.random.default_rng(0)
    north, east = random.uniform(0, 4, 500), random.uniform(0, 8, 500)
    depth = np.sort(random.uniform(0, 500, (500, 10)), axis=1)
    water = 10 + 2 * np.tanh((north - 3.8) / 0.15) + 0.1 * np.sin(east) * np.cos(north)
    values = water[:, None] - depth / 100 + random.normal(0, 0.05, depth.shape)
    coords = {"depth": (("profile", "point"), depth), "latitude": ("profile", north), "longitude": ("profile", east)}
    fit = xr.Dataset({"t": (("profile", "point"), values)}, coords).fpca.fit("t", space=True)
    beyond = fit.fpca.reconstruct(latitude=[4.3, 4.6, 5.0], longitude=[2.0, 4.0, 6.0], level=100).compute()
    assert beyond.estimate.max() < 11 + 1
    assert (abs(beyond.estimate - 11) < 1.96 * beyond.standard_error).all()
