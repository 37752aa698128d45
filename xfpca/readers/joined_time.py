"""One time from the columns that hold its parts: a date or a year, month and day; and a time of day."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count, pairwise

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import FileError, warn
from xfpca.layouts.rules import name_rank
from xfpca.readers import dates, numbers
from xfpca.readers.column import ROW, Column
from xfpca.readers.dates import Times
from xfpca.stats.block import Bools, Floats

Variables = Mapping[str, xr.Variable]
Columns = Mapping[Column, Bools]  # each with the words of it that are not missing
Durations = NDArray[np.timedelta64]


@dataclass(frozen=True)
class Part:
    names: str  # patterns between bars, the most telling first
    lowest: int
    highest: int
    short_names: str = ""  # which count only next after the part before: elsewhere "min" is a minimum


PARTS = {
    "year": Part("year|yyyy|jahr|ann[ée]e|a[ñn]o|anno|yr|yy", 0, 9999),
    "month": Part("month|monat|mois|mes|mese|mon|mo|mm", 1, 12),
    "day": Part("day|day.?of.?month|jour|d[ií]a|giorno|dy|tag|dd", 1, 31),
    "day of the year": Part("doy|day.?of.?year|year.?day|y.?day|julian.?day|j.?day|day", 1, 366),
    "hour": Part("hours?|stunde|heure|h?ora|hh|hr", 0, 24),
    "minute": Part("minutes?|minuto", 0, 59, "min|mn|mi|mm"),
    "second": Part("seconds?|sekunde|seconde", 0, 60, "sec|ss"),
}
# A part may have a unit of time, a zone or a range. With any other, HR is a humidity and dd is the wind's direction.
PART_UNITS = re.compile(r"|[ymdhs]+|yr|mo|dy|hrs?|mn|(year|mon|day|hour|min|sec|local).*|\w{1,3}t|[\d -]+", re.I)
_OF = r"(?:(?:launch|release|start|obs|sample|cast|utc|gmt)[_ .]?)?"
_IN = r"(?:[_ .]?\(?(?:utc|gmt|local|of.day)\)?)?"
CLOCK_NAME = re.compile(rf"{_OF}(time|hour|(uhr)?zeit|heure|h?ora|tijd|tid|hh:?mm(:?ss)?){_IN}|utc|gmt|clock", re.I)
# A time of day that has been through a spreadsheet or a data frame may have gained that program's first day.
NO_DAY = re.compile(r"^(1899-12-3[01]|1900-01-01|1970-01-01)[T ]")
IN_UTC = re.compile(r"^(\d\d)(\d\d)? ?(z|utc)$", re.IGNORECASE)
FOREIGN_DATE = re.compile(r"\d\d?\.?[- ][^\W\d]{3,9}\.?[- ](\d\d){1,2}\b.*")


def joined_times(variables: Variables, columns: Columns, days: Collection[str]) -> dict[str, xr.Variable]:
    """Times to add to the variables, or to replace times of day. ``days`` names the dates that have no time of day."""
    passed_over = _in_another_zone(columns, days)
    columns = {column: present for column, present in columns.items() if column.name not in passed_over}
    whole = [name for name, v in variables.items() if name not in passed_over and _is_whole(name, v, days)]
    days = [name for name in days if name not in passed_over]
    named = [name for name in days if name_rank("time", name)]
    if len(named or days) > 1:
        return _pairs(variables, columns, days)
    if any(name_rank("time", name) for name in whole):
        return {}
    from_parts = None if named else _days(columns)
    day = from_parts if from_parts is not None or not days else variables[next(iter(named or days))].values
    if day is None:
        if not whole:
            _warn_of_lost_dates(columns)
        return {}
    for name in whole:
        if not (np.abs(variables[name].values - day) >= np.timedelta64(2, "D")).any():  # a day may be a local one
            return {name: _as_the_time(variables[name].values)}
    source, clock = _time_of_day(_beside(next(iter(named or days), ""), columns, days))
    if clock is None and from_parts is None:
        return {}
    taken = {name.lower() for name in variables}
    free = next(name for name in chain(["time"], (f"datetime{'_' * n}" for n in count())) if name not in taken)
    times = day if clock is None else _added(day, clock, source, columns)
    return {source if name_rank("time", source) else free: _as_the_time(times)}


def _in_another_zone(columns: Columns, days: Collection[str]) -> set[str]:
    """Of two columns for one part, that in UTC wins over the local one, unless the only date is local."""

    def marked(zone: str) -> dict[str, str]:
        found = (c.name for c in columns if re.search(zone, f"{c.name} {c.units}".lower()) and columns[c].any())
        return {re.sub(rf"{zone}|[\W_]", "", name.lower()): name for name in found}

    local, utc = marked("local"), marked("utc|gmt")
    losers = utc if any(name in days and part not in utc for part, name in local.items()) else local
    return {losers[part] for part in local.keys() & utc.keys()}


def _beside(date: str, columns: Columns, days: Collection[str]) -> Columns:
    """The columns that could hold the date's time of day. Those with no units are in the date's zone."""
    zone = next((column.units for column in columns if column.name == date and dates.zone_of(column.units)), "")
    return {replace(c, units=c.units or zone): present for c, present in columns.items() if c.name not in days}


def _added(day: Times, clock: Durations, source: str, columns: Columns) -> Times:
    if (lost := ~np.isnat(day) & np.isnat(clock)).any():
        warn(
            f"{next(iter(columns)).origin.of(int(lost.argmax()))}: {lost.sum()} rows have a day but no time of day in "
            f"{source!r}, so their time is missing. Write one, such as noon, to keep their day."
        )
    times: Times = day.astype("M8[D]") + clock  # day 13.5 already holds its hour
    return times


def _as_the_time(times: Times) -> xr.Variable:
    return xr.Variable(ROW, times, {"standard_name": "time"})


def _pairs(variables: Variables, columns: Columns, days: Collection[str]) -> dict[str, xr.Variable]:
    """Among several dates, start_date goes with start_time. The user chooses between them with time=."""
    return {
        column.name: _as_the_time(_added(variables[date].values, clock, column.name, columns))
        for date in days
        for column, present in _beside(date, columns, days).items()
        if column.name.lower() == date.lower().replace("date", "time")
        and (clock := _clock(column, present)) is not None
    }


def _is_whole(name: str, variable: xr.Variable, days: Collection[str]) -> bool:
    """Whether a column holds both days and times of day."""
    if variable.dtype.kind != "M":
        return "since" in variable.attrs.get("units", "") and name_rank("time", name) > 0
    known = variable.values[~np.isnat(variable.values)].astype("M8[D]")
    return name not in days and not (known.min() == known.max() and NO_DAY.match(f"{known[0]} "))


def _numbers(column: Column, present: Bools, kind: str) -> Floats:
    """A number for each word, or NaN."""
    names = dates.MONTHS if kind == "month" else {}
    words = [str(names.get(word.lower().rstrip("."), word)).replace(",", ".") for word in column.words]
    return numbers.to_floats(
        words, present & replace(column, words=words).where(numbers.SPELLED_WITH["."].fullmatch), "."
    )


def _named(columns: Columns, kind: str, after: Column | None = None) -> list[Column]:
    """The columns that are headed like the part, the most telling first."""
    part = PARTS[kind]
    following = [column for previous, column in pairwise(columns) if previous is after and part.short_names]
    return [
        column
        for names, among in (*((name, columns) for name in part.names.split("|")), (part.short_names, following))
        for column in among
        if re.fullmatch(f"{_OF}({names}){_IN}", column.name, re.IGNORECASE)
        and (PART_UNITS.fullmatch(column.units) or dates.zone_of(column.units) is not None)
    ]


def _part(columns: Columns, kind: str, after: Column | None = None) -> tuple[Column | None, Floats]:
    """The column that is named like the part and holds it, and its number in each row."""
    part = PARTS[kind]
    for column in _named(columns, kind, after):
        values = _numbers(column, columns[column], kind)
        given = columns[column] & ~np.isin(values, numbers.USUAL_CODES)
        good = (values >= part.lowest) & (values < part.highest + 1)
        if kind in ("year", "month"):
            good &= values == np.rint(values)
        if 2 * column.rows(good) <= column.rows(given):
            continue
        if not (wrong := given & ~good).any():
            return column, column.spread(np.where(good, values, np.nan))
        _refuse(column, f"{column.quote(wrong)} is no {kind}")
    return None, np.zeros(1)


def _refuse(column: Column, fault: str) -> None:
    """A column that changes from row to row may be the level, such as the hours since a dose."""
    if column.steady:
        raise FileError(f"{fault}. Mend it, list it in missing=, or rename the column {column.name!r}.")
    warn(
        f"{fault}, so {column.name!r} was not read as part of the time. If it is one, mend that cell, or list it in "
        "missing=; if not, rename the column."
    )


def _days(columns: Columns) -> Times | None:
    if not _named(columns, "day") and not _named(columns, "day of the year"):
        return None
    year_column, year = _part(columns, "year")
    if year_column is None:
        return None
    month_column, month = _part(columns, "month")
    day_column, day = _part(columns, "day") if month_column else (None, month)
    if day_column is None:
        month_column, month = None, np.ones(1)
        day_column, day = _part(columns, "day of the year")
        if day_column in _named(columns, "day") and not (day > PARTS["day"].highest).any():
            return None  # of a month that was not recognised
    if day_column is None:
        return None
    months = (12 * (dates.full_year(year) - 1970) + month - 1).astype("M8[M]")
    times: Times = months + _lasting(day - 1, 86_400)
    period = "M8[M]" if month_column else "M8[Y]"
    if (wrong := ~np.isnat(times) & (times.astype(period) != months.astype(period))).any():
        row = int(wrong.argmax())
        _refuse(day_column, f"{day_column.origin.of(row)}: {months[row].astype(period)} has no day {day[row]:g}")
        return None
    return times


def _lasting(steps: Floats, seconds: int) -> Durations:
    return np.rint(steps * seconds * 1e6).astype("m8[us]")


def _time_of_day(columns: Columns) -> tuple[str, Durations | None]:
    """The name of the column that holds it, and each row's time since midnight in UTC."""
    clocks = [column for column in columns if CLOCK_NAME.fullmatch(column.name) and columns[column].any()]
    hour_column, hour = _part({c: p for c, p in columns.items() if not _is_compact(c, p)}, "hour")
    minute_column, minute = _part(columns, "minute", hour_column) if hour_column else (None, hour)
    if minute_column is None:
        for column in clocks:
            if column is not hour_column and (clock := _clock(column, columns[column])) is not None:
                return column.name, clock
    if hour_column is None:
        for column in filter(_has_no_unit, clocks):
            warn(
                f"{column.quote(columns[column])} was not read as a time of day, so the rows have only "
                "their days. If it is one, write it as 06:30; if not, give the column its units."
            )
        return "", None
    if minute_column is not None:
        second_column, second = _part(columns, "second", minute_column)
        hour = np.floor(hour) + (np.floor(minute) + second / 60 if second_column else minute) / 60
    return hour_column.name, _lasting(hour - dates.minutes_east(hour_column) / 60, 3600)


