"""``xfpca fit``."""

from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xfpca.blocks.cluster import connected
from xfpca.cli import flags, terminal, writing
from xfpca.cli.outputs import fit_and_picture
from xfpca.cli.wording import with_flags
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts.candidates import as_spelled, listing
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.readers.spelling import Spelling
from xfpca.results.state import is_fit

TRUE, FALSE = ["true", "True", "TRUE"], ["false", "False", "FALSE", ""]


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
    """
    keywords, inputs = flags.keywords(given), files_named(files)
    spelling = {field.name: keywords.pop(field.name, None) for field in fields(Spelling)}
    saved, picture = fit_and_picture(output, plot, inputs)
    save = writing.save if scheduler is None else writing.save_from_cluster
    with open_profiles(inputs, **spelling) as ds, nullcontext() if scheduler is None else connected(scheduler):
        result = _fitted(ds, inputs[0], keywords)
        save(result, saved)
    if picture:
        writing.draw(saved, picture)
    terminal.say(with_flags(result.fpca.summary()))
    terminal.say(f"\nWrote {output}" + (f" and {plot}" if plot else ""))


def _fitted(ds: xr.Dataset, source: Path, keywords: dict[str, Any]) -> xr.Dataset:
    if is_fit(ds):
        raise DataError(f"{source} is a fit, not measured profiles. Give the files that hold the measurements.")
    if (name := as_spelled(ds, keywords.get("where"))) is not None:
        keywords = keywords | {"where": _mask(ds, name)}
        if name in ds.data_vars and keywords.get("variable") is None:
            ds = ds.drop_vars(name)  # or it might be taken for a second measured variable
    return ds.fpca.fit(**keywords)


def _mask(ds: xr.Dataset, name: str) -> xr.Variable:
    """Neither NetCDF nor CSV has a boolean type, so 1 and 0, or the words, stand for one."""
    if name not in ds.variables:
        raise ArgumentError(
            f"--where takes the name of a boolean variable, not an expression, and there is no {name!r}. "
            f"The variables are {listing(list(ds.variables))}."
        )
    values = ds[name]
    if values.dtype.kind == "b":
        return values.variable
    true, false = ([1], [0]) if values.dtype.kind in "iuf" else (TRUE, FALSE)
    if values.dtype.kind in "Mm" or not (values.isin([*true, *false]) | values.isnull()).all():
        raise ArgumentError(
            f"--where takes a boolean variable, but {name!r} holds more than true and false, or 1 and 0."
        )
    return values.isin(true).variable
