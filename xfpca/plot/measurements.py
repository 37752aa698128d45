"""``plot.profile`` and ``plot.residuals``: measurements beside their reconstruction, scoring only what is drawn."""

import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts import Source
from xfpca.model.mending import without_copies_and_fills
from xfpca.model.survey import survey
from xfpca.pipeline.arguments import DataKeywords
from xfpca.pipeline.data import coasts
from xfpca.pipeline.data.new_profiles import places_like, read_like, scored_together
from xfpca.pipeline.queries.selecting import conditioned
from xfpca.plot import style, text
from xfpca.plot.axes import axes_or_current, level_axis
from xfpca.plot.lines import wrap_angles
from xfpca.plot.style import BLUE, GREY, RED, Z95
from xfpca.plot.view import View, evenly
from xfpca.posterior.quantity import SKEWED_ROWS, settings_of
from xfpca.results import checks
from xfpca.results.profiles import Answer
from xfpca.results.state import Variable
from xfpca.stats.block import Block, Floats, Ints, concatenate

NEIGHBOURS = 250  # on each side in time, which inform one profile
MOST_POINTS = 200_000  # of which residuals are taken
MOST_PROFILES = 10_000
STRETCHES = 20
MOST_BINS = 30
POINTS_IN_BIN = 100  # on average; fewer cannot place the ends of a 95% range
FEWEST_IN_BIN = 20


@computing()
def profile(view: View, ds: Any, i: Any, variable: str | None, ax: Any, kwargs: Mapping[str, Any]) -> list[Line2D]:
    (keywords, overrides), levels, subject = _split(kwargs), view.levels, view.state.subject
    sources = read_like(view.state, ds, variable, keywords)
    source = next(iter(sources.values()))
    n = len(source.time)
    if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not -n <= int(i) < n:
        raise ArgumentError(f"i={i!r} is not the place of a profile. Give a whole number from 0 to {n - 1}.")
    place = int(i) % n
    solver = view.state.solver  # one that draws on the fitted profiles needs no other new ones
    chosen = _neighbours(source, place) if solver.links_profiles and not solver.draws_on_fitted else np.array([place])
    block, posterior = _scored(view, sources, chosen)
    points, answer = block.profiles(chosen == place), partial(view.state.only.curves, levels, SKEWED_ROWS)
    ((wrapped, _, _, lower, upper),) = Answer(
        answer, (len(SKEWED_ROWS), len(levels)), view.modes_for_points, columns=view.state.columns
    ).of(posterior[chosen == place], settings_of(points), points)

    estimate, mean = view.unbroken(wrapped), view.unbroken(view.values("mean_profile"))
    turns, middle = estimate - wrapped, len(levels) // 2
    measured = view.beside(points.value, np.interp(points.level, levels, estimate))
    mean = mean + (view.beside(mean, estimate) - mean)[middle]
    ax = axes_or_current(ax)
    lines = ax.plot(estimate, levels, **style.line(overrides, color=BLUE, label="reconstructed"))
    low, high = lower + turns, upper + turns
    ax.fill_betweenx(levels, low, high, color=lines[0].get_color(), alpha=0.25, linewidth=0, label="95% interval")
    size = 4 if len(points.level) < 40 else 2
    lines += ax.plot(measured, points.level, "o", color="black", markersize=size, label="measured")
    lines += ax.plot(mean, levels, "--", color=GREY, linewidth=1, zorder=1.8, label="mean")
    level_axis(ax, subject, levels)
    wrap_angles(view, ax)
    text.write(ax.set_xlabel, text.of_values(subject, line=min(text.LINE, text.letters_across(ax))))
    text.title(ax, _title(source, place))
    style.legend(ax)
    return lines


def _title(source: Source, place: int) -> str:
    parts = [f"profile {place}"]
    if "series" in source.labels:
        parts.append(f"series {text.of_label(source.labels['series'].values[place])}")
    if source.clock and np.isfinite(source.time[place]):
        time = text.of_label(source.clock.labels(source.time[[place]])[0])
        parts.append(time if source.clock.calendar else f"time {time}")
    return ", ".join(parts)


