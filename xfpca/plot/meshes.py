"""Coloured cells with a colour bar, as maps and sections use them, and ``plot.covariance``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, QuadMesh

from xfpca.model.values import Angles
from xfpca.plot import style, text
from xfpca.plot.axes import (
    axes_or_current,
    cell_edges,
    level_axis,
)
from xfpca.plot.view import View
from xfpca.stats.block import Floats

UNSATURATED = 0.995  # of the cells of a section or a covariance
BAR_LINE = 28  # letters along the colour bar of a section, which is often low
OF_ERRORS = {"cmap": style.ERRORS, "vmin": 0}


def coloured(
    ax: Axes, x: Any, y: Floats, values: Floats, label: str, defaults: dict[str, Any], overrides: Mapping[str, Any]
) -> QuadMesh:
    """Draw cells with the edges x and y. The user's limits or norm replace ours; a single limit stays centred."""
    overrides = dict(overrides)
    add_colorbar, bar = overrides.pop("add_colorbar", True), dict(overrides.pop("cbar_kwargs", None) or {})
    if overrides.keys() & {"norm", "vmin", "vmax"}:
        ends = [overrides[end] for end in ("vmin", "vmax") if overrides.get(end) is not None]
        one_end = defaults["cmap"] == style.SIGNED and len(ends) == 1
        defaults = {"cmap": defaults["cmap"]} | (centred(abs(ends[0])) if one_end else {})
    # As an image within a PDF or SVG, where so many cells would be slow and show seams.
    properties: dict[str, Any] = {"rasterized": True} | defaults | overrides
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values), **properties)
    if np.isnan(values).any():
        ax.set_facecolor(style.NO_DATA)  # white is zero on a centred map
    if add_colorbar:
        colour_bar(ax, mesh, values, label, bar)
    return mesh


def colour_bar(ax: Axes, cells: Collection, values: Floats, label: str, overrides: Mapping[str, Any]) -> None:
    """Add a colour bar, which is pointed at each end that the values pass."""
    low, high = np.array(cells.get_clim())
    below, above = (values < low).any(), (values > high).any()
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    placing: dict[str, Any] = {"ax": ax, "extend": extend, "pad": 0.02, **overrides}
    label = placing.pop("label", label)
    text.write(ax.figure.colorbar(cells, **placing).set_label, label)


def for_second_panel(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Of the user's keywords for a plot of two panels, only ``add_colorbar`` applies to both."""
    return {name: overrides[name] for name in overrides.keys() & {"add_colorbar"}}


def unsigned(view: View) -> dict[str, Any]:
    """The colours for the variable's own values, which go round for an angle."""
    if isinstance(angles := view.state.only.values, Angles):
        return {"cmap": style.CYCLIC, "vmin": angles.start, "vmax": angles.start + angles.turn}
    return {"cmap": style.UNSIGNED}


def largest(values: Floats) -> float:
    return float(np.nanmax(values, initial=0.0))


def floor(ax: Axes, view: View, x: Any, y: Floats, levels: Floats) -> None:
    """Draw the sea floor under the columns of a section, whose cells have the edges x and y."""
    assert view.state.sea_floor is not None
    bottom = y[-1] if view.state.sea_floor.vertical.sign > 0 else y[0]
    top = np.clip(np.r_[levels, levels[-1]], y[0], y[-1])
    ax.fill_between(x, top, bottom, step="post", color=style.LAND, linewidth=0, zorder=1.5)


def centred(reach: float) -> dict[str, Any]:
    return {"cmap": style.SIGNED, "vmin": -(reach or 1), "vmax": reach or 1}


def covariance(view: View, ax: Any, overrides: Mapping[str, Any]) -> QuadMesh:
    levels, subject, values = view.levels, view.state.subject, view.covariance()
    edges, units = cell_edges(levels, subject.scale), subject.variable("covariance", values).attrs.get("units")
    ax = axes_or_current(ax)
    label = text.with_units("covariance of logarithms" if subject.values == "log" else "covariance", units)
    mesh = coloured(ax, edges, edges, values, label, centred(np.quantile(np.abs(values), UNSATURATED)), overrides)
    level_axis(ax, subject, levels, "x")
    level_axis(ax, subject, levels, "y")
    ax.set_box_aspect(1)
    text.title(ax, subject.title)
    return mesh
