"""The Datasets of several files, end to end as one."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import FileError
from xfpca.layouts.flags import FlagTest, flags_agree
from xfpca.layouts.links import is_link
from xfpca.layouts.packing import FILL_ATTRIBUTE, Packing, packing_of, stored_dtype
from xfpca.layouts.rules import listed
from xfpca.readers import unread
from xfpca.readers.arrays import flattenable
from xfpca.readers.pieces import OBS, PROFILE, TABLE, Piece, as_piece, as_table
from xfpca.readers.reused_ids import kept_apart
from xfpca.readers.units import usual
from xfpca.stats.block import Floats

MEANING = ("units", "positive", "flag_values", "flag_masks", "flag_meanings")
LIMITS = ("valid_min", "valid_max", "valid_range")
STORAGE = ("dtype", "scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value")


def join(datasets: Mapping[Path, xr.Dataset], alike: bool = False) -> xr.Dataset:
    """Join several files' Datasets as CF ragged profiles, or as one longer table.

    A variable that a file lacks is missing for that file's profiles. Attributes are kept where files agree.
    Files that are ``alike`` have the same columns, so that a single launch among tables is a short table.
    """
    pieces = {path: as_piece(ds, path) for path, ds in zip(datasets, flattenable(datasets.values()), strict=True)}
    if alike and any(piece.layout == TABLE for piece in pieces.values()):
        pieces = {path: as_table(ds) for path, ds in datasets.items()}
    _check_layouts(pieces)
    _shift_indices(list(pieces.values()))
    names = dict.fromkeys(name for piece in pieces.values() for name in piece.variables)
    joined = xr.Dataset({name: _joined(name, pieces) for name in names})
    _check_nothing_lost(joined, datasets, pieces)

    coordinates = {name for ds in datasets.values() for name in ds.coords}
    joined = joined.set_coords([name for name in names if name in coordinates])
    joined.attrs = _agreed([ds.attrs for ds in datasets.values()])
    is_table = next(iter(pieces.values())).layout == TABLE
    if not is_table:
        joined.attrs.setdefault("featureType", "profile")
    if "file" not in joined.variables:
        dim = OBS if is_table else PROFILE
        files = np.array([str(path) for path in pieces], dtype=object)
        file = np.repeat(files, [piece.sizes[dim] for piece in pieces.values()])
        joined.coords["file"] = (dim, file, {"long_name": "file that holds the profile"})
    if left_out := {str(name) for ds in datasets.values() for name in ds.variables if name not in names}:
        joined.attrs["variables_left_out"] = " ".join(sorted(left_out))
    if is_table:
        return kept_apart(joined, np.repeat(np.arange(len(pieces)), [piece.sizes[OBS] for piece in pieces.values()]))
    return joined


def _check_layouts(pieces: Mapping[Path, Piece]) -> None:
    (first_path, first), *others = pieces.items()
    for path, piece in others:
        if piece.layout != first.layout:
            raise FileError(f"{first_path} holds {first.layout}, but {path} holds {piece.layout}. Open them apart.")


def _check_nothing_lost(joined: xr.Dataset, datasets: Mapping[Path, xr.Dataset], pieces: Mapping[Path, Piece]) -> None:
    """Refuse a variable whose points were left out of one file only, since they would pass for missing values."""
    on_points = [name for name, variable in joined.variables.items() if variable.dims != (PROFILE,)]
    for path, ds in datasets.items():
        if lost := [name for name in on_points if name in ds.variables and name not in pieces[path].variables]:
            raise FileError(
                f"{lost[0]} does not lie along the profiles of {path}, as it does elsewhere. Open it apart."
            )


def _shift_indices(pieces: Sequence[Piece]) -> None:
    """Make each file's index count from the first profile of all."""
    before = 0
    for piece in pieces:
        for name, index in piece.variables.items():
            if index.attrs.get("instance_dimension") == PROFILE:
                shifted = unread.mapped(
                    partial(np.add, np.int64(before)), index.data, np.result_type(index.dtype, np.int64)
                )
                piece.variables[name] = xr.Variable(OBS, shifted, index.attrs)
        before += piece.sizes.get(PROFILE, 0)


