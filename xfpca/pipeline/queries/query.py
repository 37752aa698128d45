"""A ``Query``: the profiles that a question is about, with the posteriors of their scores.

``reconstruct``, ``integrate``, ``sample`` and ``derive`` all start with ``query_for``, which picks one of four kinds
from the user's arguments. They then differ only in the ``Answer`` that they have it evaluate.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks import tiles
from xfpca.blocks.passes import Blocks, literal
from xfpca.correlation.solver import Observed, Places
from xfpca.errors import ArgumentError
from xfpca.pipeline import arguments
from xfpca.pipeline.data.new_profiles import NewProfiles, scored_like
from xfpca.pipeline.queries.chunks import (
    answered,
    numbered_chunk,
    numbered_whitened_draws,
    only_places,
    places_of_chunk,
)
from xfpca.pipeline.queries.one_record import as_one_record
from xfpca.pipeline.queries.selecting import (
    conditioned,
    fitted_places,
    fitted_profiles,
    labels_of,
    observed_in,
    on_profile,
    one_series,
)
from xfpca.pipeline.queries.where import Grid, Where, at_times, grid_of, track_of, warn_of_far_times
from xfpca.posterior.scores import AtTimes
from xfpca.results import cf, profiles
from xfpca.results.edits import posterior_of
from xfpca.results.profiles import Answer
from xfpca.results.state import FitState, Variable, chosen_modes, modes_for_points
from xfpca.stats.block import Floats

PLACES_IN_CHUNK = 2**15
IN_PARTS = "or make several calls, each for a part of the times"


@dataclass(frozen=True, eq=False)
class Query(ABC):
    """Some profiles, which lie on ``dims`` and have the labels ``coords`` in the result."""

    fit: xr.Dataset
    state: FitState
    dims: Sequence[Hashable]
    coords: Mapping[Any, Any]
    lazy: bool
    # What the user calls the one dimension: () to keep ``dims``, and None for a single time or profile, which has none.
    along: Hashable | None = field(default=(), kw_only=True)
    # Levels that differ from place to place, on some of ``dims`` and one more. They are an answer's last extra columns.
    levels: xr.Variable | None = field(default=None, kw_only=True)
    grid: Grid | None = field(default=None, kw_only=True)  # the places of a map

    @abstractmethod
    def evaluate(self, variable: Variable, answer: Answer, extra: Any = None) -> Any:
        """Compute an answer for every profile, as an array on ``dims`` and then the answer's shape.

        ``extra`` has the answer's extra columns, with a row for each of ``places``.
        """

    @abstractmethod
    def evidence(self) -> tuple[Observed, Observed | None]:
        """The observed profiles on which the answers rest, and the queried ones if they are not the same."""

    @property
    @abstractmethod
    def places(self) -> Places: ...

    @property
    def size(self) -> int:
        return len(self.places)

    def whitened_draws(self, count: int, seed: Sequence[int]) -> Any:
        """The extra columns for ``count`` draws: each profile's number, and whitened draws of its scores.

        One task makes them all, so that the draws do not depend on how the profiles are chunked.
        """
        width = 1 + count * self.state.modes.rank
        if not self.size:
            return np.zeros((0, width))
        given = [observed and observed.for_tasks() for observed in self.evidence()]
        table = Blocks([literal(given, "evidence")], (self.size,)).map(
            numbered_whitened_draws, self.state.solver, count, seed
        )
        return table.result((width,), self.lazy)

    def climatology(self) -> "Query":
        """The query for the climatology at the same places and times.

        Without positions, that is the mean with its cycles.
        """
        request = self.fit, self.state, self.dims, self.coords, self.lazy
        if self.places.position is not None:
            grid = Grid.along(str(self.dims[0]), self.places, {})
            return MapQuery(*request, "climatology", grid=grid, along=self.along, levels=self.levels)
        nothing = xr.Variable(("profile", "model_packed"), np.zeros((len(self.places), 1)))
        nothing = nothing.chunk() if self.lazy else nothing
        return FittedQuery(*request, nothing, self.places, self.fit, along=self.along, levels=self.levels)

    def anomaly(self) -> "Query | None":
        """The query for the anomaly, if that has its own posterior, as it does on a map."""
        return None

    def _and_levels(self, extra: Any) -> Any:
        """Append each profile's levels, if they have their own, to the extra columns."""
        if self.levels is None:
            return extra
        return self.levels.data if extra is None else np.concatenate([extra, self.levels.data], axis=1)

    def arranged(self, result: xr.Dataset) -> xr.Dataset:
        """Give a result its labels, and the dimensions that the user expects."""
        result = result.assign_coords(self.coords)
        if self.along is None:
            return result.isel({self.dims[0]: 0})
        if self.grid is None or self.along != ():
            return result if self.along in ((), *self.dims) else result.swap_dims({self.dims[0]: self.along})
        # CF's order is time, level, latitude, longitude.
        return as_cf_file(result.transpose(..., self.state.subject.level, *self.grid.horizontal, missing_dims="ignore"))


