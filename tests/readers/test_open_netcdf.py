import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr

from xfpca.errors import ArgumentError, FileError, XfpcaWarning
from xfpca.readers import netcdf, open_profiles


def save(path, variables, **options):
    xr.Dataset(variables).to_netcdf(path, engine="netcdf4", **options)
    return path


def test_contiguous_storage_is_cut_between_profiles(tmp_path, monkeypatch, computes):
    monkeypatch.setattr(netcdf, "VALUES_PER_CHUNK", 200)
    values = np.arange(1000.0).reshape(50, 20)
    path = save(tmp_path / "a", {"t": (("z", "cast"), values), "id": ("cast", range(20), {"cf_role": "profile_id"})})
    with open_profiles(path) as ds:
        assert computes.count == 0
        assert dict(ds.chunks) == {"z": (50,), "cast": (4,) * 5}
        np.testing.assert_array_equal(ds.t, values)


def test_files_are_opened_once_and_closed_even_after_an_error(tmp_path, monkeypatch):
    paths = [save(tmp_path / unit, {"t": ("z", [1.0, 2.0], {"units": unit[0]})}) for unit in ("K1", "K2", "C")]
    opened, closed = [], []
    open_store = xr.backends.NetCDF4DataStore.open

    def recording(source):
        store = open_store(source)
        opened.append(path := Path(source))
        return mock.Mock(wraps=store, close=lambda: (closed.append(path), store.close()))

    monkeypatch.setattr(xr.backends.NetCDF4DataStore, "open", recording)
    with open_profiles(paths[:2]):
        assert (opened, closed) == (paths[:2], [])
    assert closed == opened
    with pytest.raises(FileError, match="units 'K'"):
        open_profiles(paths)
    assert closed == opened == paths[:2] + paths


def test_the_result_can_be_sent_to_another_process(tmp_path):
    with open_profiles(save(tmp_path / "a", {"t": ("z", [1.0, 2.0])})) as ds, pickle.loads(pickle.dumps(ds)) as copy:
        assert copy.t.values.tolist() == [1, 2]


@pytest.mark.parametrize("unlimited", [[], ["cast"]])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_a_file_cut_short_is_refused(tmp_path, kind, unlimited):
    variables = {"flag": ("cast", np.ones(3, "i1"), {"note": "odd"}), "t": (("cast", "z"), np.ones((3, 5)))}
    whole = save(tmp_path / "whole", variables, format=kind, unlimited_dims=unlimited)
    with open_profiles(whole) as ds:
        assert ds.t.sum() == 15
    for length in (4, 30, 100, whole.stat().st_size - 4):
        (cut := tmp_path / f"cut{length}").write_bytes(whole.read_bytes()[:length])
        with pytest.raises(FileError, match=f"cut{length}"):
            open_profiles(cut)


@pytest.mark.parametrize(
    ("units", "values", "expected"),
    [
        ("seconds since 2006-01-19 05:03:00 0:00", [2.0], ["2006-01-19T05:03:02"]),
        ("seconds since 2006-01-19 05:03:00 2:00", [2.0], ["2006-01-19T03:03:02"]),
        ("days since 2000-01-01", [1.0, 9.969209968386869e36], ["2000-01-02", "NaT"]),
    ],
)
def test_dates_that_xarray_alone_would_misread(tmp_path, units, values, expected):
    path = save(tmp_path / "a", {"when": ("cast", values, {"units": units})}, encoding={"when": {"_FillValue": None}})
    with open_profiles(path) as ds:
        np.testing.assert_array_equal(ds.when, np.array(expected, "datetime64[s]"))


@pytest.mark.filterwarnings("error::cftime.CFWarning")
def test_julian_day_numbers_open_quietly(tmp_path):
    attrs = {"units": "days since -4713-01-01T00:00:00Z", "calendar": "julian"}
    with open_profiles(save(tmp_path / "a", {"when": ("cast", [2451545.0, 2451547.5], attrs)})) as ds:
        first, second = ds.when.values
    assert (first.year, (second - first).total_seconds()) == (1999, 2.5 * 86400)


def test_undecodable_dates_stay_numbers(tmp_path):
    path = save(tmp_path / "a", {"when": ("cast", [1.0, 2.0], {"units": "days since launch"})})
    with pytest.warns(XfpcaWarning, match="when"), open_profiles(path) as ds:
        assert ds.when.values.tolist() == [1, 2]


def test_paths_that_cannot_be_used(tmp_path):
    good = save(tmp_path / "cast[1].nc", {"t": ("z", [1.0])})
    (tmp_path / "empty").touch()
    (tmp_path / "page.nc").write_text("<html>Not found</html>")
    (tmp_path / "station").write_text("#ZZM00000001 1999 12 31")
    for paths, error, message in [
        (tmp_path / "*.cdf", FileError, "No file matches"),
        (tmp_path, FileError, "is a folder"),
        (tmp_path / "empty", FileError, "is empty"),
        (tmp_path / "page.nc", FileError, "does not begin like NetCDF, IGRA2"),
        ([good, tmp_path / "station"], FileError, "one format at a time"),
        ([good, str(good)], ArgumentError, "given twice"),
        ([], ArgumentError, "list of files is empty"),
        (3, ArgumentError, "not int"),
    ]:
        with pytest.raises(error, match=message):
            open_profiles(paths)


def test_every_public_file_opens(shared):
    paths = sorted(shared.glob("data/*/*.nc"))
    assert paths
    for path in paths:
        with open_profiles(path) as ds:
            assert ds.chunks, path
