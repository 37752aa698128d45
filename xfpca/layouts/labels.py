"""Each profile's id, time, series and place."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.errors import ArgumentError, LayoutError
from xfpca.layouts.arrangement import Arrangement, owners_in
from xfpca.layouts.candidates import eligible
from xfpca.layouts.clock import EPOCH, Clock, decode
from xfpca.layouts.flags import FlagTest, label_flags
from xfpca.layouts.offsets import corrected, unit_of
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.positions import along_time, to_cf_positions
from xfpca.layouts.roles import Layout, Roles
from xfpca.layouts.rules import attribute, suggests
from xfpca.layouts.values import clean, codes_of
from xfpca.stats.block import Bools, Floats, Ints

RESERVED = ("profile", "time", "series")
Decoding = Packing | dict[str, Any]  # how to read a label: its packing, or the attributes of a time


@dataclass(frozen=True, eq=False)
class Flag:
    """The quality flags of a time or a position."""

    name: Hashable
    variable: xr.Variable
    is_void: FlagTest


@dataclass(frozen=True)
class Loss:
    """The profiles whose time, or whose position, was flagged bad and is now missing."""

    role: str
    flags: tuple[Hashable, ...]
    profiles: int


@dataclass(frozen=True, eq=False)
class Labels:
    """What is known of each profile apart from its points."""

    variables: dict[str, xr.Variable]
    time: Floats
    series: Ints
    clock: Clock | None
    losses: tuple[Loss, ...]


class Representatives(NamedTuple):
    """For each profile, one value of a label that is kept at every point."""

    first: NDArray[Any]  # of times, the earliest; one that is flagged bad only where there is no other
    empty: Bools
    varies: bool  # within any profile
    void: Bools  # whether all are flagged bad


def descriptive(variable: xr.Variable, *more: str) -> dict[str, Any]:
    """The attributes that stay true of the values wherever they go."""
    texts = {
        key: attribute(variable, key) for key in ("long_name", "standard_name", "units", *more) if key in variable.attrs
    }
    return {key: value for key, value in texts.items() if value}


def label(ds: xr.Dataset, roles: Roles, arrangement: Arrangement, good_flags: Any, named: Mapping[str, str]) -> Labels:
    """Load the labels, without the times and positions that are flagged bad."""
    n = len(arrangement)
    ds = along_time(ds, roles.time)
    values, losses = _load(ds, roles, arrangement, good_flags, named.values())
    variables: dict[str, xr.Variable] = {}
    time, clock = np.full(n, np.nan), None
    if roles.time is not None and not pd.isna(values[roles.time]).all():
        attrs = descriptive(ds.variables[roles.time])
        # Offsets that are still numbers name no dates.
        clock = Clock.of(values[roles.time], {"units": unit_of(attrs) or attrs.get("units")})
        time = clock.numbers(values[roles.time])
        variables["time"] = _variable(values[roles.time], attrs if clock.calendar else attrs | {"units": clock.units})
    series = np.zeros(n, np.int64)
    if not roles.one_series and (ids := _series_ids(ds, roles, arrangement, values)) is not None:
        series = codes_of(ids[0], sort=True)
        series[series < 0] = series.max() + 1
        variables["series"] = _variable(_whole(ids[0]), ids[1])
    for name, column in values.items():
        if name == roles.time or (name == roles.series and not roles.one_series):
            continue
        is_id = name in roles.profile
        unique = roles.profile == (name,) and not pd.isna(column).any() and pd.Index(column).is_unique
        key = "profile" if unique else f"{name}_id" if is_id and name in RESERVED else str(name)
        if unique or key not in RESERVED:
            variables[key] = _variable(_whole(column) if is_id else column, descriptive(ds.variables[name]))
    to_cf_positions(variables, named)
    return Labels(variables, time, series, clock, losses)


def in_order(raw: NDArray[Any], rows: Ints, attrs: Mapping[str, Any]) -> tuple[Ints, Floats, Ints]:
    """The profile, time and place of each point that has a time, by profile and then by time."""
    owner = owners_in(rows)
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


def _load(
    ds: xr.Dataset, roles: Roles, arrangement: Arrangement, good_flags: Any, named: Collection[Hashable]
) -> tuple[dict[Hashable, NDArray[Any]], tuple[Loss, ...]]:
    """The clean values of each label, one for each profile, and what their flags took."""
    needed = [name for name in (*roles.profile, roles.time, roles.series) if name is not None]
    pool = {k: v for k, v in eligible(ds).items() if k not in (roles.variable, roles.level) and arrangement.reaches(v)}
    places = [name for name, variable in pool.items() if name in named or suggests("position", name, variable)]
    columns = roles.layout is Layout.TABLE
    others = [
        name
        for name, variable in pool.items()
        if name in ds.coords and (not arrangement.varies_within(variable) or (columns and variable.dims != (name,)))
    ]
    wanted = {name: ds.variables[name] for name in (*needed, *places, *others)}
    nominal = {name: variable for name, variable in wanted.items() if not arrangement.varies_within(variable)}
    judged = {name: "position" for name in places if name not in needed}
    judged |= {} if roles.time is None else {roles.time: "time"}
    flags = {name: flags_of(ds, name, role, arrangement, good_flags) for name, role in judged.items()}
    profile_flags = {
        f.name: f.variable for group in flags.values() for f in group if not arrangement.varies_within(f.variable)
    }
    loaded = cutting.from_files({name: v.data for name, v in (nominal | profile_flags).items() if v.chunks})
    values = {name: arrangement.per_profile(variable, loaded.get(name)) for name, variable in nominal.items()}
    absent = {
        name: np.logical_or.reduce([arrangement.position(dim) < 0 for dim in wanted[name].dims]) for name in values
    }
    void = {name: _void(group, arrangement, loaded, name in nominal) for name, group in flags.items()}
    for name, (first, empty, varies, all_void) in _from_points(wanted, roles.time, flags, arrangement).items():
        if name in void:
            void[name] |= all_void
        if varies and name != roles.time and name in needed:
            raise LayoutError(f"{name!r} changes within a profile, so it cannot be the id of a profile or a series.")
        if not varies or name in places or name == roles.time:
            values[name], absent[name] = first, empty
    cleaned, lost = {}, {}
    for name in (name for name in wanted if name in values):
        attrs = wanted[name].attrs
        if name == roles.time or unit_of(attrs):
            column = corrected(_times(values[name], attrs), name, wanted[name])
        else:
            column = clean(values[name], packing_of(wanted[name]))
        if name in void:
            lost[name] = void[name] & ~absent[name] & ~pd.isna(column)
            absent[name] = absent[name] | lost[name]
        cleaned[name] = (
            pd.Series(column, dtype=column.dtype).mask(absent[name]).to_numpy() if absent[name].any() else column
        )
    losses = []
    for role in ("time", "position"):
        if names := [name for name in lost if judged[name] == role and lost[name].any()]:
            blamed = tuple(dict.fromkeys(flag.name for name in names for flag in flags[name]))
            losses.append(Loss(role, blamed, int(np.logical_or.reduce([lost[name] for name in names]).sum())))
    return cleaned, tuple(losses)


def flags_of(ds: xr.Dataset, name: Hashable, role: str, arrangement: Arrangement, good_flags: Any) -> list[Flag]:
    """The flags that could call the variable bad, whose role is "time" or "position"."""
    flags = []
    for other in label_flags(ds, name, role):
        variable = ds.variables[other]
        if arrangement.reaches(variable) and (test := FlagTest.void(variable, good_flags)).can_match:
            flags.append(Flag(other, variable, test))
    return flags


def _void(flags: list[Flag], arrangement: Arrangement, loaded: Mapping[Hashable, NDArray[Any]], nominal: bool) -> Bools:
    """Which profiles have their time or position flagged bad.

    A ``nominal`` label has one value for each profile, so a bad flag at any of the points condemns it.
    """
    void = np.zeros(len(arrangement), bool)
    for flag in flags:
        if not arrangement.varies_within(flag.variable):
            void |= flag.is_void(arrangement.per_profile(flag.variable, loaded.get(flag.name)))
        elif nominal:
            void |= np.concatenate(arrangement.collect(_any_point, {"flag": flag.variable}, flag.is_void))
    return void


def _any_point(arrays: dict[str, NDArray[Any]], rows: Ints, test: FlagTest) -> Bools:
    return np.bincount(np.repeat(np.arange(len(rows)), rows), test(arrays["flag"]), len(rows))[:-1] > 0


def _from_points(
    wanted: Mapping[Hashable, xr.Variable],
    time: Hashable,
    flags: Mapping[Hashable, list[Flag]],
    arrangement: Arrangement,
) -> dict[Hashable, Representatives]:
    """Reduce the labels that are stored at every point to one value for each profile, in one pass."""
    names = [name for name, variable in wanted.items() if arrangement.varies_within(variable)]
    if not names:
        return {}
    columns, plan = {}, []
    for place, name in enumerate(names):
        point_flags = {f"flag {f.name}": f for f in flags.get(name, ()) if arrangement.varies_within(f.variable)}
        columns[str(place)] = wanted[name]
        columns |= {key: flag.variable for key, flag in point_flags.items()}
        decoding = dict(wanted[name].attrs) if name == time else packing_of(wanted[name])
        plan.append((decoding, {key: flag.is_void for key, flag in point_flags.items()}))
    by_block = arrangement.collect(_representatives, columns, plan)
    joined = {}
    for name, blocks in zip(names, zip(*by_block, strict=True), strict=True):
        first, empty, varies, void = zip(*blocks, strict=True)
        joined[name] = Representatives(np.concatenate(first), np.concatenate(empty), any(varies), np.concatenate(void))
    return joined


def _representatives(
    arrays: dict[str, NDArray[Any]], rows: Ints, plan: list[tuple[Decoding, dict[str, FlagTest]]]
) -> list[Representatives]:
    """One block's share of `_from_points`. The plan gives each label's decoding and the tests of its flags."""
    n = len(rows) - 1
    all_owners = owners_in(rows)
    results = []
    for column, (decoding, tests) in enumerate(plan):
        raw = arrays[str(column)]
        if isinstance(decoding, Packing):
            codes = codes_of(clean(raw[: len(all_owners)], decoding))
            place = np.flatnonzero(codes >= 0)
            owner, keys = all_owners[place], codes[place].astype(float)
        else:
            owner, keys, place = in_order(raw, rows, decoding)
        begins = np.diff(owner, prepend=-1) != 0
        first, empty = np.full(n, None) if raw.dtype == object else np.zeros(n, raw.dtype), np.ones(n, bool)
        first[owner[begins]], empty[owner[begins]] = raw[place[begins]], False
        varies, void = bool((np.diff(keys)[~begins[1:]] != 0).any()), np.zeros(n, bool)
        if tests:
            is_good = ~np.logical_or.reduce([is_void(arrays[key]) for key, is_void in tests.items()])[place]
            owner, place, void = owner[is_good], place[is_good], ~empty
            begins = np.diff(owner, prepend=-1) != 0
            first[owner[begins]], void[owner[begins]] = raw[place[begins]], False
        results.append(Representatives(first, empty, varies, void))
    return results


def _series_ids(
    ds: xr.Dataset, roles: Roles, arrangement: Arrangement, values: Mapping[Hashable, NDArray[Any]]
) -> tuple[NDArray[Any], dict[str, Any]] | None:
    """Each profile's series, from a variable or from its place in an array, with attributes. None for one series."""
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
