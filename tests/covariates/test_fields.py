"""Fields give the right value at each time and place, and none where they have none."""

import pickle

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.base import tokenize
from numpy import nan
from numpy.testing import assert_allclose

from xfpca.covariates import fields
from xfpca.covariates.fields import field_of
from xfpca.covariates.files import opened
from xfpca.covariates.periods import with_periods
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts.clock import Clock

CLOCK = Clock("proleptic_gregorian", "day")


def on(values, **coords):
    return xr.DataArray(np.array(values), coords, tuple(coords), name="x")


def when(data, *dates, clock=CLOCK):
    return field_of(data, clock).at(clock.numbers(list(dates)), np.full((len(dates), 2), nan))


def where(data, *degrees):
    return field_of(data, None).at(np.full(len(degrees), nan), np.array(degrees, float))


def globe():
    coords = {"time": pd.date_range("2012-01-01T12", periods=6), "lat": np.arange(-80.0, 81, 20)}
    return on(np.random.default_rng(0).normal(size=(6, 9, 12)), **coords, lon=np.arange(15.0, 360, 30))


@pytest.mark.parametrize("form", ["loaded", "dask", "file", "opened", "files", "zarr"])
def test_any_arrangement_agrees_with_xarray(form, tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "PLACES_AT_ONCE", 200)
    monkeypatch.setattr(fields, "CELLS_AT_ONCE", 100)
    rng, data = np.random.default_rng(1), globe()
    time, lat, lon = rng.uniform([15340.5, -80, -180], [15345.5, 80, 360], (300, 3)).T
    ring = data.pad(lon=1, mode="wrap").assign_coords(lon=np.arange(-15.0, 390, 30))
    expected = ring.assign_coords(time=15340.5 + np.arange(6)).interp(
        time=("p", time), lat=("p", lat), lon=("p", lon % 360)
    )
    data = data.assign_coords(lon=(data.lon + 180) % 360 - 180).isel(lat=slice(None, None, -1), lon=rng.permutation(12))
    data = data.expand_dims(zlev=[0.0]).transpose("lon", "zlev", "time", "lat")
    if form == "zarr":
        pytest.importorskip("zarr")
        data.to_dataset().to_zarr(tmp_path / "store", consolidated=False)
    data.to_netcdf(tmp_path / "all.nc")
    for day in range(6 * (form == "files")):
        data.isel(time=[day]).to_netcdf(tmp_path / f"day{5 - day}.nc")
    with {
        "loaded": data.to_dataset,
        "dask": data.to_dataset().chunk(lon=5, time=2).copy,
        "file": lambda: xr.open_dataset(tmp_path / "all.nc"),
        "opened": lambda: opened(tmp_path / "all.nc"),
        "files": lambda: opened(tmp_path / "day*.nc"),
        "zarr": lambda: opened(tmp_path / "store"),
    }[form]() as ds:
        field = field_of(ds.x, CLOCK)
        assert field.is_local
        assert tokenize(field) == tokenize(field_of(ds.x, CLOCK))
        assert_allclose(pickle.loads(pickle.dumps(field)).at(time, np.c_[lat, lon]), expected, atol=1e-8)


def test_only_the_needed_chunks_are_read_and_from_a_task_too():
    read, data = [], globe()

    def spy(chunk, block_id=None):
        read.append(block_id)
        return chunk

    lazy = data.copy(data=dask.array.from_array(data.values, (1, 3, 4)).map_blocks(spy, meta=np.empty((0, 0, 0))))
    task = dask.delayed(field_of(lazy, CLOCK).at)(np.array([15342.5, nan]), np.array([[-70.0, 15], [70, 200]]))
    assert_allclose(task.compute(scheduler="threads"), [data[2, :2, 0].mean(), nan])
    assert read == [(2, 0, 0)]


def test_a_region_across_the_date_line_ends_with_its_cells():
    data = on([3.0, 4, 1, 2], lon=[-175.0, -165, 165, 175])
    places = [(nan, lon) for lon in (180, -170, 190, 161, 159, -159, 0, nan)]
    assert_allclose(where(data, *places), [2.5, 3.5, 3.5, 1, nan, nan, nan, nan])


@pytest.mark.parametrize("land", [nan, -999.0])
def test_the_coast_takes_the_corners_at_sea(land):
    data = on([[1, 3], [land, land]], lat=[0.0, 1], lon=[0.0, 1]).assign_attrs(_FillValue=-999.0)
    assert_allclose(where(data, (0.9, 0.25), (1, 0.5), (-0.6, 0)), [1.5, nan, nan])
    np.testing.assert_array_equal(data[1], land)


@pytest.mark.parametrize("frequency", ["MS", "ME", "period"])
def test_monthly_means_are_centred_and_fill_their_months(frequency):
    months = pd.period_range("2013-03", periods=3, freq="M")
    time = months if frequency == "period" else pd.date_range("2013-03", periods=3, freq=frequency)
    dates = "2013-02-28T23", "2013-03-01T01", "2013-04-16", "2013-05-31T23", "2013-06-01", None
    assert_allclose(when(on([1.0, 2, 4], time=time), *dates), [nan, 1, 2, 4, nan, nan])


