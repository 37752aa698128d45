"""Parses lists and ranges, ``1,2,5`` and ``START..STOP..STEP``. A colon, as in slices, would clash with clock times."""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts import Clock
from xfpca.layouts.clock import DAYS_IN
from xfpca.pipeline.arguments import MOST_GRID_LEVELS, MOST_LAGS, MOST_TIMES

MICROSECONDS = 86_400_000_000  # in a day
MOST_CALENDAR_DAYS = 400_000  # in a range with steps of the calendar, which pandas takes one by one
DURATION = re.compile(r"(\d+(?:\.\d+)?) ?([a-zA-Z]+)")
Exact = Fraction | int  # so that 0..1..0.1 holds 0.3, and ends at 1
Reader = Callable[[str, str], Exact]


def items(typed: Sequence[str]) -> list[str]:
    """The items of a flag that may be repeated, and may hold commas."""
    return [item.strip() for text in typed for item in text.split(",")]


def numbers(flag: str, typed: Sequence[str], most: int) -> list[float]:
    """The numbers of a list, with its ranges expanded. More than ``most`` are refused.

    >>> numbers("--level", ["-5,0..0.3..0.1", "9..7"], 100)
    [-5.0, 0.0, 0.1, 0.2, 0.3, 9.0, 8.0, 7.0]
    """
    return _expanded(flag, typed, most, _number, lambda flag, step: _number(flag, step or "1"))


def times(typed: Sequence[str], clock: Clock | None) -> NDArray[Any]:
    """Dates in the clock's calendar, or numbers where it has none.

    >>> times(["2020-01-15..2020-03-01..1MS"], Clock("proleptic_gregorian", "day")).astype("M8[D]").astype(str).tolist()
    ['2020-02-01', '2020-03-01']
    """
    if clock is None:
        raise DataError("--time was given, but the fitted profiles have no times. Fit again, naming them with --time.")
    if not clock.calendar:
        return np.array(numbers("--time", typed, MOST_TIMES))

    def date(flag: str, text: str) -> int:
        days = float(clock.numbers([text])[0]) if re.match(r"\d{4}|.*[A-Za-z]{3}", text) else math.nan
        if math.isnan(days):
            raise ArgumentError(f"{flag} takes dates, year first as in 2016-01-31T12:00, not {text!r}.")
        return round(days * MICROSECONDS)

    days: list[float] = []
    for item in items(typed):
        *ends, step = item.split("..")
        if len(ends) == 2 and _fixed_length(step) is None and _frequency(step) is not None:
            start, stop = (date("--time", end) / MICROSECONDS for end in ends)
            days += _by_calendar(item, start, stop, step, clock)
        else:
            days += (time / MICROSECONDS for time in _expanded("--time", [item], MOST_TIMES, date, _duration))
        if len(days) > MOST_TIMES:
            raise LimitError(f"--time has more values than the limit of {MOST_TIMES:,}. Ask for fewer.")
    return clock.labels(np.array(days))


def _by_calendar(item: str, start: float, stop: float, step: str, clock: Clock) -> list[float]:
    """The dates of a frequency such as MS or W-MON between two others, as ``pandas.date_range`` gives them."""
    if abs(stop - start) > MOST_CALENDAR_DAYS:
        raise LimitError(f"--time {item} spans more than the limit of {MOST_CALENDAR_DAYS:,} days. Ask for less.")
    try:
        first, last = clock.labels(sorted((start, stop)))
        dates = xr.date_range(first, last, freq=step, calendar=clock.calendar)
    except ValueError:
        raise ArgumentError(f"--time {item}: the {clock.calendar} calendar has no step {step}. Try MS or 7d.") from None
    if not len(dates):
        raise ArgumentError(f"--time {item} holds no date of the frequency {step}. Widen the range.")
    return list(clock.numbers(dates.values)[:: 1 if stop >= start else -1])


def grid(typed: Sequence[str]) -> int | list[float]:
    return int(typed[0]) if _is_count(typed) else numbers("--grid", typed, MOST_GRID_LEVELS)


def lags(typed: Sequence[str]) -> int | list[float] | list[pd.Timedelta]:
    return int(typed[0]) if _is_count(typed) else spans("--lags", typed, MOST_LAGS)


def spans(flag: str, typed: Sequence[str], most: int) -> list[float] | list[pd.Timedelta]:
    """Lengths of time: all durations, or all plain numbers."""
    if not any(item[-1:].isalpha() for item in items(typed)):
        return numbers(flag, typed, most)
    return list(pd.to_timedelta(_expanded(flag, typed, most, _duration, _duration), unit="us"))


def _is_count(typed: Sequence[str]) -> bool:
    return len(typed) == 1 and re.fullmatch(r"\d{1,18}", typed[0]) is not None


def _number(flag: str, text: str) -> Fraction:
    try:
        return Fraction(repr(float(text)))
    except ValueError:
        raise ArgumentError(
            f"{flag} takes finite numbers, as in 1,2,5, or a range START..STOP..STEP; not {text!r}."
        ) from None


def _frequency(text: str) -> Any:
    """The pandas offset of that name, or None."""
    try:
        return pd.tseries.frequencies.to_offset(text)
    except (ValueError, OverflowError):
        return None


def _fixed_length(text: str) -> int | None:
    """A duration in microseconds, or None if the text is none or its length varies, as a month's does.

    Units may be in any letter case, except that MS is pandas' start of a month, and not a millisecond.
    """
    match = DURATION.fullmatch(text)
    if match and match[2] != "MS" and (days := DAYS_IN.get(match[2].lower(), math.inf)) <= DAYS_IN["week"]:
        return round(Fraction(match[1]) * round(days * MICROSECONDS))
    offset = _frequency(text)
    if isinstance(offset, pd.offsets.Day):
        return int(offset.n * MICROSECONDS)
    return int(offset.nanos // 1000) if isinstance(offset, pd.offsets.Tick) else None


def _duration(flag: str, text: str) -> int:
    length = _fixed_length(re.sub(r"W$", "week", text))  # a week that is tied to no weekday has one length
    if length is None:
        others = ", or a frequency of pandas such as MS for months" * (flag == "--time")
        raise ArgumentError(
            f"{flag} needs a duration in s, min, h, d or weeks, as in 12h or START..STOP..6h{others}; not {text!r}."
        )
    return length


def _expanded(flag: str, typed: Sequence[str], most: int, point: Reader, length: Reader) -> list[float]:
    """Expand the ranges in exact arithmetic. ``point`` parses their ends, and ``length`` their steps."""
    values: list[float] = []
    for item in items(typed):
        parts = item.split("..")
        if len(parts) > 3 or "..." in item:
            raise ArgumentError(f"{flag} takes a range as START..STOP..STEP, not {item!r}.")
        start = point(flag, parts[0])
        stop, step = (point(flag, parts[1]), length(flag, "".join(parts[2:]))) if parts[1:] else (start, 1)
        if not step:
            raise ArgumentError(f"{flag} {item} has a step of zero. Give a larger one.")
        count = math.floor(abs(Fraction(stop - start, step))) + 1
        if len(values) + count > most:
            raise LimitError(f"{flag} has more values than the limit of {most:,}. Ask for fewer.")
        scale = math.lcm(start.denominator, step.denominator)
        first, stride = int(start * scale), abs(int(step * scale)) * (1 if stop >= start else -1)
        values += (whole / scale for whole in range(first, first + count * stride, stride))
    return values
