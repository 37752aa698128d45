"""Names, units, labels and chunks that NetCDF and Zarr give back as they were, with no encoding to help."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_PLURAL_TIME = re.compile(r"^(day|hour|minute|(?:milli|micro|nano)?second)s$")
_SINCE = re.compile(r"\s+since\s.*")
# NetCDF refuses these. To Zarr, a slash starts a group.
_ILLEGAL = re.compile(r"[/\\\x00-\x1f\x7f]|^[^\w\x80-\U0010ffff]|\s$")
_LEAP_CALENDARS = ("standard", "proleptic_gregorian", "julian")


def dimension_name(name: str) -> str:
    """
    >>> dimension_name("depth/m")
    'depth_m'
    """
    return _ILLEGAL.sub("_", unicodedata.normalize("NFC", name))


def label_name(name: str) -> str:
    """A file lists a variable's coordinates with spaces between them."""
    return re.sub(r"\s", "_", dimension_name(name))


def plain_units(units: str) -> str:
    """xarray may read numbers in "days" back as durations, and those in "days since" as dates, but leaves "day" alone.

    >>> plain_units("seconds since launch")
    'second'
    """
    return _PLURAL_TIME.sub(r"\1", _SINCE.sub("", units))


def of_numbers(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes of numbers that are to stay numbers. An origin moves from the units to a comment.

    CF's own form would not do for dates with gaps: in most calendars, xarray reads a missing one as the origin.
    """
    attrs, units = dict(attrs), str(attrs.get("units", ""))
    if _SINCE.search(units):
        attrs["comment"] = units + (f", in the {attrs.pop('calendar')} calendar" if "calendar" in attrs else "")
    if attrs.get("standard_name") == "time":  # CF keeps that name for dates
        del attrs["standard_name"]
    return attrs | {"units": plain_units(units)} if units else attrs


def label(dims: Any, values: Any, attrs: Mapping[Any, Any]) -> xr.Variable:
    """A loaded coordinate with no encoding."""
    values = np.array(values)
    if values.dtype.kind in "UT":  # Zarr 3 specifies no strings of fixed width
        values = values.astype(object)
    calendar = getattr(values.flat[0], "calendar", None) if values.size else None
    if values.dtype.kind == "M" or calendar in _LEAP_CALENDARS:
        attrs = {**attrs, "units_metadata": "leap_seconds: unknown"}
    return xr.Variable(dims, values, of_numbers(attrs) if values.dtype.kind in "iuf" else dict(attrs))


def evenly_chunked(variable: xr.Variable, most: int | None = None) -> xr.Variable:
    """Zarr needs chunks of one size, and blocks of whole profiles hold as many as happen to fit."""
    along = next((dim for dim in ("profile", "model_member") if dim in variable.dims), None)
    if variable.chunks is None or along is None:
        return variable
    size = max(variable.chunksizes[along])
    size = max(min(size, most or size), 1)
    return variable.chunk({dim: size if dim == along else -1 for dim in variable.dims})