def test_a_profile_stamped_as_the_field_is_takes_that_value():
    data = on([1.0, 2, 4], time=pd.date_range("2013-03", periods=3, freq="MS"))
    assert_allclose(when(data, "2013-04-01", "2013-04-01T06"), [2, 1 + 15.75 / 30.5])


@pytest.mark.parametrize("frequency", ["YS", "YS-JUL", "YE"])
def test_yearly_means_fill_their_years(frequency):
    data = on([1.0, 2], time=pd.date_range("2013", periods=2, freq=frequency))
    assert_allclose(when(data, "2012-12-31", "2013-01-02", "2014-12-30", "2015-01-02"), [nan, 1, 2, nan])


def test_bounds_say_what_a_stamp_at_the_end_stands_for(tmp_path):
    edges = pd.date_range("2013-03", periods=4, freq="MS").values
    ds = on([1.0, 2, 4], time=edges[1:]).to_dataset().assign(edges=(("time", "nv"), np.c_[edges[:-1], edges[1:]]))
    ds.time.attrs["bounds"], ds.time.encoding["units"] = "edges", "days since 2000-01-01"
    ds.to_netcdf(tmp_path / "model.nc")
    with opened(tmp_path / "model.nc") as read:
        for each in (read, with_periods(ds)):
            assert list(each) == ["x"]
            assert_allclose(when(each.x, "2013-03-02", "2013-04-16", "2013-06-02"), [1, 2, nan])


def test_short_gaps_are_bridged_and_long_ones_are_not():
    data = on([0, 1, nan, 3, nan, nan, nan, 7, nan], time=pd.date_range("2013-02", periods=9, freq="MS"))
    dates = "2013-04-16", "2013-05-31", "2013-06-02", "2013-09-02", "2013-10-02"
    for each in (data, data.dropna("time")):
        assert_allclose(when(each, *dates), [2, 3, nan, 7, nan])


@pytest.mark.parametrize("ours", ["proleptic_gregorian", "noleap", "360_day"])
@pytest.mark.parametrize("theirs", ["standard", "noleap", "360_day"])
def test_calendars_match_by_date(ours, theirs):
    days = xr.date_range("2012-01-01", "2013-01-01", calendar=theirs, use_cftime=True)
    data = on([100.0 * day.month + day.day for day in days], time=days)
    values = when(data, "2012-03-01", "2012-11-20", "2013-01-03", clock=Clock(ours, "day"))
    assert_allclose(values, [301, 1120, nan])


def test_climatologies_go_round_the_year():
    months, days = on(np.arange(12.0), month=np.arange(1, 13)), on(np.arange(365.0), dayofyear=np.arange(1, 366))
    assert_allclose(when(months, "1950-04-16", "2020-01-01", None), [3, 5.5, nan])
    assert_allclose(when(days, "2013-02-01T12", "2013-01-01T06"), [31, 91])
    assert when(months > 5, "2012-06-30T23", "2012-07-01", "2012-12-31", "2013-01-01").tolist() == [0, 1, 1, 0]
    assert_allclose(when(months, "0001-04-16", clock=Clock("noleap", "day")), [3])


def test_categories_take_the_cell_that_holds_the_place():
    phases = on(["warm", "cold", ""], time=pd.date_range("2013-01", periods=3, freq="MS") + pd.Timedelta("14D"))
    assert when(phases, "2013-01-31T23", "2013-02-01", "2013-03-20", None).tolist() == ["warm", "cold", None, None]
    basins = on([1, 2, 9], lat=[0.0, 10, 20]).assign_attrs(flag_values=[1, 2], flag_meanings="south north")
    assert where(basins, (4, 0), (6, 0), (20, 0)).tolist() == ["south", "north", None]


def test_scalars_are_constant_and_other_dimensions_are_no_field():
    assert where(xr.DataArray(2), (nan, nan)).tolist() == [2.0]
    dates = pd.date_range("2012", periods=2)
    for coords in ({}, {"time": ("p", dates)}, {"lat": ("p", [0.0, 1]), "lon": ("p", [0.0, 1])}):
        assert field_of(xr.DataArray([1, 2], coords, "p"), CLOCK) is None


def test_plain_times_are_converted_between_units():
    data = on([0.0, 48], time=xr.Variable("time", [0, 48], {"units": "hours"}))
    assert_allclose(when(data, 0.5, 9.0, clock=Clock("", "day")), [12, nan])


@pytest.mark.parametrize(
    ("coords", "clock", "error", "words"),
    [
        ({"time": pd.date_range("2012", periods=2)}, None, ArgumentError, "time="),
        ({"time": pd.date_range("2012", periods=2)}, Clock("", "1"), ArgumentError, "Give the profiles dates"),
        ({"time": [1, 2]}, CLOCK, ArgumentError, "Give it dates"),
        ({"time": pd.to_datetime(["2012", "2012"])}, CLOCK, DataError, "drop_duplicates"),
        ({"month": [0, 1]}, CLOCK, DataError, "from 1 to 12"),
        ({"lat": [0.0, 5000]}, CLOCK, DataError, "not degrees"),
    ],
)
def test_bad_axes_are_named(coords, clock, error, words):
    with pytest.raises(error, match=words):
        field_of(on([1.0, 2], **coords), clock)
