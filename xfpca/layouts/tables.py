"""Group the rows of a flat table into profiles."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.errors import DataError, LayoutError, warn
from xfpca.layouts.arrangement import STRAY, Arrangement, Ragged, Runs, owners_in
from xfpca.layouts.candidates import id_candidates, listing
from xfpca.layouts.labels import in_order
from xfpca.layouts.masks import mask_columns
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.ragged import owners, scan
from xfpca.layouts.roles import Roles
from xfpca.layouts.values import clean, codes_of, combine
from xfpca.stats.block import Bools, Ints

# A pause this many times the usual step between a profile's rows may separate two launches.
LONG_PAUSE = 100
# One sweep travels its range of levels once, and a little more for jitter. A few rows could do so by chance.
MOST_TRAVEL = 1.25
FEWEST_IN_SWEEP = 10
# A cast may come back the way it went, by steps of less than this share of its levels. A new one starts with a leap.
LEAP = 0.25
ROWS_OF_OUTLINE = 100  # so few do not show a ship's heave
ROWS_LOOKED_AT = 10_000  # to tell which columns could be ids
# Between two ticks of its clock, a moving instrument covers less than this share of its levels.
LONGEST_STEP = 0.05


def flatten(ds: xr.Dataset, roles: Roles) -> tuple[xr.Dataset, Roles]:
    """Repeat at each row what a table keeps once for each station or trajectory."""
    if roles.parent is None:
        return ds, roles
    link, owner = roles.parent, owners(ds, roles.parent)
    if (owner < 0).any():
        raise LayoutError(f"{link.name!r} is missing in some rows. Remove them with dropna({link.child!r}).")
    # dask would repeat these in chunks as small as they are, so they are loaded, but for text that plays no part.
    of_parents = {
        name: variable.compute() for name, variable in ds.variables.items() if variable.dims == (link.parent,)
    }
    parts = {*ds.coords, *roles.profile, roles.series, roles.time}
    idle = [name for name, variable in of_parents.items() if variable.dtype.kind in "SU" and name not in parts]
    flat = ds.assign(of_parents).drop_vars([link.name, *idle])
    flat = flat.isel({link.parent: xr.Variable(link.child, owner)}, missing_dims="ignore")
    if roles.series_dims:
        flat, roles = flat.assign_coords(series=(link.child, owner)), replace(roles, series="series")
    return flat, replace(roles, parent=None, series_dims=())


def arrange_table(ds: xr.Dataset, roles: Roles, where: Any) -> Ragged:
    """Group the rows into profiles: by series and id or, without an id, by series and time."""
    keys = roles.profile or (roles.time,)
    if keys == (None,):
        return _casts(ds, roles)
    table, series = _group(ds, roles, keys)
    if not roles.profile and _is_track(ds, roles, table, series):
        return _casts(ds, roles)
    if not roles.profile or (roles.series is None and set(id_candidates("site", ds.variables)) - set(keys)):
        _warn_of_repeats(ds, roles, table)
    if roles.time is None or roles.time in keys or not ds.variables[roles.time].ndim:
        _warn_of_ids(ds, roles, table, where, np.zeros(len(table), bool))
        return table
    time = ds.variables[roles.time]
    timing = pd.concat(table.collect(_timing, {"time": time}, dict(time.attrs)), ignore_index=True).assign(
        series=series
    )
    several, overlapping = timing.distinct > 1, _overlapping(timing)
    # Launch times repeat down the rows. So does a coarse clock, but it ticks often within each profile.
    shared = timing.timed[several].sum() >= 1.5 * timing.distinct[several].sum()
    mostly_single = (timing.distinct[timing.timed > 1] == 1).mean() > 0.5
    are_launches = mostly_single or (shared and (timing.distinct.median() <= 2 or overlapping[several].mean() > 0.5))
    if several.any() and are_launches:
        warn(
            f"{several.sum()} ids in {listing(keys)} have rows with several launch times, and each time was taken as "
            f"a profile of its own. Say so with profile={[*keys, roles.time]}, or name the platform with series=."
        )
        return _group(ds, roles, (*keys, roles.time), optional=1)[0]
    _warn_of_ids(ds, roles, table, where, (timing.paused & overlapping).to_numpy())
    return table


def check_level_varies(ds: xr.Dataset, roles: Roles, table: Ragged) -> None:
    """Refuse a level that is the same down each profile, as a station's altitude or the sea floor's depth is."""
    spread = _spread(ds, roles, table)
    if (spread.points > 1).any() and not (spread.distinct > 1).any():
        raise LayoutError(
            f"{roles.level!r} is named like a vertical coordinate, but is the same in all rows of each profile. Name "
            f"the vertical with level=, or the profiles' id with profile=; candidates: {listing(_columns(ds, roles))}."
        )


def _spread(ds: xr.Dataset, roles: Roles, table: Ragged) -> pd.DataFrame:
    """The number of each profile's known levels, and of distinct ones."""
    level = ds.variables[roles.level]
    return pd.concat(table.collect(_counts, {"level": level}, packing_of(level)))


