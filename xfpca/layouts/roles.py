"""Recognise a variable's layout, and the part that each name and dimension plays in it. No values are read.

The layouts are those of the CF conventions, chapter 9 and appendix H, with the World Ocean Database's and flat tables.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

import xarray as xr

from xfpca.errors import ArgumentError, DataError, LayoutError
from xfpca.layouts import candidates
from xfpca.layouts.candidates import Variables, is_numeric, listing
from xfpca.layouts.links import INDEX, Link, find_links, stale_error, stale_links
from xfpca.layouts.rules import attribute, declared, name_rank, suggests
from xfpca.layouts.source import Selection

Dims = tuple[Hashable, ...]


class Layout(StrEnum):
    """The layouts, in the words that the user sees."""

    ORTHOGONAL = "orthogonal"
    INCOMPLETE = "incomplete"
    CONTIGUOUS = "contiguous ragged"
    INDEXED = "indexed ragged"
    TWO_LEVEL = "two-level ragged"
    PER_VARIABLE = "ragged, with counts for each variable"
    TABLE = "flat table"


@dataclass(frozen=True)
class Roles:
    """What is what, for one variable."""

    layout: Layout
    variable: Hashable
    level: Hashable
    point_dims: Dims  # those along which one profile's points run
    profile_dims: Dims  # none for a table or a single profile
    time: Hashable | None = None
    profile: tuple[Hashable, ...] = ()
    series: Hashable | None = None
    series_dims: Dims = ()  # those that tell series apart by position
    links: tuple[Link, ...] = ()  # from the points to the profiles: the variable's, then any others
    parent: Link | None = None  # from the profiles to the series
    one_series: bool = False  # whether the series only keeps profiles apart, as series=False asks
    tracks: bool = False  # whether an array's rows are trajectories, and so profiles only if they run one way


def measured_variables(ds: xr.Dataset, selection: Selection) -> list[Hashable]:
    """The variables that could be meant where none is named."""
    links, pool = find_links(ds), candidates.eligible(ds)
    named = {selection.level, selection.time, selection.series, *_keys(selection)}
    verticals = [selection.level] if selection.level in ds.variables else candidates.level_candidates(pool)
    parents = {link.parent for link in links.values()}
    names = [
        name
        for name, variable in pool.items()
        if name in ds.data_vars
        and name not in named
        and is_numeric(variable)
        and not set(variable.dims) <= parents
        and not any(suggests(role, name, variable) for role in ("time", "profile", "series", "site", "position"))
    ]
    names = [name for name in names if name not in verticals] or names
    names = [name for name in names if pool[name].dims[0] in links] or names
    along = [name for name in names if any(set(ds.variables[v].dims) <= set(pool[name].dims) for v in verticals)]
    names = names if links else along or names
    return [name for name in names if pool[name].ndim >= min(2, max(pool[other].ndim for other in names))]


def resolve(ds: xr.Dataset, selection: Selection) -> Roles:
    """Find the variable's layout and roles, or raise an error that lists the candidates and the keyword to use."""
    for keyword in ("variable", "level", "time", "series"):
        if getattr(selection, keyword) is not None and (keyword != "series" or selection.series is not False):
            candidates.require(ds, keyword, getattr(selection, keyword), or_dimension=keyword == "series")
    for key in _keys(selection):
        candidates.require(ds, "profile", key, or_dimension=True)
    name = _variable(ds, selection)
    links, dims = find_links(ds), ds.variables[name].dims
    pool = {other: variable for other, variable in candidates.eligible(ds).items() if other != name}
    if selection.level is None and set(dims) <= {link.parent for link in links.values()}:
        # Otherwise a barometer on deck would pass for the vertical of the wind beside it.
        raise LayoutError(
            f"{name!r} has one value for each {listing(dims)}, not one for each point of a profile. "
            f"Name a variable on {listing(links)}."
        )
    if any(dim in links for dim in dims):
        roles = _ragged(ds, selection, name, pool, links)
    elif len(dims) == 1:
        if (stale := stale_links(ds, links)) and not _keys(selection):
            raise stale_error(ds, stale[0])
        roles = _vector(ds, selection, name, pool)
    else:
        roles = _array(ds, selection, name, pool)
    _check_numeric(ds, roles.level, "the vertical coordinate")
    if roles.level in (name, roles.time):
        raise ArgumentError(f"{roles.level!r} cannot be the level and play another part too. Name another with level=.")
    return roles


