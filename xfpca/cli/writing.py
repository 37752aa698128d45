"""Writes results to NetCDF, Zarr or CSV a chunk at a time, and figures to pictures."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from xfpca.blocks.process import one_blas_thread
from xfpca.blocks.running import compute
from xfpca.cli.outputs import CSV, ZARR, Output
from xfpca.cli.slices import lazily
from xfpca.cli.table import write_csv
from xfpca.readers import open_profiles

DPI = 150


def save(ds: xr.Dataset, output: Output, level: str = "") -> None:
    """Write a Dataset in the format of the output's suffix. For CSV, ``level`` names the vertical dimension."""
    with output.atomic() as path, one_blas_thread:
        if output.suffix in CSV:
            write_csv(ds, path, level)
        else:
            # After an interrupt, dask's own threads would go on writing into the folder that is being removed.
            compute([_writes(ds, path)])


def save_from_cluster(fit: xr.Dataset, output: Output) -> None:
    """Write a fit whose scores the workers compute. They need not see the folder, since this process writes."""
    held = fit.persist()
    fetched = {name: _fetched(held, name) for name, array in held.data_vars.items() if array.chunks}
    labels = {name: label.variable.compute() for name, label in held.coords.items() if label.chunks}
    with output.atomic() as path:
        _writes(held.assign_coords(labels).assign(fetched), path).compute(scheduler="synchronous")


def draw(plot: Callable[[], Any], picture: Output) -> None:
    """Call ``plot``, and save the figure that it makes. No window opens, whatever the display."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    plot()
    figure = pyplot.gcf()
    with picture.atomic() as path:
        figure.savefig(path, dpi=DPI)
    pyplot.close(figure)


def draw_overview(saved: Output, picture: Output) -> None:
    """Draw a fit from its file, since a lazy fit would compute its scores again."""
    with open_profiles(saved.path) as fit:
        draw(fit.fpca.plot, picture)


def _fetched(held: xr.Dataset, name: Hashable) -> xr.Variable:
    """A variable that the workers hold, as chunks that this process fetches one by one."""
    remote = xr.Dataset({name: held[name].variable})
    length, chunk = remote.sizes["profile"], max(remote.chunksizes["profile"])
    return lazily(lambda rows: remote.isel(profile=rows), "profile", length, chunk, remote)[name].variable


def _writes(ds: xr.Dataset, path: Path) -> Any:
    return ds.to_zarr(path, compute=False) if path.suffix in ZARR else ds.to_netcdf(path, compute=False)
