"""The period of a pandas frequency that holds each time, in any calendar."""

import numbers
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from xfpca.errors import ArgumentError
from xfpca.layouts.clock import NUMPY_CALENDAR, Clock
from xfpca.stats.block import Floats

THURSDAY = 3  # the weekday of 1 January 1970
MONTHS = {"Month": 1, "Quarter": 3, "Year": 12}


def periods_of(time: Floats, frequency: Any, clock: Clock) -> Floats:
    """The start and end of each time's period, on a last axis. Days count from 1970, and months from a January.

    >>> clock = Clock.of(np.array(["2024-02-10"], "datetime64[D]"))
    >>> clock.labels(periods_of(clock.numbers(["2024-02-10"]), "QS-DEC", clock)).astype("datetime64[D]").astype(str)
    array([['2023-12-01', '2024-03-01']], dtype='<U28')
    """
    if not clock.calendar and isinstance(frequency, numbers.Real) and 0 < float(frequency) < np.inf:
        return _even(time, float(frequency), 0.0)
    offset = _offset(frequency)
    if isinstance(offset, offsets.Tick | offsets.Day) and clock.year:
        length = pd.Timedelta(days=offset.n) if isinstance(offset, offsets.Day) else pd.Timedelta(offset)
        days = length / pd.Timedelta(days=1)
        return _even(time, days if clock.calendar else float(clock.numbers(length.to_timedelta64())), 0.0)
    if not clock.calendar:
        raise ArgumentError(f"The times are numbers in {clock.units!r}, so give period= as such a number too.")
    if isinstance(offset, offsets.Week):
        return _even(time, 7.0 * offset.n, (6 if offset.weekday is None else offset.weekday) + 1.0 - THURSDAY)
    if not (kind := re.fullmatch(r"(Month|Quarter|Year)(Begin|End)", type(offset).__name__)):
        raise ArgumentError(f"period={frequency!r} does not divide time into periods. Give one such as 'MS' or '10D'.")
    anchor = getattr(offset, "month", None) or getattr(offset, "startingMonth", None)
    first = anchor - (kind[2] == "Begin") if anchor else 0
    months = _even(_months(time, clock), MONTHS[kind[1]] * offset.n, first).astype(np.int64)
    distinct, which = np.unique(months, return_inverse=True)
    return clock.numbers([f"{month // 12:04d}-{month % 12 + 1:02d}-01" for month in distinct])[which].reshape(
        months.shape
    )


def _offset(frequency: Any) -> Any:
    spelled = re.sub(r"^(\d*[MQY])(-\w+)?$", r"\1E\2", frequency) if isinstance(frequency, str) else frequency
    try:
        offset = pd.tseries.frequencies.to_offset(spelled)
    except (ValueError, TypeError):
        offset = None
    if offset is None or offset.n < 1:
        raise ArgumentError(f"period={frequency!r} is no frequency of pandas. Give one such as 'MS', 'YS' or '10D'.")
    return offset


def _even(time: Floats, length: float, origin: float) -> Floats:
    """The start and end of each time's period, where all periods have one length."""
    start = np.floor((time - origin) / length + 1e-9) * length + origin
    return np.stack([start, start + length], axis=-1)


def _months(time: Floats, clock: Clock) -> Floats:
    """The number of each time's month, counted from January of the year 0."""
    dates = clock.labels(time)
    if clock.calendar == NUMPY_CALENDAR:
        return dates.astype("datetime64[M]").astype(np.int64) + 1970.0 * 12
    return np.array([12.0 * date.year + date.month - 1 for date in dates.ravel()]).reshape(dates.shape)
