"""Fit profiles on a dask cluster, and draw the mean, the modes and the tasks that each worker ran.

It needs the extra "distributed", and starts two local workers unless you give it a scheduler's address.
With no files, the profiles are simulated. For Argo files:

    python cluster.py argo/*_prof.nc -v TEMP --scale sqrt --good-flags 1 2

Writes cluster.nc and cluster.png.
"""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr
from distributed import Client, get_task_stream
from matplotlib.figure import Figure

import xfpca


def connect(scheduler: str | None) -> Client:
    """A client of your own cluster, or of two new processes that end when it closes."""
    if scheduler:
        return Client(scheduler)
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")


def draw(fit: xr.Dataset, tasks: list[dict[str, Any]]) -> Figure:
    """The mean and the modes, above a bar for each task on the row of the worker that ran it."""
    figure, axes = plt.subplot_mosaic("ab;cc", figsize=(9, 6), height_ratios=[4, 1], layout="constrained")
    fit.fpca.plot.mean(ax=axes["a"])
    fit.fpca.plot.components(ax=axes["b"])
    axes["a"].set_title(f"(a) The mean of {fit.attrs['profiles_used']:,} profiles")
    axes["b"].set_title("(b) The modes")

    runs = [(task["worker"], step) for task in tasks for step in task["startstops"] if step["action"] == "compute"]
    first = min(step["start"] for _, step in runs)
    for row, worker in enumerate(sorted({name for name, _ in runs}), start=1):
        bars = [(step["start"] - first, step["stop"] - step["start"]) for name, step in runs if name == worker]
        axes["c"].broken_barh(bars, (row - 0.4, 0.8))
    axes["c"].set(title="(c) When each worker was busy", xlabel="Seconds", ylabel="Worker")
    axes["c"].locator_params(axis="y", integer=True)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="files of profiles that every worker can read")
    parser.add_argument("-v", "--variable", default="TEMP", help="the variable in the files (%(default)s)")
    parser.add_argument("--scale", default="linear", choices=["linear", "sqrt", "log"], help="the vertical scale")
    parser.add_argument("--good-flags", type=int, nargs="+", help="the quality flags to keep")
    parser.add_argument("--scheduler", help="the address of your own cluster")
    parser.add_argument("--profiles", type=int, default=5_000, help="how many to simulate (%(default)s)")
    args = parser.parse_args()

    with connect(args.scheduler), get_task_stream() as tasks:
        if args.files:  # absolute paths, as the workers may have started in another folder
            ds, variable = xfpca.open_profiles([path.absolute() for path in args.files]), args.variable
        else:  # lazy, so the workers make the readings
            ds, variable = xfpca.simulate(args.profiles, lazy=True, truth=False), "counts"
        # The scores are lazy. If they would not fit in memory, call to_zarr here in place of compute.
        fit = ds.fpca.fit(variable, scale=args.scale, good_flags=args.good_flags).compute()
    print(fit.fpca.summary())

    fit.to_netcdf("cluster.nc")
    figure = draw(fit, tasks.data)
    if not args.files:
        figure.suptitle("Simulated profiles")
    figure.savefig("cluster.png", dpi=90)
    print("\nWrote cluster.nc and cluster.png.")


if __name__ == "__main__":  # each worker imports this file, and must not start a cluster too
    main()
