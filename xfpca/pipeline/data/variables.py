"""The variables that a call names, each with its own keywords."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts import Selection, Source
from xfpca.layouts.candidates import as_spelled
from xfpca.layouts.levelless import NO_LEVEL
from xfpca.layouts.reading import NoFlagsError
from xfpca.pipeline import arguments
from xfpca.pipeline.data.reading import read_profiles
from xfpca.pipeline.data.vertical import Axis, on_axis
from xfpca.results.channels import MOST_VARIABLES

OWN_KEYWORDS = ("level", "good_flags", "domain", "where", "error")  # which may map each variable to its own value


def is_list(variable: Any) -> bool:
    return isinstance(variable, list | tuple | np.ndarray)


def names_of(ds: xr.Dataset, variable: Any) -> list[Any]:
    """The variables as a list, in the Dataset's spelling. None stands for the only variable that could be meant."""
    if not is_list(variable):
        return [as_spelled(ds, variable)]
    if len(variable) > MOST_VARIABLES:
        raise LimitError(f"{len(variable)} variables are past the limit of {MOST_VARIABLES}. Fit fewer together.")
    if not len(variable) or not all(isinstance(name, str) for name in variable):
        raise ArgumentError("A list of variables must hold their names, as in ['TEMP', 'PSAL'].")
    names = [as_spelled(ds, str(name)) for name in variable]
    if len(set(names)) < len(names):
        raise ArgumentError(f"{names} names a variable twice. Name each once.")
    return names


def for_each(keyword: str, given: Any, names: Sequence[Any]) -> list[Any]:
    """A keyword's value for each variable.

    One value serves all, and a mapping gives None to those that it leaves out.
    """
    if not isinstance(given, Mapping):
        return [given] * len(names)
    places = {str(name).casefold(): k for k, name in enumerate(names)} | {name: k for k, name in enumerate(names)}
    values = [None] * len(names)
    for name, value in given.items():
        if (place := places.get(name, places.get(str(name).casefold()))) is None:
            raise ArgumentError(f"{keyword}= names {name!r}, which is not among the variables, {list(names)}.")
        values[place] = value
    return values


def keywords_for_each(keywords: Mapping[str, Any], names: Sequence[Any]) -> list[dict[str, Any]]:
    per_variable = {key: for_each(key, value, names) for key, value in keywords.items() if key in OWN_KEYWORDS}
    split = {key for key in per_variable if isinstance(keywords[key], Mapping)}
    return [
        {key: value for key, value in keywords.items() if key not in split}
        | {key: per_variable[key][k] for key in split if per_variable[key][k] is not None}
        for k in range(len(names))
    ]


def selections_of(names: Sequence[Any], keywords: Mapping[str, Any], others: Collection[str]) -> list[Selection]:
    pairs = zip(names, keywords_for_each(keywords, names), strict=True)
    return [arguments.selection_of(name, given, others) for name, given in pairs]


def read_together(
    ds: xr.Dataset, selections: Sequence[Selection], fitted: Axis | None = None
) -> list[tuple[Selection, Source]]:
    """Read each variable on one vertical: the ``fitted`` one, or else that of the first variable with levels.

    ``good_flags`` applies to the variables that have flags, of which there must be one.
    """
    read: list[tuple[Selection, Source]] = []
    axis, whose, unflagged = fitted, "the fit", 0
    for selection in (replace(selection, joint=len(selections) > 1) for selection in selections):
        try:
            source = read_profiles(ds, selection, True)
        except NoFlagsError:
            if (unflagged := unflagged + 1) == len(selections):
                raise
            selection = replace(selection, good_flags=None)
            source = read_profiles(ds, selection, True)
        if axis:
            source = on_axis(source, axis, whose)
        elif source.level_name != NO_LEVEL:
            axis, whose = Axis.of(source.level_name, source.level_attrs), repr(source.name)
        read.append((selection, source))
    for _, source in read[1:]:
        _require_alike(read[0][1], source)
    return read


def _require_alike(first: Source, other: Source) -> None:
    if not np.array_equal(first.series, other.series) or first.clock != other.clock:
        raise DataError(
            f"{first.name!r} and {other.name!r} are not measured on the same profiles: they have {len(first.time):,} "
            f"and {len(other.time):,}, or other times or series. Put them on one profile dimension, or fit them apart."
        )
    units, other_units = (Axis.of(source.level_name, source.level_attrs).units for source in (first, other))
    if units and other_units and units != other_units:
        raise DataError(
            f"{first.name!r} lies on {first.level_name!r} in {units}, and {other.name!r} on {other.level_name!r} in "
            f"{other_units}. Results share one vertical, so name levels of one kind with level=."
        )
