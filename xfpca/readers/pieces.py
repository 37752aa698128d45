"""One file's Dataset in a form that can be laid end to end with others: every variable on one dimension.

The layouts are those of CF chapter 9: orthogonal and incomplete arrays, and contiguous and indexed ragged ones.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.cutting import spans
from xfpca.errors import FileError
from xfpca.layouts.candidates import could_be_time, is_numeric
from xfpca.layouts.clock import DAYS_IN
from xfpca.layouts.offsets import unit_of
from xfpca.layouts.packing import packing_of
from xfpca.layouts.rules import attribute, name_rank
from xfpca.readers.unread import flattened, loaded, mapped
from xfpca.stats.block import Bools, Floats

Variables = dict[Hashable, xr.Variable]

PROFILE, OBS = "profile", "obs"
LONGEST_LAUNCH = np.timedelta64(1, "D")
SHORTEST_PAUSE = np.timedelta64(30, "m")  # between launches; the points of one follow each other faster
TABLE = "a table of many profiles"
SUBJECT = re.compile(r"id|(subject|subj|patient|individual|curve)([_ .]?id)?", re.IGNORECASE)
LABEL = re.compile(r"(.*[_ .])?(id|name|code|label)|(stn|btl)nbr|(cast|samp)no|platform|cruise|wmo", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Piece:
    layout: str  # in the user's words; only pieces of one layout can be joined
    variables: Variables
    sizes: dict[Hashable, int]


def as_piece(ds: xr.Dataset, path: Path) -> Piece:
    """Flatten a file of any layout, less what belongs to neither profiles nor points, such as calibration tables."""
    variables = {name: variable.to_base_variable() for name, variable in ds.variables.items()}
    if _having("sample_dimension", variables):
        return _from_contiguous(variables, path)
    if _having("instance_dimension", variables):
        return _from_indexed(variables, path)
    dims = _measured_dims(variables, path)
    if len(dims) > 1:
        return _from_padded(variables, {dim: ds.sizes[dim] for dim in dims}, path)
    variables = {
        name: v.squeeze([d for d in v.dims if d != dims[0] and v.sizes[d] == 1]) for name, v in variables.items()
    }
    return _from_rows(variables, dims[0], ds.sizes[dims[0]])


def as_table(ds: xr.Dataset) -> Piece:
    """A Dataset of one dimension as rows, however few profiles they hold."""
    variables = {name: variable.to_base_variable() for name, variable in ds.variables.items()}
    return Piece(TABLE, _spread(variables, dict(ds.sizes), OBS), {OBS: math.prod(ds.sizes.values())})


def names_an_id(name: Hashable) -> bool:
    return _groups_rows(name) or LABEL.fullmatch(str(name)) is not None


def _groups_rows(name: Hashable) -> bool:
    return any(name_rank(role, name) for role in ("profile", "series", "site")) or bool(SUBJECT.fullmatch(str(name)))


def is_dates(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "M" or "since" in str(variable.encoding.get("units", ""))


def _having(attribute: str, variables: Variables) -> Variables:
    return {name: variable for name, variable in variables.items() if attribute in variable.attrs}


def _measured_dims(variables: Variables, path: Path) -> tuple[Hashable, ...]:
    """The dimensions on which the file keeps most of its numbers."""
    volume: Counter[tuple[Hashable, ...]] = Counter()
    for variable in sorted(variables.values(), key=lambda v: -v.ndim):
        if variable.ndim and variable.dtype.kind in "fiu":
            volume[variable.dims] += variable.size
    bounds = {variables[name].dims for v in variables.values() if (name := v.attrs.get("bounds")) in variables}
    if not (candidates := [dims for dims in volume if dims not in bounds]):
        raise FileError(f"{path} holds no arrays of numbers, and so no profiles. Leave it out.")
    return max(candidates, key=lambda dims: volume[dims])


def _spread(variables: Variables, sizes: dict[Hashable, int], dim: Hashable) -> Variables:
    """Those variables that lie within the given dimensions, repeated to fill them, and flattened onto ``dim``."""
    return {
        name: xr.Variable((dim,), flattened(v, sizes), v.attrs, v.encoding, fastpath=True)
        for name, v in variables.items()
        if set(v.dims) <= sizes.keys()
    }


def _along(dims: Iterable[Hashable], variables: Variables) -> Variables:
    return {name: variable for name, variable in variables.items() if set(dims) & set(variable.dims)}


def _contiguous(variables: Variables, profiles: dict[Hashable, int], level: Hashable, n_levels: int) -> Piece:
    """Arrays on the dimensions ``profiles`` and ``level``, as contiguous ragged profiles of one length."""
    n_profiles = math.prod(profiles.values())
    counts = {"long_name": "points in the profile", "sample_dimension": OBS}
    flat = _spread(variables, profiles, PROFILE) | _spread(
        _along([level], variables), profiles | {level: n_levels}, OBS
    )
    flat[_unused("row_size", flat)] = xr.Variable(PROFILE, np.full(n_profiles, n_levels), counts)
    return Piece("arrays of profiles", flat, {PROFILE: n_profiles, OBS: n_profiles * n_levels})


def _unused(name: str, variables: Variables) -> str:
    return _unused(f"{name}_", variables) if name in variables else name


def _from_padded(variables: Variables, sizes: dict[Hashable, int], path: Path) -> Piece:
    """Flatten arrays of profiles. Each keeps its own file's width, so that one deep float does not pad the others."""
    labels = [v for v in variables.values() if v.ndim < len(sizes) and (is_dates(v) or "cf_role" in v.attrs)]
    free = [dim for dim in sizes if not any(dim in label.dims for label in labels)]
    verticals = [v for v in variables.values() if v.attrs.get("axis") == "Z" or "positive" in v.attrs]
    if len(free) > 1:
        free = [dim for dim in free if any(dim in vertical.dims for vertical in verticals)] or free
    if len(free) > 1:
        free = [dim for dim in free if sizes[dim] > 1]
    if not free:  # a single launch whose points have times, with spare dimensions of length one
        free = [dim for dim in sizes if sizes[dim] > 1]
    if len(free) != 1:
        raise FileError(
            f"It is unclear which of the dimensions {tuple(sizes)} in {path} runs along a profile. "
            "Open the files one at a time, and join them with xarray.concat."
        )
    return _contiguous(variables, {dim: size for dim, size in sizes.items() if dim != free[0]}, free[0], sizes[free[0]])


