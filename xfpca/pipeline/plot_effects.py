"""``plot.effects``: the trend, and the effect of each covariate and step, with their errors and units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfpca.errors import DataError
from xfpca.pipeline.plot_view import View
from xfpca.results.checks import require
from xfpca.stats.block import Floats


@dataclass(frozen=True, eq=False)
class Effect:
    name: str
    per: str | None  # the unit of its cause; empty for a pure number, and None for a step or a category
    value: Floats  # on the view's levels, or one number for a variable without levels
    error: Floats


def effects(view: View) -> list[Effect]:
    """Of one variable."""
    if not (found := [*_of_trend(view), *_of_covariates(view)]):
        raise DataError("This fit has no effects to draw. Fit with trend=True, covariates= or steps=.")
    return found


def _of_trend(view: View) -> Iterator[Effect]:
    if view.state.modes.terms.trend and (clock := view.state.subject.clock):
        per = "year" if clock.calendar else clock.units or "unit of time"
        yield Effect("trend", per, *_with_error(view, view.fit, "trend"))


def _of_covariates(view: View) -> Iterator[Effect]:
    if not view.state.covariates:
        return
    require(view.fit, "covariate", "covariate_units")
    switches = {each.name for each in view.state.covariates if each.categories or not each.source}
    for k in range(view.fit["covariate"].size):
        one = view.fit.isel(covariate=k, missing_dims="ignore")
        name, units = str(one["covariate"].values), str(one["covariate_units"].values)
        per = None if name in switches else "" if units == "1" else units
        yield Effect(name, per, *_with_error(view, one, "effect"))


def _with_error(view: View, fit: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    require(fit, name, f"{name}_error")
    value, error = (np.atleast_1d(fit[each].values) for each in (name, f"{name}_error"))
    # In a list with others, a variable without levels repeats its number along theirs.
    return (value, error) if view.state.has_levels else (value[:1], error[:1])
