"""``plot.map`` and ``plot.positions``: where the profiles are, and a coarse grid of estimates around them."""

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
from xfpca.pipeline.asked import PLACES_IN_CHUNK
from xfpca.pipeline.plot_view import View
from xfpca.pipeline.reconstruct import reconstruct
from xfpca.pipeline.selecting import fitted_places, fitted_positions, fitted_profiles, has_points, on_profile
from xfpca.pipeline.where import Where, grid_of, requested_times
from xfpca.sea_floor.floor import SeaFloor
from xfpca.stats.block import Floats
from xfpca.stats.sphere import extent

CELLS = 2000  # of a default grid, which then takes a second or two
BY_COASTS, PIXELS = 2, 400_000  # times as many cells with a sea floor, and those of the picture of its land
LAND, FLOOR = 1.0, 0.0
MOST_CELLS = 1_100_000  # a quarter-degree globe, and more than a panel has pixels
MARGIN, LEAST_MARGIN, MOST_MARGIN = 0.06, 0.01, 10.0  # a share of the region's size, and its limits in degrees
WIDEST_REGION = 300  # degrees of longitude; a wider one is drawn as the whole circle
POLAR = 30  # degrees of latitude, beyond which half a circle of longitudes is seen from the pole


@dataclass(frozen=True)
class Region:
    """In degrees. Longitudes rise from west to east, past 180 if need be."""

    south: float
    north: float
    west: float
    east: float

    @classmethod
    def around(cls, position: Floats) -> Region:
        """
        >>> Region.around(np.array([[0.0, 155.0], [10.0, -155.0]]))
        Region(south=-3.0, north=13.0, west=152.0, east=208.0)
        """
        south, north, west, east = extent(position)
        width = east - west
        size = max(north - south, width * np.cos(np.radians(np.abs(position[:, 0]).min())))
        margin = np.clip(MARGIN * size, LEAST_MARGIN, MOST_MARGIN) if size > 1e-9 else 1.0
        if width > 180 and south > POLAR:
            return cls(float(max(south - MARGIN * (90 - south) - LEAST_MARGIN, POLAR)), 90.0, -180.0, 180.0)
        if width > 180 and north < -POLAR:
            return cls(-90.0, float(min(north + MARGIN * (90 + north) + LEAST_MARGIN, -POLAR)), -180.0, 180.0)
        across = margin if size > 1e-9 else margin / max(np.cos(np.radians(north)), 0.1)  # a square about one station
        sides = (-180, 180) if width > WIDEST_REGION else (west - across, west + width + across)
        return cls(*map(float, (max(south - margin, -90), min(north + margin, 90), *sides)))

    @property
    def pole(self) -> int:
        """1 or -1 if the region rings the north or the south pole, and else 0."""
        return int(self.south >= POLAR) - int(self.north <= -POLAR) if self.east - self.west > 359.999 else 0

    @property
    def stretch(self) -> float:
        """A degree of latitude over one of longitude, in the middle."""
        return float(1 / max(np.cos(np.radians((self.south + self.north) / 2)), 0.1))

    @property
    def shape(self) -> float:
        """Height over width, as drawn."""
        return 1.0 if self.pole else self.stretch * (self.north - self.south) / (self.east - self.west)

    def unwrapped(self, longitude: Floats) -> Floats:
        start = (self.west + self.east) / 2 - 180
        return (longitude - start) % 360 + start


@dataclass(frozen=True, eq=False)
class Positions:
    degrees: Floats  # (profile, [latitude, longitude]), of those that have a position
    time: Floats
    unplaced: int


@dataclass(frozen=True, eq=False)
class Map:
    region: Region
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
    fit, _ = on_profile(view.whole, view.state.subject.level)
    places, degrees, used = fitted_places(fit, view.state), fitted_positions(fit, view.state), has_points(fit)
    if degrees is None or not (placed := np.isfinite(degrees).all(axis=1) & used).any():
        raise DataError(
            "No profile of this fit has a position. Fit data with a latitude and a longitude for each profile, "
            "naming them with latitude= and longitude= if need be."
        )
    return Positions(degrees[placed], places.time[placed], int((used & ~placed).sum()))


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
    state, clock = view.state, view.state.subject.clock
    state.solver.require_maps()
    part = None if part is None else arguments.one_of("part", part, ("climatology", "anomaly"))
    level, mode = _level_or_mode(view, level, mode)
    found, reach = positions(view), _timescale(view)
    time, near, label = usual_time(view, time, part), np.ones(len(found.time), bool), None
    if time is not None and clock:
        numbers, labels = requested_times(time, clock)
        if len(numbers) > 1:
            raise ArgumentError("A map is drawn at one time=. For several, plot the result of reconstruct().")
        time = label = labels.values[0]
        if part != "climatology":
            near = np.abs(found.time - numbers[0]) <= reach

    cells = CELLS * (BY_COASTS if state.sea_floor else 1)
    (north, rows), (east, columns) = _grid(Region.around(found.degrees), latitude, longitude, cells)
    region, ground = Region(rows[0], rows[-1], columns[0], columns[-1]), None
    where = Where(time=time, latitude=north, longitude=(east + 180) % 360 - 180, covariates=covariates)
    if state.sea_floor:
        pixels = _pixels(region)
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
    marks = found.degrees[near], found.degrees[~near]
    return Map(region, rows, columns, estimate, error, level, mode, part, label, *marks, ground)


def usual_time(view: View, time: Any, part: str | None) -> Any:
    """Unless one is given, that with the most profiles near it. A climatology needs none."""
    if time is not None or (clock := view.state.subject.clock) is None or part == "climatology":
        return time
    times = positions(view).time
    return clock.labels([_busiest(times, _timescale(view))])[0] if np.isfinite(times).any() else None


