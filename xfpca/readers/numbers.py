"""Numbers as people spell them: decimal marks, grouped digits, and words and codes for a missing value."""

import re
from typing import Any

import numpy as np

from xfpca.stats.block import Floats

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


def to_floats(words: list[str], mark: str) -> Floats:
    """Convert words that are numbers. NumPy rounds as ``float`` does; ``pandas.to_numeric`` can miss the last digit."""
    return np.array(translated(words, _PLAIN[mark]), float)


def translated(words: list[str], table: dict[int, Any]) -> list[str]:
    """``str.translate`` of each word, in one call unless a word holds the character that keeps them apart."""
    together = "\0".join(words).translate(table).split("\0")
    return together if len(together) == len(words) else [word.translate(table) for word in words]
