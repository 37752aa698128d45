"""What makes an answer a file under the CF-1.11 conventions: its global attributes, and the cells of its means."""

from collections.abc import Hashable
from importlib.metadata import version
from typing import Any

import xarray as xr

DATE_ENCODING = {"units": "days since 1970-01-01", "dtype": "float64"}


def global_attrs(title: str, verb: str) -> dict[str, str]:
    """The history has no date, so that equal results are identical."""
    return {"Conventions": "CF-1.11", "title": title, "history": f"{verb} by xfpca {version('xfpca')}"}


def with_bounds(result: xr.Dataset, name: Hashable, bounds: xr.Variable) -> xr.Dataset:
    """Give a coordinate the ends of its cells (CF section 7.1), which lie along the dimension "bounds"."""
    bounds_name = f"{name}_bounds"
    result = result.assign_coords({name: result[name].variable.copy(), bounds_name: bounds})
    result[name].attrs["bounds"] = bounds_name
    # Both must be written in the same units, and neither may declare a missing value.
    encoding: dict[str, Any] = {"_FillValue": None} | (DATE_ENCODING if result[name].dtype.kind in "MO" else {})
    for coordinate in (name, bounds_name):
        result[coordinate].encoding |= encoding
    return result


def without_bounds(array: xr.DataArray) -> xr.DataArray:
    """A DataArray cannot hold the bounds of its coordinates, so they must not name any."""
    array = array.copy(deep=False)
    for coordinate in array.coords.values():
        coordinate.attrs.pop("bounds", None)
    return array
