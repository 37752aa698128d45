"""A spatial fit as tasks: on a cluster, from a file, and in draws."""

import os
import signal

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca
from xfpca.correlation.space import kriging, tasks
from xfpca.pipeline import sample
from xfpca.pipeline.queries import query

SPOT = {"latitude": -28.0, "longitude": 62.0, "time": "2020-01-20", "level": [5.0, 20.0]}


def fleet():
    return xfpca.simulate(1300, n_series=65, length_scale=150, timescale=20, truth=False)


@pytest.fixture(scope="module")
def fit():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks, "SORTED_FROM", 0)
        patch.setattr(tasks, "SORTED_CHUNK", 50)
        return fleet().fpca.fit("counts", space=True, n_modes=2)


def test_the_sorted_copy_holds_each_profiles_evidence(fit):
    assert fit.sizes["region"] > 4
    assert_allclose(fit.model_sorted.values[fit.model_row], np.hstack([fit.model_evidence, fit.model_residuals]))


def test_several_regions_in_a_task_give_the_same_scores(fit, monkeypatch):
    monkeypatch.setattr(tasks, "TASKS", 2)
    assert_allclose(fleet().fpca.fit("counts", space=True, n_modes=2).scores, fit.scores, atol=1e-9)


def test_a_question_reads_only_the_regions_that_it_touches(fit):
    lazy, reads = fit.chunk(profile=100, model_member=50), []
    for name in ("model_sorted", "model_evidence"):
        counted = lazy[name].data.map_blocks(
            lambda x, name=name: reads.append((name, x.sum())) or x, meta=np.zeros((0, 0))
        )
        lazy[name] = lazy[name].copy(data=counted)
    with dask.config.set(scheduler="sync"):
        xr.testing.assert_allclose(lazy.fpca.reconstruct(**SPOT).compute(), fit.fpca.reconstruct(**SPOT))
    assert {name for name, _ in reads} == {"model_sorted"}
    assert len(set(reads)) < 0.8 * lazy.model_sorted.data.npartitions


@pytest.mark.parametrize("chunks", [None, {}])
def test_a_saved_fit_and_a_selection_of_it_give_the_same_answers(fit, tmp_path, chunks):
    fit.to_netcdf(tmp_path / "fit.nc")
    new, plain = (
        fleet().isel(profile=slice(3), obs=slice(int(fleet().row_size[:3].sum()))),
        fit.drop_vars("model_sorted"),
    )
    with xr.open_dataset(tmp_path / "fit.nc", chunks=chunks) as saved:
        for rows in (slice(None), slice(None, None, -2)):
            ours, expected = (each.isel(profile=rows).fpca.reconstruct(**SPOT).compute() for each in (saved, plain))
            xr.testing.assert_allclose(ours, expected)
        assert_allclose(saved.fpca.transform(new).scores, fit.scores[:3], rtol=1e-5)


def test_all_variables_share_one_solve(monkeypatch):
    ds = xfpca.simulate(60, n_series=6, length_scale=400, truth=False)
    joint, solves = ds.assign(twice=2 * ds.counts).fpca.fit(["counts", "twice"], space=True), []
    whiteners = kriging.whiteners
    monkeypatch.setattr(kriging, "whiteners", lambda *given: solves.append(1) or whiteners(*given))
    joint.fpca.reconstruct(**SPOT).compute()
    assert len(solves) == 1


def test_draws_in_batches_and_chunks_have_the_spread_of_the_map(fit, monkeypatch):
    monkeypatch.setattr(sample, "BATCH_NUMBERS", 200 * sample.NOISE_ROWS * fit.sizes["model_mode"])
    monkeypatch.setattr(query, "PLACES_IN_CHUNK", 1)
    where = SPOT | {"longitude": [62.0, 62.001]}
    draws, mapped = fit.fpca.sample(600, **where), fit.fpca.reconstruct(**where).compute()
    assert draws.chunksizes["draw"] == (200,) * 3 and draws.chunksizes["longitude"] == (1, 1)
    z = ((draws - mapped.estimate) / mapped.standard_error).compute()
    assert_allclose(z.std("draw"), 1, atol=0.12)
    assert xr.corr(*(z.isel(longitude=k, drop=True) for k in (0, 1))) > 0.7  # across the chunks
    assert abs(np.corrcoef(z[:200].values.ravel(), z[200:400].values.ravel())[0, 1]) < 0.2


def test_a_killed_worker_changes_no_number(fit, tmp_path):
    distributed = pytest.importorskip("distributed")

    class Killer(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **rest):
            if finish == "memory" and not (tmp_path / "killed").exists() and self.has_a_region(key):
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)

        def setup(self, worker):
            self.worker = worker

        def has_a_region(self, key):
            return type(self.worker.data.get(key)).__name__ == "RegionEstimate"

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(Killer())
        lazy = fleet().chunk().fpca.fit("counts", space=True, n_modes=2)
        assert lazy.scores.chunks
        scores = lazy.scores.values
    assert (tmp_path / "killed").exists()
    assert_allclose(scores, fit.scores, atol=1e-6 * fit.scores.values.std())
