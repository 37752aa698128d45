"""Reading the profiles of a call: to fit them, or in the way that a fit's own were read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.progress import stage
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.layouts import Selection, Source, as_dataset, read
from xfpca.layouts.flags import flag_names
from xfpca.layouts.positions import positions_of
from xfpca.layouts.screening import INVALID_LEVEL, INVALID_VALUE
from xfpca.model.data import Data, dropped_by_cause, prepare
from xfpca.model.frame import standardise
from xfpca.model.mending import without_copies_and_fills
from xfpca.model.survey import Survey, survey
from xfpca.pipeline import arguments
from xfpca.posterior.scores import Scored
from xfpca.results import checks, portable
from xfpca.results.schema import Subject
from xfpca.results.state import FitState, is_fit

MOST_KEPT_POINTS = 25_000_000  # 0.4 GB; up to here a fit reads its input once, and beyond it once for each pass
# A true valid range removes the odd spike. One that removes more than both of these may belong to other values.
FEW_INVALID, MOST_INVALID_SHARE = 5, 0.005


def read_profiles(ds: xr.Dataset, selection: Selection) -> Source:
    if is_fit(ds) and selection.variable not in tuple(ds.variables):
        raise DataError("This Dataset is a fit, not measured profiles. Use the Dataset that holds the measurements.")
    return read(ds, selection)


def look_at(source: Source) -> Survey:
    """One pass over the points, with a warning for each caution."""
    stage("Surveying the points")
    found = source.blocks.total(survey)
    for caution in cautions_of(source, found):
        warn(caution)
    return found


def cautions_of(source: Source, survey: Survey) -> list[str]:
    """What the user should be warned of, from reading the profiles and from a first look at their points."""
    cautions = list(source.cautions)
    if survey.suspect:
        cautions.append(
            f"The file's own quality flags mark {survey.suspect:,} points of {source.name!r} as bad, and they are "
            f"being used. Name the flags to keep, as in good_flags={source.likely_good}."
        )
    ranges = zip((INVALID_VALUE, INVALID_LEVEL), (source.name, source.level_name), source.limits, strict=True)
    for cause, name, limits in ranges:
        lost = survey.dropped[cause]
        if lost > max(FEW_INVALID, MOST_INVALID_SHARE * (lost + survey.points)) or (lost and not survey.points):
            cautions.append(
                f"{lost:,} points ({lost / (lost + survey.points):.1%}) were left out because {name!r} lies outside "
                f"its valid range ({limits}). Anomalies and converted values inherit the range of what they were made "
                f"from: if so, delete valid_min, valid_max and valid_range from ds[{name!r}].attrs."
            )
    return cautions


def places_of(source: Source, space: bool) -> Places:
    position = positions_of(source) if space else None
    if space and (position is None or np.isnan(position).all()):
        raise DataError(
            f"space=True needs the profiles' positions, and those of {source.name!r} have none. "
            "Name them with latitude= and longitude=."
        )
    return Places(source.time, source.series, position)


def prepared(ds: xr.Dataset, selection: Selection, space: bool = False) -> tuple[Source, Subject, Data]:
    source = read_profiles(ds, selection)
    subject = Subject.of(source, selection.scale)
    places_of(source, space)  # for its refusal, before any point is read
    if source.stored_points <= MOST_KEPT_POINTS:
        stage("Reading the points")
        source = replace(source, blocks=source.blocks.persist())
    return source, subject, prepare(source.blocks, look_at(source), source.name, selection.scale, selection.domain)


def read_like(fit: xr.Dataset, state: FitState, new: Any, variable: str | None, keywords: Mapping[str, Any]) -> Source:
    """New profiles, read with the names and flags of the fit wherever they apply and the keywords are silent."""
    if not isinstance(new, xr.Dataset | xr.DataArray):
        raise ArgumentError(f"The new profiles must be a Dataset or a DataArray, not a {type(new).__name__}.")
    if fixed := sorted({"domain", "scale", "grid"} & keywords.keys()):
        raise ArgumentError(f"{fixed[0]}= is the fit's own, and cannot change here. Leave it out.")
    ds = as_dataset(new) if isinstance(new, xr.DataArray) else new
    if variable is None and state.subject.name in ds.variables:
        variable = state.subject.name
    names = checks.mapping(fit, "read_with")
    flags = names.pop("good_flags", None)
    usual = {role: name for role, name in names.items() if set(np.atleast_1d(name).tolist()) <= set(ds.variables)}
    if flags is not None and variable in tuple(ds.variables) and flag_names(ds, variable):
        usual["good_flags"] = flags
    selection = arguments.selection_of(variable, usual | dict(keywords))
    source = read_profiles(ds, replace(selection, domain=(state.frame.low, state.frame.high), scale=state.frame.scale))
    _compare_units(state, source)
    _compare_times(state, source)
    return source


def scored_like(
    fit: xr.Dataset, state: FitState, new: Any, variable: str | None, keywords: Mapping[str, Any]
) -> tuple[Source, Scored, dict[str, int]]:
    """New profiles in the fit's standardised units, their evidence, and the points that were dropped."""
    source = read_like(fit, state, new, variable, keywords)
    blocks, found, copies = without_copies_and_fills(source.blocks, look_at(source), source.name)
    for caution in copies:
        warn(caution)
    dropped = dropped_by_cause(found)
    if beyond := sum(count for cause, count in dropped.items() if "domain" in cause):
        low, high = state.frame.low, state.frame.high
        warn(f"Points outside the fit's domain, {low:g} to {high:g}, were left out: {beyond:,} of them.")
    source = replace(source, blocks=blocks.map(standardise, state.frame))
    return source, Scored.of(source.blocks, state.model, places_like(fit, state, source)), dropped


