"""``reconstruct``: complete profiles with their errors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts import Clock
from xfpca.pipeline import arguments
from xfpca.pipeline.selecting import labels_of, on_profile, one_series, series_codes, series_names
from xfpca.posterior.scores import posterior_at
from xfpca.results import checks, portable, profiles
from xfpca.results.checks import stored
from xfpca.results.state import FitState, chosen_modes, state_of
from xfpca.stats.block import Floats


@computing()
def reconstruct(fit: xr.Dataset, level: Any, time: Any, series: Any) -> xr.Dataset:
    state = state_of(fit)
    subject, modes = state.subject, chosen_modes(fit, state.model.rank)
    level = fit[subject.level].values if level is None else level
    levels = arguments.finite("level", level, arguments.MOST_LEVELS)
    fit, along = on_profile(fit, subject.level)
    if series is not None:
        fit = one_series(fit, series)
    if time is None:
        dim, labels = "profile", labels_of(fit)
        posterior, numbers = stored(fit, "model_posterior"), stored(fit, "model_time")
    else:
        dim = "time"
        posterior, numbers, labels = _at_times(fit, state, time, len(levels))
        along = dim if np.ndim(time) else None
    estimate, error = profiles.curves(state, posterior, numbers, modes, levels)
    variables = {
        "estimate": subject.variable("estimate", estimate, (dim, subject.level)),
        "standard_error": subject.variable("standard_error", error, (dim, subject.level)),
        "noise_variance": subject.variable("noise_variance", state.noise_variance(levels)),
    }
    result = xr.Dataset(variables, subject.levels(levels) | labels, {"variable": subject.name, "scale": subject.scale})
    if np.ndim(level) == 0:
        result = result.isel({subject.level: 0})
    if along is None:
        return result.isel({dim: 0})
    return result if along == dim else result.swap_dims({dim: along})


def _at_times(fit: xr.Dataset, state: FitState, time: Any, levels: int) -> tuple[xr.Variable, xr.Variable, dict]:
    clock = state.subject.clock
    if clock is None:
        raise DataError("time= was given, but the fitted profiles have no times. Fit again, naming them with time=.")
    if series_codes(fit).max(initial=0) > 0:
        raise ArgumentError(f"The fit holds several series. Say which with series=: {series_names(fit)}.")
    numbers, label = _requested(time, clock)
    profiles.require_room(len(numbers), levels, "or make several calls, each for a part of the times")
    width = stored(fit, "model_evidence").sizes["model_packed"]
    if len(numbers) * width > profiles.MOST_LOADED:
        raise LimitError(
            f"time= has {len(numbers):,} values, and with {state.model.rank} modes the limit is "
            f"{profiles.MOST_LOADED // width:,}. Make several calls, each for a part of the times."
        )
    evidence, launches = checks.array(fit, "model_evidence"), stored(fit, "model_time").values
    table = posterior_at(evidence, launches, numbers, state.solver)
    labels = {"time": label}
    if "series" in fit.variables and fit.sizes["profile"]:
        labels["series"] = portable.label((), fit["series"].values[0], fit["series"].attrs)
    return xr.Variable(("profile", "model_packed"), table), xr.Variable("profile", numbers), labels


def _requested(time: Any, clock: Clock) -> tuple[Floats, xr.Variable]:
    """The times on the fit's clock, and as the result's coordinate."""
    if isinstance(time, slice):
        raise ArgumentError("time= takes the times themselves, not a slice. Make them with xr.date_range.")
    if isinstance(time, pd.Period | pd.PeriodIndex):
        time = time.to_timestamp()
    given = np.atleast_1d(arguments.as_array("time", time, arguments.MOST_TIMES))
    numbers = np.atleast_1d(clock.numbers(time))
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ArgumentError("time= must be one time or a flat list of times, none of them missing.")
    attrs = {"long_name": "time"}
    if clock.calendar:
        attrs["standard_name"] = "time"
    elif given.dtype.kind != "m":
        attrs["units"] = clock.units
    # The user's own values align with the user's other arrays; a float of days loses their nanoseconds.
    return numbers, portable.label("time", given if given.dtype.kind in "Mm" else clock.labels(numbers), attrs)
