"""What a fit does: reconstruct profiles, score new ones, and give rho between any two."""

from __future__ import annotations

import json
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError, LimitError, warn
from xfpca.layouts import Clock, Source, as_dataset
from xfpca.layouts.flags import flag_names
from xfpca.model.data import dropped_by_cause
from xfpca.model.frame import standardise
from xfpca.pipeline import arguments
from xfpca.pipeline.reading import computing, look_at, read_profiles
from xfpca.posterior.scores import Scored, posterior_at
from xfpca.results import checks, portable, profiles
from xfpca.results.checks import require, stored
from xfpca.results.schema import PUBLIC, STATE
from xfpca.results.state import FitState, chosen_modes, state_of
from xfpca.stats.block import Floats, Ints

MOST_TIMES = 5_000_000
SERIES_SHOWN = 8
MATRIX_CHUNK = 4096


@computing
def reconstruct(fit: xr.Dataset, level: Any, time: Any, series: Any) -> xr.Dataset:
    state = state_of(fit)
    subject, modes = state.subject, chosen_modes(fit, state.model.rank)
    level = fit[subject.level].values if level is None else level
    levels = arguments.finite("level", level, arguments.MOST_LEVELS)
    fit, along = on_profile(fit, subject.level)
    if series is not None:
        fit = one_series(fit, series)
    if time is None:
        dim, labels = "profile", _labels(fit)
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


def on_profile(fit: xr.Dataset, level: str) -> tuple[xr.Dataset, Hashable | None]:
    """The fit with its profiles along "profile", and the dimension that they were along.

    That is another after ``swap_dims`` or ``rename``, and none after ``isel(profile=3)``.
    """
    require(fit, "model_time")
    dims = fit["model_time"].dims
    if dims == ("profile",) or len(dims) > 1:  # `stored` refuses the latter
        return fit, "profile"
    if dims:
        return fit.swap_dims({dims[0]: "profile"}), dims[0]
    own = {name: stored(fit, name).set_dims(dims) for name, (dims, _, _) in STATE.items() if "profile" in dims}
    others = {*PUBLIC, level, f"{level}_2", f"{fit.attrs['level']}_2"}
    scalars = {name: label.variable for name, label in fit.coords.items() if not label.ndim and name not in others}
    return fit.assign_coords({name: label.set_dims("profile") for name, label in scalars.items()}).assign(own), None


def _labels(fit: xr.Dataset) -> dict[Any, xr.Variable]:
    labels = {name: label.variable for name, label in fit.coords.items() if label.dims == ("profile",)}
    return {name: portable.label("profile", label.values, label.attrs) for name, label in labels.items()}


def series_codes(fit: xr.Dataset) -> Ints:
    if "series" not in fit.variables:
        return np.zeros(fit.sizes["profile"], np.int64)
    return pd.factorize(fit["series"].values, use_na_sentinel=False)[0]


def _series_names(fit: xr.Dataset) -> str:
    names = pd.unique(np.atleast_1d(fit["series"].values)).tolist()
    more = len(names) - SERIES_SHOWN
    return ", ".join(map(repr, names[:SERIES_SHOWN])) + (f" and {more:,} more" if more > 0 else "")


def one_series(fit: xr.Dataset, series: Any) -> xr.Dataset:
    if "series" not in fit.variables:
        raise ArgumentError("series= was given, but the fit's profiles are all one series. Leave it out.")
    if arguments.as_array("series", series, MOST_TIMES).ndim:
        raise ArgumentError(f"series= takes one station or float at a time: one of {_series_names(fit)}.")
    wanted, ids = np.asarray(series).item(), fit["series"].values.astype(object)
    wanted = wanted.decode() if isinstance(wanted, bytes) else wanted
    # An id may be typed as text or as a number, whichever the file held.
    mine = (ids == wanted) | (ids.astype(str) == str(wanted).strip())
    if not mine.any():
        raise ArgumentError(f"There is no series {wanted!r}. The fit has {_series_names(fit)}.")
    return fit.isel(profile=np.flatnonzero(mine))


def _at_times(fit: xr.Dataset, state: FitState, time: Any, levels: int) -> tuple[xr.Variable, xr.Variable, dict]:
    clock = state.subject.clock
    if clock is None:
        raise DataError("time= was given, but the fitted profiles have no times. Fit again, naming them with time=.")
    if series_codes(fit).max(initial=0) > 0:
        raise ArgumentError(f"The fit holds several series. Say which with series=: {_series_names(fit)}.")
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
    given = np.atleast_1d(arguments.as_array("time", time, MOST_TIMES))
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


