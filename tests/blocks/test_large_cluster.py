"""The same call on a cluster of two worker processes."""

import gc
import os
import pickle
import time
from unittest import mock

import dask
import pytest
import xarray as xr
from large_tools import assert_same, every_method, fit_of, reads_of, record, shrunk

from xfpca.blocks import progress, running

distributed = pytest.importorskip("distributed")


@pytest.fixture(autouse=True)
def _shrunk():
    with shrunk():
        yield


@pytest.fixture(scope="module")
def cluster():
    # With no dashboard, the scheduler still serves its health routes, by default on every interface.
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "record.nc"
    record().to_netcdf(path)
    with xr.open_dataset(path, chunks={}) as ds:
        yield ds


def alone(ds, method="likelihood"):
    with dask.config.set(scheduler="synchronous"):
        return fit_of(ds, method).compute()


@pytest.fixture(scope="module")
def expected(ds):
    with shrunk():
        return alone(ds)


def eventually(condition):
    """Clusters act on messages a moment later. The deadline only keeps a failure from hanging."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@every_method
def test_a_client_gives_the_same_numbers_and_reads_no_points(method, ds, client):
    with reads_of("counts") as sizes:
        fit = fit_of(ds, method).compute()
        assert not sizes
        assert_same(fit, alone(ds, method))
        assert sizes


def test_little_comes_back_for_each_further_profile(client, tmp_path):
    received, gather = {}, client.gather
    for n in (300, 1500):
        received[n] = 0

        def measured(*args, n=n, **keywords):
            results = gather(*args, **keywords)
            received[n] += len(pickle.dumps(results))
            return results

        record(n, points=20).to_netcdf(tmp_path / f"{n}.nc")
        with (
            xr.open_dataset(tmp_path / f"{n}.nc", chunks={}) as ds,
            mock.patch.object(client, "gather", measured),
            shrunk(n // 2, n // 2),
        ):
            fit_of(ds)
    assert received[300] > 0
    assert (received[1500] - received[300]) / 1200 < 80  # a quarter of the 320 bytes that a profile's points take


def test_a_lazy_fit_is_written_by_the_cluster_and_outlives_the_client(ds, expected, cluster, tmp_path):
    pytest.importorskip("zarr")
    with reads_of("counts") as sizes:
        with distributed.Client(cluster):
            fit = fit_of(ds)
            fit.to_netcdf(tmp_path / "fit.nc")
            fit.to_zarr(tmp_path / "fit.zarr", consolidated=False)
        assert not sizes
        assert_same(fit, expected)
        assert sizes
    assert_same(xr.load_dataset(tmp_path / "fit.nc"), expected)
    assert_same(xr.load_dataset(tmp_path / "fit.zarr", engine="zarr", consolidated=False), expected)


def test_progress_counts_the_tasks_of_a_cluster(ds, expected, client, capsys):
    assert_same(fit_of(ds, progress=True), expected)
    shown = capsys.readouterr().err
    assert all(f"{stage}:   0%|" in shown for stage in ("Surveying the points", "Scoring the profiles"))


@pytest.mark.parametrize("stage", ["Surveying the points", "Refining on all profiles", "Correlating them in time"])
def test_an_interrupt_leaves_no_task_on_the_cluster(stage, ds, expected, cluster, client):
    def interrupt(display, done, total):
        if display.stage == stage and done:
            assert cluster.scheduler.tasks
            raise KeyboardInterrupt

    gc.collect()
    # The traceback is kept, as a notebook keeps it, and with it every local variable of the fit.
    with (
        mock.patch.object(progress.Display, "show", interrupt),
        pytest.raises(KeyboardInterrupt) as kept,
    ):
        fit_of(ds, progress=True)
    eventually(lambda: not cluster.scheduler.tasks)
    assert kept.traceback
    assert_same(fit_of(ds), expected)


def test_losing_a_worker_and_its_blocks_changes_nothing(ds, expected, cluster, client):
    persist, lost = running.persist, []

    def persist_and_kill(wanted):
        kept = persist(wanted)
        holders = client.who_has(distributed.futures_of(kept))
        victim = next(iter(holders.values()))[0]
        lost.append([key for key, workers in holders.items() if list(workers) == [victim]])
        client.wait_for_workers(2)
        pid = client.run(os.getpid, workers=[victim])[victim]
        (process,) = (nanny.process.process for nanny in cluster.workers.values() if nanny.pid == pid)
        client.sync(process.kill)
        eventually(lambda: victim not in cluster.scheduler.workers)
        return kept

    with mock.patch.object(running, "persist", persist_and_kill):
        fit = fit_of(ds)
    assert len(lost) == 3  # the points, the summaries, then the evidence
    assert all(lost)
    assert_same(fit, expected)
    client.wait_for_workers(2)
