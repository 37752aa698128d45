"""Means over areas and periods, against the means of draws and of plain answers."""

import dask
import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.pipeline.queries import means

LEVELS = [5.0, 20.0]
BOX = {"latitude": np.arange(-24.0, -15, 2), "longitude": np.arange(66.0, 75, 2), "time": "2020-01-05"}
AREA = ["latitude", "longitude"]


@pytest.fixture(scope="module")
def fleet():
    ds = xfpca.simulate(200, n_series=25, length_scale=300, timescale=6, truth=False)
    return ds.fpca.fit("counts", space=True, domain=(0, 35))


@pytest.fixture(scope="module")
def station():
    return xfpca.simulate(200, timescale=6, nugget=0.2, truth=False).fpca.fit("counts", domain=(0, 35))


def by_area(values):
    return values.weighted(np.cos(np.radians(values.latitude))).mean(AREA)


def test_an_area_mean_has_the_spread_of_the_draws(fleet):
    mean = fleet.fpca.reconstruct(**BOX, level=LEVELS, over=AREA).compute()
    plain, draws = fleet.fpca.reconstruct(**BOX, level=LEVELS), fleet.fpca.sample(1000, **BOX, level=LEVELS)
    np.testing.assert_allclose(mean.estimate, by_area(plain.estimate))
    np.testing.assert_allclose(mean.standard_error, by_area(draws).std("draw"), rtol=0.1)
    assert (mean.standard_error < 0.8 * by_area(plain.standard_error)).all()
    assert mean.estimate.attrs["cell_methods"] == "area: mean"


@pytest.mark.parametrize("part", [None, "climatology", "anomaly"])
def test_a_mean_of_one_place_is_that_place(fleet, part):
    plain = fleet.fpca.integrate((5, 20), **BOX, part=part).isel(latitude=1, longitude=2)
    one = xr.DataArray(np.outer([0, 1, 0, 0, 0], [0, 0, 1, 0, 0]) > 0, dims=AREA)
    mean = fleet.fpca.integrate((5, 20), **BOX, part=part, over=one)
    for name in ("estimate", "standard_error"):
        np.testing.assert_allclose(mean[name], plain[name], rtol=1e-5)


def test_a_mask_is_matched_by_its_labels(fleet):
    mask = xr.DataArray(BOX["latitude"] > -21, {"lat": BOX["latitude"]})
    one, other = (fleet.fpca.reconstruct(**BOX, level=5, over=each) for each in (mask, mask[::-1]))
    xr.testing.assert_allclose(one, other)
    assert one.estimate.dims == ("longitude",)


def test_a_sample_of_the_places_gives_the_error_of_all(fleet, monkeypatch):
    fine = BOX | {"latitude": np.linspace(-24, -16, 30), "longitude": np.linspace(66, 74, 30), "level": 5}
    exact = fleet.fpca.reconstruct(**fine, over=AREA).standard_error.values
    monkeypatch.setattr(means, "MOST_PAIRED", 300)
    np.testing.assert_allclose(fleet.fpca.reconstruct(**fine, over=AREA).standard_error, exact, rtol=0.1)


def test_a_mean_on_a_map_is_lazy(fleet):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        mean = fleet.fpca.integrate((5, 20), **BOX, over=AREA, period="2D")
    assert mean.estimate.chunks is not None and mean.standard_error.chunks is not None


def test_periods_on_a_map(fleet, tmp_path):
    where = BOX | {"time": ["2020-01-03T05", "2020-01-06"], "level": 5}
    mean = fleet.fpca.reconstruct(**where, period="2D").compute()
    assert mean.time_bounds.values.astype("M8[D]").astype(str).tolist()[0] == ["2020-01-03", "2020-01-05"]
    instants = xr.date_range("2020-01-03T02", periods=12, freq="4h")
    draws = fleet.fpca.sample(600, **where | {"time": instants}).mean("time")
    plain = fleet.fpca.reconstruct(**where | {"time": instants}).mean("time")
    assert (abs(mean.estimate[0] - plain.estimate) < 0.1 * mean.standard_error[0]).all()
    assert float((mean.standard_error[0] / draws.std("draw")).mean()) == pytest.approx(1, abs=0.1)
    mean.to_netcdf(tmp_path / "means.nc")
    with xr.open_dataset(tmp_path / "means.nc") as saved:
        np.testing.assert_array_equal(saved.time_bounds, mean.time_bounds)


