"""The columns of a fit's labelled result, as the layer ``derived`` takes them."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xfpca.derived.fields import Field, Level
from xfpca.errors import ArgumentError
from xfpca.results.state import FitState
from xfpca.sea_floor.vertical import Vertical


def field_of(name: Hashable, attrs: Mapping[Any, Any]) -> Field:
    return Field(str(name), *(str(attrs.get(key, "")).strip() for key in ("units", "standard_name", "long_name")))


def level_from(name: str, attrs: Mapping[Any, Any], low: float, high: float) -> Level:
    return Level(**vars(field_of(name, attrs)), sea=Vertical.of(name, attrs, low, high))


def level_in(state: FitState) -> Level:
    if not all(variable.frame.has_levels for variable in state.shown):
        raise ArgumentError(
            f"This needs whole columns, and the fit of {state.subject.name} has a variable without levels. "
            "Select the others with fit.sel(variable=...), or use reconstruct() as it is."
        )
    return level_from(state.subject.level, state.subject.level_attrs, state.frame.low, state.frame.high)


def fields_in(state: FitState) -> list[Field]:
    return [
        Field(subject.name, subject.units, subject.standard_name, subject.title)
        for subject in (v.subject for v in state.shown)
    ]


def vertical_of(result: xr.Dataset | xr.DataArray, level: str) -> Hashable:
    """The dimension along a column. Where each place has levels of its own, it is the one that the places lack."""
    places = {dim for name in ("time", "latitude", "longitude") if name in result.coords for dim in result[name].dims}
    dims = [dim for dim in result[level].dims if dim not in {"profile", *places}]
    if len(dims) != 1 or result.sizes[dims[0]] < 2:
        raise ArgumentError("This needs whole columns. Give level= several levels for each place, or leave it out.")
    return dims[0]
