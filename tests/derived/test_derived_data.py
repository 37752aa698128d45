"""Quantities from each profile's own points, against their published definitions."""

import sys

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.blocks import cutting

DEPTH = {"units": "m", "positive": "down"}


def casts(depth, attrs=DEPTH, level="depth", **variables):
    dims = ("cast", "reading")
    data = {name: (dims, np.atleast_2d(np.array(values, float))) for name, values in variables.items()}
    depth = np.broadcast_to(np.array(depth, float), next(iter(data.values()))[1].shape)
    return xr.Dataset(data, {level: (dims, depth, attrs)})


@pytest.mark.parametrize(
    ("depth", "temp", "keywords", "expected"),
    [
        ([0, 20, 40, 50], [20, 20, 20, 19], {}, 42),
        ([50, 0, 40, 20], [19, 20, 20, 20], {"threshold": 0.5}, 45),
        ([0, 20, 40, 50], [1, 1, 1, 2], {}, 42),  # warmer below, as under ice
        ([0, 5, 15, 30, 40], [25, 20.1, 19.9, 19.9, 19.4], {}, 32),  # a warm skin; 20 degrees at 10 m
        ([0, 10, 20], [20, 20, 10], {}, 10.2),
        ([15, 20, 40, 50], [20, 20, 20, 19], {}, np.nan),
        ([15, 20, 40, 50], [20, 20, 20, 19], {"reference": 15}, 42),
        ([0, 20, 40, 50], [20, 20, 20, 19.9], {}, np.nan),
        ([0, 20, 120], [20, 20, 10], {}, np.nan),
        ([0, 20, 120], [20, 20, 10], {"max_gap": 100}, 22),
        ([0, 20, 120], [np.nan] * 3, {}, np.nan),
    ],
)
def test_the_mixed_layer(depth, temp, keywords, expected):
    np.testing.assert_allclose(casts(depth, temp=temp).fpca.derive("mixed_layer_depth", **keywords), [expected])


def test_levels_that_fall_with_depth():
    ds = casts([0, -20, -40, -50], {"units": "m", "positive": "up"}, "z", temp=[20, 20, 20, 19])
    assert ds.fpca.derive("mixed_layer_depth").item() == pytest.approx(-42)


def test_a_barrier_layer_ends_the_mixed_layer_by_density():
    gsw = pytest.importorskip("gsw")
    p = np.arange(0.0, 100)
    t, s = 28 - 0.1 * np.maximum(p - 60, 0), 34 + 0.01 * np.maximum(p - 25, 0)
    ds = casts(p, {"units": "dbar"}, "PRES", TEMP=t, PSAL=np.where(p == 15, np.nan, s))
    salt = gsw.SA_from_SP(s, p, 88, 15)
    sigma = gsw.sigma0(salt, gsw.CT_from_t(salt, t, p))
    by_density = ds.fpca.derive("mixed_layer_depth", by="density")
    assert by_density.item() == pytest.approx(np.interp(sigma[10] + 0.03, sigma, p), abs=0.05)
    assert (by_density.units, ds.fpca.derive("mixed_layer_depth").item()) == ("dbar", pytest.approx(62))


def test_every_layout_and_any_blocks(monkeypatch):
    monkeypatch.setattr(cutting, "BLOCK_POINTS", 64)
    base, z = np.linspace(20, 60, 21), np.arange(0.0, 100, 2)
    padded = casts(z, temp=20 - 0.1 * np.maximum(z - base[:, None], 0))
    ragged = xr.Dataset(
        {"temp": ("obs", padded.temp.values.ravel()), "row_size": ("dive", [50] * 21, {"sample_dimension": "obs"})},
        {"depth": ("obs", padded.depth.values.ravel(), DEPTH)},
    )
    grid = xr.Dataset({"temp": (("station", "time", "depth"), padded.temp.values.reshape(3, 7, 50))}, {"depth": z})
    table = ragged.drop_vars("row_size").assign(cast=("obs", np.repeat(np.arange(21), 50)))
    for ds, dims in ((padded, ("cast",)), (ragged, ("dive",)), (grid, ("station", "time")), (table, ("profile",))):
        for given in (ds, ds.chunk()):
            mld = given.fpca.derive("mixed_layer_depth")
            assert (mld.dims, mld.chunks is None) == (dims, given is ds)
            np.testing.assert_allclose(mld.values.ravel(), base + 2)


def standard_atmosphere(height):
    temperature = np.maximum(288.15 - 0.0065 * height, 216.65)
    return temperature, 1013.25 * (temperature / 288.15) ** 5.2559 * np.exp(-np.maximum(height - 11000, 0) / 6341.6)


def test_the_tropopause_of_the_standard_atmosphere():
    z = np.arange(0.0, 20000, 250)
    t, p = standard_atmosphere(z)
    assert casts(z / 1000, {"units": "km"}, "altitude", temp=t - 273.15).fpca.derive("tropopause").item() == 11
    on_pressure = casts(100 * p, {"units": "Pa"}, "pressure", temp=t).fpca.derive("tropopause")
    assert on_pressure.item() == pytest.approx(22632, abs=2)


