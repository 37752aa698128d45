"""What the plots show of a fit alone, reduced to what a picture can hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import DataError
from xfpca.pipeline.reading import computing
from xfpca.pipeline.reconstruct import on_profile, one_series, series_codes
from xfpca.results.checks import finite, require, stored
from xfpca.results.state import FitState, chosen_modes, state_of
from xfpca.stats.block import Floats, Ints

MOST_LEVELS_DRAWN = 401
MOST_COLUMNS = 1000
MOST_AVERAGED = 200_000  # profiles in one section
LONG_GAP = 4  # in usual intervals between profiles
SLAB = 2**16  # rows read from a file at once


@dataclass(frozen=True, eq=False)
class View:
    """A checked fit with a ``mode`` dimension, on rising levels inside its domain."""

    fit: xr.Dataset
    state: FitState
    modes: Ints  # their places in the model

    @classmethod
    def of(cls, fit: xr.Dataset) -> View:
        state = state_of(fit)
        modes = chosen_modes(fit, state.model.rank)
        stored(fit, "model_time")  # refuses what concat() has broadcast
        for dim in {state.subject.level, f"{fit.attrs['level']}_2"} & fit.variables.keys():
            if fit[dim].ndim:
                fit = fit.isel({dim: _drawable(fit[dim].values, state)})
        return cls(fit, state, modes)

    @property
    def levels(self) -> Floats:
        levels = np.atleast_1d(self.fit[self.state.subject.level].values)
        if len(levels) < 2:
            raise DataError(
                "A plot against the level needs two or more levels in the domain. "
                "Plot before selecting one, or fit with a finer grid=."
            )
        return levels

    def fine_levels(self) -> Floats:
        """As many as a picture can show, from the first of `levels` to the last."""
        return replace(self.state.frame, low=self.levels[0], high=self.levels[-1]).even_levels(MOST_LEVELS_DRAWN)

    def finely(self) -> View:
        """The mean alone on `fine_levels`, for a plot in which curves must pass by the measurements."""
        name, levels = self.state.subject.level, self.fine_levels()
        mean = self.state.frame.offset + self.curves(levels)[:, 0]
        return replace(self, fit=xr.Dataset({"mean_profile": (name, mean)}, {name: levels}, self.fit.attrs))

    def values(self, name: str) -> Floats:
        require(self.fit, name)
        return self.fit[name].values

    def by_mode(self, name: str) -> Floats:
        """A variable with the modes on its first axis, even after ``sel(mode=1)``."""
        values = self.values(name)
        return self.fit[name].transpose("mode", ...).values if "mode" in self.fit.dims else values[None]

    def spread(self) -> Floats:
        """The standard deviation of noiseless profiles about the mean, at each level."""
        return np.sqrt(self.by_mode("explained_variance") @ self.by_mode("components") ** 2)

    def covariance(self) -> Floats:
        """Of the modes that are selected, between the levels that are."""
        components = self.by_mode("components")
        return (components.T * self.by_mode("explained_variance")) @ components

    def mode_correlations(self, lags: Floats) -> Floats:
        """rho (mode, lag) at positive lags, where a correlation is in use."""
        return (1 - self.by_mode("nugget"))[:, None] * np.exp(-lags / self.by_mode("timescale")[:, None])

    def whole_correlation(self, lags: Floats) -> Floats:
        """rho of whole profiles in the model: that of all its modes, selected or not, weighted by their variance."""
        variances = self.state.model.variances
        apart = np.column_stack([np.ones_like(lags), np.zeros_like(lags), lags])  # another profile of the same series
        return self.state.solver.rho(variances / variances.sum(), np.zeros(3), apart)

    def weights(self, time: Floats, scores: Floats) -> Floats:
        """What multiplies `curves` in each profile, from its standardised scores."""
        model = self.state.model
        return np.hstack([model.terms.at(time), scores * np.isin(np.arange(model.rank), self.modes)])

    def curves(self, levels: Floats) -> Floats:
        """The terms of the mean and the modes (level, curve), in the user's units but without the offset."""
        return self.state.frame.spread * self.state.rows(levels) @ self.state.model.curves


def _drawable(levels: Floats, state: FitState) -> Ints:
    order = np.argsort(levels)
    inside = order[~np.isnan(state.frame.on_levels(levels[order].astype(float), np.positive))]
    return inside[evenly(len(inside), MOST_LEVELS_DRAWN)]


def evenly(count: int, most: int) -> Ints:
    """At most ``most`` of ``count`` places, with the first and the last.

    >>> evenly(9, 3).tolist(), evenly(2, 3).tolist()
    ([0, 4, 8], [0, 1])
    """
    return np.rint(np.linspace(0, count - 1, min(count, most))).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Section:
    edges: Floats  # (column + 1,), on the fit's clock if timed, and else in places along ``profile``
    levels: Floats
    values: Floats  # (level, column); NaN in a long gap
    anomaly: bool  # the values are departures from the mean
    timed: bool
    series: Any  # the id of the one that is shown, if the fit names any
    n_series: int
    binned: bool  # there are more times than columns
    coincident: bool  # some profiles share their time, and so their column


