"""A fit as the plots read it: checked, on at most 401 rising levels, and with the curves that they draw."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xfpca.correlation.solver import Places
from xfpca.errors import DataError
from xfpca.model.values import MOST_LOG_VARIANCE, Angles
from xfpca.results.checks import require, stored
from xfpca.results.edits import state_of
from xfpca.results.state import FitState, chosen_modes, modes_for_points
from xfpca.stats.block import Floats, Ints

MOST_LEVELS_DRAWN = 401


@dataclass(frozen=True, eq=False)
class View:
    """A checked fit with a ``mode`` dimension, on rising levels inside its domain."""

    fit: xr.Dataset
    state: FitState
    modes: Ints  # their places in the model
    modes_for_points: Ints
    whole: xr.Dataset  # the fit as it was given

    @classmethod
    def of(cls, fit: xr.Dataset) -> View:
        if fit.attrs.get("model_listed") and fit.sizes.get("variable") == 1:
            fit = fit.isel(variable=0)
        state = state_of(fit)
        modes = chosen_modes(fit, state.modes.rank)
        stored(fit, "model_time")  # refuses what concat() has broadcast
        whole = fit
        for dim in {state.subject.level, f"{fit.attrs['level']}_2"} & fit.variables.keys():
            if fit[dim].ndim and state.has_levels:
                fit = fit.isel({dim: _drawable(fit[dim].values, state)})
        return cls(fit, state, modes, modes_for_points(fit, state.modes.rank), whole)

    def of_each_variable(self) -> list[View]:
        if not self.state.stacked:
            return [self]
        return [View.of(self.whole.isel(variable=k)) for k in range(len(self.state.shown))]

    @property
    def levels(self) -> Floats:
        """The levels of the one variable shown. A plot against the level is refused where there are none."""
        if not self.state.only.frame.has_levels:
            raise DataError(
                f"{self.state.subject.name!r} has one number for each profile, and no levels to plot it against. "
                "Use plot(), plot.effects() or plot.map()."
            )
        levels = np.atleast_1d(self.fit[self.state.subject.level].values)
        if len(levels) < 2:
            raise DataError(
                "A plot against the level needs two or more levels in the domain. "
                "Plot before selecting one, or fit with a finer grid=."
            )
        return levels

    def fine_levels(self) -> Floats:
        """As many even levels as a picture can show, from the first of `levels` to the last."""
        return replace(self.state.frame, low=self.levels[0], high=self.levels[-1]).even_levels(MOST_LEVELS_DRAWN)

    def finely(self) -> View:
        """A view with only the mean, on `fine_levels`. A curve beside measurements needs that many."""
        name, levels = self.state.subject.level, self.fine_levels()
        mean = self.state.only.values.back(self.state.only.shapes(levels)[..., 0])
        return replace(self, fit=xr.Dataset({"mean_profile": (name, mean)}, {name: levels}, self.fit.attrs))

    def values(self, name: str) -> Floats:
        require(self.fit, name)
        return self.fit[name].values

    def by_mode(self, name: str) -> Floats:
        """A variable with the modes on its first axis, even after ``sel(mode=1)``."""
        values = self.values(name)
        return self.fit[name].transpose("mode", ...).values if "mode" in self.fit.dims else values[None]

    def unbroken(self, curve: Floats) -> Floats:
        """A curve of angles, unwrapped so that no line jumps across the plot. Other curves stay as they are."""
        values = self.state.only.values
        if not isinstance(values, Angles):
            return curve
        curve = np.unwrap(curve, period=values.turn)
        return curve - values.turn * np.floor((np.median(curve) - values.start) / values.turn)

    def beside(self, angles: Floats, reference: Floats) -> Floats:
        """Angles moved to within half a turn of the reference. Other values stay as they are."""
        values = self.state.only.values
        return reference + values.difference(angles, reference) if isinstance(values, Angles) else angles

    def band(self, half: Floats) -> tuple[Floats, Floats]:
        """The two sides of a band about the mean. For ``values="log"``, ``half`` is in logarithms."""
        centre = self.unbroken(self.values("mean_profile"))
        if self.state.only.values.name == "log":
            return centre * np.exp(-half), centre * np.exp(half)
        return centre - half, centre + half

    def mean_error(self) -> Floats:
        """The mean's standard error. For ``values="log"``, it is converted from the user's units to logarithms."""
        values, error = self.state.only.values, self.values("mean_profile_error")
        if values.name != "log":
            return error
        tried = np.geomspace(1e-6, np.sqrt(MOST_LOG_VARIANCE), 2000)
        relative = np.sqrt(values.variance(np.zeros((1, 1)), tried[None] ** 2))
        return np.interp(error / self.values("mean_profile"), relative, tried)

    def spread(self) -> Floats:
        """The standard deviation of noiseless profiles about the mean, at each level."""
        return np.sqrt(self.by_mode("explained_variance") @ self.by_mode("components") ** 2)

    def covariance(self) -> Floats:
        """The covariance between the selected levels, from the selected modes."""
        components = self.by_mode("components")
        return (components.T * self.by_mode("explained_variance")) @ components

    def mode_correlations(self, lags: Floats) -> Floats:
        """rho (mode, lag) at positive lags, where a correlation is in use."""
        return np.stack([self._rho(shares, lags) for shares in np.eye(self.state.modes.rank)[self.modes]])

    def whole_correlation(self, lags: Floats) -> Floats:
        """rho of whole profiles in the model: that of all its modes, selected or not, weighted by their variance."""
        return self._rho(self.state.modes.variances / self.state.modes.variances.sum(), lags)

    def _rho(self, shares: Floats, lags: Floats) -> Floats:
        keys = Places(np.r_[0.0, lags], np.zeros(len(lags) + 1, np.int64)).keys
        return self.state.solver.rho(shares, keys[0], keys[1:])

    def weights(self, places: Places, scores: Floats) -> Floats:
        """The coefficients of a variable's ``shapes`` in each profile: the mean's terms, and the selected scores."""
        modes = self.state.modes
        return np.hstack(
            [modes.terms.at(places.time, places.covariates), scores * np.isin(np.arange(modes.rank), self.modes)]
        )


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
