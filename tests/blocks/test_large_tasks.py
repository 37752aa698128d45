"""Whole calls as the tasks of someone else's graph."""

import dask
import pytest
from large_tools import assert_same, record

distributed = pytest.importorskip("distributed")

STATIONS = 3  # more than the cluster has threads
PATIENCE = 90  # seconds, after which a deadlock fails the test


@pytest.fixture(scope="module")
def cluster():
    addresses = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, scheduler_kwargs=scheduler, **addresses
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def analyse():
    def analyse(seed, form, computed=True, ds=None):  # local, so that the workers need not import this module
        import xfpca

        if ds is None:
            ds = xfpca.simulate(40, seed=seed, truth=False)
            ds = ds.chunk(obs=300) if form == "chunked" else ds
        fit = ds.fpca.fit("counts", method="kernel", bandwidth=4.0, n_modes=2, correlation="none")
        results = fit, fit.fpca.transform(ds), fit.fpca.reconstruct()
        return [result.compute() if computed else result for result in results]

    return analyse


@pytest.fixture(scope="module")
def expected(analyse):
    with dask.config.set(scheduler="synchronous"):
        return [analyse(seed, "loaded") for seed in range(STATIONS)]


def assert_all_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        for actual, wanted in zip(ours, theirs, strict=True):
            assert_same(actual, wanted, 1e-6)


forms = pytest.mark.parametrize(("form", "computed"), [("loaded", True), ("chunked", True), ("chunked", False)])


@forms
def test_a_fit_for_each_station_through_map(client, analyse, expected, form, computed):
    futures = client.map(analyse, range(STATIONS), form=form, computed=computed)
    assert_all_same([future.result(PATIENCE) for future in futures], expected)


@forms
def test_delayed_fits_on_a_cluster(client, analyse, expected, form, computed):
    futures = client.compute([dask.delayed(analyse)(seed, form, computed) for seed in range(STATIONS)])
    assert_all_same([future.result(PATIENCE) for future in futures], expected)


@forms
def test_delayed_fits_on_threads(analyse, expected, form, computed):
    tasks = [dask.delayed(analyse)(seed, form, computed) for seed in range(STATIONS)]
    assert_all_same(dask.compute(*tasks, scheduler="threads", num_workers=2), expected)


def test_tasks_may_be_given_data_that_the_cluster_keeps(client, analyse, expected):
    kept = [record(40, seed=seed).chunk(obs=300).persist() for seed in range(STATIONS)]
    futures = [client.submit(analyse, 0, "kept", ds=ds, pure=False) for ds in kept]
    assert_all_same([future.result(PATIENCE) for future in futures], expected)


def test_a_fit_of_loaded_data_adds_no_task_to_the_cluster(client, analyse):
    with distributed.get_task_stream() as stream:
        client.submit(analyse, 0, "loaded", pure=False).result(PATIENCE)
    assert len(stream.data) == 1
