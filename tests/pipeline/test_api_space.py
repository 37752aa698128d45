"""``space=True`` and its maps, as a user meets them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from space_samples import DEPTHS, START, fitted, fleet, misses, places_of, rms, truth, usual_fit

from xfpca import ArgumentError, DataError, LimitError, XfpcaError
from xfpca.pipeline.queries import query
from xfpca.results import profiles

DAY = "2020-11-01"
TIMES = np.array([DAY, "2021-02-01"], "M8[ns]")
GRID = {"latitude": np.linspace(-4, 4, 5), "longitude": np.linspace(56, 64, 4), "time": TIMES}
SPOT = {"latitude": 1.0, "longitude": 60.0, "time": DAY}


@pytest.fixture
def fit():
    return usual_fit()


@pytest.fixture(scope="module")
def mapped():
    return usual_fit().fpca.reconstruct(**GRID).compute()


@pytest.fixture(scope="module")
def plain():
    return fitted(fleet(), space=False)


def assert_same(one, other, atol=1e-8):
    for name in ("estimate", "standard_error"):
        assert np.isfinite(one[name].values).all()
        assert_allclose(one[name].values, other[name].values, atol=atol)


@pytest.mark.parametrize(("floats", "cycles"), [(40, 5), (12, 10)], ids=["many floats", "few floats"])
def test_maps_beat_one_mean_and_their_intervals_cover(floats, cycles):
    fit = fitted(fleet(floats, cycles))
    found = fit.fpca.reconstruct(**places_of(fleet(100, 2, seed=2))).compute()
    assert rms(misses(found)) < 0.6 * rms(misses(found.assign(estimate=fit.mean_profile)))
    assert 0.88 < float((abs(misses(found)) < 1.96 * found.standard_error).mean()) < 0.995


def test_neighbours_improve_sparse_profiles():
    ds = fleet(40, 5, points=2)
    together, alone = fitted(ds), fitted(ds, space=False, correlation="none")
    assert rms(misses(together.fpca.reconstruct())) < 0.9 * rms(misses(alone.fpca.reconstruct()))


def test_errors_reach_the_climatological_spread_far_away(fit):
    found = fit.fpca.reconstruct(latitude=[0, 70], longitude=60, time=DAY).compute()
    spread = np.sqrt(np.diag(fit.covariance))
    assert_allclose(found.standard_error.sel(latitude=70), spread, rtol=0.2)
    assert (found.standard_error.sel(latitude=0) < 0.7 * spread).all()


def test_sections_points_and_scalars_are_parts_of_the_grid(fit, mapped):
    assert mapped.estimate.dims == ("time", "depth", "latitude", "longitude")
    track = {name: xr.DataArray(values[:2], {"stop": ["a", "b"]}) for name, values in GRID.items()}
    scalars = {name: values[1] for name, values in GRID.items()}
    for where in (GRID | {"longitude": 56.0}, track, track | {"time": TIMES}, scalars):
        found = fit.fpca.reconstruct(**where).drop_vars("track_distance", errors="ignore")
        xr.testing.assert_allclose(found, mapped.sel(where).transpose(*found.estimate.dims))
    xr.testing.assert_allclose(fit.fpca.reconstruct(**scalars, level=50), mapped.sel(scalars).sel(depth=50))


def test_a_curvilinear_grid(fit, mapped):
    north, east = (xr.DataArray(a, dims=("y", "x")) for a in np.meshgrid(GRID["latitude"], GRID["longitude"]))
    found = fit.fpca.reconstruct(latitude=north, longitude=east, time=TIMES)
    assert found.estimate.dims == ("time", "depth", "y", "x")
    assert_same(found.transpose("time", "depth", "x", "y"), mapped)


def test_the_axes_of_another_map_serve_as_a_grid(fit, mapped):
    xr.testing.assert_allclose(fit.fpca.reconstruct(**{name: mapped[name] for name in GRID}), mapped)
    other = mapped.rename(latitude="lat", longitude="lon")
    found = fit.fpca.reconstruct(latitude=other.lat, longitude=other.lon, time=TIMES)
    assert found.estimate.dims == other.estimate.dims
    assert_same(found, other)


@pytest.mark.parametrize(("name", "engine"), [("netcdf", None), ("zarr", "zarr")])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_map_in_many_chunks_is_written_as_cf(fit, mapped, tmp_path, monkeypatch, name, engine):
    monkeypatch.setattr(query, "PLACES_IN_CHUNK", 9)
    getattr(fit.fpca.reconstruct(**GRID), f"to_{name}")(tmp_path / "map")
    back = xr.load_dataset(tmp_path / "map", engine=engine)
    xr.testing.assert_allclose(back, mapped)
    assert back.Conventions.startswith("CF-")
    assert (back.latitude.units, back.longitude.units) == ("degrees_north", "degrees_east")
    assert [back[axis].standard_name for axis in GRID] == list(GRID)
    assert (back.estimate.units, back.standard_error.units) == ("degC", "K")
    assert not any("_FillValue" in back[axis].encoding for axis in GRID)


@pytest.mark.parametrize("most", [3, 25])
def test_any_chunks_give_the_same_numbers(fit, mapped, monkeypatch, most):
    monkeypatch.setattr(query, "PLACES_IN_CHUNK", most)
    found = fit.fpca.reconstruct(**GRID)
    assert found.estimate.data.npartitions > 1
    assert_same(found.compute(), mapped)


def test_a_cluster_gives_the_same_numbers(fit, mapped):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, distributed.Client(cluster):
        assert_same(fit.fpca.reconstruct(**GRID).compute(), mapped)


@pytest.mark.parametrize("which", ["map", "fitted", "series", "measured"])
@pytest.mark.parametrize("space", [True, False])
def test_climatology_and_anomaly_make_the_whole(fit, plain, which, space):
    if which == "map" and not space:
        with pytest.raises(DataError, match="space=True"):
            plain.fpca.reconstruct(**GRID)
        return
    where = {"map": GRID, "fitted": {}, "series": {"series": "float 3", "time": TIMES}}.get(which, {})
    data = [fleet(2, 3, seed=2)] if which == "measured" else []
    whole, usual, anomaly = (
        (fit if space else plain).fpca.reconstruct(*data, **where, part=part).compute()
        for part in (None, "climatology", "anomaly")
    )
    xr.testing.assert_allclose(usual.estimate + anomaly.estimate, whole.estimate)
    assert 0 < rms(anomaly.estimate) < 5
    assert (usual.standard_error > 0).all() and (anomaly.standard_error > 0).all()


def test_the_climatology_repeats_each_year_and_has_a_mean(fit):
    times = START + (np.arange(-6, 13) * 365.2425 / 6 * 86400).astype("m8[s]")
    found = fit.fpca.reconstruct(**SPOT | {"time": times}, part="climatology").estimate.values
    assert_allclose(found[6:], found[:-6], atol=1e-3)
    assert np.ptp(found[:, 0]) > 1
    mean = fit.fpca.reconstruct(latitude=1, longitude=60, part="climatology")
    assert_allclose(mean.estimate, found[:6].mean(axis=0), atol=1e-3)


@pytest.mark.parametrize(("turn", "lowest"), [(120, -180), (-60, 0)], ids=["date line", "Greenwich"])
def test_the_same_answers_at_any_longitude(mapped, turn, lowest):
    ds = fleet()
    turned = fitted(ds.assign_coords(longitude=(ds.longitude + turn - lowest) % 360 + lowest))
    assert_same(turned.fpca.reconstruct(**GRID | {"longitude": GRID["longitude"] + turn}).compute(), mapped, 1e-4)


def test_a_ring_round_the_pole():
    ds = fleet()
    x, y = ds.longitude - 60, ds.latitude
    moved = fitted(ds.assign_coords(latitude=90 - np.hypot(x, y), longitude=np.degrees(np.arctan2(y, x))))
    found = moved.fpca.reconstruct(latitude=[90, 87], longitude=[-180, 90, 180], time=DAY).compute()
    assert_same(found.sel(longitude=-180), found.sel(longitude=180))
    assert_same(found.sel(latitude=90, longitude=90), found.sel(latitude=90, longitude=180))
    there = found.sel(latitude=87, longitude=90)
    assert (abs(there.estimate - truth(3, 60, TIMES[0], DEPTHS)) < 3 * there.standard_error).all()


@pytest.mark.parametrize(("count", "names"), [(90, 2), (90, 3), (120, 2), (120, 3)])
def test_many_profiles_at_one_place_or_one_place_and_time(count, names):
    ds, spot = fleet(), SPOT | {"time": TIMES[0]}
    for name in list(spot)[:names]:
        ds[name].values[:count] = spot[name]
    ds.temperature.values[:] += (truth(ds.latitude, ds.longitude, ds.time, ds.depth) - noiseless(fleet())).values
    found = fitted(ds).fpca.reconstruct(**SPOT).compute()
    assert (abs(misses(found)) < 3 * found.standard_error + 0.1).all()
    assert (found.standard_error < 1).all()


def noiseless(ds):
    return truth(ds.latitude, ds.longitude, ds.time, ds.depth)


def test_profiles_without_a_position_a_time_or_points_are_kept():
    ds = fleet()
    ds.latitude.values[:2], ds.longitude.values[2] = np.nan, np.nan
    ds.time.values[15], ds.temperature.values[25] = np.datetime64("NaT"), np.nan
    fit = fitted(ds)
    assert (fit.sizes["profile"], fit.profiles_unplaced) == (120, 3)
    assert_allclose(fit.fpca.correlation_matrix()[:3], np.eye(120)[:3], atol=1e-9)
    moved = abs(fit.fpca.transform(ds).scores - fit.scores).values
    assert np.delete(moved, 25, axis=0).max() < 1e-5
    assert moved[25].max() < 0.2  # without points, it is mapped like any other place
    for where in ({}, {"part": "anomaly"}, GRID, {"series": "float 0", "time": TIMES}):
        assert np.isfinite(fit.fpca.reconstruct(**where).to_dataarray()).all()
    assert fit.fpca.summary()


def test_fixed_stations():
    ds = fleet(6, 20, drift=0)
    fit = fitted(ds)
    found = fit.fpca.reconstruct(series="float 2", time=ds.time.values[45:55] + np.timedelta64(9, "D"))
    assert_allclose(found.latitude, ds.latitude[40])
    assert rms(misses(found)) < 0.4
    assert rms(misses(found) / found.standard_error) < 1.6


def test_a_track_too_long_to_load_is_refused(fit, monkeypatch):
    monkeypatch.setattr(profiles, "MOST_LOADED", 5)
    with pytest.raises(LimitError, match="several calls"):
        fit.fpca.reconstruct(series="float 2", time=TIMES)


@pytest.mark.parametrize("options", [{}, {"correlation": "none"}], ids=["no times", "times left out"])
def test_one_survey(options):
    ds = fleet(100, 1).drop_vars("platform")
    ds.temperature.values[:] += (noiseless(ds.assign_coords(time=TIMES[0])) - noiseless(ds)).values
    fit = fitted(ds if options else ds.drop_vars("time"), harmonics=0, **options)
    found = fit.fpca.reconstruct(latitude=GRID["latitude"], longitude=GRID["longitude"]).compute()
    assert found.estimate.dims == ("depth", "latitude", "longitude")
    assert rms(misses(found.assign_coords(time=TIMES[0]))) < 0.3
    assert "timescale" not in fit and fit.fpca.summary()
    assert fit.fpca.correlation_matrix().shape == (100, 100)


def test_lazy_input(mapped):
    ds = fleet().chunk(profile=50)
    fit = fitted(ds)
    assert_same(fit.fpca.reconstruct(**GRID).compute(), mapped, 1e-4)
    assert_same(fit.fpca.reconstruct(ds, part="anomaly"), usual_fit().fpca.reconstruct(fleet(), part="anomaly"), 1e-4)


@pytest.mark.parametrize("chunks", [None, {}])
def test_a_saved_fit_draws_the_same_map(fit, mapped, tmp_path, chunks):
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", chunks=chunks) as back:
        assert_same(back.fpca.reconstruct(**GRID).compute(), mapped)
        assert back.fpca.summary() == fit.fpca.summary()


def test_fitted_profiles_are_not_counted_twice(fit):
    rows = [40, 3, 77]
    some = fleet().isel(profile=rows)
    for ds in (some, some.assign_coords(longitude=some.longitude - 360)):
        assert_allclose(fit.fpca.transform(ds).scores, fit.scores[rows], atol=1e-6)
    assert_same(fit.fpca.reconstruct(some), fit.fpca.reconstruct().isel(profile=rows), 0.05)


def test_new_profiles_draw_on_the_fitted_ones(fit):
    new = fleet(60, 1, points=1, seed=2)
    new = new.assign_coords(platform=new.platform.copy(data=[f"new {k}" for k in range(60)]))
    nowhere = new.assign_coords(latitude=new.latitude * np.nan)
    near, alone = fit.fpca.reconstruct(new), fit.fpca.reconstruct(nowhere)
    assert rms(misses(near)) < 0.8 * rms(misses(near.assign(estimate=alone.estimate.variable)))
    assert_allclose(fit.fpca.transform(new.isel(profile=[5, 6])).scores, fit.fpca.transform(new).scores[5:7])


def test_a_selection_of_the_fit_draws_its_own_map(fit):
    for some in (fit.isel(profile=slice(30)), fit.isel(profile=3), fit.sel(mode=[1])):
        assert np.isfinite(some.fpca.reconstruct(**SPOT).estimate).all()
    assert_same(fit.isel(profile=3).fpca.reconstruct(), fit.fpca.reconstruct().isel(profile=3))
    with pytest.raises(DataError, match="No profile"):
        fit.isel(profile=[]).fpca.reconstruct(**SPOT)


def test_the_correlation_matrix_falls_with_distance(fit):
    rho = fit.fpca.correlation_matrix().compute()
    apart = np.hypot(rho.latitude - rho.latitude_2, rho.longitude - rho.longitude_2)
    assert_allclose(np.diag(rho), 1)
    assert_allclose(rho, rho.T)
    assert np.linalg.eigvalsh(rho).min() > 0
    assert rho.where(apart < 2).mean() > rho.where(apart > 8).mean() + 0.1


def test_positions_under_other_names(mapped):
    ds = fleet().rename(latitude="up", longitude="across")
    with pytest.raises(DataError, match="latitude= and longitude="):
        fitted(ds)
    fit = fitted(ds, latitude="up", longitude="across")
    assert_same(fit.fpca.reconstruct(**GRID).compute(), mapped)
    assert_allclose(fit.fpca.transform(ds).scores, fit.scores, atol=1e-6)
    assert_same(usual_fit().fpca.reconstruct(ds, latitude="up", longitude="across"), fit.fpca.reconstruct(ds))


@pytest.mark.parametrize("names", [{}, {"latitude": "up", "longitude": "across"}], ids=["found", "named"])
def test_a_drifting_balloon_has_its_first_position(names):
    ds = fleet(6, 5)
    drift = xr.DataArray(np.arange(8) / 50, dims="point")
    drifting = ds.assign_coords(latitude=ds.latitude + drift, longitude=ds.longitude - drift)
    fit = fitted(drifting.rename(names), **names)
    assert_allclose([fit.model_latitude, fit.model_longitude], [ds.latitude, ds.longitude])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda ds: ds.assign_coords(latitude=ds.latitude + 90), {}, "no latitude"),
        (lambda ds: ds.assign_coords(longitude=ds.longitude * 0 - 999), {}, "no longitude"),
        (lambda ds: ds.assign_coords(latitude=ds.latitude * np.nan), {}, "positions"),
        (lambda ds: ds.drop_vars("longitude"), {}, "positions"),
        (lambda ds: ds, {"latitude": "absent"}, "absent"),
        (lambda ds: ds, {"latitude": "platform"}, "degrees"),
        (lambda ds: ds, {"correlation": "separable"}, "space=True"),
    ],
)
def test_a_fit_is_refused_with_the_cause(change, options, words):
    with pytest.raises(XfpcaError, match=words):
        fitted(change(fleet()), **options)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"latitude": 91}, DataError, "no latitude"),
        ({"longitude": np.inf}, DataError, "no longitude"),
        ({"latitude": np.zeros(5000), "longitude": np.zeros(5000)}, LimitError, "25,000,000"),
        ({"longitude": None}, ArgumentError, "both"),
        ({"time": None}, ArgumentError, "time="),
        ({"latitude": []}, ArgumentError, "latitude="),
        ({"latitude": slice(0, 5)}, ArgumentError, "latitude="),
        ({"latitude": np.zeros((2, 2))}, ArgumentError, "DataArray"),
        ({"latitude": xr.DataArray([1, 2]), "longitude": xr.DataArray([1, 2, 3])}, ArgumentError, "length"),
        ({"latitude": xr.DataArray([1, 2], dims="depth")}, ArgumentError, "depth"),
        ({"latitude": xr.DataArray([1, 2], dims="time")}, ArgumentError, "Rename"),
        ({"part": "season"}, ArgumentError, "climatology"),
    ],
)
def test_a_map_is_refused_with_the_cause(fit, change, error, words):
    with pytest.raises(error, match=words):
        fit.fpca.reconstruct(**SPOT | change)
