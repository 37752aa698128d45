"""Estimates and positions on the Earth."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from xfpca.errors import ArgumentError
from xfpca.pipeline.plot_map import FLOOR, LAND, Map, Positions, Region
from xfpca.pipeline.plot_view import View, evenly
from xfpca.plot import geography, meshes, style, text
from xfpca.plot.axes import axes_or_current
from xfpca.plot.lines import MOST_DOTS
from xfpca.stats.block import Floats

WIDTH, TALLEST, TRIMMINGS = 4.0, 5.5, (1.6, 0.9)  # inches: a map, and the room for its labels and colour bar


def _figure(region: Region, panels: int) -> FigureBase:
    height = float(np.clip(WIDTH * region.shape, 2.2, TALLEST))
    width = float(np.clip(height / region.shape, 2.2, 1.4 * WIDTH))
    return pyplot.figure(figsize=(panels * (width + TRIMMINGS[0]), height + TRIMMINGS[1]), layout="constrained")


def side_by_side(region: Region) -> list[Axes]:
    figure = _figure(region, 2)
    return [geography.new_axes(figure, region, 1, 2, k) for k in (1, 2)]


def two_axes(ax: Any, purpose: str) -> list[Axes] | None:
    if ax is None:
        return None
    axes = list(ax) if isinstance(ax, Sequence) or np.ndim(ax) else [ax]
    if len(axes) != 2 or not all(isinstance(one, Axes) for one in axes):
        raise ArgumentError(f"ax= must be two matplotlib Axes, {purpose}.")
    return axes


def both(view: View, found: Map, axes: list[Axes] | None, given: Mapping[str, Any]) -> tuple[QuadMesh, QuadMesh]:
    axes = axes or side_by_side(found.region)
    left = estimate(view, found, axes[0], given)
    bars = {name: given[name] for name in given.keys() & {"add_colorbar"}}
    label = text.with_units("standard error", view.state.subject.units_of("scores" if found.mode else "estimate"))
    right = _field(axes[1], found, found.error, label, {"cmap": style.ERRORS, "vmin": 0}, bars)
    text.write(axes[0].set_title, caption(view, found), fontsize="medium")
    dots = "profiles within a time scale in black" if len(found.others) else "with the profiles' positions"
    text.write(axes[1].set_title, f"Standard error\n{dots}", fontsize="medium")
    return left, right


def estimate(view: View, found: Map, ax: Axes, given: Mapping[str, Any]) -> QuadMesh:
    subject, signed = view.state.subject, found.mode is not None or found.part == "anomaly"
    usual = meshes.centred(meshes.largest(np.abs(found.estimate))) if signed else meshes.unsigned(view)
    if found.mode is None:
        label = text.of_values(subject, "{} anomaly" if signed else "{}", meshes.BAR_LINE)
    else:
        label = text.with_units("score", subject.units_of("scores"))
    return _field(ax, found, found.estimate, label, usual, given)


def caption(view: View, found: Map, between: str = "\n") -> str:
    subject = view.state.subject
    if found.level is not None:
        what = f"At {text.of_level(subject, found.level)}"
    else:
        what = subject.name if found.mode is None else f"Mode {found.mode}"
    what += f", {found.part}" if found.part else ""
    return dated(view, what, found.time, between)


def dated(view: View, what: str, time: Any, between: str) -> str:
    subject = view.state.subject
    if time is None or subject.clock is None:
        return what
    when = text.of_label(time)
    return what + between + (when if subject.clock.calendar else text.with_units(f"time {when}", subject.clock.units))


def bar_beside(ax: Axes, region: Region, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a colour bar. As an inset it is as tall as the map, whatever room the map's shape leaves."""
    bar = dict(given.get("cbar_kwargs") or {})
    if given.get("add_colorbar", True) and not bar.keys() - {"label", "ticks", "format", "extend"}:
        gap, width = 0.16 if ax.name == "polar" else 0.03, 0.04 * max(region.shape, 1)
        height = max(0.3 / region.shape, 1)
        bar["cax"] = ax.inset_axes((1 + gap, (1 - height) / 2, width, height))
    return bar


def _field(ax: Axes, found: Map, values: Floats, label: str, usual: dict, given: Mapping[str, Any]) -> QuadMesh:
    x, where = geography.placed(ax, found.region, found.longitude)
    bar = bar_beside(ax, found.region, given)
    mesh = meshes.coloured(ax, x, found.latitude, values, label, usual, {**where, **given, "cbar_kwargs": bar})
    if found.ground is not None:
        _ground(ax, found.region, found.ground)
    if len(found.others):
        dots(ax, found.region, found.others, {"color": "0.35", "markersize": 1.2, "alpha": 0.4})
    edged = {"markeredgecolor": "white", "markeredgewidth": 0.4} if len(found.near) < 1000 else {"markersize": 1.2}
    dots(ax, found.region, found.near, {"color": "black"} | edged)
    geography.frame(ax, found.region)
    return mesh


def _ground(ax: Axes, region: Region, ground: Floats) -> None:
    """Over the map's own cells, which are coarser."""
    x, where = geography.placed(ax, region, np.linspace(region.west, region.east, ground.shape[1] + 1))
    y, shades = np.linspace(region.south, region.north, len(ground) + 1), ListedColormap([style.FLOOR, style.LAND])
    ax.pcolormesh(x, y, np.ma.masked_invalid(ground), cmap=shades, vmin=FLOOR, vmax=LAND, rasterized=True, **where)


def dots(ax: Axes, region: Region, degrees: Floats, given: Mapping[str, Any]) -> list[Line2D]:
    spots = np.unique(degrees, axis=0)
    if ax.name == "polar":  # whose limits do not hide what lies beyond them
        spots = spots[(spots[:, 0] >= region.south) & (spots[:, 0] <= region.north)]
    north, east = spots[evenly(len(spots), MOST_DOTS)].T
    x, where = geography.placed(ax, region, region.unwrapped(east))
    size = 3.5 if len(spots) < 1000 else 2
    marks = {"marker": "o", "markersize": size, "markeredgewidth": 0, "linestyle": "none", "zorder": 2.2}
    return ax.plot(x, north, **style.line(given, color=style.BLUE, rasterized=len(spots) > 1000, **marks, **where))


def positions(found: Positions, ax: Any, given: Mapping[str, Any]) -> list[Line2D]:
    region = Region.around(found.degrees)
    ax = geography.new_axes(_figure(region, 1), region, 1, 1, 1) if ax is None else axes_or_current(ax)
    lines = dots(ax, region, found.degrees, given)
    geography.frame(ax, region)
    missing = f"; {found.unplaced:,} more have none" if found.unplaced else ""
    count = f"{len(found.degrees):,} profile{'s' * (len(found.degrees) > 1)}"
    text.write(ax.set_title, f"Positions of {count}{missing}", fontsize="medium")
    return lines
