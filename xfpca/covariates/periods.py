"""The period that each time of a covariate stands for, such as a month, on the profiles' clock.

The periods come from CF's bounds where there are any, and otherwise from the pattern of the time stamps.
"""

from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xfpca.covariates.axes import Axis
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts.clock import DAYS_IN, EPOCH, GREGORIAN, YEAR, Clock
from xfpca.stats.block import Floats, Ints

BOUNDS = ("period_start", "period_end")
BRIDGED_STEPS = 2.2  # two missing months in a row are interpolated across, and three are not
CLIMATOLOGIES = {"month": 12, "dayofyear": 366}


def with_periods(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset without its CF bounds variables. Those of time become coordinates, which a DataArray can carry."""
    for name, axis in list(ds.coords.items()):
        bounds = axis.attrs.get("bounds", axis.encoding.get("bounds", f"{name}_bnds"))
        if not isinstance(bounds, str) or bounds not in ds.variables:
            continue
        edges, ds = ds[bounds].variable, ds.drop_vars(bounds)
        is_time = axis.dtype.kind in "MO" or " since " in str(axis.attrs.get("units"))
        if is_time and axis.ndim == 1 and edges.ndim == 2 and edges.size == 2 * axis.size:
            ends = edges.transpose(..., *axis.dims).values
            ds = ds.assign_coords({key: (axis.dims, end, axis.attrs) for key, end in zip(BOUNDS, ends, strict=True)})
    return ds


def time_axis(data: xr.DataArray, times: xr.DataArray, clock: Clock) -> Axis:
    """The axis of ``times``, which is a coordinate of ``data``, with a cell for each period."""
    if isinstance(periods := times.to_index(), pd.PeriodIndex):
        times = xr.DataArray(periods.to_timestamp(), dims=times.dims)
    source = Clock.of(times)
    if clock.calendar and not source.calendar:
        raise ArgumentError(
            f"The times of the covariate {data.name!r} are plain numbers, and the profiles' are dates. "
            "Give it dates, as with pandas.to_datetime, or units such as 'days since 2000-01-01'."
        )
    if source.calendar and not clock.calendar:
        raise ArgumentError(
            f"The times of the covariate {data.name!r} are dates, and the profiles' are plain numbers. "
            "Give the profiles dates, or give the covariate numbers in the same units."
        )
    numbers = source.numbers(times)
    index = np.argsort(numbers)[: np.isfinite(numbers).sum()]
    stamps = numbers[index]
    if len(stamps) < 2 or not np.diff(stamps).all():
        raise DataError(
            f"The times of the covariate {data.name!r} repeat or are missing. "
            f"Keep one value for each time, as with drop_duplicates({times.dims[0]!r})."
        )
    bounds = [source.numbers(data[name])[index] for name in BOUNDS if name in data.coords]
    # Bounds of no length say nothing, and those of a running mean overlap.
    lower, upper = np.sort(bounds, axis=0) if len(bounds) == 2 else (stamps, stamps)
    if (lower < upper).all() and (upper[:-1] <= lower[1:] + 0.01 * np.diff(stamps)).all():
        knots = (lower + upper) / 2
    else:
        knots, lower, upper = _periods(stamps, source)
    step = float(np.median(upper - lower))
    # Bounds may end on the stamp, which then belongs to the next period.
    stamps = np.where((lower <= stamps) & (stamps < upper), stamps, knots)
    if not clock.calendar:
        days = [DAYS_IN.get(timing.units.strip().lower()) for timing in (source, clock)]
        ratio = days[0] / days[1] if days[0] and days[1] else 1.0
        return Axis(knots * ratio, lower * ratio, upper * ratio, index, BRIDGED_STEPS * step * ratio)
    knots, lower, upper, stamps = _by_date(np.array([knots, lower, upper, stamps]), source, clock)
    axis = Axis(knots, lower, upper, index, BRIDGED_STEPS * step, stamps=stamps)
    return axis.only(upper > lower)  # 29 February has no length in a calendar without it


def climatology_axis(data: xr.DataArray, kind: str, labels: Any) -> Axis:
    """The axis of a climatology by month or by day of the year, on the scale of ``time_of_year``."""
    labels, index = np.unique(labels, return_index=True)
    if labels.dtype.kind not in "iuf" or not np.isin(labels, np.arange(CLIMATOLOGIES[kind]) + 1).all():
        raise DataError(
            f"The covariate {data.name!r} needs a coordinate {kind!r} of whole numbers from 1 to "
            f"{CLIMATOLOGIES[kind]}. Set one with assign_coords."
        )
    step = float(np.median(np.diff(labels))) if kind == "dayofyear" and len(labels) > 1 else 1.0
    cycle = 12 if kind == "month" else 360 if len(labels) == labels[-1] == 360 else max(labels[-1], 365)
    return Axis(labels - 0.5, labels - 1.0, labels + 0.0, index, BRIDGED_STEPS * step).closed(float(cycle))


def time_of_year(time: Floats, kind: str, cycle: float, clock: Clock) -> Floats:
    """Months or days since the year began."""
    known, position = np.isfinite(time), np.full(len(time), np.nan)
    if not known.any():
        return position
    month, day, length = _months(time[known], clock)
    if kind == "month":
        position[known] = month % 12 + day / length
        return position
    start, end = (_starts(month - month % 12 + months, clock) for months in (0, 12))
    days = time[known] - start
    # The last day of a leap year takes the last day of a climatology of 365.
    position[known] = days * cycle / (end - start) if 360 in (cycle, clock.year) else np.minimum(days, cycle - 1e-6)
    return position


def _periods(stamps: Floats, clock: Clock) -> tuple[Floats, Floats, Floats]:
    """The knot, start and end of the period that each stamp stands for, where the file gives no bounds."""
    step = np.median(np.diff(stamps))
    if clock.calendar:
        month, day, length = _months(stamps, clock)
        months, is_first, is_last = int(np.diff(month).min()), day.max() < 1, (length - day).max() <= 1
        is_regular = months and (is_last or np.ptp(day) <= 3) and (months == 1 or not (np.diff(month) % months).any())
        first = None
        if is_regular and months == 12 and month[0] % 12 in (5, 6) and not is_last:
            first = month - month % 12
        elif is_regular and months <= 12 and (is_first or is_last or months == 1):
            first = month - (months - 1) * is_last
        if first is not None:
            lower, upper = _starts(first, clock), _starts(first + months, clock)
            return (lower + upper) / 2 if is_first or is_last else stamps, lower, upper
        if step == 1 and not (stamps % 1).any():
            return stamps, stamps, stamps + 1
    cells = Axis.of(stamps, np.arange(len(stamps)))
    return stamps, np.maximum(cells.lower, stamps - step / 2), np.minimum(cells.upper, stamps + step / 2)


def _starts(months: Ints, clock: Clock) -> Floats:
    """When these months, counted from January 1970, begin."""
    first = int(months.min())
    if clock.calendar in GREGORIAN:
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(float)
    every = range(first, int(months.max()) + 1)
    dates = [cftime.datetime(1970 + m // 12, m % 12 + 1, 1, calendar=clock.calendar, has_year_zero=True) for m in every]
    return np.asarray(cftime.date2num(dates, EPOCH, clock.calendar, has_year_zero=True), float)[months - first]


def _months(time: Floats, clock: Clock) -> tuple[Ints, Floats, Floats]:
    """The month that holds each time, the days since it began, and its length."""
    month = (clock.year or YEAR) / 12
    months = np.arange(int(time.min() // month) - 1, int(time.max() // month) + 3)
    starts = _starts(months, clock)
    place = np.searchsorted(starts, time, "right") - 1
    return months[place], time - starts[place], np.diff(starts)[place]


def _by_date(time: Floats, source: Clock, target: Clock) -> Floats:
    """The same dates in another calendar. A month of 30 days is stretched to fit, since it lacks some dates."""
    if source.year == target.year:
        return time
    month, day, length = _months(time, source)
    start, end = _starts(month, target), _starts(month + 1, target)
    return start + (day * (end - start) / length if 360 in (source.year, target.year) else np.minimum(day, end - start))
