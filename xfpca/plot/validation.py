"""The result of ``validate`` in one figure: a row for each variable, under its verdict."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xfpca.layouts.levelless import NO_LEVEL
from xfpca.pipeline import verdict
from xfpca.plot import style, text
from xfpca.plot.axes import level_axis
from xfpca.results.validation import IN_TIME, Validated, each_variable

WIDTH, ROW_HEIGHT = 7.5, 4.8  # inches
TITLE_LINE = 88  # letters


def validation(result: xr.Dataset, given: Mapping[str, Any]) -> Figure:
    each = each_variable(result)
    figure = pyplot.figure(**{"figsize": (WIDTH, ROW_HEIGHT * len(each)), "layout": "constrained", **given})
    for row, own in zip(figure.subfigures(len(each), squeeze=False).flat, each, strict=True):
        left, right = row.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        _errors(left, own, str(result.attrs["baseline"]))
        _coverage(right, own)
        level_axis(left, own.subject, own.span())
        if own.subject.level == NO_LEVEL:
            left.set(ylabel="", yticks=[])
        sentences = verdict.of_errors(result, own), *verdict.of_time(own), verdict.of_coverage(own)
        title = "\n".join(fill(line, TITLE_LINE) for line in sentences)
        title = text.CELSIUS.sub("°C", title)
        text.write(row.suptitle, title, fontsize="medium", color=style.RED if verdict.baseline_wins(own) else None)
    return figure


def _errors(ax: Axes, own: Validated, baseline: str) -> None:
    ax.plot(own.by_level["rmse"], own.levels, "o-", markersize=4, color=style.BLUE, label="the fit", zorder=3)
    ax.plot(own.by_level["rmse_baseline"], own.levels, "s--", markersize=4, color=style.ORANGE, label=baseline)
    if IN_TIME in own.by_level:
        ax.plot(own.by_level[IN_TIME], own.levels, "^:", markersize=4, color=style.GREEN, label="interpolation in time")
    ax.set_xlim(left=0)
    ax.locator_params("x", nbins=6)
    text.write(ax.set_xlabel, text.of_values(own.subject, "RMS error of {}", 50))
    style.legend(ax)


def _coverage(ax: Axes, own: Validated) -> None:
    percent = 100 * own.by_level["coverage"]
    ax.axvline(100 * verdict.NOMINAL, color=style.GREY, linestyle=":")
    ax.plot(percent, own.levels, "o-", markersize=4, color=style.BLUE)
    ax.set_xlim(np.nanmin(np.r_[percent - 2, 80]), 101)
    ax.set_xlabel("inside the 95% interval [%]")
