"""Decide what each column of text holds: numbers, dates or labels."""

import re
from collections.abc import Iterable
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
from xfpca.readers import dates, numbers
from xfpca.readers.column import ROW, Column
from xfpca.readers.joined_time import joined_times
from xfpca.readers.pieces import names_an_id
from xfpca.readers.spelling import Spelling
from xfpca.stats.block import Bools

FREE_TEXT = re.compile(r"(.*[_ ])?(comments?|notes?|remarks?|qc|flags?|quality|mode|type|version|source)", re.I)
DATE_NAME = re.compile(r"(?<![a-z])date|date$|datum|fecha|yyyymmdd", re.IGNORECASE)
COMPACT_DATE = re.compile(r"((?:1[89]|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d\d(?:\d\d){0,2})?")
WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
SHORT = re.compile(r"-?(0|[1-9][0-9]{0,11})(\.[0-9]{1,3})?")
PADDED = re.compile(r"0[0-9]+|[0-9]{16,}")


def variables_of(columns: Iterable[Column], spelling: Spelling, commas: bool) -> dict[str, xr.Variable]:
    """``commas`` says that they separate the cells, which makes the point the likely decimal mark.

    A column that cannot be read keeps its text, and its error waits in an attribute until the column is used.
    """
    listed = {"", *(spelling.missing or ()), *spelling.stated}
    given = {column: ~column.among(listed) & ~column.where(numbers.is_missing) for column in columns}
    numeric = [column for column, present in given.items() if _are_numbers(column, present)]
    proven = (numbers.proven_marks(column, given[column]) for column in numeric)
    marks = {mark for own in proven if len(own) == 1 for mark in own}
    variables, days, faults = {}, [], {}
    has_local = any("local" in f"{column.name} {column.units}".lower() for column in given)  # so UTC must stay known
    for column, present in given.items():
        attrs: dict[str, Any] = {"units": column.units} if column.units else {}
        words = _respelled(column, present)
        dated = (words is not column.words or column not in numeric) and _are_dates(column, words, present)
        try:
            if dated:
                values, timed = dates.to_dates(column, words, present, spelling.dayfirst)
                attrs = {"long_name": f"{column.name} ({column.units})"} if has_local and column.units else {}
                days += [] if timed else [column.name]
            elif column in numeric:
                mark = spelling.decimal or numbers.decimal_mark(column, present, marks, commas)
                values = _numbers(column, present, mark, spelling, attrs)
            else:
                values = _labels(column, present, listed)
        except FileError as error:
            faults[column.name], values = error, _text(column, listed)
            attrs[FAULT] = f"{error} To use the column as labels, or once converted, delete its attribute {FAULT!r}."
            attrs[MEANT] = "datetime64[us]" if dated else "float64"
        variables[column.name] = xr.Variable(ROW, column.spread(values), attrs)
    # The time of day of an unreadable date must not be added to another date.
    orphans = {name.lower().replace("date", "time") for name in faults if "date" in name.lower()}
    joined = joined_times(variables, {c: p for c, p in given.items() if c.name.lower() not in orphans}, days)
    needed = _needed(variables, from_parts=bool(joined) and not days) if faults else []
    if fatal := [error for name, error in faults.items() if name in needed]:
        raise fatal[0]
    variables |= joined
    for column in given:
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
    return [found[0] for found in rivals if len(found) == 1]


def _warn_once(variables: dict[str, xr.Variable]) -> None:
    said = {name: v.attrs[DOUBT] for name, v in variables.items() if DOUBT in v.attrs}
    said |= {name: f"A column was left as text. {v.attrs[FAULT]}" for name, v in variables.items() if FAULT in v.attrs}
    if said:
        first, *others = said
        more = f" See also the attribute {DOUBT!r} or {FAULT!r} of {listing(others)}." if others else ""
        warn(said[first] + more)


def _are_dates(column: Column, words: list[str], present: Bools) -> bool:
    def is_date(word: str) -> bool:
        match = dates.DATE.fullmatch(word)
        # Among ids, 12-1-24 is a station, a cast and a bottle.
        return bool(match and (not names_an_id(column.name) or re.search(r"\d{4}", match["date"])))

    if FREE_TEXT.fullmatch(column.name):
        return False
    return words is not column.words or column.mostly(present, column.where(is_date))


def _are_numbers(column: Column, present: Bools) -> bool:
    if names_an_id(column.name) and not column.units:
        return False
    is_number = column.where(numbers.looks_numeric)
    if FREE_TEXT.fullmatch(column.name) or not present.any():
        return bool(is_number[present].all())
    if column.units or name_rank("level", column.name):
        return bool(is_number[present].any())
    # Leading zeros, or more digits than a float holds, mark an id whatever its name.
    coded = column.where(str.isdigit)[present].all() and column.where(PADDED.fullmatch).any()
    return not coded and column.mostly(present, is_number)


def _respelled(column: Column, present: Bools) -> list[str]:
    """Dates such as 20240131 are told from numbers by the column's name alone."""
    named = name_rank("time", column.name) or DATE_NAME.search(f"{column.name} {column.units}")
    if not named or "since" in column.units:
        return column.words
    if present.any() and all(map(COMPACT_DATE.fullmatch, column.only(present))):
        return [COMPACT_DATE.sub(r"\1-\2-\3 \4", word).strip() for word in column.words]
    return column.words


def _numbers(column: Column, present: Bools, mark: str, spelling: Spelling, attrs: dict[str, Any]) -> NDArray[Any]:
    numbers.refuse_strays(column, present, mark)
    values = numbers.to_floats(column.words, present, mark)
    listed = [
        word for word in (*(spelling.missing or ()), *spelling.stated) if numbers.SPELLED_WITH["."].fullmatch(word)
    ]
    values[np.isin(values, numbers.to_floats(listed, np.ones(len(listed), bool), "."))] = np.nan
    if spelling.missing != ():
        values, count = numbers.without_codes(column, values)
        attrs |= {"missing_codes_masked": count} if count else {}
    known = values[~np.isnan(values)]
    named = name_rank("time", column.name) or DATE_NAME.search(column.name)
    if named and not column.units and len(known) and (abs(known - 40_000) < 15_000).all():
        column.doubts.append(
            f"{column.quote(present)} may be a spreadsheet's day number, and was left as a number. "
            f"If so, head the column '{column.name} (days since 1899-12-30)'; if not, give it its own units."
        )
    whole = len(known) == len(values) and column.where(WHOLE.fullmatch).all()
    return np.array(column.words, np.int64) if whole else values


def _labels(column: Column, present: Bools, listed: set[str]) -> NDArray[Any]:
    """Numbers where that loses nothing, and otherwise the text."""
    if present.all() and column.where(WHOLE.fullmatch).all():
        return np.array(column.words, np.int64)
    if present.any() and column.where(SHORT.fullmatch)[present].all():
        values = numbers.to_floats(column.words, present, ".")
        if len(np.unique(values[present])) == present.sum():
            return values
    return _text(column, listed)


def _text(column: Column, listed: set[str]) -> NDArray[Any]:
    """Among words, NA is a word."""
    return np.where(column.among(listed | {"NaN"}), np.nan, np.array(column.words, object))