def _counts(arrays: dict[str, NDArray[Any]], rows: Ints, packing: Packing) -> pd.DataFrame:
    owner = owners_in(rows)
    levels = pd.Series(packing.present(arrays["level"][: len(owner)])).groupby(owner)
    return levels.agg(points="count", distinct="nunique")


def _columns(ds: xr.Dataset, roles: Roles) -> list[Hashable]:
    taken = (roles.variable, roles.level, roles.time)
    return [name for name, other in ds.variables.items() if other.dims == roles.point_dims and name not in taken]


def _possible_ids(ds: xr.Dataset, roles: Roles) -> str:
    """The columns whose values repeat. A measurement would split a cast into profiles of one point."""
    heads = {name: pd.Series(ds.variables[name][:ROWS_LOOKED_AT].values).dropna() for name in _columns(ds, roles)}
    return listing(name for name, head in heads.items() if 0 < head.nunique() <= len(head) / 2)


def _warn_of_repeats(ds: xr.Dataset, roles: Roles, table: Ragged) -> None:
    spread = _spread(ds, roles, table)
    repeats, points = (spread.points - spread.distinct).sum(), spread.points.sum()
    if 3 * repeats > points and (spread.distinct > 1).any():
        warn(
            f"{repeats:,} of the {points:,} rows repeat a {roles.level!r} of their profile. If several sites or casts "
            f"were taken as one, tell them apart with series= or profile=; candidates: {_possible_ids(ds, roles)}."
        )


def _warn_of_ids(ds: xr.Dataset, roles: Roles, table: Ragged, where: Any, returning: Bools) -> None:
    """Warn of ids that seem to mark the rows between profiles, or several profiles, unless they are masked."""
    if not roles.profile:
        return
    name = roles.profile[-1]
    variable = ds.variables[name]
    if not returning.any() and variable.dtype.kind != "f":
        return
    columns = {"id": table.columns(variable)}
    if where is not None:
        columns["where"] = mask_columns(ds, roles, table, where)
    raw, wanted = map(np.concatenate, zip(*table.map(_ids, columns).gather(), strict=True))
    ids = clean(raw, packing_of(variable))
    if (returning := returning & wanted).any():
        example = ids[returning].tolist()[0]
        warn(
            f"{returning.sum()} of the ids in {listing(roles.profile)}, such as {example!r}, come back after other "
            "profiles have begun, and each was taken as one profile. If that id marks the rows between profiles, pass "
            f"where=ds[{name!r}] != {example!r}. If ids are reused, add a column to profile=[...] or give series=."
        )
    if ids.dtype.kind == "f" and set(ids % 1) == {0, 0.5} and (halves := wanted & (ids % 1 == 0.5)).any():
        warn(
            f"{halves.sum()} of the ids in {name!r} lie halfway between whole numbers, and each was taken as a "
            f"profile. If they mark the rows between profiles, pass where=ds[{name!r}] % 1 == 0."
        )


