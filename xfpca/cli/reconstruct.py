"""``xfpca reconstruct``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xfpca.cli import flags, terminal, values, writing
from xfpca.cli.inputs import measurements
from xfpca.cli.outputs import CSV, NETCDF, ZARR, Output
from xfpca.cli.slices import lazily
from xfpca.cli.table import CURVES
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.pipeline.arguments import MOST_LEVELS
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.results import profiles
from xfpca.results.checks import require
from xfpca.results.edits import state_of
from xfpca.results.state import is_fit

Words = tuple[str, ...]


@click.command(short_help="Write complete profiles, with errors, from a saved fit.")
@click.argument("file", metavar="FIT")
@click.argument("more", metavar="", nargs=-1)
@click.option("--data", metavar="FILE...", multiple=True, help="Complete the profiles in these files, fitted or new.")
@click.option("-o", "--output", metavar="PATH", required=True, help="NetCDF (.nc), Zarr (.zarr) or CSV (.csv).")
@click.option("--level", metavar="LIST", multiple=True, help="The levels. By default, those of the fit.")
@click.option("--time", metavar="LIST", multiple=True, help="The times. By default, each fitted profile is given.")
@click.option("--series", metavar="ID", help="One station or float. --time needs it where the fit holds several.")
@click.option("--modes", metavar="LIST", multiple=True, help="Use only these modes: 1..3 is the first three.")
@flags.of_points
@flags.of_tables
def reconstruct(
    file: str,
    more: Words,
    data: Words,
    output: str,
    level: Words,
    time: Words,
    series: str | None,
    modes: Words,
    **given: Any,
) -> None:
    """Write complete profiles with their standard errors, at any levels and times.

    A LIST holds values and ranges, between commas or in repeats of the flag. A range is START..STOP..STEP, and
    includes STOP if a step lands on it. Between dates, the step is a duration such as 30min, 6h or 1d.

    With --data, each profile's own points add its fine structure, and --time and --series name variables.

    \b
    xfpca reconstruct fit.nc --data new/*.nc -o complete.nc
    xfpca reconstruct fit.nc --level 0..30..5 -o profiles.csv
    xfpca reconstruct fit.nc --time 2020-03-01..2020-03-08T12:00..6h -o week.nc
    """
    levels = values.numbers("--level", level, MOST_LEVELS) or None
    inputs = files_named(file)
    if len(inputs) > 1:
        raise ArgumentError(f"{file} matches {len(inputs)} files. Give one fit.")
    if more and not data:
        raise click.UsageError(f"Got more than one fit ({more[0]}). Measured profiles come after --data.")
    measured, given = files_named([*data, *more]) if data else [], flags.keywords(given)
    saved = Output.checked("-o", output, NETCDF + ZARR + CSV, [*inputs, *measured])
    with ExitStack() as stack:
        fit = _with_modes(_ready(stack.enter_context(open_profiles(inputs)), inputs[0]), modes)
        if data:
            ds, keywords = stack.enter_context(measurements(measured, given))
            lazy = ds if any(variable.chunks for variable in ds.variables.values()) else ds.chunk()
            result = fit.fpca.reconstruct(lazy, level=levels, time=",".join(time) or None, series=series, **keywords)
        elif given:
            raise ArgumentError(f"{next(iter(given))}= says how to read data. Give their files with --data.")
        else:
            result = _at_times(fit, time, levels, series) if time else fit.fpca.reconstruct(level=levels, series=series)
        if outside := int(result["noise_variance"].isnull().sum()):
            low, high = fit.attrs["domain"]
            warn(f"Levels outside the fit's domain, {low:g} to {high:g}, have no values: {outside:,} of them.")
        writing.save(result, saved)
    rows, columns = result["estimate"].shape
    terminal.say(f"Wrote {output} ({'times' if time and not data else 'profiles'}: {rows:,}; levels: {columns:,})")


def _ready(fit: xr.Dataset, path: Path) -> xr.Dataset:
    """With the model loaded, and the profiles left on disk."""
    if not is_fit(fit):
        raise DataError(f"{path} is not a fit. Make one with 'xfpca fit', and give its output.")
    for name, variable in fit.variables.items():
        if "profile" not in variable.dims or name in (*fit.coords, "model_time"):
            variable.load()
    return fit


def _with_modes(fit: xr.Dataset, typed: Words) -> xr.Dataset:
    if not typed:
        return fit
    require(fit, "mode")
    wanted, known = set(values.numbers("--modes", typed, MOST_LEVELS)), fit["mode"].values.tolist()
    if absent := wanted - set(known):
        raise ArgumentError(f"There is no mode {min(absent):g}. The fit has {', '.join(map(str, known))}.")
    return fit.sel(mode=[mode for mode in known if mode in wanted])


def _at_times(fit: xr.Dataset, typed: Words, levels: list[float] | None, series: str | None) -> xr.Dataset:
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
