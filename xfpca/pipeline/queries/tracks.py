"""A track through waypoints, as evenly spaced places along great circles."""

from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.layouts import Clock
from xfpca.layouts.positions import require_degrees
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.where import DISTANCE, Where, requested_times
from xfpca.stats.sphere import distances_along, on_the_way


def through(latitude: Any, longitude: Any, time: Any, clock: Clock | None, count: int) -> Where:
    """``count`` places on the dimension "distance". ``time`` is one for the whole track, or one for each waypoint."""
    north, east = (
        arguments.finite(name, given, arguments.MOST_PLACES)
        for name, given in (("latitude", latitude), ("longitude", longitude))
    )
    if 1 not in (len(north), len(east)) and len(north) != len(east):
        raise ArgumentError(f"A track needs as many latitudes as longitudes, not {len(north):,} and {len(east):,}.")
    require_degrees("latitude", north, "latitude=")
    require_degrees("longitude", east, "longitude=")
    waypoints = np.column_stack(np.broadcast_arrays(north, east))
    if (ends := distances_along(waypoints))[-1] < 1e-6:
        raise ArgumentError("A track needs two or more different places. Give its ends, or its waypoints.")
    along = xr.Coordinates({"distance": ("distance", distance := np.linspace(0, ends[-1], count), DISTANCE)})
    if time is not None and clock and len(numbers := requested_times(time, clock)[0]) > 1:
        if len(numbers) != len(ends):
            raise ArgumentError(f"time= must be one time, or one for each of the track's {len(ends):,} waypoints.")
        time = xr.DataArray(clock.labels(np.interp(distance, ends, numbers)), along)
    elif np.ndim(time):
        time = np.asarray(time).ravel()[0]
    latitude, longitude = (xr.DataArray(degrees, along) for degrees in on_the_way(waypoints, distance).T)
    return Where(time=time, latitude=latitude, longitude=longitude)
