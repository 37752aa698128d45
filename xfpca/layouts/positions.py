"""Each profile's latitude and longitude, in degrees north and east (CF sections 4.1 and 4.2)."""

import math
import re
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xfpca.errors import DataError, LayoutError, warn
from xfpca.layouts.packing import packing_of
from xfpca.layouts.rules import IN_DEGREES, LABEL_FLAGS, LATITUDE, LONGITUDE, attribute, name_rank, plain, suggests
from xfpca.layouts.source import Source
from xfpca.stats.block import Floats

NAMES = {"latitude": LATITUDE, "longitude": LONGITUDE}
UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
UNIT_PATTERNS = {"latitude": r"degrees?+_?(n(orth)?|s(outh)?)", "longitude": r"degrees?_?(e(ast)?|w(est)?)"}
REVERSED = {"latitude": r"s(outh)?", "longitude": r"w(est)?"}
LENGTH = r"[kc]?m|(kilo)?met(er|re)s?|ft|feet|nmi|(nautical.)?miles?"
LIMITS = {"latitude": (-90, 90), "longitude": (-360, 720)}  # a track may be unwrapped across a meridian


def position_names(source: Source) -> list[str | None]:
    """The names of the latitude and the longitude among the labels."""
    return [source.names.get(keyword) or _only_candidate(source.labels, keyword) for keyword in NAMES]


def positions_of(source: Source) -> Floats | None:
    """(profile, [latitude, longitude]), NaN where either is unknown; None if the profiles have none."""
    names = position_names(source)
    if None in names:
        return None
    if names[0] == names[1]:
        raise LayoutError(
            f"{names[0]!r} cannot be both the latitude and the longitude. Correct its units and standard_name, or "
            "name two variables with latitude= and longitude=."
        )
    columns = []
    for keyword, name in zip(NAMES, names, strict=True):
        if name not in source.labels or source.labels[name].dtype.kind not in "iuf":
            raise LayoutError(f"{keyword}={name!r} is not a number of degrees for each profile. Name another variable.")
        columns.append(in_degrees(keyword, source.labels[name], repr(name)))
        require_degrees(keyword, columns[-1], repr(name))
    position = np.column_stack(columns)
    return np.where(np.isnan(position).any(axis=1, keepdims=True), np.nan, position)


def degrees_per_unit(keyword: str, variable: xr.Variable) -> float:
    """The factor that takes a "latitude" to degrees north, or a "longitude" to degrees east.

    >>> degrees_per_unit("longitude", xr.Variable((), 63.5, {"units": "degrees_west"}))
    -1.0
    """
    units = attribute(variable, "units").lower()
    side = re.sub(r"dec(imal)?|deg(ree)?s?|rad(ian)?s?|[\W_º]", "", units)
    sign = -1.0 if re.fullmatch(REVERSED[keyword], side) else 1.0
    return math.degrees(sign) if units.startswith("rad") and not _is_beyond_radians(keyword, variable) else sign


def _is_beyond_radians(keyword: str, variable: xr.Variable) -> bool:
    """Whether the units say radians and the values cannot be, as after np.rad2deg, which keeps the attributes."""
    if not attribute(variable, "units").lower().startswith("rad"):
        return False
    size = np.abs(packing_of(variable).present(variable.values))
    return bool((size > math.radians(LIMITS[keyword][1]) + 1e-6).any())


def in_degrees(keyword: str, variable: xr.Variable, what: str) -> Floats:
    """The values in degrees north or east. Projected coordinates are refused."""
    if re.fullmatch(LENGTH, units := attribute(variable, "units"), re.IGNORECASE):
        raise DataError(
            f"{what} is in {units}, and a {keyword} must be in degrees. Convert projected coordinates to latitudes "
            "and longitudes first, as with pyproj."
        )
    return degrees_per_unit(keyword, variable) * variable.values.astype(np.float64)


