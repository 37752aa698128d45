"""Requests far past the limits, in a process that has too little memory to attempt them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.posterior import scores
from xfpca.results import profiles

FOLDER = Path(__file__).parent / "version1"
SCRIPT = """
import pathlib, resource, sys, warnings
import dask, numpy as np, pytest, xarray as xr, xfpca

dask.config.set(scheduler="synchronous")  # each thread would reserve addresses of its own
fit, ds = (xr.load_dataset(pathlib.Path(sys.argv[1], f"{name}.nc")) for name in ("skewed", "skewed_new"))
fit.fpca.reconstruct()
in_use = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**30,) * 2)
with pytest.raises(MemoryError):
    np.empty(2**28)

many, levels = fit.isel(profile=np.arange(300_000) % 10), np.geomspace(10, 1000, 1000)
hours = np.datetime64("2020-01-01T00") + np.arange(300_000)
for call, message in [
    (lambda: ds.fpca.fit("signal", grid=10**9), "limit of 5,001"),
    (lambda: ds.fpca.fit("signal", grid=range(10**12)), "limit of 5,001"),
    (lambda: ds.fpca.covariance("signal", grid=np.arange(50_000)), "limit of 5,001"),
    (lambda: fit.fpca.reconstruct(level=range(10**12)), "limit of 100,001"),
    (lambda: fit.fpca.reconstruct(time=range(10**12), series="north"), "limit of 5,000,000"),
    (lambda: fit.fpca.reconstruct(time=hours, level=levels, series="north"), "2.2 GiB.*several calls"),
    (lambda: many.fpca.reconstruct(level=levels), r"2.2 GiB.*fit\\.chunk\\(profile=10_000\\)"),
]:
    with pytest.raises(xfpca.LimitError, match=message):
        call()

lazy = many.chunk(profile=10_000).fpca.reconstruct(level=levels)
assert lazy.estimate.shape == (300_000, 1000)
xr.testing.assert_allclose(lazy.isel(profile=slice(-10, None)).compute(), fit.fpca.reconstruct(level=levels))
with warnings.catch_warnings(action="error"):
    assert many.isel(profile=slice(50_000)).fpca.correlation_matrix()[-1, -1] == 1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on address space")
def test_refusals_take_no_memory_and_their_advice_works():
    subprocess.run([sys.executable, "-c", SCRIPT, FOLDER], check=True)


@pytest.mark.filterwarnings("ignore:This fit has format 1")
def test_times_in_batches_give_the_same_answers(monkeypatch):
    fit, random = xr.load_dataset(FOLDER / "skewed.nc"), np.random.default_rng(0)
    hours = np.datetime64("2020-01-01T00", "ns") + random.integers(-50, 5000, 700) * np.timedelta64(1, "h")
    where = {"time": np.r_[hours, fit.time.dropna("profile").values], "series": "north"}
    track = xr.DataArray(random.uniform(20, 900, len(where["time"])), dims="time")

    def answers():
        yield fit.fpca.reconstruct(level=track, **where)
        yield fit.fpca.reconstruct(level=100, part="anomaly", derivative=1, **where)
        yield fit.fpca.integrate((20, 500), **where)
        yield fit.fpca.sample(3, level=100, **where)

    whole = list(answers())
    monkeypatch.setattr(scores, "BATCH_NUMBERS", 1400)
    for batched, expected in zip(answers(), whole, strict=True):
        xr.testing.assert_allclose(batched, expected, rtol=1e-8)


def test_too_large_an_answer_is_refused_before_any_time_is_solved(monkeypatch):
    monkeypatch.setattr(profiles, "MOST_LOADED", 100)
    monkeypatch.delattr(scores, "posterior_at")
    hours = np.datetime64("2020-01-01T00") + np.arange(101)
    with pytest.raises(xfpca.LimitError, match="several calls"):
        xr.load_dataset(FOLDER / "skewed.nc").fpca.reconstruct(time=hours, level=100, series="north")