def _from_rows(variables: Variables, row: Hashable, n_rows: int) -> Piece:
    """Take a file with one dimension as one launch; or as a table, if its rows have several ids or launch times."""
    columns = {name: variable for name, variable in variables.items() if variable.dims == (row,)}
    clock = clock_of(variables)
    times = loaded(variables[clock]) if clock is not None else None
    known = times.values[times.notnull().values] if times is not None else np.array([])
    labels = {name: v for name, v in columns.items() if "cf_role" in v.attrs or _groups_rows(name)}
    several = _several_launches(known) if len(np.unique(known)) > 1 else numbers_launches(columns)
    if several or any(pd.Series(ids.values).nunique() > 1 for ids in labels.values()):
        return Piece(TABLE, _spread(variables, {row: n_rows}, OBS), {OBS: n_rows})

    piece = _contiguous(variables, {}, row, n_rows)
    for name, ids in labels.items():
        first = int(pd.notna(ids.values).argmax()) if n_rows else 0
        piece.variables[name] = xr.Variable(PROFILE, ids.data[first : first + 1], ids.attrs, ids.encoding)
    if times is not None and times.ndim:
        launch = np.array([known.min() if len(known) else np.datetime64("NaT", "s")])
        piece.variables[_unused(f"{clock}_of_point", variables)] = xr.Variable(
            OBS, variables[clock].data, {"long_name": "time of the point"}, times.encoding
        )
        attrs = {"standard_name": "time", "long_name": "time of the profile's earliest point", "axis": "T"}
        piece.variables[clock] = xr.Variable(PROFILE, launch, attrs)
    return piece


def _several_launches(times: np.ndarray) -> bool:
    """Whether the times span over a day, or repeat with long pauses between them."""
    if len(distinct := np.unique(times)) < 2:
        return False
    repeated = len(distinct) < len(times) and np.timedelta64(np.diff(distinct).min()) >= SHORTEST_PAUSE
    return bool(repeated or np.timedelta64(distinct[-1] - distinct[0]) > LONGEST_LAUNCH)


def plain_times(variables: Variables) -> Variables:
    """Times that are numbers, with or without an epoch."""
    return {name: v for name, v in variables.items() if is_numeric(v) and could_be_time(name, v)}


def numbers_launches(columns: Variables) -> bool:
    """Whether plain times tell several launches apart in one file."""
    return any(map(_holds_launches, plain_times(columns).values()))


def _holds_launches(variable: xr.Variable) -> bool:
    """Whether plain times are those of launches. With no unit to judge the pauses by, each must fill several rows."""
    times = _written(variable).values
    times = times[np.isfinite(times)]
    if days := DAYS_IN.get(unit_of(variable.attrs) or attribute(variable, "units").lower()):
        return _several_launches((times * days * 86_400e3).astype("m8[ms]"))
    return 1 < len(np.unique(times)) <= len(times) / 2


