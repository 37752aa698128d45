"""Match new profiles with those that a fit holds.

In doubt there is no match, since a wrong one would lose a profile.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from xfpca.correlation.solver import POSITION, Places
from xfpca.stats.block import Bools, Floats, Ints

APART = 10.0  # in a key whose tolerance is 1: a step between things that never match
SAME_VALUES = 1e-4  # a fit may have been saved in single precision
MOVED = 10.0  # km by which a revision may move a profile that has no id
SAME_CYCLE = 0.25  # days; a float's descent has the number of its ascent, which comes later than this
MOST_ROWS = 1_000_000  # a whole number below this may be a row's number in its file
AGREEING = 0.9  # of such numbers that both sides have, which must be at about the same time and place to be ids


@dataclass(frozen=True, eq=False)
class Identifiers:
    """What tells apart the profiles of the fit, or those of the new data. Missing text is empty."""

    ids: NDArray[Any]
    series: NDArray[Any] | None
    time: Floats
    position: Floats | None
    contents: Callable[[Ints], Floats]  # a few numbers for each of some rows, which differ where the points do


def held_rows(old: Identifiers, new: Identifiers, day: float | None, are_cycles: bool) -> Ints:
    """For each new profile, the row of the old one that it replaces, or -1. No row is replaced twice.

    ``day`` is in the units of the times. ``are_cycles`` says that the ids count each float's dives.
    """
    matching = Matching(old, new)
    ids, series, time, xyz = matching.ids, matching.series, matching.time, matching.xyz
    timed, placed, named, gap = np.isfinite(time), xyz.any(axis=1), ids >= 0, matching.usual_gap()
    when = np.where(timed, time, np.nanmin(time, initial=0.0) - APART * max(gap, day or 1.0))
    instant = min((day or np.inf) / 86_400, gap / APART or np.inf, 1e-6 * (gap or 1.0) if day is None else np.inf)
    occasion, place = [APART * series, when / instant], [*(xyz / matching.reach()).T]
    everyone, has_own_ids = np.ones(len(ids), bool), not are_cycles and matching.has_own_ids()

    # Profiles that were given before, which also sorts out those that share an id or a time.
    matching.pair(everyone, [*occasion, *place, APART * ids], SAME_VALUES)
    if not has_own_ids:
        matching.pair(everyone, [*occasion, *place], SAME_VALUES)
    same_id = [APART * series, APART * ids]
    if has_own_ids:
        matching.pair(named, same_id)
    elif are_cycles:
        matching.pair(named, [*same_id, when / (SAME_CYCLE * day if day else max(gap / 4, instant))])
        matching.pair(named, same_id, either=~timed)
    elif has_own_ids := matching.numbers_agree(max(gap / 4, instant)):
        matching.pair(named & matching.agreeing(max(gap / 4, instant)), same_id)
    if matching.is_ambiguous:
        return matching.rows
    # Two profiles with different ids are two, even at one time and place.
    unnamed = ~named if has_own_ids or are_cycles else None
    matching.pair(timed, [*occasion, *place], either=unnamed)
    if matching.has_series:
        matching.pair(timed, occasion, either=~placed & (everyone if unnamed is None else unnamed))
    untimed = ~timed & placed
    if not pd.DataFrame(np.c_[series, xyz, matching.is_new][untimed]).duplicated().any():  # no station is revisited
        matching.pair(untimed, [APART * series, *place], either=unnamed)
    return matching.rows


class Matching:
    """The identifiers of the old profiles followed by those of the new ones, and the pairs made so far."""

    def __init__(self, old: Identifiers, new: Identifiers) -> None:
        self.old, self.new, self.held = old, new, len(old.time)
        self.rows = np.full(len(new.time), -1)
        self.time = np.r_[old.time, new.time]
        self.is_new = np.arange(len(self.time)) >= self.held
        text = np.r_[old.ids, new.ids]
        self.ids, self.names = pd.factorize(np.where(text == "", np.array(None), text))
        series = [side.series for side in (old, new) if side.series is not None]
        self.has_series = len(series) == 2
        self.series = pd.factorize(np.concatenate(series))[0] if self.has_series else np.zeros(len(text), np.int64)
        self.xyz = np.zeros((len(text), 3))  # the Earth's centre stands for no position
        if old.position is not None and new.position is not None:
            places = Places(self.time, self.series, np.vstack([old.position, new.position]))
            self.xyz = np.nan_to_num(places.keys[:, POSITION])
        # A time alone does not say which of several stations a profile is from.
        self.is_ambiguous = len(series) == 1 and len(set(series[0]) - {""}) > 1 and not self.xyz.any()

    def usual_gap(self) -> float:
        """The median time between successive profiles of a series in the fit; zero if there is none."""
        time, series = self.time[: self.held], self.series[: self.held]
        order = np.lexsort((time, series))
        gaps = np.diff(time[order])[np.diff(series[order]) == 0]
        return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0

    def reach(self) -> float:
        """How far apart two versions of a profile may lie, in km. On a model's grid it is well under the spacing."""
        occasions = pd.factorize(self.time, use_na_sentinel=False)[0]
        keys = np.c_[APART * MOVED * np.c_[self.series, occasions, self.is_new], self.xyz]
        keys = np.unique(keys[np.isin(occasions, occasions[self.is_new])], axis=0)
        spacing = cKDTree(keys).query(keys, [2], distance_upper_bound=4 * MOVED)[0]
        return float(np.clip(np.median(np.minimum(spacing, 4 * MOVED)) / 4, 1e-3, MOVED))

    def _numbers(self) -> Floats:
        return np.asarray(pd.to_numeric(pd.Series(self.names, dtype=object), errors="coerce"), float)

    def _named(self) -> pd.DataFrame:
        return pd.DataFrame({"series": self.series, "id": self.ids, "is_new": self.is_new})[self.ids >= 0]

    def has_own_ids(self) -> bool:
        """Whether the ids cannot be row numbers: they are text or large, and never repeat within a series."""
        numbers = self._numbers()
        return not (((numbers < MOST_ROWS) & (numbers % 1 == 0)).any() or self._named().duplicated().any())

    def _namesakes(self, lag: float) -> tuple[Ints, Bools]:
        """The new profiles whose series and id an old one has, and whether that one is near in time and place."""
        named = self._named().reset_index()
        pairs = named[~named["is_new"]].merge(named[named["is_new"]], on=["series", "id"])
        old, new = pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()
        lags, placed = np.abs(self.time[old] - self.time[new]), np.asarray(self.xyz.any(axis=1))
        is_far = (np.linalg.norm(self.xyz[old] - self.xyz[new], axis=1) > APART * MOVED) & placed[old] & placed[new]
        ours = self.ids[self.is_new]
        counts_rows = np.nanmin(self._numbers()[ours[ours >= 0]], initial=np.inf) <= 1  # all there is without times
        return new, np.where(np.isnan(lags), not counts_rows, lags <= lag) & ~is_far

    def numbers_agree(self, lag: float) -> bool:
        """Whether small numbers behave as ids. Each file's row numbers come again at other times."""
        if self._named().duplicated().any():
            return False
        agree = self._namesakes(lag)[1]
        if len(agree):
            return bool(agree.mean() >= AGREEING)
        return not np.isin(self.ids[self.is_new & (self.ids >= 0)], self.ids[: self.held]).any()

    def agreeing(self, lag: float) -> Bools:
        new, agree = self._namesakes(lag)
        return ~np.isin(np.arange(len(self.ids)), new[~agree])

    def pair(self, among: Bools, keys: list[Any], same_values: float = 0.0, either: Bools | None = None) -> None:
        """Pair the free profiles whose keys lie within 1 of each other. One of the two must be among ``either``."""
        if either is not None:
            for side in (self.is_new, ~self.is_new):
                self.pair(among & (either | side), keys, same_values)
            return
        free = among & np.r_[~np.isin(np.arange(self.held), self.rows), self.rows < 0]
        old, new = np.flatnonzero(free & ~self.is_new), np.flatnonzero(free & self.is_new)
        if not len(old) or not len(new):
            return
        points = np.column_stack(keys)
        old = old[np.isfinite(cKDTree(np.unique(points[new], axis=0)).query(points[old], distance_upper_bound=1)[0])]
        if not len(old):
            return
        # Where several could be it, the one with the nearest values is.
        contents = self.old.contents(old), self.new.contents(new - self.held)
        weight = 1 / same_values if same_values else 1e-3
        ours, theirs = (np.c_[points[rows], weight * x] for rows, x in zip((old, new), contents, strict=True))
        nearest = _one_to_one(ours, theirs)
        self.rows[new[nearest >= 0] - self.held] = old[nearest[nearest >= 0]]


def _one_to_one(old: Floats, new: Floats) -> Ints:
    """For each new point, an old one within 1 of it, or -1. The nearest pairs go first."""
    # Equal points pair off in their order, in one round.
    old, new = (np.c_[x, pd.DataFrame(x).groupby([*range(x.shape[1])]).cumcount() / 1e9] for x in (old, new))
    nearest, free, waiting = np.full(len(new), -1), np.arange(len(old)), np.arange(len(new))
    while len(free) and len(waiting):
        distance, index = cKDTree(old[free]).query(new[waiting], distance_upper_bound=1)
        order = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
        taken, first = np.unique(index[order], return_index=True)
        nearest[waiting[order[first]]] = free[taken]
        free, waiting = np.delete(free, taken), np.delete(waiting[order], first)
    return nearest
