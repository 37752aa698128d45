"""Decide whether each column of a table holds numbers, dates or labels, and make it a variable."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import FileError, warn
from xfpca.layouts.candidates import eligible, is_dated, level_candidates, listing
from xfpca.layouts.remarks import DOUBT, FAULT, MEANT, as_meant
from xfpca.layouts.roles import measured_variables
from xfpca.layouts.rules import name_rank
from xfpca.layouts.source import Selection
from xfpca.readers import dates, number_columns, numbers
from xfpca.readers.column import ROW, Column
from xfpca.readers.header import UNIT
from xfpca.readers.joined_time import joined_times, undated_times
from xfpca.readers.pieces import names_an_id
from xfpca.readers.spelling import Spelling
from xfpca.stats.block import Floats

FREE_TEXT = re.compile(r"(.*[_ ])?(comments?|notes?|remarks?|qc|flags?|quality|mode|type|version|source)", re.I)
DATE_NAME = re.compile(r"(?<![a-z])date|date$|datum|fecha|yyyymmdd", re.IGNORECASE)
WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
SHORT = re.compile(r"-?(0|[1-9][0-9]{0,11})(\.[0-9]{1,3})?")
PADDED = re.compile(r"0[0-9]+|[0-9]{16,}")
ACCOUNTING = re.compile(r"\([\d.,]+[.,]\d+\)|[\d.,]+[.,]\d+-")
SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


def variables_of(columns: Sequence[Column], spelling: Spelling, commas: bool) -> dict[str, xr.Variable]:
    """A variable for each column. ``commas`` says that they separate the cells, so that the point is the likely mark.

    A column that cannot be read keeps its text, and its error waits in an attribute until the column is used.
    """
    dated = [column for column in columns if _are_dates(column)]
    numeric = [column for column in columns if column not in dated and _are_numbers(column)]
    marks = {mark for proven in map(number_columns.proven_marks, numeric) if len(proven) == 1 for mark in proven}
    variables, days, faults = {}, [], {}
    has_local = any("local" in f"{column.name} {column.units}".lower() for column in columns)  # UTC must stay known
    for column in columns:
        attrs: dict[str, Any] = {"units": column.units} if column.units else {}
        values: NDArray[Any]
        try:
            if column in dated:
                values, timed = dates.to_dates(column, spelling.dayfirst)
                attrs = {"long_name": f"{column.name} ({column.units})"} if has_local and column.units else {}
                days += [] if timed else [column.name]
            elif column in numeric:
                values = number_columns.to_numbers(column, spelling.decimal, marks, commas)
                values = _masked(column, values, attrs, find_codes=spelling.missing != ())
                if _are_serial_dates(column, values, is_only_date=not dated):
                    days += [] if np.nansum(values % 1) else [column.name]
                    values = SPREADSHEET_EPOCH + np.rint(values * 86_400.0).astype("m8[s]")
            else:
                values = _labels(column)
        except FileError as error:
            faults[column.name], values = error, _text(column)
            attrs[FAULT] = f"{error} To use the column as labels, or once converted, delete its attribute {FAULT!r}."
            attrs[MEANT] = "datetime64[us]" if column in dated else "float64"
        variables[column.name] = xr.Variable(ROW, values, attrs)
    # The time of day of an unreadable date must not be added to another date.
    orphans = {name.lower().replace("date", "time") for name in faults if "date" in name.lower()}
    joined = joined_times(variables, [column for column in columns if column.name.lower() not in orphans], days)
    needed = _needed(variables, from_parts=bool(joined) and not days) if faults else []
    if fatal := [error for name, error in faults.items() if name in needed]:
        raise fatal[0]
    variables |= joined
    variables |= undated_times(variables, columns)
    for column in columns:
        variables[column.name].attrs |= {DOUBT: " ".join(column.doubts)} if column.doubts else {}
    _warn_once(variables)
    return variables


def _needed(variables: dict[str, xr.Variable], from_parts: bool) -> list[Any]:
    """The columns that any use of the table takes: the only level, the only measured one, and the likeliest time."""
    ds = as_meant(xr.Dataset(variables))
    times = [name for name, v in ds.variables.items() if name_rank("time", name) or (is_dated(v) and not from_parts)]
    times.sort(key=lambda name: -name_rank("time", name))
    # Seconds since the launch do not take the place of its date.
    dated = [name for name in times if is_dated(ds.variables[name])]
    rivals = level_candidates(eligible(ds)), measured_variables(ds, Selection()), times[:1], dated[:1]
    return [names[0] for names in rivals if len(names) == 1]


def _warn_once(variables: dict[str, xr.Variable]) -> None:
    messages = {name: v.attrs[DOUBT] for name, v in variables.items() if DOUBT in v.attrs}
    messages |= {
        name: f"A column was left as text. {v.attrs[FAULT]}" for name, v in variables.items() if FAULT in v.attrs
    }
    if messages:
        first, *others = messages
        more = f" See also the attribute {DOUBT!r} or {FAULT!r} of {listing(others)}." if others else ""
        warn(messages[first] + more)


def _are_dates(column: Column) -> bool:
    def is_date(word: str) -> bool:
        match = dates.DATE.fullmatch(word)
        # Among ids, 12-1-24 is a station, a cast and a bottle.
        return bool(match and (not names_an_id(column.name) or re.search(r"\d{4}", match["date"])))

    if FREE_TEXT.fullmatch(column.name) or not column.present.any():
        return False
    if column.cells.dtype.kind == "M":
        return True
    if not column.is_typed and column.mostly(column.where(is_date)):
        return not _are_numbers(column)
    # Only the column's name tells 20240131 from a number.
    is_named = name_rank("time", column.name) or DATE_NAME.search(f"{column.name} {column.units}")
    if not is_named or "since" in column.units:
        return False
    return bool(column.words) and all(map(dates.expanded, column.words))


def _are_numbers(column: Column) -> bool:
    if names_an_id(column.name) and not column.units:
        return False
    if column.is_typed or not column.words:
        return column.cells.dtype.kind != "M"
    if FREE_TEXT.fullmatch(column.name):
        return column.all(numbers.looks_numeric)
    is_number = column.where(numbers.looks_numeric) | column.where(ACCOUNTING.fullmatch)
    if name_rank("position", column.name):
        is_number = column.where(re.compile(r"\d").search)
    if column.units or name_rank("level", column.name):
        return bool(is_number.any())
    # Leading zeros, or more digits than a float holds, mark an id whatever its name.
    return not (column.all(str.isdigit) and column.where(PADDED.fullmatch).any()) and column.mostly(is_number)


def _masked(column: Column, values: Floats, attrs: dict[str, Any], find_codes: bool) -> NDArray[Any]:
    """The numbers without missing codes, which are counted in ``attrs``; as integers where all are written so."""
    values[number_columns.is_stated_missing(column, values)] = np.nan
    if find_codes and (coded := number_columns.is_missing_code(column, values)).any():
        values[coded], attrs["missing_codes_masked"] = np.nan, int(coded.sum())
    integers = None if np.isnan(values).any() or column.cells.dtype.kind == "f" else _integers(column)
    return values if integers is None else integers


def _are_serial_dates(column: Column, values: Floats, is_only_date: bool) -> bool:
    """Whether the numbers count a spreadsheet's days, between 1927 and next year. The column notes any doubt."""
    is_date = DATE_NAME.search(column.name) and not re.search("julian|jd|[ip]date", column.name, re.IGNORECASE)
    if column.units or not (is_date or name_rank("time", column.name)) or np.isnan(values).all():
        return False
    first, last = np.nanmin(values), np.nanmax(values)
    today = (np.datetime64("today") - SPREADSHEET_EPOCH) / np.timedelta64(1, "D")
    cure = f"If so, head the column '{column.name} (days since 1899-12-30)'; if not, give it its own units."
    is_read = bool(is_date and is_only_date and first >= 10_000 and last < today + 366)
    if is_read or (first > 25_000 and last < (100_000 if is_date else 55_000)):
        fate = "read as a date" if is_read else "left as a number"
        column.doubts.append(
            f"{column.quote(column.present)} may be a spreadsheet's day number, and was {fate}. {cure}"
        )
    return is_read


