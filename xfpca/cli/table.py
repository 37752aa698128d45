"""Writes an answer as CSV: one row for each variable, profile (or place and time) and level."""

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
COLUMNS = ["estimate", "standard_error", "noise_variance", "lower", "upper", "support", "thickness", "defined", "draws"]
ENDS = {
    "time_bounds": ("period_start", "period_end"),
    "latitude_bounds": ("south", "north"),
    "longitude_bounds": ("west", "east"),
}
NO_LEVEL, NO_PROFILE = "model_no_level", "model_no_profile"  # dimensions of length 1, which get no column


def write_csv(result: xr.Dataset, path: Path, level: str) -> None:
    """Write an answer, a chunk at a time. ``level`` names its vertical dimension, if it has one."""
    for name in (name for name in ENDS if name in result.coords):
        ends = {column: result[name].variable.isel(bounds=k) for k, column in enumerate(ENDS[name])}
        result = result.drop_vars(name).assign_coords(ends)
    if level not in result.dims:
        result, level = result.expand_dims(NO_LEVEL), NO_LEVEL
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for place, of_variable in enumerate(_by_variable(result, level)):
            lines = _lines(of_variable, level)
            header = next(lines)
            file.write("" if place else header)
            file.writelines(lines)


def write_rows(rows: pd.DataFrame, path: Path) -> None:
    """Write a DataFrame, with text and dates spelled as in `write_csv`."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(map(cell, rows.columns)) + "\n")
        columns = (_cells(column.to_numpy()) for _, column in rows.items())
        file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _by_variable(result: xr.Dataset, level: str) -> list[xr.Dataset]:
    if "variable" in result.dims and level != "variable":
        return [result.isel(variable=place) for place in range(result.sizes["variable"])]
    if "variable" in result.coords and not result["variable"].ndim and "units" not in result.coords:
        return [result.assign_coords(units=result["draws" if "draws" in result else "estimate"].attrs.get("units", ""))]
    return [result]


def _lines(result: xr.Dataset, level: str) -> Iterator[str]:
    """The text for one variable: the header, and then the rows of one profile at a time."""
    names = [name for name in COLUMNS if name in result.data_vars] or list(map(str, result.data_vars))
    if result[names[0]].ndim == 1:
        result = result.expand_dims(NO_PROFILE)
    sizes = {dim: size for dim, size in result[names[0]].sizes.items() if dim != level}
    labels = {dim: result[dim].variable for dim in sizes if dim != NO_PROFILE}  # the profile's place, if it has no id
    labels |= {name: label.variable for name, label in result.coords.items() if name != level}
    if "variable" in labels and not labels["variable"].ndim:
        labels = {name: labels[name] for name in ("variable", "units")} | labels
    columns = [_column(label, sizes) for label in labels.values()]
    names = [level] * (level in result.coords) + names
    shared = {name: list(_cells(result[name].values)) for name in names if result[name].dims == (level,)}
    curves = xr.Dataset({name: result[name].variable.transpose(*sizes, level) for name in names if name not in shared})
    yield ",".join(map(cell, [*labels, *names])) + "\n"
    for profile in _curves(curves):
        start = "".join(f"{next(column)}," for column in columns)
        cells = shared | dict(zip(map(str, curves), map(_numbers, profile), strict=True))
        yield "".join(f"{start}{','.join(row)}\n" for row in zip(*(cells[name] for name in names), strict=True))


def cell(value: Any) -> str:
    """One value as a cell. Text that looks like a formula gets an apostrophe, so that no spreadsheet runs it.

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
    """Round to whole seconds the dates that miss them only by having been stored as days in a float, as Argo's."""
    seconds = (dates + np.timedelta64(500, "ms")).astype("M8[s]")
    return (
        dates if (abs(dates - seconds) > JITTER).any() or len(np.unique(seconds)) < len(np.unique(dates)) else seconds
    )


def _numbers(values: NDArray[Any]) -> list[str]:
    return [text if text != "nan" else "" for text in map(repr, values.tolist())]


def _curves(curves: xr.Dataset) -> Iterator[tuple[NDArray[Any], ...]]:
    """The variables of each profile in turn, computed a chunk at a time."""
    first = next(iter(curves))
    along, *others, level = curves[first].dims
    for start, stop in pairwise(accumulate(curves.chunksizes.get(along, [curves.sizes[along]]), initial=0)):
        slab = curves.isel({along: slice(start, stop)})
        if others and slab[first].size > MOST_HELD:
            for place in range(stop - start):
                yield from _curves(slab.isel({along: place}))
        else:
            slab = slab.compute()
            yield from zip(*(slab[name].values.reshape(-1, slab.sizes[level]) for name in slab), strict=True)