@pytest.mark.parametrize(
    ("km", "temp", "keywords", "expected"),
    [
        ([0, 7, 7.5, 11, 12, 14], [15, -30, -30, -55, -55, -55], {}, 11),  # too thin a stable layer at 7 km
        ([0, 7, 7.5, 11, 12, 14], [15, -30, -30, -55, -55, -55], {"thickness": 500}, 7),
        ([0, 2, 3, 5, 11, 12, 14], [0, -13, -9, -9, -50, -50, -50], {}, 11),  # a low inversion
        ([0, 9, 10, 12, 14], [15, -45, -47, -51, -51], {}, 9),  # exactly 2 K/km
        ([0, 9, 10, 12, 14], [15, -45, -47, -51, -51], {"lapse_rate": 1}, 12),
        ([0, 10, 11, 12], [15, -50, -56, -56], {}, np.nan),
        ([12, 13, 14, 18], [-56, -56, -56, -56], {}, np.nan),
        ([0, 5, 10, 15, 20], [15, -17, -50, -56, -56], {}, np.nan),
    ],
)
def test_the_wmo_rule(km, temp, keywords, expected):
    ds = casts(km, {"units": "km"}, "altitude", temp=temp)
    np.testing.assert_allclose(ds.fpca.derive("tropopause", **keywords), [expected])


def test_reported_heights_come_before_the_hypsometric_equation():
    z = np.arange(0.0, 20000, 250)
    t, p = standard_atmosphere(z)
    ds = casts(p, {"units": "hPa", "axis": "Z"}, "pressure", temp=t, height=np.where(z % 1000, np.nan, 4 * z))
    ds.height.attrs["units"] = "m"
    assert ds.fpca.derive("tropopause").item() > 450  # over four times the height, 6.5 K is under 2 K/km
    assert ds.fpca.derive("tropopause", "temp").item() == pytest.approx(226.3, abs=0.1)


@pytest.mark.parametrize("variable", [None, "temperature"])
def test_the_tropopauses_that_igra2_reports(shared, variable):
    ds = xfpca.open_profiles(shared / "data/balloon/USM00072403-data-beg2016.txt.zip")
    marked = ds.pressure.where(ds.level_feature == 2).values
    reported = np.fmax.reduceat(marked, np.cumsum(ds.row_size.values) - ds.row_size.values)
    derived = ds.fpca.derive("tropopause", variable).values[np.isfinite(reported)]
    assert len(derived) == np.isfinite(derived).sum() == 637
    assert np.isclose(derived, reported[np.isfinite(reported)]).mean() > 0.91


def test_an_argo_file(shared):
    ds = xfpca.open_profiles(shared / "data/argo/2902269_prof.nc")
    ds["mld"] = ds.fpca.derive("mixed_layer_depth", good_flags=(1, 2))
    assert ds.mld.dims == ("N_PROF",)
    assert ds.fpca.fit("mld").attrs["profiles_used"] == ds.mld.count().compute() > 50


def test_the_level_of_a_value_is_the_first_from_the_surface():
    values = [[25, 15, 25, 15], [20, 20, 10, 5], [25, 24, 23, 22]]
    np.testing.assert_allclose(casts([0, 10, 20, 30], y=values).fpca.derive(xfpca.level_of(20)), [5, 0, np.nan])
    air = casts([700, 800, 900, 1000], {"units": "hPa"}, "pressure", y=values[0])
    assert air.fpca.derive(xfpca.level_of(20)).item() == 950
    assert np.isnan(air.fpca.derive(xfpca.level_of(20, max_gap=50)).item())


def test_a_function_of_the_column():
    def saltiest(column):
        return column.temp.sel(depth=column.psal.idxmax())

    ds = casts([20, 0, 10], temp=[[1, 2, 3], [np.nan] * 3], psal=[[np.nan, 34, 35], [np.nan] * 3])
    result = ds.fpca.derive(saltiest, units="degC")
    np.testing.assert_array_equal(result, [3, np.nan])
    assert (result.name, result.units) == ("saltiest", "degC")


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (["mld"], {}, "'mixed_layer_depth', 'tropopause'"),
        (["mixed_layer_depth"], {"treshold": 1}, "Did you mean threshold="),
        (["mixed_layer_depth"], {"threshold": -1}, "above zero"),
        (["mixed_layer_depth"], {"n": 5}, "Only a fit"),
        (["mixed_layer_depth", "psal"], {}, "needs a temperature"),
        (["mixed_layer_depth", ["temp", "psal"]], {}, "by='density'"),
        (["tropopause"], {}, "in air"),
        ([lambda column: column.temp], {}, "one number"),
    ],
)
def test_bad_arguments(arguments, keywords, words):
    with pytest.raises(xfpca.XfpcaError, match=words):
        casts([0, 20], temp=[20, 19], psal=[35, 35]).fpca.derive(*arguments, **keywords)


def test_density_says_that_it_needs_gsw(monkeypatch):
    monkeypatch.setitem(sys.modules, "gsw", None)
    with pytest.raises(xfpca.MissingExtraError, match=r"xfpca\[gsw\]"):
        casts([0, 20], temp=[20, 19], psal=[35, 35]).chunk().fpca.derive("mixed_layer_depth", by="density")


def test_variables_on_levels_of_their_own_are_cut_alike(monkeypatch):
    monkeypatch.setattr(cutting, "BLOCK_POINTS", 64)
    ds = xr.Dataset()
    for name, size in (("temp", 30), ("psal", 13)):
        ds[name] = (f"{name}_obs", np.repeat(np.arange(12.0), size))
        ds[f"{name}_row_size"] = ("cast", [size] * 12, {"sample_dimension": f"{name}_obs"})
        ds.coords[f"{name}_depth"] = (f"{name}_obs", np.tile(np.arange(size), 12), DEPTH | {"axis": "Z"})
    product = ds.fpca.derive(
        lambda column: column.temp.max() * column.psal.max(),
        ["temp", "psal"],
        level={"temp": "temp_depth", "psal": "psal_depth"},
    )
    np.testing.assert_array_equal(product, np.arange(12) ** 2)
