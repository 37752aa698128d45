"""``over=`` and ``period=``: answers as means over places and over periods, with their errors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks import tiles
from xfpca.blocks.passes import Blocks, literal
from xfpca.correlation.solver import Observed, Places
from xfpca.errors import ArgumentError
from xfpca.layouts.periods import periods_of
from xfpca.model.values import Z95, Logarithms
from xfpca.pipeline.queries.chunks import only_places
from xfpca.pipeline.queries.query import MapQuery, Query, query_for
from xfpca.pipeline.queries.weights import weights_over
from xfpca.pipeline.queries.where import AXES, Grid, Where, requested_times
from xfpca.posterior.means import MeanErrorParts, error_parts, moments
from xfpca.results import cf, portable
from xfpca.results.profiles import Answer
from xfpca.results.state import FitState, Variable, chosen_modes
from xfpca.stats.block import Floats
from xfpca.stats.sphere import extent

INSTANT = "model_instant"
INSTANTS = (5, 11, 37, 149, 401)  # in a period. They are primes, so that a daily cycle cancels over a month or a year
IN_TIMESCALE = 6  # instants
MOST_PAIRED = 3000  # places and instants of one mean on a map; of more, a random sample gives the error
LOADINGS_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class MeanQuery(Query):
    """Weighted means of the answers of another query."""

    inner: Query  # at every place and instant
    sizes: Mapping[Hashable, int]  # of the inner one's places, in their order
    weights: xr.Variable
    over: Sequence[Hashable]
    bounds: xr.Variable | None  # of the periods
    axes: Mapping[str, xr.Variable]  # the requested times and degrees, as numbers; with periods, their ends

    @property
    def places(self) -> Places:
        return self.inner.places

    @property
    def size(self) -> int:
        return self.inner.size

    def evidence(self) -> tuple[Observed, Observed | None]:
        return self.inner.evidence()

    def whitened_draws(self, count: int, seed: Sequence[int]) -> Any:
        return self.inner.whitened_draws(count, seed)

    def climatology(self) -> Query:
        return replace(self, inner=self.inner.climatology())

    def anomaly(self) -> Query | None:
        return (inner := self.inner.anomaly()) and replace(self, inner=inner)

    def evaluate(self, variable: Variable, answer: Answer, extra: Any = None) -> Any:
        if variable.values.name == "circular":
            raise ArgumentError(
                f"{variable.subject.name!r} is an angle, which over= and period= do not average. Fit the eastward and "
                "northward parts instead, or select the other variables."
            )
        values, names = self.inner.evaluate(variable, answer, extra), answer.names
        if not names:
            return self.mean(values)
        # What is dry has a thickness of 0, and must count as little in that row as it does in the estimate.
        error, rows = self._errors(variable, answer), self.mean(values + 0 * values[..., :1, :])
        rows = {name: rows[..., k, :] for k, name in enumerate(names)} | {"standard_error": error + 0 * rows[..., 0, :]}
        if "lower" in names and variable.values.name == "linear":
            rows |= {"lower": rows["estimate"] - Z95 * error, "upper": rows["estimate"] + Z95 * error}
        elif "lower" in names:  # a mean of log-normal values is taken as log-normal too
            centre, spread = moments(values, names)
            median = self.mean(np.exp(centre + spread**2 / 2)[..., None, :])[..., 0, :] * np.exp(-(error**2) / 2)
            rows |= {"estimate": median, "lower": median * np.exp(-Z95 * error), "upper": median * np.exp(Z95 * error)}
            rows["standard_error"] = median * np.sqrt(Logarithms().variance(0 * error[None], error[None] ** 2))
        return np.stack([rows[name] for name in names], axis=-2)

    def mean(self, values: Any) -> Any:
        """Average an array on the inner places and two further axes. Missing values, as on land, have no weight."""
        every = xr.Variable([*self.sizes, "row", "out"], values.reshape(*self.sizes.values(), *values.shape[-2:]))
        weights = every.notnull() * self.weights
        total = weights.sum(self.over, skipna=False)
        mean = (every.fillna(0.0) * weights).sum(self.over, skipna=False) / total.where(total > 0)
        return mean.transpose(*self.dims, "row", "out").data

    def _errors(self, variable: Variable, answer: Answer) -> Any:
        rank, shape = self.state.modes.rank, [self.sizes[dim] for dim in self.dims]
        # A linear variable beside a logarithm has the ends of an interval too, which must not pass for a sign of skew.
        names = answer.names[:2] if variable.values.name == "linear" else answer.names
        parts = Answer(partial(error_parts, answer.function, names, rank), (rank + 3, answer.shape[1]))
        if isinstance(self.inner, MapQuery) and self.inner.is_gridded:
            return self._errors_on_map(self.inner, parts)
        numbers = xr.Variable(list(self.sizes), np.arange(self.size).reshape(tuple(self.sizes.values())))
        rows, weights = (
            array.transpose(*self.dims, *self.over).values.reshape(prod(shape), -1)
            for array in (numbers, self.weights.set_dims(self.sizes))
        )
        sums = MeanErrorParts.of(np.asarray(self.inner.evaluate(variable, parts))[rows.ravel()], weights)
        observed, at = self.evidence()
        of_scores = self.state.solver.variances(observed, at, rows, sums.loadings) if sums.loadings.any() else 0.0
        return sums.errors(of_scores + 0 * sums.others).reshape(*shape, -1)

    def _errors_on_map(self, inner: MapQuery, parts: Answer) -> Any:
        state, solver = self.state, self.state.solver
        is_used = (self.weights > 0).set_dims(self.weights.sizes | {dim: self.sizes[dim] for dim in self.over})
        used = np.flatnonzero(is_used.any(set(is_used.dims) - set(self.over)).transpose(*self.over))
        sample = np.sort(np.random.default_rng(0).permutation(used)[:MOST_PAIRED])
        within = dict(zip(self.over, np.unravel_index(sample, [self.sizes[dim] for dim in self.over]), strict=True))
        most = min(LOADINGS_AT_ONCE // prod(parts.shape), 4 * MOST_PAIRED) // len(sample)
        slices = tiles.chunk_slices([self.sizes[dim] for dim in self.dims], max(most, 1))
        layout = literal((replace(inner.grid, coords={}), self.weights, self.dims, within), "means")
        chunks = Blocks.of_values(list(tiles.every_chunk(slices))).map(_members, layout)
        modes, usual = chosen_modes(self.fit, state.modes.rank), inner.part == "climatology"
        parts = replace(parts, modes=modes, usual=usual, columns=state.columns)
        posteriors = solver.at_places(inner.observed, chunks.map(only_places), inner.part)
        sums = Blocks.zipped([chunks, posteriors]).map(_sums, parts, len(sample) / len(used))
        of_scores = solver.variances_at(inner.observed, Blocks.zipped([chunks, sums]).map(_loadings), inner.part)
        return tiles.assembled(Blocks.zipped([sums, of_scores]).map(_errors), slices, parts.shape[1:])

    def arranged(self, result: xr.Dataset) -> xr.Dataset:
        horizontal = self.grid.horizontal if self.grid else []
        by_area = ["area"] if horizontal and set(horizontal) <= set(self.over) else []
        others = [dim for dim in self.over if dim != INSTANT and not (by_area and dim in horizontal)]
        methods = dict.fromkeys(["time"] * (INSTANT in self.over) + by_area + [str(dim) for dim in others])
        for variable in result.data_vars.values():
            variable.attrs["cell_methods"] = " ".join(f"{name}: mean" for name in methods)
        result = result.drop_vars("noise_variance", errors="ignore")  # a mean is never measured
        cells = self._averaged_axes()
        result = super().arranged(result.assign_coords({name: centre for name, (centre, _) in cells.items()}))
        if self.bounds is not None and set(self.bounds.dims[:-1]) <= set(self.dims):
            bounds = self.bounds if self.along is not None else self.bounds[0]
            result = cf.with_bounds(result, "time", bounds)
        for name, (_, bounds) in cells.items():
            result = cf.with_bounds(result, name, bounds)
        return result

    def _averaged_axes(self) -> dict[str, tuple[xr.Variable, xr.Variable]]:
        """CF keeps an axis that was averaged over as a scalar coordinate with bounds. This gives each centre and ends.

        They enclose the requested places and times that have weight, or the whole of their periods.
        """
        cells, clock = {}, self.state.subject.clock
        for name, axis in self.axes.items():
            if not axis.ndim or not set(axis.dims) - {"bounds"} <= set(self.over) or axis.dims == ("bounds",):
                continue
            has_weight = (self.weights > 0).any(set(self.weights.dims) - set(axis.dims))
            values = axis.where(has_weight).values.ravel()
            if not len(values := values[np.isfinite(values)]):
                continue
            low, high = values.min(), values.max()
            if name == "longitude" and high - low > 180:  # the short way may cross the date line
                low, high = min([(low, high), extent(np.column_stack([0 * values, values]))[2:]], key=np.ptp)
            ends = np.array([(low + high) / 2, low, high])
            attrs = AXES.get(name) or {"long_name": "time", "axis": "T"}
            if name == "time" and clock:
                ends = clock.labels(ends)
                attrs = attrs | ({"standard_name": "time"} if clock.calendar else {"units": clock.units})
            cells[name] = portable.label((), ends[0], attrs), xr.Variable("bounds", ends[1:])
        return cells


def _members(chunk: tuple[slice, ...], layout: tuple[Grid, xr.Variable, Sequence, Mapping]) -> tuple[Places, Floats]:
    """The places of each mean of a chunk, and their weights."""
    grid, weights, dims, within = layout
    means = np.mgrid[chunk].reshape(len(chunk), -1) if chunk else np.zeros((0, 1), np.int64)
    shape = {"model_mean": means.shape[1], "model_member": len(next(iter(within.values())))}
    index = {dim: xr.Variable("model_mean", rows) for dim, rows in zip(dims, means, strict=True)}
    index |= {dim: xr.Variable("model_member", rows) for dim, rows in within.items()}
    return grid.at(index, shape), weights.isel(index, missing_dims="ignore").set_dims(shape).values


def _sums(given: tuple[tuple[Places, Floats], Floats], parts: Answer, sampled: float) -> MeanErrorParts:
    (places, weights), table = given
    return MeanErrorParts.of(parts.of(table, places.settings), weights, sampled)


def _loadings(given: tuple[tuple[Places, Floats], MeanErrorParts]) -> tuple[Places, Floats]:
    return given[0][0], given[1].loadings


def _errors(given: tuple[MeanErrorParts, Floats]) -> Floats:
    return given[0].errors(given[1])


def averaged(query: Query, where: Where) -> Query:
    """Wrap the query in a ``MeanQuery`` if ``over=`` or ``period=`` is given."""
    if where.over is None and where.period is None:
        return query
    if query.levels is not None:
        raise ArgumentError("over= and period= need the same levels at all places. Give level= as a flat list.")
    over: list[Hashable] = []
    grid, weights, bounds = query.grid, xr.Variable((), 1.0), None
    sizes = dict(grid.sizes) if grid else {query.dims[0]: query.size}
    if where.over is not None:
        weights, over = weights_over(where.over, sizes if query.along is not None else {}, query.coords, grid)
    dims, inner, clock = [dim for dim in sizes if dim not in over], query, query.state.subject.clock
    axes = {"time": grid.time if grid else xr.Variable(query.dims, query.places.time)}
    axes |= {"latitude": grid.latitude, "longitude": grid.longitude} if grid else {}
    if where.period is not None:
        inner, sizes, bounds = _within_periods(query, where)
        over.append(INSTANT)
        axes["time"] = bounds
        if "time" in over:
            weights = weights * (bounds[..., 1] - bounds[..., 0])
        assert clock is not None
        bounds = xr.Variable(bounds.dims, clock.labels(bounds.values))
    if isinstance(inner, MapQuery) and inner.is_gridded:
        inner = replace(inner, grid=replace(inner.grid, wanted=weights > 0))
    coords = {name: label for name, label in query.coords.items() if not set(label.dims) & set(over)}
    along = query.along if dims else ()
    request = query.fit, query.state, dims, coords, query.lazy
    return MeanQuery(*request, inner, sizes, weights, over, bounds, axes, along=along, grid=grid)


def _within_periods(query: Query, where: Where) -> tuple[Query, dict[Hashable, int], xr.Variable]:
    """The query at evenly spread instants of each period, its sizes, and the ends of the periods."""
    if where.time is None or where.ds is not None:
        raise ArgumentError("period= makes each time= stand for the mean over its period. Give the times, and no data.")
    state, grid, clock = query.state, query.grid, query.state.subject.clock
    assert clock is not None  # or the query would have refused the times
    time = grid.time if grid else xr.Variable("time", requested_times(where.time, clock)[0])
    bounds = xr.Variable((*time.dims, "bounds"), periods_of(time.values, where.period, clock))
    start, length = bounds[..., 0], bounds[..., 1] - bounds[..., 0]
    instants = start + length * xr.Variable(INSTANT, _middles(float(length.max()), state, grid is not None))
    if isinstance(query, MapQuery) and query.is_gridded:
        finer = replace(query.grid, time=instants)
        return replace(query, dims=list(finer.sizes), grid=finer), finer.sizes, bounds
    flat = replace(where, time=clock.labels(instants.values.ravel()))
    return query_for(query.fit, state, flat), dict(instants.sizes), bounds


def _middles(length: float, state: FitState, is_map: bool) -> Floats:
    """The instants, as shares of a period: the middles of equal parts.

    On a map each costs a whole map, so there are fewer.
    """
    wanted = max(IN_TIMESCALE * length / state.solver.timescale_of_means, INSTANTS[1] * bool(state.modes.terms.cycles))
    counts = INSTANTS[:3] if is_map else INSTANTS[2:]
    count = next((option for option in counts if option >= wanted), counts[-1])
    return (np.arange(count) + 0.5) / count