def _is_compact(column: Column, present: Bools) -> bool:
    """Whether the words are HHMM or HHMMSS, perhaps without their leading zeros."""
    given = column.only(present) if CLOCK_NAME.fullmatch(column.name) else []
    return all(map(str.isdigit, given)) and any(len(word) > 2 for word in given)


def _clock(column: Column, present: Bools) -> Durations | None:
    """Each row's time since midnight in UTC, if the column holds times of day."""
    words = _from_digits(column, present) or [IN_UTC.sub(_with_colon, NO_DAY.sub("", word)) for word in column.words]
    if not column.mostly(present, replace(column, words=words).where(dates.CLOCK.fullmatch)):
        return None
    return column.spread(dates.to_times_of_day(column, words, present))


def _from_digits(column: Column, present: Bools) -> list[str] | None:
    """Hours, HHMM or HHMMSS, respelled with colons."""
    given = column.only(present)
    if not given or not all(map(str.isdigit, given)):
        return None
    widths = set(map(len, given))
    stated = "hhmm" in f"{column.units} {column.name}".lower().replace(":", "")
    width = 6 if max(widths) > 4 else 4 if stated or max(widths) > 2 else 2
    words = [":".join(re.findall("..", word.zfill(width).ljust(4, "0"))) for word in column.words]
    valid = np.array([bool(re.fullmatch(r"([01]\d|2[0-4])(:[0-5]\d){1,2}", word)) for word in words])
    # Seconds since the launch count up from row to row, whereas the time of a launch is repeated.
    likely = _has_no_unit(column) and (column.steady or widths in ({4}, {6})) and valid[present].all()
    if likely and width == 2 and 1 in widths and not column.units:
        warn(
            f"{column.quote(present)} was taken as an hour of the day. Say so by calling the column "
            "'hour'; or if it is none, give it its units."
        )
    return words if stated or likely else None


def _has_no_unit(column: Column) -> bool:
    return not column.units or dates.zone_of(column.units) is not None


def _with_colon(match: re.Match[str]) -> str:
    return f"{match[1]}:{match[2] or '00'}Z"


def _warn_of_lost_dates(columns: Columns) -> None:
    """Otherwise the fit would take the profiles as independent, and nobody would know why."""
    year, month, day = (next(iter(_named(columns, kind)), None) for kind in ("year", "month", "day"))
    if year and (other := day or month) and other.steady:
        warn(
            f"{year.name!r} and {other.name!r} make no time. That takes columns 'year', 'month' and 'day', even if the "
            "day is always 15; or 'year' and 'doy'."
        )
    for column, present in columns.items():
        if not numbers.looks_numeric(column.words[0]) and column.mostly(present, column.where(FOREIGN_DATE.fullmatch)):
            column.doubts.append(f"{column.quote(present)} was left as text. If it is a date, write it as 2024-01-31.")
