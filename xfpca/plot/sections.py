"""``plot.section``: reconstructed profiles against time, reduced to the columns that a picture can hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import QuadMesh

from xfpca.blocks.running import computing
from xfpca.errors import DataError
from xfpca.pipeline.queries.selecting import fitted_places, has_points, on_profile, rows_of_series, series_codes
from xfpca.plot import meshes, text
from xfpca.plot.axes import axes_or_current, cell_edges, level_axis, on_time_axis, time_axis, whole_ticks
from xfpca.plot.view import View
from xfpca.results.checks import finite, require, stored
from xfpca.results.edits import posterior_of
from xfpca.results.state import FitState
from xfpca.stats.block import Floats, Ints

MOST_COLUMNS = 1000
MOST_AVERAGED = 200_000  # profiles in one section
LONG_GAP = 4  # in usual intervals between profiles
ROWS = ("n_points", "model_posterior", "scores", "model_roughness")
SLAB = 2**16  # rows read from a file at once


@dataclass(frozen=True, eq=False)
class Section:
    """The cells of a section, and what its title must say about how they were averaged."""

    edges: Floats  # (column + 1,), on the fit's clock if timed, and else in places along ``profile``
    levels: Floats
    values: Floats  # (level, column); NaN in a long gap
    anomaly: bool  # the values are departures from the mean
    timed: bool
    series: Any  # the id of the one that is shown, if the fit names any
    n_series: int
    binned: bool  # there are more times than columns
    coincident: bool  # some profiles share their time, and so their column
    floor: Floats | None = None  # the level under each column


@computing()
def section_of(view: View, levels: Floats, series: Any, anomaly: bool) -> Section:
    """The reconstructed profiles of one series in the order of time or, without times, all in their own order."""
    fit, _ = on_profile(view.fit, view.state.subject.level)
    if fit.sizes["profile"] <= MOST_AVERAGED:  # a lazy fit is then computed in one pass over its measurements
        lazy = {name: fit.variables[name] for name in ROWS if name in fit.variables and fit[name].chunks}
        fit = fit.assign(xr.Dataset(lazy).compute().data_vars.variables)
    time, codes = stored(fit, "model_time").values, series_codes(fit)
    timed = bool(np.isfinite(time).any())
    places = _places(fit, time, codes, series)
    n_points, scores = _rows(fit, places, view.state)
    places, scores = places[n_points > 0], scores[n_points > 0]
    if not len(places):
        raise DataError("No profile in this selection has points to show in a section. Select others.")
    weights = view.weights(fitted_places(fit, view.state)[places], scores)
    position = time[places] if timed else places.astype(float)
    edges, means = columns(position, weights)
    scale, shapes = view.state.only.values, view.state.only.shapes(levels)
    values = scale.back(shapes @ means.T)
    values = scale.difference(values, scale.back(shapes[..., :1])) if anomaly else values
    name = fit["series"].values[places[0]] if "series" in fit.variables and (timed or series is not None) else None
    distinct = len(np.unique(position))
    binned, coincident = distinct > MOST_COLUMNS, distinct < len(position)
    floor = None
    if view.state.sea_floor and view.state.has_levels:
        floor = columns(position, stored(fit, "model_floor").values[places, None].astype(float))[1][:, 0]
        values = np.where(levels[:, None] * np.sign(floor) > np.abs(floor), np.nan, values)
    return Section(
        edges, levels, values, anomaly, timed, name, len(np.unique(codes[has_points(fit)])), binned, coincident, floor
    )


def _places(fit: xr.Dataset, time: Floats, codes: Ints, series: Any) -> Ints:
    """The places along ``profile``, in rising order, of the profiles that a section shows."""
    timed = np.isfinite(time) & (used := has_points(fit))
    places = np.flatnonzero(timed if timed.any() else used)
    if series is not None:
        places = np.intersect1d(places, rows_of_series(fit, series))
    elif timed.any():
        places = places[codes[places] == np.bincount(codes[places]).argmax()]
    if len(places) > MOST_AVERAGED:  # at random, since every n-th profile could be the same hour of each day
        places = np.sort(np.random.default_rng(0).choice(places, MOST_AVERAGED, replace=False))
    return places


def _rows(fit: xr.Dataset, places: Ints, state: FitState) -> tuple[Ints, Floats]:
    """The number of points and the standardised scores of the profiles at rising ``places``."""
    require(fit, "n_points")
    counts = fit["n_points"].variable.set_dims("profile") if not fit["n_points"].ndim else fit["n_points"].variable
    table = xr.Dataset(
        {"counts": counts, "model_posterior": stored(fit, "model_posterior")}, {"mode": fit["mode"].variable}, fit.attrs
    )
    table = table.assign({name: fit.variables[name] for name in {"scores", "model_roughness"} & fit.variables.keys()})
    if table["model_posterior"].chunks or not len(places):
        rows = table.isel(profile=places).compute()
    else:  # a file gives slices far faster than scattered rows
        groups = np.split(places, np.flatnonzero(np.diff(places // SLAB)) + 1)
        slabs = [table.isel(profile=slice(run[0], run[-1] + 1)).compute().isel(profile=run - run[0]) for run in groups]
        rows = xr.concat(slabs, "profile", data_vars="minimal", coords="minimal", compat="override")
    return rows["counts"].values, finite("model_posterior", posterior_of(rows, state).values[:, : state.modes.rank])


def columns(position: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The edges of columns, and the mean of the rows in each.

    A column reaches halfway to its neighbours, except across a long gap, which is a column of NaN.
    """
    order = np.argsort(position, kind="stable")
    position, rows = position[order], rows[order]
    steps = np.diff(np.unique(position))
    # The upper quartile, since launches in close pairs make the median the interval within a pair.
    interval = float(np.quantile(steps, 0.75, method="lower")) if len(steps) else 1.0
    width = steps.sum() / MOST_COLUMNS if len(steps) >= MOST_COLUMNS else 0.0
    column = np.minimum((position - position[0]) // width, MOST_COLUMNS - 1) if width else position
    starts = np.flatnonzero(np.diff(column, prepend=-np.inf))
    sizes = np.diff(starts, append=len(position))
    means = np.add.reduceat(rows, starts) / sizes[:, None]

    before, after = position[starts[1:] - 1], position[starts[1:]]
    long = after - before > max(LONG_GAP * interval, width)
    ends = np.r_[np.where(long, before + interval / 2, (before + after) / 2), position[-1] + interval / 2]
    gaps = np.flatnonzero(long) + 1
    edges = np.r_[position[0] - interval / 2, np.insert(ends, gaps, after[long] - interval / 2)]
    return edges, np.insert(means, gaps, np.nan, axis=0)


def draw(view: View, section: Section, ax: Any, overrides: Mapping[str, Any]) -> QuadMesh:
    levels, subject = section.levels, view.state.subject
    clock = subject.clock if section.timed else None
    x, y = on_time_axis(clock, section.edges) if clock else section.edges, cell_edges(levels, subject.scale)
    if section.anomaly:
        pattern, defaults = "{} anomaly", meshes.centred(np.nanquantile(np.abs(section.values), meshes.UNSATURATED))
    else:
        pattern, defaults = "{}", meshes.unsigned(view)
    ax = axes_or_current(ax)
    mesh = meshes.coloured(
        ax, x, y, section.values, text.of_values(subject, pattern, meshes.BAR_LINE), defaults, overrides
    )
    if section.floor is not None:
        meshes.floor(ax, view, x, y, section.floor)
    level_axis(ax, subject, levels)
    if clock:
        time_axis(ax.xaxis, clock)
    else:
        ax.set_xlabel("profile")
        whole_ticks(ax.xaxis)
    text.title(ax, caption(view, section))
    return mesh


def caption(view: View, section: Section) -> str:
    words = "Reconstructed profiles" if view.state.has_levels else "Values"
    if section.series is not None:
        words += f" of {text.of_label(section.series)}"
        words += f" (one of {section.n_series:,} series)" if section.n_series > 1 else ""
    if section.anomaly and (terms := text.of_terms(view.state.modes.terms)):
        words += f", with {terms}"
    if section.binned:
        return f"{words}, averaged in bins"
    return f"{words}, averaged at shared times" if section.coincident else words