def _keys(selection: Selection) -> tuple[Hashable, ...]:
    if selection.profile is None:
        return ()
    return tuple(selection.profile) if isinstance(selection.profile, list | tuple) else (selection.profile,)


def _variable(ds: xr.Dataset, selection: Selection) -> Hashable:
    names = measured_variables(ds, selection) if selection.variable is None else [selection.variable]
    if not names:
        raise LayoutError(f"No measured variable was recognised among {listing(ds.variables)}. Give its name first.")
    if len(names) > 1:
        raise LayoutError(
            f"Any of {listing(names)} could be the variable. Give its name first, as in fit({names[0]!r})."
        )
    name, variable = names[0], ds.variables[names[0]]
    _check_numeric(ds, name, "the variable")
    if variable.ndim == 0:
        raise LayoutError(f"{name!r} is a single number, not profiles. Name a variable that varies with level.")
    if variable.size == 0:
        raise DataError(f"{name!r} holds no values: its sizes are {dict(variable.sizes)}. Check what was selected.")
    return name


def _check_numeric(ds: xr.Dataset, name: Hashable, meaning: str) -> None:
    if not is_numeric(ds.variables[name]):
        raise DataError(
            f"{name!r} holds {ds.variables[name].dtype} values, but {meaning} must be real numbers. "
            "Convert it with astype(float), or name another."
        )


def _on(pool: Variables, dims: Dims) -> dict[Hashable, xr.Variable]:
    return {name: variable for name, variable in pool.items() if set(variable.dims) <= set(dims)}


def _level(ds: xr.Dataset, selection: Selection, name: Hashable, pool: Variables, dims: Dims) -> Hashable:
    if selection.level is None:
        taken = {selection.time, selection.series, *_keys(selection)}
        return candidates.choose_level(ds, name, {k: v for k, v in _on(pool, dims).items() if k not in taken})
    level_dims = ds.variables[selection.level].dims
    if not level_dims or not set(level_dims) <= set(dims):
        raise LayoutError(
            f"level={selection.level!r} is on {level_dims}, so it does not give a level to each point of {name!r}, "
            f"which is on {ds.variables[name].dims}. Name another with level=."
        )
    return selection.level


def _label(ds: xr.Dataset, selection: Selection, roles: Roles, pool: Variables, reach: Dims) -> Roles:
    """Add the time and the ids, from the variables on the dimensions within ``reach``."""
    one_series = selection.series is False
    series: Hashable | None = None if one_series else selection.series
    given = [("time", selection.time), ("series", series), *(("profile", key) for key in _keys(selection))]
    for keyword, name in given:
        dims = ds.variables[name].dims if name in ds.variables else (name,)
        if name is not None and not set(dims) <= set(reach):
            raise LayoutError(
                f"{keyword}={name!r} is on {dims}, which nothing ties to the profiles of {roles.variable!r}. "
                f"Name a variable on {listing(reach)}."
            )
    pool = {name: variable for name, variable in _on(pool, reach).items() if name != roles.level}
    time = selection.time or candidates.choose_time(ds, roles.variable, pool, roles.point_dims)
    pool.pop(time, None)
    profile = tuple(key for key in _keys(selection) if key in ds.variables)
    others = {name: variable for name, variable in pool.items() if profile != (name,)}
    if one_series:  # two floats may both have a cycle 1, so the ids of the series still tell the profiles apart
        series = next(iter(candidates.id_candidates("series", others)), None)
    elif series is None:
        series = candidates.choose_id("series", others)
    pool.pop(series, None)
    if not profile and roles.layout is Layout.TABLE:
        profile = tuple(filter(None, [candidates.choose_id("profile", pool)]))
        if series is None and not profile and roles.parent is None:
            series = next((name for name in candidates.id_candidates("site", pool) if pool[name].ndim), None)
    elif not profile:
        # Here the ids only label the profiles, so that doubt about them is no reason to stop.
        id_names = candidates.id_candidates("profile", _on(pool, roles.profile_dims))
        id_names = id_names or [dim for dim in roles.profile_dims if dim in pool]
        profile = tuple(id_names) if len(id_names) == 1 else ()
    if series is not None and series not in ds.variables:
        return replace(roles, time=time, profile=profile, series_dims=(series,))
    return replace(roles, time=time, profile=profile, series=series, one_series=one_series)