def _split(kwargs: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that say what the data are, and those for matplotlib."""
    known = {*DataKeywords.__annotations__, "covariates"}
    data = {name: value for name, value in kwargs.items() if name in known}
    return data, {name: value for name, value in kwargs.items() if name not in data}


def _neighbours(source: Source, place: int) -> Ints:
    """The places of a profile and of those of its series that are nearest in time."""
    if np.isnan(source.time[place]):
        return np.array([place])
    others = np.flatnonzero((source.series == source.series[place]) & np.isfinite(source.time))
    others = others[np.argsort(source.time[others], kind="stable")]
    middle = int(np.flatnonzero(others == place)[0])
    return np.sort(others[max(middle - NEIGHBOURS, 0) : middle + NEIGHBOURS + 1])


def _residuals(view: View, sources: Mapping[Variable, Source]) -> tuple[Floats, Floats, int]:
    """The levels and the residuals of the points, and how many profiles they come from.

    Of many profiles, evenly spread stretches of time are taken.
    """
    state, fitted = view.state, view.state.only
    source, scale = next(iter(sources.values())), fitted.values
    points_each = checks.count(fitted.record, "points_used") / max(checks.count(fitted.record, "profiles_used"), 1)
    chosen = _stretches(source, int(np.clip(MOST_POINTS / max(points_each, 1), STRETCHES, MOST_PROFILES)))
    block, posterior = _scored(view, sources, chosen)
    if not len(block.level):
        raise DataError(
            f"The profiles taken have no usable point from {state.frame.low:g} to {state.frame.high:g}, the fit's "
            "domain. Check the units of the level, and where= and good_flags=."
        )
    kept = evenly(len(block.level), MOST_POINTS)
    level = block.level[kept].astype(float)
    weights = view.weights(
        Places(block.time, source.series[chosen], covariates=block.covariates), posterior[:, : state.modes.rank]
    )
    expected = scale.back(np.vecdot(fitted.shapes(level), weights[block.owner[kept]]))
    value = (
        np.log(block.value[kept] / expected) if scale.name == "log" else scale.difference(block.value[kept], expected)
    )
    return level, value, len(chosen)


def residuals(view: View, ds: Any, variable: str | None, ax: Any, kwargs: Mapping[str, Any]) -> list[Line2D]:
    (keywords, overrides), levels, subject = _split(kwargs), view.levels, view.state.subject
    with computing():
        sources = read_like(view.state, ds, variable, keywords)
        level, value, taken = _residuals(view, sources)
    total, dots = len(next(iter(sources.values())).time), evenly(len(level), style.MOST_DOTS)
    count = int(np.clip(len(level) // POINTS_IN_BIN, 1, MOST_BINS))
    bins = np.minimum((view.state.frame.unit(level) * count).astype(np.int64), count - 1)
    filled = [bins == k for k in np.flatnonzero(np.bincount(bins) >= FEWEST_IN_BIN)]
    middles = np.array([np.median(level[members]) for members in filled])
    low, median, high = np.reshape([np.quantile(value[members], [0.025, 0.5, 0.975]) for members in filled], (-1, 3)).T

    noise = Z95 * np.sqrt(view.values("noise_variance"))
    ax = axes_or_current(ax)
    marks = style.line(overrides, color="0.55", marker=".", markersize=3, markeredgewidth=0, linestyle="none", zorder=1)
    lines = ax.plot(value[dots], level[dots], **{"alpha": 0.5, "rasterized": True} | marks)
    lines += ax.plot(median, middles, color="black", label="median")
    # One line for both sides, broken by a NaN
    lines += ax.plot(np.r_[low, np.nan, high], np.r_[middles, np.nan, middles], color=BLUE, label="central 95%")
    lines += ax.plot(
        np.r_[-noise, np.nan, noise],
        np.r_[levels, np.nan, levels],
        "--",
        color=RED,
        label="95% of what the modes leave" if view.state.only.channels[0].model.fine else "95% of the noise",
    )
    style.zero(ax, "x")
    level_axis(ax, subject, levels)
    # A few wild points must not flatten the rest. The title counts them.
    reach = 1.3 * max(np.quantile(np.abs(value), 0.999), noise.max())
    ax.set_xlim(-reach, reach)
    text.write(ax.set_xlabel, text.of_residuals(subject))
    some = "" if taken == total else f"{taken:,} of "
    beyond = np.count_nonzero(np.abs(value) > reach)
    title = f"{len(value):,} points of {some}{total:,} profiles"
    text.write(ax.set_title, title + (f"; {beyond:,} off the scale" if beyond else ""), fontsize="medium", pad=20)
    style.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderaxespad=0, columnspacing=1)
    return lines


def _stretches(source: Source, most: int) -> Ints:
    n, length = len(source.time), most // STRETCHES
    if n <= most:
        return np.arange(n)
    starts = evenly(n - length + 1, STRETCHES)
    return np.unique(np.lexsort((source.time, source.series))[starts[:, None] + np.arange(length)])


def _scored(view: View, sources: Mapping[Variable, Source], chosen: Ints) -> tuple[Block, Floats]:
    """Score the chosen profiles. It gives the shown variable's points, and their packed posteriors."""
    state, first = view.state, next(iter(sources.values()))
    points = {}
    for variable, source in sources.items():
        taken = _taken(source, chosen).persist()
        points[variable] = without_copies_and_fills(taken, taken.total(survey), source.name)[0].map(
            variable.values.usable
        )
    places = coasts.in_water(places_like(view.whole, state, first)[chosen], state.sea_floor, list(points.values()))
    _, scored = scored_together(state, points, places)
    absent = Block(np.zeros(0), np.zeros(0), np.zeros(len(chosen), np.int64), places.time, covariates=places.covariates)
    block = concatenate(points[state.only].gather()) if state.only in points else absent
    return block, np.vstack(scored.posteriors(conditioned(view.whole, state, scored)).gather())


def _taken(source: Source, chosen: Ints) -> Blocks[Block]:
    """The points of the chosen profiles. Blocks that hold none of them are not read."""
    wanted = np.zeros(len(source.time), bool)
    wanted[chosen] = True
    masks = np.split(wanted, np.cumsum(source.blocks.sizes)[:-1])
    needed = [k for k, mask in enumerate(masks) if mask.any()]
    whole: Blocks[Block] = Blocks([source.blocks.parts[k] for k in needed], tuple(int(masks[k].sum()) for k in needed))
    return whole.map_each(Block.profiles, [masks[k] for k in needed])
