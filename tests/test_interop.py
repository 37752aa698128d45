"""Other packages take the results as they are. Install them with the extra ``interop``."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca  # noqa: F401


def fitted(levels, level_attrs, **variables):
    """Each variable is given by its usual profile, its spread and its attributes."""
    random = np.random.default_rng(0)
    ds = xr.Dataset(coords={"pressure": ("pressure", levels, level_attrs | {"axis": "Z"})})
    for name, (usual, spread, attrs) in variables.items():
        away = random.normal(size=(40, 1)) + random.normal(0, 0.1, (40, len(levels)))
        ds[name] = ("profile", "pressure"), usual + spread * away, attrs
    return ds.fpca.fit(list(variables) if len(variables) > 1 else name)


@pytest.fixture(scope="module")
def ocean():
    p = np.linspace(0, 1000, 12)
    return fitted(
        p,
        {"units": "dbar", "standard_name": "sea_water_pressure"},
        temp=(20 - p / 70, 1.0, {"units": "degC", "standard_name": "sea_water_conservative_temperature"}),
        salt=(35 + p / 2000, 0.1, {"units": "g/kg", "standard_name": "sea_water_absolute_salinity"}),
    )


@pytest.fixture(scope="module")
def air():
    p = np.linspace(300, 1000, 12)
    attrs = {"units": "K", "standard_name": "air_temperature"}
    return fitted(p, {"units": "hPa", "standard_name": "air_pressure"}, temp=(210 + p / 12, 2.0, attrs))


def test_gsw_finds_its_inputs_by_standard_name(ocean):
    pytest.importorskip("gsw_xarray")
    gsw = pytest.importorskip("gsw")
    names = ("temp", "salt")
    ds = xr.Dataset(
        {name: ocean.sel(variable=name).fpca.reconstruct().estimate.reset_coords(drop=True) for name in names}
    )
    assert_allclose(ds.gsw.rho(), gsw.rho(ds.salt.values, ds.temp.values, ds.pressure.values))


def test_metpy_reads_the_units_and_the_vertical(air):
    calc = pytest.importorskip("metpy.calc")
    found = air.fpca.reconstruct(level=[500.0, 850.0]).estimate
    theta = calc.potential_temperature(found.metpy.vertical, found).metpy.convert_units("K").metpy.dequantify()
    assert_allclose(theta.transpose(*found.dims), found * (1000 / found.pressure) ** (2 / 7), rtol=1e-4)


def test_metpy_reads_the_units_of_integrals_and_derivatives(air):
    pytest.importorskip("metpy")
    slope, total = air.fpca.reconstruct(derivative=1).estimate, air.fpca.integrate((500, 850)).estimate
    assert_allclose(slope.metpy.convert_units("K/Pa").metpy.dequantify(), slope / 100)
    assert_allclose(total.metpy.convert_units("K*Pa").metpy.dequantify(), total * 100)


def test_arviz_takes_the_draws_as_one_chain(air):
    arviz = pytest.importorskip("arviz")
    fit = air.isel(profile=slice(3))
    draws, curves = fit.fpca.sample(1000, level=[500.0, 850.0]), fit.fpca.reconstruct(level=[500.0, 850.0])
    table = arviz.summary(draws.expand_dims(chain=[0]).to_dataset(), kind="stats", round_to="none")
    assert_allclose(table["mean"], curves.estimate.values.ravel(), atol=0.05)
    assert_allclose(table["sd"], curves.standard_error.values.ravel(), rtol=0.1)


def test_metpy_converts_errors_and_anomalies_as_differences(ocean):
    pytest.importorskip("metpy")
    temp = ocean.sel(variable="temp")
    curves, anomaly = temp.fpca.reconstruct(), temp.fpca.reconstruct(part="anomaly").estimate
    split = ocean.fpca.reconstruct().fpca.by_variable()
    for difference in (curves.standard_error, anomaly, split.temp_standard_error):
        assert_allclose(difference.metpy.convert_units("K").metpy.dequantify(), difference)
    assert_allclose(curves.noise_variance.metpy.convert_units("K**2").metpy.dequantify(), curves.noise_variance)
    assert_allclose(split.temp.metpy.convert_units("K").metpy.dequantify(), curves.estimate + 273.15)
