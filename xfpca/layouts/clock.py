"""Times of every kind as float64 numbers, and back."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import cftime
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpca.errors import ArgumentError
from xfpca.layouts.offsets import to_dates, unit_of
from xfpca.layouts.packing import Packing
from xfpca.stats.block import Floats

EPOCH = "days since 1970-01-01"
NUMPY_CALENDAR = "proleptic_gregorian"
GREGORIAN = {NUMPY_CALENDAR, "standard"}
# The calendars of the real world, each with the day on which its 1 January 1970 falls in the Gregorian one.
REAL_CALENDARS = dict.fromkeys(GREGORIAN, 0) | {"julian": 13}
YEAR = 365.2425
CALENDAR_YEARS = {"julian": 365.25, "noleap": 365.0, "all_leap": 366.0, "360_day": 360.0}
DAYS_IN = {
    spelling: days
    for spellings, days in {
        "ms millisecond milliseconds": 1 / 86_400_000,
        "s sec secs second seconds": 1 / 86_400,
        "min mins minute minutes": 1 / 1440,
        "h hr hrs hour hours": 1 / 24,
        "d day days": 1.0,
        "week weeks": 7.0,
        "month months": YEAR / 12,
        "yr yrs year years": YEAR,
    }.items()
    for spelling in spellings.split()
}
ISO_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(\.\d+)?)?)?)?)?)?Z?")
MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)


@dataclass(frozen=True)
class Clock:
    """What the numbers that stand for times mean.

    >>> clock = Clock.of(np.array(["1970-01-03"], "datetime64[D]"), {})
    >>> clock.numbers(["1970-01-02T12:00", None]).tolist()
    [1.5, nan]
    """

    calendar: str  # "" for plain numbers and durations
    units: str

    @classmethod
    def of(cls, values: Any, attrs: Mapping[Any, Any] | None = None) -> Self:
        """The clock that suits these times."""
        attrs = attrs or getattr(values, "attrs", {})
        times = decode(values, attrs)
        if times.dtype.kind == "M":
            return cls(NUMPY_CALENDAR, "day")
        if times.dtype.kind == "m":
            return cls("", "day")
        if times.dtype == object and not pd.isna(times).all():
            return cls(_first(times).calendar, "day")
        return cls("", unit_of(attrs) or str(attrs.get("units") or "1"))

    @property
    def year(self) -> float | None:
        """A year in the clock's units, if they tell."""
        if self.calendar:
            return CALENDAR_YEARS.get(self.calendar, YEAR)
        days = DAYS_IN.get(self.units.strip().lower())
        return None if days is None else YEAR / days

    def numbers(self, values: Any) -> Floats:
        """Times as numbers, in the same shape: dates are days since 1970 in the calendar, and missing ones NaN."""
        times = decode(values, getattr(values, "attrs", {}), self.calendar)
        known = ~pd.isna(times)
        numbers = np.full(times.shape, np.nan)
        if np.any(known):
            numbers[known] = self._from_dates(times[known]) if self.calendar else self._from_numbers(times[known])
        return numbers

    def labels(self, numbers: Any) -> NDArray[Any]:
        """Numbers as times: datetime64, cftime objects or floats."""
        numbers = np.asarray(numbers, dtype=float)
        if not self.calendar:
            return numbers
        known = np.isfinite(numbers)
        # A float64 of days resolves about a microsecond, so that finer digits would be noise.
        microseconds = np.rint(numbers[known] * 86_400e6).astype(np.int64)
        if self.calendar == NUMPY_CALENDAR:
            dates = np.full(numbers.shape, np.datetime64("NaT", "us"))
            dates[known] = microseconds.astype("datetime64[us]")
            return dates.astype("datetime64[ns]") if np.all(np.abs(numbers[known]) < 106_000) else dates
        objects = np.full(numbers.shape, None)
        objects[known] = cftime.num2date(microseconds, "microseconds since 1970-01-01", self.calendar)
        return objects

    def _from_numbers(self, times: NDArray[Any]) -> Floats:
        if times.dtype.kind == "f":
            return times
        days = DAYS_IN.get(self.units.strip().lower())
        if times.dtype.kind == "m" and days is not None:
            return times / np.timedelta64(1, "D") / days
        raise ArgumentError(
            f"The profiles' times are plain numbers (units {self.units!r}): give numbers, not {times[0]}."
        )

    def _from_dates(self, times: NDArray[Any]) -> Floats:
        if times.dtype.kind in "fm":
            raise ArgumentError(f"The profiles' times are dates: give dates such as '2016-01-31', not {times[0]}.")
        if times.dtype.kind == "M":
            if self.calendar in REAL_CALENDARS:  # the same instant, whatever that calendar calls it
                return times.astype("datetime64[us]").astype(np.int64) / 86_400e6 - REAL_CALENDARS[self.calendar]
            times = np.array([_in_calendar(text, self.calendar) for text in times.astype("datetime64[us]").astype(str)])
        calendars = {getattr(time, "calendar", "none") for time in times}
        if len(calendars) > 1 or not (calendars == {self.calendar} or {*calendars, self.calendar} <= {*REAL_CALENDARS}):
            raise ArgumentError(
                f"The profiles' calendar is {self.calendar}, but these times are in {', '.join(sorted(calendars))}. "
                "Give them as strings, or use convert_calendar first."
            )
        (calendar,) = calendars
        days = np.asarray(cftime.date2num(times, "microseconds since 1970-01-01", calendar)) / 86_400e6
        return days + (REAL_CALENDARS.get(calendar, 0) - REAL_CALENDARS.get(self.calendar, 0))