def as_cf_file(result: xr.Dataset) -> xr.Dataset:
    """Give a map CF's global attributes, and axes that declare no missing value."""
    for axis in result.indexes:
        result[axis].encoding = result[axis].encoding | {"_FillValue": None}
    title = str(next(iter(result.data_vars.values())).attrs.get("long_name", "map"))
    return result.assign_attrs(cf.global_attrs(title[:1].upper() + title[1:], "Mapped"))


@dataclass(frozen=True, eq=False)
class FittedQuery(Query):
    """The fitted profiles, whose posteriors the fit holds."""

    posterior: xr.Variable
    where: Places
    selected: xr.Dataset  # the part of the fit that was selected

    def evidence(self) -> tuple[Observed, Observed | None]:
        return observed_in(self.selected, self.state), None

    @property
    def places(self) -> Places:
        return self.where

    def evaluate(self, variable: Variable, answer: Answer, extra: Any = None) -> Any:
        if not self.lazy:
            lazily = "or get it lazily with fit.chunk(profile=10_000).fpca.reconstruct(...)"
            profiles.require_room(len(self.where), answer.size, lazily)
        modes = chosen_modes(self.fit, self.state.modes.rank)
        answer = replace(
            answer, modes=modes, usual=self.posterior.shape[1] == 1, columns=self.state.columns, is_measured=True
        )
        table = _beside(self.posterior, self._and_levels(extra))
        return profiles.by_profile(answer, table, self.where)

    @property
    def n_points(self) -> xr.Variable | None:
        """The counts that tell measured profiles from those that ``where=`` left out; None if it left out none."""
        has_excluded = any("profiles_excluded" in variable.attrs for variable in self.state.variables)
        return self.selected.variables.get("n_points") if has_excluded else None

    def arranged(self, result: xr.Dataset) -> xr.Dataset:
        is_counted = "estimate" in result and self.n_points is not None
        return super().arranged(result.assign(n_points=self.n_points) if is_counted else result)


@dataclass(frozen=True, eq=False)
class TimeQuery(Query):
    """One series at any times. The posteriors can be far larger than the answer, so they are never all held at once."""

    posteriors: AtTimes
    where: Places
    selected: xr.Dataset  # the part of the fit that holds that series

    @property
    def places(self) -> Places:
        return self.where

    def evidence(self) -> tuple[Observed, Observed | None]:
        observed, no_points = observed_in(self.selected, self.state), np.empty((len(self.places), 0))
        return observed, Observed(Blocks([], (len(no_points),)), self.places, observed.rank, loaded=no_points)

    def evaluate(self, variable: Variable, answer: Answer, extra: Any = None) -> Any:
        profiles.require_room(len(self.places), answer.size, IN_PARTS)
        answer = replace(answer, modes=chosen_modes(self.fit, self.state.modes.rank), columns=self.state.columns)
        result, extra = np.empty((len(self.places), *answer.shape)), self._and_levels(extra)
        for rows, table in self.posteriors.batches():
            table = table if extra is None else np.hstack([table, extra[rows]])
            result[rows] = answer.of(table, self.places[rows].settings)
        return result


@dataclass(frozen=True, eq=False)
class DataQuery(Query):
    """The profiles of a Dataset that the user gives, each of which is completed from its own points too."""

    new: NewProfiles

    @property
    def places(self) -> Places:
        return self.new.scored.observed.places

    def evidence(self) -> tuple[Observed, Observed | None]:
        new = Observed.of(self.new.scored.observed.table(), self.places, self.state.columns.bands)
        return self.state.solver.evidence_for(new, partial(fitted_profiles, self.fit, self.state))

    @cached_property
    def posteriors(self) -> Blocks[Floats]:
        tables = self.new.scored.posteriors(conditioned(self.fit, self.state, self.new.scored))
        return tables if self.lazy or len(self.state.shown) == 1 else tables.persist()

    def evaluate(self, variable: Variable, answer: Answer, extra: Any = None) -> Any:
        if not self.lazy:
            lazily = "or get it lazily with fit.fpca.reconstruct(ds.chunk(), ...)"
            profiles.require_room(len(self.places), answer.size, lazily)
        columns, extra = self.state.columns, self._and_levels(extra)
        answer, width = (
            replace(answer, modes=modes_for_points(self.fit, columns.rank), columns=columns, is_measured=True),
            columns.width,
        )
        if (source := self.new.sources.get(variable)) is None:  # it is filled in from the others
            table = xr.Variable(("profile", "model_packed"), self.posteriors.result((width,), self.lazy))
            return profiles.by_profile(answer, _beside(table, extra), self.places)
        tables = self.posteriors.cut_as(source.blocks.sizes, width)
        tables = tables if extra is None else tables.beside(extra)
        return profiles.with_points(answer, source.blocks, tables, self.places, self.lazy)

    def arranged(self, result: xr.Dataset) -> xr.Dataset:
        return super().arranged(result).assign_attrs(dropped=json.dumps(self.new.dropped))


