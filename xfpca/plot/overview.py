"""A whole fit in one figure."""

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
from xfpca.pipeline import plot_effects
from xfpca.pipeline.plot_map import Map
from xfpca.pipeline.plot_section import Section
from xfpca.pipeline.plot_view import View
from xfpca.plot import effects, geography, lines, maps, meshes, style, text
from xfpca.plot.axes import on_time_axis, time_axis
from xfpca.results.checks import count

PANEL_WIDTH, PANEL_HEIGHT, SECTION_HEIGHT = 3.2, 4.1, 3.1  # inches
MOST_COLUMNS = 6
CORRELOGRAMS = {"correlation": "Correlation in time", "distance_correlation": "Correlation in space"}
TITLE_LINE = 75  # letters above a section that has a map beside it


def overview(view: View, sections: Mapping[View, Section], field: Map | None, given: Mapping[str, Any]) -> Figure:
    """``sections`` has the view of each variable. Their means and modes stand side by side, above their sections."""
    terms = text.of_terms(view.state.modes.terms)
    panels: list[tuple[str, Callable[[Axes], Any]]] = []
    for own in sections:
        whose = f" of {own.state.subject.name}" if len(sections) > 1 else ""
        if not own.state.has_levels:
            continue
        panels.append((f"Mean{whose}", partial(lines.mean, own, given={})))
        less = f", less {terms}" if terms and not whose else ""
        panels.append((f"Modes{whose}{less}", partial(lines.components, own, None, given={})))
    if view.state.has_levels or len(sections) > 1:
        panels.append(("Variance explained", partial(lines.variance, view, given={})))
    else:
        ((own, section),) = sections.items()
        panels.append(("Distribution of the values below", partial(_histogram, own, section)))
        with suppress(DataError):
            panels += [(each.name, partial(effects.panel, own, each, given={})) for each in plot_effects.effects(own)]
    for name, title in CORRELOGRAMS.items():
        if name in view.fit.data_vars and view.fit[name].size:
            panels.append((title, partial(lines.correlation, view, given={})))
    rows = -(-len(panels) // MOST_COLUMNS)
    columns, heights = -(-len(panels) // rows), (PANEL_HEIGHT * rows, SECTION_HEIGHT * (1 + len(sections)) / 2)
    figure = pyplot.figure(
        **{"figsize": (PANEL_WIDTH * max(columns, 3), sum(heights)), "layout": "constrained", **given}
    )
    # Two grids, so that a section's colour bar takes no room from the panel above it.
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    if field:
        lower, beside = lower.subfigures(1, 2, width_ratios=(3, 2))
    titles, axes = [title for title, _ in panels], [upper.add_subplot(rows, columns, k + 1) for k in range(len(panels))]
    for ax, (_, draw) in zip(axes, panels, strict=True):
        draw(ax)
    for ax, (own, section) in zip(lower.subplots(len(sections), squeeze=False).flat, sections.items(), strict=True):
        if own.state.has_levels:
            meshes.section(own, section, ax, {"cbar_kwargs": {"pad": 0.01}})
        else:
            _values(own, section, ax)
        titles.append(fill(meshes.caption(own, section), TITLE_LINE) if field else meshes.caption(own, section))
        axes.append(ax)
    if len(sections) > 1:
        _align(axes[len(panels) :], sections)
    if field:
        axes.append(geography.new_axes(beside, field.region, 1, 1, 1))
        maps.estimate(view, field, axes[-1], {})
        titles.append(maps.caption(view, field, ", "))
    for letter, ax, title in zip(ascii_letters, axes, titles, strict=False):
        ax.set_title("")
        text.write(ax.set_title, f"({letter}) {title}", loc="left", fontsize="medium")
    record = view.fit if view.state.stacked else view.state.only.record
    profiles, points = count(record, "profiles_used"), count(record, "points_used")
    counted = f"{profiles:,} profiles" + f", {points:,} points" * view.state.has_levels
    text.write(figure.suptitle, f"{view.state.subject.title}: fitted to {counted}")
    return figure


def _histogram(view: View, section: Section, ax: Axes) -> None:
    ax.hist(section.values[np.isfinite(section.values)], "sturges", color=style.BLUE)
    text.write(ax.set_xlabel, text.of_values(view.state.subject))
    ax.set_ylabel("count")


def _values(view: View, section: Section, ax: Axes) -> None:
    """In the place of a section, for a variable without levels."""
    centres, clock = (section.edges[1:] + section.edges[:-1]) / 2, view.state.subject.clock
    if section.timed and clock:
        ax.plot(on_time_axis(clock, centres), section.values[0], ".-", color=style.BLUE, markersize=3, linewidth=0.5)
        time_axis(ax.xaxis, clock)
    else:
        ax.plot(centres, section.values[0], ".", color=style.BLUE, markersize=3)
        ax.set_xlabel("profile")
    text.write(ax.set_ylabel, text.of_values(view.state.subject, line=meshes.BAR_LINE))


def _align(sections: list[Axes], views: Iterable[View]) -> None:
    """One stretch of time for all, and a label short enough for their low axes."""
    ends = [end for ax in sections for end in ax.get_xlim()]
    for ax, view in zip(sections, views, strict=True):
        ax.set_xlim(min(ends), max(ends))
        if view.state.has_levels:
            subject = view.state.subject
            text.write(ax.set_ylabel, text.with_units(subject.level, subject.level_attrs.get("units")))
