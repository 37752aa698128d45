"""Neither chunks, nor the order of the profiles, nor the local scheduler change a fit, or what it costs."""

import multiprocessing
from unittest import mock

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from large_tools import BLOCK, assert_same, every_method, fit_of, reads_of, record, shrunk, shuffled

from xfpca.blocks.passes import Blocks
from xfpca.correlation import choice
from xfpca.layouts.levelless import FIRST_ROWS
from xfpca.pipeline.data import reading

READS = {"likelihood": 4, "kernel": 7, "merged": 6}


@pytest.fixture(autouse=True)
def _shrunk():
    with shrunk():
        yield


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "record.nc"
    record().to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def expected():
    with shrunk():
        return fit_of(record())


def tasks(lazy):
    return len(dict(lazy.__dask_graph__()))


@every_method
@pytest.mark.parametrize("n", [2 * BLOCK, 8 * BLOCK])
@pytest.mark.parametrize("kept", [True, False])
def test_the_points_are_read_a_fixed_number_of_times(method, n, kept, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MOST_KEPT_POINTS", reading.MOST_KEPT_POINTS * kept)
    record(n).to_netcdf(tmp_path / "record.nc")
    with xr.open_dataset(tmp_path / "record.nc", chunks={}) as ds, reads_of("counts") as sizes:
        fit = fit_of(ds, method)
        assert sizes.pop(0) == FIRST_ROWS  # a look at whether the variable has levels
        assert sum(sizes) / ds.sizes["obs"] == (1 if kept else READS[method])
        assert max(sizes) < 1.2 * ds.sizes["obs"] * BLOCK / n
        sizes.clear()
        fit.to_netcdf(tmp_path / "fit.nc")
        fit.fpca.reconstruct(level=[5.0, 10.0]).to_netcdf(tmp_path / "curves.nc")
        assert not sizes


def test_lazy_smoothing_is_exact_across_edges_with_unsorted_times_and_many_series(computes):
    ds = shuffled(record(n_series=7))
    # Beyond its sample, the time scale is refined segment by segment, and so depends slightly on the edges.
    all_in_sample = mock.patch.object(choice, "SEARCH_PROFILES", 1000)
    with shrunk(block=10_000, segment=10_000), all_in_sample:
        whole = fit_of(ds, correlation="per_mode")
    with all_in_sample:
        lazy = fit_of(ds.chunk(obs=1000), correlation="per_mode")
    computes.count = 0
    curves = lazy.fpca.reconstruct(level=[5.0, 10.0])
    assert computes.count == 0
    assert len(lazy.scores.chunksizes["profile"]) == 4
    assert all(array.chunks for array in curves.data_vars.values() if "profile" in array.dims)
    assert not whole.chunks
    # The model-free correlogram leaves out the pairs that straddle two segments.
    lagged = [name for name, array in whole.data_vars.items() if "lag" in array.dims]
    assert_same(lazy.drop_vars(lagged), whole.drop_vars(lagged), 1e-6)
    assert_same(curves, whole.fpca.reconstruct(level=[5.0, 10.0]), 1e-6)


@every_method
def test_shuffling_the_profiles_changes_nothing(method):
    ds = record().assign_coords(profile=range(600))
    assert_same(fit_of(shuffled(ds), method).sortby("profile"), fit_of(ds, method), 1e-6)


@pytest.mark.parametrize("chunks", [None, {"obs": 3}, {"obs": 1001}])
def test_the_chunks_of_a_file_change_neither_the_numbers_nor_the_graph(chunks, path, expected):
    with xr.open_dataset(path, chunks=chunks) as ds:
        fit = fit_of(ds)
        assert_same(fit, expected)
        assert chunks is None or tasks(fit.scores) < 20 * 4


def test_chunks_of_a_computed_variable_may_cut_through_profiles(expected):
    assert_same(fit_of(record().chunk(obs=97)), expected)


def test_the_graph_is_linear_in_the_blocks_when_times_are_sorted():
    ds, counts = record().chunk(), []
    for block in (60, 15):
        with shrunk(block, segment=block + 7):
            counts.append(tasks(fit_of(ds, correlation="separable").scores))
    assert 3 * counts[0] < counts[1] < 4.5 * counts[0]


def test_reordering_is_exact_and_has_far_fewer_tasks_than_one_shuffle():
    rows, parts = 300, 280
    order = np.random.default_rng(0).permutation(rows * parts)
    table = dask.array.arange(2.0 * rows * parts).reshape(-1, 2).rechunk((rows, 2))
    reordered = Blocks.of_table(table).reordered(order, (2 * rows,) * (parts // 2), 2)
    assert len(reordered.array((2,)).dask) < len(table[order].dask) / 3
    np.testing.assert_array_equal(np.vstack(reordered.gather()), table.compute()[order])


@pytest.mark.parametrize("scheduler", ["synchronous", "processes"])
def test_local_schedulers_agree(scheduler, path, expected):
    others = set(multiprocessing.active_children())
    with xr.open_dataset(path, chunks={}) as ds:
        with dask.config.set(scheduler=scheduler, num_workers=2):
            fit = fit_of(ds)
        assert set(multiprocessing.active_children()) <= others
        assert_same(fit, expected)