@computing
def transform(fit: xr.Dataset, new: Any, variable: str | None, keywords: Mapping[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    subject, modes = state.subject, chosen_modes(fit, state.model.rank)
    source = read_like(fit, state, new, variable, keywords)
    dropped = dropped_by_cause(look_at(source))
    if beyond := sum(count for cause, count in dropped.items() if "domain" in cause):
        low, high = state.frame.low, state.frame.high
        warn(f"Points outside the fit's domain, {low:g} to {high:g}, were left out: {beyond:,} of them.")
    scored = Scored.of(source.blocks.map(standardise, state.frame), state.model, Places(source.time, source.series))
    arrays = subject.variables(scored.arrays(state.solver, source.lazy))
    variables = profiles.scores(state, arrays["model_posterior"], xr.Variable("profile", source.time), modes)
    coords = subject.labels(source.labels) | subject.variables({"mode": (modes + 1).astype(np.int32)})
    n_points = portable.evenly_chunked(arrays["n_points"])
    result = xr.Dataset(variables | {"n_points": n_points}, coords, {"dropped": json.dumps(dropped)})
    return result if "mode" in fit.dims else result.isel(mode=0)


def read_like(fit: xr.Dataset, state: FitState, new: Any, variable: str | None, keywords: Mapping[str, Any]) -> Source:
    """New profiles, read with the names and flags of the fit wherever they apply and the keywords are silent."""
    if not isinstance(new, xr.Dataset | xr.DataArray):
        raise ArgumentError(f"The new profiles must be a Dataset or a DataArray, not a {type(new).__name__}.")
    if fixed := sorted({"domain", "scale", "grid"} & keywords.keys()):
        raise ArgumentError(f"{fixed[0]}= is the fit's own, and cannot change here. Leave it out.")
    ds = as_dataset(new) if isinstance(new, xr.DataArray) else new
    if variable is None and state.subject.name in ds.variables:
        variable = state.subject.name
    names = checks.mapping(fit, "read_with")
    flags = names.pop("good_flags", None)
    usual = {role: name for role, name in names.items() if set(np.atleast_1d(name).tolist()) <= set(ds.variables)}
    if flags is not None and variable in tuple(ds.variables) and flag_names(ds, variable):
        usual["good_flags"] = flags
    selection = arguments.selection_of(variable, usual | dict(keywords))
    source = read_profiles(ds, replace(selection, domain=(state.frame.low, state.frame.high), scale=state.frame.scale))
    _compare_units(state, source)
    _compare_times(state, source)
    return source


def _compare_units(state: FitState, source: Source) -> None:
    subject = state.subject
    for name, theirs, ours in (
        (source.name, source.attrs.get("units"), subject.units),
        (source.level_name, source.level_attrs.get("units"), subject.level_attrs.get("units")),
    ):
        if theirs and ours and portable.plain_units(str(theirs).strip()) != portable.plain_units(str(ours)):
            warn(f"{name!r} is in {theirs!r}, but the fit was in {ours!r}. Nothing is converted: check the units.")


def _compare_times(state: FitState, source: Source) -> None:
    theirs, ours, has_terms = source.clock, state.subject.clock, len(state.model.terms) > 1
    if has_terms and theirs is None:
        warn("The new profiles have no times, so the fit's trend and harmonics are left out. Name them with time=.")
    if theirs is None or ours is None or not (has_terms or state.solver.links_profiles):
        return
    # The correlation needs only the same unit of time. The terms of the mean need the same origin too.
    if theirs.year != ours.year or (has_terms and bool(theirs.calendar) != bool(ours.calendar)):
        raise DataError(
            f"The new profiles' times ({theirs.calendar or theirs.units}) are not of the kind that was fitted "
            f"({ours.calendar or ours.units}). Convert them first."
        )


def correlation_matrix(fit: xr.Dataset) -> xr.DataArray:
    state = state_of(fit)
    if state.subject.clock is None:
        raise DataError("The fitted profiles have no times, and so no correlation. Fit again, naming them with time=.")
    fit, _ = on_profile(fit, state.subject.level)
    n, modes = fit.sizes["profile"], chosen_modes(fit, state.model.rank)
    if not n:
        raise DataError("No profile is left in this selection from the fit. Select at least one.")
    shares = np.isin(np.arange(state.model.rank), modes) * state.model.variances
    keys = Places(stored(fit, "model_time").values, series_codes(fit)).keys
    rows, columns = (xr.Variable((dim, "key"), keys).chunk({dim: MATRIX_CHUNK}) for dim in ("profile", "profile_2"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Increasing number of chunks")  # a matrix of all pairs has to
        rho = xr.apply_ufunc(
            partial(state.solver.rho, shares / shares.sum()),
            rows,
            columns,
            input_core_dims=[["key"], ["key"]],
            dask="parallelized",
            output_dtypes=[float],
        )
    labels = _labels(fit)
    labels |= {f"{name}_2": xr.Variable("profile_2", label.data, label.attrs) for name, label in labels.items()}
    return xr.DataArray(state.subject.variable("rho", rho.data), labels, name="correlation")
