"""``plot.cross_validation``: the loss against the bandwidth and the number of modes, with a star on the lowest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D

from xfpca.errors import ArgumentError, DataError
from xfpca.plot import meshes, style, text
from xfpca.plot.axes import RoundTicks, axes_or_current, cell_edges, scale_axis, whole_ticks

SCORE_DIMS = {"bandwidth", "n_modes"}


def cross_validation(scores: Any, ax: Any, overrides: Mapping[str, Any]) -> QuadMesh | list[Line2D]:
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
    drawn = (
        _loss_surface(ax, scores.transpose("n_modes", ...), overrides)
        if len(dims) == 2
        else _loss(ax, scores, overrides)
    )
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


def _loss(ax: Axes, scores: xr.DataArray, overrides: Mapping[str, Any]) -> list[Line2D]:
    x, best = scores[scores.dims[0]].values, np.nanargmin(scores.values)
    text.write(ax.set_ylabel, text.with_units("loss", scores.attrs.get("units")))
    lines = ax.plot(x, scores.values, **style.line(overrides, color=style.BLUE, marker="o", markersize=4))
    return lines + _star(ax, x[best], scores.values[best])


def _loss_surface(ax: Axes, scores: xr.DataArray, overrides: Mapping[str, Any]) -> QuadMesh:
    widths, counts = scores["bandwidth"].values, scores["n_modes"].values
    excess = scores.values - np.nanmin(scores.values)
    # The choice is among the lowest, whose differences a linear scale would hide beside the worst.
    close = np.quantile(excess[excess > 0], 0.1) if (excess > 0).any() else 1.0
    norm = colors.SymLogNorm(10 ** np.floor(np.log10(close)), linscale=0.5, vmin=0, vmax=max(np.nanmax(excess), close))
    label = text.with_units("loss above the lowest", scores.attrs.get("units"))
    x, y = cell_edges(widths, "log"), cell_edges(counts, "linear")
    ticks = [0, *RoundTicks("log").tick_values(norm.linthresh, max(np.nanmax(excess), 5 * norm.linthresh))]
    overrides = {
        **overrides,
        "cbar_kwargs": {"format": "%g", "ticks": ticks} | dict(overrides.get("cbar_kwargs") or {}),
    }
    mesh = meshes.coloured(ax, x, y, excess, label, {"cmap": style.UNSIGNED, "norm": norm}, overrides)
    row, column = np.unravel_index(np.nanargmin(excess), excess.shape)
    _star(ax, widths[column], counts[row])
    return mesh
