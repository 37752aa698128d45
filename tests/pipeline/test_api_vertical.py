"""Data that meet in a fit share one vertical: it is chosen by units, converted where that is exact, or refused."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca
from xfpca.pipeline.data.vertical import Axis

DIMS = ("profile", "point")


def soundings(count=60, seed=0):
    random = np.random.default_rng(seed)
    pressure = np.sort(random.uniform(70, 700, (count, 8)).round())
    pressure[:, [0, -1]] = 70, 700
    y = pressure / 100 + random.normal(size=(count, 1)) * np.cos(pressure / 400) + random.normal(0, 0.05, (count, 8))
    time = np.datetime64("2020-01-01") + np.arange(count) + 100 * seed
    coords = {"pressure": (DIMS, pressure, {"units": "hPa"}), "time": ("profile", time.astype("M8[s]"))}
    return xr.Dataset({"y": (DIMS, y)}, coords)


def on(ds, name, values, **attrs):
    return ds.drop_vars("pressure").assign_coords({name: (DIMS, np.asarray(values), attrs)})


NEW = soundings(4, seed=1)
CALLS = {
    "reconstruct": lambda fit, ds: fit.fpca.reconstruct(ds).estimate,
    "integrate": lambda fit, ds: fit.fpca.integrate((100, 500), ds).estimate,
    "sample": lambda fit, ds: fit.fpca.sample(2, ds),
    "derive": lambda fit, ds: fit.fpca.derive(xfpca.level_of(4), ds, n=4).estimate,
    "transform": lambda fit, ds: fit.fpca.transform(ds).scores,
    "check": lambda fit, ds: fit.fpca.check(ds).anomaly,
    "update": lambda fit, ds: fit.fpca.update(ds).scores,
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@pytest.fixture(scope="module")
def fit():
    return soundings().fpca.fit("y")


@every_call
def test_other_units_are_converted_and_the_right_vertical_is_chosen(fit, call):
    both = on(NEW, "alt", 8 * (1000 - NEW.pressure), units="m", standard_name="altitude")
    both["p"] = DIMS, 100 * NEW.pressure.values, {"units": "Pa"}
    assert_allclose(call(fit, both), call(fit, NEW), atol=1e-8)


@every_call
def test_a_vertical_of_another_kind_is_refused(fit, call):
    with pytest.raises(xfpca.DataError, match=r"'alt' \(height, m\), but the fit lies on 'pressure' \(pressure, hPa\)"):
        call(fit, on(NEW, "alt", NEW.pressure, units="m"))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("units", "factor"), [("bar", 1e-3), ("kPa", 0.1), ("100 Pa", 1), ("millibars", 1)])
def test_no_point_at_an_end_of_the_domain_is_lost_to_rounding(fit, dtype, units, factor):
    new = on(NEW, "pressure", (NEW.pressure * factor).astype(dtype), units=units)
    assert (fit.fpca.transform(new.chunk()).n_points == 8).all()


def test_packing_fills_and_valid_ranges_stay_in_the_files_units(fit):
    stored = (NEW.pressure.values * 10).astype(np.int16)
    stored[0, 1:3] = -999, 30_000
    new = on(NEW, "p", stored, units="Pa", scale_factor=10.0, _FillValue=-999, valid_max=np.int16(7000))
    assert fit.fpca.transform(new).n_points.values.tolist() == [6, 8, 8, 8]


def test_stale_units_are_named_when_they_lose_the_points(fit):
    for call in (fit.fpca.transform, fit.fpca.check):
        with pytest.warns(xfpca.XfpcaWarning, match="says that it is in 'kPa', and was converted to 'hPa'"):
            call(on(NEW, "pressure", NEW.pressure, units="kPa"))


def test_the_fits_name_on_another_kind_of_level_gives_way():
    fit = soundings().rename(pressure="level").fpca.fit("y")
    both = on(NEW, "level", NEW.pressure * 9, units="m").assign(pres=NEW.pressure.variable)
    assert_allclose(fit.fpca.transform(both).scores, fit.fpca.transform(NEW).scores)


def test_the_vertical_can_be_named_beside_the_levels(fit):
    named = fit.fpca.reconstruct(on(NEW, "x", NEW.pressure), vertical="x", level=[300])
    assert_allclose(named.estimate, fit.fpca.reconstruct(NEW, level=[300]).estimate)


def test_units_that_are_not_understood_are_used_with_a_warning(fit):
    with pytest.warns(xfpca.XfpcaWarning, match="Nothing is converted"):
        fit.fpca.transform(on(NEW, "pressure", NEW.pressure, units="Hektopascal"))


@pytest.mark.parametrize(
    ("sign", "fitted", "name", "attrs"),
    [
        (1, {"units": "dbar"}, "depth", {}),
        (1, {}, "depth", {"units": "dbar"}),
        (-1, {"units": "m", "positive": "up"}, "depth", {"units": "m"}),
        (-1, {"units": "m"}, "z", {"units": "m", "positive": "up"}),
    ],
)
def test_a_misleading_name_is_no_reason_to_refuse(sign, fitted, name, attrs):
    old = soundings()
    fit = on(old, "depth", sign * old.pressure, **fitted).fpca.fit("y", method="kernel", bandwidth=200)
    assert (fit.fpca.transform(on(NEW, name, sign * NEW.pressure, **attrs)).n_points == 8).all()


def joint(values, **attrs):
    ds = soundings()
    ds = on(ds, "depth", ds.pressure, units="m").assign(salt=35 + ds.y.variable / 10)
    ds = ds.assign_coords(z=(DIMS, values(ds.depth.values), attrs))
    return ds.fpca.fit(["y", "salt"], level={"y": "depth", "salt": "z"}, method="kernel", bandwidth=200)


def test_a_joint_fit_takes_any_spelling_and_size_of_a_length():
    plain = joint(np.positive, units="m").mean_profile
    assert_allclose(joint(np.positive, units="meters").mean_profile, plain)
    assert_allclose(joint(lambda depth: depth * 100, units="cm").mean_profile, plain, rtol=1e-6)


@pytest.mark.parametrize("attrs", [{"positive": "up"}, {"standard_name": "height_above_sea_floor"}, {"units": "dbar"}])
def test_a_joint_fit_refuses_an_opposite_or_another_axis(attrs):
    with pytest.raises(xfpca.DataError, match=r"but 'y' lies on 'depth' \(depth, m\)"):
        joint(lambda depth: 1000 - depth, **({"units": "m"} | attrs))


@pytest.mark.parametrize(
    ("units", "other", "factor"),
    [
        ("m above ground", "km", 1e-3),
        ("decibar=10000 pascals", "dbar", 1),
        ("ft", "m", 0.3048),
        ("m s-1", "m", None),
    ],
)
def test_spellings(units, other, factor):
    assert Axis.of("z", {"units": units}).factor_to(Axis.of("z", {"units": other})) == factor
