"""Dates and times of day as people spell them, to datetime64 in UTC."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpca.readers.column import Column, Origin
from xfpca.stats.block import Bools, Floats, Ints

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: number for number, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
# Only abbreviations with one meaning: CST, IST and BST each have several.
ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "NZST": 12, "NZDT": 13}

_MONTH = rf"(?:{'|'.join(MONTHS)})\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_ZONE = r" *(?P<half>[ap]\.?m\.?)? *(?P<zone>[a-z]{1,4})? *(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
_SECONDS = r"(?P<s>\d\d(?:[.,]\d+)?)"
ZONE = re.compile(_ZONE, re.IGNORECASE | re.ASCII)
CLOCK = re.compile(rf"(?P<h>\d\d?)[:h](?P<m>\d\d)(?::{_SECONDS})?{_ZONE}", re.IGNORECASE | re.ASCII)
DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d{8}(?=[t ]\d)|"
    rf"{_DAY}[-/ ]?{_MONTH}[-/, ]*(?:\d{{4}}|\d\d)|{_MONTH}[-/ ]{_DAY}[-/, ]+\d{{4}}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?)"
    rf"(?:(?:t|_|:|,? +(?:at )?)(?P<h>\d\d?)(?:[:.h]?(?P<m>\d\d)(?:[:.]?{_SECONDS})?)?)?{_ZONE}",
    re.IGNORECASE | re.ASCII,
)
ISO = re.compile(r"[1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?Z?", re.ASCII)
STATED_ORDER = re.compile(r"(?:(?P<day>dd?|day)\W(mm?|mon|month)|(mm?|mon|month)\W(dd?|day))\Wy", re.IGNORECASE)
EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
NAT = np.iinfo(np.int64).min
Times = NDArray[np.datetime64]


def looks_dated(word: str) -> bool:
    return bool(DATE.fullmatch(word) or CLOCK.fullmatch(word))


def to_dates(column: Column, words: list[str], present: Bools, dayfirst: bool | None) -> tuple[Times, bool]:
    """A time for each word, and whether any has a time of day. The words are the column's, perhaps respelled."""
    if column.where(ISO.fullmatch)[present].all() and not minutes_east(column):
        with suppress(ValueError):  # 24:00, a leap second or a fault, which are dealt with below
            stamps = np.full(len(words), NAT).view("M8[us]")
            stamps[present] = [word.removesuffix("Z") for word in column.only(present)]
            if (stamps != stamps.astype("M8[D]"))[present].any():
                return stamps, True
    days: dict[str, int] = {}  # each spelling of a day, and the first word that holds it
    spelled, timed = [], False
    clock, east = np.zeros(len(words), np.int64), np.full(len(words), np.nan)
    for place in np.flatnonzero(present).tolist():
        if not (match := DATE.fullmatch(words[place])):
            raise column.error(place, "is not a date like the others. Mend it, or list it in missing=.")
        days.setdefault(match["date"], place)
        spelled.append(match["date"])
        clock[place], east[place] = _clock_and_zone(column, place, match)
        timed = timed or bool(match["h"] and (clock[place] or match["zone"] or match["sign"]))
    if timed:  # a bare day is in no zone, until its time of day is added
        clock = _in_utc(column, clock, east)
    parts = {day: re.findall(r"\d+|[a-z]{3,}", day.lower()) for day in days}
    if dayfirst is None:
        dayfirst = _day_is_first(column, {days[day]: each for day, each in parts.items()})
    ordinals = {day: _ordinal(column, days[day], each, dayfirst) for day, each in parts.items()}
    times = np.full(len(words), NAT)
    times[present] = (np.array([ordinals[day] for day in spelled]) - EPOCH_ORDINAL) * 86_400_000_000 + clock[present]
    return times.view("datetime64[us]"), timed


def header_times(words: Sequence[str], labels: Sequence[str], lines: Sequence[int], dayfirst: bool | None) -> Times:
    """The time that each file's header states, or NaT for an empty word. Errors name the file's label and line."""
    places = np.arange(len(words), dtype=np.int32)
    column = Column("time", "", list(words), places, Origin(list(labels), places + np.int64(1), np.array(lines)))
    return to_dates(column, column.words, np.array(list(map(bool, words))), dayfirst)[0]


