"""The flags that stand for the library's keywords. One that is not given is not passed, so the defaults stay there."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from xfpca.cli import covariates, values, variables
from xfpca.model.frame import SCALES
from xfpca.pipeline.arguments import MOST_HARMONICS
from xfpca.pipeline.folds import HOLD_OUTS
from xfpca.pipeline.options import CORRELATIONS, METHODS, NOISES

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
    _flag("--level", "NAME", "The variable with each point's height, depth or pressure."),
    _flag("--time", "NAME", "The variable with each profile's time."),
    _flag("--series", "NAME", "The variable with each profile's station or float."),
    _flag("--latitude", "NAME", "The variable with each profile's latitude."),
    _flag("--longitude", "NAME", "The variable with each profile's longitude."),
)
of_data = _together(
    of_reading,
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
of_tables = _together(
    _flag("--encoding", "NAME", "Tables: the code page of text that is not Unicode, such as cp1250."),
    _flag("--separator", "CHARACTER", r"Tables: what stands between cells. '\t' is a tab, and ' ' any blanks."),
    _flag("--decimal", "MARK", "Tables: the decimal mark, '.' or ','."),
    _flag("--dayfirst/--no-dayfirst", None, "Tables: whether 01/02/2024 is the first of February."),
    _flag("--missing", "WORD", "Tables: a missing value's code; repeatable. '' keeps -999 as data.", multiple=True),
    _flag("--wide/--no-wide", None, "Tables: whether the numbers in names such as temp_1 and temp_2 are levels."),
)

READERS: dict[str, Callable[[Any], Any]] = {
    "variable": variables.one_or_list,
    "profile": variables.one_or_list,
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


def keywords(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, as the library takes them."""
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    return {name: READERS[name](value) if name in READERS else value for name, value in given.items()}
