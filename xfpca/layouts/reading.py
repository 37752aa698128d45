"""From a Dataset to blocks of usable points."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xfpca.blocks import cutting
from xfpca.errors import ArgumentError, LayoutError
from xfpca.layouts.adjusted import with_available_pressure
from xfpca.layouts.arrangement import Arrangement, Rectangle
from xfpca.layouts.broadcasts import collapse, remask
from xfpca.layouts.candidates import as_spelled, require
from xfpca.layouts.flags import CHOSEN_FLAGS, FlagTest, likely_good, point_flags
from xfpca.layouts.known_errors import KnownError
from xfpca.layouts.labels import Labels, descriptive, label
from xfpca.layouts.masks import mask_columns
from xfpca.layouts.packing import FILL_ATTRIBUTE, packing_of
from xfpca.layouts.ragged import arrange_ragged
from xfpca.layouts.remarks import DOUBT, as_meant, column_remarks, remarks, stated_limits
from xfpca.layouts.roles import Layout, Roles, resolve
from xfpca.layouts.rules import FROM_HEADER, attribute, declared, listed, plain, suggests
from xfpca.layouts.screening import Screen, Verdict, usable_points
from xfpca.layouts.source import Origin, Selection, Source
from xfpca.layouts.tables import arrange_table, check_level_varies, check_tracks, flatten
from xfpca.layouts.values import codes_of, with_strings
from xfpca.stats.block import Ints

# These describe how the values were stored, or name variables that do not come along.
STORAGE_ATTRIBUTE = re.compile(
    f"(?i:{FILL_ATTRIBUTE.pattern})|scale_factor|add_offset|_Unsigned|_ChunkSizes|valid_(min|max|range)|actual_range"
    f"|coordinates|ancillary_variables|bounds|grid_mapping|cell_measures|{DOUBT}"
)


class NoFlagsError(ArgumentError):
    """``good_flags`` was given for a variable without flags."""


def read(ds: xr.Dataset, selection: Selection) -> Source:
    """One variable's profiles. Labels are loaded now, and the points only when a block is computed.

    >>> ds = xr.Dataset({"t": (("cast", "depth"), [[9.0, 7.0], [8.0, float("nan")]])}, {"depth": [0, 10]})
    >>> source = read(ds, Selection())
    >>> source.layout, source.blocks.gather()[0].row_size.tolist()
    ('orthogonal', [2, 1])
    """
    keywords = ("variable", "level", "time", "profile", "series", "latitude", "longitude", "error")
    selection = replace(selection, **{keyword: as_spelled(ds, getattr(selection, keyword)) for keyword in keywords})
    ds = with_strings(ds)
    collapsed = collapse(ds)
    candidates = as_meant(collapsed)
    if isinstance(selection.error, str):
        require(ds, "error", selection.error)
        if selection.variable is None and selection.error in ds.data_vars:
            candidates = candidates.drop_vars(selection.error)  # or it might be taken for the measured variable
    roles = resolve(candidates, selection)
    ds = with_available_pressure(remask(ds, collapsed, roles), roles.variable, roles.level)
    if selection.good_flags is None and (flags := point_flags(ds, roles.variable, roles.level)):
        selection = replace(selection, good_flags=listed(ds.variables[flags[0]], CHOSEN_FLAGS) or None)
    positions = {key: name for key in ("latitude", "longitude") if (name := getattr(selection, key)) is not None}
    for keyword, name in positions.items():
        require(ds, keyword, name)
    names = _names(roles) | positions
    series_origin = _series_origin(ds, selection, roles)
    messages = list(column_remarks(ds, [roles.variable, *roles.profile, *names.values()]))
    ds, roles = flatten(ds, roles) if roles.layout is Layout.TABLE else (ds, roles)
    try:
        arrangement = _arrange(ds, roles, selection)
        labels = label(ds, roles, arrangement, selection.good_flags, positions)
    except OverflowError as error:
        raise LayoutError(
            f"xarray cannot decode the dates ({error}), as happens where some were never written. "
            "Open the file with xfpca.open_profiles, or with decode_times=False."
        ) from error
    variable, level = ds.variables[roles.variable], ds.variables[roles.level]
    unheeded = point_flags(ds, roles.variable, roles.level) if selection.good_flags is None else []
    messages += remarks(ds, roles.variable, labels, selection.good_flags is not None)
    if (dives := _dives(ds, roles, labels) if selection.joint else None) is not None:
        arrangement.keep_together(dives)
    origin = _origin(ds, selection, roles, arrangement)
    if dives is not None:
        origin.columns["place in dive"] = arrangement.spread(np.arange(len(dives)) - dives)
    screens = [origin.screen] * len(arrangement.rows)
    return Source(
        name=str(roles.variable),
        attrs={key: value for key, value in variable.attrs.items() if not STORAGE_ATTRIBUTE.fullmatch(str(key))},
        level_name=str(roles.level),
        level_attrs=_level_attrs(roles.level, level),
        layout=roles.layout.value,
        blocks=arrangement.map(usable_points, origin.columns, arrangement.split(labels.time), screens),
        origin=origin,
        labels=labels.variables,
        time=labels.time,
        series=labels.series,
        clock=labels.clock,
        lazy=variable.chunks is not None or level.chunks is not None,
        stored_points=sum(int(rows.sum()) for rows in arrangement.rows),
        likely_good=likely_good(unheeded[0], ds.variables[unheeded[0]]) if unheeded else (),
        names=names,
        series_origin=series_origin,
        series_is_implicit=series_origin in ("declared", "guessed") and _is_implicit(ds, roles.series),
        limits=(stated_limits(variable), stated_limits(level)),
        cautions=tuple(remark.words for remark in messages if remark.urgent),
        notes=tuple(remark.words for remark in messages if not remark.urgent),
    )


def _arrange(ds: xr.Dataset, roles: Roles, selection: Selection) -> Arrangement:
    if roles.layout is Layout.TABLE:
        table = arrange_table(ds, roles, selection.where)
        if selection.level is None and not declared("level", ds.variables[roles.level]):
            check_level_varies(ds, roles, table)
        return table
    if roles.links:
        return arrange_ragged(ds, roles)
    (vertical,) = roles.point_dims
    rectangle = Rectangle({dim: ds.sizes[dim] for dim in roles.profile_dims}, vertical, ds.sizes[vertical])
    if roles.tracks:
        check_tracks(ds, roles, rectangle)
    return rectangle


def _dives(ds: xr.Dataset, roles: Roles, labels: Labels) -> Ints | None:
    """The first profile of each profile's dive; None if no dive has several.

    Argo's and Copernicus's files, which are known by their DIRECTION, give each sampling scheme of a dive a profile of
    its own. Those follow each other, and share a time and a position.
    """
    if len(roles.profile_dims) != 1 or "direction" not in map(plain, ds.variables):
        return None
    same = (np.diff(labels.time) == 0) & (np.diff(labels.series) == 0)
    for name, values in labels.variables.items():
        if suggests("position", name, values):
            same &= np.diff(codes_of(values.values)) == 0
    return np.maximum.accumulate(np.arange(len(labels.time)) * np.r_[True, ~same]) if same.any() else None


def _names(roles: Roles) -> dict[str, Any]:
    profile = list(roles.profile) if len(roles.profile) > 1 else next(iter(roles.profile), None)
    names = {"level": roles.level, "time": roles.time, "profile": profile, "series": roles.series}
    if roles.one_series:
        del names["series"]
    return {keyword: name for keyword, name in names.items() if name is not None}


def _series_origin(
    ds: xr.Dataset, selection: Selection, roles: Roles
) -> Literal["none", "named", "declared", "guessed"]:
    if roles.one_series or (roles.series is None and not roles.series_dims):
        return "none"
    if selection.series is not None:
        return "named"
    has_role = roles.series is not None and declared("series", ds.variables[roles.series])
    return "declared" if has_role or roles.parent is not None else "guessed"


def _is_implicit(ds: xr.Dataset, series: Hashable | None) -> bool:
    """Whether the series comes from a header, or from a column such as Site that only hints at one."""
    if series is None:
        return False
    ids = ds.variables[series]
    return attribute(ids, "source") == FROM_HEADER or not suggests("series", series, ids)


def _level_attrs(name: Hashable, level: xr.Variable) -> dict[str, Any]:
    attrs = descriptive(level) | {"axis": "Z"}
    positive = attribute(level, "positive").lower()
    if positive in ("up", "down"):
        return attrs | {"positive": positive}
    return attrs | {"positive": "down"} if suggests("downward", name, level) else attrs


def _origin(ds: xr.Dataset, selection: Selection, roles: Roles, arrangement: Arrangement) -> Origin:
    """Line up all that decides whether a point is usable: its value, level, flags, mask and error."""
    variable, level = ds.variables[roles.variable], ds.variables[roles.level]
    flags = {
        f"flag {name}": ds.variables[name]
        for name in point_flags(ds, roles.variable, roles.level)
        if arrangement.reaches(ds.variables[name])
    }
    chosen = selection.good_flags is not None
    if chosen and not flags:
        raise NoFlagsError(
            f"good_flags was given, but {roles.variable!r} has no flags: none is in its ancillary_variables or called "
            f"'{roles.variable}_QC' or '{roles.variable}_flag'. Mask with where=ds[flags].isin([...]) instead."
        )
    tests: dict[str, Verdict] = (
        {name: FlagTest.good(flag, selection.good_flags) for name, flag in flags.items()}
        if chosen
        else {name: test for name, flag in flags.items() if (test := FlagTest.bad(flag)).can_match}
    )
    for name, judge in tests.items():
        # Characters that are judged as they are read never become objects, which takes longer than all the rest.
        if flags[name].chunks and (verdicts := cutting.as_read(judge, flags[name].data, bool)) is not None:
            flags[name], tests[name] = xr.Variable(flags[name].dims, verdicts), np.asarray
    good, bad = (tests, {}) if chosen else ({}, tests)
    needed = {"value": variable, "level": level} | {name: flags[name] for name in tests}
    columns = {name: arrangement.columns(array) for name, array in needed.items()}
    if selection.where is not None:
        columns["where"] = mask_columns(ds, roles, arrangement, selection.where)
    error = None if selection.error is None else KnownError.of(ds, roles.variable, arrangement, selection.error)
    if isinstance(selection.error, str):
        columns["error"] = arrangement.columns(ds.variables[selection.error])
    shared = roles.layout is Layout.ORTHOGONAL
    screen = Screen(
        packing_of(variable), packing_of(level), shared, good, bad, selection.domain, selection.scale, error
    )
    return Origin(ds, arrangement, columns, screen, selection.good_flags)
