"""What ``reconstruct``, ``integrate``, ``derive`` and ``sample`` share: from their flags to a call on a saved fit."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import click
import numpy as np
import xarray as xr

from xfpca.cli import flags, places, terminal, values, variables, writing
from xfpca.cli.covariates import covariates, files_of
from xfpca.cli.inputs import OPENING, measurements, one_fit, open_fit
from xfpca.cli.outputs import CSV, NETCDF, ZARR, Output, file_and_picture
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.layouts.periods import periods_of
from xfpca.pipeline.arguments import MOST_LEVELS
from xfpca.pipeline.queries.selecting import has_points, one_series
from xfpca.readers.dispatch import files_named
from xfpca.results.by_variable import by_variable
from xfpca.results.checks import require, stored
from xfpca.results.edits import state_of
from xfpca.results.state import FitState
from xfpca.stats.block import Bools

PLACING = ("time", "latitude", "longitude")  # lists of values, or with --data the names of variables


@dataclass(frozen=True)
class Destination:
    """Where an answer goes: the file of -o, the picture of --plot, or both."""

    saved: Output | None
    picture: Output | None
    is_by_variable: bool

    @classmethod
    def checked(cls, given: dict[str, Any], inputs: Sequence[Path]) -> Self:
        """Take its flags out of those that were ``given``."""
        output, plot, is_by_variable = (given.pop(name, None) for name in ("output", "plot", "by_variable"))
        if output is None and plot is None:
            raise click.UsageError("Missing option '-o' / '--output'. Name a file, or a picture with --plot.")
        saved, picture = file_and_picture(output, plot, inputs, NETCDF + ZARR + CSV)
        if is_by_variable and (saved is None or saved.suffix in CSV):
            raise ArgumentError("--by-variable names the arrays of a NetCDF or Zarr file. Give one with -o.")
        return cls(saved, picture, bool(is_by_variable))

    def write(self, result: xr.Dataset, level: str, shown: Bools | None = None) -> None:
        """``level`` names the answer's vertical, if any. The picture has only the profiles that are ``shown``."""
        if self.picture:
            from xfpca.plot import answers

            result = answers.loaded(result, level)
            drawn = result if shown is None else result.isel(profile=shown)
            writing.draw(lambda: answers.figure(drawn, level, {}), self.picture)
        if self.saved:
            writing.save(by_variable(result) if self.is_by_variable else result, self.saved, level)
        sizes = dict(result.get("estimate", next(iter(result.data_vars.values()))).sizes)
        levels = sizes.pop(level, 0)
        counts = [f"{dim}s: {size:,}" for dim, size in sizes.items()] + [f"levels: {levels:,}"] * bool(levels)
        written = " and ".join(output.typed for output in (self.saved, self.picture) if output)
        terminal.say(f"Wrote {written} ({'; '.join(counts) or 'one value'})")


@dataclass(frozen=True, eq=False)
class Request:
    """An open fit, the keywords for one of its methods, and where the answer goes."""

    fit: xr.Dataset
    whole: xr.Dataset  # the fit before -v selected variables
    keywords: dict[str, Any]
    destination: Destination

    def write(self, result: xr.Dataset) -> None:
        state, series, shown = state_of(self.fit), self.keywords.get("series"), None
        if state.subject.level in result.coords:
            _warn_outside(state, result[state.subject.level].values)
        if self.destination.picture and "profile" in result.dims and "ds" not in self.keywords:
            shown = has_points(self.fit if series in (None, False) else one_series(self.fit, series))
        self.destination.write(result, state.subject.level, shown)


@contextmanager
def open_request(file: str, more: Sequence[str], typed: dict[str, Any]) -> Iterator[Request]:
    """Open the fit and all that the flags of ``flags.of_request`` name. ``more`` are further files of --data."""
    given, path = flags.given(typed), one_fit(file)
    if more and "data" not in given:
        raise click.UsageError(f"Got more than one fit ({more[0]}). Measured profiles come after --data.")
    measured = files_named([*given.pop("data"), *more]) if "data" in given else []
    others = files_of([*typed["covariates"], *typed["over"], *typed["track"]])
    destination = Destination.checked(given, [path, *measured, *others])
    keywords = flags.keywords({name: given.pop(name, None) for name in ("series", "no_series", "part", "stable")})
    if "period" in given:
        keywords["period"] = variables.number_or_name(given.pop("period"))
    levels, over = values.items(given.pop("level", ())), given.pop("over", ())
    # The library's messages advise level= for the name of the vertical, so --level takes that too.
    if measured and (names := [word for word in levels if word.isidentifier()]):
        given.setdefault("vertical", names[0])
        levels.remove(names[0])
    if levels:
        keywords["level"] = values.numbers("--level", levels, MOST_LEVELS)
    with ExitStack() as stack:
        fit = whole = _with_modes(_model_loaded(stack.enter_context(open_fit(path))), given.pop("modes", ()))
        if measured:
            keywords |= stack.enter_context(_at_data(measured, given))
        else:
            if "variable" in given:
                fit = variables.selected(fit, given.pop("variable"))
            keywords["covariates"] = stack.enter_context(covariates(given.pop("covariates", ())))
            keywords = _at_places(fit, given, keywords.get("period")) | keywords
        if over:
            keywords |= places.over(over, keywords)
        yield Request(fit, whole, keywords, destination)


