"""Draws an answer for one variable on at most two dimensions, with its error: as a line, a section or a map."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter

from xfpca.layouts import Clock
from xfpca.layouts.grids import axis_of
from xfpca.plot import geography, maps, meshes, sections, style, text
from xfpca.plot.axes import cell_edges, level_axis, on_time_axis, time_axis, whole_ticks
from xfpca.plot.geography import SIDES, Extent
from xfpca.plot.map_grid import FLOOR, LAND
from xfpca.plot.view import evenly
from xfpca.results.schema import Subject
from xfpca.stats.block import Floats

MOST_MARKS = 60  # points of a line that are each marked, and draws that are shown
SECTION_SIZE, LINE_SIZE, PROFILE_SIZE = (8.0, 6.0), (7.0, 3.2), (3.6, 4.8)  # inches


@dataclass(frozen=True, eq=False)
class PlotAxis:
    """Where the values along one dimension lie on an axis."""

    kind: str  # "level", "time", "latitude", "longitude", "distance" or "index"
    positions: Floats
    label: str = ""
    clock: Clock | None = None

    @classmethod
    def of(cls, result: xr.Dataset, dim: Hashable, subject: Subject) -> "PlotAxis":
        def has(name: str) -> bool:
            return name in result.coords and result[name].dims == (dim,) and bool(result[name].notnull().any())

        if dim == subject.level:
            return cls("level", result[dim].values.astype(float))
        if dim in SIDES:
            return cls(str(dim), np.unwrap(result[dim].values, period=360))
        for name in ("distance", "track_distance"):
            if has(name) and result[name].max() > 0:
                return cls("distance", result[name].values, "distance along the track [km]")
        # A section through time would average different series together.
        if has("time") and not (has("series") and result["estimate"].ndim > 1 and _has_several_series(result)):
            clock = Clock.of(result["time"].values, result["time"].attrs)
            times = clock.numbers(result["time_bounds" if "time_bounds" in result.coords else "time"].values)
            return cls("time", times.reshape(len(times), -1).mean(axis=1), clock=clock)
        return cls("index", np.arange(result.sizes[dim], dtype=float), str(dim))

    def on_axis(self, positions: Floats) -> Any:
        return on_time_axis(self.clock, positions) if self.clock else positions

    def cells(self, values: Floats, subject: Subject) -> tuple[Any, Floats]:
        """The edges of the cells, and the values, whose first axis is this one, in those cells."""
        positions, first = np.unique(self.positions, return_index=True)
        if self.kind in ("time", "index"):
            known = np.isfinite(self.positions)
            edges, means = sections.columns(self.positions[known], values[known])
            return self.on_axis(edges), means
        known = np.isfinite(positions)
        return cell_edges(positions[known], subject.scale if self.kind == "level" else "linear"), values[first[known]]

    def mark(self, ax: Axes, which: str, subject: Subject) -> None:
        """Set the ticks and the label of the "x" or the "y" axis."""
        axis = ax.xaxis if which == "x" else ax.yaxis
        if self.kind == "level":
            level_axis(ax, subject, np.sort(self.positions), which)
        elif self.clock:
            time_axis(axis, self.clock)
        elif self.kind in SIDES:
            axis.set_major_formatter(FuncFormatter(partial(geography.degrees, sides=SIDES[self.kind])))
        else:
            text.write(axis.set_label_text, self.label)
        if self.kind == "index":
            whole_ticks(axis)


def _has_several_series(result: xr.Dataset) -> bool:
    return "series" in result.coords and len(set(map(str, result["series"].values.flat))) > 1


@dataclass(frozen=True, eq=False)
class Panel:
    """An answer for one variable, on at most two dimensions."""

    result: xr.Dataset
    subject: Subject
    label: str
    colours: dict[str, Any]  # the defaults for the estimate's mesh
    error_colours: dict[str, Any]

    def size(self) -> tuple[float, float]:
        dims = self.result["estimate"].dims
        if (degrees := self._positions()) is not None:
            return maps.size_of(Extent.around(degrees), len(self._layers({})))
        return SECTION_SIZE if len(dims) == 2 else PROFILE_SIZE if dims == (self.subject.level,) else LINE_SIZE

    def draw(self, place: FigureBase) -> None:
        if (degrees := self._positions()) is not None:
            self._map(place, degrees)
        elif self.result["estimate"].ndim == 2:
            self.section(self.section_axes(place), {})
        else:
            self._line(place.add_subplot())

    def _layers(self, overrides: Mapping[str, Any]) -> list[tuple[xr.DataArray, str, dict, Mapping[str, Any]]]:
        """The values, label, default colours and user's keywords of the estimate, and of its error if it has one."""
        layers = [(self.result["estimate"], self.label, self.colours, overrides)]
        if "standard_error" in self.result:
            label = text.with_units("standard error", self.subject.units, meshes.BAR_LINE)
            layers.append(
                (self.result["standard_error"], label, self.error_colours, meshes.for_second_panel(overrides))
            )
        return layers

    def _positions(self) -> Floats | None:
        """The (latitude, longitude) of a grid's corners or of scattered profiles, or None if this is no map."""
        values = self.result["estimate"]
        if set(values.dims) == set(SIDES):
            north, east = (self._edges(name)[0] for name in SIDES)
            return np.column_stack([np.linspace(north[0], north[-1]), np.linspace(east[0], east[-1])])
        axes = [axis_of(values, name, values.dims) for name in SIDES]
        is_record = "series" in values.coords and not _has_several_series(self.result)
        if values.dims != ("profile",) or is_record or axes[0] is None or axes[1] is None:
            return None
        degrees = np.column_stack([axes[0].values, axes[1].values]).astype(float)
        placed = degrees[np.isfinite(degrees).all(axis=1)]
        return placed if len(np.unique(placed, axis=0)) > 1 else None

    def _edges(self, name: str, values: Floats | None = None) -> tuple[Floats, Floats]:
        plot_axis = PlotAxis.of(self.result, name, self.subject)
        edges, values = plot_axis.cells(plot_axis.positions if values is None else values, self.subject)
        return np.clip(edges, -90, 90) if name == "latitude" else edges, values

    def _on_grid(self, values: xr.DataArray) -> tuple[tuple[Floats, Floats], Floats]:
        """The rising edges of a map's cells in latitude and longitude, and the values in that order."""
        rows, cells = self._edges("latitude", values.transpose(*SIDES).values)
        columns, cells = self._edges("longitude", cells.T)
        return (rows, columns), cells.T

    def _ground(self) -> xr.DataArray:
        """LAND, FLOOR or NaN for each cell of a map. The floor shows where it lies above the level, or the layer."""
        floor, level = abs(self.result["sea_floor"]), self.subject.level
        top = np.abs(self.result[level].values if level in self.result.coords else self.result.attrs.get("layer", 0))
        kinds = floor.copy(data=np.select([floor == 0, floor <= top.min()], [LAND, FLOOR], np.nan))
        return kinds.where(self.result["estimate"].isnull())

    def _map(self, place: FigureBase, degrees: Floats) -> None:
        layers = self._layers({})
        for k, (values, label, colours, _) in enumerate(layers):
            if values.ndim == 2:
                (rows, columns), cells = self._on_grid(values)
                extent = Extent(rows[0], rows[-1], columns[0], columns[-1])
                ax = geography.new_axes(place, extent, 1, len(layers), k + 1)
                maps.cells(ax, extent, (rows, columns), cells, label, colours, {})
                if "sea_floor" in values.coords and values["sea_floor"].ndim == 2:
                    maps.ground(ax, extent, *self._on_grid(self._ground()))
            else:
                extent = Extent.around(degrees)
                ax = geography.new_axes(place, extent, 1, len(layers), k + 1)
                north, east = (np.asarray(axis_of(values, name, values.dims), float) for name in SIDES)
                shown = np.flatnonzero(np.isfinite(north + east + values.values))
                shown = shown[evenly(len(shown), style.MOST_DOTS)]
                x, where = geography.placed(ax, extent, extent.unwrapped(east[shown]))
                dots = ax.scatter(x, north[shown], 12, values.values[shown], linewidths=0, **colours, **where)
                meshes.colour_bar(ax, dots, values.values, label, maps.bar_beside(ax, extent, {}))
            geography.frame(ax, extent)

    def _plot_axes(self) -> list[tuple[Hashable, PlotAxis]]:
        """The dimensions of a section, x first. The level and the latitude stand upright, and otherwise the time."""
        order = ["distance", "longitude", "index", "time", "latitude", "level"]
        plot_axes = [(dim, PlotAxis.of(self.result, dim, self.subject)) for dim in self.result["estimate"].dims]
        return sorted(plot_axes, key=lambda pair: order.index(pair[1].kind))

    def section_axes(self, place: FigureBase) -> list[Axes]:
        """The error stands under the estimate or, where time runs upward, beside it."""
        count, is_beside = len(self._layers({})), self._plot_axes()[1][1].kind == "time"
        shape = (1, count) if is_beside else (count, 1)
        return list(place.subplots(*shape, sharex=not is_beside, sharey=is_beside, squeeze=False).flat)

    def section(self, axes: list[Axes], overrides: Mapping[str, Any]) -> list[QuadMesh]:
        (x_dim, across), (y_dim, upright) = self._plot_axes()
        drawn = []
        for ax, (values, label, colours, keywords) in zip(axes, self._layers(overrides), strict=True):
            x, cells = across.cells(values.transpose(x_dim, y_dim).values, self.subject)
            y, cells = upright.cells(cells.T, self.subject)
            drawn.append(meshes.coloured(ax, x, y, cells, label, colours, keywords))
            across.mark(ax, "x", self.subject)
            upright.mark(ax, "y", self.subject)
        if len(axes) > 1 and axes[0].get_shared_x_axes().joined(*axes):
            axes[0].set_xlabel("")
        if len(axes) > 1 and axes[0].get_shared_y_axes().joined(*axes):
            axes[1].set_ylabel("")
        return drawn

    def _line(self, ax: Axes) -> None:
        result = self.result if self.result["estimate"].ndim else self.result.expand_dims("answer")
        (dim,) = result["estimate"].dims
        plot_axis = PlotAxis.of(result, dim, self.subject)
        order = np.argsort(plot_axis.positions, kind="stable")[: np.isfinite(plot_axis.positions).sum()]
        order = order[evenly(len(order), style.MOST_DOTS)]
        result, along = result.isel({dim: order}), plot_axis.on_axis(plot_axis.positions[order])
        is_upright, is_joined = plot_axis.kind == "level", dim not in ("profile", "answer")

        def plot(values: xr.DataArray, **properties: Any) -> None:
            points = values.transpose(dim, ...).values
            ax.plot(*((points, along) if is_upright else (along, points)), color=style.BLUE, **properties)

        if "draws" in result:
            plot(result["draws"].isel(draw=slice(MOST_MARKS)), linewidth=0.5, alpha=0.3)
        marker = "o" if len(order) <= MOST_MARKS else "" if is_joined else "."
        plot(result["estimate"], marker=marker, markersize=4, linestyle="-" if is_joined else "none")
        if "standard_error" in result:
            low, high = (result["estimate"] + sign * style.Z95 * result["standard_error"] for sign in (-1, 1))
            if "lower" in result:  # but the interval of an angle may pass the end of its circle, and start again
                is_whole = result["lower"] <= result["upper"]
                low, high = result["lower"].where(is_whole, low), result["upper"].where(is_whole, high)
            band: Any = ax.fill_betweenx if is_upright else ax.fill_between if is_joined else ax.vlines
            band(along, low.values, high.values, color=style.BLUE, alpha=0.25, lw=1 - is_joined, label="95% interval")
            style.legend(ax)
        plot_axis.mark(ax, "y" if is_upright else "x", self.subject)
        text.write(ax.set_xlabel if is_upright else ax.set_ylabel, self.label)
        if dim == "answer":
            ax.set(xlabel="", xticks=[])
