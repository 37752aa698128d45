"""Lists and ranges as they are typed: ``1,2,5`` and ``START..STOP..STEP``. A colon would clash with clock times."""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpca.errors import ArgumentError, LimitError
from xfpca.layouts import Clock
from xfpca.layouts.clock import DAYS_IN
from xfpca.pipeline.arguments import MOST_GRID_LEVELS, MOST_LAGS, MOST_TIMES

MICROSECONDS = 86_400_000_000  # in a day
DURATION = re.compile(r"(\d+(?:\.\d+)?) ?([a-zA-Z]+)")
Exact = Fraction | int  # so that 0..1..0.1 holds 0.3, and ends at 1
Reader = Callable[[str, str], Exact]


def items(typed: Sequence[str]) -> list[str]:
    """Of a flag that may be repeated, and may hold commas."""
    return [item.strip() for text in typed for item in text.split(",")]


def numbers(flag: str, typed: Sequence[str], most: int) -> list[float]:
    """
    >>> numbers("--level", ["-5,0..0.3..0.1", "9..7"], 100)
    [-5.0, 0.0, 0.1, 0.2, 0.3, 9.0, 8.0, 7.0]
    """
    return _expanded(flag, typed, most, _number, lambda flag, step: _number(flag, step or "1"))


def times(typed: Sequence[str], clock: Clock) -> NDArray[Any]:
    """Dates in the clock's calendar, or numbers where it has none."""

    def date(flag: str, text: str) -> int:
        days = float(clock.numbers([text])[0]) if re.match(r"\d{4}|.*[A-Za-z]{3}", text) else math.nan
        if math.isnan(days):
            raise ArgumentError(f"{flag} takes dates, year first as in 2016-01-31T12:00, not {text!r}.")
        return round(days * MICROSECONDS)

    if not clock.calendar:
        return np.array(numbers("--time", typed, MOST_TIMES))
    return clock.labels(np.array(_expanded("--time", typed, MOST_TIMES, date, _duration)) / MICROSECONDS)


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


def _duration(flag: str, text: str) -> int:
    found = DURATION.fullmatch(text)
    days = DAYS_IN.get(found[2].lower()) if found else None
    if found is None or days is None or days > DAYS_IN["week"]:  # months and years have no one length
        raise ArgumentError(
            f"{flag} needs a duration in s, min, h, d or weeks, as in 12h or START..STOP..6h; not {text!r}."
        )
    return round(Fraction(found[1]) * round(days * MICROSECONDS))


def _expanded(flag: str, typed: Sequence[str], most: int, point: Reader, length: Reader) -> list[float]:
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
