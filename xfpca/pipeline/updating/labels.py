"""The labels of a fit and of the profiles that it is given, under the same names."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.errors import LayoutError, XfpcaError
from xfpca.layouts import Source
from xfpca.layouts.labels import RESERVED
from xfpca.layouts.positions import position_names, positions_of
from xfpca.pipeline.updating.identity import Identifiers, held_rows
from xfpca.results import checks, portable
from xfpca.results.labels import as_text, is_missing, joined_label
from xfpca.results.schema import PUBLIC, STATE
from xfpca.results.state import FitState
from xfpca.stats.block import Floats, Ints

Labels = dict[Any, xr.Variable]
Contents = Callable[[Ints], Floats]


@dataclass(frozen=True, eq=False)
class BothLabels:
    """The fit's profiles and the new ones, each as a ``Source`` of which only the labels and times count."""

    state: FitState
    old: Source
    new: Source
    id_names: list[str]  # the labels that make up an id
    index: str | None  # the label that was the fit's coordinate ``profile``

    @classmethod
    def of(cls, fit: xr.Dataset, state: FitState, source: Source) -> Self:
        names, subject = checks.mapping(state.variables[0].record, "read_with"), state.subject
        labels: Labels = {
            name: xr.Variable("profile", label.values, label.attrs)
            for name, label in fit.variables.items()
            if label.dims == ("profile",) and name not in (*PUBLIC, *STATE, "model_row")
        }
        old = replace(source, labels=labels, names=names, time=checks.stored(fit, "model_time").values.astype(float))
        taken = {*fit.variables, *fit.dims} - {*labels, "profile"}
        time = source.time if subject.clock else np.full(len(source.time), np.nan)
        new = replace(source, labels=subject.labels(source.labels, list(map(str, taken))), time=time)

        ours, theirs = _id_names(old), _id_names(new)
        ours = ours or theirs
        index = ours[0] if len(ours) == 1 else "profile_id"
        renamed = dict(zip(_position_names(new), _position_names(old), strict=False))
        renamed |= {theirs[0]: index} if len(ours) == len(theirs) == 1 else {}
        renamed = {name: to for name, to in renamed.items() if to not in new.labels} | {"profile": index}
        new_names = {key: renamed.get(x, x) if isinstance(x, str) else x for key, x in new.names.items()}
        new = replace(new, labels={renamed.get(name, name): x for name, x in new.labels.items()}, names=new_names)
        while "profile" in labels and index in labels:  # the user has given the fit an index beside its ids
            index = "profile_id" if not index.startswith("profile_id") else f"{index}_label"
        old = replace(old, labels={index if name == "profile" else name: x for name, x in labels.items()})
        return cls(state, old, new, ours, index if "profile" in labels else None)

    def held_rows(self, old: Contents, new: Contents) -> Ints:
        year = clock.year if (clock := self.state.subject.clock) else None
        are_cycles = any(re.fullmatch("cycle_?number", name, re.IGNORECASE) for name in self.id_names)
        return held_rows(self._marks(self.old, old), self._marks(self.new, new), year and year / 365.25, are_cycles)

    def _marks(self, side: Source, contents: Contents) -> Identifiers:
        ids = np.full(len(side.time), "", object)
        if self.id_names and set(self.id_names) <= side.labels.keys():
            first, *others = parts = [as_text(side.labels[name].values) for name in self.id_names]
            ids = np.where(np.any([part == "" for part in parts], axis=0), "", sum(("\0" + x for x in others), first))
        try:
            position = positions_of(side)
        except XfpcaError:  # a fit that needs them has refused them already
            position = None
        series = as_text(side.labels["series"].values) if "series" in side.labels else None
        return Identifiers(ids, series, side.time, position, contents)

    def joined(self, rows: Ints) -> Labels:
        """The labels of the updated fit, with the new profiles in their ``rows``.

        Ids stay the index only while they are unique.
        """
        old, new, held, clock = self.old.labels, dict(self.new.labels), len(self.old.time), self.state.subject.clock
        labels = {name: joined_label(old.get(name), new.get(name), held, rows) for name in old | new}
        for name in set(self.id_names) & old.keys() & new.keys():
            # A replaced profile keeps its id, since the new one may be a row number.
            has_id = np.r_[~is_missing(old[name].values), np.zeros(len(rows), bool)][rows]
            labels[name] = joined_label(old[name], new[name][~has_id], held, rows[~has_id])
        if clock and "time" in old and "time" in new and old["time"].dtype.kind != new["time"].dtype.kind:
            times = (xr.Variable("profile", clock.labels(x.time), old["time"].attrs) for x in (self.old, self.new))
            labels["time"] = joined_label(next(times), next(times), held, rows)
        if self.index and not is_missing(ids := labels[self.index].values).any() and pd.Index(ids).is_unique:
            labels["profile"] = labels.pop(self.index)
        return labels


def _id_names(side: Source) -> list[str]:
    """The labels that make up a profile's id, under their names in a fit.

    The series is part of every id, and is not listed.
    """
    given = np.atleast_1d(side.names.get("profile", [])).tolist()
    if side.names.get("time") in given:  # the time then tells the profiles apart, as where there are no ids
        given = []
    names = [f"{x}_id" if x in RESERVED else portable.label_name(x) for x in given if x != side.names.get("series")]
    return names or ["profile_id"] * bool({"profile", "profile_id"} & side.labels.keys())


def _position_names(side: Source) -> list[str]:
    try:
        names = position_names(side)
    except LayoutError:
        return []
    return [] if None in names else list(map(str, names))
