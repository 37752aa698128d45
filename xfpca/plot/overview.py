"""``fit.fpca.plot()``: a whole fit in one figure."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from string import ascii_letters
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xfpca.errors import DataError
from xfpca.plot import effects, geography, lines, map_grid, maps, meshes, sections, style, text
from xfpca.plot.axes import on_time_axis, time_axis
from xfpca.plot.sections import Section, section_of
from xfpca.plot.view import View
from xfpca.results.checks import count

PANEL_WIDTH, PANEL_HEIGHT, SECTION_HEIGHT = 3.2, 4.1, 3.1  # inches
MOST_COLUMNS = 6
CORRELOGRAMS = {"correlation": "Correlation in time", "distance_correlation": "Correlation in space"}
TITLE_LINE = 75  # letters above a section that has a map beside it


def overview(view: View, series: Any, overrides: Mapping[str, Any]) -> Figure:
    """The variables' means and modes stand side by side, above their sections and, for a fit in space, a map."""
    by_variable, grid = {variable: _section(variable, series) for variable in view.of_each_variable()}, None
    with suppress(DataError):  # a fit that can draw no map still has its other panels
        grid = map_grid.mapped(view, mode=int(view.modes[0]) + 1 if view.state.has_levels else None)
    panels = _upper_panels(view, by_variable)
    rows = -(-len(panels) // MOST_COLUMNS)
    columns, heights = -(-len(panels) // rows), (PANEL_HEIGHT * rows, SECTION_HEIGHT * (1 + len(by_variable)) / 2)
    size = PANEL_WIDTH * max(columns, 3), sum(heights)
    figure = pyplot.figure(**{"figsize": size, "layout": "constrained", **overrides})
    # Two grids, so that a section's colour bar takes no room from the panel above it.
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    if grid:
        lower, beside = lower.subfigures(1, 2, width_ratios=(3, 2))
    titles, axes = [title for title, _ in panels], [upper.add_subplot(rows, columns, k + 1) for k in range(len(panels))]
    for ax, (_, draw) in zip(axes, panels, strict=True):
        draw(ax)
    below = list(lower.subplots(len(by_variable), squeeze=False).flat)
    for ax, (variable, section) in zip(below, by_variable.items(), strict=True):
        if variable.state.has_levels:
            sections.draw(variable, section, ax, {"cbar_kwargs": {"pad": 0.01}})
        else:
            _values(variable, section, ax)
        caption = sections.caption(variable, section)
        titles.append(fill(caption, TITLE_LINE) if grid else caption)
    axes += below
    if len(by_variable) > 1:
        _align(below, by_variable)
    if grid:
        axes.append(geography.new_axes(beside, grid.extent, 1, 1, 1))
        maps.estimate(view, grid, axes[-1], {})
        titles.append(maps.caption(view, grid, ", "))
    for letter, ax, title in zip(ascii_letters, axes, titles, strict=False):
        ax.set_title("")
        text.write(ax.set_title, f"({letter}) {title}", loc="left", fontsize="medium")
    record = view.fit if view.state.stacked else view.state.only.record
    profiles, points = count(record, "profiles_used"), count(record, "points_used")
    counted = f"{profiles:,} profiles" + f", {points:,} points" * view.state.has_levels
    text.write(figure.suptitle, f"{view.state.subject.title}: fitted to {counted}")
    return figure


def _section(view: View, series: Any) -> Section:
    """The anomalies or, for a variable without levels, one row of its values."""
    levels = view.fine_levels() if view.state.has_levels else np.array([view.state.frame.low])
    return section_of(view, levels, series, view.state.has_levels)


def _upper_panels(view: View, by_variable: Mapping[View, Section]) -> list[tuple[str, Callable[[Axes], Any]]]:
    """The title of each panel above the sections, and the function that draws it."""
    terms = text.of_terms(view.state.modes.terms)
    panels: list[tuple[str, Callable[[Axes], Any]]] = []
    for variable in (variable for variable in by_variable if variable.state.has_levels):
        of_which = f" of {variable.state.subject.name}" if len(by_variable) > 1 else ""
        less = f", less {terms}" if terms and not of_which else ""
        panels.append((f"Mean{of_which}", partial(lines.mean, variable, overrides={})))
        panels.append((f"Modes{of_which}{less}", partial(lines.components, variable, None, overrides={})))
    if view.state.has_levels or len(by_variable) > 1:
        panels.append(("Variance explained", partial(lines.variance, view, overrides={})))
    else:
        ((variable, section),) = by_variable.items()
        panels.append(("Distribution of the values below", partial(_histogram, variable, section)))
        with suppress(DataError):
            for effect in effects.effects_of(variable):
                panels.append((effect.name, partial(effects.panel, variable, effect, overrides={})))
    for name, title in CORRELOGRAMS.items():
        if name in view.fit.data_vars and view.fit[name].size:
            panels.append((title, partial(lines.correlation, view, overrides={})))
    return panels


def _histogram(view: View, section: Section, ax: Axes) -> None:
    ax.hist(section.values[np.isfinite(section.values)], "sturges", color=style.BLUE)
    text.write(ax.set_xlabel, text.of_values(view.state.subject))
    ax.set_ylabel("count")


def _values(view: View, section: Section, ax: Axes) -> None:
    """Draw a variable without levels against time, in the place of a section."""
    centres, clock = (section.edges[1:] + section.edges[:-1]) / 2, view.state.subject.clock
    if section.timed and clock:
        ax.plot(on_time_axis(clock, centres), section.values[0], ".-", color=style.BLUE, markersize=3, linewidth=0.5)
        time_axis(ax.xaxis, clock)
    else:
        ax.plot(centres, section.values[0], ".", color=style.BLUE, markersize=3)
        ax.set_xlabel("profile")
    text.write(ax.set_ylabel, text.of_values(view.state.subject, line=meshes.BAR_LINE))


def _align(axes: list[Axes], views: Iterable[View]) -> None:
    """Give the sections one stretch of time, and labels short enough for their low axes."""
    ends = [end for ax in axes for end in ax.get_xlim()]
    for ax, view in zip(axes, views, strict=True):
        ax.set_xlim(min(ends), max(ends))
        if view.state.has_levels:
            subject = view.state.subject
            text.write(ax.set_ylabel, text.with_units(subject.level, subject.level_attrs.get("units")))