def _crossed(north: Floats, east: Floats) -> Floats:
    return np.stack(np.meshgrid(north, east, indexing="ij"), axis=-1)


def _pixels(region: Region) -> Floats:
    """(row, column, [latitude, longitude]) of the picture of the ground."""
    count = int(np.clip(np.sqrt(PIXELS * region.shape), 50, PIXELS // 50))
    north, east = (
        _cells(np.array(ends), size)[0]
        for ends, size in (((region.south, region.north), count), ((region.west, region.east), PIXELS // count))
    )
    return _crossed(north, east)


def _ground(floor: SeaFloor, places: Floats, level: float | None) -> Floats:
    degrees = places.reshape(-1, 2)
    is_under = np.abs(floor.levels_at(degrees)) < floor.vertical.sign * (level or 0.0)
    return np.select([floor.relief.depth_at(degrees) == 0, is_under], [LAND, FLOOR], np.nan).reshape(places.shape[:-1])


def _in_the_water(
    floor: SeaFloor, level: float | None, centres: Floats, edges: tuple[Floats, Floats], water: Floats
) -> Floats:
    """Each dry centre moves to the nearest of the ``water`` in its cell, so that the colours reach the coast."""
    row, column = (np.searchsorted(own[1:-1], water[:, k]) for k, own in enumerate(edges))
    order = np.flatnonzero(np.isfinite(_ground(floor, centres, level))[row, column])
    order = order[np.argsort(np.linalg.norm(water[order] - centres[row[order], column[order]], axis=1))]
    nearest = order[np.unique(row[order] * centres.shape[1] + column[order], return_index=True)[1]]
    moved = centres.copy()
    moved[row[nearest], column[nearest]] = water[nearest]
    return moved


def _level_or_mode(view: View, level: Any, mode: Any) -> tuple[float | None, int | None]:
    if not view.state.has_levels and level is not None:
        raise ArgumentError(f"{view.state.subject.name!r} has no levels. Leave level= out.")
    if not view.state.has_levels:
        return None, None if mode is None and len(view.state.shown) == 1 else mode_asked(view, mode)
    levels = view.whole[view.state.subject.level]
    if level is not None and mode is not None:
        raise ArgumentError("A map shows one level= or one mode=, not both. Leave one out.")
    if level is None and mode is None and levels.size == 1:
        level = levels.values
    if level is None:
        return None, mode_asked(view, mode)
    given, frame = arguments.finite("level", level, arguments.MOST_LEVELS), view.state.only.frame
    if len(given) > 1 or np.isnan(frame.on_levels(given, np.positive)).any():
        raise ArgumentError(f"level= must be one level in the fit's domain, from {frame.low:g} to {frame.high:g}.")
    return float(given[0]), None


def mode_asked(view: View, mode: Any) -> int:
    """Its number; by default, that of the first one selected."""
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


def _grid(usual: Region, latitude: Any, longitude: Any, usual_cells: int) -> list[tuple[Floats, Floats]]:
    """The centres and the edges of the cells, in latitude and in longitude."""
    north = _degrees("latitude", (usual.south, usual.north) if latitude is None else latitude)
    east = _degrees("longitude", (usual.west, usual.east) if longitude is None else longitude)
    shape = Region(north[0], north[-1], east[0], east[-1])
    count = int(np.clip(np.sqrt(usual_cells * (0.25 if shape.pole else shape.shape)), 10, usual_cells // 10))
    axes = [_cells(north, count), _cells(east, usual_cells // count)]
    if (cells := len(axes[0][0]) * len(axes[1][0])) > MOST_CELLS:
        raise LimitError(f"The map has {cells:,} cells, past the limit of {MOST_CELLS:,}. Ask for a coarser grid.")
    (north, rows), (east, columns) = axes
    excess = max(columns[-1] - columns[0] - 360, 0) / 2  # where the first meridian is also the last
    return [(north, np.clip(rows, -90, 90)), (east, np.clip(columns, columns[0] + excess, columns[-1] - excess))]


def _degrees(name: str, given: Any) -> Floats:
    """Rising. Two longitudes run eastward from the first, so that (170, -170) spans the date line."""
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


def _cells(given: Floats, count: int) -> tuple[Floats, Floats]:
    if len(given) == 2:
        edges = np.linspace(given[0], given[1], count + 1)
        return (edges[1:] + edges[:-1]) / 2, edges
    middles = (given[1:] + given[:-1]) / 2
    return given, np.r_[2 * given[0] - middles[0], middles, 2 * given[-1] - middles[-1]]


def _scores(view: View, places: Places, mode: int, part: str | None) -> Floats:
    """([score, error], place), in the units of the fit's scores.

    The error leaves out that of the mean and the modes, which all places share, and which would hide the pattern.
    """
    state, observed = view.state, fitted_profiles(view.whole, view.state)
    chunks = [places[start : start + PLACES_IN_CHUNK] for start in range(0, len(places), PLACES_IN_CHUNK)]
    k, unit = mode - 1, state.score_units[mode - 1]

    def of(part: str | None) -> Floats:
        posterior = state.columns.posterior(
            np.vstack(state.solver.at_places(observed, Blocks.of_values(chunks), part).gather())
        )
        return np.stack([unit * posterior.mean[:, k], abs(unit) * np.sqrt(posterior.covariance[:, k, k])])

    both = of(part)
    if part == "anomaly":  # as in reconstruct, so that the parts add up
        both[0] = of(None)[0] - of("climatology")[0]
    return np.where(np.isnan(places.degrees[:, 0]), np.nan, both)
