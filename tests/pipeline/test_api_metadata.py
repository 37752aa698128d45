"""Results describe themselves as CF asks: units of differences, one variable each, and the cells of means."""

import numpy as np
import pytest
import xarray as xr

import xfpca

GRID = {"latitude": [-22.0, -20, -18], "longitude": [68.0, 70], "time": ["2020-01-03", "2020-01-07"], "level": [5, 20]}
DIFFERENCE = {"units": "K", "units_metadata": "temperature: difference"}


@pytest.fixture(scope="module")
def ds():
    ds = xfpca.simulate(60, n_series=10, length_scale=300, truth=False)
    temp = (ds.counts / 50).assign_attrs(units="degC", standard_name="sea_water_temperature", long_name="temperature")
    salt = (35 + ds.counts / 900).assign_attrs(units="g kg-1", standard_name="sea_water_absolute_salinity")
    return ds.assign(temp=temp, salt=salt.assign_attrs(long_name="salinity"))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.fpca.fit(["temp", "salt"], space=True, domain=(0, 35))


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, ds: fit.fpca.reconstruct(**GRID),
        lambda fit, ds: fit.fpca.reconstruct(**GRID, part="anomaly"),
        lambda fit, ds: fit.fpca.reconstruct(derivative=1),
        lambda fit, ds: fit.fpca.integrate((5, 20), **{k: GRID[k] for k in GRID if k != "level"}, over="time"),
        lambda fit, ds: fit.fpca.sample(2),
        lambda fit, ds: fit.fpca.check(ds),
    ],
)
def test_a_joint_result_splits_into_those_of_its_variables(ds, fit, call):
    split = call(fit, ds).fpca.by_variable()
    assert "variable" not in split.variables
    for name in ("temp", "salt"):
        for key, alone in call(fit.sel(variable=name), ds).fpca.by_variable().items():
            if not key.endswith(("pvalue", "n_points")):
                assert split[key].attrs == alone.attrs
                assert (split[key].dims, bool(split[key].chunks)) == (alone.dims, bool(alone.chunks))


def test_a_saved_map_splits_into_a_cf_file(fit, tmp_path):
    joint = fit.fpca.reconstruct(**GRID)
    joint.to_netcdf(tmp_path / "map.nc")
    split = xr.load_dataset(tmp_path / "map.nc").fpca.by_variable()
    np.testing.assert_allclose(split.salt, joint.estimate.sel(variable="salt"))
    assert (split.temp.units, split.salt.units) == ("degC", "g kg-1")
    assert split.salt_standard_error.standard_name == "sea_water_absolute_salinity standard_error"
    assert split.temp.ancillary_variables == "temp_standard_error temp_support"
    assert (split.Conventions, split.title) == ("CF-1.11", "Reconstructed temperature and salinity")
    assert "xfpca" in split.history


def test_only_a_result_is_split(ds, fit):
    for other, cause in ((fit, "this is a fit"), (ds, "needs a result")):
        with pytest.raises(xfpca.DataError, match=cause):
            other.fpca.by_variable()


def test_differences_of_temperature_say_so(ds, fit):
    temp = fit.sel(variable="temp")
    curves, alone = temp.fpca.reconstruct(), ds.fpca.fit("temp", cycles=[3])
    warmest = temp.fpca.derive(lambda column: column.temp.max(), units="degC", n=2, **GRID)
    differences = [curves.standard_error, temp.fpca.reconstruct(part="anomaly").estimate, warmest.standard_error]
    for array in (*differences, alone.mean_profile_error, alone.cycle_cos, alone.scores):
        assert DIFFERENCE.items() <= array.attrs.items()
    for array in (temp.fpca.reconstruct(derivative=1).estimate, curves.noise_variance, alone.covariance):
        assert array.units_metadata == DIFFERENCE["units_metadata"]
    for array in (curves.estimate, alone.mean_profile, warmest.estimate):
        assert array.units == "degC" and array.attrs.get("units_metadata") != DIFFERENCE["units_metadata"]
    assert "units_metadata" not in fit.sel(variable="salt").fpca.reconstruct().standard_error.attrs
    assert {"title", "history", "Conventions"} <= warmest.attrs.keys()


def test_a_mean_keeps_its_axes_as_cells(fit, tmp_path):
    fit.fpca.reconstruct(**GRID, over="area", period="D").to_netcdf(tmp_path / "mean.nc")
    mean = xr.load_dataset(tmp_path / "mean.nc")
    assert mean.estimate.cell_methods == "time: mean area: mean"
    assert (mean.latitude.item(), mean[mean.latitude.bounds].values.tolist()) == (-20, [-22, -18])
    assert mean[mean.time.bounds].dt.day.values.tolist() == [[3, 4], [7, 8]]
    month = fit.fpca.reconstruct(**GRID, over="time", period="MS")
    assert month[month.time.bounds].dt.month.values.tolist() == [1, 2]
    assert "bounds" not in fit.fpca.sample(2, **GRID, over="latitude").latitude.attrs


def test_the_cell_of_a_mask_is_its_box_the_short_way_round(fit):
    across = GRID | {"longitude": [170.0, 175, -175, 0]}
    mean = fit.fpca.reconstruct(**across, over=xr.DataArray([False, True, True, False], dims="longitude"))
    assert mean.longitude_bounds.values.tolist() == [175, 185]
