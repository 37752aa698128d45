"""Draws ``plot.map`` and ``plot.positions``: estimates and profiles on the Earth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from xfpca.plot import geography, map_grid, meshes, style, text
from xfpca.plot.axes import axes_or_current
from xfpca.plot.geography import Extent
from xfpca.plot.map_grid import FLOOR, LAND, Map
from xfpca.plot.view import View, evenly
from xfpca.stats.block import Floats

WIDTH, TALLEST, TRIMMINGS = 4.0, 5.5, (1.6, 0.9)  # inches: a map, and the room for its labels and colour bar


def size_of(extent: Extent, panels: int) -> tuple[float, float]:
    """The width and height in inches of so many maps side by side."""
    height = float(np.clip(WIDTH * extent.shape, 2.2, TALLEST))
    width = float(np.clip(height / extent.shape, 2.2, 1.4 * WIDTH))
    return panels * (width + TRIMMINGS[0]), height + TRIMMINGS[1]


def _figure(extent: Extent, panels: int) -> FigureBase:
    return pyplot.figure(figsize=size_of(extent, panels), layout="constrained")


def side_by_side(extent: Extent) -> list[Axes]:
    figure = _figure(extent, 2)
    return [geography.new_axes(figure, extent, 1, 2, k) for k in (1, 2)]


def with_error(
    view: View, grid: Map, axes: list[Axes] | None, overrides: Mapping[str, Any]
) -> tuple[QuadMesh, QuadMesh]:
    """Draw the estimate on the first axes, and its standard error on the second."""
    axes = axes or side_by_side(grid.extent)
    left = estimate(view, grid, axes[0], overrides)
    label = text.with_units("standard error", view.state.subject.units_of("scores" if grid.mode else "estimate"))
    right = _field(axes[1], grid, grid.error, label, meshes.OF_ERRORS, meshes.for_second_panel(overrides))
    text.write(axes[0].set_title, caption(view, grid), fontsize="medium")
    dots = "profiles within a time scale in black" if len(grid.others) else "with the profiles' positions"
    text.write(axes[1].set_title, f"Standard error\n{dots}", fontsize="medium")
    return left, right


def estimate(view: View, grid: Map, ax: Axes, overrides: Mapping[str, Any]) -> QuadMesh:
    subject, signed = view.state.subject, grid.mode is not None or grid.part == "anomaly"
    defaults = meshes.centred(meshes.largest(np.abs(grid.estimate))) if signed else meshes.unsigned(view)
    if grid.mode is None:
        label = text.of_values(subject, "{} anomaly" if signed else "{}", meshes.BAR_LINE)
    else:
        label = text.with_units("score", subject.units_of("scores"))
    return _field(ax, grid, grid.estimate, label, defaults, overrides)


def caption(view: View, grid: Map, between: str = "\n") -> str:
    subject = view.state.subject
    if grid.level is not None:
        what = f"At {text.of_level(subject, grid.level)}"
    else:
        what = text.name_of(subject) if grid.mode is None else f"Mode {grid.mode}"
    what += f", {grid.part}" if grid.part else ""
    return dated(view, what, grid.time, between)


def dated(view: View, what: str, time: Any, between: str) -> str:
    subject = view.state.subject
    if time is None or subject.clock is None:
        return what
    when = text.of_label(time)
    return what + between + (when if subject.clock.calendar else text.with_units(f"time {when}", subject.clock.units))


def bar_beside(ax: Axes, extent: Extent, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a colour bar. As an inset it is as tall as the map, whatever room the map's shape leaves."""
    bar = dict(overrides.get("cbar_kwargs") or {})
    if overrides.get("add_colorbar", True) and not bar.keys() - {"label", "ticks", "format", "extend"}:
        gap, width = 0.16 if ax.name == "polar" else 0.03, 0.04 * max(extent.shape, 1)
        height = max(0.3 / extent.shape, 1)
        bar["cax"] = ax.inset_axes((1 + gap, (1 - height) / 2, width, height))
    return bar


def cells(
    ax: Axes,
    extent: Extent,
    edges: tuple[Floats, Floats],
    values: Floats,
    label: str,
    defaults: dict,
    overrides: Mapping[str, Any],
) -> QuadMesh:
    """Colour the cells whose ``edges`` are these latitudes and longitudes, and add a colour bar."""
    x, where = geography.placed(ax, extent, edges[1])
    overrides = {**where, **overrides, "cbar_kwargs": bar_beside(ax, extent, overrides)}
    return meshes.coloured(ax, x, edges[0], values, label, defaults, overrides)


def _field(ax: Axes, grid: Map, values: Floats, label: str, defaults: dict, overrides: Mapping[str, Any]) -> QuadMesh:
    edges = grid.latitude, grid.longitude
    mesh = cells(ax, grid.extent, edges, values, label, defaults, overrides)
    if grid.ground is not None:
        rows, columns = (np.linspace(x[0], x[-1], size + 1) for x, size in zip(edges, grid.ground.shape, strict=True))
        ground(ax, grid.extent, (rows, columns), grid.ground)
    if len(grid.others):
        dots(ax, grid.extent, grid.others, {"color": "0.35", "markersize": 1.2, "alpha": 0.4})
    edged = {"markeredgecolor": "white", "markeredgewidth": 0.4} if len(grid.near) < 1000 else {"markersize": 1.2}
    dots(ax, grid.extent, grid.near, {"color": "black"} | edged)
    geography.frame(ax, grid.extent)
    return mesh


def ground(ax: Axes, extent: Extent, edges: tuple[Floats, Floats], kinds: Floats) -> None:
    """Cover the cells whose ``kinds`` are LAND or FLOOR. Those that are NaN are water, and stay as they are."""
    x, where = geography.placed(ax, extent, edges[1])
    shades: dict[str, Any] = {"cmap": ListedColormap([style.FLOOR, style.LAND]), "vmin": FLOOR, "vmax": LAND}
    ax.pcolormesh(x, edges[0], np.ma.masked_invalid(kinds), rasterized=True, **shades, **where)


def dots(ax: Axes, extent: Extent, degrees: Floats, overrides: Mapping[str, Any]) -> list[Line2D]:
    spots = np.unique(degrees, axis=0)
    if ax.name == "polar":  # whose limits do not hide what lies beyond them
        spots = spots[(spots[:, 0] >= extent.south) & (spots[:, 0] <= extent.north)]
    north, east = spots[evenly(len(spots), style.MOST_DOTS)].T
    x, where = geography.placed(ax, extent, extent.unwrapped(east))
    size = 3.5 if len(spots) < 1000 else 2
    marks = {"marker": "o", "markersize": size, "markeredgewidth": 0, "linestyle": "none", "zorder": 2.2}
    return ax.plot(x, north, **style.line(overrides, color=style.BLUE, rasterized=len(spots) > 1000, **marks, **where))


def positions(view: View, ax: Any, overrides: Mapping[str, Any]) -> list[Line2D]:
    placed = map_grid.positions(view)
    extent = Extent.around(placed.degrees)
    ax = geography.new_axes(_figure(extent, 1), extent, 1, 1, 1) if ax is None else axes_or_current(ax)
    lines = dots(ax, extent, placed.degrees, overrides)
    geography.frame(ax, extent)
    missing = f"; {placed.unplaced:,} more have none" if placed.unplaced else ""
    count = f"{len(placed.degrees):,} profile{'s' * (len(placed.degrees) > 1)}"
    text.write(ax.set_title, f"Positions of {count}{missing}", fontsize="medium")
    return lines