def _ids(arrays: dict[str, NDArray[Any]], rows: Ints) -> tuple[NDArray[Any], Bools]:
    """Each profile's id, and whether any of its rows is wanted."""
    first, used = np.cumsum(rows[:-1]) - rows[:-1], rows[:-1].sum()
    wanted = arrays["where"][:used] if "where" in arrays else np.ones(used, bool)
    return arrays["id"][first], np.logical_or.reduceat(wanted, first)


def _is_track(ds: xr.Dataset, roles: Roles, table: Ragged, series: Ints) -> bool:
    """Whether the rows of each time are one step of a moving instrument, and not a profile."""
    if len(table) > max(1, 0.95 * sum(rows[:-1].sum() for rows in table.rows)):
        return True
    if len(table) < FEWEST_IN_SWEEP:
        return False
    steps = _motion(ds, roles, table).assign(series=series).dropna()
    longest = LONGEST_STEP * (steps.high.quantile(0.95) - steps.low.quantile(0.05))
    jumps = steps.groupby("series").low.diff().abs().dropna()
    return len(jumps) > 0 and bool((steps.high - steps.low).quantile(0.9) < longest and jumps.median() < longest)


def _casts(ds: xr.Dataset, roles: Roles) -> Ragged:
    """Take each series as one profile, as in the file of a single launch, unless its level starts over."""
    if roles.series is not None and ds.variables[roles.series].ndim:
        whole = _group(ds, roles, (roles.series,))[0]
    else:
        one = Runs(np.array([0]), np.array([ds.variables[roles.variable].size]), np.array([0]))
        whole = Ragged(1, {roles.point_dims[0]: one}, {}, {})
    if max(rows.max() for rows in whole.rows) <= cutting.BLOCK_POINTS:
        motion = _motion(ds, roles, whole)
        # Rows with times of their own could as well be profiles of one point.
        long = motion if roles.time is None else motion[motion.points >= FEWEST_IN_SWEEP]
        span = long.high - long.low
        returns = (roles.time is None) & (long.leap < LEAP * span) & (long.outline < 2 * MOST_TRAVEL * span)
        if 2 * len(long) > len(motion) and (_one_way(long) | returns | ~(long.points > 1)).all():
            if roles.time is None:
                _warn_of_repeats(ds, roles, whole)
            return whole
    cause = f"{roles.time!r} changes from row to row, so it does not group the rows into profiles"
    if roles.time is None:
        cause = f"Nothing says which profile each value of {roles.variable!r} belongs to, and they are not one sweep"
    raise LayoutError(
        f"{cause}. Name the column that does with profile=; candidates: {_possible_ids(ds, roles)}. If they are one "
        "cast, say so with ds.assign_coords(cast=1). For ragged data, pass the whole Dataset, with the count variable "
        f"that has sample_dimension={roles.point_dims[0]!r}."
    )


def check_tracks(ds: xr.Dataset, roles: Roles, tracks: Arrangement) -> None:
    """Refuse an array whose rows, which would each be a profile, are trajectories that do not run one way."""
    motion = _motion(ds, roles, tracks)
    if turning := ((motion.points >= FEWEST_IN_SWEEP) & ~_one_way(motion)).sum():
        raise LayoutError(
            f"{roles.level!r} does not run one way in {turning} trajectories, so they are not single profiles. Make "
            f"a table with ds.stack(row={[*roles.profile_dims, *roles.point_dims]}), and name the column that tells "
            f"its profiles apart with profile=. Or take each whole, with profile={roles.profile_dims[0]!r}."
        )


def _one_way(motion: pd.DataFrame) -> pd.Series:
    return motion.travel < MOST_TRAVEL * (motion.high - motion.low)


