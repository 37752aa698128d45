"""One time from the columns that hold its parts: a date or a year, month and day; and a time of day."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, pairwise

import numpy as np
import xarray as xr

from xfpca.errors import FileError, warn
from xfpca.layouts.rules import name_rank
from xfpca.readers import dates, numbers
from xfpca.readers.column import ROW, Column
from xfpca.readers.dates import Durations, Times
from xfpca.stats.block import Floats

Variables = Mapping[str, xr.Variable]
Columns = Sequence[Column]


@dataclass(frozen=True)
class Part:
    """The headings and the range of one part of a time."""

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
    columns = [column for column in columns if column.name not in passed_over]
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


def undated_times(variables: Variables, columns: Columns) -> dict[str, xr.Variable]:
    """Numbers for the times that are still strings of digits, such as 0905, which would later pass for years.

    A time of day becomes hours, counted from the start of day 0 where a column numbers the days.
    """
    times = {}
    for column in columns:
        if name_rank("time", column.name) and variables[column.name].dtype == object and column.all(str.isdigit):
            times[column.name], fate = xr.Variable(ROW, _numbers(column, "hour")), "a plain number"
            if CLOCK_NAME.fullmatch(column.name) and (clock := _clock(column)) is not None:
                days = (_numbers(day, "day") for kind in ("day of the year", "day") for day in _named(columns, kind))
                hours = clock / np.timedelta64(1, "h") + 24 * next((day for day in days if day[0] >= 0), 0)
                times[column.name], fate = xr.Variable(ROW, hours, {"units": "hours"}), "a time of day, in hours"
            column.doubts.append(
                f"{column.quote(column.present)} has no date, and was read as {fate}. "
                "To date the profiles, write their days in a column 'date', as in 2024-01-31."
            )
    return times


def _in_another_zone(columns: Columns, days: Collection[str]) -> set[str]:
    """The columns to pass over. Of two for one part, UTC wins over local time, unless the only date is local."""

    def marked(zone: str) -> dict[str, str]:
        names = (c.name for c in columns if re.search(zone, f"{c.name} {c.units}".lower()) and c.present.any())
        return {re.sub(rf"{zone}|[\W_]", "", name.lower()): name for name in names}

    local, utc = marked("local"), marked("utc|gmt")
    losers = utc if any(name in days and part not in utc for part, name in local.items()) else local
    return {losers[part] for part in local.keys() & utc.keys()}


def _beside(date: str, columns: Columns, days: Collection[str]) -> Columns:
    """The columns that could hold the date's time of day. Those with no units are in the date's zone."""
    zone = next((column.units for column in columns if column.name == date and dates.zone_of(column.units)), "")
    return [replace(c, units=zone) if zone and not c.units else c for c in columns if c.name not in days]


def _added(day: Times, clock: Durations, source: str, columns: Columns) -> Times:
    """The days plus their times of day, with a warning of the rows that lack the latter."""
    if (lost := ~np.isnat(day) & np.isnat(clock)).any():
        warn(
            f"{columns[0].origin.of(int(lost.argmax()))}: {lost.sum()} rows have a day but no time of day in "
            f"{source!r}, so their time is missing. Write one, such as noon, to keep their day."
        )
    times: Times = day.astype("M8[D]") + clock  # day 13.5 already holds its hour
    return times


def _as_the_time(times: Times) -> xr.Variable:
    return xr.Variable(ROW, times, {"standard_name": "time"})


def _pairs(variables: Variables, columns: Columns, days: Collection[str]) -> dict[str, xr.Variable]:
    """Join each of several dates to its time of day, as start_date to start_time. The user chooses with time=."""
    return {
        column.name: _as_the_time(_added(variables[date].values, clock, column.name, columns))
        for date in days
        for column in _beside(date, columns, days)
        if column.name.lower() == date.lower().replace("date", "time") and (clock := _clock(column)) is not None
    }


def _is_whole(name: str, variable: xr.Variable, days: Collection[str]) -> bool:
    """Whether a column holds both days and times of day."""
    if variable.dtype.kind != "M":
        return "since" in variable.attrs.get("units", "") and name_rank("time", name) > 0
    known = variable.values[~np.isnat(variable.values)].astype("M8[D]")
    return name not in days and not (known.min() == known.max() and NO_DAY.match(f"{known[0]} "))


def _numbers(column: Column, kind: str) -> Floats:
    """Each row's number, or NaN. A month may be written as its name."""
    names = dates.MONTHS if kind == "month" else {}
    words = [str(names.get(word.lower().rstrip("."), word)).replace(",", ".") for word in column.words]
    is_number = numbers.SPELLED_WITH["."].fullmatch
    return column.spread(numbers.to_floats([word if is_number(word) else "nan" for word in words], "."))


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
        values = _numbers(column, kind)
        given = (column.codes >= 0) & ~np.isin(values, numbers.USUAL_CODES)
        good = (values >= part.lowest) & (values < part.highest + 1)
        if kind in ("year", "month"):
            good &= values == np.rint(values)
        if 2 * good.sum() <= given.sum():
            continue
        if not (wrong := given & ~good).any():
            return column, np.where(good, values, np.nan)
        _refuse(column, f"{column.quote(wrong)} is no {kind}")
    return None, np.zeros(1)


