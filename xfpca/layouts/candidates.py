"""Choose the variable that plays each role, from metadata alone."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import pandas as pd
import xarray as xr

from xfpca.errors import ArgumentError, LayoutError
from xfpca.layouts.links import is_link
from xfpca.layouts.rules import attribute, declared, has_units, listed, name_rank, suggests

Variables = Mapping[Hashable, xr.Variable]
MOST_LISTED = 12
UTC = r"(utc|gmt)(?![a-z]|\s*[+-]0*[1-9])"


def listing(names: Iterable[Hashable]) -> str:
    """Names for a message."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - MOST_LISTED} more" if len(quoted) > MOST_LISTED else ""
    return ", ".join(quoted[:MOST_LISTED]) + more or "none"


def as_spelled(ds: xr.Dataset, name: Any) -> Any:
    """The Dataset's own spelling of a name, or of a list of them, where only one differs from it by case alone."""
    if isinstance(name, list | tuple):
        return type(name)(as_spelled(ds, item) for item in name)
    if not isinstance(name, str) or name in ds.variables or name in ds.dims:
        return name
    alike = [known for known in ds.variables if str(known).casefold() == name.casefold()]
    alike = alike or [known for known in ds.variables if known == name.replace("/", "_")]  # as the readers save it
    return alike[0] if len(alike) == 1 else name


def require(ds: xr.Dataset, keyword: str, name: Any, *, or_dimension: bool = False) -> None:
    """Refuse a name that the Dataset does not have."""
    if not isinstance(name, Hashable):
        raise ArgumentError(f"{keyword}= takes the name of a variable, not a {type(name).__name__}.")
    if name in ds.variables or (or_dimension and name in ds.dims):
        return
    spellings = {str(known).lower(): known for known in ds.variables}
    close = get_close_matches(str(name).lower(), spellings, n=1)
    hint = f"Did you mean {spellings[close[0]]!r}? " if close else ""
    raise LayoutError(f"{keyword}={name!r} is not in the Dataset. {hint}It has {listing(ds.variables)}.")


def is_numeric(variable: xr.Variable) -> bool:
    """Whether the values are real numbers."""
    return variable.dtype.kind in "iuf"


