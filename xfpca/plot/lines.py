"""The plots that are made of lines. Each returns its lines, the main one first."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xfpca.errors import DataError
from xfpca.model.values import Angles
from xfpca.plot import style, text
from xfpca.plot.axes import axes_or_current, level_axis, whole_ticks
from xfpca.plot.style import BLUE, GREY, RED, Z95
from xfpca.plot.view import View
from xfpca.stats.block import Floats

USUAL_MODES = 4


def mean(view: View, ax: Any, overrides: Mapping[str, Any]) -> list[Line2D]:
    levels, subject = view.levels, view.state.subject
    centre, error, spread = view.unbroken(view.values("mean_profile")), view.mean_error(), view.spread()
    ax = axes_or_current(ax)
    lines = ax.plot(centre, levels, **style.line(overrides, color=BLUE, linewidth=1.2, label="mean"))
    colour = lines[0].get_color()
    terms = text.of_terms(view.state.modes.terms)
    label = f"±1 s.d. about\n{terms}" if terms else "±1 s.d. of\nprofiles"
    ax.fill_betweenx(levels, *view.band(spread), color=colour, alpha=0.2, lw=0, label=label)
    # An outline, since with few independent profiles this is as wide as the spread.
    low, high = view.band(Z95 * error)
    ax.fill_betweenx(
        levels, low, high, facecolor="none", edgecolor=colour, ls=":", lw=0.8, label="95% interval\nof mean"
    )
    level_axis(ax, subject, levels)
    wrap_angles(view, ax)
    text.write(ax.set_xlabel, text.of_values(subject))
    style.legend(ax, **style.TIGHT)
    return lines


def components(view: View, n_modes: int | None, ax: Any, overrides: Mapping[str, Any]) -> list[Line2D]:
    levels, curves, shares = view.levels, view.by_mode("components"), view.by_mode("explained_variance_ratio")
    ax, lines = axes_or_current(ax), []
    for place, curve, share in zip(view.modes[: n_modes or USUAL_MODES], curves, shares, strict=False):
        percent = f"{share:.0%}" if 0.095 <= share < 0.995 else f"{share:.1%}"
        lines += ax.plot(
            curve, levels, **style.line(overrides, **style.of_mode(place), label=f"{place + 1} ({percent})")
        )
    style.zero(ax, "x")
    level_axis(ax, view.state.subject, levels)
    subject = view.state.subject
    label = text.with_units("mode", subject.units_of("components")) if subject.pure_scores else "mode, of unit norm"
    text.write(ax.set_xlabel, label)
    # Modes fill their axes, so the legend gets a margin of its own.
    low, high = ax.dataLim.intervalx
    ax.set_xlim(low - 0.05 * (high - low), high + 0.75 * (high - low))
    style.legend(ax, loc="center right", **style.TIGHT)
    return lines


def variance(view: View, ax: Any, overrides: Mapping[str, Any]) -> list[Line2D]:
    order = np.argsort(view.modes)
    modes, share = view.modes[order] + 1, 100 * view.by_mode("explained_variance_ratio")[order]
    ax = axes_or_current(ax)
    lines = ax.plot(modes, share, **style.line(overrides, color=BLUE, marker="o", markersize=4, label="each mode"))
    lines += ax.plot(modes, np.cumsum(share), "s--", color=GREY, markersize=3, linewidth=1, label="cumulative")
    ax.set(xlim=(modes[0] - 0.6, modes[-1] + 0.6), ylim=(-3, 104))
    ax.set(xlabel="mode", ylabel="share of the modes' variance [%]")
    whole_ticks(ax.xaxis)
    style.legend(ax)
    return lines


def correlation(view: View, ax: Any, overrides: Mapping[str, Any]) -> list[Line2D]:
    if "distance_correlation" in view.fit.data_vars:
        return _against_distance(view, ax, overrides)
    if "correlation" not in view.fit.variables:
        raise DataError(
            "This fit has no correlation in time: its profiles have too few times, or it was made with "
            'correlation="none". Fit again without that, naming the times with time=.'
        )
    lag, rho, error = (np.atleast_1d(view.values(name)) for name in ("lag", "correlation", "correlation_error"))
    apart = lag > 0  # rho jumps at lag zero, by the nugget
    ax = axes_or_current(ax)
    marks = style.line(overrides, color="black", marker="o", markersize=2.5, linestyle="none", zorder=3)
    (dots,) = ax.plot(lag, rho, **{"label": "estimate, 95%"} | marks)
    low, high = (np.clip(rho + sign * Z95 * error, -1, 1)[apart] for sign in (-1, 1))
    band = ax.fill_between(lag[apart], low, high, color=dots.get_color(), alpha=0.15, linewidth=0)
    curves = _fitted_correlations(view, ax, lag)
    style.zero(ax, "y")
    text.write(ax.set_xlabel, text.of_attrs("lag", view.fit["lag"].attrs))
    ax.set_ylabel("correlation between profiles")
    # Room above rho = 1, where the legend can hide nothing.
    bottom, several = min(ax.get_ylim()[0], 0), len(curves) > 1
    ax.set_ylim(bottom, 1 + (0.27 if several else 0.17) * (1 - bottom))
    ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(bottom, 1)
    ax.set_yticks([tick for tick in np.round(ticks, 6) if bottom <= tick <= 1])
    handles, labels = ax.get_legend_handles_labels()
    handles = [(band, dots) if handle is dots else handle for handle in handles]
    style.legend(ax, handles=handles, labels=labels, loc="upper right", ncols=1 + several, **style.TIGHT)
    return [dots, *curves]


def _against_distance(view: View, ax: Any, overrides: Mapping[str, Any]) -> list[Line2D]:
    names = ("distance", "distance_correlation", "distance_correlation_model")
    distance, rho, model = (np.atleast_1d(view.values(name)) for name in names)
    if not len(distance):
        raise DataError("This fit has too few pairs of profiles for a correlation against distance. Fit more of them.")
    ax = axes_or_current(ax)
    marks = style.line(
        overrides, color="black", marker="o", markersize=3.5, linestyle="none", zorder=3, label="estimate"
    )
    lines = ax.plot(distance, rho, **marks) + ax.plot(distance, model, color=RED, label="model, same pairs")
    style.zero(ax, "y")
    text.write(ax.set_xlabel, text.with_units("distance", view.fit["distance"].attrs.get("units")))
    ax.set(ylabel="correlation between profiles", ylim=(min(ax.get_ylim()[0], 0), 1.05))
    style.legend(ax, **style.TIGHT)
    return lines


def _fitted_correlations(view: View, ax: Axes, lag: Floats) -> list[Line2D]:
    """Draw the model's rho against the lag, and then that of each mode if the modes differ."""
    kind, lags = view.fit.attrs["correlation"], lag[lag > 0]
    if kind != "per_mode":
        model = np.atleast_1d(view.values("correlation_model"))[lag > 0]
        return ax.plot(
            lags, model, color=RED, label="fitted curve" if kind == "separable" else "fitted curve, not used"
        )
    lines = ax.plot(lags, view.whole_correlation(lags), color="0.2", label="fit, all modes")
    for place, curve in zip(view.modes[:USUAL_MODES], view.mode_correlations(lags), strict=False):
        lines += ax.plot(lags, curve, **style.of_mode(place), linewidth=1, label=f"mode {place + 1}")
    return lines


def wrap_angles(view: View, ax: Axes) -> None:
    """Label an axis of angles within one turn, although its lines run on past the end of the circle."""
    if isinstance(angles := view.state.only.values, Angles):
        ax.xaxis.set_major_formatter(lambda x, _: f"{(x - angles.start) % angles.turn + angles.start:.4g}")
