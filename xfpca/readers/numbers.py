"""Numbers as people spell them: decimal marks, grouped digits, and words and codes for a missing value."""

import re

import numpy as np

from xfpca.errors import warn
from xfpca.layouts.rules import name_rank
from xfpca.readers.column import Column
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
USUAL_CODES = (-999, -999.9, -999.99, -999.999, -8888, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
RARER_CODES = (-99, -99.9, -99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 1e20, 1e30, 1e35, 1e36)
# No instrument reads these: the fills of netCDF, Ferret, Ocean Data View and Sea-Bird.
CERTAIN_CODES = (9.96921e36, -1e34, -1e10, -9.99e-29)


def is_missing(word: str) -> bool:
    return MISSING.fullmatch(word) is not None


def looks_numeric(word: str) -> bool:
    return bool(SPELLED_WITH["."].fullmatch(word) or SPELLED_WITH[","].fullmatch(word))


def readable(words: list[str]) -> dict[str, Bools]:
    """For each decimal mark, the words that are numbers under it."""
    return {mark: np.array([bool(p.fullmatch(word)) for word in words]) for mark, p in SPELLED_WITH.items()}


def proven_marks(fits: dict[str, Bools], present: Bools) -> set[str]:
    """The marks that some word needs: 1.5 needs the point, but 1.500 and 15 need neither."""
    return {mark for mark, other in (".,", ",.") if (fits[mark] & ~fits[other] & present).any()}


def decimal_mark(column: Column, fits: dict[str, Bools], present: Bools, elsewhere: set[str], commas: bool) -> str:
    """The column's own words decide, then the other columns, then commas as the separator."""
    if len(own := proven_marks(fits, present)) == 2:
        rare = min(own, key=lambda mark: column.rows(fits[mark] & present))
        raise column.error(
            int(np.argmax(present & ~fits["." if rare == "," else ","])),
            "has another decimal mark than the rest. Mend it, or open files that differ in this apart.",
        )
    if own:
        return own.pop()
    marked = [place for place, word in enumerate(column.words) if present[place] and ("." in word or "," in word)]
    if not marked or (commas and "," not in elsewhere and not any("," in column.words[place] for place in marked)):
        return "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    raise column.error(marked[0], "could hold a decimal mark or a thousands separator. Pass decimal='.' or ','.")


def to_floats(words: list[str], wanted: Bools, mark: str) -> Floats:
    plain = _PLAIN[mark]
    return np.array([float(w.translate(plain)) if ok else np.nan for w, ok in zip(words, wanted, strict=True)])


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
        warn(
            f"{column.quote(int(doubtful.argmax()))} may mean a missing value, but lies near other values and was "
            f"kept. Pass missing=[{_typed(values[doubtful.argmax()])}] to mask it, or missing=[] to keep it."
        )
    if count := column.rows(masked):
        warn(
            f"{column.quote(int(masked.argmax()))} was taken as missing; such codes fill {count} rows. "
            f"Say so with missing=[{_typed(values[masked.argmax()])}], or keep them with missing=[]."
        )
    return np.where(masked, np.nan, values), count


def _typed(number: float) -> str:
    return str(number).removesuffix(".0")
