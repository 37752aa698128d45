"""``xfpca update``."""

from typing import Any

import click

from xfpca.cli import flags, terminal, variables, writing
from xfpca.cli.covariates import files_of
from xfpca.cli.inputs import measurements
from xfpca.cli.outputs import NETCDF, ZARR, Output
from xfpca.errors import ArgumentError, DataError
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.results.storage import is_fit


@click.command(short_help="Add new or revised profiles to a saved fit.")
@click.argument("saved", metavar="FIT")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="PATH", help="The new fit: NetCDF (.nc) or Zarr (.zarr). By default, FIT.")
@flags.of_reading
@flags.of_tables
def update(saved: str, files: tuple[str, ...], output: str | None, variable: tuple[str, ...], **given: Any) -> None:
    """Add the profiles in files to a fit, which keeps its modes and its parameters.

    A profile that the fit already holds is replaced. The files are read as the fitted ones were, unless flags say
    otherwise; -v takes NAME or FITTED=NAME_IN_FILE. A failure leaves FIT as it was.

    \b
    xfpca update fit.nc today.nc
    xfpca update basin.zarr delayed/*.nc -o revised.zarr
    """
    fits, inputs = files_named(saved), files_named(files)
    if len(fits) > 1:
        raise ArgumentError(f"{saved} matches {len(fits)} files. Give one fit.")
    read = inputs + files_of(given["covariates"])
    target = Output.checked("The fit" if output is None else "-o", output or str(fits[0]), NETCDF + ZARR, read)
    if output is not None and target.path != fits[0].resolve():  # it may be the fit, but not lie in it or hold it
        Output.checked("-o", output, NETCDF + ZARR, fits)
    with open_profiles(fits) as fit:
        if not is_fit(fit):
            raise DataError(f"{saved} is not a fit. Give the output of 'xfpca fit' first, and then the new files.")
        with measurements(inputs, flags.keywords(given) | {"variable": variable or None}) as (ds, keywords):
            keywords["variable"] = variables.to_read(variable, ds.variables) if variable else None
            result = fit.fpca.update(ds, **keywords)
        writing.save(result, target)
    added, replaced = result.attrs["profiles_added"], result.attrs["profiles_replaced"]
    terminal.say(
        f"Wrote {target.typed} (profiles: {result.sizes['profile']:,}; added: {added:,}; replaced: {replaced:,})"
    )
