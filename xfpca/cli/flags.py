"""The flags that stand for the library's keywords. One that is not given is not passed, so the defaults stay there."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from xfpca.cli import covariates, values, variables
from xfpca.derived.quantities import QUANTITIES, LevelOf, thresholds_of
from xfpca.model.frame import SCALES
from xfpca.pipeline.arguments import MOST_HARMONICS
from xfpca.pipeline.options import CORRELATIONS, METHODS, NOISES
from xfpca.pipeline.validating.folds import HOLD_OUTS

THRESHOLDS = {name for kind in (*QUANTITIES.values(), LevelOf) for name in thresholds_of(kind)}
F = TypeVar("F", bound=Callable[..., Any])


def _flag(names: str, metavar: str | None, help: str, **settings: Any) -> Callable[[Any], Any]:
    if not settings.get("multiple"):
        settings["default"] = None
    return click.option(*names.split(), metavar=metavar, help=help, **settings)


def _choice(name: str, choices: Any, help: str) -> Callable[[Any], Any]:
    return _flag(name, None, help, type=click.Choice(list(choices)))


def _together(*flags: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


of_points = _together(
    _flag("-v --variable", "NAME", "The measured variable. Repeat it for several.", multiple=True),
    _flag("--profile", "NAME", "The variable with each profile's id. Repeat it for a compound key.", multiple=True),
    _flag("--where", "NAME", "A boolean variable, true for the points or profiles to use."),
    _flag("--good-flags", "LIST", "The quality flags to keep, such as 1,2.", multiple=True),
    _flag("--error", "[NAME=]NUMBER|VARIABLE", "The known standard error. Repeat it with names.", multiple=True),
)
of_covariates = _flag(
    "--covariates",
    "NAME|PATH",
    "A variable of the profiles, or a file of indices or grids; PATH:NAME,NAME takes some of them. Repeatable.",
    multiple=True,
)
of_reading = _together(
    of_points,
    of_covariates,
    _flag("--level --vertical", "NAME", "The variable with each point's height, depth or pressure."),
    _flag("--time", "NAME", "The variable with each profile's time."),
    _flag("--series", "NAME", "The variable with each profile's station or float."),
    _flag("--latitude", "NAME", "The variable with each profile's latitude."),
    _flag("--longitude", "NAME", "The variable with each profile's longitude."),
)
no_series = _flag("--no-series", None, "Take all profiles as one series, whatever the data offer.", is_flag=True)
of_data = _together(
    of_reading,
    no_series,
    _flag("--domain", "LOW HIGH", "The lowest and highest level. By default, those measured.", type=float, nargs=2),
    _choice("--scale", SCALES, "The axis on which profiles are smooth: log for air pressure, sqrt for depth."),
    _flag("--grid", "COUNT|LIST", "The output levels, or their number. By default 101.", multiple=True),
)
of_model = _together(
    _choice("--method", METHODS, "The estimator. By default, likelihood."),
    _flag("--n-modes", "COUNT", "How many modes to return.", type=int),
    _flag("--bandwidth", "NUMBER", "Of the kernel estimate, in the units of the scaled axis.", type=float),
    _flag("--band", "NUMBER", "For --method merged: the width of the diagonal band, in bandwidths.", type=float),
    _flag("--trend/--no-trend", None, "Fit a linear trend in time at each level. By default, none."),
    _flag("--harmonics", "COUNT", "Fit this many harmonics of the year at each level.", type=int),
    _flag("--cycles", "LIST", "Fit a cycle of each of these periods, such as 1D,12h.", multiple=True),
    _flag("--steps", "[SERIES=]DATE", "A date at which the record may jump; repeatable.", multiple=True),
    _flag("--values", "[NAME=]KIND", "How values vary: linear, log or circular. Repeat it with names.", multiple=True),
    _flag("--weights", "NAME=NUMBER", "A variable's weight among several; repeatable. By default 1.", multiple=True),
    _choice("--correlation", CORRELATIONS, "One time scale, one a mode, or none."),
    _flag("--space/--no-space", None, "Correlate the profiles in latitude, longitude and time, for maps."),
    _flag(
        "--sea-floor", "[PATH]", "Go round coasts: by this relief, or the packaged one.", is_flag=False, flag_value=""
    ),
    _flag("--lags", "COUNT|LIST", "Of the model-free correlation: days, or durations such as 12h.", multiple=True),
    _choice("--noise", NOISES, "Whether the noise changes with the level."),
    _flag("--progress/--no-progress", None, "Show a bar. By default, in a terminal after three seconds."),
)
of_folds = _together(
    _choice("--hold-out", HOLD_OUTS, "What each fold leaves out. By default, points."),
    _flag("--folds", "COUNT", "How many fits to make. By default 5.", type=int),
)
of_files = _together(
    _choice("--argo", ["best"], "Argo: the values and profiles that Argo's manual advises, under the plain names."),
    _flag("--region", "WEST EAST SOUTH NORTH", "Read only profiles here. Of a fit: map this box.", type=float, nargs=4),
    _flag("--dates", "FIRST LAST", "Read only the profiles from the first date to the last.", nargs=2),
    _flag("--encoding", "NAME", "Tables: the code page of text that is not Unicode, such as cp1250."),
    _flag("--separator", "CHARACTER", r"Tables: what stands between cells. '\t' is a tab, and ' ' any blanks."),
    _flag("--decimal", "MARK", "Tables: the decimal mark, '.' or ','."),
    _flag("--dayfirst/--no-dayfirst", None, "Tables: whether 01/02/2024 is the first of February."),
    _flag("--missing", "WORD", "Tables: a missing value's code; repeatable. '' keeps -999 as data.", multiple=True),
    _flag("--wide/--no-wide", None, "Tables: whether the numbers in names such as temp_1 and temp_2 are levels."),
)
on_cluster = _flag("--scheduler", "ADDRESS", "Run on this dask cluster, whose workers can read the files.")
of_thresholds = _together(
    _choice("--by", ["temperature", "density"], "Mixed layer: what must change. By default, temperature."),
    _flag("--threshold", "NUMBER", "Mixed layer: by how much, in K or kg/m3.", type=float),
    _flag("--reference", "LEVEL", "Mixed layer: from which level.", type=float),
    _flag("--lapse-rate", "NUMBER", "Tropopause: the greatest lapse rate, in K/km.", type=float),
    _flag("--thickness", "METRES", "Tropopause: for how far the rate must stay so low.", type=float),
    _flag("--lowest", "LEVEL", "Tropopause: the lowest level that it may have.", type=float),
    _flag("--max-gap", "NUMBER", "Derive no value where the points around it lie further apart.", type=float),
)
of_derived = _together(
    _flag("--derive", "QUANTITY", f"Fit {', '.join(QUANTITIES)} or level_of=VALUE, one for each profile."),
    of_thresholds,
)
of_fit = _together(of_data, of_model, of_derived, of_files, on_cluster)
of_levels = _flag("--level", "LIST", "The levels. By default, those of the fit.", multiple=True)
of_part = _choice("--part", ["climatology", "anomaly"], "Only this part. By default, their sum.")
of_draws = _together(
    _flag("-n", "COUNT", "How many draws to make. By default 100.", type=int),
    _flag("--seed", "NUMBER", "The same seed gives the same draws. By default 0.", type=int),
)
of_request = _together(
    _flag("-o --output", "PATH", "NetCDF (.nc), Zarr (.zarr) or CSV (.csv)."),
    _flag("--plot", "PATH", "Draw the answer with its error: .png, .pdf, .svg or .jpg."),
    _flag("--by-variable", None, "NetCDF and Zarr: name each array after its variable, as TEMP.", is_flag=True),
    _flag("--time", "LIST", "The times. By default, each fitted profile is given.", multiple=True),
    _flag("--series", "ID", "One station or float. --time needs it where the fit holds several."),
    no_series,
    _flag("--latitude", "LIST", "The latitudes of a map, from a fit with --space.", multiple=True),
    _flag("--longitude", "LIST", "Its longitudes. Across the date line: 170..190.", multiple=True),
    _flag("--spacing", "DEGREES", "Of the cells of --region. By default 1, or less for a small region.", type=float),
    _flag("--track", "FILE|LAT,LON", "A table of times and positions, or a repeat for each waypoint.", multiple=True),
    _flag(
        "--points", "COUNT", "Along the waypoints. By default 200; 0 is the waypoints.", type=click.IntRange(0, 10**6)
    ),
    _flag("--over", "LIST|FILE", "Average over area, track, time or another dimension, or a mask.", multiple=True),
    _flag("--period", "FREQUENCY", "Means over periods, such as MS for months. Without --time, all of the record's."),
    _flag("--stable", None, "Give columns in which density never falls with depth.", is_flag=True),
    _flag("--modes", "LIST", "Use only these modes: 1..3 is the first three.", multiple=True),
    _flag("--data", "FILE...", "Answer for the profiles in these files, fitted or new.", multiple=True),
    _flag("--vertical", "NAME", "The variable of those files with each point's height, depth or pressure."),
    of_points,
    of_covariates,
    of_files,
)

READERS: dict[str, Callable[[Any], Any]] = {
    "variable": variables.one_or_list,
    "profile": variables.one_or_list,
    "derive": variables.quantity,
    "values": variables.kinds,
    "error": variables.errors,
    "steps": covariates.steps,
    "weights": variables.weights,
    "cycles": lambda typed: values.spans("--cycles", typed, MOST_HARMONICS),
    "good_flags": lambda typed: [int(flag) if flag.isdecimal() else flag for flag in values.items(typed)],
    "sea_floor": lambda path: path or True,
    "grid": values.grid,
    "lags": values.lags,
    "separator": lambda text: text.replace(r"\t", "\t"),
    "missing": lambda words: [word for word in words if word],
}


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were typed, without those that click filled in as empty."""
    return {name: value for name, value in flags.items() if value not in (None, ())}


def keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were typed, converted to the keywords that the library takes."""
    converted = {name: READERS[name](value) if name in READERS else value for name, value in given(flags).items()}
    if converted.pop("no_series", False):
        if "series" in converted:
            raise click.UsageError("--series and --no-series contradict each other. Leave one out.")
        converted["series"] = False
    return converted
