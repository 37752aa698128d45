"""``xfpca reconstruct``."""

from pathlib import Path

import click
import xarray as xr

from xfpca.cli import terminal, values, writing
from xfpca.cli.outputs import CSV, NETCDF, ZARR, Output
from xfpca.cli.slices import lazily
from xfpca.cli.table import CURVES
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.pipeline.arguments import MOST_LEVELS
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.results import profiles
from xfpca.results.checks import require
from xfpca.results.state import is_fit, state_of


@click.command(short_help="Write complete profiles, with errors, from a saved fit.")
@click.argument("file", metavar="FIT")
@click.option("-o", "--output", metavar="PATH", required=True, help="NetCDF (.nc), Zarr (.zarr) or CSV (.csv).")
@click.option("--level", metavar="LIST", multiple=True, help="The levels. By default, those of the fit.")
@click.option("--time", metavar="LIST", multiple=True, help="The times. By default, each fitted profile is given.")
@click.option("--series", metavar="ID", help="One station or float. --time needs it where the fit holds several.")
@click.option("--modes", metavar="LIST", multiple=True, help="Use only these modes: 1..3 is the first three.")
def reconstruct(
    file: str, output: str, level: tuple[str, ...], time: tuple[str, ...], series: str | None, modes: tuple[str, ...]
) -> None:
    """Write complete profiles with their standard errors, at any levels and times.

    A LIST holds values and ranges, between commas or in repeats of the flag. A range is START..STOP..STEP, and
    includes STOP if a step lands on it. Between dates, the step is a duration such as 30min, 6h or 1d.

    \b
    xfpca reconstruct fit.nc --level 0..30..5 -o profiles.csv
    xfpca reconstruct fit.nc --time 2020-03-01..2020-03-08T12:00..6h -o week.nc
    """
    levels = values.numbers("--level", level, MOST_LEVELS) or None
    inputs = files_named(file)
    if len(inputs) > 1:
        raise ArgumentError(f"{file} matches {len(inputs)} files. Give one fit.")
    saved = Output.checked("-o", output, NETCDF + ZARR + CSV, inputs)
    with open_profiles(inputs) as opened:
        fit = _with_modes(_ready(opened, inputs[0]), modes)
        result = _at_times(fit, time, levels, series) if time else fit.fpca.reconstruct(level=levels, series=series)
        if outside := int(result["noise_variance"].isnull().sum()):
            low, high = fit.attrs["domain"]
            warn(f"Levels outside the fit's domain, {low:g} to {high:g}, have no values: {outside:,} of them.")
        writing.save(result, saved)
    rows, columns = result["estimate"].shape
    terminal.say(f"Wrote {output} ({'times' if time else 'profiles'}: {rows:,}; levels: {columns:,})")


def _ready(fit: xr.Dataset, path: Path) -> xr.Dataset:
    """With the model loaded, and the profiles left on disk."""
    if not is_fit(fit):
        raise DataError(f"{path} is not a fit. Make one with 'xfpca fit', and give its output.")
    for name, variable in fit.variables.items():
        if "profile" not in variable.dims or name in (*fit.coords, "model_time"):
            variable.load()
    return fit


def _with_modes(fit: xr.Dataset, typed: tuple[str, ...]) -> xr.Dataset:
    if not typed:
        return fit
    require(fit, "mode")
    wanted, known = set(values.numbers("--modes", typed, MOST_LEVELS)), fit["mode"].values.tolist()
    if absent := wanted - set(known):
        raise ArgumentError(f"There is no mode {min(absent):g}. The fit has {', '.join(map(str, known))}.")
    return fit.sel(mode=[mode for mode in known if mode in wanted])


def _at_times(fit: xr.Dataset, typed: tuple[str, ...], levels: list[float] | None, series: str | None) -> xr.Dataset:
    """The library loads its result at given times. Here, each chunk of a lazy one is a call of its own."""
    clock = state_of(fit).subject.clock
    if clock is None:
        raise DataError("--time was given, but the fitted profiles have no times. Fit again, naming them with --time.")
    times = values.times(typed, clock)
    require(fit, "model_evidence")
    fit.variables["model_evidence"].load()

    def at(places: slice) -> xr.Dataset:
        return fit.fpca.reconstruct(level=levels, time=times[places], series=series)

    first = at(slice(1))
    chunk = max(profiles.CHUNK_NUMBERS // max(first["estimate"].size, fit.sizes["model_packed"]), 1)
    curves = lazily(at, "time", len(times), chunk, first[CURVES])
    return first.drop_dims("time").assign_coords(time=("time", times, first["time"].attrs)).assign(curves)
