"""Hints, cautions and certainty: each where it is due, and not where it would mislead."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xfpca

START = np.datetime64("2020-01-01", "s")


def casts(days, amplitude, **coords):
    """Profiles of one mode with these amplitudes, and a little noise."""
    random = np.random.default_rng(len(days))
    depth = np.sort(random.uniform(0, 100, (len(days), 6)))
    y = 10 + np.asarray(amplitude)[:, None] * np.exp(-depth / 60) + 0.03 * random.standard_normal(depth.shape)
    labels = {name: ("profile", values) for name, values in coords.items()}
    labels |= {"time": ("profile", START + (86400 * days).astype("m8[s]"))}
    dims = ("profile", "point")
    return xr.Dataset({"y": (dims, y)}, labels | {"depth": (dims, depth, {"axis": "Z", "units": "m"})})


def floats(seed, cycle=0.0, jitter=0.02):
    """Each surfaces at an hour of its own, and lies in water of its own."""
    random, platform = np.random.default_rng(seed), np.repeat(np.arange(8), 25)
    days = 10.0 * np.tile(np.arange(25), 8) + random.uniform(0, 1, 8)[platform] + random.normal(0, jitter, 200)
    north, east = random.uniform(0, 20, (2, 8))[:, platform] + random.normal(0, 0.2, (2, 200))
    water = random.standard_normal(8)[platform] + 0.3 * random.standard_normal(200) + cycle * np.cos(2 * np.pi * days)
    return casts(days, water, platform=platform, latitude=north, longitude=east)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("named", [True, False])
def test_floats_with_hours_of_their_own_show_no_daily_cycle(seed, named):
    ds = floats(seed)
    fit = ds.fpca.fit("y", series="platform") if named else ds.drop_vars("platform").fpca.fit("y")
    assert "cycles=" not in fit.fpca.summary()


def test_floats_that_sample_the_whole_day_show_a_real_one():
    assert "cycles=" in floats(0, cycle=0.7, jitter=0.4).fpca.fit("y", series="platform").fpca.summary()


def test_stations_that_open_in_turn_show_no_season():
    days, random = np.arange(0, 400.0, 2), np.random.default_rng(0)
    station = (days // 100).astype(int)
    weather = np.convolve(random.standard_normal(203), np.ones(4) / 4, "valid")
    fit = casts(days, np.array([2, 0, -2, 0])[station] + weather, station=station).fpca.fit("y", series="station")
    assert fit.attrs["seasonal_share"] < 0.05


def test_a_short_survey_warns_of_a_far_time_and_of_no_near_one():
    random = np.random.default_rng(1)
    north, east = random.uniform(0, 5, (2, 60))
    fit = casts(np.linspace(0, 2, 60), np.sin(north), latitude=north, longitude=east).fpca.fit("y", space=True)
    where = {"latitude": 2, "longitude": 2}
    fit.fpca.reconstruct(time="2020-01-10", **where)
    with pytest.warns(xfpca.XfpcaWarning, match="far outside the fitted record"):
        fit.fpca.reconstruct(time="2030-01-01", **where)


@pytest.mark.parametrize(("spread", "least", "most"), [(1e4, 30, 110), (10, 0, 5)])
def test_a_direction_is_as_sure_as_it_is_steady(spread, least, most):
    ds = casts(np.arange(150.0), np.zeros(150))
    ds["y"] = ds.y.copy(data=np.random.default_rng(2).normal(90, spread, ds.y.shape) % 360).assign_attrs(units="degree")
    fit = ds.fpca.fit("y", values="circular")
    for error in (fit.fpca.reconstruct().standard_error, fit.mean_profile_error):
        assert least < error.median() < most


def test_profiles_that_a_mask_leaves_out_are_neither_drawn_nor_called_empty():
    ds = floats(0)
    ds = ds.assign_coords(latitude=ds.latitude - 60 * (ds.platform < 5))
    fit = ds.fpca.fit("y", series="platform", space=True, where=ds.platform >= 5)
    assert "125 profiles were left out by where=" in fit.fpca.summary()
    assert "no usable point" not in fit.fpca.summary()
    fit.fpca.plot()
    (dots,) = fit.fpca.plot.positions()
    assert len(dots.get_ydata()) == 75 and dots.axes.get_ylim()[0] > -10
    plt.close("all")


def test_an_update_counts_the_profiles_that_its_mask_leaves_out():
    ds = casts(np.arange(60.0), np.sin(np.arange(60.0)))
    old, new = ds.isel(profile=slice(50)), ds.isel(profile=slice(50, None))
    fit = old.fpca.fit("y", domain=(0, 100), where=old.time.dt.day > 2).fpca.update(new, where=new.time.dt.day < 27)
    assert "7 profiles were left out by where=" in fit.fpca.summary()
    assert "no usable point" not in fit.fpca.summary()
    assert "where=" not in fit.fpca.update(ds).fpca.summary()


@pytest.mark.parametrize(("turn", "units", "cure"), [(360, "rad", "'degree'"), (2 * np.pi, "degree", "'rad'")])
def test_angles_in_other_units_than_they_say_are_noticed(turn, units, cure):
    ds = casts(np.arange(40.0), np.zeros(40))
    ds["y"] = (ds.depth / 100 + ds.y).variable % 1 * turn
    with pytest.warns(xfpca.XfpcaWarning, match=f"set their units attribute to {cure}"):
        ds.assign(y=ds.y.assign_attrs(units=units)).fpca.fit("y", values="circular")
    ds.assign(y=ds.y.assign_attrs(units=cure.strip("'"))).fpca.fit("y", values="circular")
