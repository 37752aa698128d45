"""Logarithms, angles and cycles, against a simulated truth."""

import json

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.errors import ArgumentError, DataError

N, LEVELS, DIMS = 120, np.linspace(0.5, 9.5, 10), ("profile", "point")
QUICK = {"domain": (0, 10), "grid": LEVELS}
RANDOM = np.random.default_rng(0)
HEIGHT, NOISE = np.sort(RANDOM.uniform(0, 10, (N, 8))), RANDOM.normal(size=(N, 8))
SCORES = RANDOM.normal(size=(2, N, 1))


def field(height):
    return SCORES[0] + 0.5 * SCORES[1] * np.cos(np.pi * height / 10)


def logarithm(height):
    return 1 - 0.3 * height + field(height)


def direction(height):
    """About north, and not wrapped."""
    return 4 * (height - 5) + 20 * field(height)


def soundings(hours=3, **variables):
    time = np.datetime64("2020-01-01", "ns") + (hours * np.arange(N)).astype("m8[h]")
    return xr.Dataset(
        {name: (DIMS, values, {"units": units}) for name, (values, units) in variables.items()},
        {"altitude": (DIMS, HEIGHT, {"units": "km", "positive": "up"}), "time": ("profile", time)},
    )


def wrapped(degrees):
    return (degrees + 180) % 360 - 180


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


OZONE, WIND = np.exp(logarithm(HEIGHT) + 0.2 * NOISE), (direction(HEIGHT) + 5 * NOISE[::-1]) % 360
TEMP = 15 - HEIGHT + field(HEIGHT) + 0.2 * NOISE[:, ::-1]


@pytest.fixture(scope="module")
def ds():
    return soundings(ozone=(OZONE, "ppb"), wind=(WIND, "degree"), temp=(TEMP, "degrees C"))


@pytest.fixture(scope="module")
def logs(ds):
    return ds.fpca.fit("ozone", values="log", **QUICK)


@pytest.fixture(scope="module")
def angles(ds):
    return ds.fpca.fit("wind", values="circular", **QUICK)


def test_logarithms_are_positive_and_cover_the_truth(ds, logs):
    truth = np.exp(logarithm(LEVELS))
    for found in (logs.fpca.reconstruct(), logs.fpca.reconstruct(ds)):
        assert (found.lower > 0).all()
        assert 0.9 < ((found.lower < truth) & (truth < found.upper)).mean() < 0.99
        assert 0.8 < rms((found.estimate - truth) / found.standard_error) < 1.25
        assert {found[name].units for name in ("estimate", "standard_error", "lower", "upper")} == {"ppb"}


def test_logarithms_equal_a_fit_of_the_logarithm(logs):
    by_hand = soundings(ozone=(np.log(OZONE), "1")).fpca.fit("ozone", **QUICK).fpca.reconstruct()
    found = logs.fpca.reconstruct()
    np.testing.assert_allclose(found.estimate, np.exp(by_hand.estimate), rtol=1e-3)
    np.testing.assert_allclose(found.upper, np.exp(by_hand.estimate + 1.96 * by_hand.standard_error), rtol=1e-3)


def test_zeros_and_negative_values_are_counted_and_named(ds, logs):
    ds = ds.copy(deep=True)
    ds.ozone[:20, 2], ds.ozone[30:35, 4] = 0, -0.1
    with pytest.warns(xfpca.XfpcaWarning, match="zero or negative"):
        fit = ds.fpca.fit("ozone", values="log", **QUICK)
    assert int(fit.n_points.sum()) == OZONE.size - 25
    assert "zero or negative, on a log scale: 25" in " ".join(fit.fpca.summary().split())
    with pytest.warns(xfpca.XfpcaWarning, match="25 points of 'ozone'"):
        assert 25 in json.loads(logs.fpca.transform(ds).dropped).values()


def test_summary_suggests_logarithms_only_for_skewed_values(ds, logs):
    assert 'values="log"' in ds.fpca.fit("ozone", method="kernel", bandwidth=2, **QUICK).fpca.summary()
    assert 'values="log"' not in logs.fpca.summary()


def test_northerly_winds_stay_northerly_and_are_covered(ds, angles):
    assert abs(wrapped(angles.mean_profile - direction(LEVELS).mean(axis=0))).max() < 3
    for found in (angles.fpca.reconstruct(), angles.fpca.reconstruct(ds)):
        error = wrapped(direction(LEVELS) - found.estimate)
        assert ((found.estimate >= 0) & (found.estimate <= 360)).all()
        assert rms(error) < 4
        assert 0.9 < ((found.lower < found.estimate + error) & (found.estimate + error < found.upper)).mean() < 0.995


@pytest.mark.parametrize(
    ("values", "units", "turned", "degree", "ends"),
    [
        ((WIND + 137) % 360, "degree", 137, 1, (0, 360)),
        (wrapped(WIND + 180), "degree", 180, 1, (-180, 180)),
        (np.radians(WIND), "rad", 0, np.pi / 180, (0, 2 * np.pi)),
    ],
    ids=["turned", "signed", "radians"],
)
def test_angles_do_not_depend_on_their_convention(angles, values, units, turned, degree, ends):
    found = soundings(wind=(values, units)).fpca.fit("wind", values="circular", **QUICK).fpca.reconstruct()
    expected = angles.fpca.reconstruct()
    assert ends[0] <= found.estimate.min() < found.estimate.max() <= ends[1]
    assert abs(wrapped(found.estimate / degree - turned - expected.estimate)).max() < 0.05
    np.testing.assert_allclose(found.standard_error / degree, expected.standard_error, rtol=0.01)