def eligible(ds: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The variables that could play a role: not links, flags, bounds, errors or stacked indexes."""
    keys = ("ancillary_variables", "bounds")
    serving = {name for variable in ds.variables.values() for key in keys for name in listed(variable, key)}
    stacked = {dim for dim, index in ds.indexes.items() if isinstance(index, pd.MultiIndex) and dim in ds.dims}
    return {
        name: variable
        for name, variable in ds.variables.items()
        if name not in stacked
        and not is_link(variable)
        and (name in ds.coords or not (suggests("flag", name, variable) or _serves(name, variable, serving)))
    }


def _serves(name: Hashable, variable: xr.Variable, serving: set[str]) -> bool:
    """Whether another variable lists this one as its ancillary or its bounds, and it has no role of its own."""
    # Some files list the vertical or the time among a variable's ancillaries.
    return name in serving and not any(attribute(variable, key) for key in ("axis", "positive", "cf_role"))


def level_candidates(pool: Variables) -> list[Hashable]:
    """The variables that have a mark of a vertical coordinate, and are not plainly something else."""
    return [
        name
        for name, variable in pool.items()
        if variable.ndim and is_numeric(variable) and suggests("level", name, variable)
        if _is_axis(variable, "Z") or not suggests("not a level", name, variable)
    ]


def _is_axis(variable: xr.Variable, letter: str) -> bool:
    return attribute(variable, "axis").upper() == letter


def _coordinates(ds: xr.Dataset, name: Hashable) -> list[Hashable]:
    return as_spelled(ds, listed(ds.variables[name], "coordinates"))


def choose_level(ds: xr.Dataset, name: Hashable, pool: Variables) -> Hashable:
    """The vertical of the variable ``name``, among those that vary along its profiles."""
    coordinates = _coordinates(ds, name)

    def marked(other: Hashable) -> bool:
        return declared("level", pool[other]) or has_units("level", pool[other])

    def measured(other: Hashable) -> bool:
        return bool(attribute(pool[other], "units") and name_rank("level", other))

    verticals = _narrow(
        level_candidates(pool),
        lambda other: other in coordinates,
        lambda other: pool[other].dims == (other,) and marked(other),
        lambda other: declared("level", pool[other]),
        lambda other: _is_axis(pool[other], "Z"),
    )
    verticals = _narrow(
        _same_suffix(name, verticals),
        lambda other: not _only_counts(other, pool[other]) or not any(map(measured, verticals)),
        lambda other: other in ds.coords,
        lambda other: not declared("level", pool[other]) and marked(other) and name_rank("level", other) > 0,
    )
    if not verticals:
        numeric = [other for other in pool if pool[other].ndim and is_numeric(pool[other])]
        raise LayoutError(
            f"No vertical coordinate was recognised for {name!r}. Name it with level=; candidates: {listing(numeric)}."
        )
    level = _only(_same_suffix(name, verticals), "level", f"the vertical coordinate of {name!r}")
    if level in coordinates:
        return level
    # A corrected copy of the vertical often lacks the attributes of the original.
    copies = [other for other in level_candidates(pool) if f"{other}_".lower().startswith(f"{level}_".lower())]
    return _same_suffix(name, copies)[0]


def _only_counts(name: Hashable, variable: xr.Variable) -> bool:
    """Whether this is a dimension's coordinate that may just number the points."""
    unitless = attribute(variable, "units") in ("", "1")
    return variable.dims == (name,) and unitless and not declared("level", variable)


def is_dated(variable: xr.Variable) -> bool:
    """Whether the variable holds dates, decoded or not."""
    return variable.dtype.kind == "M" or has_units("time", variable)


def could_be_time(name: Hashable, variable: xr.Variable) -> bool:
    """Whether the variable has a mark of time."""
    if is_dated(variable) or declared("time", variable):
        return True
    # A number called "date" is usually yyyymmdd, whose differences are not durations.
    return name_rank("time", name) > (1 if is_numeric(variable) else 0)


def choose_time(ds: xr.Dataset, name: Hashable, pool: Variables, point_dims: Collection[Hashable]) -> Hashable | None:
    """The profiles' time, if they have one."""
    coordinates = _coordinates(ds, name)
    times = [
        other
        for other, variable in pool.items()
        # A lone date with no claim to be the time is when the file was made, or an epoch.
        if could_be_time(other, variable)
        and (variable.ndim or other in ds.coords or declared("time", variable) or name_rank("time", other))
    ]

    def nominal(other: Hashable) -> bool:
        return not set(pool[other].dims) & set(point_dims)

    def dates(other: Hashable) -> bool:
        return is_dated(pool[other]) or pool[other].dtype == object

    def says(zone: str, other: Hashable) -> bool:
        words = f"{other} {attribute(pool[other], 'units')} {attribute(pool[other], 'long_name')}"
        return re.search(zone, words, re.IGNORECASE) is not None

    local = any(says("local", other) for other in times)
    # Seconds since each launch say nothing of when it was.
    launches = any(nominal(other) and dates(other) for other in times)
    times = _narrow(
        times,
        lambda other: pool[other].ndim > 0,
        lambda other: dates(other) or (declared("time", pool[other]) and (nominal(other) or not launches)),
        lambda other: local and (says(UTC, other) or (declared("time", pool[other]) and not says("local", other))),
        lambda other: other in coordinates or pool[other].dims == (other,),
        lambda other: nominal(other) and (declared("time", pool[other]) or name_rank("time", other) > 0),
        lambda other: _is_axis(pool[other], "T"),
        lambda other: declared("time", pool[other]),
        nominal,
        lambda other: is_dated(pool[other]),
        lambda other: other in ds.coords,
        lambda other: says(UTC, other),
        lambda other: name_rank("time", other),
    )
    return _only(times, "time", "the profiles' time") if times else None


def id_candidates(role: str, pool: Variables) -> list[Hashable]:
    """The variables with the best claim to be the ids of a role: "profile", "series" or "site"."""
    claimed = [name for name, variable in pool.items() if declared(role, variable)]
    named = [name for name, variable in pool.items() if name_rank(role, name) and not attribute(variable, "cf_role")]
    return _narrow(
        claimed or named, lambda name: pool[name].ndim > 0, lambda name: not claimed and name_rank(role, name)
    )


def choose_id(role: str, pool: Variables) -> Hashable | None:
    """The ids of the profiles or of the series, if there are any."""
    names = id_candidates(role, pool)
    return _only(names, role, f"the {role} id") if names else None


def _narrow(names: list[Hashable], *merits: Callable[[Hashable], int]) -> list[Hashable]:
    """Keep the names that score highest on each test in turn, until one is left."""
    for merit in merits:
        if len(names) > 1:
            scores = [merit(name) for name in names]
            names = [name for name, score in zip(names, scores, strict=True) if score == max(scores)]
    return names


def _same_suffix(name: Hashable, verticals: list[Hashable]) -> list[Hashable]:
    """Of verticals that differ only by a suffix, the one whose suffix the variable shares."""
    stem = min((str(other).lower() for other in verticals), key=len, default="")
    if not all(f"{other}_".lower().startswith(f"{stem}_") for other in verticals):
        return verticals
    # The error of a corrected variable lies on the corrected vertical, not on that vertical's error.
    verticals = _narrow(verticals, lambda other: str(other).lower() == stem or name_rank("error", other) == 0)
    shared = [other for other in verticals if f"{str(other)[len(stem) :]}_".lower() in f"{name}_".lower()]
    return _narrow(shared, lambda other: len(str(other)))


def _only(names: list[Hashable], keyword: str, meaning: str) -> Hashable:
    if len(names) > 1:
        raise LayoutError(f"Any of {listing(names)} could be {meaning}. Choose one with {keyword}=.")
    return names[0]