def _refuse(column: Column, fault: str) -> None:
    """Raise the fault; or only warn of it in a column that may be the level, such as the hours since a dose."""
    if column.steady:
        raise FileError(f"{fault}. Mend it, list it in missing=, or rename the column {column.name!r}.")
    warn(
        f"{fault}, so {column.name!r} was not read as part of the time. If it is one, mend that cell, or list it in "
        "missing=; if not, rename the column."
    )


def _days(columns: Columns) -> Times | None:
    """Each row's day from a year, a month and a day, or from a year and a day of the year; None without those."""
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
    clocks = [column for column in columns if CLOCK_NAME.fullmatch(column.name) and column.present.any()]
    hour_column, hour = _part([column for column in columns if not _is_compact(column)], "hour")
    minute_column, minute = _part(columns, "minute", hour_column) if hour_column else (None, hour)
    if minute_column is None:
        for column in clocks:
            if column is not hour_column and (clock := _clock(column)) is not None:
                return column.name, clock
    if hour_column is None:
        for column in filter(_has_no_unit, clocks):
            warn(
                f"{column.quote(column.present)} was not read as a time of day, so the rows have only "
                "their days. If it is one, write it as 06:30; if not, give the column its units."
            )
        return "", None
    if minute_column is not None:
        second_column, second = _part(columns, "second", minute_column)
        hour = np.floor(hour) + (np.floor(minute) + second / 60 if second_column else minute) / 60
    return hour_column.name, _lasting(hour - dates.minutes_east(hour_column) / 60, 3600)


def _is_compact(column: Column) -> bool:
    """Whether the words are HHMM or HHMMSS, perhaps without their leading zeros."""
    return bool(CLOCK_NAME.fullmatch(column.name)) and column.all(str.isdigit) and max(map(len, column.words)) > 2


def _clock(column: Column) -> Durations | None:
    """Each row's time since midnight in UTC, if the column holds times of day."""
    words = _from_digits(column) or [IN_UTC.sub(_with_colon, NO_DAY.sub("", word)) for word in column.words]
    is_clock = np.array([bool(dates.CLOCK.fullmatch(word)) for word in words], bool)
    return dates.to_times_of_day(column, words) if column.mostly(column.spread(is_clock, False)) else None


def _from_digits(column: Column) -> list[str] | None:
    """Hours, HHMM or HHMMSS, respelled with colons."""
    if not column.all(str.isdigit):
        return None
    widths = set(map(len, column.words))
    stated = "hhmm" in f"{column.units} {column.name}".lower().replace(":", "")
    width = 6 if max(widths) > 4 else 4 if stated or max(widths) > 2 else 2
    words = [":".join(re.findall("..", word.zfill(width).ljust(4, "0"))) for word in column.words]
    valid = all(re.fullmatch(r"([01]\d|2[0-4])(:[0-5]\d){1,2}", word) for word in words)
    # Seconds since the launch count up from row to row, whereas the time of a launch is repeated.
    likely = _has_no_unit(column) and (column.steady or widths in ({4}, {6})) and valid
    if likely and width == 2 and 1 in widths and not column.units:
        warn(
            f"{column.quote(column.present)} was taken as an hour of the day. Say so by calling the column "
            "'hour'; or if it is none, give it its units."
        )
    return words if stated or likely else None


def _has_no_unit(column: Column) -> bool:
    return not column.units or dates.zone_of(column.units) is not None


def _with_colon(match: re.Match[str]) -> str:
    return f"{match[1]}:{match[2] or '00'}Z"


def _warn_of_lost_dates(columns: Columns) -> None:
    """Warn of columns that look like dates but make none, since a fit would take the profiles as independent."""
    year, month, day = (next(iter(_named(columns, kind)), None) for kind in ("year", "month", "day"))
    if year and (other := day or month) and other.steady:
        warn(
            f"{year.name!r} and {other.name!r} make no time. That takes columns 'year', 'month' and 'day', even if the "
            "day is always 15; or 'year' and 'doy'."
        )
    for column in columns:
        if not column.is_typed and column.mostly(rows := column.where(FOREIGN_DATE.fullmatch)):
            column.doubts.append(f"{column.quote(rows)} was left as text. If it is a date, write it as 2024-01-31.")
