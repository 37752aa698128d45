import pickle
from collections import Counter

import netCDF4
import numpy as np
import pytest
import xarray as xr

from xfpca.blocks import cutting
from xfpca.layouts import Selection, read
from xfpca.readers import open_profiles, unread

VALUES = np.arange(60.0).reshape(3, 4, 5)


def lazily(values):
    return unread.Unread(lambda index, then: then(values[index]), values.dtype, list(map(range, values.shape)))


@pytest.mark.parametrize("key", [1, (-1, 2, 3), np.s_[::-2, 1:], np.s_[:, 3, 4:0:-3], np.s_[2:2]])
def test_a_window_is_numpys(key):
    np.testing.assert_array_equal(np.asarray(lazily(VALUES)[key]), VALUES[key], strict=True)


@pytest.mark.parametrize("sizes", [{"c": 5, "a": 3, "b": 4}, {"a": 3, "new": 2, "b": 4, "c": 5}])
def test_any_span_of_flattened_and_joined_arrays(sizes):
    flat = unread.flattened(xr.Variable(tuple("abc"), lazily(VALUES)), sizes)
    whole = unread.joined([flat, np.zeros(0), np.int8([7, 8]), flat])
    once = xr.Variable(tuple("abc"), VALUES).set_dims(sizes).values.ravel()
    wanted = np.concatenate([once, [7, 8], once])
    for start, stop in np.sort(np.random.default_rng(0).integers(len(wanted) + 1, size=(200, 2))):
        np.testing.assert_array_equal(np.asarray(whole[start:stop]), wanted[start:stop], strict=True)


def archive(folder, fills, kind="NETCDF3_CLASSIC"):
    for day, fill in enumerate(fills):
        flags = np.resize(np.array([b"1", b"4", b" ", b"2", b"1"]), (3, 100 + day))
        values = np.arange(flags.size, dtype=float).reshape(flags.shape)
        with netCDF4.Dataset(folder / f"{day:02}.nc", "w", format=kind) as nc:
            dims = [nc.createDimension(*each).name for each in zip(("cast", "level"), flags.shape, strict=True)]
            nc.createVariable("t", "f4", dims)[:] = nc.createVariable("depth", "f4", dims)[:] = values
            nc.createVariable("t_qc", "S1", dims, fill_value=fill)[:] = flags
            nc.createVariable("lat", "f4", "cast")[:] = nc.createVariable("time", "f8", "cast")[:] = [1, 2, 3]
            nc["time"].units = f"hours since 2020-01-{day + 1}"
    return sorted(folder.iterdir())


def test_each_file_is_decoded_by_its_own_attributes(tmp_path):
    paths = archive(tmp_path, [b" ", b"2", b" "])
    with open_profiles(paths) as ds:
        for name in ("t", "t_qc", "time"):
            wanted = np.concatenate([xr.load_dataset(path)[name].values.ravel() for path in paths])
            assert repr(ds[name].values.tolist()) == repr(wanted.tolist())
            assert ds[name][[8, 1]].values.tolist() == wanted[[8, 1]].tolist()
        lazy, eager = (each.fpca.profiles("t", good_flags=(1, 2)) for each in (ds, ds.compute()))
        xr.testing.assert_identical(lazy.compute(), eager)
        assert sum(block.suspect for block in read(ds, Selection("t")).blocks.gather()) == 182
        assert read(ds, Selection("t")).stored_points == 3 * (100 + 101 + 102)


def test_files_beyond_the_cache_are_opened_once_for_all_arrays(tmp_path, monkeypatch):
    paths, opened = archive(tmp_path, [b" "] * 6, "NETCDF4_CLASSIC"), Counter()
    dataset = netCDF4.Dataset

    def counting(path, *args, **options):
        opened[path] += 1
        return dataset(path, *args, **options)

    monkeypatch.setattr(netCDF4, "Dataset", type("Dataset", (), {"__new__": lambda _, *a, **k: counting(*a, **k)}))
    with xr.set_options(file_cache_maxsize=2), open_profiles(paths) as ds:
        read(ds, Selection("t", good_flags=1)).blocks.gather()
    assert max(opened.values()) == 3  # for the header, the labels and the points


def test_a_task_carries_only_its_own_files(tmp_path):
    with open_profiles(archive(tmp_path, [b" "] * 3)) as ds:
        sent = pickle.dumps(cutting.cut(ds.t.data, (slice(310, 320),)))
    assert [f"{day:02}.nc".encode() in sent for day in range(3)] == [False, True, False]


def test_bounds_are_dates_too(tmp_path):
    time = ("cast", [1.0], {"units": "days since 2000-01-01", "bounds": "span"})
    xr.Dataset({"time": time, "span": (("cast", "end"), [[0.0, 2.0]])}).to_netcdf(tmp_path / "a.nc")
    with open_profiles(tmp_path / "a.nc") as ds:
        np.testing.assert_array_equal(ds.span, np.array([["2000-01-01", "2000-01-03"]], "M8[s]"))
