"""Fits with a sea floor: who informs whom, where there are answers, and what is said of the profiles."""

import numpy as np
import pytest
import xarray as xr
from coast_samples import (
    DEEP,
    LAKE,
    LAND,
    SHELF,
    at,
    casts,
    fitted,
    gridded,
    joined,
    relief,
    survey,
    usual_fit,
    warmth,
    wet,
)

import xfpca
from xfpca import ArgumentError, DataError, XfpcaWarning

THREE = at(DEEP, SHELF, LAND)


def surface(fit, *places):
    return fit.fpca.reconstruct(**at(*places), level=[0]).isel(depth=0).compute()


def test_each_side_of_a_wall_keeps_its_own_water():
    places = np.array([(north, east) for north in range(1, 6) for east in (4.85, 5.15)])
    assert abs(surface(usual_fit(), *places).estimate - 20 - warmth(*places.T)).max() < 0.5


def test_a_strait_passes_information_and_a_peninsula_does_not():
    north, east = np.random.default_rng(0).uniform([0.2, 2], [5.8, 4.85], (70, 2)).T
    fit = fitted(casts(north, east, np.sin(2 * north) + np.cos(2 * east)), sea_floor=relief(gap=(0, 1.5)))
    through, behind = surface(fit, (0.7, 5.2), (5, 5.2)).standard_error
    assert through < 0.6 * behind


def test_new_profiles_change_only_their_own_water():
    places = (3, 4.85), (3, 5.15), LAKE
    new = joined(casts([2.9, 3, 3.1], 5.2, warmth(3, 5.2) + 0.2), casts([10, 10.2], 8, 2.0))
    with pytest.warns(XfpcaWarning, match="2 of the 5 new profiles lie beyond"):
        updated = usual_fit().fpca.update(new)
    before, after = surface(usual_fit(), *places), surface(updated, *places)
    change = (after.estimate - before.estimate).values
    assert abs(change[0]) < 1e-6 < 0.02 < change[1]
    assert before.support[2] < 0.01
    assert before.standard_error[2] > 2
    assert abs(after.estimate[2] - 22) < 0.3


@pytest.mark.parametrize("count", [1, 5])
def test_a_few_profiles_in_a_water_of_their_own(count):
    fit = fitted(joined(survey(), casts(10 + 0.1 * np.arange(count), 8, 2.0)))
    lake = surface(fit, LAKE)
    assert abs(lake.estimate - 22) < min(0.5, 3 * lake.standard_error)
    rho = fit.fpca.correlation_matrix().values
    assert abs(rho[-1, :80]).max() < 1e-6 > abs(rho[0, 1:80:2]).max()
    assert rho[0, 2:80:2].max() > 0.5


def test_an_update_beyond_the_kept_relief():
    with pytest.warns(XfpcaWarning, match="beyond the relief"):
        fit = usual_fit().fpca.update(casts(3, 10.5))
    assert wet(fit.fpca.reconstruct(level=[30]).estimate)[-1] == 1
    assert wet(fit.fpca.reconstruct(**at((3, 10.5))).estimate) == [0]


def test_a_map_round_a_peninsula_has_no_seam():
    north, east = np.random.default_rng(0).uniform([0.2, 0.2], [5.8, 9.8], (80, 2)).T
    fit = fitted(casts(north, east, np.sin(north) + np.cos(east)), sea_floor=relief(gap=(0, 2)))
    for line in np.linspace((1, 1), (1, 9), 1500), np.linspace((0.5, 4.8), (7.5, 4.8), 1500):
        steps = abs(np.diff(surface(fit, *line).estimate))
        assert steps.max() < 4 * np.quantile(steps, 0.9)


@pytest.mark.parametrize("keywords", [{}, {"derivative": 1}, {"part": "climatology"}, {"part": "anomaly"}])
def test_land_and_floor_are_empty(keywords):
    result = usual_fit().fpca.reconstruct(**THREE, **keywords).compute()
    for name in {"estimate", "standard_error"}:
        assert wet(result[name]) == [3, 2, 0]


def test_grids_draws_and_a_level_for_each_place():
    fit = usual_fit().fpca
    assert wet(fit.reconstruct(latitude=[3, 7, 12], longitude=[2, 4.95]).estimate) == [[3, 0], [2, 0], [0, 0]]
    assert wet(fit.sample(2, **THREE)) == [[3, 2, 0]] * 2
    own = fit.reconstruct(**at(DEEP, SHELF, SHELF, LAND), level=xr.DataArray([90, 59, 61, 0], dims="place"))
    assert own.estimate.notnull().values.tolist() == [True, True, False, False]


