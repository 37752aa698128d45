"""The trend and the effects of covariates and steps, a panel for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xfpca.errors import ArgumentError
from xfpca.pipeline.plot_effects import Effect
from xfpca.pipeline.plot_view import View
from xfpca.plot import style, text
from xfpca.plot.axes import level_axis

WIDTH, HEIGHT, POINT_HEIGHT, TRIMMINGS = 2.5, 3.8, 1.4, (0.7, 0.3)  # inches: a panel, and the room for labels
MOST_COLUMNS = 5
LINE = 26  # letters under a panel


def panels(each: Mapping[View, Sequence[Effect]], ax: Any, given: Mapping[str, Any]) -> list[Line2D]:
    pairs = [(view, effect) for view, effects in each.items() for effect in effects]
    axes = _new_axes(each) if ax is None else _given_axes(ax, len(pairs))
    lines = [panel(view, effect, own, given) for (view, effect), own in zip(pairs, axes, strict=True)]
    for own in axes if ax is None else ():
        if (place := own.get_subplotspec()) and not place.is_first_col():
            own.set_ylabel("")
    return lines


def _given_axes(ax: Any, count: int) -> list[Axes]:
    axes = list(np.array(ax, object).flat)
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        raise ArgumentError(f"ax= must be {count} matplotlib Axes, one for each effect of each variable.")
    return axes


def _new_axes(each: Mapping[View, Sequence[Effect]]) -> list[Axes]:
    """Each variable starts a row."""
    count = max(map(len, each.values()))
    rows = -(-count // MOST_COLUMNS)
    columns = -(-count // rows)
    heights = [HEIGHT if view.state.has_levels else POINT_HEIGHT for view in each for _ in range(rows)]
    size = max(WIDTH * columns + TRIMMINGS[0], 4), sum(heights) + TRIMMINGS[1]
    figure = pyplot.figure(figsize=size, layout="constrained")
    figure.suptitle("Effects, with 95% intervals")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=[height - 0.9 for height in heights])
    return [figure.add_subplot(grid[place * rows * columns + k]) for place in range(len(each)) for k in range(count)]


def panel(view: View, effect: Effect, ax: Axes, given: Mapping[str, Any]) -> Line2D:
    subject, half = view.state.subject, style.Z95 * effect.error
    if view.state.has_levels:
        (line,) = ax.plot(effect.value, view.levels, **style.line(given, color=style.BLUE))
        low, high = effect.value - half, effect.value + half
        ax.fill_betweenx(view.levels, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
        level_axis(ax, subject, view.levels)
    else:
        (line,) = ax.plot(effect.value, [0], **style.line(given, color=style.BLUE, marker="o", linestyle="none"))
        ax.errorbar(effect.value, [0], xerr=half, fmt="none", color=line.get_color(), capsize=4)
        ax.set_yticks([])
    style.zero(ax, "x")
    ax.update_datalim([(0, 0)], updatey=False)
    ax.autoscale(axis="x")
    ax.locator_params("x", nbins=4)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    text.title(ax, effect.name)
    text.write(ax.set_xlabel, text.of_change(subject, effect.per, LINE))
    return line
