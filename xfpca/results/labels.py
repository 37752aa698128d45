"""The labels of two sets of profiles as one, in types that NetCDF and Zarr can hold."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.layouts import Clock
from xfpca.layouts.clock import EPOCH
from xfpca.results import portable
from xfpca.stats.block import Bools, Ints

EXACT = 2**53  # a float holds every whole number up to this


def is_missing(values: NDArray[Any]) -> Bools:
    return np.asarray(pd.isna(values) | (values == "") if values.dtype.kind in "OUT" else pd.isna(values))


def as_text(values: NDArray[Any]) -> NDArray[Any]:
    """A station is the same whether a file has it as text, as an integer or as a float.

    >>> as_text(np.array([7.0, 7.5, np.nan])).tolist()
    ['7', '7.5', '']
    """
    codes, distinct = pd.factorize(values)
    texts = [x.decode() if isinstance(x, bytes) else str(x) for x in distinct]
    return np.array([x.removesuffix(".0") if values.dtype.kind == "f" else x for x in [*texts, ""]], object)[codes]


def joined_label(old: xr.Variable | None, new: xr.Variable | None, held: int, rows: Ints) -> xr.Variable:
    """The ``held`` old values, with the new ones in their ``rows``. A missing one does not overwrite a known one."""
    sides = [label for label in (old, new) if label is not None]
    arrays, attrs = _alike([label.values for label in sides]), dict(sides[0].attrs)
    # With -1 where neither side has a value.
    order = np.full(max(held, int(rows.max(initial=-1)) + 1), -1)
    if old is not None:
        order[:held] = np.arange(held)
    if new is not None:
        written = np.flatnonzero(~is_missing(arrays[-1]) | (order[rows] < 0))
        order[rows[written]] = written + (0 if old is None else held)
    values = np.concatenate(arrays)
    values = _with_blank(values)[order] if (order < 0).any() else values[order]
    if _kind(values) == "cftime" and pd.isna(values).any():  # which has no missing date
        clock = Clock.of(values)
        values, attrs = clock.numbers(values), attrs | {"units": EPOCH, "calendar": clock.calendar}
    return portable.label("profile", values, attrs)


def _kind(values: NDArray[Any]) -> str:
    if values.dtype == object and any(hasattr(value, "calendar") for value in values[~pd.isna(values)][:1]):
        return "cftime"
    return "number" if values.dtype.kind in "biuf" else values.dtype.kind if values.dtype.kind in "Mm" else "text"


def _alike(arrays: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """Bring the arrays to types that can be joined. Text holds whatever no other type can."""
    kinds = {_kind(values) for values in arrays}
    if kinds == {"number"} and np.result_type(*arrays).kind == "f" and not all(map(_fits_a_float, arrays)):
        kinds = {"text"}
    return arrays if len(kinds) == 1 and kinds != {"text"} else [as_text(values) for values in arrays]


def _fits_a_float(values: NDArray[Any]) -> bool:
    return values.dtype.kind not in "iu" or bool((np.abs(values) <= EXACT).all())


def _with_blank(values: NDArray[Any]) -> NDArray[Any]:
    """The values, followed by one missing value of their type."""
    values = values if _fits_a_float(values) else as_text(values)
    blank = {"number": np.nan, "text": "", "cftime": None}.get(_kind(values), "NaT")
    return np.append(values, np.array([blank], float if values.dtype.kind in "biu" else values.dtype))