@computing
def section(view: View, series: Any, anomaly: bool) -> Section:
    """The reconstructed profiles of one series in the order of time or, without times, all in their own order."""
    levels = view.fine_levels()
    fit, _ = on_profile(view.fit, view.state.subject.level)
    time, codes = stored(fit, "model_time").values, series_codes(fit)
    timed = bool(np.isfinite(time).any())
    places = _places(fit, time, codes, series)
    n_points, scores = _rows(fit, places, view.state.model.rank)
    places, scores = places[n_points > 0], scores[n_points > 0]
    if not len(places):
        raise DataError("No profile in this selection has points to show in a section. Select others.")
    weights = view.weights(time[places], scores)
    if anomaly:
        weights[:, 0] = 0
    position = time[places] if timed else places.astype(float)
    edges, means = _columns(position, weights)
    values = view.curves(levels) @ means.T + (0 if anomaly else view.state.frame.offset)
    name = fit["series"].values[places[0]] if "series" in fit.variables and (timed or series is not None) else None
    distinct = len(np.unique(position))
    return Section(
        edges,
        levels,
        values,
        anomaly=anomaly,
        timed=timed,
        series=name,
        n_series=int(codes.max()) + 1,
        binned=distinct > MOST_COLUMNS,
        coincident=distinct < len(position),
    )


def _places(fit: xr.Dataset, time: Floats, codes: Ints, series: Any) -> Ints:
    """Those of the profiles that a section shows, rising."""
    timed = np.isfinite(time)
    places = np.flatnonzero(timed) if timed.any() else np.arange(len(time))
    if series is not None:
        index = xr.Dataset({"place": ("profile", np.arange(len(time)))})
        named = index.assign(series=fit["series"].variable) if "series" in fit.variables else index
        places = np.intersect1d(places, one_series(named, series)["place"].values)
    elif timed.any():
        places = places[codes[places] == np.bincount(codes[places]).argmax()]
    if len(places) > MOST_AVERAGED:  # at random, since every n-th profile could be the same hour of each day
        places = np.sort(np.random.default_rng(0).choice(places, MOST_AVERAGED, replace=False))
    return places


def _rows(fit: xr.Dataset, places: Ints, rank: int) -> tuple[Ints, Floats]:
    """The number of points and the standardised scores of the profiles at rising ``places``."""
    require(fit, "n_points")
    counts = fit["n_points"].variable.set_dims("profile") if not fit["n_points"].ndim else fit["n_points"].variable
    table = xr.Dataset({"counts": counts, "scores": stored(fit, "model_posterior")[:, :rank]})
    if table["scores"].chunks or not len(places):
        rows = table.isel(profile=places).compute()
    else:  # a file gives slices far faster than scattered rows
        groups = np.split(places, np.flatnonzero(np.diff(places // SLAB)) + 1)
        slabs = [table.isel(profile=slice(own[0], own[-1] + 1)).compute().isel(profile=own - own[0]) for own in groups]
        rows = xr.concat(slabs, "profile")
    return rows["counts"].values, finite("model_posterior", rows["scores"].values)


def _columns(position: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The edges of columns, and the mean of the rows in each.

    A column reaches halfway to its neighbours, except across a long gap, which is a column of NaN.
    """
    order = np.argsort(position, kind="stable")
    position, rows = position[order], rows[order]
    steps = np.diff(np.unique(position))
    # The upper quartile, since launches in close pairs make the median the interval within a pair.
    usual = float(np.quantile(steps, 0.75, method="lower")) if len(steps) else 1.0
    width = steps.sum() / MOST_COLUMNS if len(steps) >= MOST_COLUMNS else 0.0
    column = np.minimum((position - position[0]) // width, MOST_COLUMNS - 1) if width else position
    starts = np.flatnonzero(np.diff(column, prepend=-np.inf))
    sizes = np.diff(starts, append=len(position))
    means = np.add.reduceat(rows, starts) / sizes[:, None]

    before, after = position[starts[1:] - 1], position[starts[1:]]
    long = after - before > max(LONG_GAP * usual, width)
    ends = np.r_[np.where(long, before + usual / 2, (before + after) / 2), position[-1] + usual / 2]
    gaps = np.flatnonzero(long) + 1
    edges = np.r_[position[0] - usual / 2, np.insert(ends, gaps, after[long] - usual / 2)]
    return edges, np.insert(means, gaps, np.nan, axis=0)
