"""The cost of a spatial fit and of its questions, on a simulated archive of floats.

    python benchmarks/archive.py [questions] [growth] [workers] [--size PROFILES]

All three parts run when none is named. "questions" gives CPU seconds. The others give wall seconds on a local cluster,
from a NetCDF file to a Zarr store, and take several minutes each.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jobs import peak_bytes
from parts import run_parts

import xfpca

PER_FLOAT, POINTS = 100, 20
WORLD = (-60.0, 60.0, -180.0, 180.0)


def archive(n: int) -> xr.Dataset:
    scales = {"length_scale": 300.0, "timescale": 20.0, "nugget": 0.05}
    return xfpca.simulate(n, points=POINTS, n_series=n // PER_FLOAT, region=WORLD, truth=False, **scales)


def some(ds: xr.Dataset, profiles: np.ndarray) -> xr.Dataset:
    return ds.isel(profile=profiles, obs=np.repeat(profiles, ds.row_size))


def cpu_seconds(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def questions(size: int = 10_000) -> pd.DataFrame:
    """Each from a saved fit, and over the time of that fit."""
    ds = archive(size)
    some(ds, np.arange(size) < 50).fpca.fit("counts", space=True)  # pays for any compiling
    late = (ds.time > ds.time.max() - np.timedelta64(7, "D")).values
    fit, fitting = cpu_seconds(lambda: some(ds, ~late).fpca.fit("counts", space=True, progress=False))
    day = ds.time.values[size // 2]
    spot = {"latitude": 10.0, "longitude": 65.0, "time": day}

    def grid(count: int, degrees: float) -> dict[str, Any]:
        axis = np.linspace(-degrees, degrees, count)
        return {"latitude": axis, "longitude": axis, "time": day, "level": 10.0}

    calls = {
        "one place": lambda: saved.fpca.reconstruct(**spot).compute(),
        "a grid of 100 by 100": lambda: saved.fpca.reconstruct(**grid(100, 50)).compute(),
        "setting up a grid of 4472 by 4472": lambda: saved.fpca.reconstruct(**grid(4472, 50)),
        f"an update by a week, {late.sum()} profiles": lambda: saved.fpca.update(some(ds, late)).compute(),
        "10,000 draws at one place": lambda: saved.fpca.sample(10_000, **spot).compute(),
        "10 draws of each fitted profile": lambda: saved.fpca.sample(10, level=10.0).compute(),
        "one value of 1,000 draws of 300 by 300": lambda: saved.fpca.sample(1000, **grid(300, 50))[0, 0, 0].compute(),
    }
    rows = {"the fit": {"seconds": fitting, "peak GB so far": peak_bytes() / 1e9}}
    with tempfile.TemporaryDirectory() as folder:
        fit.to_netcdf(path := Path(folder, "fit.nc"))
        with xr.open_dataset(path) as saved:
            for name, call in calls.items():
                rows[name] = {"seconds": cpu_seconds(call)[1], "peak GB so far": peak_bytes() / 1e9}
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table.seconds / fitting)


def on_cluster(size: int, workers: int) -> dict[str, float]:
    from distributed import Client

    local = {"threads_per_worker": 1, "memory_limit": "3GB", "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder, Client(n_workers=workers, **local) as client:
        archive(size).to_netcdf(path := Path(folder, "floats.nc"))
        start, here = time.perf_counter(), time.process_time()
        with xfpca.open_profiles(path) as ds:
            ds.fpca.fit("counts", space=True, progress=False).to_zarr(Path(folder, "fit.zarr"))
        seconds, caller = time.perf_counter() - start, time.process_time() - here
        worker = max(client.run(peak_bytes).values())
    return {
        "seconds": seconds,
        "caller's share": caller / seconds,
        "worker GB": worker / 1e9,
        "caller GB": peak_bytes() / 1e9,
    }


def growth(size: int = 200_000) -> pd.DataFrame:
    """On two workers, against a tenth of the size."""
    small, large = (pd.Series(on_cluster(n, 2)) for n in (size // 10, size))
    return pd.DataFrame({f"{size // 10:,}": small, f"{size:,}": large, "ratio": large / small}).T


def workers(size: int = 30_000) -> pd.DataFrame:
    """One worker against two."""
    one, two = (pd.Series(on_cluster(size, count)) for count in (1, 2))
    return pd.DataFrame({"one": one, "two": two, "ratio": one / two}).T


if __name__ == "__main__":
    run_parts(__doc__, {"questions": questions, "growth": growth, "workers": workers})
