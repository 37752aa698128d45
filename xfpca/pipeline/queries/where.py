"""Which profiles a fit's method is asked for: fitted or measured ones, or those at other times and places."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError, LimitError, warn
from xfpca.layouts import Clock
from xfpca.layouts.positions import in_degrees, require_degrees
from xfpca.pipeline import arguments
from xfpca.pipeline.data.covariate_values import RequestedCovariates
from xfpca.pipeline.queries.selecting import fitted_places, rows_of_series, series_codes, series_names
from xfpca.posterior.quantity import SKEWED_ROWS
from xfpca.posterior.scores import AtTimes
from xfpca.results import checks, portable
from xfpca.results.checks import stored
from xfpca.results.edits import require_unedited
from xfpca.results.state import FitState
from xfpca.sea_floor.floor import SeaFloor
from xfpca.stats.block import Floats
from xfpca.stats.sphere import distances_along

FAR = 10  # lengths of the record, and at least a month
DISTANCE = {"long_name": "distance along the track", "units": "km"}
AXES = {
    "latitude": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "longitude": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east", "axis": "X"},
}


@dataclass(frozen=True, eq=False)
class Where:
    """The arguments that say which profiles a question is about, as the user gave them."""

    ds: Any = None
    time: Any = None
    series: Any = None
    latitude: Any = None
    longitude: Any = None
    keywords: dict[str, Any] = field(default_factory=dict)  # that say how to read ``ds``
    covariates: Any = None
    over: Any = None
    period: Any = None

    def reading(self) -> dict[str, Any]:
        """The keywords with which to read ``ds``.

        With data, ``time=``, ``series=`` and the positions name its variables.
        """
        given = {key: name for key in ("time", "series", *AXES) if (name := getattr(self, key)) is not None}
        for keyword, name in given.items():
            if not isinstance(name, str) and (keyword != "series" or name is not False):
                raise ArgumentError(
                    f"With data, {keyword}= names the variable that holds it, and the profiles are those of the data. "
                    f"Select them first, or leave the data out to reconstruct at another {keyword}."
                )
        if "vertical" in self.keywords and "level" in self.keywords:
            raise ArgumentError("vertical= and level= both name the vertical of the data. Give level= the levels.")
        keywords = {"level" if key == "vertical" else key: value for key, value in self.keywords.items()}
        return keywords | given | ({} if self.covariates is None else {"covariates": self.covariates})


@dataclass(frozen=True, eq=False)
class Grid:
    """Places on any dimensions, not yet broadcast."""

    time: xr.Variable
    series: xr.Variable
    latitude: xr.Variable
    longitude: xr.Variable
    coords: dict[Any, Any]
    sea_floor: SeaFloor | None = None
    profiles: Places | None = None  # where the places are those of profiles, along one dimension
    covariates: RequestedCovariates | None = None
    wanted: xr.Variable | None = None  # false where a place has no weight in a mean, and so needs no answer

    @classmethod
    def along(cls, dim: str, places: Places, coords: dict[Any, Any]) -> "Grid":
        time, series, north, east = (xr.Variable(dim, x) for x in (places.time, places.series, *places.degrees.T))
        return cls(time, series, north, east, coords, profiles=places)

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: size for axis in (self.time, self.latitude, self.longitude) for dim, size in axis.sizes.items()}

    @property
    def horizontal(self) -> list[Hashable]:
        """The dimensions of a grid's latitude and longitude, whatever their names. Points have none."""
        dims = list(dict.fromkeys(self.latitude.dims + self.longitude.dims))
        if len(dims) == 1 and self.latitude.dims == self.longitude.dims:
            return []
        return [dim for dim in dims if dim not in self.time.dims]

    def places(self, chunk: tuple[slice, ...]) -> Places:
        if self.profiles is not None:
            return self.profiles[chunk[0]]
        index = dict(zip(self.sizes, chunk, strict=True))
        return self.at(index, {dim: rows.stop - rows.start for dim, rows in index.items()})

    def at(self, index: Mapping[Hashable, Any], shape: Mapping[Any, int]) -> Places:
        """The places that ``index`` selects.

        Land, whether by a NaN position or by the relief, gets no position and so no answer.
        """
        is_wanted = xr.Variable((), True) if self.wanted is None else self.wanted
        time, series, *position, wanted = (
            axis.isel(index, missing_dims="ignore").set_dims(shape).values.ravel()
            for axis in (self.time, self.series, self.latitude, self.longitude, is_wanted)
        )
        degrees = np.column_stack(position)
        floor = self.sea_floor.levels_at(degrees) if self.sea_floor else np.full(len(time), np.inf)
        floor[np.isnan(degrees).any(axis=1) | ~wanted] = np.nan
        degrees[np.isnan(floor)] = np.nan
        places = Places(
            time, series, degrees, None, self.sea_floor.waters_at(degrees) if self.sea_floor else None, floor
        )
        return self.covariates.at(places, index, shape) if self.covariates else places


