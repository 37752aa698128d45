"""Integrals, derivatives and varimax modes, against sums and differences of reconstructions, and dense formulas."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from answer_samples import (
    WHERE,
    assert_labelled_alike,
    everywhere,
    joint_fit,
    rough_fit,
    rough_flights,
    scaled_fit,
    three_kinds,
)
from api_samples import assert_close, stations_fit
from numpy.testing import assert_allclose

from xfpca import ArgumentError, XfpcaWarning

LAYER, FINE = (4, 30), np.linspace(4, 30, 521)
every_scale = pytest.mark.parametrize("scale", ["linear", "sqrt", "log"])


def differences(fit, level, step=1e-4, **where):
    low, high = (fit.fpca.reconstruct(level=np.add(level, s), **where).estimate.values for s in (-step, step))
    return (high - low) / (2 * step)


@every_scale
def test_an_integral_is_over_the_users_level(scale):
    fit = scaled_fit(scale)
    found, mean = fit.fpca.integrate(LAYER), fit.fpca.integrate(LAYER[::-1], mean=True)
    assert_close(found.estimate, fit.fpca.reconstruct(level=FINE).estimate.integrate("altitude"), 1e-4)
    xr.testing.assert_allclose(mean * 26, found)


@every_scale
def test_a_derivative_is_by_the_users_level(scale):
    fit, level = scaled_fit(scale), [2.0, 11.0, 33.0]
    assert_close(fit.fpca.reconstruct(level=level, derivative=1).estimate, differences(fit, level), 1e-5)


@everywhere
def test_an_integral_wherever_there_is_a_reconstruction(where):
    fit, where = WHERE[where]()
    found, curves = fit.fpca.integrate(LAYER, **where), fit.fpca.reconstruct(level=FINE, **where)
    expected = curves.integrate(fit.level)
    assert_labelled_alike(found.estimate, expected.estimate)
    found, expected = found.compute(), expected.compute()
    assert_close(found.estimate, expected.estimate, 1e-3)
    assert ((found.standard_error > 0) & (found.standard_error < 1.001 * expected.standard_error)).all()


@everywhere
def test_a_derivative_wherever_there_is_a_reconstruction(where):
    (fit, given), level = WHERE[where](), [7.0, 21.0]
    found = fit.fpca.reconstruct(level=level, derivative=1, **given)
    assert_labelled_alike(found.estimate, fit.fpca.reconstruct(level=level, **given).estimate)
    if where != "rough data":
        assert_close(found.estimate, differences(fit, level, **given), 1e-5)


@pytest.mark.parametrize("where", ["fitted", "data", "map"])
@pytest.mark.parametrize("part", ["climatology", "anomaly"])
def test_the_parts(where, part):
    fit, where = WHERE[where]()
    where = where | {"part": part}
    expected = fit.fpca.reconstruct(level=FINE, **where).estimate.integrate(fit.level)
    assert_close(fit.fpca.integrate(LAYER, **where).estimate, expected, 1e-3)
    assert_close(fit.fpca.reconstruct(level=9, derivative=1, **where).estimate, differences(fit, 9, **where), 1e-4)


@pytest.mark.parametrize("where", ["fitted", "some modes", "map"])
def test_a_thin_layer_has_the_error_of_its_level(where):
    fit, where = WHERE[where]()
    found = fit.fpca.integrate((9.999, 10.001), mean=True, **where)
    assert_close(found.standard_error, fit.fpca.reconstruct(level=10, **where).standard_error, 1e-4)


def test_the_error_of_an_integral_of_fine_structure_is_that_of_its_covariance():
    fit = rough_fit().isel(profile=[0])
    fit = fit.assign({name: 0 * fit[name] for name in fit if name.endswith(("_off", "_along", "_unresolved"))})
    smooth = fit.assign(model_texture_length=1e-9, fine_length=35e-9)
    spread = np.sqrt(fit.fine_variance.interp(altitude=FINE).values) * np.r_[0.025, [0.05] * 519, 0.025]
    expected = spread @ np.exp(-np.abs(FINE[:, None] - FINE) / fit.fine_length.item()) @ spread
    whole, without = (own.fpca.integrate(LAYER).standard_error.item() ** 2 for own in (fit, smooth))
    assert_allclose(whole - without, expected, rtol=0.03)


@pytest.mark.parametrize("where", ["data", "rough", "rough data", "places"])
def test_the_error_of_an_integral_is_the_spread_of_the_draws(where):
    (fit, where), level = WHERE[where](), FINE[::4]
    draws = fit.fpca.sample(1000, level=level, **where).integrate(fit.level)
    assert_allclose(fit.fpca.integrate(LAYER, **where).standard_error, draws.std("draw"), rtol=0.11)


@pytest.mark.parametrize("name", ["counts", "ozone", "wind"])
def test_derivatives_of_each_kind_of_values(name):
    fit = joint_fit().sel(variable=name).isel(profile=slice(4))
    found = fit.fpca.reconstruct(level=12, derivative=1)
    assert_close(found.estimate, differences(fit, 12), 1e-5)
    slopes = fit.fpca.sample(1500, level=[11.999, 12.001]).diff("altitude").squeeze("altitude") / 0.002
    assert_allclose(found.standard_error, np.sqrt(((slopes - found.estimate) ** 2).mean("draw")), rtol=0.12)


def test_the_derivative_of_a_rough_profile_is_the_slope_of_its_reconstruction():
    found = rough_fit().fpca.reconstruct(rough_flights(), level=[9.0], derivative=1)
    assert_close(found.estimate, differences(rough_fit(), [9.0], 3.5e-5, ds=rough_flights()), 1e-4)


def test_the_integral_of_a_logarithm_is_of_the_values():
    fit = joint_fit().sel(variable="ozone").isel(profile=slice(5))
    found, draws = fit.fpca.integrate(LAYER), fit.fpca.sample(1000, level=FINE[::4]).integrate("altitude")
    for name, share in {"lower": 0.025, "estimate": 0.5, "upper": 0.975}.items():
        assert (abs(found[name] - draws.quantile(share, "draw")) < 0.6 * found.standard_error).all()
    assert_allclose(found.standard_error, draws.std("draw"), rtol=0.2)
    usual = fit.fpca.reconstruct(level=FINE, part="climatology").estimate.integrate("altitude")
    assert_close(fit.fpca.integrate(LAYER, part="climatology").estimate, usual, 1e-4)


def test_an_angle_has_a_mean_direction_and_no_integral():
    fit = joint_fit().sel(variable="wind")
    vector = np.exp(1j * np.radians(fit.fpca.reconstruct(level=FINE).estimate)).mean("altitude")
    found = np.exp(1j * np.radians(fit.fpca.integrate(LAYER, mean=True).estimate))
    assert np.abs(np.angle(found / vector, deg=True)).max() < 2
    with pytest.raises(ArgumentError, match="mean=True"):
        fit.fpca.integrate(LAYER)


def test_several_variables_from_data_with_some_of_them():
    ds = three_kinds()[["counts", "altitude", "flight", "time"]].isel(row=slice(30))
    found = joint_fit().fpca.integrate(LAYER, ds, mean=True)
    for name in ("counts", "ozone", "wind"):
        alone = joint_fit().sel(variable=name).fpca.integrate(LAYER, ds, mean=True)
        assert_close(found.estimate.sel(variable=name), alone.estimate)


def test_units():
    fit, both = stations_fit().fpca, joint_fit().sel(variable=["counts", "ozone"]).isel(profile=[0]).fpca
    assert {own.units for own in fit.integrate(LAYER).values()} == {"Hz km"}
    assert fit.integrate(LAYER, mean=True).estimate.units == "Hz"
    assert fit.reconstruct(derivative=1).estimate.units in ("Hz/km", "Hz km-1", "Hz km^-1", "Hz / km")
    assert both.integrate(LAYER)["units"].values.tolist() == ["Hz km", "mPa km"]


def test_only_the_variable_itself_keeps_its_standard_name():
    fit = stations_fit().assign_attrs(variable_standard_name="air_temperature").fpca
    for own in (fit.reconstruct().estimate, fit.integrate(LAYER, mean=True).estimate, fit.sample(2)):
        assert own.standard_name == "air_temperature"
    assert fit.reconstruct().standard_error.standard_name == "air_temperature standard_error"
    for other in (fit.integrate(LAYER), fit.reconstruct(derivative=1), fit.reconstruct(part="anomaly")):
        assert not any("standard_name" in own.attrs for own in other.values())


def test_a_derivative_is_nan_outside_the_domain():
    found = stations_fit().fpca.reconstruct(level=[-1, 0, 35, 36], derivative=1).to_dataarray()
    assert (found.isnull() == xr.DataArray([True, False, False, True], dims="altitude")).all()


@pytest.mark.parametrize("between", [5, (5, 5), (1, 2, 3), (0, np.nan), ("a", "b"), (0, 36), None, xr.Dataset()])
def test_bad_layers(between):
    with pytest.raises(ArgumentError, match=r"layer|between"):
        stations_fit().fpca.integrate(between)


@pytest.mark.parametrize("derivative", [2, -1, True, 1.0, "1", None])
def test_bad_derivatives(derivative):
    with pytest.raises(ArgumentError, match="0 or 1"):
        stations_fit().fpca.reconstruct(derivative=derivative)


@pytest.mark.parametrize("name", ["seasonal", "skewed"])
def test_fits_of_format_1_answer_and_warn(name):
    fit = xr.load_dataset(Path(__file__).parents[1] / "saved" / "version1" / f"{name}.nc")
    level = np.linspace(*fit.domain, 2001)
    with pytest.warns(XfpcaWarning, match="format 1"):
        found = fit.fpca.integrate(fit.domain)
    assert_close(found.estimate, fit.fpca.reconstruct(level=level).estimate.integrate(fit.level), 1e-3)
    with pytest.warns(XfpcaWarning, match="format 1"):
        draws = fit.fpca.sample(100, level=level[1000])
    assert_allclose(draws.std("draw").mean(), fit.fpca.reconstruct(level=level[1000]).standard_error.mean(), rtol=0.1)
    assert_close(fit.fpca.reconstruct(level=level[700], derivative=1).estimate, differences(fit, level[700]), 1e-4)
    assert fit.fpca.rotate(2).sizes["mode"] == 2


@pytest.mark.parametrize("make", [stations_fit, joint_fit, lambda: stations_fit().sel(mode=[3, 1, 2])])
def test_rotation_keeps_the_curves_and_the_variance(make):
    found, first = make().fpca.rotate(3), make().isel(mode=slice(3))
    assert_close(*(xr.dot(own.scores, own.components, dim="mode") for own in (found, first)))
    for name in ("explained_variance", "explained_variance_ratio"):
        assert_allclose(found[name].sum(), first[name].sum())
    assert (found.explained_variance.diff("mode") <= 0).all()


def test_no_other_rotation_has_a_higher_criterion():
    found, random = stations_fit().fpca.rotate(3), np.random.default_rng(0)
    loadings = (found.components * np.sqrt(found.explained_variance)).values.T
    others = np.var((loadings @ np.linalg.qr(random.normal(size=(500, 3, 3)))[0]) ** 2, axis=1).sum(axis=1)
    assert np.var(loadings**2, axis=0).sum() > 0.995 * others.max()
    assert_allclose((found.components**2).integrate("altitude"), 1, rtol=0.01)


def test_rotation_ignores_flipped_signs_and_stays_lazy():
    fit = stations_fit()
    sign = xr.where(fit["mode"] == 2, -1, 1)
    flipped = fit.assign(components=fit.components * sign, scores=fit.scores * sign)
    xr.testing.assert_allclose(flipped.fpca.rotate(3), fit.fpca.rotate(3))
    assert fit.chunk(profile=30).fpca.rotate(3).scores.chunks
    assert fit.isel(profile=3).fpca.rotate(3).scores.dims == ("mode",)


@pytest.mark.parametrize("n_modes", [1, 0, 2.5, 40, "2"])
def test_bad_rotations(n_modes):
    with pytest.raises(ArgumentError, match="n_modes"):
        stations_fit().fpca.rotate(n_modes)
