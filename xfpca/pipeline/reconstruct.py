"""``reconstruct``: complete profiles with their errors."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts import Clock
from xfpca.pipeline import arguments
from xfpca.pipeline.reading import scored_like
from xfpca.pipeline.selecting import labels_of, on_profile, one_series, series_codes, series_names
from xfpca.posterior.scores import posterior_at
from xfpca.results import checks, portable, profiles
from xfpca.results.checks import stored
from xfpca.results.edits import posterior_of, require_unedited, state_of
from xfpca.results.state import FitState, chosen_modes, modes_for_points
from xfpca.stats.block import Floats


@computing()
def reconstruct(fit: xr.Dataset, ds: Any, level: Any, time: Any, series: Any, keywords: dict[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    subject, attrs = state.subject, {"variable": state.subject.name, "scale": state.subject.scale}
    if ds is not None and isinstance(level, str):
        keywords, level = keywords | {"level": level}, None
    level = fit[subject.level].values if level is None else level
    levels = arguments.finite("level", level, arguments.MOST_LEVELS)
    dim: str = "profile"
    along: Hashable | None = dim
    if ds is not None:
        keywords |= _names({"time": time, "series": series})
        source, scored, dropped = scored_like(fit, state, ds, keywords.pop("variable", None), keywords)
        posteriors, modes = scored.posteriors(state.solver), modes_for_points(fit, state.model.rank)
        estimate, error = profiles.completed(state, source.blocks, posteriors, modes, levels, source.lazy)
        labels, attrs = subject.labels(source.labels), attrs | {"dropped": json.dumps(dropped)}
    elif keywords:
        raise ArgumentError(f"{next(iter(keywords))}= says how to read data, and none were given. Pass them first.")
    else:
        fit, along = on_profile(fit, subject.level)
        fit = fit if series is None else one_series(fit, series)
        if time is None:
            posterior, numbers, labels = posterior_of(fit, state), stored(fit, "model_time"), labels_of(fit)
        else:
            posterior, numbers, labels = _at_times(fit, state, time, len(levels))
            dim, along = "time", "time" if np.ndim(time) else None
        estimate, error = profiles.curves(state, posterior, numbers, chosen_modes(fit, state.model.rank), levels)
    variables = {
        "estimate": subject.variable("estimate", estimate, (dim, subject.level)),
        "standard_error": subject.variable("standard_error", error, (dim, subject.level)),
        "noise_variance": subject.variable("noise_variance", state.noise_variance(levels)),
    }
    result = xr.Dataset(variables, subject.levels(levels) | labels, attrs)
    if np.ndim(level) == 0:
        result = result.isel({subject.level: 0})
    if along is None:
        return result.isel({dim: 0})
    return result if along == dim else result.swap_dims({dim: along})


def _names(given: dict[str, Any]) -> dict[str, str]:
    for keyword, name in given.items():
        if name is not None and not isinstance(name, str):
            raise ArgumentError(
                f"With data, {keyword}= names the variable that holds it, and the profiles are those of the data. "
                f"Select them first, or leave the data out to reconstruct at another {keyword}."
            )
    return {keyword: name for keyword, name in given.items() if name is not None}


def _at_times(fit: xr.Dataset, state: FitState, time: Any, levels: int) -> tuple[xr.Variable, xr.Variable, dict]:
    clock = state.subject.clock
    if clock is None:
        raise DataError("time= was given, but the fitted profiles have no times. Fit again, naming them with time=.")
    if series_codes(fit).max(initial=0) > 0:
        raise ArgumentError(f"The fit holds several series. Say which with series=: {series_names(fit)}.")
    numbers, label = _requested(time, clock)
    require_unedited(fit, state)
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