def clock_of(variables: Variables) -> Hashable | None:
    """The variable that best dates the file: one that CF marks as the time, or else a coordinate variable."""

    def claim(name: Hashable) -> tuple[bool, bool]:
        v = variables[name]
        return v.attrs.get("axis") == "T" or v.attrs.get("standard_name") == "time", v.dims == (name,)

    return max((name for name, v in variables.items() if is_dates(v) and v.ndim <= 1), key=claim, default=None)


def _written(variable: xr.Variable) -> xr.Variable:
    """The numbers, with NaN in the places that a file has only set aside. Unread ones stay so."""
    return xr.Variable(variable.dims, mapped(packing_of(variable).present, variable.data, float))


def _anywhere(test: Callable[[Floats], Bools], rows: xr.Variable) -> bool:
    """Whether any row passes the test. A file's points may not fit in memory."""
    return any(test(rows[span].values).any() for span in spans(0, len(rows)))


def _check_index(name: Hashable, positions: xr.Variable, dim: Hashable, size: int, path: Path) -> None:
    if positions.ndim != 1 or _anywhere(lambda place: (place < 0) | (place >= size), positions):
        raise FileError(f"The index {name} in {path} points outside {dim}. Mend the file, or leave it out.")


def _from_contiguous(variables: Variables, path: Path) -> Piece:
    counts = _having("sample_dimension", variables)
    sizes = {dim: size for variable in variables.values() for dim, size in variable.sizes.items()}
    if len({count.dims for count in counts.values()}) != 1 or (first := next(iter(counts.values()))).ndim != 1:
        raise FileError(f"The counts {list(counts)} in {path} do not lie on one dimension. Open it on its own.")
    flat = _spread(_without_instances(variables, first.dims[0], path), dict(first.sizes), PROFILE)
    flat_sizes: dict[Hashable, int] = {PROFILE: first.size}
    for name, count in counts.items():
        sample = count.attrs["sample_dimension"]
        row_size = np.nan_to_num(_written(count).values).astype(np.int64)
        total = int(row_size.sum())
        points = {key: v for key, v in variables.items() if v.dims == (sample,)}
        # Unused rows at the end of one file would shift every profile of the next.
        surplus = (v[total:] for key, v in points.items() if key != sample and v.dtype.kind == "f" and v.size > total)
        if (
            (row_size < 0).any()
            or total > sizes.get(sample, 0)
            or any(_anywhere(pd.notna, v) for v in map(_written, surplus))
        ):
            raise FileError(
                f"The counts in {name} of {path} add up to {total}, which does not match the "
                f"{sizes.get(sample, 0)} rows of {sample}. Mend the file, or leave it out."
            )
        flat |= {key: v[:total] for key, v in points.items()}
        flat[name] = xr.Variable(PROFILE, row_size, count.attrs)
        flat_sizes[sample] = total
    return Piece("contiguous ragged profiles", flat, flat_sizes)


def _from_indexed(variables: Variables, path: Path) -> Piece:
    name, index = max(_having("instance_dimension", variables).items(), key=lambda item: item[1].size)
    profile = index.attrs["instance_dimension"]
    size = next((v.sizes[profile] for v in _along([profile], variables).values()), 0)
    positions = _written(index)
    _check_index(name, positions, profile, size, path)
    flat = _spread(_without_instances(variables, profile, path), {profile: size}, PROFILE)
    flat |= _spread(_along(index.dims, variables), dict(index.sizes), OBS)
    flat[name] = xr.Variable(
        OBS,
        (positions if _anywhere(np.isnan, positions) else index).data,
        index.attrs | {"instance_dimension": PROFILE},
    )
    return Piece("indexed ragged profiles", flat, {PROFILE: size, OBS: index.size})


def _without_instances(variables: Variables, profile: Hashable, path: Path) -> Variables:
    """Give each profile its station's variables, so that a station in two files is known by its id as one."""
    variables = dict(variables)
    for name, index in _having("instance_dimension", variables).items():
        if index.dims != (profile,):
            continue
        instance, positions = index.attrs["instance_dimension"], loaded(_written(index))
        known, places = positions.notnull(), positions.fillna(0).values.astype(np.int64)
        owned = {key: v for key, v in variables.items() if v.dims == (instance,)}
        if owned:
            _check_index(name, positions, instance, next(iter(owned.values())).size, path)
        copies = {key: xr.Variable(profile, v.values[places], v.attrs, v.encoding) for key, v in owned.items()}
        if not _having("cf_role", owned):
            ids = np.strings.add(f"{path}:", places.astype(str))
            copies[name] = xr.Variable(profile, ids, {"cf_role": "timeseries_id"})
        del variables[name]
        variables |= copies if known.all() else {key: v.where(known) for key, v in copies.items()}
    return variables
