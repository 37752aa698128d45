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
from xfpca.pipeline.validating import verdict
from xfpca.plot import style, text
from xfpca.plot.axes import level_axis
from xfpca.results.validation import IN_TIME, Validated, each_variable

WIDTH, ROW_HEIGHT = 7.5, 4.8  # inches
TITLE_LINE = 88  # letters


def validation(result: xr.Dataset, overrides: Mapping[str, Any]) -> Figure:
    variables = each_variable(result)
    figure = pyplot.figure(**{"figsize": (WIDTH, ROW_HEIGHT * len(variables)), "layout": "constrained", **overrides})
    for row, validated in zip(figure.subfigures(len(variables), squeeze=False).flat, variables, strict=True):
        left, right = row.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        _errors(left, validated, str(result.attrs["baseline"]))
        _coverage(right, validated)
        level_axis(left, validated.subject, validated.span())
        if validated.subject.level == NO_LEVEL:
            left.set(ylabel="", yticks=[])
        sentences = verdict.of_errors(result, validated), *verdict.of_time(validated), verdict.of_coverage(validated)
        title = "\n".join(fill(line, TITLE_LINE) for line in sentences)
        title = text.CELSIUS.sub("°C", title)
        text.write(
            row.suptitle, title, fontsize="medium", color=style.RED if verdict.baseline_wins(validated) else None
        )
    return figure


def _errors(ax: Axes, validated: Validated, baseline: str) -> None:
    ax.plot(
        validated.by_level["rmse"], validated.levels, "o-", markersize=4, color=style.BLUE, label="the fit", zorder=3
    )
    ax.plot(
        validated.by_level["rmse_baseline"], validated.levels, "s--", markersize=4, color=style.ORANGE, label=baseline
    )
    if IN_TIME in validated.by_level:
        ax.plot(
            validated.by_level[IN_TIME],
            validated.levels,
            "^:",
            markersize=4,
            color=style.GREEN,
            label="interpolation in time",
        )
    ax.set_xlim(left=0)
    ax.locator_params("x", nbins=6)
    text.write(ax.set_xlabel, text.of_values(validated.subject, "RMS error of {}", 50))
    style.legend(ax)


def _coverage(ax: Axes, validated: Validated) -> None:
    percent = 100 * validated.by_level["coverage"]
    ax.axvline(100 * verdict.NOMINAL, color=style.GREY, linestyle=":")
    ax.plot(percent, validated.levels, "o-", markersize=4, color=style.BLUE)
    ax.set_xlim(np.nanmin(np.r_[percent - 2, 80]), 101)
    ax.set_xlabel("inside the 95% interval [%]")