def _integers(column: Column) -> NDArray[np.int64] | None:
    """The column as integers, if every row holds one, with no point and no leading zero."""
    if column.cells.dtype.kind == "i":
        return column.cells.astype(np.int64)
    is_whole = column.all(WHOLE.fullmatch) and (column.codes >= 0).all()
    return np.array(column.words, np.int64)[column.codes] if is_whole else None


def _labels(column: Column) -> NDArray[Any]:
    """Numbers where that loses nothing, and otherwise the text."""
    if (column.codes >= 0).all() and (integers := _integers(column)) is not None:
        return integers
    if column.all(SHORT.fullmatch) and len(set(values := numbers.to_floats(column.words, "."))) == len(values):
        return column.spread(values)
    if not names_an_id(column.name) and not FREE_TEXT.fullmatch(column.name) and column.all(_has_a_unit):
        column.doubts.append(
            f"{column.quote(column.present)} has a unit in its cell, and was left as text. "
            "To read it as a number, move the unit to the heading, as in 'depth (m)'."
        )
    return _text(column)


def _has_a_unit(word: str) -> bool:
    match = re.fullmatch(r"[-+]?[\d.,]+(?: (\D.{0,30})|([a-z%°].{0,30}))", word)
    return bool(match and UNIT.fullmatch(match[1] or match[2]))


def _text(column: Column) -> NDArray[Any]:
    """The cells as labels, among which NA is a label like any other."""
    return np.where((column.text == "") | (column.text == "NaN"), np.nan, column.text)
