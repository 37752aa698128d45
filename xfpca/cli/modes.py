"""The commands that show a saved fit's modes and scores: ``xfpca plot``, ``xfpca transform`` and ``xfpca rotate``."""

from collections.abc import Sequence
from inspect import signature
from typing import Any

import click
import xarray as xr

from xfpca.cli import flags, terminal, values, variables, writing
from xfpca.cli.covariates import files_of
from xfpca.cli.inputs import measurements, one_fit, open_fit
from xfpca.cli.outputs import CSV, NETCDF, PICTURES, ZARR, Output
from xfpca.cli.places import AXES, MOST_CELLS
from xfpca.cli.table import write_rows
from xfpca.errors import ArgumentError
from xfpca.readers.dispatch import files_named
from xfpca.results.edits import state_of

PLOTS = "mean components variance covariance correlation effects section map track hovmoller regions positions"


@click.command(short_help="Draw a saved fit: its overview, effects, maps or a Hovmoller diagram.")
@click.argument("file", metavar="FIT")
@click.argument("kind", metavar="[KIND]", required=False, type=click.Choice(PLOTS.split()))
@click.option("-o", "--output", metavar="PATH", required=True, help="The picture: .png, .pdf, .svg or .jpg.")
@click.option("-v", "--variable", metavar="NAME", multiple=True, help="Of a fit of several variables, which to draw.")
@click.option("--level", metavar="NUMBER", type=float, help="The level of a map or a Hovmoller diagram.")
@click.option("--mode", metavar="NUMBER", type=int, help="The mode of a map, or of the regions.")
@click.option("--time", metavar="LIST", multiple=True, help="A map's time, or a Hovmoller diagram's first and last.")
@click.option("--series", metavar="ID", help="One station or float.")
@click.option("--latitude", metavar="LIST", multiple=True, help="The two ends of a map or a line, or waypoints.")
@click.option("--longitude", metavar="LIST", multiple=True, help="Likewise.")
@click.option("--over", type=click.Choice(AXES), help="A Hovmoller diagram's mean across this band.")
@click.option("--period", metavar="FREQUENCY", help="A Hovmoller diagram's means over periods, such as MS.")
@flags.of_part
def plot(file: str, kind: str | None, output: str, variable: Sequence[str], **typed: Any) -> None:
    """Draw the overview of a saved fit, or one KIND of plot: mean, components, variance, covariance, correlation,
    effects, section, map, track, hovmoller, regions or positions.

    \b
    xfpca plot trend.nc effects -o effects.png
    xfpca plot basin.nc hovmoller --latitude 0 --longitude 45,95 --level 100 --part anomaly -o equator.png
    """
    path, keywords = one_fit(file), flags.given(typed)
    picture = Output.checked("-o", output, PICTURES, [path])
    with open_fit(path) as fit:
        plots = (variables.selected(fit, variable) if variable else fit).fpca.plot
        method = getattr(plots, kind or "__call__")
        parameters = signature(method).parameters
        if unused := keywords.keys() - parameters.keys():
            raise ArgumentError(f"The plot {kind or 'overview'!r} takes no --{min(unused)}. Leave it out.")
        if kind == "track" and not keywords.keys() >= set(AXES):
            raise ArgumentError("A track needs its waypoints. Give --latitude and --longitude.")
        keywords |= {name: values.numbers(f"--{name}", keywords[name], MOST_CELLS) for name in AXES if name in keywords}
        if "time" in keywords:
            keywords["time"] = values.times(keywords["time"], state_of(fit).subject.clock)
        if "period" in keywords:
            keywords["period"] = variables.number_or_name(keywords["period"])
        writing.draw(lambda: method(**keywords), picture)
    terminal.say(f"Wrote {output}")


@click.command(short_help="Score new profiles on the modes of a saved fit.")
@click.argument("saved", metavar="FIT")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="PATH", required=True, help="NetCDF (.nc), Zarr (.zarr) or CSV (.csv).")
@flags.of_reading
@flags.of_files
def transform(saved: str, files: Sequence[str], output: str, **typed: Any) -> None:
    """Write the scores of the profiles in files, with their errors. The files are read as in 'xfpca update'."""
    path, inputs = one_fit(saved), files_named(files)
    target = Output.checked("-o", output, NETCDF + ZARR + CSV, [path, *inputs, *files_of(typed["covariates"])])
    with open_fit(path) as fit, measurements(inputs, typed, for_fit=True) as (ds, keywords):
        _write(fit.fpca.transform(ds, **keywords), target)


@click.command(short_help="Rotate the first modes of a saved fit by varimax.")
@click.argument("saved", metavar="FIT")
@click.option("-o", "--output", metavar="PATH", required=True, help="NetCDF (.nc) or Zarr (.zarr).")
@click.option("--n-modes", metavar="COUNT", type=int, help="How many modes to rotate. By default, all.")
def rotate(saved: str, output: str, n_modes: int | None) -> None:
    """Write modes that are each large on few levels, with their scores and variances. The output is not a fit."""
    path = one_fit(saved)
    target = Output.checked("-o", output, NETCDF + ZARR, [path])
    with open_fit(path) as fit:
        _write(fit.fpca.rotate(n_modes), target)


def _write(result: xr.Dataset, target: Output) -> None:
    if target.suffix in CSV:
        with target.atomic() as path:
            write_rows(result.to_dataframe().reset_index(), path)
    else:
        writing.save(result, target)
    terminal.say(f"Wrote {target.typed} (profiles: {result.sizes['profile']:,}; modes: {result['mode'].size:,})")