def test_fitted_and_new_profiles_end_at_the_floor():
    fit, new = usual_fit(), casts([3, 7], 2, bottom=50)
    assert wet(fit.fpca.reconstruct().estimate)[-2:] == [3, 2]
    assert wet(fit.isel(profile=[-1, 0]).fpca.reconstruct().estimate) == [2, 3]
    assert wet(fit.isel(profile=-1).sel(mode=[1]).fpca.reconstruct().estimate) == 2
    assert wet(fit.sel(depth=[50, 90]).fpca.reconstruct(**THREE).estimate) == [2, 1, 0]
    assert wet(fit.fpca.reconstruct(new).estimate) == wet(fit.fpca.reconstruct(new.chunk(1)).estimate) == [3, 2]
    assert fit.fpca.integrate((0, 100), new).thickness.values.tolist() == [100, 60]
    assert fit.fpca.transform(new).scores.notnull().all()


def test_a_series_at_other_times():
    ds = joined(survey(), casts(7, [2, 2.1, 2.2], bottom=50))
    time, series = np.datetime64("2020-01-01", "ns") + np.arange(83).astype("m8[D]"), np.minimum(np.arange(83) // 4, 20)
    fit = fitted(ds.assign_coords(time=("profile", time), ship=("profile", series)), series="ship").fpca
    assert [wet(fit.reconstruct(series=ship, time=time[-2:]).estimate) for ship in (0, 20)] == [[3, 3], [2, 2]]


def test_an_integral_stops_at_the_floor():
    fit = usual_fit().fpca
    whole, mean = (fit.integrate((0, 100), **THREE, mean=mean).compute() for mean in (False, True))
    assert whole.thickness.values.tolist() == [100, 60, 0]
    assert whole.thickness.units == "m"
    xr.testing.assert_allclose(whole.isel(place=1), fit.integrate((0, 60), **THREE).isel(place=1))
    np.testing.assert_allclose(mean.estimate, whole.estimate / [100, 60, np.nan])
    assert fit.integrate((70, 100), **THREE).estimate.notnull().values.tolist() == [True, False, False]


def test_a_joint_fit_with_logarithms_of_lazy_data():
    ds = survey()
    ds["dye"] = np.exp(ds.temp / 20 + np.random.default_rng(0).normal(0, 0.01, ds.temp.shape))
    fit = fitted(ds.chunk(profile=40), ["temp", "dye"], values={"dye": "log"}).compute().fpca
    assert wet(fit.reconstruct(**THREE).lower.sel(variable="dye")) == [3, 2, 0]
    whole, top = (fit.integrate((0, end), **THREE).compute() for end in (100, 60))
    xr.testing.assert_allclose(whole.isel(place=1), top.isel(place=1))
    assert whole.estimate.isel(place=2).isnull().all()


@pytest.mark.parametrize(
    ("sign", "attrs", "floor"), [(-1, {"units": "m", "positive": "up"}, 60), (1, {"units": "dbar"}, 60.37)]
)
def test_heights_and_pressures(sign, attrs, floor):
    ds = survey()
    ds = ds.assign_coords(depth=(ds.depth.dims, sign * ds.depth.values, attrs))
    layer = sorted((0, sign * 100))
    fit = fitted(ds, domain=layer, grid=5).fpca
    assert wet(fit.reconstruct(**THREE, level=sign * np.array([0, floor - 0.1, floor + 0.1])).estimate) == [3, 2, 0]
    np.testing.assert_allclose(fit.integrate(layer, **THREE).thickness, [100, floor, 0], atol=0.01)


def test_a_lake_of_a_few_km():
    def bowl(north, east):
        return 120 * (1 - ((north - 46) / 0.02) ** 2 - ((east - 8) / 0.03) ** 2)

    lake = gridded(np.linspace(45.97, 46.03, 120), np.linspace(7.96, 8.04, 120), bowl).clip(0).rename("depth")
    y, x = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    ds = casts(46 + y / 100, 8 + x / 70, y + x)
    found = surface(fitted(ds, sea_floor=lake), (46.005, 8), (46.025, 8))
    np.testing.assert_allclose(found.estimate, [20.5, np.nan], atol=0.15)
    with pytest.raises(DataError, match="For a lake"):
        fitted(ds, sea_floor=True)


def test_profiles_on_land_or_under_the_floor_are_kept_and_counted():
    assert usual_fit().attrs["profiles_on_land"] == usual_fit().attrs["profiles_under_floor"] == 0
    odd = casts([8.2, 7, 12], 2)
    odd.depth[:, -1] = 95
    odd.temp[:, -1] = 10.5 + 0.525 * warmth(odd.latitude, odd.longitude)
    with pytest.warns(XfpcaWarning, match=r"far inland.*: \D*82\D*They are kept"):
        fit = fitted(joined(survey(), odd))
    assert [fit.attrs[f"profiles_{name}"] for name in ("used", "on_land", "under_floor")] == [83, 2, 1]
    assert wet(fit.fpca.reconstruct().estimate)[-3:] == [3, 3, 3]
    assert "2 profiles lie on the relief's land" in fit.fpca.summary()


def test_validation_gains_from_the_wall():
    usual = {"space": True, "hold_out": "profiles", "folds": 2, "domain": (0, 100)}
    plain, parted = (survey().fpca.validate("temp", sea_floor=given, **usual).rmse for given in (None, relief()))
    assert parted < 0.6 * plain


def test_refusals():
    with pytest.raises(ArgumentError, match="needs space=True"):
        fitted(survey(), space=False)
    with pytest.raises(DataError, match="'positive'"):
        fitted(survey(), sea_floor=relief().assign_attrs(positive="down").clip(max=0))
    heights = survey().rename(depth="height")
    heights.height.attrs = {"units": "m"}
    with pytest.raises(DataError, match="levels under water"):
        fitted(heights)
    with pytest.raises(DataError, match="levels under water"):
        xfpca.simulate(40, n_series=8, length_scale=300).fpca.fit("counts", space=True, sea_floor=True)


@pytest.mark.parametrize(
    ("ends", "name", "attrs", "suggests"),
    [
        ([(-30, 60), (-10, 90)], "PRES", {"units": "dbar"}, True),
        ([(-30, 60), (-10, 90)], "depth", {"units": "m"}, True),
        ([(43, 5), (36.5, 15)], "depth", {"units": "m", "positive": "down"}, True),
        ([(-30, 60), (-10, 90)], "pressure", {"units": "hPa"}, False),
        ([(-30, 60), (-10, 90)], "pressure", {"units": "Pa"}, False),
        ([(-30, 60), (-10, 90)], "height", {"units": "m"}, False),
        ([(35, -105), (45, -95)], "depth", {"units": "m", "positive": "down"}, False),
        ([(47, -91), (44, -82)], "depth", {"units": "m", "positive": "down"}, False),
    ],
    ids=["floats", "casts", "coasts", "ships' balloons", "in Pa", "by height", "boreholes", "lakes"],
)
def test_the_summary_suggests_it_only_for_sea_water(ends, name, attrs, suggests):
    ds = casts(*np.linspace(*ends, 30).T)
    ds = ds.drop_vars("depth").assign_coords({name: (ds.depth.dims, ds.depth.values, attrs)})
    assert ("sea_floor=True" in ds.fpca.fit("temp", level=name, method="kernel").fpca.summary()) == suggests


def test_the_summary_suggests_it_for_stations_that_hug_the_shore():
    north = np.linspace(38, 48, 30)
    shore = np.interp(north, [38, 40.4, 42.8, 46, 48], [-123.0, -124.4, -124.55, -124.0, -124.7])
    assert "sea_floor=True" in casts(north, shore).fpca.fit("temp", method="kernel").fpca.summary()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_a_saved_fit_needs_no_relief(tmp_path, engine):
    pytest.importorskip("zarr") if engine == "zarr" else None
    (usual_fit().to_zarr if engine == "zarr" else usual_fit().to_netcdf)(tmp_path / "fit")
    with xr.open_dataset(tmp_path / "fit", engine=engine, chunks={}) as fit:
        xr.testing.assert_allclose(fit.fpca.reconstruct(**THREE), usual_fit().fpca.reconstruct(**THREE))


DAMAGE = {
    "no relief": lambda fit: fit.drop_vars("model_relief_steps"),
    "no nodes": lambda fit: fit.drop_vars("model_mesh_nodes"),
    "no waters": lambda fit: fit.drop_vars("model_water"),
    "none of it": lambda fit: fit.drop_vars(["model_relief_steps", "model_mesh_nodes", "model_floor"]),
    "fewer nodes": lambda fit: fit.isel(model_node=slice(5)),
    "fewer rows": lambda fit: fit.isel(model_relief_row=slice(5)),
    "fewer limits": lambda fit: fit.isel(model_mesh_limit=slice(3)),
    "fewer degrees": lambda fit: fit.isel(model_degrees=slice(1)),
    "no cell": lambda fit: fit.assign(model_relief_cell=fit.model_relief_cell * 0),
    "no step": lambda fit: fit.assign(model_relief_step=fit.model_relief_step * 0),
    "NaN waters": lambda fit: fit.assign(model_water=fit.model_water * np.nan),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_gets_our_own_error(damage):
    with pytest.raises(xfpca.XfpcaError):
        DAMAGE[damage](usual_fit()).fpca.reconstruct(**THREE).compute()