def _ragged(
    ds: xr.Dataset, selection: Selection, name: Hashable, pool: Variables, links: dict[Hashable, Link]
) -> Roles:
    """The roles of a variable on a sample dimension (CF appendix H.3.4, H.3.5, H.5.3 and H.6.3)."""
    dims = ds.variables[name].dims
    link = next(links[dim] for dim in dims if dim in links)
    if len(dims) > 1:
        raise LayoutError(
            f"{name!r} is ragged along {link.child!r} and must have no other dimension, but has {dims}. Select one "
            "element of the others; or, if Dataset.where or xarray.concat added them, mask with where= instead."
        )
    if depths := [k for k, v in pool.items() if v.dims == (link.parent,) and name_rank("fixed depth", k)]:
        if not _keys(selection) and (time := _time_of_points(pool, link)) is not None:
            raise LayoutError(
                f"{name!r} holds time series of sensors at fixed depths ({depths[0]!r}), not profiles. For a profile "
                f"across them each hour, set ds[{time!r}] = ds[{time!r}].dt.round('h') and pass profile={time!r}."
            )
        if any(key in pool and pool[key].dims == dims for key in _keys(selection)):
            pool = {k: v for k, v in pool.items() if v.dims == dims or not suggests("series", k, v)}
            reach = (link.child, link.parent)
            roles = Roles(Layout.TABLE, name, _level(ds, selection, name, pool, reach), dims, (), parent=link)
            return _label(ds, selection, roles, pool, reach)
    siblings = [other for other in links.values() if link.counts and other.counts and other.parent == link.parent]
    point_links = (link, *(other for other in siblings if other != link))
    point_dims = tuple(other.child for other in point_links)
    level = _level(ds, selection, name, pool, point_dims)
    level_dims = ds.variables[level].dims
    point_links = tuple(other for other in point_links if other == link or other.child in level_dims)
    parent = links.get(link.parent)
    for stale in stale_links(ds, links) if selection.series is None else ():
        if ds.variables[stale].dims == (link.parent,) and attribute(ds.variables[stale], INDEX):
            raise stale_error(ds, stale)
    layout = Layout.CONTIGUOUS if link.counts else Layout.INDEXED
    layout = Layout.PER_VARIABLE if len(point_links) > 1 else Layout.TWO_LEVEL if parent else layout
    keys = _keys(selection) or [key for key, variable in pool.items() if declared("profile", variable)]
    by_column = any(key in ds.variables and ds.variables[key].dims == dims for key in keys)
    is_timed_feature = _feature(ds) in ("timeseries", "trajectory") and _time_of_points(pool, link) is not None
    if len(point_links) == 1 and (by_column or (not keys and parent is None and is_timed_feature)):
        # The link groups the points into whole stations or trajectories, and a column tells their profiles apart.
        roles = Roles(Layout.TABLE, name, level, dims, (), parent=link)
        roles = _label(ds, selection, roles, pool, (link.child, link.parent))
        return roles if roles.series is not None else replace(roles, series_dims=(link.parent,))
    roles = Roles(
        layout,
        name,
        level,
        tuple(other.child for other in point_links),
        (link.parent,),
        links=point_links,
        parent=parent,
    )
    roles = _label(ds, selection, roles, pool, (*roles.point_dims, link.parent, *([parent.parent] if parent else [])))
    return replace(roles, series_dims=(parent.parent,)) if parent and not selection.series else roles


def _time_of_points(pool: Variables, link: Link) -> Hashable | None:
    """The name of the time, if the points have one and their profiles have none."""
    timed = {v.dims: name for name, v in reversed(list(pool.items())) if candidates.could_be_time(name, v)}
    return None if (link.parent,) in timed else timed.get((link.child,))


def _feature(ds: xr.Dataset) -> str:
    return str(ds.attrs.get("featureType")).strip().lower()


def _vector(ds: xr.Dataset, selection: Selection, name: Hashable, pool: Variables) -> Roles:
    """The roles of a variable of one dimension, which is a table's column or a single profile."""
    dims = ds.variables[name].dims
    level = _level(ds, selection, name, pool, dims)
    roles = _label(ds, selection, Roles(Layout.TABLE, name, level, dims, ()), pool, dims)
    keys = roles.profile or (() if roles.time is None else (roles.time,))
    if any(ds.variables[key].ndim for key in (*keys, roles.series) if key in ds.variables):
        return roles
    return replace(roles, layout=Layout.ORTHOGONAL) if keys or dims == (level,) else roles


