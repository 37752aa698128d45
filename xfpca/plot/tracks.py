"""``plot.track`` and ``plot.hovmoller``: slices through a fit along a line or through time, with their errors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts.periods import periods_of
from xfpca.pipeline import arguments
from xfpca.pipeline.queries import tracks
from xfpca.pipeline.queries.answering import part_asked
from xfpca.pipeline.queries.selecting import has_points, on_profile, one_series
from xfpca.pipeline.queries.where import Where, requested_times
from xfpca.pipeline.reconstruct import reconstruct
from xfpca.plot import geography, maps, meshes, panels, text
from xfpca.plot.axes import cell_edges, given_axes
from xfpca.plot.map_grid import cells_of, default_time, level_asked, rising_degrees
from xfpca.plot.view import View

TRACK_POINTS = 300
LINE_POINTS, BAND_POINTS = 60, 5  # of a Hovmöller diagram: along its line, and across a band that is averaged
TIMES_IN_SPACE, TIMES_AT_STATION, MOST_TIMES = 100, 1000, 10_000
PURPOSE = "for the estimate and for its error"


def track(view: View, where: Where, part: Any, ax: Any, overrides: Mapping[str, Any]) -> tuple[QuadMesh, QuadMesh]:
    """Draw the section along the waypoints of ``where``, which has one time, or one for each waypoint."""
    state, levels, part, axes = view.state, view.fine_levels(), part_asked(part), given_axes(ax, 2, PURPOSE)
    state.solver.require_maps()
    time = default_time(view, where.time, part)
    path = tracks.through(where.latitude, where.longitude, time, state.subject.clock, TRACK_POINTS)
    result = reconstruct(view.whole, replace(path, covariates=where.covariates), levels, part).compute()
    axes, drawn = _draw(view, result, part, axes, overrides)
    if state.sea_floor:
        floor = np.nan_to_num(state.sea_floor.levels_at(np.column_stack([path.latitude, path.longitude])))
        edges = cell_edges(result["distance"].values, "linear"), cell_edges(levels, state.subject.scale)
        for panel in axes:
            meshes.floor(panel, view, *edges, floor)
    time = result["time"].values[()] if "time" in result.coords and not result["time"].ndim else None
    text.title(axes[0], maps.dated(view, _ends(path) + (f", {part}" if part else ""), time, ", "))
    return drawn


def hovmoller(
    view: View, where: Where, level: Any, part: Any, ax: Any, overrides: Mapping[str, Any]
) -> tuple[QuadMesh, QuadMesh]:
    """Draw time against the line that ``where`` describes or, if that is one place, against the level."""
    part, axes, subject = part_asked(part), given_axes(ax, 2, PURPOSE), view.state.only.subject
    where, caption = _line(replace(where, time=_times(view, where)))
    if np.ndim(where.latitude) or np.ndim(where.longitude):
        view.state.solver.require_maps()
        level = level_asked(view, level)
        if level is None and view.state.has_levels:
            raise ArgumentError("A Hovmöller diagram along a line shows one level. Give level=.")
        caption += "" if level is None else f", at {text.of_level(subject, level)}"
    elif level is not None:
        raise ArgumentError("One place is shown at all levels. Leave level= out, or give two longitudes or latitudes.")
    else:
        level = view.fine_levels()
    axes, drawn = _draw(view, reconstruct(view.whole, where, level, part).compute(), part, axes, overrides)
    text.title(axes[0], caption + (f", {part}" if part else ""))
    return drawn


def _times(view: View, where: Where) -> Any:
    """Even times between two ends, by default those of the record. With ``period``, one for each period."""
    if (clock := view.state.subject.clock) is None:
        raise DataError("A Hovmöller diagram needs times, and the fit has none. Fit again, naming them with time=.")
    if where.time is None:
        fit = one_series(on_profile(view.whole, view.state.subject.level)[0], where.series)
        times = np.unique(fit["model_time"].values[has_points(fit)])
        times = times[np.isfinite(times)]
    else:
        times = np.unique(requested_times(where.time, clock)[0])
    if len(times) > 1 and (where.time is None or len(times) == 2):
        is_cheap = where.period is not None or not view.state.solver.coordinates
        times = np.linspace(times[0], times[-1], TIMES_AT_STATION if is_cheap else TIMES_IN_SPACE)
    if where.period is not None:
        times = np.unique(periods_of(times, where.period, clock)[:, 0])
    if len(times) < 2:
        raise ArgumentError("A Hovmöller diagram needs two or more times or periods. Give the first and last as time=.")
    if len(times) > MOST_TIMES:
        raise LimitError(f"time= has {len(times):,} times, past the limit of {MOST_TIMES:,} for a picture. Give fewer.")
    return clock.labels(times)


def _line(where: Where) -> tuple[Where, str]:
    """The places along a parallel, a meridian, a band or a track, or the one place; and words for them."""
    if where.latitude is None or where.longitude is None:
        if where.over is not None or where.latitude is not where.longitude:
            raise ArgumentError("Give both latitude= and longitude=, or neither and no over=.")
        return where, "Through time" if where.series is None else f"Series {text.of_label(where.series)}"
    ends = {name: arguments.finite(name, getattr(where, name), MOST_TIMES) for name in geography.SIDES}
    is_box = min(map(len, ends.values())) > 1
    if where.over is None and is_box:
        path = tracks.through(where.latitude, where.longitude, None, None, LINE_POINTS)
        return replace(where, latitude=path.latitude, longitude=path.longitude), _ends(path)
    if where.over is not None and not (arguments.one_of("over", where.over, geography.SIDES) and is_box):
        raise ArgumentError("over= averages across a band. Give two latitudes and two longitudes.")
    places: dict[str, Any] = {}
    words = []
    for name, degrees in ends.items():
        count = BAND_POINTS if name == where.over else LINE_POINTS
        places[name] = degrees[0] if len(degrees) == 1 else cells_of(rising_degrees(name, degrees), count)[0]
        if len(degrees) == 1 or name == where.over:
            words.append(" to ".join(geography.degrees(end, sides=geography.SIDES[name]) for end in degrees[:2]))
    return replace(where, **places), ("Mean from " if where.over else "At ") + " ".join(words)


def _ends(path: Where) -> str:
    digits = max(1, int(np.ceil(np.log10(1000 / float(path.latitude["distance"][-1])))))  # so that close ends differ
    first, last = (
        " ".join(
            geography.degrees(round(float(getattr(path, name)[end]), digits), sides=sides)
            for name, sides in geography.SIDES.items()
        )
        for end in (0, -1)
    )
    return f"From {first} to {last}"


def _draw(
    view: View, result: xr.Dataset, part: str | None, axes: list[Axes] | None, overrides: Mapping[str, Any]
) -> tuple[list[Axes], tuple[QuadMesh, QuadMesh]]:
    subject, is_signed = view.state.subject, part == "anomaly"
    label = text.of_values(subject, "{} anomaly" if is_signed else "{}", meshes.BAR_LINE)
    colours = meshes.centred(meshes.largest(np.abs(result["estimate"].values))) if is_signed else meshes.unsigned(view)
    panel = panels.Panel(result, subject, label, colours, meshes.OF_ERRORS)
    axes = axes or panel.section_axes(pyplot.figure(figsize=panels.SECTION_SIZE, layout="constrained"))
    estimate, error = panel.section(axes, overrides)
    return axes, (estimate, error)
