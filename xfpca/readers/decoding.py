"""A file's variables as xarray decodes them, worked out once for all the files that describe one alike."""

import pickle
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr
from netCDF4 import default_fillvals
from numpy.typing import NDArray
from xarray.conventions import decode_cf_variable

from xfpca.blocks.cutting import Elementwise, Index
from xfpca.blocks.process import own_warnings
from xfpca.errors import warn
from xfpca.layouts.offsets import respelled, to_dates, unit_of
from xfpca.layouts.packing import FILL_ATTRIBUTE, packing_of
from xfpca.readers.pieces import Variables
from xfpca.readers.unread import Reader, Unread, loaded

MOST_DATES = 2**20  # that are looked at while their file is opened
EVERY_CHARACTER = np.arange(256, dtype=np.uint8).view("S1")

# By description, a variable as it was decoded in the first file; None if each file must decode its own.
Models = dict[Hashable, xr.Variable | None]


@dataclass(frozen=True, eq=False)
class Stored:
    """An open file, with its variables undecoded and unread."""

    variables: Mapping[Hashable, xr.Variable]
    attrs: Mapping[Hashable, Any]
    encoding: Mapping[Hashable, Any]


def decoded(stored: Stored, path: Path, models: Models) -> xr.Dataset:
    """The Dataset of `xarray.decode_cf`, but with the dates mended, and the arrays `Unread`."""
    raw = stored.variables
    # The dimensions along which characters do not make a word (CF section 2.2).
    wide = {*raw, *(dim for v in raw.values() for dim in (v.dims[:-1] if v.dtype.kind == "S" else v.dims))}
    words = {name: v.dtype == "S1" and v.ndim > 0 and v.dims[-1] not in wide for name, v in raw.items()}
    with own_warnings("ignore", category=cftime.CFWarning):
        # Julian day numbers count from 4713 BC, to which cftime objects; the dates come out right all the same.
        dates = _dates(raw, words, path)
    variables = {
        name: dates[name] if name in dates else _like_model(name, v, words[name], models) for name, v in raw.items()
    }
    attrs = dict(stored.attrs)
    named = attrs.pop("coordinates").split() if isinstance(attrs.get("coordinates"), str) else []
    for variable in variables.values():
        if "coordinates" in variable.attrs:
            variable.encoding["coordinates"] = variable.attrs.pop("coordinates")
            named += variable.encoding["coordinates"].split()
    variables |= {name: loaded(v) for name, v in variables.items() if v.dims == (name,)}
    axes = {name: variables.pop(name) for name, v in raw.items() if v.dims == (name,)}  # xarray lists these last
    ds = xr.Dataset(variables, axes, attrs)
    ds.encoding = dict(stored.encoding)
    return ds.set_coords(raw.keys() & named) if named else ds


def _decode(name: Hashable, raw: xr.Variable, words: bool = False, dates: bool = False) -> xr.Variable:
    return decode_cf_variable(name, raw, decode_times=dates, decode_timedelta=False, stack_char_dim=words)


def _like_model(name: Hashable, raw: xr.Variable, words: bool, models: Models) -> xr.Variable:
    """Decode a variable lazily, with the type and attributes that the first file gave one described alike."""
    description = (name, raw.dims, raw.dtype, words and raw.shape[-1], pickle.dumps(raw.attrs))
    if description not in models:
        try:
            # A warning would come again with every slice, and strings are as wide as their file's longest.
            with own_warnings("error"):
                models[description] = None if raw.dtype.kind in "OT" else _decode(name, raw, words)
        except Warning:
            models[description] = None
    if (model := models[description]) is None:
        return _unread(_decode(name, raw, words))
    return _variable(model, partial(_decoded_slice, name, raw, words), raw.shape[: model.ndim])


def _unread(variable: xr.Variable) -> xr.Variable:
    return _variable(variable, partial(_slice, variable), variable.shape)


def _slice(variable: xr.Variable, index: Index, then: Elementwise) -> NDArray[Any]:
    return then(variable[index].values)


def _variable(model: xr.Variable, read: Reader, shape: tuple[int, ...]) -> xr.Variable:
    """An unread variable with the model's metadata. A scalar is read at once, while its file is sure to be open."""
    data = Unread(read, model.dtype, list(map(range, shape)))
    return xr.Variable(model.dims, data if shape else np.asarray(data), model.attrs, model.encoding, fastpath=True)


def _decoded_slice(name: Hashable, raw: xr.Variable, words: bool, index: Index, then: Elementwise) -> NDArray[Any]:
    piece = raw[(*index, ...)]
    if raw.dtype == "S1" and not words and "_Encoding" not in raw.attrs and piece.size > len(EVERY_CHARACTER):
        # To mask characters such as flags, xarray makes an object of each and compares it.
        table = _decode(name, xr.Variable("character", EVERY_CHARACTER, raw.attrs)).values
        return then(table).take(piece.values.view(np.uint8))
    return then(_decode(name, piece, words).values)


def _dates(raw: Mapping[Hashable, xr.Variable], words: Mapping[Hashable, bool], path: Path) -> Variables:
    """Decode the variables that hold dates. Each file does so anew, since their type depends on their values."""
    dates = {}
    for name, variable in raw.items():
        if variable.dtype.kind in "iuf" and unit_of(variable.attrs):
            variable.attrs.update(respelled(variable.attrs))
            if variable.size <= MOST_DATES and (awkward := _awkward_dates(variable)) is not None:
                dates[name] = _unread(awkward)
    plain = {name: v for name, v in raw.items() if name not in dates and "since" in str(v.attrs.get("units"))}
    for name, variable in plain.items():
        if variable.dtype.kind == "f" and not {"_FillValue", "missing_value"} & variable.attrs.keys():
            variable.attrs["_FillValue"] = variable.dtype.type(default_fillvals["f8"])  # no calendar reaches 9.97e36
        dates[name] = _plain_dates(name, variable, words[name], path)
    for variable in plain.values():
        if (name := variable.attrs.get("bounds")) in raw and name not in dates:  # CF section 7.1
            inherited = {k: variable.attrs[k] for k in ("units", "calendar") if k in variable.attrs}
            raw[name].attrs = inherited | raw[name].attrs
            dates[name] = _plain_dates(name, raw[name], words[name], path)
    return dates


def _plain_dates(name: Hashable, variable: xr.Variable, words: bool, path: Path) -> xr.Variable:
    try:
        return _unread(_decode(name, variable, words, dates=True))
    except (ValueError, OverflowError):
        warn(f"{name} in {path} cannot be read as dates in {variable.attrs['units']!r}, and is left as plain numbers.")
        return _unread(_decode(name, variable, words))


def _awkward_dates(variable: xr.Variable) -> xr.Variable | None:
    """Decode dates now if xarray would turn fills into dates, or warn of 4713 BC in every task. Otherwise None."""
    numbers = packing_of(variable).present(variable.values.ravel())
    if not np.isnan(numbers).any() and "since -" not in variable.attrs["units"]:
        return None
    if (dates := to_dates(numbers, variable.attrs)).dtype.kind == "f":
        return None
    encoding = respelled(variable.attrs)
    applied = {*encoding, "scale_factor", "add_offset", *filter(FILL_ATTRIBUTE.fullmatch, variable.attrs)}
    attrs = {key: value for key, value in variable.attrs.items() if key not in applied}
    return xr.Variable(variable.dims, dates.reshape(variable.shape), attrs, encoding | {"dtype": np.dtype(float)})