def grid_of(where: Where, state: FitState, needs_time: bool) -> Grid:
    """The places of a map.

    As in ``xarray.interp``, plain arrays span a grid, and DataArrays on one dimension are points.
    """
    if where.latitude is None or where.longitude is None or where.series is not None:
        raise ArgumentError("A map needs both latitude= and longitude=, and belongs to no series=.")
    clock, axes = state.subject.clock, {}
    coords: dict[Hashable, xr.Variable] = {}
    if where.time is None and clock and needs_time:
        raise ArgumentError(
            'The fit has times, so a map needs time=. For the mean of all times, add part="climatology".'
        )
    if where.time is not None and clock is None:
        raise DataError("time= was given, but the fitted profiles have no times. Leave it out.")
    axes["time"] = xr.Variable((), np.nan)
    for name, given in _aligned({name: getattr(where, name) for name in ("time", *AXES)}).items():
        values = arguments.as_array(name, given, arguments.MOST_PLACES)
        dims = given.dims if isinstance(given, xr.DataArray | xr.Variable) else (name,) * min(values.ndim, 1)
        if len(dims) != values.ndim or not values.size:
            raise ArgumentError(f"{name}= must be one value, a flat list of them, or a DataArray with its dimensions.")
        if name == "time":
            assert clock is not None
            numbers, label = requested_times(values.ravel() if values.ndim > 1 else given, clock)
            coords[name] = xr.Variable(dims, label.values.reshape(values.shape), label.attrs | {"axis": "T"})
        elif values.dtype.kind not in "iuf":
            raise ArgumentError(f"{name}= must hold degrees, as numbers. It names a variable only after data.")
        else:
            numbers = np.where(np.ma.getmask(given), np.nan, values.astype(np.float64))
            _warn_of_other_units(name, xr.Variable(dims, numbers, getattr(given, "attrs", None)))
            require_degrees(name, numbers, f"{name}=")
            coords[name] = xr.Variable(dims, numbers, AXES[name])
        axes[name] = xr.Variable(dims, numbers.reshape(values.shape))
        if isinstance(given, xr.DataArray):
            coords = {dim: given[dim].variable for dim in dims if dim in given.coords} | coords
    grid = Grid(axes["time"], xr.Variable((), -1), axes["latitude"], axes["longitude"], coords, state.sea_floor)
    if any(grid.sizes[dim] != size for axis in axes.values() for dim, size in axis.sizes.items()):
        raise ArgumentError("latitude=, longitude= and time= share a dimension, but differ in its length.")
    for dim in grid.sizes:
        if dim in (state.subject.level, *SKEWED_ROWS, "support", "thickness", *state.names()) or (
            dim in coords and coords[dim].dims != (dim,)
        ):
            raise ArgumentError(f"The places lie along {dim!r}, a name that the map needs. Rename that dimension.")
    if (count := math.prod(grid.sizes.values())) > arguments.MOST_PLACES:
        raise LimitError(
            f"The grid has {count:,} places and times, past the limit of {arguments.MOST_PLACES:,}. Ask for a coarser "
            "one or fewer times. For points along a track, give DataArrays that share a dimension."
        )
    coords |= track_distance(grid.latitude, grid.longitude, coords)
    coords = _floor_coordinate(grid, state) | coords
    return replace(
        grid, coords=coords, covariates=RequestedCovariates.of(state, where.covariates, grid.sizes, coords, None)
    )


