"""``xfpca update``: adds new or revised profiles to a saved fit."""

from typing import Any

import click

from xfpca.cli import flags, terminal, writing
from xfpca.cli.covariates import files_of
from xfpca.cli.inputs import measurements, one_fit, open_fit
from xfpca.cli.outputs import NETCDF, ZARR, Output
from xfpca.readers.dispatch import files_named


@click.command(short_help="Add new or revised profiles to a saved fit.")
@click.argument("saved", metavar="FIT")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="PATH", help="The new fit: NetCDF (.nc) or Zarr (.zarr). By default, FIT.")
@flags.of_reading
@flags.of_derived
@flags.of_files
def update(saved: str, files: tuple[str, ...], output: str | None, **typed: Any) -> None:
    """Add the profiles in files to a fit, which keeps its modes and its parameters.

    A profile that the fit already holds is replaced. The files are read as the fitted ones were, unless flags say
    otherwise; -v takes NAME or FITTED=NAME_IN_FILE. A failure leaves FIT as it was.

    \b
    xfpca update fit.nc today.nc
    xfpca update basin.zarr delayed/*.nc -o revised.zarr
    """
    path, inputs = one_fit(saved), files_named(files)
    read = inputs + files_of(typed["covariates"])
    target = Output.checked("The fit" if output is None else "-o", output or str(path), NETCDF + ZARR, read)
    if output is not None and target.path != path.resolve():  # it may be the fit, but not lie in it or hold it
        Output.checked("-o", output, NETCDF + ZARR, [path])
    with open_fit(path) as fit:
        with measurements(inputs, typed, for_fit=True) as (ds, keywords):
            result = fit.fpca.update(ds, **keywords)
        writing.save(result, target)
    added, replaced = result.attrs["profiles_added"], result.attrs["profiles_replaced"]
    terminal.say(
        f"Wrote {target.typed} (profiles: {result.sizes['profile']:,}; added: {added:,}; replaced: {replaced:,})"
    )
