"""Read a column as numbers: find its decimal mark, name a cell that is no number, and mask codes such as -999."""

import re
from functools import partial

import numpy as np

from xfpca.layouts.rules import name_rank
from xfpca.readers import numbers
from xfpca.readers.column import Column
from xfpca.readers.numbers import SPELLED_WITH, looks_numeric
from xfpca.stats.block import Bools, Floats

# Words that hold a value, which missing= would drop. A limit of detection, such as <0.05, holds none.
DISGUISES = {
    r"\(.*\d.*\)": "is in brackets, which may mean a negative or a doubtful value. Save it as -1.5 or 1.5 would be.",
    r".*\d[-+\u2212]": "has its sign at the end. Save it with the sign first.",
    r".*[\uff10-\uff19].*": "has full-width digits. Save it with the digits 0 to 9.",
    r"(?![<>\u2264\u2265]).*\d.*": "has other characters among its digits. If it is a number, save it as a plain one.",
}
_PART = r"(\d{1,3}(?:[.,]\d*)?)"
ANGLE = re.compile(rf"([-+(nsew]?) *{_PART}(?:[ °º:]+{_PART}(?:[ '\u2032:]+{_PART})?)?[ °º'\"\u2032\u2033]*([-)nsew]?)")


def proven_marks(column: Column) -> dict[str, Bools]:
    """The decimal marks that some rows need, and those rows: 1.5 needs the point, but 1.500 and 15 need neither."""
    if column.is_typed:
        return {".": column.present} if column.cells.dtype.kind == "f" and column.present.any() else {}
    fits = {mark: column.where(pattern.fullmatch) for mark, pattern in SPELLED_WITH.items()}
    return {mark: rows for mark, other in (".,", ",.") if (rows := fits[mark] & ~fits[other]).any()}


def to_numbers(column: Column, decimal: str | None, elsewhere: set[str], commas: bool) -> Floats:
    """Each row's number. ``elsewhere`` holds the marks that other columns prove; ``commas``, that they part cells."""
    if column.is_typed:
        return column.cells.astype(float)
    if name_rank("position", column.name) and not column.all(looks_numeric):
        return _angles(column)
    mark = decimal or _decimal_mark(column, elsewhere, commas)
    if (strays := column.present & ~column.where(SPELLED_WITH[mark].fullmatch)).any():
        if (rows := strays & column.where(looks_numeric)).any():
            raise column.error(rows, f"is not a number with decimal={mark!r}. Mend it, or pass the other mark.")
        for pattern, fault in DISGUISES.items():
            if (rows := strays & column.where(re.compile(pattern).fullmatch)).any():
                raise column.error(rows, fault)
        words = [word[:80] for word in dict.fromkeys(column.text[strays])][:8]
        raise column.error(strays, f"is not a number. To leave out such cells, pass missing={words}.")
    return column.spread(numbers.to_floats(column.words, mark))


def _decimal_mark(column: Column, elsewhere: set[str], commas: bool) -> str:
    """The column's words decide the mark, then the other columns, and then commas as the separator."""
    if len(marks := proven_marks(column)) == 2:
        rare = min(marks.values(), key=np.count_nonzero)
        raise column.error(
            rare, "has another decimal mark than the rest. Mend it, or open files that differ in this apart."
        )
    if marks:
        return next(iter(marks))
    points, with_commas = (column.where(re.compile(mark).search) for mark in (r"\.", ","))
    if not with_commas.any() and (not points.any() or (commas and "," not in elsewhere)):
        return "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    raise column.error(
        points | with_commas, "could hold a decimal mark or a thousands separator. Pass decimal='.' or ','."
    )


def _angles(column: Column) -> Floats:
    """Latitudes or longitudes written as 63.5W, 63°30'W, 63.5- or (63.5)."""
    degrees = column.spread(column.parsed(partial(_angle, "ns" if "lat" in column.name.lower() else "ew")))
    if (bracketed := column.where(re.compile(r"\(").match)).any():
        column.doubts.append(f"{column.quote(bracketed)} was taken as negative. Save it with its sign, or without.")
    return degrees


def _angle(hemispheres: str, word: str) -> float:
    if looks_numeric(word):
        return numbers.to_floats([word], "," if "," in word else ".")[0]
    if match := ANGLE.fullmatch(word.lower().replace("\u2212", "-")):
        degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[1:4])
        side = match[1] + match[5]
        if side in ("", "+", "-", "()", *hemispheres) and max(minutes, seconds) <= 60:
            return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", "()", hemispheres[1]) else 1)
    raise ValueError(f"is no position. Save it in degrees, as -63.5 is, or pass missing={[word[:80]]}.")


def is_stated_missing(column: Column, values: Floats) -> Bools:
    """Whether each row holds a number that the user, or the header of the row's own file, calls missing."""
    listed = numbers.to_floats(list(filter(SPELLED_WITH["."].fullmatch, column.missing)), ".")
    stated = numbers.to_floats([code or "nan" for code in column.origin.missing_codes], ".")
    return np.isin(values, listed) | (values == stated[column.origin.file])


def is_missing_code(column: Column, values: Floats) -> Bools:
    """Whether each row holds a code such as -999 that stands far from all other values. The column notes any doubt."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)  # a code that has been through single precision reads -999.900024
    usual, certain, rarer = (
        np.isin(single, np.array(codes, np.float32))
        for codes in (numbers.USUAL_CODES, numbers.CERTAIN_CODES, numbers.RARER_CODES)
    )
    coded = usual | certain | rarer
    if name_rank("position", column.name):
        coded &= (np.abs(values) > 180) | column.name.lower().startswith("lat")  # -99.9 is a longitude
    if not coded.any():
        return coded
    others = values[~coded & np.isfinite(values)]
    low, size = others.min(initial=0), np.abs(others).max(initial=0)
    far = np.where(usual, values < 2 * low, (np.abs(values) > 5 * size) & (size > 0))
    masked = coded & (certain | far | ((values < 0) & (low == 0)))
    if (doubtful := coded & ~masked & (usual | (values < low) | ((values > 1.5 * size) & (size > 0)))).any():
        column.doubts.append(
            f"{column.quote(doubtful)} may mean a missing value, but lies near other values and was "
            f"kept. Pass missing=[{_shown(values[doubtful][0])}] to mask it, or missing=[] to keep it."
        )
    if masked.any():
        column.doubts.append(
            f"{column.quote(masked)} was taken as missing; such codes fill {masked.sum()} rows. "
            f"Say so with missing=[{_shown(values[masked][0])}], or keep them with missing=[]."
        )
    return masked


def _shown(number: float) -> str:
    return str(number).removesuffix(".0")
