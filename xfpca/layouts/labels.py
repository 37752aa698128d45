"""Each profile's id, time, series and place."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.errors import ArgumentError, LayoutError
from xfpca.layouts.arrangement import Arrangement
from xfpca.layouts.candidates import eligible
from xfpca.layouts.clock import EPOCH, Clock, decode
from xfpca.layouts.offsets import corrected, unit_of
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.roles import Layout, Roles
from xfpca.layouts.rules import attribute, suggests
from xfpca.layouts.values import clean, codes_of
from xfpca.stats.block import Floats, Ints

RESERVED = ("profile", "time", "series")


@dataclass(frozen=True, eq=False)
class Labels:
    """What is known of each profile apart from its points."""

    variables: dict[str, xr.Variable]
    time: Floats
    series: Ints
    clock: Clock | None


def descriptive(variable: xr.Variable, *more: str) -> dict[str, Any]:
    """The attributes that stay true of the values wherever they go."""
    texts = {
        key: attribute(variable, key) for key in ("long_name", "standard_name", "units", *more) if key in variable.attrs
    }
    return {key: value for key, value in texts.items() if value}


def label(ds: xr.Dataset, roles: Roles, arrangement: Arrangement) -> Labels:
    """Load the labels."""
    n = len(arrangement)
    values = _load(ds, roles, arrangement)
    variables: dict[str, xr.Variable] = {}
    time, clock = np.full(n, np.nan), None
    if roles.time is not None and not pd.isna(values[roles.time]).all():
        attrs = descriptive(ds.variables[roles.time])
        # Offsets that are still numbers name no dates.
        clock = Clock.of(values[roles.time], {"units": unit_of(attrs) or attrs.get("units")})
        time = clock.numbers(values[roles.time])
        variables["time"] = _variable(values[roles.time], attrs if clock.calendar else attrs | {"units": clock.units})
    series = np.zeros(n, np.int64)
    if (ids := _series_ids(ds, roles, arrangement, values)) is not None:
        series = codes_of(ids[0], sort=True)
        series[series < 0] = series.max() + 1
        variables["series"] = _variable(_whole(ids[0]), ids[1])
    for name, own in values.items():
        if name in (roles.time, roles.series):
            continue
        is_id = name in roles.profile
        unique = roles.profile == (name,) and not pd.isna(own).any() and pd.Index(own).is_unique
        key = "profile" if unique else f"{name}_id" if is_id and name in RESERVED else str(name)
        if unique or key not in RESERVED:
            variables[key] = _variable(_whole(own) if is_id else own, descriptive(ds.variables[name]))
    return Labels(variables, time, series, clock)


def in_order(raw: NDArray[Any], rows: Ints, attrs: Mapping[str, Any]) -> tuple[Ints, Floats, Ints]:
    """The profile, time and place of each point that has a time, by profile and then by time."""
    owner = np.repeat(np.arange(len(rows) - 1), rows[:-1])
    raw = raw[: len(owner)]
    # Numbers are in the order of the dates that they encode.
    times = _times(raw, {key: value for key, value in attrs.items() if key != "units"})
    time = Clock.of(times).numbers(times)
    place = np.flatnonzero(~np.isnan(time))
    if ((np.diff(time[place]) < 0) & (np.diff(owner[place]) == 0)).any():
        place = place[np.lexsort((time[place], owner[place]))]
    return owner[place], time[place], place


def _times(raw: NDArray[Any], attrs: Mapping[Any, Any]) -> NDArray[Any]:
    try:
        return decode(raw, attrs)
    except ArgumentError as error:
        raise LayoutError(f"{error} Or name another variable with time=.") from error


def _load(ds: xr.Dataset, roles: Roles, arrangement: Arrangement) -> dict[Hashable, NDArray[Any]]:
    """The clean values of each label, one for each profile."""
    needed = [name for name in (*roles.profile, roles.time, roles.series) if name is not None]
    pool = {k: v for k, v in eligible(ds).items() if k not in (roles.variable, roles.level) and arrangement.reaches(v)}
    places = [name for name, variable in pool.items() if suggests("position", name, variable)]
    columns = roles.layout is Layout.TABLE
    others = [
        name
        for name, variable in pool.items()
        if name in ds.coords and (not arrangement.varies_within(variable) or (columns and variable.dims != (name,)))
    ]
    wanted = {name: ds.variables[name] for name in (*needed, *places, *others)}
    nominal = {name: variable for name, variable in wanted.items() if not arrangement.varies_within(variable)}
    loaded = cutting.from_files({name: variable.data for name, variable in nominal.items() if variable.chunks})
    values = {name: arrangement.per_profile(variable, loaded.get(name)) for name, variable in nominal.items()}
    absent = {
        name: np.logical_or.reduce([arrangement.position(dim) < 0 for dim in wanted[name].dims]) for name in values
    }
    for name, (first, empty, varies) in _from_points(wanted, roles.time, arrangement).items():
        if varies and name != roles.time and name in needed:
            raise LayoutError(f"{name!r} changes within a profile, so it cannot be the id of a profile or a series.")
        if not varies or name in places or name == roles.time:
            values[name], absent[name] = first, empty
    cleaned = {}
    for name in (name for name in wanted if name in values):
        attrs = wanted[name].attrs
        if name == roles.time or unit_of(attrs):
            own = corrected(_times(values[name], attrs), name, wanted[name])
        else:
            own = clean(values[name], packing_of(wanted[name]))
        cleaned[name] = pd.Series(own, dtype=own.dtype).mask(absent[name]).to_numpy() if absent[name].any() else own
    return cleaned


def _from_points(
    wanted: Mapping[Hashable, xr.Variable], time: Hashable, arrangement: Arrangement
) -> dict[Hashable, tuple[NDArray[Any], NDArray[Any], bool]]:
    """One pass over the labels that are kept at every point."""
    names = [name for name, variable in wanted.items() if arrangement.varies_within(variable)]
    if not names:
        return {}
    columns = {str(place): arrangement.columns(wanted[name]) for place, name in enumerate(names)}
    ways = [dict(wanted[name].attrs) if name == time else packing_of(wanted[name]) for name in names]
    found = arrangement.map(_representatives, columns, [ways] * len(arrangement.rows)).gather()
    return {
        name: (np.concatenate([o[0] for o in own]), np.concatenate([o[1] for o in own]), any(o[2] for o in own))
        for name, own in zip(names, zip(*found, strict=True), strict=True)
    }


def _representatives(
    arrays: dict[str, NDArray[Any]], rows: Ints, ways: list[Packing | dict[str, Any]]
) -> list[tuple[NDArray[Any], NDArray[Any], bool]]:
    """For each column: each profile's first value (of times, the earliest), whether it has none, and if any varies."""
    n = len(rows) - 1
    everyone = np.repeat(np.arange(n), rows[:-1])
    found = []
    for raw, way in zip(arrays.values(), ways, strict=True):
        if isinstance(way, Packing):
            codes = codes_of(clean(raw[: len(everyone)], way))
            place = np.flatnonzero(codes >= 0)
            owner, keys = everyone[place], codes[place].astype(float)
        else:
            owner, keys, place = in_order(raw, rows, way)
        begins = np.diff(owner, prepend=-1) != 0
        first, empty = np.full(n, None) if raw.dtype == object else np.zeros(n, raw.dtype), np.ones(n, bool)
        first[owner[begins]], empty[owner[begins]] = raw[place[begins]], False
        found.append((first, empty, bool((np.diff(keys)[~begins[1:]] != 0).any())))
    return found