def test_a_direction_draws_a_warning_unless_its_scale_is_given():
    ds = soundings(wind=(direction(HEIGHT) + 180 + NOISE, "degree"))
    ds.wind.attrs["standard_name"] = "wind_from_direction"
    with pytest.warns(xfpca.XfpcaWarning, match='values="circular"'):
        ds.fpca.fit("wind", method="kernel", bandwidth=2)
    ds.fpca.fit("wind", method="kernel", bandwidth=2, values="linear")


@pytest.mark.parametrize("units", ["degrees C", "degree_Celsius", "degC"])
def test_a_temperature_draws_no_warning_and_is_no_angle(units):
    ds = soundings(temp=(TEMP, units))
    ds.temp.attrs["long_name"] = "temperature, upward direction"
    fit = ds.fpca.fit("temp", method="kernel", bandwidth=2, correlation="none")
    assert "circular" not in fit.fpca.summary()
    with pytest.raises(ArgumentError, match="degrees or radians"):
        ds.fpca.fit("temp", values="circular")


def test_a_list_may_mix_its_scales(ds, tmp_path):
    fit = ds.fpca.fit(["temp", "ozone", "wind"], values={"ozone": "log", "wind": "circular"}, **QUICK)
    fit.to_netcdf(tmp_path / "fit.nc")
    found = xr.load_dataset(tmp_path / "fit.nc").fpca.reconstruct(ds[["temp"]])
    xr.testing.assert_allclose(found, fit.fpca.reconstruct(ds[["temp"]]))
    temp, ozone, wind = found.estimate.transpose("variable", ...)
    assert rms(temp - (15 - LEVELS + field(LEVELS))) < 0.15
    assert rms(np.log(ozone) - logarithm(LEVELS)) < 0.2
    assert rms(wrapped(wind - direction(LEVELS))) < 5


def with_daily_cycle(hours=3):
    phase = 2 * np.pi * (hours * np.arange(N)[:, None] - 14) / 24
    return soundings(hours, temp=(TEMP + (3 - 0.2 * HEIGHT) * np.cos(phase), "degC"))


def test_a_daily_cycle_is_recovered():
    fit = with_daily_cycle().fpca.fit("temp", cycles=["1D", "12h"], **QUICK)
    amplitude = np.hypot(fit.cycle_cos, fit.cycle_sin)
    np.testing.assert_allclose(amplitude[0], 3 - 0.2 * LEVELS, atol=0.4)
    assert amplitude[1].max() < 0.4
    later = fit.fpca.reconstruct(time=["2020-02-01T14:00", "2020-02-01T02:00"]).estimate
    np.testing.assert_allclose((later[0] - later[1]) / 2, 3 - 0.2 * LEVELS, atol=0.4)
    assert "cycles=" not in fit.fpca.summary()


def test_summary_suggests_a_cycle_only_where_there_is_one(ds):
    assert 'cycles=["1D"]' in with_daily_cycle().fpca.fit("temp", **QUICK).fpca.summary()
    assert "cycles=" not in ds.fpca.fit("temp", **QUICK).fpca.summary()


@pytest.mark.parametrize(
    ("hours", "cycles", "reason"),
    [
        (12, ["1D"], "one or two of its phases"),
        (24, ["1D"], "one or two of its phases"),
        (3, ["100D"], "shorter than its period"),
        (6, ["1D", "8h"], "Cycle 2.*looks like another term"),
    ],
)
def test_a_cycle_that_the_times_cannot_show_is_refused(hours, cycles, reason):
    with pytest.raises(DataError, match=reason):
        with_daily_cycle(hours).fpca.fit("temp", cycles=cycles)


def test_cycles_need_times(ds):
    with pytest.raises(DataError, match="needs the profiles' times"):
        ds.drop_vars("time").fpca.fit("temp", cycles=["1D"])


@pytest.mark.parametrize(
    "keywords",
    [
        {"values": "sqrt"},
        {"values": ["log"]},
        {"values": True},
        {"values": {"ozone": "log"}},
        {"values": {"temp": "angle"}},
        {"cycles": ["daily"]},
        {"cycles": ["1D", "24h"]},
        {"cycles": [0]},
        {"cycles": ["-1D"]},
        {"cycles": [np.nan]},
    ],
    ids=str,
)
def test_bad_arguments_are_refused_by_name(ds, keywords):
    with pytest.raises(ArgumentError, match=next(iter(keywords))):
        ds.fpca.fit("temp", **keywords)


def test_logarithms_need_a_positive_value():
    with pytest.warns(xfpca.XfpcaWarning), pytest.raises(DataError, match="zero or negative"):
        soundings(ozone=(-OZONE, "ppb")).fpca.fit("ozone", values="log")
