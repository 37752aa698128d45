"""Each profile's latitude and longitude, among its labels."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xfpca.errors import DataError, LayoutError
from xfpca.layouts.rules import IN_DEGREES, LABEL_FLAGS, LATITUDE, LONGITUDE, attribute, name_rank, plain, suggests
from xfpca.layouts.source import Source
from xfpca.stats.block import Floats

# The usual names, and the units of CF section 4.1.
MARKS = {"latitude": (LATITUDE, r"degrees?_?n(orth)?"), "longitude": (LONGITUDE, r"degrees?_?e(ast)?")}
UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
LIMITS = {"latitude": (-90, 90), "longitude": (-360, 720)}  # a track may be unwrapped across a meridian


def position_names(source: Source) -> list[str | None]:
    """Of the latitude and the longitude."""
    return [source.names.get(keyword) or _found(source.labels, keyword) for keyword in MARKS]


def positions_of(source: Source) -> Floats | None:
    """(profile, [latitude, longitude]), NaN where either is unknown; None if the profiles have none."""
    names = position_names(source)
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


def along_time(ds: xr.Dataset, time: Hashable | None) -> xr.Dataset:
    """OceanSITES and Copernicus give positions and their flags dimensions of their own, as long as time's or of one."""
    own = {
        name: v
        for name, v in ds.variables.items()
        if v.ndim == 1 and (suggests("position", name, v) or re.fullmatch(LABEL_FLAGS["position"], plain(name)))
    }
    used = {dim for name, v in ds.variables.items() if name not in own for dim in v.dims}
    dims: dict[tuple[int, ...], tuple[Hashable, ...]] = {(1,): ()}
    if time is not None and ds.variables[time].ndim == 1:
        dims[ds.variables[time].shape] = ds.variables[time].dims
    moved = {
        name: xr.Variable(dims[v.shape], v.values if dims[v.shape] else v.values[0], v.attrs, v.encoding)
        for name, v in own.items()
        if v.dims[0] not in used and v.shape in dims
    }
    return ds.drop_vars(moved).assign(moved).set_coords(moved.keys() & ds.coords.keys()) if moved else ds


def mark(labels: Mapping[str, xr.Variable]) -> None:
    """Give CF's attributes to the positions, unless their units say that they are something else."""
    for keyword, units in UNITS.items():
        best = [labels[name] for name in _best(labels, keyword)]
        if (
            len(best) == 1
            and best[0].dtype.kind in "iuf"
            and re.fullmatch(IN_DEGREES, attribute(best[0], "units").lower())
        ):
            best[0].attrs = {"standard_name": keyword} | best[0].attrs | {"units": units}


def _best(labels: Mapping[str, xr.Variable], keyword: str) -> list[str]:
    names, units = MARKS[keyword]
    marks = {
        name: bool(re.fullmatch(names, plain(name)))
        + bool(name_rank("position", name) and re.search(names, plain(name)))
        + (attribute(label, "standard_name") == keyword)
        + bool(re.fullmatch(units, attribute(label, "units"), re.IGNORECASE))
        for name, label in labels.items()
    }
    return [name for name, count in marks.items() if count == max(marks.values()) > 0]


def _found(labels: Mapping[str, xr.Variable], keyword: str) -> str | None:
    if len(best := _best(labels, keyword)) > 1:
        raise LayoutError(f"Each of {', '.join(map(repr, best))} could be the {keyword}. Name one with {keyword}=.")
    return next(iter(best), None)
