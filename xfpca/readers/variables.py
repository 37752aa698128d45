"""Decide what each column of text holds: numbers, dates or labels."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import warn
from xfpca.layouts.rules import name_rank
from xfpca.readers import dates, numbers
from xfpca.readers.column import ROW, Column
from xfpca.readers.joined_time import joined_times
from xfpca.readers.pieces import names_an_id
from xfpca.readers.spelling import Spelling
from xfpca.stats.block import Bools

FREE_TEXT = re.compile(r"(.*[_ ])?(comments?|notes?|remarks?|qc|flags?|quality|mode|type|version|source)", re.I)
DATE_NAME = re.compile(r"(?<![a-z])date|date$|datum|fecha|yyyymmdd", re.IGNORECASE)
WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
PADDED = re.compile(r"0[0-9]+|[0-9]{16,}")


@dataclass(frozen=True, eq=False)
class _Survey:
    column: Column
    blank: Bools  # empty, or listed by the user
    present: Bools  # neither that, nor a usual word for a missing value
    fits: dict[str, Bools]
    numeric: bool


def variables_of(columns: Iterable[Column], spelling: Spelling, commas: bool) -> dict[str, xr.Variable]:
    """``commas`` says that they separate the cells, which makes the point the likely decimal mark."""
    surveys = [_survey(column, spelling) for column in columns]
    marks = {mark for s in surveys if s.numeric for mark in numbers.proven_marks(s.fits, s.present)}
    variables, days = {}, []
    for survey in surveys:
        column, present = survey.column, survey.present
        attrs: dict[str, Any] = {"units": column.units} if column.units else {}
        words = _respelled(column, present)
        if (words is not column.words or not survey.numeric) and _are_dates(column, words, present):
            values, timed = dates.to_dates(column, words, present, spelling.dayfirst)
            attrs = {}
            days += [] if timed else [column.name]
        elif survey.numeric:
            mark = spelling.decimal or numbers.decimal_mark(column, survey.fits, present, marks, commas)
            values = _numbers(survey, mark, spelling, attrs)
        else:
            values = _labels(survey)
        variables[column.name] = xr.Variable(ROW, column.spread(values), attrs)
    return variables | joined_times(variables, {survey.column: survey.present for survey in surveys}, days)


def _are_dates(column: Column, words: list[str], present: Bools) -> bool:
    if FREE_TEXT.fullmatch(column.name):
        return False
    matches = [dates.DATE.fullmatch(word) for word in words]
    if names_an_id(column.name):  # 12-1-24 is a station, a cast and a bottle
        return column.mostly(present, [bool(match and re.search(r"\d{4}", match["date"])) for match in matches])
    return column.mostly(present, list(map(bool, matches)))


def _survey(column: Column, spelling: Spelling) -> _Survey:
    words, listed = column.words, {"", *(spelling.missing or ())}
    blank = np.array([word in listed for word in words])
    fits = numbers.readable(words)
    is_number = fits["."] | fits[","]
    present = ~blank
    present[~is_number] &= np.array([not numbers.is_missing(words[i]) for i in np.flatnonzero(~is_number)], bool)
    if names_an_id(column.name) and not column.units:
        numeric = False
    elif FREE_TEXT.fullmatch(column.name):
        numeric = bool(is_number[present].all())
    elif column.units or name_rank("level", column.name):
        numeric = bool((is_number & present).any() or not present.any())
    else:
        # Leading zeros, or more digits than a float holds, mark an id whatever its name.
        whole = all(words[place].isdigit() for place in np.flatnonzero(present))
        coded = whole and any(PADDED.fullmatch(word) for word in words)
        numeric = not coded and (column.mostly(present, is_number) or not present.any())
    return _Survey(column, blank, present, fits, numeric)


def _respelled(column: Column, present: Bools) -> list[str]:
    """Dates such as 20240131 are told from numbers by the column's name alone."""
    compact = re.compile(r"((?:1[89]|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(\d\d(?:\d\d){0,2})?")
    named = name_rank("time", column.name) or DATE_NAME.search(f"{column.name} {column.units}")
    if not named or "since" in column.units or not present.any():
        return column.words
    if not all(compact.fullmatch(column.words[place]) for place in np.flatnonzero(present)):
        return column.words
    return [compact.sub(r"\1-\2-\3 \4", word).strip() for word in column.words]


def _numbers(survey: _Survey, mark: str, spelling: Spelling, attrs: dict[str, Any]) -> NDArray[Any]:
    column, present = survey.column, survey.present
    if (stray := present & ~survey.fits[mark]).any():
        word = int(stray.argmax())
        if numbers.looks_numeric(column.words[word]):
            raise column.error(word, f"is not a number with decimal={mark!r}. Mend it, or pass the other mark.")
        strays = [column.words[place][:80] for place in np.flatnonzero(stray)[:8]]
        raise column.error(
            word,
            f"is not a number. Mend it, or pass missing={strays}. If the column holds labels, end its name with _id.",
        )
    values = numbers.to_floats(column.words, present, mark)
    listed = [word for word in spelling.missing or () if numbers.SPELLED_WITH["."].fullmatch(word)]
    values[np.isin(values, numbers.to_floats(listed, np.ones(len(listed), bool), "."))] = np.nan
    if spelling.missing != ():
        values, count = numbers.without_codes(column, values)
        attrs |= {"missing_codes_masked": count} if count else {}
    known = values[~np.isnan(values)]
    named = name_rank("time", column.name) or DATE_NAME.search(column.name)
    if named and not column.units and len(known) and (abs(known - 40_000) < 15_000).all():
        warn(
            f"{column.quote(int(present.argmax()))} may be a spreadsheet's day number, and was left as a number. "
            f"If so, head the column '{column.name} (days since 1899-12-30)'; if not, give it its own units."
        )
    whole = not np.isnan(values).any() and all(WHOLE.fullmatch(word) for word in column.words)
    return np.array(list(map(int, column.words)), np.int64) if whole else values


def _labels(survey: _Survey) -> NDArray[Any]:
    """Numbers where that loses nothing, and otherwise the text. Among words, NA is a word."""
    words, present = survey.column.words, survey.present
    given = [words[place] for place in np.flatnonzero(present)]
    if present.all() and all(map(WHOLE.fullmatch, given)):
        return np.array(list(map(int, given)), np.int64)
    if given and all(re.fullmatch(r"-?(0|[1-9][0-9]{0,11})(\.[0-9]{1,3})?", word) for word in given):
        values = numbers.to_floats(words, present, ".")
        if len(np.unique(values[present])) == len(given):
            return values
    absent = survey.blank | np.array([word == "NaN" for word in words])
    return np.array([np.nan if gone else word for word, gone in zip(words, absent, strict=True)], object)
