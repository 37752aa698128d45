"""``xfpca fit`` and ``xfpca validate``, which take the same files and the same flags."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xfpca.blocks.cluster import connected
from xfpca.cli import flags, terminal, writing
from xfpca.cli.covariates import files_of
from xfpca.cli.inputs import measurements, relief_named
from xfpca.cli.outputs import file_and_picture
from xfpca.cli.wording import with_flags
from xfpca.readers.dispatch import files_named


@click.command(short_help="Fit the profiles in files, and save the fit.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="PATH", required=True, help="The fit: NetCDF (.nc) or Zarr (.zarr).")
@click.option("--plot", metavar="PATH", help="Also draw the overview: .png, .pdf, .svg or .jpg.")
@flags.of_fit
def fit(files: Sequence[str], output: str, plot: str | None, scheduler: str | None, **typed: Any) -> None:
    """Find the mean, the modes, the noise and the correlation in time, and score every profile.

    The files are NetCDF, Zarr, IGRA2 or tables such as CSV. Names and settings that are left out are found from the
    data. A LIST is 1,2,5; one of levels or lags may hold ranges, as START..STOP..STEP.

    \b
    xfpca fit 5900446_prof.nc -v TEMP --good-flags 1,2 --scale sqrt -o fit.nc --plot fit.png
    xfpca fit floats/*.nc -v TEMP -v CHLA --values CHLA=log --weights TEMP=2 -o both.nc
    xfpca fit soundings.nc --trend --covariates indices.csv:enso,qbo --steps 2012-01-01 -o trend.nc
    """
    paths = files_named(files)
    saved, picture = file_and_picture(output, plot, _all_inputs(paths, typed))
    assert saved is not None
    with measurements(paths, typed) as (ds, keywords), nullcontext() if scheduler is None else connected(scheduler):
        result = ds.fpca.fit(**keywords)
        (writing.save_from_cluster if scheduler else writing.save)(result, saved)
    if picture:
        writing.draw_overview(saved, picture)
    _report(result, output, plot)


@click.command(short_help="Check a fit on measurements that it has not seen.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags.of_folds
@click.option("-o", "--output", metavar="PATH", help="Also save the figures: NetCDF (.nc) or Zarr (.zarr).")
@click.option("--plot", metavar="PATH", help="Also draw them against the level: .png, .pdf, .svg or .jpg.")
@flags.of_fit
def validate(files: Sequence[str], output: str | None, plot: str | None, scheduler: str | None, **typed: Any) -> None:
    """Fit again without each fold of the data, and compare the predictions for it with a plain baseline.

    The baseline is linear interpolation for points, and the mean profile otherwise. Held-out profiles of a station are
    also interpolated in time. The files and the other flags are those of 'xfpca fit'.

    \b
    xfpca validate 5900446_prof.nc -v TEMP --good-flags 1,2 --scale sqrt --plot check.png
    xfpca validate floats/*.nc -v TEMP --space --hold-out series -o check.nc
    """
    paths = files_named(files)
    saved, picture = file_and_picture(output, plot, _all_inputs(paths, typed))
    with measurements(paths, typed) as (ds, keywords), nullcontext() if scheduler is None else connected(scheduler):
        result = ds.fpca.validate(**keywords)
    if saved:
        writing.save(result, saved)
    if picture:
        writing.draw(result.fpca.plot, picture)
    _report(result, output, plot)


def _all_inputs(paths: list[Path], typed: dict[str, Any]) -> list[Path]:
    return paths + relief_named(typed["sea_floor"], paths) + files_of(typed["covariates"])


def _report(result: xr.Dataset, *written: str | None) -> None:
    terminal.say(with_flags(result.fpca.summary()))
    if any(written):
        terminal.say(f"\nWrote {' and '.join(filter(None, written))}")
