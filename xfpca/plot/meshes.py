"""The plots that are made of coloured cells. Each returns its mesh, whose ``colorbar`` is beside it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import Collection, QuadMesh
from matplotlib.lines import Line2D

from xfpca.errors import ArgumentError, DataError
from xfpca.model.values import Angles
from xfpca.pipeline.plot_section import Section
from xfpca.pipeline.plot_view import View
from xfpca.plot import style, text
from xfpca.plot.axes import (
    RoundTicks,
    axes_or_current,
    cell_edges,
    level_axis,
    on_time_axis,
    scale_axis,
    time_axis,
    whole_ticks,
)
from xfpca.stats.block import Floats

UNSATURATED = 0.995  # of the cells of a section or a covariance
BAR_LINE = 28  # letters along the colour bar of a section, which is often low
SCORE_DIMS = {"bandwidth", "n_modes"}


def coloured(
    ax: Axes, x: Any, y: Floats, values: Floats, label: str, usual: dict[str, Any], given: Mapping[str, Any]
) -> QuadMesh:
    given = dict(given)
    add_colorbar, bar = given.pop("add_colorbar", True), dict(given.pop("cbar_kwargs", None) or {})
    if given.keys() & {"norm", "vmin", "vmax"}:
        ends = [given[end] for end in ("vmin", "vmax") if given.get(end) is not None]
        one_end = usual["cmap"] == style.SIGNED and len(ends) == 1
        usual = {"cmap": usual["cmap"]} | (centred(abs(ends[0])) if one_end else {})
    # As an image within a PDF or SVG, where so many cells would be slow and show seams.
    properties: dict[str, Any] = {"rasterized": True} | usual | given
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values), **properties)
    if np.isnan(values).any():
        ax.set_facecolor(style.NO_DATA)  # white is zero on a centred map
    if add_colorbar:
        colour_bar(ax, mesh, values, label, bar)
    return mesh


def colour_bar(ax: Axes, cells: Collection, values: Floats, label: str, given: Mapping[str, Any]) -> None:
    """With a point at each end that the values pass."""
    low, high = np.array(cells.get_clim())
    below, above = (values < low).any(), (values > high).any()
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    placing: dict[str, Any] = {"ax": ax, "extend": extend, "pad": 0.02, **given}
    label = placing.pop("label", label)
    text.write(ax.figure.colorbar(cells, **placing).set_label, label)


def unsigned(view: View) -> dict[str, Any]:
    if isinstance(angles := view.state.only.values, Angles):
        return {"cmap": style.CYCLIC, "vmin": angles.start, "vmax": angles.start + angles.turn}
    return {"cmap": style.UNSIGNED}


def largest(values: Floats) -> float:
    return float(np.nanmax(values, initial=0.0))


def floor(ax: Axes, view: View, x: Any, y: Floats, levels: Floats) -> None:
    """Under the columns of a section, whose cells have the edges x and y."""
    assert view.state.sea_floor is not None
    bottom = y[-1] if view.state.sea_floor.vertical.sign > 0 else y[0]
    top = np.clip(np.r_[levels, levels[-1]], y[0], y[-1])
    ax.fill_between(x, top, bottom, step="post", color=style.LAND, linewidth=0, zorder=1.5)


def centred(reach: float) -> dict[str, Any]:
    return {"cmap": style.SIGNED, "vmin": -(reach or 1), "vmax": reach or 1}


def covariance(view: View, ax: Any, given: Mapping[str, Any]) -> QuadMesh:
    levels, subject, values = view.levels, view.state.subject, view.covariance()
    edges, units = cell_edges(levels, subject.scale), subject.variable("covariance", values).attrs.get("units")
    ax = axes_or_current(ax)
    label = text.with_units("covariance of logarithms" if subject.values == "log" else "covariance", units)
    mesh = coloured(ax, edges, edges, values, label, centred(np.quantile(np.abs(values), UNSATURATED)), given)
    level_axis(ax, subject, levels, "x")
    level_axis(ax, subject, levels, "y")
    ax.set_box_aspect(1)
    text.title(ax, subject.title)
    return mesh


def section(view: View, found: Section, ax: Any, given: Mapping[str, Any]) -> QuadMesh:
    levels, subject = found.levels, view.state.subject
    clock = subject.clock if found.timed else None
    x, y = on_time_axis(clock, found.edges) if clock else found.edges, cell_edges(levels, subject.scale)
    if found.anomaly:
        pattern, usual = "{} anomaly", centred(np.nanquantile(np.abs(found.values), UNSATURATED))
    else:
        pattern, usual = "{}", unsigned(view)
    ax = axes_or_current(ax)
    mesh = coloured(ax, x, y, found.values, text.of_values(subject, pattern, BAR_LINE), usual, given)
    if found.floor is not None:
        floor(ax, view, x, y, found.floor)
    level_axis(ax, subject, levels)
    if clock:
        time_axis(ax.xaxis, clock)
    else:
        ax.set_xlabel("profile")
        whole_ticks(ax.xaxis)
    text.title(ax, caption(view, found))
    return mesh


def caption(view: View, found: Section) -> str:
    words = "Reconstructed profiles" if view.state.has_levels else "Values"
    if found.series is not None:
        words += f" of {text.of_label(found.series)}"
        words += f" (one of {found.n_series:,} series)" if found.n_series > 1 else ""
    if found.anomaly and (terms := text.of_terms(view.state.modes.terms)):
        words += f", with {terms}"
    if found.binned:
        return f"{words}, averaged in bins"
    return f"{words}, averaged at shared times" if found.coincident else words


def cross_validation(scores: Any, ax: Any, given: Mapping[str, Any]) -> QuadMesh | list[Line2D]:
    dims = set(scores.dims) if isinstance(scores, xr.DataArray) else set()
    if not dims or not dims <= SCORE_DIMS & set(scores.coords):
        raise ArgumentError(
            "These are not cross-validation scores, which lie on bandwidth, n_modes or both. "
            "Give the result of ds.fpca.cross_validate(...)."
        )
    scores = scores.sortby(list(dims)).compute()
    scores = scores.where(np.isfinite(scores))
    if scores.isnull().all():
        raise DataError("None of these scores is finite. Cross-validate with wider bandwidths, or fewer modes.")
    ax = axes_or_current(ax)
    drawn = _loss_surface(ax, scores.transpose("n_modes", ...), given) if len(dims) == 2 else _loss(ax, scores, given)
    for which, dim in zip("xy", sorted(map(str, dims)), strict=False):
        axis = ax.xaxis if which == "x" else ax.yaxis
        if dim == "bandwidth":
            scale_axis(ax, which, "log")
        else:
            whole_ticks(axis)
        text.write(axis.set_label_text, text.of_attrs(dim, scores[dim].attrs))
    text.write(ax.set_title, f"{scores.attrs.get('long_name', 'loss')}\n(the star marks the lowest)", fontsize="medium")
    return drawn


def _star(ax: Axes, x: float, y: float) -> list[Line2D]:
    return ax.plot(x, y, "*", markersize=13, markerfacecolor="white", markeredgecolor="black", label="lowest")


def _loss(ax: Axes, scores: xr.DataArray, given: Mapping[str, Any]) -> list[Line2D]:
    x, best = scores[scores.dims[0]].values, np.nanargmin(scores.values)
    text.write(ax.set_ylabel, text.with_units("loss", scores.attrs.get("units")))
    lines = ax.plot(x, scores.values, **style.line(given, color=style.BLUE, marker="o", markersize=4))
    return lines + _star(ax, x[best], scores.values[best])


def _loss_surface(ax: Axes, scores: xr.DataArray, given: Mapping[str, Any]) -> QuadMesh:
    widths, counts = scores["bandwidth"].values, scores["n_modes"].values
    excess = scores.values - np.nanmin(scores.values)
    # The choice is among the lowest, whose differences a linear scale would hide beside the worst.
    close = np.quantile(excess[excess > 0], 0.1) if (excess > 0).any() else 1.0
    norm = colors.SymLogNorm(10 ** np.floor(np.log10(close)), linscale=0.5, vmin=0, vmax=max(np.nanmax(excess), close))
    label = text.with_units("loss above the lowest", scores.attrs.get("units"))
    x, y = cell_edges(widths, "log"), cell_edges(counts, "linear")
    ticks = [0, *RoundTicks("log").tick_values(norm.linthresh, max(np.nanmax(excess), 5 * norm.linthresh))]
    given = {**given, "cbar_kwargs": {"format": "%g", "ticks": ticks} | dict(given.get("cbar_kwargs") or {})}
    mesh = coloured(ax, x, y, excess, label, {"cmap": style.UNSIGNED, "norm": norm}, given)
    row, column = np.unravel_index(np.nanargmin(excess), excess.shape)
    _star(ax, widths[column], counts[row])
    return mesh
