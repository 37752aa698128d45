"""Measured profiles that are given to a fit: read as its own were, and scored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.layouts import Source, as_dataset
from xfpca.layouts.candidates import as_spelled
from xfpca.layouts.flags import flag_names
from xfpca.layouts.positions import positions_of
from xfpca.model.data import dropped_by_cause
from xfpca.model.mending import without_copies_and_fills
from xfpca.model.survey import Survey
from xfpca.pipeline import arguments
from xfpca.pipeline.data import coasts, variables
from xfpca.pipeline.data.covariate_values import like_fitted, with_table
from xfpca.pipeline.data.reading import survey_with_warnings, usable
from xfpca.pipeline.data.vertical import Axis, conversion_of, with_level_like
from xfpca.pipeline.queries.selecting import ids_of
from xfpca.posterior.pooling import pooled, with_predictors
from xfpca.posterior.scores import ScoredProfiles
from xfpca.readers import units
from xfpca.results import checks, portable
from xfpca.results.state import FitState, Variable
from xfpca.stats.block import Block


@dataclass(frozen=True, eq=False)
class NewProfiles:
    """New data after scoring. The mappings hold only those of the fit's variables that the data have."""

    sources: dict[Variable, Source]
    by_variable: dict[Variable, ScoredProfiles]  # of the first channel of each
    scored: ScoredProfiles
    dropped: dict[str, int]
    surveys: dict[Variable, Survey]

    @property
    def first(self) -> Source:
        return next(iter(self.sources.values()))


def read_like(
    state: FitState,
    new: Any,
    variable: Any,
    keywords: Mapping[str, Any],
    require: Callable[[FitState, dict[Variable, Source]], None] | None = None,
) -> dict[Variable, Source]:
    """Read new data with the fit's names, flags, vertical and domain, except where the keywords say otherwise.

    ``require`` may refuse differences that would otherwise only draw a warning.
    """
    if not isinstance(new, xr.Dataset | xr.DataArray):
        raise ArgumentError(f"The new profiles must be a Dataset or a DataArray, not a {type(new).__name__}.")
    if fixed := sorted({"domain", "scale", "grid"} & keywords.keys()):
        raise ArgumentError(f"{fixed[0]}= is the fit's own, and cannot change here. Leave it out.")
    ds, selections = as_dataset(new) if isinstance(new, xr.DataArray) else new, []
    present = _present(state, ds, variable)
    covariates, keywords = keywords.get("covariates"), {k: v for k, v in keywords.items() if k != "covariates"}
    given = variables.keywords_for_each(keywords, [fitted_variable.subject.name for fitted_variable in state.variables])
    axis = Axis.of(state.subject.level, state.subject.level_attrs)
    if axis.positive == "down" and state.frame.high <= 0:  # some archives count their "depth" upward
        axis = replace(axis, positive="")
    for fitted, name in present.items():
        names = checks.mapping(fitted.record, "read_with")
        flags, error = names.pop("good_flags", None), names.pop("error", None)
        usual = {
            role: value for role, value in names.items() if set(np.atleast_1d(value).tolist()) <= set(ds.variables)
        }
        if names.get("series") is False:
            usual["series"] = False
        if (level := usual.get("level")) and Axis.of(level, ds[level].attrs).contradicts(axis):
            del usual["level"]  # the name is the fit's, but another variable may hold its vertical
        if flags is not None and name in tuple(ds.variables) and flag_names(ds, name):
            usual["good_flags"] = flags
        explicit = given[state.variables.index(fitted)]
        usual["error"] = error if "error" in explicit else _error_in(ds, error)
        selection, frame = arguments.selection_of(name, usual | explicit), fitted.frame
        selection = with_level_like(ds, selection, axis) if frame.has_levels else selection
        selections.append(replace(selection, domain=(frame.low, frame.high), scale=frame.scale))
    read = variables.read_together(ds, selections, axis)
    sources = dict(zip(present, (source for _, source in read), strict=True))
    if require:
        require(state, sources)
    for fitted, source in sources.items():
        for name, theirs, ours in other_units(fitted, source):
            warn(f"{name!r} is in {theirs!r}, but the fit was in {ours!r}. Nothing is converted: check the units.")
    _compare_times(state, first := next(iter(sources.values())))
    table = like_fitted(state, covariates, first)
    return {fitted: with_table(source, table) for fitted, source in sources.items()}


def _error_in(ds: xr.Dataset, error: Any) -> Any:
    """The fit's ``error=``, unless it names a variable that the new profiles lack."""
    if not isinstance(error, str) or as_spelled(ds, error) in ds.variables:
        return error
    warn(f"The new profiles have no {error!r}, so they get the fit's typical error. Give their own with error=.")
    return None


def _present(state: FitState, ds: xr.Dataset, variable: Any) -> dict[Variable, Any]:
    """The fit's variables that are to be read, each with its name in the data; None to have it found."""
    names = [fitted.subject.name for fitted in state.variables]
    if isinstance(variable, Mapping):
        in_data = variables.for_each("variable", variable, names)
    elif variable is None:
        in_data = [name if (name := as_spelled(ds, wanted)) in ds.variables else None for wanted in names]
    elif variables.is_list(variable) or (len(names) > 1 and (len(state.shown) > 1 or variable in names)):
        in_data = variables.for_each("variable", {name: name for name in np.atleast_1d(variable).tolist()}, names)
    else:
        return {state.only: variable}
    present = {fitted: name for fitted, name in zip(state.variables, in_data, strict=True) if name is not None}
    if not present and len(names) > 1:
        raise DataError(
            f"The new profiles have none of the fit's variables, {names}. "
            f"Say what they are called there, as in variable={{{names[0]!r}: 'its name'}}."
        )
    return present or {state.only: None}


