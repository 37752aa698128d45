"""Turns ``--region``, ``--track`` and ``--over`` into the positions and weights that a fit's methods take."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfpca.cli import values
from xfpca.cli.covariates import files_of, path_and_names
from xfpca.covariates.files import opened
from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts.candidates import listing
from xfpca.layouts.grids import axis_of
from xfpca.pipeline.queries import tracks
from xfpca.readers import open_profiles
from xfpca.results.schema import Subject

AXES = ("latitude", "longitude")
MOST_CELLS = 100_001  # along one side of a map
SPACINGS = (1.0, 0.5, 0.25, 0.1, 0.05, 0.01)  # degrees
FEWEST_CELLS = 20  # along the longer side of a region, at the default spacing
TRACK_POINTS = 200
WAYPOINT = re.compile(r"[-+\d.]+, ?[-+\d.]+")


def cell_centres(region: Sequence[float], spacing: float | None) -> dict[str, Any]:
    """The latitudes and longitudes of equal cells that fill (west, east, south, north) exactly.

    >>> cell_centres((178, -178, 0, 2), 2.0)
    {'latitude': array([1.]), 'longitude': array([179., 181.])}
    """
    west, east, south, north = region
    if not (-90 <= south < north <= 90 and west != east and abs(east - west) <= 360):
        raise ArgumentError("--region takes WEST EAST SOUTH NORTH in degrees, as in --region 50 78 5 25.")
    width, height = (east - west) % 360 or 360, north - south
    if spacing is None:
        spacing = next((step for step in SPACINGS if max(width, height) / step >= FEWEST_CELLS), SPACINGS[-1])
    if not 0 < spacing < math.inf:
        raise ArgumentError(f"--spacing is the size of a cell in degrees, above 0, and not {spacing:g}.")
    if max(width, height) / spacing > MOST_CELLS:
        raise LimitError(f"--spacing {spacing:g} gives over {MOST_CELLS:,} cells along a side. Give a larger one.")

    def centres(start: float, length: float) -> Any:
        count = max(round(length / spacing), 1)
        return start + length * (np.arange(count) + 0.5) / count

    return {"latitude": centres(south, height), "longitude": centres(west - 360 * (west + width > 360), width)}


def track(typed: Sequence[str], points: int | None, subject: Subject, opening: Mapping[str, Any]) -> dict[str, Any]:
    """The positions along a track, with its times and levels where its file has them.

    Rows with times or levels are kept as they are. Other rows are waypoints, which are joined by great circles.
    """
    if all(map(WAYPOINT.fullmatch, typed)):
        degrees = np.array([values.numbers("--track", [text], 2) for text in typed])
        columns = dict(zip(AXES, degrees.T, strict=True))
    elif len(typed) == 1:
        columns = _track_columns(typed[0], subject, opening)
    else:
        raise ArgumentError("--track takes one file, or is repeated with LATITUDE,LONGITUDE for each waypoint.")
    if points is None:
        points = 0 if columns.keys() - set(AXES) else TRACK_POINTS
    if points:
        where = tracks.through(columns["latitude"], columns["longitude"], columns.get("time"), subject.clock, points)
        return {name: getattr(where, name) for name in columns if name != "level"}
    return {name: xr.DataArray(column, dims="point") for name, column in columns.items()}


def _track_columns(path: str, subject: Subject, opening: Mapping[str, Any]) -> dict[str, Any]:
    with open_profiles(path, **opening) as table:
        latitude = axis_of(table, "latitude", tuple(table.dims))
        longitude = None if latitude is None else axis_of(table, "longitude", latitude.dims)
        if latitude is None or longitude is None or latitude.ndim != 1:
            raise DataError(
                f"--track needs columns named latitude and longitude, and {path} has {listing(list(table.variables))}."
            )
        others = {str(name).lower(): column for name, column in table.variables.items() if column.dims == latitude.dims}
        dates = (column for column in others.values() if column.dtype.kind == "M")
        time, level = others.get("time", next(dates, None)), others.get(subject.level.lower())
        columns = {"latitude": latitude, "longitude": longitude, "time": time, "level": level}
        return {name: column.values for name, column in columns.items() if column is not None}


def over(typed: Sequence[str], request: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword ``over``. A file of weights also gives the grid, unless the ``request`` already has positions."""
    if not files_of(typed) and not any(Path(text).suffix for text in typed):
        along = getattr(request.get("latitude"), "dims", ["track"])
        synonyms = {"area": AXES, "track": along}
        return {"over": [dim for word in values.items(typed) for dim in synonyms.get(word, [word])]}
    if len(typed) > 1:
        raise ArgumentError("--over takes one file of weights, or names of dimensions, but not both.")
    path, names = path_and_names(typed[0])
    with opened(path) as ds:
        names = names or list(map(str, ds.data_vars))
        if len(names) != 1 or names[0] not in ds.data_vars:
            raise ArgumentError(f"{path} has {listing(list(ds.data_vars))}. Name one, as in --over {path}:NAME.")
        weights = ds[names[0]].compute().fillna(0)
    if weights.isin([0, 1]).all():  # a mask, whose cells count by their area
        weights = weights.astype(bool)
    grid = {name: axis_of(weights, name, weights.dims) for name in AXES if name not in request}
    return {"over": weights} | {name: axis for name, axis in grid.items() if axis is not None}
