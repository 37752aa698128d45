"""Dates and times of day as people spell them, to datetime64 in UTC.

``pandas.to_datetime`` is not used: it swaps a day and a month that do not fit, and puts the year 58 in the future.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpca.readers.column import Column, Origin
from xfpca.stats.block import Ints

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
COMPACT = re.compile(r"((?:1[89]|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d\d(?:\d\d){0,2})?")
MEND = "Mend it, or list it in missing=."
NAT = np.iinfo(np.int64).min
Times = NDArray[np.datetime64]
Durations = NDArray[np.timedelta64]


def looks_dated(word: str) -> bool:
    return bool(DATE.fullmatch(word) or CLOCK.fullmatch(word))


def expanded(word: str) -> str:
    """A date that is written as one number, with dashes put in. Empty for any other word.

    >>> expanded("20240131.0"), expanded("20,240,131"), expanded("202401310630"), expanded("20241331")
    ('2024-01-31', '2024-01-31', '2024-01-31 0630', '')
    """
    match = COMPACT.fullmatch(re.sub(r"[.,]0$|[,. ](?=\d{3}\b)", "", word))
    return match.expand(r"\1-\2-\3 \4").strip() if match else ""


def header_times(words: Sequence[str], labels: Sequence[str], lines: Sequence[int], dayfirst: bool | None) -> Times:
    """The time that each file's header states, or NaT for an empty word. Errors name the file's label and line."""
    origin = Origin(labels, np.arange(len(labels)), np.array(lines))
    return to_dates(Column("time", "", np.array(words, object), origin), dayfirst)[0]


def to_dates(column: Column, dayfirst: bool | None) -> tuple[Times, bool]:
    """Each row's time in UTC, and whether any has a time of day. A bare day is in no zone."""
    if (times := _timestamps(column)) is not None:
        timed = bool((times != times.astype("M8[D]"))[~np.isnat(times)].any())
        return times - np.timedelta64(timed and minutes_east(column), "m"), timed
    matches = column.parsed(_date)
    clocks = column.parsed(_clock_and_zone, matches)
    timed = any(match["h"] and clock != (0, None) for match, clock in zip(matches, clocks, strict=True))
    days = [match["date"] for match in matches]
    dayfirst = _day_is_first(column, days) if dayfirst is None else dayfirst
    midnights = np.array(column.parsed(cache(partial(_midnight, dayfirst=dayfirst)), days), np.int64)
    return column.spread(midnights + (_in_utc(column, clocks) if timed else 0), NAT).view("M8[us]"), timed


def to_times_of_day(column: Column, words: list[str]) -> Durations:
    """Each row's time since midnight in UTC. ``words`` are the column's, respelled with colons."""
    clocks = column.parsed(_clock_and_zone, [CLOCK.fullmatch(word) for word in words])
    return column.spread(_in_utc(column, clocks), NAT).view("m8[us]")


def _timestamps(column: Column) -> Times | None:
    """The quick way, for typed dates and for ISO 8601. 24:00, a leap second and any fault take the slow one."""
    if column.cells.dtype.kind == "M":
        listed = pd.to_datetime(
            list(filter(DATE.fullmatch, column.missing)), errors="coerce", format="ISO8601", utc=True
        )
        is_listed = np.isin(column.cells, listed.tz_convert(None))
        return np.where(is_listed, np.datetime64("NaT", "us"), column.cells.astype("M8[us]"))
    if column.all(ISO.fullmatch) and not zone_of(column.units):
        with suppress(ValueError):
            times = np.array([word.removesuffix("Z") for word in column.words], "M8[us]")
            return column.spread(times, np.datetime64("NaT", "us"))
    return None


def _date(word: str) -> re.Match[str]:
    if match := DATE.fullmatch(word) or DATE.fullmatch(expanded(word)):
        return match
    raise ValueError(f"is not a date like the others. {MEND}")


def _clock_and_zone(match: re.Match[str] | None) -> tuple[int, int | None]:
    """The microseconds since midnight, and the minutes east of Greenwich if the word states them."""
    if match is None:
        raise ValueError(f"is not a time of day like the others. {MEND}")
    hour, minute, second = int(match["h"] or 0), int(match["m"] or 0), float((match["s"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0) or (match["half"] and hour > 12):
        raise ValueError(f"has no such time of day. {MEND}")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    if match["zone"] and match["zone"].upper() not in ZONES:
        raise ValueError("has an unknown or ambiguous time zone. Write it as an offset, such as -06:00.")
    east = _minutes_east(match) if match["zone"] or match["sign"] else None
    if abs(east or 0) > 14 * 60:
        raise ValueError(f"has no such time zone. {MEND}")
    return (60 * hour + minute) * 60_000_000 + round(second * 1e6), east


def _in_utc(column: Column, clocks: list[tuple[int, int | None]]) -> Ints:
    """The microseconds since midnight in UTC. A cell's zone overrides the column's."""
    zone = minutes_east(column)
    return np.array([clock - (zone if east is None else east) * 60_000_000 for clock, east in clocks], np.int64)


def zone_of(units: str) -> int | None:
    """The minutes east of Greenwich that units state, as CET, UTC+2 and +02:00 do."""
    match = ZONE.fullmatch(units)
    known = match and (match["zone"].upper() in ZONES if match["zone"] else match["sign"])
    return _minutes_east(match) if match and known else None


def minutes_east(column: Column) -> int:
    """The zone that a column's units state, in minutes east of Greenwich. An ambiguous one is noted, and is zero."""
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


def _parts(day: str) -> list[str]:
    return re.findall(r"\d+|[a-z]{3,}", day.lower())


def _day_is_first(column: Column, days: list[str]) -> bool:
    """Whether 01/02/2024 is in February, by the column's heading or else by a date that can be read only one way."""
    if stated := STATED_ORDER.search(f"{column.name} {column.units}"):
        return bool(stated["day"])
    numeric = {day: parts for day in dict.fromkeys(days) if len((parts := _parts(day))[0]) <= 2 and parts[1].isdigit()}
    for first, second, year in numeric.values():
        if int(second) > 12:
            return False
        # With a short year, 24/01/02 may begin with the year, unless the first part is the one that varies more.
        if int(first) > 12:
            if len(year) == 4 or len({p[0] for p in numeric.values()}) > len({p[2] for p in numeric.values()}):
                return True
            break
    for day, (first, second, _) in numeric.items():
        if int(first) != int(second):
            raise column.error(
                column.codes == days.index(day),
                "does not show which part is the day. Pass dayfirst=True, or False if the month is first. A year that "
                "comes first needs four digits. If the column holds labels, end its name with _id.",
            )
    return True


def _midnight(word: str, dayfirst: bool) -> int:
    """The start of a day, in microseconds since 1970."""
    parts, order = _parts(word), ""
    if len(parts) == 1:
        year, month, day = word[:4], word[4:6], word[6:]
    elif len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0] in MONTHS or parts[1] in MONTHS:
        day, month, year = (parts[1], parts[0], parts[2]) if parts[0] in MONTHS else parts
    else:
        day, month, year = parts if dayfirst else (parts[1], parts[0], parts[2])
        order = f" with dayfirst={dayfirst}"
    number = int(year) if len(year) == 4 else int(full_year(int(year)))
    try:
        return (date(number, MONTHS.get(month) or int(month), int(day)) - date(1970, 1, 1)).days * 86_400_000_000
    except ValueError:
        raise ValueError(f"is no date{order}. {MEND}") from None
