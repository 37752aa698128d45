"""A whole fit in one figure."""

from collections.abc import Mapping
from string import ascii_lowercase
from textwrap import fill
from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure

from xfpca.pipeline.plot_map import Map
from xfpca.pipeline.plot_section import Section
from xfpca.pipeline.plot_view import View
from xfpca.plot import geography, lines, maps, meshes, text
from xfpca.results.checks import count

PANEL_WIDTH, HEIGHT = 3.2, 7.2  # inches
TITLE_LINE = 75  # letters above a section that has a map beside it


def overview(view: View, section: Section, field: Map | None, given: Mapping[str, Any]) -> Figure:
    terms, correlated = text.of_terms(view.state.model.terms), "correlation" in view.fit.variables
    titles = ["Mean", f"Modes, less {terms}" if terms else "Modes", "Variance explained"]
    if view.state.solver.uses_positions:
        correlated = "distance_correlation" in view.fit.variables and view.fit["distance"].size > 0
    if correlated:
        titles.append("Correlation in space" if view.state.solver.uses_positions else "Correlation in time")
    profiles, points = count(view.fit, "profiles_used"), count(view.fit, "points_used")
    figure = pyplot.figure(**{"figsize": (PANEL_WIDTH * len(titles), HEIGHT), "layout": "constrained", **given})
    # Two grids, so that the section's colour bar takes no room from the panel above it.
    rows = figure.add_gridspec(2, 1, height_ratios=(4, 3))
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    if field:
        columns = lower.add_gridspec(1, 2, width_ratios=(3, 2))
        lower, beside = lower.add_subfigure(columns[0]), lower.add_subfigure(columns[1])
    axes = [*upper.subplots(1, len(titles)), lower.subplots()]
    lines.mean(view, axes[0], {})
    lines.components(view, None, axes[1], {})
    lines.variance(view, axes[2], {})
    if correlated:
        lines.correlation(view, axes[3], {})
    meshes.section(view, section, axes[-1], {"cbar_kwargs": {"pad": 0.01}})
    titles.append(meshes.caption(view, section))
    if field:
        titles[-1] = fill(titles[-1], TITLE_LINE)
        axes.append(geography.new_axes(beside, field.region, 1, 1, 1))
        maps.estimate(view, field, axes[-1], {})
        titles.append(maps.caption(view, field, ", "))
    for letter, ax, title in zip(ascii_lowercase, axes, titles, strict=False):
        ax.set_title("")
        text.write(ax.set_title, f"({letter}) {title}", loc="left", fontsize="medium")
    text.write(figure.suptitle, f"{view.state.subject.title}: fitted to {profiles:,} profiles, {points:,} points")
    return figure
