"""Levels that differ from place to place, held against the square of all places by all levels."""

import dask
import numpy as np
import pytest
import xarray as xr
from answer_samples import DAYS, WHERE, everywhere, joint_fit, rough_fit, three_kinds
from api_samples import stations_fit
from numpy.testing import assert_allclose, assert_array_equal
from space_samples import fleet, usual_fit

from xfpca import XfpcaError
from xfpca.pipeline.queries import query

CHOICES = np.array([12.0, 31.0, 4.0, 20.0, 500.0])  # the last is outside every domain


def compare(call, name, vertical=None, dims=None):
    """Each place takes random ones of a few levels, so that the answer can be picked from the square."""
    square = call(level=CHOICES)
    square = square.to_dataset() if isinstance(square, xr.DataArray) else square
    example = next(iter(square.values()))
    sizes = {dim: example.sizes[dim] for dim in dims or example.dims if dim not in (name, "draw", "variable")}
    if not sizes:
        pytest.skip("one profile has no dimension to share")
    sizes = (vertical or {}) | dict(reversed(sizes.items()))
    choice = xr.DataArray(np.random.default_rng(0).integers(len(CHOICES), size=[*sizes.values()]), dims=[*sizes])
    result = call(level=choice.copy(data=CHOICES[choice.values]))
    result = result.to_dataset() if isinstance(result, xr.DataArray) else result
    assert bool(result.chunks) == bool(square.chunks)
    assert set(result) == set(square)
    result, expected = result.compute(), square.compute().isel({name: choice})
    assert result[name].attrs == square[name].attrs
    for key in (*square, name):
        actual, wanted = xr.broadcast(result[key], expected[key])
        assert actual.ndim == result[key].ndim
        assert_allclose(actual, wanted, rtol=1e-6, atol=1e-9)


@everywhere
@pytest.mark.parametrize("options", [{}, {"part": "anomaly"}, {"derivative": 1, "part": "climatology"}], ids=str)
def test_each_place_gets_its_own_level(where, options):
    fit, keywords = WHERE[where]()
    compare(lambda level: fit.fpca.reconstruct(level=level, **keywords, **options), fit.attrs["level"])


@pytest.mark.parametrize("where", [name for name in WHERE if "rough" not in name])
def test_draws_are_those_of_the_square(where):
    fit, keywords = WHERE[where]()
    compare(lambda level: fit.fpca.sample(3, level=level, **keywords), fit.attrs["level"], {"layer": 2})


@pytest.mark.parametrize("ds", [None, three_kinds()], ids=["fitted", "data"])
def test_logarithms_and_angles_in_a_joint_fit(ds):
    compare(lambda level: joint_fit().fpca.reconstruct(ds, level=level), "altitude", {"layer": 2, "side": 3})
    compare(lambda level: joint_fit().fpca.sample(2, ds, level=level), "altitude")


def test_rough_draws_do_not_depend_on_the_levels_of_other_profiles():
    fit, level = rough_fit().isel(profile=slice(3)), np.array([[3.0, 3.1], [20.0, 9.0], [3.05, 30.0]])
    draws = fit.fpca.sample(4, level=xr.DataArray(level, dims=("profile", "layer")))
    for k in range(3):
        assert_allclose(draws[:, k], fit.fpca.sample(4, level=level[k])[:, k])


@pytest.mark.parametrize("dims", [("latitude", "longitude"), ("time",), ("time", "longitude")], ids=str)
def test_levels_are_repeated_along_the_other_dimensions_of_a_chunked_map(dims, monkeypatch):
    monkeypatch.setattr(query, "PLACES_IN_CHUNK", 4)
    grid = {"latitude": [-1.0, 0.0, 2.0], "longitude": [58.0, 60.0, 62.0], "time": ["2020-11-01", "2021-01-01"]}
    compare(lambda level: usual_fit().fpca.reconstruct(level=level, **grid), "depth", {"s_rho": 2}, dims)


def test_a_lazy_terrain_following_grid_is_not_read_and_keeps_its_labels():
    def refuse(*args, **keywords):
        raise AssertionError("computed")

    share = xr.DataArray([0.25, 1.0], coords={"s_rho": [-0.25, -1.0]})
    floor = xr.DataArray([[80.0, np.nan], [40.0, 60.0]], coords={"latitude": [0.0, 1.0], "longitude": [59.0, 60.0]})
    where = {"latitude": floor.latitude, "longitude": floor.longitude, "time": ["2020-11-01"]}
    fit = usual_fit()
    with dask.config.set(scheduler=refuse):
        result = fit.fpca.reconstruct(level=(share * floor).chunk(latitude=1), **where)
    assert result.estimate.dims == ("time", "s_rho", "latitude", "longitude")
    assert_array_equal(result.s_rho, share.s_rho)
    assert (result.to_dataarray().isnull() == floor.isnull()).all()
    alone = fit.fpca.reconstruct(level=10, latitude=1, longitude=59, time="2020-11-01")
    assert_allclose(result.estimate[0, 0, 1, 0], alone.estimate)


def test_levels_follow_the_dimension_of_the_times():
    time, level = xr.DataArray(DAYS, dims="fix"), xr.DataArray([5.0, 20.0], dims="fix")
    result = stations_fit().fpca.reconstruct(time=time, series="south", level=level)
    square = stations_fit().fpca.reconstruct(time=DAYS, series="south", level=level.values)
    assert result.estimate.dims == result.time.dims == result.altitude.dims == ("fix",)
    assert_allclose(result.estimate, np.diag(square.estimate))


def test_levels_follow_the_profiles_by_any_name():
    ds, level = fleet(1, 3, seed=5).rename(profile="cast"), xr.DataArray([70.0, 5.0, 30.0], dims="cast")
    square = usual_fit().fpca.reconstruct(ds, level=level.values)
    assert_allclose(usual_fit().fpca.reconstruct(ds, level=level).estimate, np.diag(square.estimate))
    by_time = usual_fit().isel(profile=slice(3)).swap_dims(profile="time")
    result = by_time.fpca.reconstruct(level=level.rename(cast="time"))
    assert result.estimate.dims == ("time",)
    assert_allclose(result.estimate, np.diag(by_time.fpca.reconstruct(level=level.values).estimate))


def test_levels_on_a_dimension_of_their_own_serve_all_places():
    result = usual_fit().fpca.reconstruct(level=xr.DataArray([10.0, 50.0], dims="z"))
    xr.testing.assert_identical(result, usual_fit().fpca.reconstruct(level=[10.0, 50.0]))


@pytest.mark.parametrize(
    ("level", "words"),
    [
        (xr.DataArray([1.0, 2.0, 3.0], dims="latitude"), "3 values along 'latitude'"),
        (xr.DataArray([1.0, 2.0], coords={"latitude": [1.0, 0.0]}), "different labels"),
        (xr.DataArray(["a", "b"], dims="latitude"), "numbers"),
        (xr.DataArray(np.ones((2, 2)), dims=("latitude", "depth")), "Rename"),
        (xr.DataArray(np.ones((2, 2)), dims=("latitude", "time")), "Rename"),
        (xr.DataArray(np.ones((2, 2)), dims=("y", "x")), "none of those"),
    ],
)
def test_levels_that_do_not_match_the_places_are_refused(level, words):
    with pytest.raises(XfpcaError, match=words):
        usual_fit().fpca.reconstruct(latitude=[0.0, 1.0], longitude=60, time="2020-11-01", level=level)
