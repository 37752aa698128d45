"""``xfpca fit``."""

from contextlib import nullcontext
from typing import Any

import click

from xfpca.blocks.cluster import connected
from xfpca.cli import flags, terminal, writing
from xfpca.cli.covariates import files_of
from xfpca.cli.inputs import measurements, relief_named
from xfpca.cli.outputs import fit_and_picture
from xfpca.cli.wording import with_flags
from xfpca.readers.dispatch import files_named


@click.command(short_help="Fit the profiles in files, and save the fit.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="PATH", required=True, help="The fit: NetCDF (.nc) or Zarr (.zarr).")
@click.option("--plot", metavar="PATH", help="Also draw the overview: .png, .pdf, .svg or .jpg.")
@flags.of_data
@flags.of_model
@flags.of_tables
@click.option("--scheduler", metavar="ADDRESS", help="Run on this dask cluster, whose workers can read the files.")
def fit(files: tuple[str, ...], output: str, plot: str | None, scheduler: str | None, **given: Any) -> None:
    """Find the mean, the modes, the noise and the correlation in time, and score every profile.

    The files are NetCDF, Zarr, IGRA2 or tables such as CSV. Names and settings that are left out are found from the
    data. A LIST is 1,2,5; one of levels or lags may hold ranges, as START..STOP..STEP.

    \b
    xfpca fit 5900446_prof.nc -v TEMP --good-flags 1,2 --scale sqrt -o fit.nc --plot fit.png
    xfpca fit floats/*.nc -v TEMP -v CHLA --values CHLA=log --weights TEMP=2 -o both.nc
    xfpca fit soundings.nc --trend --covariates indices.csv:enso,qbo --steps 2012-01-01 -o trend.nc
    """
    given, inputs = flags.keywords(given), files_named(files)
    read = inputs + relief_named(given, inputs) + files_of(given.get("covariates", ()))
    saved, picture = fit_and_picture(output, plot, read)
    save = writing.save if scheduler is None else writing.save_from_cluster
    with measurements(inputs, given) as (ds, keywords), nullcontext() if scheduler is None else connected(scheduler):
        result = ds.fpca.fit(**keywords)
        save(result, saved)
    if picture:
        writing.draw(saved, picture)
    terminal.say(with_flags(result.fpca.summary()))
    terminal.say(f"\nWrote {output}" + (f" and {plot}" if plot else ""))
