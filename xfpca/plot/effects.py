"""``plot.effects``: the trend and the effect of each covariate and step, in a panel each, with 95% intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xfpca.errors import DataError
from xfpca.plot import style, text
from xfpca.plot.axes import given_axes, level_axis
from xfpca.plot.view import View
from xfpca.results.checks import require
from xfpca.stats.block import Floats

WIDTH, HEIGHT, POINT_HEIGHT, TRIMMINGS = 2.5, 3.8, 1.4, (0.7, 0.3)  # inches: a panel, and the room for labels
MOST_COLUMNS = 5
LINE = 26  # letters under a panel


@dataclass(frozen=True, eq=False)
class Effect:
    name: str
    per: str | None  # the unit of its cause; empty for a pure number, and None for a step or a category
    value: Floats  # on the view's levels, or one number for a variable without levels
    error: Floats


def effects_of(view: View) -> list[Effect]:
    """The trend and the effects of the view's one variable."""
    if not (effects := [*_of_trend(view), *_of_covariates(view)]):
        raise DataError("This fit has no effects to draw. Fit with trend=True, covariates= or steps=.")
    return effects


def _of_trend(view: View) -> Iterator[Effect]:
    if view.state.modes.terms.trend and (clock := view.state.subject.clock):
        per = "year" if clock.calendar else clock.units or "unit of time"
        yield Effect("trend", per, *_with_error(view, view.fit, "trend"))


def _of_covariates(view: View) -> Iterator[Effect]:
    if not view.state.covariates:
        return
    require(view.fit, "covariate", "covariate_units")
    switches = {term.name for term in view.state.covariates if term.categories or not term.source}
    for k in range(view.fit["covariate"].size):
        selected = view.fit.isel(covariate=k, missing_dims="ignore")
        name, units = str(selected["covariate"].values), str(selected["covariate_units"].values)
        per = None if name in switches else "" if units == "1" else units
        yield Effect(name, per, *_with_error(view, selected, "effect"))


def _with_error(view: View, fit: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    require(fit, name, f"{name}_error")
    value, error = (np.atleast_1d(fit[key].values) for key in (name, f"{name}_error"))
    # In a list with others, a variable without levels repeats its number along theirs.
    return (value, error) if view.state.has_levels else (value[:1], error[:1])


def panels(view: View, ax: Any, overrides: Mapping[str, Any]) -> list[Line2D]:
    by_variable = {variable: effects_of(variable) for variable in view.of_each_variable()}
    pairs = [(variable, effect) for variable, effects in by_variable.items() for effect in effects]
    axes = given_axes(ax, len(pairs), "one for each effect of each variable") or _new_axes(by_variable)
    lines = [panel(*pair, target, overrides) for pair, target in zip(pairs, axes, strict=True)]
    for target in axes if ax is None else ():
        if (place := target.get_subplotspec()) and not place.is_first_col():
            target.set_ylabel("")
    return lines


def _new_axes(by_variable: Mapping[View, Sequence[Effect]]) -> list[Axes]:
    """The axes of a new figure, with one for each effect. Each variable starts a row."""
    count = max(map(len, by_variable.values()))
    rows = -(-count // MOST_COLUMNS)
    columns = -(-count // rows)
    heights = [HEIGHT if view.state.has_levels else POINT_HEIGHT for view in by_variable for _ in range(rows)]
    size = max(WIDTH * columns + TRIMMINGS[0], 4), sum(heights) + TRIMMINGS[1]
    figure = pyplot.figure(figsize=size, layout="constrained")
    figure.suptitle("Effects, with 95% intervals")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=[height - 0.9 for height in heights])
    return [
        figure.add_subplot(grid[place * rows * columns + k]) for place in range(len(by_variable)) for k in range(count)
    ]


def panel(view: View, effect: Effect, ax: Axes, overrides: Mapping[str, Any]) -> Line2D:
    subject, half = view.state.subject, style.Z95 * effect.error
    if view.state.has_levels:
        (line,) = ax.plot(effect.value, view.levels, **style.line(overrides, color=style.BLUE))
        low, high = effect.value - half, effect.value + half
        ax.fill_betweenx(view.levels, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
        level_axis(ax, subject, view.levels)
    else:
        (line,) = ax.plot(effect.value, [0], **style.line(overrides, color=style.BLUE, marker="o", linestyle="none"))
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