@contextmanager
def _at_data(paths: Sequence[Path], given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The keywords that ask for the measured profiles in files. They are lazy, so that the answer is too."""
    if unused := given.keys() & {"track", "points", "spacing"}:
        raise ArgumentError(f"--{min(unused)} gives places, but with --data the places are those of the profiles.")
    names = {name: ",".join(given.pop(name)) for name in PLACING if name in given}
    with measurements(paths, given, for_fit=True) as (ds, keywords):
        is_lazy = any(variable.chunks for variable in ds.variables.values())
        yield {"ds": ds if is_lazy else ds.chunk()} | keywords | names


def _at_places(fit: xr.Dataset, given: dict[str, Any], period: Any) -> dict[str, Any]:
    """The keywords ``time``, ``latitude`` and ``longitude``, and a track's ``level``, as far as the flags give them."""
    ways = [name for name in ("region", "track") if name in given] + sorted(given.keys() & set(places.AXES))[:1]
    if len(ways) > 1:
        raise ArgumentError(f"--{ways[0]} and --{ways[1]} both say where. Leave one out.")
    for flag, needed in (("spacing", "region"), ("points", "track")):
        if flag in given and needed not in given:
            raise ArgumentError(f"--{flag} goes with --{needed}. Give that too, or leave it out.")
    where = {
        name: values.numbers(f"--{name}", given.pop(name), places.MOST_CELLS) for name in places.AXES if name in given
    }
    subject, times = state_of(fit).subject, given.pop("time", ())
    if "region" in given:
        where = places.cell_centres(given.pop("region"), given.pop("spacing", None))
    if "track" in given:
        opening = flags.keywords({name: given.pop(name) for name in OPENING if name in given})
        where = places.track(given.pop("track"), given.pop("points", None), subject, opening)
        if "time" in where and times:
            raise ArgumentError("The file of --track has its own times. Leave --time out.")
    if given:
        raise ArgumentError(f"--{min(given).replace('_', '-')} says how to read data. Give their files with --data.")
    if times:
        return where | {"time": values.times(times, subject.clock)}
    if period is None or "time" in where:
        return where
    if subject.clock is None:
        raise DataError("--period needs times, and the fitted profiles have none. Fit again, naming them with --time.")
    fitted = stored(fit, "model_time").values[has_points(fit)]
    starts = periods_of(fitted[np.isfinite(fitted)], period, subject.clock)[:, 0]
    return where | {"time": subject.clock.labels(np.unique(starts))}


def _model_loaded(fit: xr.Dataset) -> xr.Dataset:
    """Load the model, and leave the profiles on disk."""
    for name, variable in fit.variables.items():
        if "profile" not in variable.dims or name in (*fit.coords, "model_time"):
            variable.load()
    return fit


def _with_modes(fit: xr.Dataset, typed: Sequence[str]) -> xr.Dataset:
    if not typed:
        return fit
    require(fit, "mode")
    wanted, fitted = set(values.numbers("--modes", typed, MOST_LEVELS)), fit["mode"].values.tolist()
    if absent := wanted - set(fitted):
        raise ArgumentError(f"There is no mode {min(absent):g}. The fit has {', '.join(map(str, fitted))}.")
    return fit.sel(mode=[mode for mode in fitted if mode in wanted])


def _warn_outside(state: FitState, levels: Any) -> None:
    levels = levels[np.isfinite(levels)]
    for variable in state.shown:
        frame, of_which = variable.frame, f" of {variable.subject.name!r}" * state.listed
        if frame.has_levels and (outside := int(np.isnan(frame.on_levels(levels, np.positive)).sum())):
            domain = f"{frame.low:g} to {frame.high:g}"
            warn(f"Levels outside the fit's domain{of_which}, {domain}, have no values: {outside:,} of them.")
