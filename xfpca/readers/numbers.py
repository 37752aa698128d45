"""Numbers as people spell them: decimal marks, grouped digits, and words and codes for a missing value."""

import re
from itertools import compress

import numpy as np

from xfpca.layouts.rules import name_rank
from xfpca.readers.column import Column, translated
from xfpca.stats.block import Bools, Floats

MISSING = re.compile(
    r"|[-+]?nan|nat|n[./]?[ad]\.?|#n/a|<na>|\\n|null|none|nil|missing|no ?data|[-\u2013\u2014\u2212]+|[.?]|\*+|/+|"
    r"#(value!|div/0!|num!|ref!|null!|name\?)",
    re.IGNORECASE,
)
_GAP = " '\u2019\xa0\u2009\u202f"
_SIGN = "[-+\u2212\u2013]?"
SPELLED_WITH = {
    mark: re.compile(
        rf"{_SIGN}(?:(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GAP}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        rf"(?:e{_SIGN}\d+)?|inf|infinity)",
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans({"\u2212": "-", "\u2013": "-", mark: "."} | dict.fromkeys(group + _GAP))
    for mark, group in (".,", ",.")
}
# Words that hold a value, which missing= would drop. A limit of detection, such as <0.05, holds none.
DISGUISES = {
    r"\(.*\d.*\)": "is in brackets, which may mean a negative or a doubtful value. Save it as -1.5 or 1.5 would be.",
    r".*\d[-+\u2212]": "has its sign at the end. Save it with the sign first.",
    r".*[\uff10-\uff19].*": "has full-width digits. Save it with the digits 0 to 9.",
    r"(?![<>\u2264\u2265]).*\d.*": "has other characters among its digits. If it is a number, save it as a plain one.",
}
USUAL_CODES = (-999, -999.9, -999.99, -999.999, -8888, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
RARER_CODES = (-99, -99.9, -99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 1e20, 1e30, 1e35, 1e36)
# No instrument reads these: the fills of netCDF, Ferret, Ocean Data View and Sea-Bird.
CERTAIN_CODES = (9.96921e36, -1e34, -1e10, -9.99e-29)


def is_missing(word: str) -> bool:
    return MISSING.fullmatch(word) is not None


def looks_numeric(word: str) -> bool:
    return bool(SPELLED_WITH["."].fullmatch(word) or SPELLED_WITH[","].fullmatch(word))


def proven_marks(column: Column, present: Bools) -> dict[str, Bools]:
    """The marks that some words need, and those words: 1.5 needs the point, but 1.500 and 15 need neither."""
    fits = {mark: column.where(pattern.fullmatch) & present for mark, pattern in SPELLED_WITH.items()}
    return {mark: needy for mark, other in (".,", ",.") if (needy := fits[mark] & ~fits[other]).any()}


def decimal_mark(column: Column, present: Bools, elsewhere: set[str], commas: bool) -> str:
    """The column's own words decide, then the other columns, then commas as the separator."""
    if len(own := proven_marks(column, present)) == 2:
        rare = min(own.values(), key=column.rows)
        raise column.error(
            rare, "has another decimal mark than the rest. Mend it, or open files that differ in this apart."
        )
    if own:
        return next(iter(own))
    points, with_commas = (column.where(re.compile(mark).search) & present for mark in (r"\.", ","))
    if not with_commas.any() and (not points.any() or (commas and "," not in elsewhere)):
        return "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    raise column.error(
        points | with_commas, "could hold a decimal mark or a thousands separator. Pass decimal='.' or ','."
    )


def refuse_strays(column: Column, present: Bools, mark: str) -> None:
    if not (stray := present & ~column.where(SPELLED_WITH[mark].fullmatch)).any():
        return
    if (other := stray & column.where(looks_numeric)).any():
        raise column.error(other, f"is not a number with decimal={mark!r}. Mend it, or pass the other mark.")
    for pattern, fault in DISGUISES.items():
        if (disguised := stray & column.where(re.compile(pattern).fullmatch)).any():
            raise column.error(disguised, fault)
    strays = [word[:80] for word in column.only(stray)[:8]]
    raise column.error(stray, f"is not a number. To leave out such cells, pass missing={strays}.")


def to_floats(words: list[str], wanted: Bools, mark: str) -> Floats:
    """NumPy rounds as ``float`` does, whereas ``pandas.to_numeric`` can be wrong in the last digit."""
    values = np.full(len(words), np.nan)
    values[wanted] = np.array(translated(list(compress(words, wanted.tolist())), _PLAIN[mark]), float)
    return values


def _among(values: Floats, codes: tuple[float, ...]) -> Bools:
    """In single precision, since a code that has been through it is written as -999.900024."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, np.float32))


def without_codes(column: Column, values: Floats) -> tuple[Floats, int]:
    """Mask codes such as -999 where they stand far from all other values, and count the rows."""
    usual, certain = _among(values, USUAL_CODES), _among(values, CERTAIN_CODES)
    coded = usual | certain | _among(values, RARER_CODES)
    if name_rank("position", column.name):
        coded &= (np.abs(values) > 180) | column.name.lower().startswith("lat")  # -99.9 is a longitude
    if not coded.any():
        return values, 0
    others = values[~coded & np.isfinite(values)]
    low, size = others.min(initial=0), np.abs(others).max(initial=0)
    far = np.where(usual, values < 2 * low, (np.abs(values) > 5 * size) & (size > 0))
    masked = coded & (certain | far | ((values < 0) & (low == 0)))
    if (doubtful := coded & ~masked & (usual | (values < low) | ((values > 1.5 * size) & (size > 0)))).any():
        column.doubts.append(
            f"{column.quote(doubtful)} may mean a missing value, but lies near other values and was "
            f"kept. Pass missing=[{_typed(values[doubtful.argmax()])}] to mask it, or missing=[] to keep it."
        )
    if count := column.rows(masked):
        column.doubts.append(
            f"{column.quote(masked)} was taken as missing; such codes fill {count} rows. "
            f"Say so with missing=[{_typed(values[masked.argmax()])}], or keep them with missing=[]."
        )
    return np.where(masked, np.nan, values), count


def _typed(number: float) -> str:
    return str(number).removesuffix(".0")