def _floor_coordinate(grid: Grid, state: FitState) -> dict[Hashable, xr.Variable]:
    """The level of the sea floor on a plain grid. As a coordinate, it outlasts a ``where`` that blanks the map."""
    floor, north, east = state.sea_floor, grid.latitude, grid.longitude
    if floor is None or (north.dims, east.dims) != (("latitude",), ("longitude",)):
        return {}
    rows = (np.column_stack(np.broadcast_arrays(latitude, east.values)) for latitude in north.values)
    levels = [floor.vertical.levels_at(floor.relief.depth_at(degrees), degrees[:, 0]) for degrees in rows]
    units = {key: value for key, value in state.subject.level_attrs.items() if key == "units"}
    attrs = {"long_name": "level of the sea floor, or 0 on land"} | units
    return {"sea_floor": xr.Variable(tuple(AXES), np.stack(levels), attrs)}


def _warn_of_other_units(name: str, position: xr.Variable) -> None:
    """Requested positions are never converted, because xarray keeps the old units on a result such as rad2deg's."""
    try:
        is_plain = np.array_equal(in_degrees(name, position, name), position.values, equal_nan=True)
    except DataError:
        is_plain = False
    if not is_plain:
        warn(
            f"{name}= says that it is in {position.attrs.get('units')!r}, but it is taken as {AXES[name]['units']}. "
            "Convert it if that is wrong. If it is right, correct its units attribute."
        )


