"""A fit with a part missing or spoiled gives its right answers or an error that names the part."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from saved_tools import joint

import xfpca
from xfpca import DataError, FileError, XfpcaError
from xfpca.results.schema import STATE


@cache
def frozen(name="seasonal"):
    return xr.load_dataset(Path(__file__).parent / "version1" / f"{name}.nc")


@cache
def rough():
    ds = xfpca.simulate(40, points=60, fine=20, noise=2, n_series=2, truth=False)
    return ds.assign_coords(station=ds.station.copy(data=np.repeat(["north", "south"], 20))).fpca.fit("counts")


@cache
def spatial():
    ds = xfpca.simulate(40, n_series=2, truth=False)
    position = np.random.default_rng(0).uniform(0, 5, (2, 40))
    return ds.assign_coords(
        station=ds.station.copy(data=np.repeat(["north", "south"], 20)),
        latitude=(ds.station.dims, position[0]),
        longitude=(ds.station.dims, position[1]),
    ).fpca.fit("counts", space=True)


@cache
def coastal():
    """With a covariate too, which says enough about the scores to be kept as a predictor."""
    ds = xfpca.simulate(40, n_series=2, timescale=0)
    position, dims = np.random.default_rng(0).uniform(0, 5, (2, 40)), ds.station.dims
    degrees = np.arange(-2, 7, 0.25)
    relief = xr.DataArray(np.full((36, 36), -4000.0), {"latitude": degrees, "longitude": degrees}, attrs={"units": "m"})
    relief[:20, 18] = 10
    return ds.assign_coords(
        station=ds.station.copy(data=np.repeat(["north", "south"], 20)),
        latitude=(dims, position[0]),
        longitude=(dims, np.where(np.abs(position[1] - 2.5) < 0.3, 1.0, position[1])),
        altitude=(ds.altitude.dims, -ds.altitude.values, {"units": "m", "positive": "up"}),
        first_score=(dims, ds.true_scores.values[:, 0]),
    ).fpca.fit("counts", space=True, sea_floor=relief, covariates="first_score")


POSITIONS = ("model_latitude", "model_longitude")
MAY_BE_MISSING = (*POSITIONS, "model_time", "model_water", "model_floor", "model_covariate_values")
NEEDED = [name for name in STATE if name not in ("model_sorted", "model_row")]  # those two only spare reading


def holder(part):
    if part in {*coastal().variables, *coastal().dims} - {*spatial().variables, *spatial().dims}:
        return coastal()
    if part in {*spatial().variables, *spatial().dims} - {*rough().variables, *rough().dims}:
        return spatial()
    if part not in {*frozen().variables, *frozen().dims, "model_reach", "model_end"}:
        return rough()
    return frozen("skewed" if part in ("model_reach", "model_end") else "seasonal")


def use(fit):
    fit.fpca.summary()
    fit.fpca.reconstruct()
    fit.fpca.reconstruct(time="2020-03-01", series="north")
    fit.fpca.transform(frozen("seasonal_new"))


@pytest.mark.parametrize("name", NEEDED)
def test_missing_state(name):
    with pytest.raises(DataError, match=f"lacks the variable '{name}'"):
        use(holder(name).drop_vars(name))


@pytest.mark.parametrize("name", NEEDED)
def test_state_that_is_not_finite(name):
    fit = holder(name).copy(deep=True)
    fit[name] = fit[name].astype(float)
    fit[name].values.flat[0] = np.inf if name in MAY_BE_MISSING else np.nan
    with pytest.raises(DataError, match=f"damaged: '{name}'"):
        use(fit)


@pytest.mark.parametrize("kept", [slice(1, None), slice(0)])
@pytest.mark.parametrize("dim", sorted({dim for name in NEEDED for dim in STATE[name][0]} - {"profile", "model_shape"}))
def test_state_of_the_wrong_size(dim, kept):
    fit = holder(dim).isel({dim: kept})
    with pytest.raises(DataError, match=r"damaged: (.*'model_|its mesh)"):
        if dim == "model_node":  # the mesh is built only for a map
            fit.fpca.reconstruct(latitude=1.0, longitude=1.0, time="2020-03-01").load()
        use(fit)


def test_a_covariance_with_no_shapes():
    with pytest.raises(DataError, match="damaged: 'model_weights'"):
        use(spatial().isel(model_shape=slice(0)))


@pytest.mark.parametrize(
    "name",
    [
        "breaks",
        "timescale",
        "nugget",
        "weights",
        "per_km",
        "metric",
        "region_radius",
        "region_weights",
        "per_time",
        "length",
        "duration",
    ],
)
def test_state_out_of_range(name):
    fit = holder(name := f"model_{name}")
    with pytest.raises(DataError, match=f"damaged: '{name}'"):
        use(fit.assign({name: -fit[name]}))


UNUSED = {"Conventions", "title", "history", "n_modes", "bandwidth", "kernel_share", "seasonal_share"}


@pytest.mark.parametrize("name", sorted(frozen().attrs.keys() - UNUSED))
def test_a_missing_or_spoiled_attribute(name):
    without = frozen().copy()
    del without.attrs[name]
    for fit in (without, frozen().assign_attrs({name: np.nan}), frozen().assign_attrs({name: [3, 2, 1]})):
        with pytest.raises(XfpcaError, match=f"'{name}'"):
            use(fit)


@pytest.mark.parametrize("part", ["breaks", "mean", "loadings", "mixing", "log_noise", "mean_along", "unresolved"])
def test_a_channel_with_missing_or_spoiled_state(part):
    fit, name = joint(), f"model2_{part}"
    for spoiled in (fit.drop_vars(name), fit.assign({name: np.nan * fit[name]})):
        with pytest.raises(DataError, match=f"'{name}'"):
            spoiled.fpca.reconstruct()


@pytest.mark.parametrize("dim", ["model_mode", "model2_mode", "model2_shared", "model2_term", "model2_spline"])
def test_a_channel_of_the_wrong_size(dim):
    with pytest.raises(DataError, match="damaged"):
        joint().isel({dim: slice(1, None)}).fpca.reconstruct()


@pytest.mark.parametrize(
    "name",
    [
        *(f"model_{part}" for part in ("channels", "listed", "cycles")),
        *(f"model3_{part}" for part in ("variable", "values", "domain", "variable_standard_name")),
        *(f"model3_{part}" for part in ("weight", "spread", "turn", "start", "origin")),
    ],
)
def test_a_missing_or_spoiled_attribute_of_a_joint_fit(name):
    without = joint().copy()
    del without.attrs[name]
    for fit in (without, joint().assign_attrs({name: np.nan})):
        with pytest.raises(DataError, match=f"'{name}'"):
            fit.fpca.reconstruct()


@pytest.mark.parametrize("count", [0, 1, 2, 3, 5, 1000])
def test_a_wrong_count_of_channels(count):
    with pytest.raises(XfpcaError):
        joint().assign_attrs(model_channels=count).fpca.reconstruct()


def test_a_changed_mixing():
    with pytest.raises(DataError, match="edited"):
        joint().assign(model2_mixing=2 * joint().model2_mixing).fpca.reconstruct()


def test_a_newer_format_is_named_whatever_else_has_changed():
    with pytest.raises(FileError, match=r"format 4.*Upgrade"):
        use(xr.Dataset(attrs={"xfpca_format": 4}))


def test_unknown_additions_are_ignored():
    more = frozen().assign(model_extra=("model_other", [np.nan])).assign_attrs(model_option=1)
    xr.testing.assert_identical(more.fpca.reconstruct(), frozen().fpca.reconstruct())
