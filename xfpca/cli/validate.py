"""``xfpca validate``."""

from contextlib import nullcontext
from typing import Any

import click

from xfpca.blocks.cluster import connected
from xfpca.cli import flags, terminal, writing
from xfpca.cli.covariates import files_of
from xfpca.cli.inputs import measurements, relief_named
from xfpca.cli.outputs import PICTURES, Output, fit_and_picture
from xfpca.cli.wording import with_flags
from xfpca.readers.dispatch import files_named


@click.command(short_help="Check a fit on measurements that it has not seen.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags.of_folds
@click.option("-o", "--output", metavar="PATH", help="Also save the figures: NetCDF (.nc) or Zarr (.zarr).")
@click.option("--plot", metavar="PATH", help="Also draw them against the level: .png, .pdf, .svg or .jpg.")
@flags.of_data
@flags.of_model
@flags.of_tables
@click.option("--scheduler", metavar="ADDRESS", help="Run on this dask cluster, whose workers can read the files.")
def validate(files: tuple[str, ...], output: str | None, plot: str | None, scheduler: str | None, **given: Any) -> None:
    """Fit again without each fold of the data, and compare the predictions for it with a plain baseline.

    The baseline is linear interpolation for points, and the mean profile otherwise. Held-out profiles of a station are
    also interpolated in time. The files and the other flags are those of 'xfpca fit'.

    \b
    xfpca validate 5900446_prof.nc -v TEMP --good-flags 1,2 --scale sqrt --plot check.png
    xfpca validate floats/*.nc -v TEMP --space --hold-out series -o check.nc
    """
    given, inputs = flags.keywords(given), files_named(files)
    read = inputs + relief_named(given, inputs) + files_of(given.get("covariates", ()))
    if output is None:
        saved, picture = None, None if plot is None else Output.checked("--plot", plot, PICTURES, read)
    else:
        saved, picture = fit_and_picture(output, plot, read)
    with measurements(inputs, given) as (ds, keywords), nullcontext() if scheduler is None else connected(scheduler):
        result = ds.fpca.validate(**keywords)
    if saved:
        writing.save(result, saved)
    if picture:
        writing.draw_loaded(result, picture)
    terminal.say(with_flags(result.fpca.summary()))
    if written := [path for path in (output, plot) if path]:
        terminal.say(f"\nWrote {' and '.join(written)}")