def scored_like(fit: xr.Dataset, state: FitState, new: Any, variable: Any, keywords: Mapping[str, Any]) -> NewProfiles:
    """Read and score new data, with a warning if any of their points lie outside the fit's domain."""
    scored = scored_from(fit, state, read_like(state, new, variable, keywords))
    for fitted, survey in scored.surveys.items():
        if beyond := outside_domain(survey.dropped):
            source, frame = scored.sources[fitted], fitted.frame
            warn(
                f"Points{f' of {source.name!r}' * state.listed} outside the fit's domain, {frame.low:g} to "
                f"{frame.high:g}, were left out: {beyond:,} of them.{conversion_of(source)}"
            )
    return scored


def outside_domain(dropped: Mapping[str, int]) -> int:
    return sum(count for cause, count in dropped.items() if "domain" in cause)


def scored_from(fit: xr.Dataset, state: FitState, sources: dict[Variable, Source]) -> NewProfiles:
    dropped: dict[str, int] = {}
    sources, surveys = dict(sources), {}
    for fitted, source in sources.items():
        blocks, survey, copies = without_copies_and_fills(source.blocks, survey_with_warnings(source), source.name)
        for caution in copies:
            warn(caution)
        blocks, survey, _ = usable((blocks, survey, []), fitted.values, source.name)
        sources[fitted], surveys[fitted], causes = replace(source, blocks=blocks), survey, dropped_by_cause(survey)
        dropped |= {f"{fitted.subject.name}: " * state.listed + cause: count for cause, count in causes.items()}
    places = places_like(fit, state, next(iter(sources.values())))
    places = coasts.in_water(places, state.sea_floor, [source.blocks for source in sources.values()])
    per_variable, together = scored_together(
        state, {fitted: source.blocks for fitted, source in sources.items()}, places
    )
    return NewProfiles(sources, per_variable, together, dropped, surveys)


def scored_together(
    state: FitState, points: Mapping[Variable, Blocks[Block]], places: Places
) -> tuple[dict[Variable, ScoredProfiles], ScoredProfiles]:
    """Each profile's evidence on the scores: from each variable's first channel alone, and from all channels pooled."""
    per_variable: dict[Variable, Sequence[ScoredProfiles]] = {
        fitted: [
            ScoredProfiles.of(blocks.map(fitted.standardised, k), c.model, places)
            for k, c in enumerate(fitted.channels)
        ]
        for fitted, blocks in points.items()
    }
    channels = [channel for fitted in per_variable for channel in fitted.channels]
    count = len(state.predictors.columns) if state.predictors else 0
    shares = [replace(channel, mixing=channel.mixing[:, : state.modes.rank - count]) for channel in channels]
    scored = pooled([s for parts in per_variable.values() for s in parts], shares, len(state.modes.shares))
    return {fitted: parts[0] for fitted, parts in per_variable.items()}, with_predictors(
        scored, state.predictors, places.covariates
    )


def places_like(fit: xr.Dataset, state: FitState, source: Source) -> Places:
    """The places of new profiles. If they draw on the fitted ones, their series are numbered as the fit's."""
    if not state.solver.draws_on_fitted:
        return Places(source.time, source.series, covariates=source.covariates)
    if (position := positions_of(source)) is None:
        warn("The new profiles have no positions, so the fit's maps cannot help them. Name latitude= and longitude=.")
    series = np.full(len(source.time), -1)
    if "series" in source.labels and "series" in fit.variables:
        known = pd.Index(pd.unique(np.atleast_1d(fit["series"].values).astype(str)))
        series = known.get_indexer(source.labels["series"].values.astype(str))
    position = np.full((len(series), 2), np.nan) if position is None else position
    return Places(source.time, series, position, ids_of(source.labels), covariates=source.covariates)


def same_units(first: str, second: str) -> bool:
    return bool(units.usual(portable.plain_units(first.strip())) == units.usual(portable.plain_units(second.strip())))


def other_units(fitted: Variable, source: Source) -> Iterator[tuple[str, str, str]]:
    """The name, the units and the fit's units of the values and of the levels, where both are known and differ."""
    subject = fitted.subject
    for name, theirs, ours in (
        (source.name, source.attrs.get("units"), subject.units),
        (source.level_name, source.level_attrs.get("units"), subject.level_attrs.get("units")),
    ):
        if theirs and ours and not same_units(str(theirs), str(ours)):
            yield name, theirs, ours


def _compare_times(state: FitState, source: Source) -> None:
    terms = state.modes.terms
    theirs, ours, has_terms = source.clock, state.subject.clock, len(terms) > 1 + len(terms.covariates)
    if has_terms and theirs is None:
        warn("The new profiles have no times, so the fit's trend and harmonics are left out. Name them with time=.")
    if theirs is None or ours is None or not (has_terms or state.solver.links_profiles):
        return
    # The correlation needs only the same unit of time. The terms of the mean need the same origin too.
    if theirs.year != ours.year or (
        (has_terms or state.solver.draws_on_fitted) and bool(theirs.calendar) != bool(ours.calendar)
    ):
        raise DataError(
            f"The new profiles' times ({theirs.calendar or theirs.units}) are not of the kind that was fitted "
            f"({ours.calendar or ours.units}). Convert them first."
        )
