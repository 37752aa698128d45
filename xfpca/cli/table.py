"""A reconstruction as CSV: one row for each profile, or place and time, and level."""

import re
from collections.abc import Hashable, Iterator
from itertools import accumulate, pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
BARE = re.compile(r"[\w.:-]*")
JITTER = np.timedelta64(100, "us")  # a Julian day number in a float resolves 40
MOST_HELD = 2**23  # estimates in memory at once
CURVES = ["estimate", "standard_error"]


def write_csv(result: xr.Dataset, path: Path) -> None:
    (level,) = result["noise_variance"].dims
    sizes = {dim: size for dim, size in result["estimate"].sizes.items() if dim != level}
    labels = {dim: result[dim].variable for dim in sizes}  # the profile's place, if it has no id
    labels |= {name: label.variable for name, label in result.coords.items() if name != level}
    columns = [_column(label, sizes) for label in labels.values()]
    curves = xr.Dataset({name: result[name].variable.transpose(..., level) for name in CURVES})
    levels, noise = list(_cells(result[level].values)), list(_cells(result["noise_variance"].values))
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(map(cell, [*labels, level, *CURVES, "noise_variance"])) + "\n")
        for estimates, errors in _curves(curves):
            start = ",".join(map(next, columns))
            rows = zip(levels, _numbers(estimates), _numbers(errors), noise, strict=True)
            file.writelines(f"{start},{','.join(row)}\n" for row in rows)


def cell(value: Any) -> str:
    """A spreadsheet runs text that looks like a formula, unless an apostrophe leads it.

    >>> print(cell("=A1"), cell("-5"), cell(-5), cell("a,b"))
    "'=A1" "'-5" -5 "a,b"
    """
    if pd.isna(value):
        return ""
    if isinstance(value, np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, Real):
        return str(value)
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    text = value.isoformat() if hasattr(value, "isoformat") else str(value)
    if text.startswith(FORMULA_STARTS):
        text = f"'{text}"
    return text if BARE.fullmatch(text) else '"' + text.replace('"', '""') + '"'


def _column(label: xr.Variable, sizes: dict[Hashable, int]) -> Iterator[str]:
    """A cell for each profile, with the last dimension changing fastest."""
    if label.dims == tuple(sizes):
        return _cells(label.values.ravel())
    cells = np.array(list(_cells(label.values.ravel())), object).reshape(label.shape)
    return iter(xr.Variable(label.dims, cells).set_dims(sizes).values.flat)


def _cells(values: NDArray[Any]) -> Iterator[str]:
    if values.dtype.kind != "M":
        return map(cell, values)
    # One spelling down the column, to the second if that loses nothing.
    values = _without_jitter(values)
    known = values[~np.isnat(values)]
    unit = next(unit for unit in ("s", "ms", "us", "ns") if (known.astype(f"M8[{unit}]") == known).all())
    return ("" if np.isnat(date) else str(date) for date in values.astype(f"M8[{unit}]"))


def _without_jitter(dates: NDArray[Any]) -> NDArray[Any]:
    """Dates that were stored as days in a float, as Argo's are, miss their whole seconds by a rounding error."""
    seconds = (dates + np.timedelta64(500, "ms")).astype("M8[s]")
    return (
        dates if (abs(dates - seconds) > JITTER).any() or len(np.unique(seconds)) < len(np.unique(dates)) else seconds
    )


def _numbers(values: NDArray[Any]) -> list[str]:
    return [text if text != "nan" else "" for text in map(repr, values.tolist())]


def _curves(curves: xr.Dataset) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    along, *others, level = curves["estimate"].dims
    for start, stop in pairwise(accumulate(curves.chunksizes.get(along, [curves.sizes[along]]), initial=0)):
        slab = curves.isel({along: slice(start, stop)})
        if others and slab["estimate"].size > MOST_HELD:
            for place in range(stop - start):
                yield from _curves(slab.isel({along: place}))
        else:
            slab = slab.compute()
            estimates, errors = (slab[name].values.reshape(-1, slab.sizes[level]) for name in CURVES)
            yield from zip(estimates, errors, strict=True)