def to_times_of_day(column: Column, words: list[str], present: Bools) -> NDArray[np.timedelta64]:
    clock, east = np.zeros(len(words), np.int64), np.full(len(words), np.nan)
    for place in np.flatnonzero(present).tolist():
        if not (match := CLOCK.fullmatch(words[place])):
            raise column.error(place, "is not a time of day like the others. Mend it, or list it in missing=.")
        clock[place], east[place] = _clock_and_zone(column, place, match)
    return np.where(present, _in_utc(column, clock, east), NAT).view("timedelta64[us]")


def _in_utc(column: Column, clock: Ints, east: Floats) -> Ints:
    """A cell's own zone overrides the column's."""
    return clock - np.nan_to_num(east, nan=minutes_east(column)).astype(np.int64) * 60_000_000


def _clock_and_zone(column: Column, place: int, match: re.Match[str]) -> tuple[int, float]:
    """The microseconds since midnight, and the minutes east of Greenwich, or NaN."""
    hour, minute, second = int(match["h"] or 0), int(match["m"] or 0), float((match["s"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0) or (match["half"] and hour > 12):
        raise column.error(place, "has no such time of day. Mend it, or list it in missing=.")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    if match["zone"] and match["zone"].upper() not in ZONES:
        raise column.error(place, "has an unknown or ambiguous time zone. Write it as an offset, such as -06:00.")
    east = _minutes_east(match) if match["zone"] or match["sign"] else np.nan
    if abs(east) > 14 * 60:
        raise column.error(place, "has no such time zone. Mend it, or list it in missing=.")
    return (60 * hour + minute) * 60_000_000 + round(second * 1e6), east


def zone_of(units: str) -> int | None:
    """The minutes east of Greenwich that units state, as CET, UTC+2 and +02:00 do."""
    match = ZONE.fullmatch(units)
    known = match and (match["zone"].upper() in ZONES if match["zone"] else match["sign"])
    return _minutes_east(match) if match and known else None


def minutes_east(column: Column) -> int:
    """The zone of a column of times."""
    east = zone_of(column.units)
    if east is None and re.fullmatch("[A-Z]{2,3}T", column.units):
        column.doubts[:] = [
            f"The time zone {column.units!r} of {column.name!r} is unknown or ambiguous, so its times were left as "
            f"written. To have them in UTC, head the column with the offset, as in '{column.name} (UTC-6)'."
        ]
    return east or 0


def _minutes_east(match: re.Match[str]) -> int:
    if match["sign"]:
        return int(match["sign"] + "1") * (60 * int(match["zh"]) + int(match["zm"] or 0))
    return 60 * ZONES[match["zone"].upper()]


def full_year(year: Any) -> Any:
    """A year of two digits is the latest that has begun: 58 is 1958, for observations are of the past."""
    now = date.today().year
    return np.where(year < 100, now - (now - year) % 100, year)


def _day_is_first(column: Column, days: dict[int, list[str]]) -> bool:
    numeric = {place: parts for place, parts in days.items() if len(parts[0]) <= 2 and parts[1].isdigit()}
    if stated := STATED_ORDER.search(f"{column.name} {column.units}"):
        return bool(stated["day"])
    for parts in numeric.values():
        if int(parts[1]) > 12:
            return False
        # With a short year, 24/01/02 may begin with the year, unless the first part is the one that varies more.
        if int(parts[0]) > 12:
            if len(parts[2]) == 4 or len({p[0] for p in numeric.values()}) > len({p[2] for p in numeric.values()}):
                return True
            break
    for place, parts in numeric.items():
        if int(parts[0]) != int(parts[1]):
            raise column.error(
                place,
                "does not show which part is the day. Pass dayfirst=True, or False if the month is first. A year that "
                "comes first needs four digits. If the column holds labels, end its name with _id.",
            )
    return True


def _ordinal(column: Column, place: int, parts: list[str], dayfirst: bool) -> int:
    order = ""
    if len(parts) == 1:
        year, month, day = parts[0][:4], parts[0][4:6], parts[0][6:]
    elif len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0] in MONTHS or parts[1] in MONTHS:
        day, month, year = (parts[1], parts[0], parts[2]) if parts[0] in MONTHS else parts
    else:
        day, month, year = parts if dayfirst else (parts[1], parts[0], parts[2])
        order = f" with dayfirst={dayfirst}"
    number = int(year) if len(year) == 4 else int(full_year(int(year)))
    try:
        return date(number, MONTHS.get(month) or int(month), int(day)).toordinal()
    except ValueError:
        raise column.error(place, f"is no date{order}. Mend it, or list it in missing=.") from None