def _array(ds: xr.Dataset, selection: Selection, name: Hashable, pool: Variables) -> Roles:
    """The roles of a variable of several dimensions, in CF's orthogonal or incomplete layout."""
    dims = ds.variables[name].dims
    pool = _on(pool, dims)
    marks = [mark for mark in _profile_marks(ds, selection, pool, dims) if mark < set(dims)]
    # A station's altitude has every mark of a vertical, except that it does not vary within a profile.
    across: set[Hashable] = set()
    for mark in marks:
        across = across | mark if across | mark < set(dims) else across
    varying = {other: variable for other, variable in pool.items() if not set(variable.dims) <= across}
    level = _level(ds, selection, name, varying, dims)
    vertical = _vertical_dimension(ds, level, marks)
    layout = Layout.ORTHOGONAL if ds.variables[level].ndim == 1 else Layout.INCOMPLETE
    roles = Roles(layout, name, level, (vertical,), tuple(dim for dim in dims if dim != vertical))
    roles = _label(ds, selection, roles, pool, dims)
    if roles.series is None and not roles.series_dims:
        roles = replace(roles, series_dims=_unnamed_series(ds, roles, pool))
    # Series first, so that transposing the input does not reorder the profiles. A grid of unnamed series keeps its
    # order, in which consecutive profiles lie together on disk.
    leading = roles.series_dims if roles.series is None else ds.variables[roles.series].dims
    order = sorted(roles.profile_dims, key=lambda dim: (dim,) != leading)
    points_have_times = roles.time is not None and vertical in ds.variables[roles.time].dims
    profiles_are_named = any(
        key not in ds.variables or vertical not in ds.variables[key].dims for key in _keys(selection)
    )
    return replace(
        roles,
        profile_dims=tuple(order),
        tracks=_feature(ds) == "trajectory" and points_have_times and not profiles_are_named,
    )


def _profile_marks(ds: xr.Dataset, selection: Selection, pool: Variables, dims: Dims) -> Iterator[set[Hashable]]:
    """Sets of dimensions that run across profiles, from the surest evidence to the least sure."""
    for name in (*_keys(selection), selection.series):
        if name is not None and name is not False:
            yield set(ds.variables[name].dims) if name in ds.variables else {name}
    yield from (set(v.dims) for v in pool.values() if declared("profile", v) or declared("series", v))
    yield from ({dim} for dim in dims if name_rank("profile", dim) or name_rank("series", dim))
    if selection.time is not None:
        yield set(ds.variables[selection.time].dims)
    for name, variable in pool.items():
        if name != selection.level and variable.dtype.kind != "m" and candidates.could_be_time(name, variable):
            yield set(variable.dims)
    yield from (set(variable.dims) for name, variable in pool.items() if suggests("position", name, variable))


def _vertical_dimension(ds: xr.Dataset, level: Hashable, marks: list[set[Hashable]]) -> Hashable:
    """The dimension of the level that runs along a profile, and not across profiles as those in ``marks`` do."""
    left = list(ds.variables[level].dims)
    for mark in marks:
        left = [dim for dim in left if dim not in mark] or left
    if len(left) > 1:
        named = [dim for dim in left if name_rank("vertical dimension", dim) or name_rank("level", dim) or dim == level]
        left = named or [dim for dim in left if dim != "time"]
    if len(left) > 1:
        raise LayoutError(
            f"{level!r} varies along {listing(left)}, and any of them could be the vertical. "
            f"Name the dimension that counts the profiles, as in profile={left[0]!r}."
        )
    return left[0]


def _unnamed_series(ds: xr.Dataset, roles: Roles, pool: Variables) -> Dims:
    """Where profiles fill several dimensions, those along which the place changes and the time does not."""
    dims = roles.profile_dims
    if len(dims) < 2:
        return ()
    timed = dims if roles.time is None else ds.variables[roles.time].dims
    placed = {dim for name, variable in pool.items() if suggests("position", name, variable) for dim in variable.dims}
    options = (
        [dim for dim in dims if dim not in timed],
        [dim for dim in dims if name_rank("series", dim)],
        [dim for dim in dims if dim in placed],
        [dim for dim in dims if not name_rank("profile", dim)],
    )
    return next((tuple(option) for option in options if 0 < len(option) < len(dims)), ())