def decode(values: Any, attrs: Mapping[Any, Any], calendar: str = "") -> NDArray[Any]:
    """Times as one of four kinds: datetime64, timedelta64, cftime objects (None where missing) or float64.

    Strings are read in ``calendar``, where one is given.
    """
    try:
        times = np.asarray(values)
    except ValueError as error:
        raise ArgumentError("The times are nested unevenly: give one flat list.") from error
    if times.dtype.kind in "Mm":
        return times
    if times.dtype.kind in "OUST":
        times = _from_objects(times.astype(object).ravel(), calendar).reshape(times.shape)
    elif times.dtype.kind not in "iuf":
        raise ArgumentError(f"Values of type {times.dtype} are not times: give dates or numbers.")
    if times.dtype.kind not in "iuf":
        return times
    numbers = Packing.of(attrs, {}, times.dtype).present(times.ravel())
    numbers[np.isinf(numbers)] = np.nan
    return (to_dates(numbers, attrs) if unit_of(attrs) else numbers).reshape(times.shape)


def _first(times: NDArray[Any]) -> Any:
    return times[~pd.isna(times)][0]


def _from_objects(objects: NDArray[Any], calendar: str) -> NDArray[Any]:
    if isinstance(next(iter(objects), None), cftime.datetime):
        return np.where(pd.isna(objects), np.array(None), objects)
    try:
        codes, distinct = pd.factorize(objects)
        items = [item.decode() if isinstance(item, bytes) else item for item in distinct]
        items = [item.strip() or None if isinstance(item, str) else item for item in items]
        return _convert([*items, None], calendar)[codes]
    except ArgumentError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise ArgumentError(
            f"Times such as {_first(objects)!r} cannot be read. Write dates year first, as in '2016-01-31T12:00', "
            "or convert them with pandas.to_datetime."
        ) from error


def _convert(items: list[Any], calendar: str) -> NDArray[Any]:
    """Python objects of one kind as an array of durations, numbers or dates."""

    def all_are(*kinds: type) -> bool:
        return all(item is None or isinstance(item, kinds) for item in items)

    if all_are(datetime.timedelta, np.timedelta64) and not all_are():
        return pd.to_timedelta(items).to_numpy()
    if all_are(int, float, np.number):
        return np.array(items, dtype=float)
    if all_are(cftime.datetime):
        return np.array(items)
    if not all_are(str, datetime.date, np.datetime64):
        raise TypeError("not dates")
    if calendar and calendar not in GREGORIAN and all_are(str):
        return np.array([item and _in_calendar(item, calendar) for item in items])
    # Digits alone, as in 01/02/2016, could be in either order: only a month's name makes other spellings safe.
    named = any(isinstance(item, str) and MONTH_NAME.search(item) for item in items)
    items = [
        pd.Timestamp(item) if named and isinstance(item, str) and MONTH_NAME.search(item) else item for item in items
    ]
    return pd.to_datetime(items, utc=True, format="ISO8601").tz_localize(None).to_numpy()


def _in_calendar(text: str, calendar: str) -> cftime.datetime:
    parts = ISO_DATE.fullmatch(text)
    if parts is None:
        raise ArgumentError(f"{text!r} cannot be read in the {calendar} calendar: write it as in '2016-01-30T12:00'.")
    year, month, day = (int(part or 1) for part in parts.groups()[:3])
    hour, minute, second = (int(part or 0) for part in parts.groups()[3:6])
    try:
        return cftime.datetime(
            year, month, day, hour, minute, second, round(float(parts[7] or 0) * 1e6), calendar=calendar
        )
    except ValueError as error:
        raise ArgumentError(f"There is no date {text} in the profiles' {calendar} calendar.") from error
