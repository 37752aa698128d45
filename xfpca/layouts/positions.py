"""Each profile's latitude and longitude, among its labels."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xfpca.errors import DataError, LayoutError
from xfpca.layouts.rules import attribute, plain
from xfpca.layouts.source import Source
from xfpca.stats.block import Floats

# The usual names, and the units of CF section 4.1.
MARKS = {"latitude": ("lat|latitude", r"degrees?_?n(orth)?"), "longitude": ("lon|long|longitude", r"degrees?_?e(ast)?")}
LIMITS = {"latitude": (-90, 90), "longitude": (-360, 720)}  # a track may be unwrapped across a meridian


def positions_of(source: Source) -> Floats | None:
    """(profile, [latitude, longitude]), NaN where either is unknown; None if the profiles have none."""
    names = [source.names.get(keyword) or _found(source.labels, keyword) for keyword in MARKS]
    if None in names:
        return None
    for keyword, name in zip(MARKS, names, strict=True):
        if name not in source.labels or source.labels[name].dtype.kind not in "iuf":
            raise LayoutError(f"{keyword}={name!r} is not a number of degrees for each profile. Name another variable.")
        require_degrees(keyword, source.labels[name].values, repr(name))
    position = np.column_stack([source.labels[str(name)].values for name in names]).astype(np.float64)
    return np.where(np.isnan(position).any(axis=1, keepdims=True), np.nan, position)


def require_degrees(keyword: str, values: Floats, what: str) -> None:
    low, high = LIMITS[keyword]
    if len(wrong := values[(values < low) | (values > high)]):
        raise DataError(
            f"{what} holds {wrong[0]:g}, which is no {keyword}: those run from {low} to {high} degrees. "
            "Check that latitude and longitude are not swapped, and make fill values NaN."
        )


def _found(labels: Mapping[str, xr.Variable], keyword: str) -> str | None:
    names, units = MARKS[keyword]
    marks = {
        name: 2 * bool(re.fullmatch(names, plain(name)))
        + (attribute(label, "standard_name") == keyword)
        + bool(re.fullmatch(units, attribute(label, "units"), re.IGNORECASE))
        for name, label in labels.items()
    }
    best = [name for name, count in marks.items() if count == max(marks.values()) > 0]
    if len(best) > 1:
        raise LayoutError(f"Each of {', '.join(map(repr, best))} could be the {keyword}. Name one with {keyword}=.")
    return next(iter(best), None)
