"""The latitude and the longitude of a gridded field, and the cells of its axes that lie nearest to others."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xfpca.layouts.positions import LIMITS, UNIT_PATTERNS, UNITS, degrees_per_unit
from xfpca.layouts.rules import attribute
from xfpca.stats.block import Floats, Ints

# As in lat, nav_lat, lat_rho, geolon, TLONG and Longitude.
WORDS = {
    "latitude": r"(nav_|geo|[tu])?lat(itude)?(_?[a-z0-9]{1,3})?",
    "longitude": r"(nav_|geo|[tu])?lon(g|gitude)?(_?[a-z0-9]{1,3})?",
}
LETTERS = {"latitude": "y", "longitude": "x"}


def axis_of(data: xr.Dataset | xr.DataArray, keyword: str, dims: tuple[Hashable, ...]) -> xr.DataArray | None:
    """The "latitude" or the "longitude" on some of these dimensions. GMT's y and x serve if they can be degrees."""
    best: tuple[int, xr.DataArray | None] = 0, None
    for name in data.variables if isinstance(data, xr.Dataset) else data.coords:
        axis = data[name]
        if not axis.ndim or not set(axis.dims) <= set(dims) or axis.dtype.kind not in "iuf":
            continue
        units = attribute(axis.variable, "units")
        marks = 2 * bool(re.fullmatch(WORDS[keyword], str(name), re.IGNORECASE))
        marks += 2 * (attribute(axis.variable, "standard_name") == keyword)
        marks += 2 * bool(re.fullmatch(UNIT_PATTERNS[keyword], units, re.IGNORECASE))
        if str(name).lower() == LETTERS[keyword] and units[:3] in ("", "deg") and axis.dtype.kind == "f":
            marks += bool(LIMITS[keyword][0] <= axis.min() and axis.max() <= LIMITS[keyword][1])
        best = max(best, (marks, axis), key=lambda scored: scored[0])
    if best[1] is None or (factor := degrees_per_unit(keyword, best[1].variable)) == 1:
        return best[1]
    return (factor * best[1]).assign_attrs(units=UNITS[keyword])


def eastward(longitude: Floats) -> tuple[Floats, Ints]:
    """An axis of longitudes in any order and convention: rising from its widest gap, and each one's place in it."""
    rising, places = np.unique(np.round(longitude.astype(np.float64) % 360, 9) % 360, return_index=True)
    first = (np.diff(rising, append=rising[0] + 360).argmax() + 1) % len(rising)
    return np.r_[rising[first:], rising[:first] + 360], np.roll(places, -first)


def is_ring(rising: Floats) -> bool:
    """Whether longitudes, as from ``eastward``, go all the way round."""
    return len(rising) > 2 and bool(rising[0] + 360 - rising[-1] < 1.5 * np.sort(np.diff(rising))[-1])
