"""What ``plot.map`` and the overview draw: a coarse grid of estimates around the profiles, and their positions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts.positions import require_degrees
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.answering import part_asked
from xfpca.pipeline.queries.query import PLACES_IN_CHUNK
from xfpca.pipeline.queries.selecting import fitted_places, fitted_positions, fitted_profiles, has_points, on_profile
from xfpca.pipeline.queries.where import Where, grid_of, requested_times
from xfpca.pipeline.reconstruct import reconstruct
from xfpca.plot.axes import cell_edges
from xfpca.plot.geography import Extent
from xfpca.plot.view import View
from xfpca.sea_floor.floor import SeaFloor
from xfpca.stats.block import Floats

CELLS = 2000  # of a default grid, which then takes a second or two
BY_COASTS, PIXELS = 2, 400_000  # times as many cells with a sea floor, and those of the picture of its land
LAND, FLOOR = 1.0, 0.0
MOST_CELLS = 1_100_000  # a quarter-degree globe, and more than a panel has pixels


@dataclass(frozen=True, eq=False)
class Positions:
    degrees: Floats  # (profile, [latitude, longitude]), of those that have a position
    time: Floats
    unplaced: int


@dataclass(frozen=True, eq=False)
class Map:
    """An estimate and its standard error on a grid, with all else that a map shows."""

    extent: Extent
    latitude: Floats  # the edges of the cells
    longitude: Floats
    estimate: Floats  # (latitude, longitude)
    error: Floats
    level: float | None  # one of these two is given, except for the value of a variable without levels
    mode: int | None
    part: str | None
    time: Any  # as a label; None for no time in particular
    near: Floats  # the positions of profiles within a time scale of it
    others: Floats
    ground: Floats | None  # on even cells across the region: LAND, FLOOR above the level, or NaN for water


def positions(view: View) -> Positions:
    """Where the fitted profiles are. Those without points, such as the ones that ``where=`` left out, do not count."""
    fit, _ = on_profile(view.whole, view.state.subject.level)
    places, degrees, used = fitted_places(fit, view.state), fitted_positions(fit, view.state), has_points(fit)
    if degrees is None or not (is_placed := np.isfinite(degrees).all(axis=1) & used).any():
        raise DataError(
            "No profile of this fit has a position. Fit data with a latitude and a longitude for each profile, "
            "naming them with latitude= and longitude= if need be."
        )
    return Positions(degrees[is_placed], places.time[is_placed], int((used & ~is_placed).sum()))


@computing()
def mapped(
    view: View,
    level: Any = None,
    mode: Any = None,
    time: Any = None,
    latitude: Any = None,
    longitude: Any = None,
    part: str | None = None,
    covariates: Any = None,
) -> Map:
    """Check the arguments of ``plot.map``, choose its grid and its time, and compute the estimates there."""
    state, clock = view.state, view.state.subject.clock
    state.solver.require_maps()
    part = part_asked(part)
    level, mode = _level_or_mode(view, level, mode)
    placed, reach = positions(view), _timescale(view)
    time, near, label = default_time(view, time, part), np.ones(len(placed.time), bool), None
    if time is not None and clock:
        numbers, labels = requested_times(time, clock)
        if len(numbers) > 1:
            raise ArgumentError("A map is drawn at one time=. For several, plot the result of reconstruct().")
        time = label = labels.values[0]
        if part != "climatology":
            near = np.abs(placed.time - numbers[0]) <= reach

    cells = CELLS * (BY_COASTS if state.sea_floor else 1)
    (north, rows), (east, columns) = _grid(Extent.around(placed.degrees), latitude, longitude, cells)
    extent, ground = Extent(rows[0], rows[-1], columns[0], columns[-1]), None
    where = Where(time=time, latitude=north, longitude=(east + 180) % 360 - 180, covariates=covariates)
    if state.sea_floor:
        pixels = _pixels(extent)
        ground = _ground(state.sea_floor, pixels, level)
        water = pixels[np.isnan(ground)]
        degrees = _in_the_water(state.sea_floor, level, _crossed(north, east), (rows, columns), water)
        degrees[..., 1] = (degrees[..., 1] + 180) % 360 - 180
        latitude, longitude = (xr.DataArray(degrees[..., k], dims=("map_row", "map_column")) for k in range(2))
        where = Where(time=time, latitude=latitude, longitude=longitude, covariates=covariates)
    if mode is None:
        result = reconstruct(view.whole, where, level, part)[["estimate", "standard_error"]].compute()
        estimate, error = (result[name].values.reshape(len(north), len(east)) for name in result.data_vars)
    else:
        grid = grid_of(where, state, needs_time=False)
        places = grid.places(tuple(slice(0, size) for size in grid.sizes.values()))
        estimate, error = _scores(view, places, mode, part).reshape(2, len(north), len(east))
    marks = placed.degrees[near], placed.degrees[~near]
    return Map(extent, rows, columns, estimate, error, level, mode, part, label, *marks, ground)


def default_time(view: View, time: Any, part: str | None) -> Any:
    """The given time or, by default, the one with the most profiles near it. A climatology needs none."""
    if time is not None or (clock := view.state.subject.clock) is None or part == "climatology":
        return time
    times = positions(view).time
    return clock.labels([_busiest(times, _timescale(view))])[0] if np.isfinite(times).any() else None


def _crossed(north: Floats, east: Floats) -> Floats:
    return np.stack(np.meshgrid(north, east, indexing="ij"), axis=-1)


def _pixels(extent: Extent) -> Floats:
    """The positions (row, column, [latitude, longitude]) at which land and shallows are drawn."""
    count = int(np.clip(np.sqrt(PIXELS * extent.shape), 50, PIXELS // 50))
    north, east = (
        cells_of(np.array(ends), size)[0]
        for ends, size in (((extent.south, extent.north), count), ((extent.west, extent.east), PIXELS // count))
    )
    return _crossed(north, east)


def _ground(floor: SeaFloor, places: Floats, level: float | None) -> Floats:
    degrees = places.reshape(-1, 2)
    is_under = np.abs(floor.levels_at(degrees)) < floor.vertical.sign * (level or 0.0)
    return np.select([floor.relief.depth_at(degrees) == 0, is_under], [LAND, FLOOR], np.nan).reshape(places.shape[:-1])


def _in_the_water(
    floor: SeaFloor, level: float | None, centres: Floats, edges: tuple[Floats, Floats], water: Floats
) -> Floats:
    """Move each dry centre to the nearest of the ``water`` in its cell, so that the colours reach the coast."""
    row, column = (np.searchsorted(axis[1:-1], water[:, k]) for k, axis in enumerate(edges))
    order = np.flatnonzero(np.isfinite(_ground(floor, centres, level))[row, column])
    order = order[np.argsort(np.linalg.norm(water[order] - centres[row[order], column[order]], axis=1))]
    nearest = order[np.unique(row[order] * centres.shape[1] + column[order], return_index=True)[1]]
    moved = centres.copy()
    moved[row[nearest], column[nearest]] = water[nearest]
    return moved


def _level_or_mode(view: View, level: Any, mode: Any) -> tuple[float | None, int | None]:
    if level is not None and mode is not None and view.state.has_levels:
        raise ArgumentError("A map shows one level= or one mode=, not both. Leave one out.")
    level = level_asked(view, level) if level is not None or mode is None else None
    is_value = level is not None or (mode is None and not view.state.has_levels and len(view.state.shown) == 1)
    return level, None if is_value else mode_asked(view, mode)


def level_asked(view: View, level: Any) -> float | None:
    """One checked level; by default the one that is selected in the fit, if only one is."""
    if not view.state.has_levels:
        if level is not None:
            raise ArgumentError(f"{view.state.subject.name!r} has no levels. Leave level= out.")
        return None
    selected = view.whole[view.state.subject.level]
    if level is None and selected.size > 1:
        return None
    levels = arguments.finite("level", selected.values if level is None else level, arguments.MOST_LEVELS)
    frame = view.state.only.frame
    if len(levels) > 1 or np.isnan(frame.on_levels(levels, np.positive)).any():
        raise ArgumentError(f"level= must be one level in the fit's domain, from {frame.low:g} to {frame.high:g}.")
    return float(levels[0])


def mode_asked(view: View, mode: Any) -> int:
    """The checked number of a mode; by default, that of the first one selected."""
    mode = int(view.modes[0]) + 1 if mode is None else arguments.whole("mode", mode, 1, arguments.MOST_MODES_ASKED)
    if mode - 1 not in view.modes:
        raise ArgumentError(f"There is no mode {mode}. The fit has {', '.join(map(str, view.modes + 1))}.")
    return mode


def _timescale(view: View) -> float:
    scale = float(view.by_mode("timescale")[0]) if "timescale" in view.fit.variables else 0.0
    return scale if scale > 0 else np.inf


def _busiest(time: Floats, reach: float) -> float:
    """The profile's time with the most others within reach; among equals, the middle one.

    >>> _busiest(np.array([0.0, 10, 11, 12, 30, 40, 50]), 1.0)
    11.0
    """
    time = np.sort(time[np.isfinite(time)])
    counts = np.searchsorted(time, time + reach, "right") - np.searchsorted(time, time - reach)
    best = time[counts == counts.max()]
    return float(best[len(best) // 2])


def _grid(around: Extent, latitude: Any, longitude: Any, default_cells: int) -> list[tuple[Floats, Floats]]:
    """The centres and the edges of the cells, in latitude and in longitude."""
    north = rising_degrees("latitude", (around.south, around.north) if latitude is None else latitude)
    east = rising_degrees("longitude", (around.west, around.east) if longitude is None else longitude)
    shape = Extent(north[0], north[-1], east[0], east[-1])
    count = int(np.clip(np.sqrt(default_cells * (0.25 if shape.pole else shape.shape)), 10, default_cells // 10))
    axes = [cells_of(north, count), cells_of(east, default_cells // count)]
    if (cells := len(axes[0][0]) * len(axes[1][0])) > MOST_CELLS:
        raise LimitError(f"The map has {cells:,} cells, past the limit of {MOST_CELLS:,}. Ask for a coarser grid.")
    (north, rows), (east, columns) = axes
    excess = max(columns[-1] - columns[0] - 360, 0) / 2  # where the first meridian is also the last
    return [(north, np.clip(rows, -90, 90)), (east, np.clip(columns, columns[0] + excess, columns[-1] - excess))]


def rising_degrees(name: str, given: Any) -> Floats:
    """Checked degrees in rising order. Two longitudes run eastward, so that (170, -170) spans the date line."""
    values = arguments.finite(name, given, MOST_CELLS)
    require_degrees(name, values, f"{name}=")
    if name == "longitude" and len(values) == 2:
        values[1] += 360 * max(np.ceil((values[0] - values[1]) / 360), 0)
    elif name == "longitude":
        values = np.unwrap(values, period=360)
    values = np.unique(values)
    if len(values) < 2 or values[-1] - values[0] > 360:
        raise ArgumentError(
            f"{name}= must be the two ends of the map, or its grid: different values, at most 360 degrees apart."
        )
    return values


def cells_of(given: Floats, count: int) -> tuple[Floats, Floats]:
    """The centres and edges of ``count`` cells between two ends, or of the cells around three or more centres."""
    if len(given) == 2:
        edges = np.linspace(given[0], given[1], count + 1)
        return (edges[1:] + edges[:-1]) / 2, edges
    return given, cell_edges(given, "linear")


def _scores(view: View, places: Places, mode: int, part: str | None) -> Floats:
    """A mode's score and its error, as ([score, error], place), in the units of the fit's scores.

    The error leaves out that of the mean and the modes, which all places share, and which would hide the pattern.
    """
    state, observed = view.state, fitted_profiles(view.whole, view.state)
    chunks = [places[start : start + PLACES_IN_CHUNK] for start in range(0, len(places), PLACES_IN_CHUNK)]
    k, unit = mode - 1, state.score_units[mode - 1]

    def scores_of(part: str | None) -> Floats:
        posterior = state.columns.posterior(
            np.vstack(state.solver.at_places(observed, Blocks.of_values(chunks), part).gather())
        )
        return np.stack([unit * posterior.mean[:, k], abs(unit) * np.sqrt(posterior.covariance[:, k, k])])

    scores = scores_of(part)
    if part == "anomaly":  # as in reconstruct, so that the parts add up
        scores[0] = scores_of(None)[0] - scores_of("climatology")[0]
    return np.where(np.isnan(places.degrees[:, 0]), np.nan, scores)
