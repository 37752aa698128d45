"""Every layout and chunking gives the same blocks, and reads no more than it must."""

import pickle
from unittest import mock

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from layout_writers import (
    DEPTH,
    WRITERS,
    Profiles,
    assert_holds,
    contiguous,
    incomplete,
    indexed,
    points,
    source_of,
    table,
    two_level,
)
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

from xfpca.blocks import cutting
from xfpca.layouts import Selection, as_dataset, as_ragged, describe, read


def small_blocks(n_points=16, n_profiles=8):
    return mock.patch.multiple(cutting, BLOCK_POINTS=n_points, BLOCK_PROFILES=n_profiles)


@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=8)
@given(
    row_size=st.lists(st.integers(0, 9), min_size=2, max_size=14).filter(any),
    chunk=st.none() | st.integers(3, 20),
    block=st.sampled_from([8, 30, 1000]),
)
def test_same_profiles_in_any_layout_and_chunking(write, row_size, chunk, block):
    p = Profiles.random(row_size)
    ds = write(p)
    with small_blocks(block), dask.config.set(scheduler="sync"):
        source = source_of(ds if chunk is None else ds.chunk(chunk))
        assert_holds(source, p)
        assert source.lazy == (chunk is not None)
        assert source.blocks.sizes == source_of(ds).blocks.sizes
        assert not any(part.dropped for part in source.blocks.gather())


@pytest.mark.parametrize("write", WRITERS)
def test_input_is_unchanged_and_later_changes_are_seen(write):
    ds = write(Profiles.random())
    before = ds.copy(deep=True)
    first = source_of(ds)
    values = first.blocks.gather()[0].value
    xr.testing.assert_identical(ds, before)
    assert source_of(ds).blocks.parts[0].key == first.blocks.parts[0].key
    ds.temp.values[...] += 1
    assert source_of(ds).blocks.parts[0].key != first.blocks.parts[0].key
    np.testing.assert_array_equal(points(ds).value, values + 1)


@pytest.mark.parametrize("lazy", [False, True])
def test_ragged_result_reads_back(lazy, tmp_path):
    p = Profiles.random((3, 0, 4, 2))
    ds = two_level(p).assign(id=("a", [b"d", b"c", b"b", b"a"], {"cf_role": "profile_id", "bounds": "gone"}))
    source = source_of(ds.chunk(2) if lazy else ds)
    ragged = as_ragged(source)
    assert (ragged.temp.chunks is not None) == lazy
    ragged.to_netcdf(tmp_path / "ragged.nc")
    again = read(xr.load_dataset(tmp_path / "ragged.nc"), Selection())
    assert_holds(again, p)
    assert again.labels["profile"].values.tolist() == list("dcba")
    assert again.labels["series"].values.tolist() == ["west", "east", "west", "east"]
    assert again.series.tolist() == source.series.tolist() == [1, 0, 1, 0]
    assert again.level_attrs == DEPTH | {"axis": "Z", "positive": "down"}
    assert source.labels["profile"].attrs == {}


def test_ragged_result_records_what_was_dropped():
    p = Profiles.random()
    assert as_ragged(source_of(contiguous(p), domain=(0, 5))).dropped_level_outside_the_domain == (p.level > 5).sum()


def test_unnamed_array():
    p = Profiles.random()
    array = incomplete(p).set_coords(["z", "when"]).temp
    array.name = None
    assert_holds(read(as_dataset(array), Selection()), p)


@pytest.mark.parametrize("dims", [("site", "time", "z"), ("time", "z", "site"), ("z", "time", "site")])
@pytest.mark.parametrize("block", [7, 30, 1000])
def test_stations_in_any_dimension_order(dims, block):
    values = np.arange(60.0).reshape(3, 5, 4)
    coords = {"z": [0, 5, 2, 9], "time": xr.date_range("2020", periods=5), "site": ["c", "a", "b"]}
    ds = xr.Dataset({"temp": (("site", "time", "z"), values)}, coords).transpose(*dims)
    with small_blocks(block):
        source = source_of(ds)
        np.testing.assert_array_equal(points(ds).value, values.ravel())
    assert source.series.tolist() == [2] * 5 + [0] * 5 + [1] * 5
    np.testing.assert_array_equal(source.labels["time"], np.tile(ds.time, 3))


def test_blocks_are_even_and_limited():
    with small_blocks(100, 10):
        assert np.diff(cutting.boundaries(np.full(8, 30))).tolist() == [2, 2, 2, 2]
        assert np.diff(cutting.boundaries(np.zeros(32, int))).tolist() == [8, 8, 8, 8]
        assert cutting.boundaries(np.array([1000])).tolist() == [0, 1]


@pytest.fixture
def reads(monkeypatch):
    """The name and size of each read from a NetCDF file."""
    seen, original = [], NetCDF4ArrayWrapper._getitem

    def record(self, key):
        values = original(self, key)
        seen.append((self.variable_name, np.size(values)))
        return values

    monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", record)
    return seen


@pytest.mark.parametrize("write", [contiguous, incomplete, indexed, table])
@pytest.mark.parametrize("chunks", [None, {}, 7])
def test_each_task_reads_only_its_slice(write, chunks, reads, tmp_path):
    p = Profiles.random([8] * 30)
    write(p).to_netcdf(tmp_path / "profiles.nc")
    with small_blocks(48), xr.open_dataset(tmp_path / "profiles.nc", chunks=chunks) as ds:
        reads.clear()
        describe(ds)
        assert not reads
        source = source_of(ds)
        assert "temp" not in dict(reads)
        size = len(pickle.dumps(source.blocks.parts))
        assert_holds(source, p)
        assert max(n for _, n in reads) <= 48
        assert sum(n for name, n in reads if name == "temp") == ds.temp.size
        assert len(source.blocks.parts[0].dask) == 1
        assert len(pickle.dumps(source.blocks.parts)) < 1.05 * size


def test_shuffled_rows_are_read_once(reads, tmp_path):
    p = Profiles.random([8] * 60)
    indexed(p).isel(b=np.random.default_rng(0).permutation(480)).to_netcdf(tmp_path / "shuffled.nc")
    with small_blocks(64), mock.patch("xfpca.layouts.arrangement.MOST_SLICES", 2):
        with xr.open_dataset(tmp_path / "shuffled.nc") as ds:
            assert_holds(source_of(ds), p)
        assert sum(n for name, n in reads if name == "temp") == 480
