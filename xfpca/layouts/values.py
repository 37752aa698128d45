"""Ids and other labels as clean arrays."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.layouts.links import INDEX
from xfpca.layouts.packing import Packing
from xfpca.layouts.rules import attribute
from xfpca.stats.block import Ints


def text(item: Any) -> str:
    """Text without the padding of fixed-width storage."""
    if isinstance(item, bytes):
        try:
            item = item.decode()
        except UnicodeDecodeError:
            item = item.decode("latin-1")
    return str(item).strip(" \0")


def with_strings(ds: xr.Dataset) -> xr.Dataset:
    """Arrays of characters as strings, where xarray was told not to join them (CF section 2.2)."""
    letters = {name: variable for name, variable in ds.variables.items() if variable.dtype == "S1" and variable.ndim}
    others = {dim for name, v in ds.variables.items() for dim in (v.dims[:-1] if name in letters else v.dims)}
    others |= {attribute(variable, INDEX) for variable in ds.variables.values()}
    strings = {}
    for name, variable in letters.items():
        if (length := variable.dims[-1]) not in others and "char_dim_name" not in variable.encoding:
            whole = variable.chunk({length: -1}) if variable.chunks else variable
            strings[name] = xr.decode_cf(xr.Dataset({name: whole}), mask_and_scale=False).variables[name]
    return ds.assign(strings) if strings else ds


def clean(raw: NDArray[Any], packing: Packing) -> NDArray[Any]:
    """Decode numbers, with NaN for fills, and make text ``str`` objects, with None for blanks."""
    if raw.dtype.kind in "iuf":
        values = packing.present(raw)
        unchanged = np.array_equal(values, raw, equal_nan=True)
        return raw if unchanged else values  # float64 cannot hold every 64-bit id
    if raw.dtype.kind not in "OSUT":
        return raw
    codes, distinct = pd.factorize(raw.astype(object))
    if pd.api.types.infer_dtype(distinct) in ("integer", "floating", "mixed-integer-float"):
        return raw.astype(np.int64) if codes.min() >= 0 and isinstance(distinct[0], int) else packing.present(raw)
    items = [item if hasattr(item, "timetuple") else text(item) or None for item in distinct]
    return np.array([*items, None], dtype=object)[codes]


def codes_of(values: NDArray[Any], *, sort: bool = False) -> Ints:
    """A number for each distinct value, in sorted order or in order of appearance; -1 where it is missing."""
    return pd.factorize(values, sort=sort)[0].astype(np.int64, copy=False)


def combine(codes: list[Ints]) -> Ints:
    """A number for each distinct combination of codes, in order of appearance."""
    combined = np.zeros(len(codes[0]), np.int64)
    for column in codes:
        combined = codes_of(combined * (column.max(initial=0) + 2) + column + 1)
    return combined
