"""``xfpca reconstruct``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.cli import flags, terminal, values, variables, writing
from xfpca.cli.covariates import covariates, files_of
from xfpca.cli.inputs import measurements
from xfpca.cli.outputs import CSV, NETCDF, ZARR, Output
from xfpca.cli.slices import lazily
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.pipeline.arguments import MOST_LEVELS
from xfpca.pipeline.where import Where, track_of
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.results import profiles
from xfpca.results.checks import require
from xfpca.results.edits import state_of
from xfpca.results.state import FitState
from xfpca.results.storage import is_fit

Words = tuple[str, ...]
MOST_DEGREES = 100_001  # along one side of a map


@click.command(short_help="Write complete profiles, with errors, from a saved fit.")
@click.argument("file", metavar="FIT")
@click.argument("more", metavar="", nargs=-1)
@click.option("--data", metavar="FILE...", multiple=True, help="Complete the profiles in these files, fitted or new.")
@click.option("-o", "--output", metavar="PATH", required=True, help="NetCDF (.nc), Zarr (.zarr) or CSV (.csv).")
@click.option("--level", metavar="LIST", multiple=True, help="The levels. By default, those of the fit.")
@click.option("--time", metavar="LIST", multiple=True, help="The times. By default, each fitted profile is given.")
@click.option("--series", metavar="ID", help="One station or float. --time needs it where the fit holds several.")
@click.option("--latitude", metavar="LIST", multiple=True, help="The latitudes of a map, from a fit with --space.")
@click.option("--longitude", metavar="LIST", multiple=True, help="Its longitudes. Across the date line: 170..190.")
@click.option("--part", type=click.Choice(["climatology", "anomaly"]), help="Only this part. By default, their sum.")
@click.option("--derivative", metavar="0|1", type=int, default=0, help="With 1, the gradient per unit of the level.")
@click.option("--modes", metavar="LIST", multiple=True, help="Use only these modes: 1..3 is the first three.")
@flags.of_points
@flags.of_covariates
@flags.of_tables
def reconstruct(
    file: str,
    more: Words,
    data: Words,
    output: str,
    level: Words,
    time: Words,
    series: str | None,
    latitude: Words,
    longitude: Words,
    part: str | None,
    derivative: int,
    modes: Words,
    variable: Words,
    **given: Any,
) -> None:
    """Write complete profiles with their standard errors, at any levels, times and places.

    A LIST holds values and ranges, between commas or in repeats of the flag. A range is START..STOP..STEP, and
    includes STOP if a step lands on it. Between dates, the step is a duration such as 30min, 6h or 1d.

    With --data, each profile's own points add its fine structure, and --time, --series, --latitude and
    --longitude name variables.

    With --time, --covariates gives the fit's covariates there: a file, or one value as NAME=VALUE.

    Of a fit of several variables, -v selects those to write. With --data, all are written, and -v says which
    to read, as NAME or FITTED=NAME_IN_FILE.

    \b
    xfpca reconstruct fit.nc --data new/*.nc -o complete.nc
    xfpca reconstruct fit.nc --level 0..30..5 -o profiles.csv
    xfpca reconstruct fit.nc --time 2020-03-01..2020-03-08T12:00..6h -o week.nc
    xfpca reconstruct fit.nc --latitude -30..10 --longitude 50..100 --time 2020-03-01 -o maps.zarr
    """
    levels = values.numbers("--level", level, MOST_LEVELS) or None
    asked: dict[str, Any] = {"level": levels, "series": series, "part": part, "derivative": derivative}
    inputs = files_named(file)
    if len(inputs) > 1:
        raise ArgumentError(f"{file} matches {len(inputs)} files. Give one fit.")
    if more and not data:
        raise click.UsageError(f"Got more than one fit ({more[0]}). Measured profiles come after --data.")
    measured, given = files_named([*data, *more]) if data else [], flags.keywords(given)
    saved = Output.checked(
        "-o", output, NETCDF + ZARR + CSV, [*inputs, *measured, *files_of(given.get("covariates", ()))]
    )
    with ExitStack() as stack:
        fit = _with_modes(_ready(stack.enter_context(open_profiles(inputs)), inputs[0]), modes)
        if variable and not data:
            fit = variables.selected(fit, variable)
        if not data:
            asked["covariates"] = stack.enter_context(covariates(given.pop("covariates", ())))
        if data:
            ds, keywords = stack.enter_context(measurements(measured, given | {"variable": variable or None}))
            keywords["variable"] = variables.to_read(variable, ds.variables) if variable else None
            lazy = ds if any(variable.chunks for variable in ds.variables.values()) else ds.chunk()
            typed = {"time": time, "latitude": latitude, "longitude": longitude}
            keywords |= {keyword: ",".join(words) for keyword, words in typed.items() if words}
            result = fit.fpca.reconstruct(lazy, **asked, **keywords)
        elif given:
            raise ArgumentError(f"{next(iter(given))}= says how to read data. Give their files with --data.")
        elif latitude or longitude:
            result = fit.fpca.reconstruct(
                time=_times(fit, time) if time else None,
                latitude=values.numbers("--latitude", latitude, MOST_DEGREES) or None,
                longitude=values.numbers("--longitude", longitude, MOST_DEGREES) or None,
                **asked,
            )
        elif time:
            result = _at_times(fit, _times(fit, time), asked)
        else:
            result = fit.fpca.reconstruct(**asked)
        state = state_of(fit)
        vertical = state.subject.level
        if state.has_levels:
            _warn_outside(state, result[vertical].values)
        writing.save(result, saved, vertical)
    sizes = [f"{dim}s: {size:,}" for dim, size in result["estimate"].sizes.items() if dim != vertical]
    sizes += [f"levels: {result.sizes[vertical]:,}"] if state.has_levels else []
    terminal.say(f"Wrote {output} ({'; '.join(sizes)})")


def _warn_outside(state: FitState, levels: NDArray[Any]) -> None:
    for own in (own for own in state.shown if own.frame.has_levels):
        if outside := int(np.isnan(own.frame.on_levels(levels, np.positive)).sum()):
            low, high, whose = own.frame.low, own.frame.high, f" of {own.subject.name!r}" * state.listed
            warn(f"Levels outside the fit's domain{whose}, {low:g} to {high:g}, have no values: {outside:,} of them.")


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


def _times(fit: xr.Dataset, typed: Words) -> NDArray[Any]:
    clock = state_of(fit).subject.clock
    if clock is None:
        raise DataError("--time was given, but the fitted profiles have no times. Fit again, naming them with --time.")
    return values.times(typed, clock)


def _at_times(fit: xr.Dataset, times: NDArray[Any], asked: dict[str, Any]) -> xr.Dataset:
    """The library loads its result at given times. Here, each chunk of a lazy one is a call of its own."""
    require(fit, "model_evidence")
    fit.variables["model_evidence"].load()

    def at(places: slice) -> xr.Dataset:
        return fit.fpca.reconstruct(time=times[places], **asked).transpose("time", ...)

    first = at(slice(1))
    chunk = max(profiles.CHUNK_NUMBERS // max(first["estimate"].size, fit.sizes["model_packed"]), 1)
    state = state_of(fit)
    timed = first[[name for name in first.data_vars if "time" in first[name].dims]]
    curves = lazily(at, "time", len(times), chunk, timed)
    curves = curves.transpose(..., "time", state.subject.level, missing_dims="ignore")
    track = track_of(fit, state, Where(time=times, series=asked["series"])).coords if state.solver.coordinates else {}
    return first.drop_dims("time").assign_coords(track | {"time": ("time", times, first["time"].attrs)}).assign(curves)
