"""The counts among a fit's attributes, after profiles were added and replaced."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.solver import Places
from xfpca.layouts import Source
from xfpca.layouts.masks import masked_profiles
from xfpca.layouts.screening import Arrays, Screen, usable_points
from xfpca.model.mending import without_copies_and_fills
from xfpca.model.survey import Survey, survey
from xfpca.pipeline.data import coasts
from xfpca.pipeline.data.new_profiles import NewProfiles
from xfpca.pipeline.fitting import covariates
from xfpca.posterior.scores import OUTLIERS
from xfpca.results import channels, checks
from xfpca.results.state import FitState, Variable
from xfpca.stats.block import Block, Bools, Floats, Ints

REVISED = "gone from a revised profile"


@dataclass(frozen=True, eq=False)
class Tally:
    """Each profile's number of points in each variable, and whether it is a gross outlier."""

    points: dict[Variable, Ints]
    gross: Bools

    @property
    def used(self) -> Bools:
        return np.asarray(np.any(list(self.points.values()), axis=0))

    def with_rows(self, rows: Ints, new: "Tally") -> "Tally":
        def put(old: Any, values: Any) -> Any:
            both = np.pad(old, (0, int(np.sum(rows >= len(old)))))
            both[rows] = values
            return both

        return Tally({key: put(x, new.points[key]) for key, x in self.points.items()}, put(self.gross, new.gross))


def counts(
    fit: xr.Dataset, state: FitState, new: NewProfiles, rows: Ints, before: Tally, after: Tally, places: Places
) -> dict[str, Any]:
    """The attributes of the updated fit.

    The new profiles are in the ``rows`` of ``after``, which lies at the ``places``.
    """
    used, is_added = after.used, rows >= len(before.gross)
    records = {variable: _of_variable(variable, new, is_added, before, after) for variable in state.variables}
    dropped = {f"{v.subject.name}: {k}": n for v in records for k, n in json.loads(records[v]["dropped"]).items()}
    attrs: dict[str, Any] = {
        "profiles_learnt": checks.count(fit, "profiles_learnt" if "profiles_learnt" in fit.attrs else "profiles_used"),
        "profiles_added": int(is_added.sum()),
        "profiles_replaced": int(np.sum(~is_added)),
        "profiles_used": int(used.sum()),
        "profiles_empty": int(np.sum(~used)),
        "profiles_untimed": int(np.sum(np.isnan(places.time) & used)) if state.subject.clock else 0,
        "profiles_gross": int(after.gross.sum()),
        "points_used": sum(record["points_used"] for record in records.values()),
        "dropped": json.dumps(dropped),
    }
    if "profiles_unplaced" in fit.attrs:
        attrs["profiles_unplaced"] = int(np.sum(np.isnan(places.degrees[:, 0]) & used))
    if state.sea_floor:
        attrs |= coasts.counts(state.sea_floor, places, used)
    if places.covariates is not None:
        attrs["profiles_lacking"] = json.dumps(covariates.counts(state.covariates, places.covariates, used))
    for variable, record in records.items():
        for channel in variable.channels:
            attrs |= channels.attrs_under(state.prefixes[channel.place], record)
    return attrs


def _of_variable(variable: Variable, new: NewProfiles, is_added: Bools, before: Tally, after: Tally) -> dict[str, Any]:
    """One variable's counts.

    A fit does not keep why each profile lost points, so a replaced one adds only its new losses.
    """
    record, points, earlier = variable.record, after.points[variable], before.points[variable]
    dropped = Counter(checks.mapping(record, "dropped"))
    flagged, outlying, gross = (
        checks.count(record, n) for n in ("points_flagged", "points_outlying", "profiles_gross")
    )
    lacking = checks.count(record, "points_without_error") if "points_without_error" in record.attrs else None
    excluded = checks.count(record, "profiles_excluded") if "profiles_excluded" in record.attrs else 0
    held = slice(len(earlier))
    excluded = min(excluded, int(np.sum((earlier == 0) & (points[held] == 0))))
    if variable in new.sources:
        emptied = np.sum(points[len(earlier) :] == 0) + np.sum((earlier > 0) & (points[held] == 0))
        excluded += min(masked_profiles(new.sources[variable].origin), int(emptied))
    dropped += Counter({REVISED: int(np.maximum(earlier - points[held], 0).sum())})
    gross += int(np.sum(after.gross[held] & (points[held] > 0))) - int(np.sum(before.gross & (earlier > 0)))
    if variable in new.sources and is_added.any():
        added = new.surveys[variable] if is_added.all() else _survey_of(new.sources[variable], variable, is_added)
        dropped, flagged = dropped + added.dropped, flagged + int(added.suspect)
        if lacking is not None:
            lacking += added.without_error if new.sources[variable].origin.screen.error else added.points
        outlying += int(new.by_variable[variable].facts[is_added, OUTLIERS].sum(dtype=float))
        gross += int(new.by_variable[variable].gross[is_added].sum())
    return {
        "profiles_used": int(np.count_nonzero(points)),
        "profiles_empty": int(np.sum(points == 0)),
        **({"profiles_excluded": excluded} if excluded or "profiles_excluded" in record.attrs else {}),
        "profiles_gross": max(gross, 0) if len(after.points) > 1 else int(after.gross.sum()),
        "points_used": int(points.sum()),
        "points_flagged": flagged,
        "points_outlying": outlying,
        **({} if lacking is None else {"points_without_error": lacking}),
        "dropped": json.dumps({k: int(n) for k, n in sorted(dropped.items(), key=lambda item: (-item[1], item[0]))}),
    }


def _survey_of(source: Source, variable: Variable, chosen: Bools) -> Survey:
    """Survey only the ``chosen`` profiles.

    They are read again, because a block counts its dropped points as a whole.
    """
    arrangement, screens = source.origin.arrangement, [source.origin.screen] * len(source.origin.arrangement.rows)
    times, choices = arrangement.split(source.time), arrangement.split(chosen)
    blocks = arrangement.map(_chosen_points, source.origin.columns, times, screens, choices)
    blocks, points, _ = without_copies_and_fills(blocks, blocks.total(survey), source.name)
    return blocks.map(variable.values.usable).total(survey) if variable.values.name == "log" else points


def _chosen_points(arrays: Arrays, rows: Ints, time: Floats, screen: Screen, chosen: Bools) -> Block:
    chosen = np.r_[chosen, True]  # the points of no profile
    kept = np.repeat(chosen, rows)
    return usable_points({name: values[kept] for name, values in arrays.items()}, rows * chosen, time, screen)