def _motion(ds: xr.Dataset, roles: Roles, table: Arrangement) -> pd.DataFrame:
    """How each profile's levels are spread and travelled through, in the order of time or else of the rows."""
    columns = {
        key: ds.variables[name] for key, name in {"level": roles.level, "time": roles.time}.items() if name is not None
    }
    attrs = dict(columns["time"].attrs) if "time" in columns else {}
    return pd.concat(table.collect(_block_motion, columns, packing_of(columns["level"]), attrs), ignore_index=True)


def _block_motion(arrays: dict[str, NDArray[Any]], rows: Ints, packing: Packing, attrs: dict[str, Any]) -> pd.DataFrame:
    owner, _, place = in_order(arrays.get("time", np.zeros(rows.sum())), rows, attrs)
    level = pd.Series(packing.present(arrays["level"])[place], owner).loc[np.isfinite]
    levels = level.groupby(level=0)
    steps = levels.diff().abs().groupby(level=0)
    outline = level[levels.cumcount().to_numpy() % (levels.transform("size").to_numpy() // ROWS_OF_OUTLINE + 1) == 0]
    motion = levels.agg(points="size", low="min", high="max").assign(
        travel=steps.sum(), leap=steps.max(), outline=outline.groupby(level=0).diff().abs().groupby(level=0).sum()
    )
    return motion.reindex(range(len(rows) - 1))


def _group(ds: xr.Dataset, roles: Roles, keys: tuple[Hashable, ...], optional: int = 0) -> tuple[Ragged, Ints]:
    """The profiles in order of appearance, and their series. The last ``optional`` keys may be missing in a row."""
    required = keys[: len(keys) - optional]
    names = [name for name in dict.fromkeys((roles.series, *keys)) if name is not None and ds.variables[name].ndim]
    start, length, values = scan([ds.variables[name] for name in names])
    codes = dict(zip(names, map(codes_of, values), strict=True))
    known = np.ones(len(start), bool)
    for name in set(required) & set(names):
        known &= codes[name] >= 0
    if not known.any():
        raise DataError(f"{listing(keys)} is missing in every row. Name another column with profile=.")
    owner = np.full(len(start), STRAY)
    owner[known] = combine([column[known] for column in codes.values()])
    series = np.zeros(owner.max() + 1, np.int64)
    if roles.series in codes:
        series[owner[known]] = codes[roles.series][known]
    return Ragged(len(series), {roles.point_dims[0]: Runs(start, length, owner)}, {}, {}), series


def _timing(arrays: dict[str, NDArray[Any]], rows: Ints, attrs: dict[str, Any]) -> pd.DataFrame:
    """How the times of each profile's rows are spread."""
    n = len(rows) - 1
    owner, time, _ = in_order(arrays["time"], rows, attrs)
    steps = np.diff(time)
    ticks = (owner[1:] == owner[:-1]) & (steps > 0)
    timed = np.bincount(owner, minlength=n)
    (first, last), ends, known = np.full((2, n), np.nan), np.cumsum(timed), timed > 0
    first[known], last[known] = time[(ends - timed)[known]], time[ends[known] - 1]
    paused = np.zeros(n, bool)
    if ticks.any():
        by_profile = pd.Series(steps[ticks]).groupby(owner[1:][ticks])
        longest = by_profile.max()
        paused[longest.index] = longest > LONG_PAUSE * by_profile.median()
    distinct = np.bincount(owner[1:][ticks], minlength=n) + (timed > 0)
    return pd.DataFrame({"timed": timed, "distinct": distinct, "first": first, "last": last, "paused": paused})


def _overlapping(timing: pd.DataFrame) -> pd.Series:
    """Whether the next profile of the same series begins before this one ends."""
    following = timing.sort_values("first").groupby("series")["first"].shift(-1)
    return following.reindex(timing.index) < timing["last"]