@dataclass(frozen=True, eq=False)
class MapQuery(Query):
    """Any places and times, after a fit with ``space=True``. The answer is computed in chunks of places."""

    part: str | None = None
    grid: Grid = field(kw_only=True)

    @property
    def is_gridded(self) -> bool:
        return self.grid.profiles is None

    @property
    def places(self) -> Places:
        return self.grid.places(tuple(slice(0, size) for size in self.grid.sizes.values()))

    @cached_property
    def observed(self) -> Observed:
        return fitted_profiles(self.fit, self.state)

    def evidence(self) -> tuple[Observed, Observed | None]:
        return self.observed, _unmeasured(self.places, self.state)

    def climatology(self) -> Query:
        return replace(self, part="climatology")

    def anomaly(self) -> Query:
        return replace(self, part="anomaly")

    @property
    def size(self) -> int:
        return prod(self.grid.sizes.values())

    def whitened_draws(self, count: int, seed: Sequence[int]) -> Any:
        """A function that draws for given chunks of places, since ``evaluate`` has yet to cut them."""
        number = int(np.random.default_rng([0, *seed]).integers(2**63))
        return partial(self.state.solver.whitened_draws_at, self.observed, count=count, seed=number)

    def evaluate(self, variable: Variable, answer: Answer, extra: Any = None) -> Any:
        if not self.lazy:
            profiles.require_room(self.size, answer.size, IN_PARTS)
        rank = self.state.modes.rank
        most = profiles.CHUNK_NUMBERS // max(answer.size, answer.extra // 4, rank**2 // 2)
        slices = tiles.chunk_slices(list(self.grid.sizes.values()), min(PLACES_IN_CHUNK, max(most, 1)))
        chunks = Blocks.of_values(list(tiles.every_chunk(slices))).map(
            places_of_chunk, literal(replace(self.grid, coords={}), "grid")
        )
        answer = replace(answer, modes=chosen_modes(self.fit, rank), usual=self.part == "climatology")
        parts: list[Blocks[Any]] = [
            chunks,
            self.state.solver.at_places(self.observed, chunks.map(only_places), self.part),
        ]
        if extra is not None:
            parts.append(Blocks.zipped([chunks, extra(chunks)]).map(numbered_chunk))
        if self.levels is not None:
            parts.append(tiles.cut(self.levels.data, [self.dims.index(dim) for dim in self.levels.dims[:-1]], slices))
        answer = replace(answer, columns=self.state.columns)
        array = tiles.assembled(Blocks.zipped(parts).map(answered, answer), slices, answer.shape)
        return array if self.lazy else np.asarray(array)


def _unmeasured(places: Places, state: FitState) -> Observed:
    return Observed.of(np.zeros((len(places), state.columns.width + state.columns.bands)), places, state.columns.bands)


def _beside(table: xr.Variable, extra: Any) -> xr.Variable:
    if extra is None:
        return table
    more = xr.Variable(table.dims, extra)
    return xr.Variable.concat(
        [table, more.chunk({"profile": table.chunks[0]}) if table.chunks else more], "model_packed"
    )


def query_for(fit: xr.Dataset, state: FitState, where: Where, needs_time: bool = True) -> Query:
    """Pick the kind of query from the arguments.

    ``needs_time`` is false for a climatology, which can do without one.
    """
    if where.ds is not None:
        keywords = where.reading()
        new = scored_like(fit, state, where.ds, keywords.pop("variable", None), keywords)
        labels = state.subject.labels(new.first.labels, state.names())
        return DataQuery(fit, state, ["profile"], labels, any(source.lazy for source in new.sources.values()), new)
    arguments.refuse_unused(where.keywords)
    series, where = where.series, replace(where, series=None) if where.series is False else where
    if where.latitude is not None or where.longitude is not None:
        state.solver.require_maps()
        grid = grid_of(where, state, needs_time and state.solver.uses_times)
        warn_of_far_times(fit, state, grid.time.values if needs_time else np.zeros(0))
        return MapQuery(fit, state, list(grid.sizes), grid.coords, True, grid=grid)
    fit, along = on_profile(fit, state.subject.level)
    if where.time is not None:
        along = "time" if arguments.as_array("time", where.time, arguments.MOST_TIMES).ndim else None
        if state.solver.coordinates:  # a time alone does not give them
            track = track_of(fit, state, where)
            warn_of_far_times(fit, state, track.time.values)
            return MapQuery(fit, state, ["time"], track.coords, False, grid=track, along=along)
        fit, state = as_one_record(fit, state, series)
    selected = one_series(fit, where.series)
    if where.time is None:
        if where.covariates is not None:
            raise ArgumentError(
                "The fitted profiles keep their own covariates. Give other ones with data or with time=."
            )
        posterior = posterior_of(selected, state)
        lazy, places = posterior.chunks is not None, fitted_places(selected, state)
        return FittedQuery(fit, state, ["profile"], labels_of(selected), lazy, posterior, places, selected, along=along)
    posteriors, places, labels = at_times(selected, state, where)
    return TimeQuery(fit, state, ["time"], labels, False, posteriors, places, selected, along=along)