def places_like(fit: xr.Dataset, state: FitState, source: Source) -> Places:
    """Of new profiles. Where they draw on the fitted ones, their series are numbered as the fit's."""
    if not state.solver.uses_positions:
        return Places(source.time, source.series)
    if (position := positions_of(source)) is None:
        warn("The new profiles have no positions, so the fit's maps cannot help them. Name latitude= and longitude=.")
    series = np.full(len(source.time), -1)
    if "series" in source.labels and "series" in fit.variables:
        known = pd.Index(pd.unique(np.atleast_1d(fit["series"].values).astype(str)))
        series = known.get_indexer(source.labels["series"].values.astype(str))
    return Places(source.time, series, position)


def _compare_units(state: FitState, source: Source) -> None:
    subject = state.subject
    for name, theirs, ours in (
        (source.name, source.attrs.get("units"), subject.units),
        (source.level_name, source.level_attrs.get("units"), subject.level_attrs.get("units")),
    ):
        if theirs and ours and portable.plain_units(str(theirs).strip()) != portable.plain_units(str(ours)):
            warn(f"{name!r} is in {theirs!r}, but the fit was in {ours!r}. Nothing is converted: check the units.")


def _compare_times(state: FitState, source: Source) -> None:
    theirs, ours, has_terms = source.clock, state.subject.clock, len(state.model.terms) > 1
    if has_terms and theirs is None:
        warn("The new profiles have no times, so the fit's trend and harmonics are left out. Name them with time=.")
    if theirs is None or ours is None or not (has_terms or state.solver.links_profiles):
        return
    # The correlation needs only the same unit of time. The terms of the mean need the same origin too.
    if theirs.year != ours.year or (
        (has_terms or state.solver.uses_positions) and bool(theirs.calendar) != bool(ours.calendar)
    ):
        raise DataError(
            f"The new profiles' times ({theirs.calendar or theirs.units}) are not of the kind that was fitted "
            f"({ours.calendar or ours.units}). Convert them first."
        )