def require_degrees(keyword: str, values: Floats, what: str) -> None:
    low, high = LIMITS[keyword]
    if len(wrong := values[(values < low) | (values > high)]):
        raise DataError(
            f"{what} holds {wrong[0]:g}, which is no {keyword}: those run from {low} to {high} degrees. "
            "Check that latitude and longitude are not swapped, and make fill values NaN."
        )


def along_time(ds: xr.Dataset, time: Hashable | None) -> xr.Dataset:
    """Move positions onto the dimension of time. OceanSITES and Copernicus give them dimensions of their own."""
    positions = {
        name: v
        for name, v in ds.variables.items()
        if v.ndim == 1 and (suggests("position", name, v) or re.fullmatch(LABEL_FLAGS["position"], plain(name)))
    }
    used = {dim for name, v in ds.variables.items() if name not in positions for dim in v.dims}
    dims: dict[tuple[int, ...], tuple[Hashable, ...]] = {(1,): ()}
    if time is not None and ds.variables[time].ndim == 1:
        dims[ds.variables[time].shape] = ds.variables[time].dims
    moved = {
        name: xr.Variable(dims[v.shape], v.values if dims[v.shape] else v.values[0], v.attrs, v.encoding)
        for name, v in positions.items()
        if v.dims[0] not in used and v.shape in dims
    }
    return ds.drop_vars(moved).assign(moved).set_coords(moved.keys() & ds.coords.keys()) if moved else ds


def to_cf_positions(labels: dict[str, xr.Variable], named: Mapping[str, str]) -> None:
    """Convert the positions among the labels to degrees north and east, and give them CF's attributes."""
    candidates = {keyword: [named[keyword]] if keyword in named else _candidates(labels, keyword) for keyword in NAMES}
    if candidates["latitude"] == candidates["longitude"]:
        return
    chosen = {
        keyword: names[0]
        for keyword, names in candidates.items()
        if len(names) == 1 and names[0] in labels and labels[names[0]].dtype.kind in "iuf"
    }
    are_degrees = any(_is_beyond_radians(keyword, labels[name]) for keyword, name in chosen.items())
    for keyword, name in chosen.items():
        label, units = labels[name], attribute(labels[name], "units").lower()
        factor, is_radians = degrees_per_unit(keyword, label), units.startswith("rad")
        if is_radians and are_degrees:
            warn(
                f"{name!r} has the units {units!r}, but the positions are too large for that, and were read as degrees."
            )
            factor = math.copysign(1, factor)
        elif factor < 0 and (label.values < 0).any() and not (label.values > 0).any():
            warn(
                f"{name!r} is in {units}, so its sign was changed. But it is negative throughout: if you have changed "
                f"the sign already, set its units to {UNITS[keyword]!r}."
            )
        if factor != 1 or is_radians or re.fullmatch(IN_DEGREES, units):
            attrs = {"standard_name": keyword} | label.attrs | {"units": UNITS[keyword]}
            labels[name] = xr.Variable(label.dims, label.values if factor == 1 else factor * label.values, attrs)


def _candidates(labels: Mapping[str, xr.Variable], keyword: str) -> list[str]:
    """The labels with the most marks of a latitude, or of a longitude."""
    marks = {
        name: bool(re.fullmatch(NAMES[keyword], plain(name)))
        + bool(name_rank("position", name) and re.search(NAMES[keyword], plain(name)))
        + (attribute(label, "standard_name") == keyword)
        + bool(re.fullmatch(UNIT_PATTERNS[keyword], attribute(label, "units"), re.IGNORECASE))
        for name, label in labels.items()
    }
    return [name for name, count in marks.items() if count == max(marks.values()) > 0]


def _only_candidate(labels: Mapping[str, xr.Variable], keyword: str) -> str | None:
    if len(names := _candidates(labels, keyword)) > 1:
        raise LayoutError(f"Each of {', '.join(map(repr, names))} could be the {keyword}. Name one with {keyword}=.")
    return next(iter(names), None)
