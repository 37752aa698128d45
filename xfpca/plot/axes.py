"""The axes of level and of time, with ticks that can be read at any zoom."""

from typing import Any

import cftime
import numpy as np
from matplotlib import dates, pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from xfpca.errors import ArgumentError
from xfpca.layouts.clock import EPOCH, NUMPY_CALENDAR, Clock
from xfpca.model.frame import SCALES
from xfpca.plot import text
from xfpca.results.schema import Subject
from xfpca.stats.block import Floats

ROUND = (1, 5, 2, 3, 1.5, 7)  # leading digits, the roundest first
CLOSEST = 1 / 11  # of the axis, between two ticks


def axes_or_current(ax: Any) -> Axes:
    """The given axes; or else the current ones if they are empty, and those of a new figure if they are not."""
    if ax is None:
        is_free = pyplot.get_fignums() and not pyplot.gca().has_data()
        return pyplot.gca() if is_free else pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise ArgumentError(f"ax= must be one matplotlib Axes, not a {type(ax).__name__}. Give one, as in axes[0].")
    return ax


def given_axes(ax: Any, count: int, purpose: str) -> list[Axes] | None:
    """The user's ``ax=`` for a plot of several panels, or None if there is none."""
    if ax is None:
        return None
    axes = list(np.array(ax, object).flat)
    if len(axes) != count or not all(isinstance(item, Axes) for item in axes):
        raise ArgumentError(f"ax= must be {'two' if count == 2 else count} matplotlib Axes, {purpose}.")
    return axes


class RoundTicks(ticker.Locator):
    """The roundest numbers that keep their distance on a log or square-root axis.

    >>> RoundTicks("log").tick_values(1000, 10)
    [10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0]
    """

    def __init__(self, scale: str, closest: float = CLOSEST) -> None:
        self.scale, self.closest = scale, closest

    def __call__(self) -> list[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low, high = sorted((max(vmin, 0), max(vmax, 0)))
        if high <= 4 * low or (low == 0 and self.scale == "log"):
            return list(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
        forward, _ = SCALES[self.scale]
        powers = range(int(np.floor(np.log10(high))), int(np.floor(np.log10(low or high / 1e3))) - 1, -1)
        room, ticks = self.closest * (forward(high) - forward(low)), [0.0] if low == 0 else []
        for tick in (float(f"{digits}e{power}") for digits in ROUND for power in powers):
            inside = low * (1 - 1e-6) <= tick <= high * (1 + 1e-6)
            if inside and all(abs(forward(tick) - forward(other)) >= room for other in ticks):
                ticks.append(tick)
        return sorted(ticks)


def _root(x: Any) -> Any:
    return np.sign(x) * np.sqrt(np.abs(x))  # odd, since margins and panning reach below zero


def _square(x: Any) -> Any:
    return np.sign(x) * np.square(x)


def _number(value: float, _: Any) -> str:
    return f"{value:.7g}"


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def scale_axis(ax: Axes, which: str, scale: str) -> None:
    """Put the "x" or the "y" axis on the fit's scale: linear, log or sqrt."""
    if scale == "linear":
        return
    axis, set_scale = (ax.xaxis, ax.set_xscale) if which == "x" else (ax.yaxis, ax.set_yscale)
    if scale == "log":
        set_scale("log")
    else:
        set_scale("function", functions=(_root, _square))
    axis.set_major_locator(RoundTicks(scale, CLOSEST if which == "y" else 1.4 * CLOSEST))  # numbers are wider than tall
    axis.set_major_formatter(ticker.FuncFormatter(_number))
    axis.set_minor_locator(ticker.NullLocator())


def level_axis(ax: Axes, subject: Subject, levels: Floats, which: str = "y") -> None:
    scale_axis(ax, which, subject.scale)
    low, high = float(levels[0]), float(levels[-1])
    if which == "x":
        ax.set_xlim(low, high)
    else:
        ax.set_ylim((high, low) if str(subject.level_attrs.get("positive")).lower() == "down" else (low, high))
    text.write(ax.set_xlabel if which == "x" else ax.set_ylabel, text.of_levels(subject))


def cell_edges(centres: Floats, scale: str) -> Floats:
    """The edges of cells around rising centres: halfway between them on the scaled axis."""
    forward, inverse = (_root, _square) if scale == "sqrt" else SCALES[scale]
    x = forward(np.asarray(centres, float))
    halves = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    return inverse(np.r_[x[0] - halves[0], (x[:-1] + x[1:]) / 2, x[-1] + halves[-1]])


class CalendarTicks(ticker.Locator):
    """Years, months or days of a calendar that matplotlib does not know, on an axis of days since 1970."""

    def __init__(self, clock: Clock) -> None:
        self.calendar, self.year, self.pattern = clock.calendar, clock.year or 365.0, "%Y"

    def __call__(self) -> list[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        months, whole = 12 * (vmax - vmin) / self.year, ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True)
        if months < 3:
            self.pattern = "%Y-%m-%d" if vmax - vmin > 2 else "%Y-%m-%d\n%H:%M"
            return list(whole.tick_values(vmin, vmax))
        first, last = (date.year for date in cftime.num2date([vmin, vmax], EPOCH, self.calendar))
        if months > 42:
            self.pattern, starts = "%Y", [(int(year), 1) for year in whole.tick_values(first, last)]
        else:
            self.pattern, step = "%Y-%m", next(step for step in (1, 2, 3, 6) if months <= 7 * step)
            starts = [(year, month) for year in range(first, last + 1) for month in range(1, 13, step)]
        ticks = [cftime.datetime(*start, 1, calendar=self.calendar) for start in starts if first <= start[0] <= last]
        return list(cftime.date2num(ticks, EPOCH, self.calendar))

    def label(self, value: float, _: Any) -> str:
        return str(cftime.num2date(value, EPOCH, self.calendar).strftime(self.pattern))


def on_time_axis(clock: Clock, numbers: Floats) -> Any:
    """Times as the axis takes them: dates if matplotlib knows the calendar, and otherwise numbers."""
    return clock.labels(numbers) if clock.calendar == NUMPY_CALENDAR else numbers


def time_axis(axis: Axis, clock: Clock) -> None:
    label = "time"
    if clock.calendar == NUMPY_CALENDAR:
        locator = dates.AutoDateLocator(minticks=4, maxticks=12)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif clock.calendar:
        ticks, label = CalendarTicks(clock), f"time ({clock.calendar} calendar)"
        axis.set_major_locator(ticks)
        axis.set_major_formatter(ticker.FuncFormatter(ticks.label))
    else:
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
        label = text.with_units(label, clock.units)
    text.write(axis.set_label_text, label)
