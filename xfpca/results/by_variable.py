"""``by_variable``: a result with the dimension ``variable``, as a Dataset that has one variable for each.

One array can have only one unit and one standard name. A joint result therefore keeps those of each fitted variable on
its coordinate ``variable``, in the JSON attribute ``descriptions``, and this module moves them to separate arrays.
"""

import json
from typing import Any

import xarray as xr

from xfpca.errors import DataError
from xfpca.results import portable
from xfpca.results.schema import DESCRIBED, VARIABLES, Subject
from xfpca.results.storage import is_fit

PRINCIPAL = ("estimate", "draws")  # these take the name of the fitted variable, without a suffix
ANCILLARY = ("standard_error", "lower", "upper", "support", "defined")


def by_variable(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "estimate")
    if is_fit(result):
        raise DataError("by_variable() splits a result, and this is a fit. Use fit.sel(variable=...) to choose one.")
    is_joint = "variable" in result.dims
    if is_joint:
        parts = [result.isel(variable=k) for k in range(result.sizes["variable"])]
    elif "variable" in result.coords or "variable" in result.attrs:
        parts = [result]
    else:
        raise DataError(
            "by_variable() needs a result that names its variables, in a coordinate or an attribute 'variable'. "
            "Call it on what reconstruct or integrate returns, or on any result of a fit of a list."
        )
    shared = [name for name in result.data_vars if is_joint and "variable" not in result[name].dims]
    coords = result.coords.to_dataset().drop_vars(["variable", "units"], errors="ignore").coords
    arrays = {name: result[name].variable for name in shared}
    for part in parts:
        for name, array in _named(part.drop_vars(shared)).items():
            if name in arrays or name in coords:
                raise DataError(f"Two parts of the result would be called {name!r}. Rename the coordinate or variable.")
            arrays[name] = array
    return xr.Dataset(arrays, coords, {key: value for key, value in result.attrs.items() if key != "variable"})


def _named(part: xr.Dataset) -> dict[str, xr.Variable]:
    """The arrays of one fitted variable, under names such as TEMP and TEMP_standard_error."""
    fitted = str(part["variable"].values if "variable" in part.coords else part.attrs["variable"])
    stem, arrays = portable.label_name(fitted), {}
    ancillary = " ".join(f"{stem}_{name}" for name in ANCILLARY if name in part.data_vars)
    for name, array in part.data_vars.items():
        variable = array.variable.copy(deep=False)
        variable.attrs = _attrs(part, fitted, str(name))
        if name in PRINCIPAL and ancillary:
            variable.attrs["ancillary_variables"] = ancillary
        arrays[stem if name in PRINCIPAL else f"{stem}_{name}"] = variable
    return arrays


def _attrs(part: xr.Dataset, fitted: str, name: str) -> dict[Any, Any]:
    attrs = dict(part[name].attrs)
    descriptions = json.loads(part["variable"].attrs.get("descriptions", "{}")) if "variable" in part.coords else {}
    kind = name.removesuffix("_by_level")
    if fitted not in descriptions or kind not in VARIABLES or VARIABLES[kind][1] == "level":
        return attrs
    subject = Subject(fitted, level="level", **{key: descriptions[fitted][key] for key in DESCRIBED})
    joint_title = " and ".join(description["title"] for description in descriptions.values())
    long_name = str(attrs.get("long_name", joint_title)).replace(joint_title, subject.title)
    others = {key: value for key, value in attrs.items() if key not in ("units", "units_metadata", "standard_name")}
    return others | subject.attrs("measurement_noise" if kind == "noise_variance" else kind) | {"long_name": long_name}