def test_a_month_at_a_station(station):
    mean = station.fpca.reconstruct(time=["2020-02-10", "2020-04-01"], level=LEVELS, period="MS")
    instants = np.datetime64("2020-02-01") + ((np.arange(37) + 0.5) * 29 * 86400 / 37).astype("m8[s]")
    draws = station.fpca.sample(3000, time=instants, level=LEVELS).mean("time")
    plain = station.fpca.reconstruct(time=instants, level=LEVELS).mean("time")
    np.testing.assert_allclose(mean.estimate[0], plain.estimate, rtol=1e-4)
    np.testing.assert_allclose(mean.standard_error[0], draws.std("draw"), rtol=0.07)
    own = station.fpca.sample(3000, time="2020-02-10", level=LEVELS, period="MS")
    np.testing.assert_allclose(own.std("draw"), draws.std("draw"), rtol=0.07)


def test_a_derived_quantity_is_averaged_in_each_draw(fleet, station):
    def highest(column):
        return column.counts.max()

    mean = fleet.fpca.derive(highest, **BOX, level=LEVELS, n=4, over=AREA)
    draws = by_area(fleet.fpca.sample(4, **BOX, level=LEVELS).max("altitude"))
    np.testing.assert_allclose([mean.estimate, mean.standard_error], [draws.mean(), draws.std(ddof=1)])
    monthly = station.fpca.derive(highest, time=["2020-02-10", "2020-04-01"], level=LEVELS, n=3, period="MS")
    assert monthly.estimate.dims == ("time",) and monthly.estimate.attrs["cell_methods"] == "time: mean"


@pytest.mark.parametrize("name", ["station", "fleet"])
def test_a_mean_of_fitted_profiles(name, request):
    fit = request.getfixturevalue(name).isel(profile=slice(40))
    mean, draws = fit.fpca.reconstruct(level=LEVELS, over="profile"), fit.fpca.sample(800, level=LEVELS)
    np.testing.assert_allclose(mean.standard_error, draws.mean("profile").std("draw"), rtol=0.15)


def test_a_mean_of_logarithms():
    ds = xfpca.simulate(150, timescale=6, truth=False)
    fit = ds.assign(counts=np.exp(ds.counts / 100)).fpca.fit("counts", values="log", domain=(0, 35))
    where = {"time": "2020-02-10", "level": LEVELS, "period": "MS"}
    mean, draws = fit.fpca.reconstruct(**where), fit.fpca.sample(2000, **where)
    for name, share in (("lower", 0.025), ("estimate", 0.5), ("upper", 0.975)):
        assert (abs(mean[name] - draws.quantile(share, "draw")) < 0.3 * mean.standard_error).all()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"over": "depth"}, "has the dimensions"),
        ({"over": xr.DataArray([1.0, 2.0], dims="latitude")}, "one for each"),
        ({"over": xr.DataArray(-np.ones(5), dims="latitude")}, "none below zero"),
        ({"over": xr.DataArray(np.ones(5), {"latitude": np.arange(5.0)})}, "labels"),
        ({"period": "fortnight"}, "no frequency"),
    ],
)
def test_refusals(fleet, keywords, words):
    with pytest.raises(xfpca.ArgumentError, match=words):
        fleet.fpca.reconstruct(**BOX, **keywords)


def test_land_counts_as_little_in_a_mean_thickness_as_in_the_integral():
    ds = xfpca.simulate(40, n_series=10, length_scale=300, truth=False)
    ds = ds.assign_coords(depth=("obs", ds.altitude.values, {"units": "m"})).drop_vars("altitude")
    fit = ds.fpca.fit("counts", space=True, sea_floor=True, domain=(0, 35))
    coast = {"latitude": [-20.0], "longitude": [46.0, 55, 60], "time": "2020-01-05"}  # the first is in Madagascar
    assert fit.fpca.integrate((5, 20), **coast, over=AREA).thickness == pytest.approx(15)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, **how: fit.fpca.reconstruct(level=LEVELS, **how),
        lambda fit, **how: fit.fpca.integrate((5, 20), **how),
    ],
)
def test_a_linear_variable_beside_a_logarithm_is_averaged_as_it_is_alone(call):
    ds = xfpca.simulate(40, truth=False)
    noise = np.random.default_rng(0).normal(0, 0.05, ds.counts.size)
    ds = ds.assign(signed=ds.counts - ds.counts.mean(), positive=np.exp(ds.counts / 300 + noise))
    fit = ds.fpca.fit(["signed", "positive"], values={"positive": "log"}, method="kernel", domain=(0, 35))
    beside, alone = call(fit, over="profile").sel(variable="signed"), call(fit.sel(variable="signed"), over="profile")
    for name in ("estimate", "standard_error"):
        np.testing.assert_allclose(beside[name], alone[name])
    np.testing.assert_allclose(beside.upper - beside.estimate, 1.96 * alone.standard_error, rtol=1e-4)
