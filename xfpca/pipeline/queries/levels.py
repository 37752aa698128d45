"""The levels of an answer: the same for all places, or others for each, as along a glider's track."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import isqrt, prod
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError, LimitError
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.level_dims import on_places
from xfpca.pipeline.queries.means import averaged
from xfpca.pipeline.queries.query import Query, query_for
from xfpca.pipeline.queries.where import Where
from xfpca.posterior.quantity import SKEWED_ROWS, ProfilePosteriors
from xfpca.results.profiles import MOST_LOADED, Answer
from xfpca.results.schema import Subject
from xfpca.results.state import FitState
from xfpca.stats.block import Floats

Curves = Callable[[Floats, ProfilePosteriors], Floats]  # from levels to (profile, row, level)
BATCH_NUMBERS = 2**14  # whose arithmetic takes about as long as the calls that ask for it


@dataclass(frozen=True, eq=False)
class SharedLevels:
    """The same levels at every place."""

    values: Floats
    is_scalar: bool

    @classmethod
    def of(cls, level: Any) -> "SharedLevels":
        return cls(arguments.finite("level", level, arguments.MOST_LEVELS), not np.ndim(level))

    def __len__(self) -> int:
        return len(self.values)

    def answer(self, curves: Curves, rows: int, extra: int = 0, singly: bool = False) -> Answer:
        return Answer(partial(_in_water, curves, self.values), (rows, len(self)), extra=extra)

    def arranged(self, query: Query, result: xr.Dataset) -> xr.Dataset:
        subject = query.state.subject
        result = query.arranged(result.assign_coords(subject.levels(self.values)))
        return result.isel({subject.level: 0}, drop=not query.state.has_levels) if self.is_scalar else result


@dataclass(frozen=True, eq=False)
class LevelsByPlace:
    """Other levels at each place. An answer gets them as its last extra columns, from ``Query.levels``."""

    values: xr.Variable  # on some dimensions of the places, and then on the vertical ones
    vertical: Mapping[Hashable, int]  # the dimensions that the places lack; none along a track
    coords: Mapping[Hashable, xr.Variable]  # on those

    def __len__(self) -> int:
        return prod(self.vertical.values())

    def table(self, subject: Subject) -> xr.Variable:
        """The levels with their vertical dimensions flattened into one, which has the name of the fit's level."""
        across = self.values.ndim - len(self.vertical)
        shape = (*self.values.shape[:across], len(self))
        return xr.Variable((*self.values.dims[:across], subject.level), self.values.data.reshape(shape))

    def answer(self, curves: Curves, rows: int, extra: int = 0, singly: bool = False) -> Answer:
        """``singly`` takes one place at a time, for curves whose value at a level depends on the other levels."""
        batch = 1 if singly else max(isqrt(BATCH_NUMBERS // (rows * len(self))), 1)
        return Answer(partial(_diagonals, curves, len(self), batch), (rows, len(self)), extra=extra + len(self))

    def arranged(self, query: Query, result: xr.Dataset) -> xr.Dataset:
        subject = query.state.subject
        unstacked = {name: result.variables[name].unstack({subject.level: self.vertical}) for name in result}
        level = xr.Variable(self.values.dims, self.values.data, subject.levels(np.zeros(0))[subject.level].attrs)
        coords = {**result.coords, **self.coords, subject.level: level}
        return query.arranged(xr.Dataset(unstacked, coords, result.attrs))


Levels = SharedLevels | LevelsByPlace


def _in_water(curves: Curves, levels: Floats, known: ProfilePosteriors) -> Floats:
    values = curves(levels, known)
    return values if np.isinf(known.floor).all() else np.where(known.is_wet(levels)[:, None], values, np.nan)


def _diagonals(curves: Curves, width: int, batch: int, known: ProfilePosteriors) -> Floats:
    """Evaluate small batches of places on all their levels together, and keep each place's own.

    The cost stays linear.
    """
    assert known.extra is not None
    extra, levels = np.split(known.extra, [-width], axis=1)
    diagonals = []
    for start in range(0, len(levels), batch):
        rows = slice(start, min(start + batch, len(levels)))
        square = _in_water(curves, levels[rows].ravel(), replace(known.rows(rows), extra=extra[rows]))
        place = np.arange(len(square))
        diagonals.append(square.reshape(len(place), -1, len(place), width)[place, :, place])
    return np.concatenate(diagonals)


def query_on_levels(
    fit: xr.Dataset, state: FitState, where: Where, level: Any, needs_time: bool = True
) -> tuple[Query, Levels]:
    """The query and the levels that the arguments ask for.

    With data, text as ``level`` names their vertical instead.
    """
    if where.ds is not None and isinstance(level, str | dict):
        where, level = replace(where, keywords=where.keywords | {"level": level}), None
    if not state.has_levels:
        if level is not None:
            raise ArgumentError(
                f"{state.subject.name!r} has one number for each profile, and no levels. Leave level= out."
            )
        level = state.frame.low
    if not isinstance(level, xr.DataArray | xr.Variable):
        shared = SharedLevels.of(fit[state.subject.level].values if level is None else level)
        return averaged(query_for(fit, state, where, needs_time), where), shared
    given = xr.DataArray(level)
    query, values = on_places(query_for(fit, state, where, needs_time), where, given)
    if values is None:
        if level.ndim > 1:
            raise ArgumentError(
                f"level= lies on {level.dims}, and the places on none of those. Give a flat list of levels, or rename "
                f"a dimension to one of {tuple(query.dims)} to give each place its own."
            )
        return averaged(query, where), SharedLevels.of(level)
    levels = _by_place(query, given, values)
    return averaged(replace(query, levels=levels.table(state.subject)), where), levels


def _by_place(query: Query, given: xr.DataArray, values: xr.Variable) -> LevelsByPlace:
    vertical = {dim: size for dim, size in values.sizes.items() if dim not in query.dims}
    if values.dtype.kind not in "iuf" or 0 in vertical.values():
        raise ArgumentError("level= must hold numbers in the units of the fit's levels, with NaN where there is none.")
    if prod(vertical.values()) > arguments.MOST_LEVELS or (values.chunks is None and values.size > MOST_LOADED):
        raise LimitError(
            f"level= has the shape {given.shape}, past a limit: {arguments.MOST_LEVELS:,} levels for each place, and "
            f"{MOST_LOADED:,} in all unless it is chunked. Ask for fewer."
        )
    taken = {query.state.subject.level, *SKEWED_ROWS, *query.state.names(), *query.coords}
    if clash := vertical.keys() & taken:
        raise ArgumentError(f"level= lies along {clash.pop()!r}, a name that the result needs. Rename that dimension.")
    coords = {dim: given[dim].variable for dim in vertical if dim in given.coords}
    values = values.transpose(*query.dims, *vertical, missing_dims="ignore").astype(np.float64)
    return LevelsByPlace(values if query.lazy else values.compute(), vertical, coords)