def _aligned(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that are not None. DataArrays that label a shared dimension take the order of the first."""
    aligned = {}
    first: dict[Hashable, tuple[str, pd.Index]] = {}  # for each dimension: which argument labels it, and how
    for name, value in given.items():
        for dim in value.dims if isinstance(value, xr.DataArray) else ():
            if (labels := value.indexes.get(dim)) is None:
                continue
            first_name, wanted = first.setdefault(dim, (name, labels))
            if labels.equals(wanted):
                continue
            if not (labels.is_unique and wanted.is_unique and len(labels) == len(wanted) and labels.isin(wanted).all()):
                raise ArgumentError(
                    f"{name}= and {first_name}= have different labels along {dim!r}. Select the same ones from both, "
                    f"or pair them by order with {name}={name}.drop_vars({dim!r})."
                )
            value = value.isel({dim: labels.get_indexer(wanted)})
        if value is not None:
            aligned[name] = value
    return aligned


def track_distance(latitude: xr.Variable, longitude: xr.Variable, coords: Mapping) -> dict[Any, xr.Variable]:
    """The coordinate of the distance from the first place, if the places lie along one dimension and have none yet."""
    has_distance = {"distance", "track_distance"} & {*coords, *latitude.dims}
    if has_distance or latitude.ndim != 1 or latitude.dims != longitude.dims:
        return {}
    degrees = np.column_stack([latitude.values, longitude.values])
    distance, is_placed = np.full(len(degrees), np.nan), np.isfinite(degrees).all(axis=1)
    distance[is_placed] = distances_along(degrees[is_placed])
    return {"track_distance": xr.Variable(latitude.dims, distance, DISTANCE)}


def track_of(fit: xr.Dataset, state: FitState, where: Where) -> Grid:
    """A station's or a float's places at the given times: those of its nearest profile."""
    if state.subject.clock is None:
        raise DataError("time= was given, but the fitted profiles have no times. Fit again, naming them with time=.")
    if where.series is None and series_codes(fit).max(initial=0) > 0:
        raise ArgumentError(f"Say where, with latitude= and longitude=, or with series=: {series_names(fit)}.")
    track = fitted_places(fit, state)[rows_of_series(fit, where.series)]
    track = track[np.flatnonzero(np.isfinite(track.time + track.degrees[:, 0]))]
    if not len(track):
        raise DataError("No profile of this series has both a time and a position. Give latitude= and longitude=.")
    (numbers, label), track = requested_times(where.time, state.subject.clock), track[np.argsort(track.time)]
    nearest = track[np.searchsorted((track.time[1:] + track.time[:-1]) / 2, numbers)]
    coords = {name: xr.Variable("time", nearest.degrees[:, k], attrs) for k, (name, attrs) in enumerate(AXES.items())}
    coords |= track_distance(coords["latitude"], coords["longitude"], {})
    places = along_time(replace(nearest, time=numbers), state, where, label, _only_series(fit, where.series))
    return Grid.along("time", places, coords | {"time": label})


def _only_series(fit: xr.Dataset, series: Any) -> Any:
    return (
        fit["series"].values.flat[0] if series is None and "series" in fit.variables and fit["series"].size else series
    )


def along_time(places: Places, state: FitState, where: Where, label: xr.Variable, series: Any) -> Places:
    """Add the requested covariates to the places of one series."""
    (dim,) = getattr(where.time, "dims", None) or ("time",)
    labels = {dim: label if dim == "time" else where.time.coords.get(dim, label)}
    return RequestedCovariates.of(state, where.covariates, {dim: len(places)}, labels, series).at(
        places, {}, {dim: len(places)}
    )


def at_times(fit: xr.Dataset, state: FitState, where: Where) -> tuple[AtTimes, Places, dict]:
    """The posteriors of one series at the requested times, with their places and their labels."""
    clock = state.subject.clock
    if clock is None:
        raise DataError("time= was given, but the fitted profiles have no times. Fit again, naming them with time=.")
    if series_codes(fit).max(initial=0) > 0:
        raise ArgumentError(f"The fit holds several series. Say which with series=: {series_names(fit)}.")
    numbers, label = requested_times(where.time, clock)
    require_unedited(fit, state)
    evidence, launches = checks.array(fit, "model_evidence"), stored(fit, "model_time").values
    labels = {"time": label}
    if "series" in fit.variables and fit.sizes["profile"]:
        labels["series"] = portable.label((), fit["series"].values[0], fit["series"].attrs)
    places = along_time(Places(numbers, np.zeros(len(numbers), np.int64)), state, where, label, _only_series(fit, None))
    return AtTimes(evidence, launches, numbers, state.solver), places, labels


def warn_of_far_times(fit: xr.Dataset, state: FitState, wanted: Floats) -> None:
    """Warn of times far outside the record: a map takes what lasted throughout the record to last for ever."""
    clock = state.subject.clock
    if clock is None or "time_range" not in fit.attrs or not np.isfinite(wanted).any():
        return
    # A selection of profiles keeps the parameters that the whole record gave, and an update may have added times.
    fitted = np.append(stored(fit, "model_time").values, fit.attrs["time_range"])
    first, last = np.nanmin(fitted), np.nanmax(fitted)
    if max(first - np.nanmin(wanted), np.nanmax(wanted) - last) > max(FAR * (last - first), (clock.year or 0) / 12):
        warn(
            f"time= lies far outside the fitted record, whose length is {last - first:.3g} [{clock.units}]. So short a "
            "record cannot show how a map changes over a longer time, and the errors there are too small. Ask for "
            "times near it, or fit a longer record."
        )


def requested_times(time: Any, clock: Clock) -> tuple[Floats, xr.Variable]:
    """The times on the fit's clock, and as the result's coordinate."""
    if isinstance(time, slice):
        raise ArgumentError("time= takes the times themselves, not a slice. Make them with xr.date_range.")
    if isinstance(time, pd.Period | pd.PeriodIndex):
        time = time.to_timestamp()
    given = np.atleast_1d(arguments.as_array("time", time, arguments.MOST_TIMES))
    numbers = np.atleast_1d(clock.numbers(time))
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ArgumentError("time= must be one time or a flat list of times, none of them missing.")
    attrs = {"long_name": "time"}
    if clock.calendar:
        attrs["standard_name"] = "time"
    elif given.dtype.kind != "m":
        attrs["units"] = clock.units
    # The user's own values align with the user's other arrays; a float of days loses their nanoseconds.
    return numbers, portable.label("time", given if given.dtype.kind in "Mm" else clock.labels(numbers), attrs)