def _series_ids(
    ds: xr.Dataset, roles: Roles, arrangement: Arrangement, values: Mapping[Hashable, NDArray[Any]]
) -> tuple[NDArray[Any], dict[str, Any]] | None:
    dims = roles.series_dims
    name = dims[0] if roles.series is None and len(dims) == 1 and dims[0] in values else roles.series
    named = None if name is None else (values[name], descriptive(ds.variables[name]))
    if not dims:
        return named
    if not set(dims) <= set(arrangement.sizes):
        raise LayoutError(f"series={dims[0]!r} runs along the points of a profile. Name a variable that holds ids.")
    position = np.zeros(len(arrangement), np.int64)
    for dim in sorted(dims, key=str):
        position = position * arrangement.sizes[dim] + arrangement.position(dim)
    # Names that are blank or shared would merge stations that the file keeps apart.
    if named is not None and len(pd.unique(named[0])) == len(pd.unique(position)):
        return named
    return np.where(position < 0, np.nan, position), {"long_name": f"position along {', '.join(map(str, dims))}"}


def _whole(ids: NDArray[Any]) -> NDArray[Any]:
    """Integer ids that a fill value turned into floats, as integers again."""
    whole = ids.dtype.kind == "f" and bool(np.all((np.abs(ids) < 2.0**53) & (ids == np.floor(ids))))
    return ids.astype(np.int64) if whole else ids


def _variable(values: NDArray[Any], attrs: dict[str, Any]) -> xr.Variable:
    """A label that NetCDF and Zarr can hold."""
    missing = pd.isna(values)
    if values.dtype == object and not missing.all() and not isinstance(values[~missing][0], str):
        values = decode(values, {})
    if values.dtype.kind == "m":
        return xr.Variable("profile", values / np.timedelta64(1, "D"), attrs | {"units": "day"})
    if values.dtype == object and (missing.all() or isinstance(values[~missing][0], str)):
        return xr.Variable("profile", np.where(missing, "", values), attrs)
    if values.dtype == object and missing.any():
        # cftime has no missing date, so that these stay as CF stores them.
        clock = Clock.of(values)
        return xr.Variable("profile", clock.numbers(values), attrs | {"units": EPOCH, "calendar": clock.calendar})
    if values.dtype.kind in "MO" or unit_of(attrs):
        attrs = {key: value for key, value in attrs.items() if key != "units"}
    return xr.Variable("profile", values, attrs)
