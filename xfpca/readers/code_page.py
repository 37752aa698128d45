"""Text that is not Unicode is read as Windows-1252. Tell where that spells nonsense.

Any code page of single bytes gives the same numbers, and keeps distinct labels distinct. So a wrong one matters only
in the names that the user must type, and where it loses a letter or spells one label in two ways.
"""

import re
from collections.abc import Sequence

from xfpca.errors import FileError, warn
from xfpca.readers.column import CELL

_SIGNS = "\xa0§©ª«®°±²³´µ·¹º»‰€…\u2013\u2014\u2018\u2019“”„"  # noqa: RUF001 (the acute accent is typed as an apostrophe)
# A sign that Western text seldom holds, one in the middle of a word, or a word of nothing but accented letters.
NOT_WESTERN = re.compile(rf"[^\x00-\x7fÀ-ÿœ{_SIGNS}]|[a-zA-Z][³¹][a-z]|[À-ÿ]{{4}}")
# A byte that Windows-1252 lacks, or UTF-8 among the other text.
HARMFUL = re.compile("\ufffd|[ÂÃ][\xa0-\xbf]")
CURE = "Pass its encoding=, such as 'cp1252', 'cp1250', 'cp1251', 'mac_roman' or 'shift_jis', or save it as UTF-8."


def check(label: str, header: Sequence[tuple[int, str]], rows: Sequence[tuple[int, str]]) -> None:
    """Refuse odd names and lost letters, and warn of odd labels. Lines are numbered, with CELL between their cells."""
    if doubt := _doubt(label, header, NOT_WESTERN) or _doubt(label, rows, HARMFUL):
        raise FileError(f"{doubt} {CURE}")
    if doubt := _doubt(label, rows, NOT_WESTERN):
        warn(f"{doubt} Only the spelling of labels can be wrong. {CURE}")


def _doubt(label: str, rows: Sequence[tuple[int, str]], pattern: re.Pattern[str]) -> str:
    for line, row in rows:
        if pattern.search(row):
            cell = next(cell for cell in row.split(CELL) if pattern.search(cell)).strip()[:80]
            return f"{label}, line {line}: the file is not UTF-8, and in Windows-1252 it spells {cell!r}."
    return ""
