"""Sound records that come close to a flaw or to a hint. Each fit must warn of nothing, and advise nothing."""

import json

import numpy as np
import pytest
import xarray as xr

import xfpca  # noqa: F401

COUNT, DIMS = 120, ("profile", "point")
ADVICE = ("Try ", "sea_floor=", "next to nothing", "gross", "more than chance", "did not converge")


def record(seed, days=None, depth=None, weather=None, noise=0.05, **labels):
    """Simulated casts of two modes."""
    random = np.random.default_rng(seed)
    days = np.arange(COUNT) * 3.0 if days is None else days
    depth = np.sort(random.uniform(0, 100, (COUNT, 10))) if depth is None else depth * np.ones((COUNT, 1))
    first, second = random.standard_normal((2, COUNT, 1))
    first = first if weather is None else weather[:, None]
    y = 10 + first * np.exp(-depth / 60) + 0.4 * second * np.sin(depth / 30) + random.normal(0, noise, depth.shape)
    labels |= {"time": np.datetime64("2020-01-01", "s") + (86400 * days).astype("m8[s]")}
    coords = {name: ("profile", values) for name, values in labels.items()}
    return xr.Dataset({"y": (DIMS, y)}, coords | {"depth": (DIMS, depth, {"axis": "Z", "units": "m"})})


def changed(ds, change, **attrs):
    return ds.assign(y=(DIMS, change(ds.y.values), attrs))


def red_noise(seed, memory):
    values = np.random.default_rng(seed + 100).standard_normal(COUNT)
    for k in range(1, COUNT):
        values[k] = memory * values[k - 1] + np.sqrt(1 - memory**2) * values[k]
    return values


def scattered(seed, north, east, degrees):
    offsets = np.random.default_rng(seed + 200).uniform(0, degrees, (2, COUNT))
    return record(seed, latitude=north + offsets[0], longitude=east + offsets[1])


LEVELS, DAYS = np.linspace(0, 100, 25), np.arange(COUNT)
# What each must not be taken for: the data, and the keywords of the fit.
CASES = {
    "interpolated: smooth and nearly exact": (lambda s: record(s, depth=LEVELS, noise=1e-3), {}),
    "interpolated or stuck: rounded": (lambda s: changed(record(s, depth=LEVELS), lambda y: y.round(1)), {}),
    "stuck: a ceiling": (lambda s: changed(record(s, depth=LEVELS), lambda y: np.minimum(y, 11.5)), {}),
    "other units: a few deep casts": (lambda s: record(s, depth=np.outer(np.where(DAYS % 30, 0.3, 1), LEVELS)), {}),
    "duplicates: stations at one time": (lambda s: record(s, DAYS // 2 * 1.0, LEVELS, station=DAYS % 2), {}),
    "duplicates: down and up again": (lambda s: record(s, DAYS // 2 * 10 + DAYS % 2 * 17 / 1440, LEVELS), {}),
    "merged: two bottles at each depth": (lambda s: record(s, depth=np.repeat(LEVELS[::3], 2)), {}),
    "stray times: campaigns years apart": (lambda s: record(s, DAYS + 3000.0 * (DAYS > 100)), {}),
    "gross: a storm": (lambda s: record(s, weather=np.where(DAYS == 7, 4.5, red_noise(s, 0))), {}),
    "jump: a steady trend": (lambda s: record(s, DAYS * 30.0, weather=DAYS / 30 + red_noise(s, 0)), {"trend": True}),
    "jump: slow weather": (lambda s: record(s, DAYS * 30.0, weather=red_noise(s, 0.8)), {"trend": True}),
    "direction: in W m-2": (lambda s: changed(record(s), np.positive, long_name="direct dir", units="W m-2"), {}),
    "direction: a temperature": (lambda s: changed(record(s), np.positive, long_name="heading", units="degC"), {}),
    "skew: positive and symmetric": (lambda s: changed(record(s), lambda y: y - y.min() + 0.1), {}),
    "season: slow weather in a short record": (lambda s: record(s, DAYS * 1.0, weather=red_noise(s, 0.9)), {}),
    "season: slow weather in a long record": (lambda s: record(s, DAYS * 10.0, weather=red_noise(s, 0.6)), {}),
    "season: one that is modelled": (
        lambda s: record(s, DAYS * 10.0, weather=2 * np.sin(DAYS / 5.813) + red_noise(s, 0.7)),
        {"harmonics": 1},
    ),
    "daily cycle: two launches a day": (lambda s: record(s, DAYS / 2, weather=red_noise(s, 0.7)), {}),
    "daily cycle: weather of some hours": (lambda s: record(s, DAYS / 8, weather=red_noise(s, 0.7)), {}),
    "space: one bay": (lambda s: scattered(s, -20, 70, 0.5), {}),
    "sea floor: boreholes": (lambda s: scattered(s, 45, 90, 4), {"space": True}),
    "inland: the open sea": (lambda s: scattered(s, -20, 70, 4), {"space": True, "sea_floor": True}),
}


@pytest.mark.parametrize(("make", "keywords"), CASES.values(), ids=CASES)
def test_a_sound_record_draws_no_caution_and_no_hint(make, keywords):
    fit = make(0).fpca.fit("y", **keywords)
    assert json.loads(fit.attrs["cautions"]) == []
    assert [words for words in ADVICE if words in fit.fpca.summary().replace("\n  ", " ")] == []


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_one_year_of_slow_weather_is_no_season_but_a_true_one_is(seed):
    weather, season = red_noise(seed, 0.9), 1.5 * np.sin(DAYS * 3 / 58.13) + red_noise(seed, 0.5)
    slow, seasonal = (record(seed, weather=x).fpca.fit("y", method="kernel", bandwidth=20) for x in (weather, season))
    assert slow.attrs["seasonal_share"] > 0.2
    assert "harmonics=" not in slow.fpca.summary()
    assert "harmonics=" in seasonal.fpca.summary()


def test_an_ordinary_check_and_update_warn_of_nothing():
    ds = scattered(0, -20, 70, 4)
    fit = ds.isel(profile=slice(80)).fpca.fit("y", space=True, domain=(0, 90))
    assert "outside the domain" in fit.fpca.check(ds.isel(profile=slice(70, None))).attrs["dropped"]
    assert fit.fpca.update(ds.isel(profile=slice(70, None))).attrs["profiles_added"] == 40