def _joined(name: Hashable, pieces: Mapping[Path, Piece]) -> xr.Variable:
    """One variable of all the files, end to end and still unread."""
    present = {path: piece.variables[name] for path, piece in pieces.items() if name in piece.variables}
    _check_meaning(name, present)
    as_stored = _stored_alike(list(present.values()), gaps=len(present) < len(pieces))
    if not as_stored:
        present = {path: _masked(variable) for path, variable in present.items()}
    model = next(iter(present.values()))
    (dim,) = model.dims
    parts = [present[path] if path in present else _absent(model, p.sizes.get(dim, 0)) for path, p in pieces.items()]
    mixed = len({_kind(variable) for variable in parts}) > 1
    data = unread.joined([unread.cast(part.data, object) if mixed else part.data for part in parts])

    attrs = _agreed([variable.attrs for variable in present.values()])
    wordings = {str(v.attrs["flag_meanings"]): v for v in present.values() if "flag_meanings" in v.attrs}
    strictest = max(wordings.values(), key=lambda v: len(FlagTest.bad(v).codes), default=model)
    attrs |= {key: v.attrs[key] for v in (*reversed(present.values()), strictest) for key in MEANING if key in v.attrs}
    if ancillary := [word for variable in present.values() for word in listed(variable, "ancillary_variables")]:
        attrs["ancillary_variables"] = " ".join(dict.fromkeys(ancillary))
    # The layouts need the packing, in whose units the limits and the default fill are.
    keys = ("coordinates", *(STORAGE if as_stored and _kind(model) == "numbers" else ()))
    return xr.Variable(dim, data, attrs, {key: model.encoding[key] for key in keys if key in model.encoding})


def _kind(variable: xr.Variable) -> str:
    return "numbers" if variable.dtype.kind in "fiub" else "dates" if variable.dtype.kind == "M" else "text"


def _check_meaning(name: Hashable, present: Mapping[Path, xr.Variable]) -> None:
    """Refuse files that differ in a variable's dimension, kind of values, units, direction or flags."""
    seen: dict[str, tuple[Path, Any]] = {}
    for path, variable in present.items():
        stated = {key: variable.attrs[key] for key in MEANING if key in variable.attrs}
        for key, value in ({"dimension": variable.dims[0], "values": _kind(variable)} | stated).items():
            first, known = seen.setdefault(key, (path, value))
            if _same(value, known) or _same(usual(value), usual(known)):
                continue
            if key not in ("flag_values", "flag_meanings") or not flags_agree(variable, present[first]):
                raise FileError(f"{name} has the {key} {known!r} in {first}, but {value!r} in {path}. Open them apart.")


def _same(a: Any, b: Any) -> bool:
    return a is b or bool(np.array_equal(a, b) or (np.ndim(a) == np.ndim(b) == 0 and a != a and b != b))


def _agreed(attrs: Sequence[Mapping[Hashable, Any]]) -> dict[Hashable, Any]:
    """The attributes that have one value in all the files that state them."""
    first = {key: value for stated in reversed(attrs) for key, value in stated.items()}
    return {key: value for key, value in first.items() if all(_same(other.get(key, value), value) for other in attrs)}


def _stored_alike(variables: Sequence[xr.Variable], gaps: bool) -> bool:
    """Whether one set of attributes and one encoding hold for all the files, and for any that lack the variable."""
    model = variables[0]
    if _kind(model) != "numbers":
        return True
    if gaps and stored_dtype(model.encoding, model.dtype).kind != "f" and "_FillValue" not in model.encoding:
        return False
    return len(set(map(packing_of, variables))) == 1 and all(
        _same(variable.encoding.get(key), model.encoding.get(key)) for variable in variables for key in STORAGE
    )


def _masked(variable: xr.Variable) -> xr.Variable:
    """Apply one file's fills and valid range now, since the joined variable cannot state them for each file."""
    attrs = {k: v for k, v in variable.attrs.items() if k not in LIMITS and not FILL_ATTRIBUTE.fullmatch(str(k))}
    # Counts must stay whole, and float64 cannot hold every 64-bit id.
    exact = is_link(variable) or (variable.dtype == np.int64 and len(attrs) == len(variable.attrs))
    usable = partial(_usable, packing_of(variable))
    masked = variable.data if exact else unread.mapped(usable, variable.data, float)
    return xr.Variable(variable.dims, masked, attrs, {k: v for k, v in variable.encoding.items() if k == "coordinates"})


def _usable(packing: Packing, raw: NDArray[Any]) -> Floats:
    values = packing.present(raw)
    return np.where(packing.invalid(values), np.nan, values)


def _absent(model: xr.Variable, size: int) -> xr.Variable:
    """What stands for the variable in a file that lacks it: missing values, or zeros for a count."""
    if "sample_dimension" in model.attrs:
        fill = np.array(0)
    elif model.dtype.kind in "fM":
        fill = np.array(np.nan if model.dtype.kind == "f" else "NaT", model.dtype)
    else:
        fill = np.array(np.nan, np.float64 if _kind(model) == "numbers" else object)
    return xr.Variable(model.dims, unread.filled(fill, size, model.data))
