"""Find a table's separator, header and units row from its first lines.

Each separator is tried in turn. Under it, the header is the first line of words that is as wide as the rows of numbers
below. ``csv.Sniffer`` cannot do this: it knows nothing of titles, comments, units or decimal commas.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from xfpca.layouts.rules import name_rank
from xfpca.readers.column import BREAK, CELL
from xfpca.readers.dates import looks_dated
from xfpca.readers.numbers import is_missing, looks_numeric

COMMENT = re.compile(r'[ \t]*"?(#(?!N/A|[A-Z/0]+[!?])|//|%|!)')
BLOCK_COMMENT = re.compile(r"\s*/\*.*?\*/[ \t]*$", re.DOTALL | re.MULTILINE)
DECLARED_SEPARATOR = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
OPEN_QUOTE = re.compile(rf'(?<![^{CELL}]) *+"[^"]*+(?:""[^"]*+)*+\Z')
SEPARATORS = ("\t", ";", ",", "|")
# Aligned columns; any blanks; and blanks that leave "depth (m)" and "2024-01-31 12:00" whole.
BLANKS = (r"[ \t]{2,}|\t", r"[ \t]+", r"[ \t]++(?![(\[])(?!\d\d?:\d\d)")
UNIT = re.compile(
    r"[(\[].*[)\]]|[°º%‰µμ].*|\S+/\S+|.*[a-z]\^?-\d.*|\w+ since .+|deg(rees?)?([ _]?[cfknew]|[ _]\w+)?|utc|gmt|"
    r"[kcmd]?m|[hk]?pa|[md]?bar|decibars?|mb|db|[kcfs]|kelvin|celsius|psu|pss-78|pp[mbt]v?|percent|met(er|re)s?|"
    r"sec(onds)?|min(utes)?|h|hours|days|weeks|months|years|[km]?g|ft|feet|knots?|kts?|ntu|counts?|yyyy.*|hh:?mm.*|"
    r"yr|mo|dy|hr|mn|ip?ts-?\d\d|volts?",
    re.IGNORECASE,
)
NUMERIC_UNITS = ("1", "1e-3", "0.001", "1e-6")


@dataclass(frozen=True)
class Splitter:
    """One way of cutting lines into cells."""

    pattern: str  # for the blanks between cells, if blanks are the separator
    separator: str  # " " for any run of blanks

    @cached_property
    def _quoted(self) -> re.Pattern[str]:
        if self.separator == " ":
            return re.compile(r'(?<!\S)"((?:[^"]|"")*+)"(?!\S)')
        edge = re.escape(self.separator)
        return re.compile(rf'(?<![^{edge}]) *+=?"((?:[^"]|"")*+)" *+(?![^{edge}])')

    def marked(self, row: str) -> str:
        """The row without its quotes, and with CELL between its cells."""
        row = row.strip(" \t") if self.separator == " " else row
        if '"' not in row or self.separator == CELL:
            return self._cut(row)
        parts = self._quoted.split(row)
        parts[::2] = map(self._cut, parts[::2])
        parts[1::2] = [cell.replace('""', '"').replace("\n", BREAK) for cell in parts[1::2]]
        return "".join(parts)

    def is_open(self, row: str) -> bool:
        """Whether the row ends inside a quoted cell, which then goes on in the next line."""
        rest = self._cut(self._quoted.split(row)[-1])
        return self.separator != CELL and '"' in rest and bool(OPEN_QUOTE.search(rest))

    def cells(self, row: str) -> list[str]:
        return [cell.strip() for cell in self.marked(row).split(CELL)]

    def _cut(self, text: str) -> str:
        if self.pattern == BLANKS[1] and text == text.strip() and text.isascii():
            return CELL.join(text.split())  # far quicker than the pattern
        return re.sub(self.pattern, CELL, text) if self.separator == " " else text.replace(self.separator, CELL)


SPLIT_ALREADY = Splitter("", CELL)


@dataclass(frozen=True)
class Header:
    """A table's column names and units, and where they stand."""

    names: list[str]
    units: Sequence[str] = ()
    line: int = 0  # of the names
    splitter: Splitter = SPLIT_ALREADY
    above: Sequence[str] = ()  # every line down to the last of the header
    merit: tuple[bool, int] = (True, 0)  # whether the rows fit the header, and how many values they hold


@dataclass(frozen=True)
class _Line:
    """A line near the top of a file, cut by one of the separators that are being tried."""

    number: int
    cells: list[str]
    comment: bool

    @cached_property
    def values(self) -> list[bool]:
        """Whether each cell is a number or a date."""
        return [looks_numeric(cell) or looks_dated(cell) for cell in self.cells]

    @cached_property
    def extent(self) -> int:
        return extent(self.cells)

    @cached_property
    def wordy(self) -> bool:
        """Whether the line holds several words and no value, as a header does."""
        filled = [cell for cell in self.cells if cell]
        return len(filled) > 1 and not any(self.values) and 2 * sum(map(is_missing, filled)) < len(filled)


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1].strip()), 0)


def is_empty(row: str) -> bool:
    """Whether a row, with CELL between its cells, is blank or is a rule of dashes."""
    return not row.strip().strip(f"-=_ \t{CELL}")


def find_header(beginning: str, separator: str | None) -> Header | None:
    """The header under the separator that makes the most values of the rows; None where there is no table."""
    if declared := DECLARED_SEPARATOR.match(beginning):
        separator = separator or declared[1]
    if block := BLOCK_COMMENT.match(beginning):
        beginning = "\n" * block[0].count("\n") + beginning[block.end() :]
    lines = beginning.split("\n")
    headers: list[Header] = []
    for candidate in (separator,) if separator else (*SEPARATORS, " "):
        # Cut at its decimal commas, a row that blanks separate can pass for a header.
        sure = (header.merit[0] and not re.search(r"\d,\d", lines[header.line - 1]) for header in headers)
        if candidate == " " and any(sure):
            break
        for pattern in BLANKS if candidate == " " else ("",) if candidate in beginning else ():
            splitter = Splitter(pattern, candidate)
            if header := _header(lines, splitter, commented=False) or _header(lines, splitter, commented=True):
                headers.append(header)
    return max(headers, key=lambda header: header.merit, default=None)


def _header(text: list[str], splitter: Splitter, commented: bool) -> Header | None:
    """The best header under one splitter. With ``commented`` it may be a comment, as numpy.savetxt writes it."""
    lines: list[_Line] = []
    rows: list[_Line] = []
    for number, raw in filter(lambda numbered: numbered[1], enumerate(text, 1)):
        comment = COMMENT.match(raw)
        # Ids such as "#1", and a first column called "#", are not comments.
        if comment and re.match(rf"#\d*[,;|\t{CELL}]", raw):
            comment = None
        line = _Line(number, splitter.cells(raw[comment.end() :] if comment else raw), bool(comment))
        if not is_empty(CELL.join(line.cells)) and (commented or not comment) and not DECLARED_SEPARATOR.match(raw):
            lines.append(line)
            if not comment and len(line.cells) > 1 and any(line.values):
                rows.append(line)
        if len(rows) >= 200 or len(rows) * len(line.cells) > 10_000:
            break
    if not rows:
        return None
    filled, width = Counter((row.extent, len(row.cells)) for row in reversed(rows[-30:])).most_common(1)[0][0]
    best = None
    for place, line in enumerate(lines[:-1]):
        if not (line.wordy or _names_levels(line, lines[place + 1 : place + 50])):
            continue
        below = lines[place + 1 : place + 7]
        has_units = _are_units(below[0], below[1:])
        last, below = (below[0], below[1:]) if has_units else (line, below)
        start = place + 1 + has_units
        while start < len(lines) - 1 and _is_row_of_words(lines[start], line, rows):
            start += 1
        below = lines[start : start + 6]
        if below[0].wordy or below[0].comment or not any(any(row.values) for row in below):
            continue
        numbered = len(line.cells) == width - 1 and _are_row_names(below, text)
        names = [""] * numbered + line.cells
        fits = filled <= len(names) and extent(names) <= width and 2 * sum(map(bool, names)) >= filled
        if fits and (extent(names) < filled or not below[0].extent > 1):
            # Above a line with no separator, a rival need only be as wide to show that this is a title.
            rival = line.extent + (len(below[0].cells) > 1)
            fits = not any(other.wordy and other.extent >= rival for other in lines[start : start + 50])
        values = sum(sum(row.values) for row in rows if row.number > last.number)
        units = last.cells if has_units else []
        header = Header(names, units, line.number, splitter, text[: last.number], (fits, values))
        if fits:
            return header
        best = best or header
    return best


def _names_levels(line: _Line, below: list[_Line]) -> bool:
    """Whether the line heads a wide table, as ``date,1000,850`` does: a word above times or ids, then levels."""
    first, levels = line.cells[0], [cell for cell in line.cells if looks_numeric(cell)]
    if line.values[0] or not len(set(levels)) == len(levels) > 1 or any(other.wordy for other in below[1:]):
        return False
    row = below[below[0].wordy and _are_units(below[0], below[1:])]
    named = name_rank("profile", first) or name_rank("series", first)
    return not row.wordy and (looks_dated(row.cells[0]) if is_missing(first) else row.values[0] or bool(named))


def _are_row_names(rows: list[_Line], text: list[str]) -> bool:
    """Whether the first cells are the row names of R, which are numbers or in quotes, and have no heading."""
    names = [row.cells[0] for row in rows]
    quoted = all(text[row.number - 1].startswith('"') for row in rows)
    return names[:3] == ["1", "2", "3"] or (quoted and len(set(names)) == len(names) > 2)


def _is_row_of_words(line: _Line, header: _Line, rows: list[_Line]) -> bool:
    """Whether a line of words under the header is a row that has labels but no numbers, and so is no header."""
    if not line.wordy or line.comment or header.comment or len(line.cells) != len(header.cells):
        return False
    fewer = sum(map(bool, line.cells)) < sum(map(bool, header.cells))
    later = (row for row in rows[:20] if row.number > line.number)
    return fewer or any(
        cell and cell == other for row in later for cell, other in zip(line.cells, row.cells, strict=False)
    )


def _are_units(line: _Line, below: list[_Line]) -> bool:
    """Whether over a third of the line's words that stand above numbers are units."""
    if any(value and cell not in NUMERIC_UNITS for cell, value in zip(line.cells, line.values, strict=True)):
        return False
    measured = {place for row in below for place, value in enumerate(row.values) if value}
    words = [cell for place, cell in enumerate(line.cells) if place in measured and not is_missing(cell)]
    words = [word for word in words if word not in NUMERIC_UNITS]
    return bool(words) and 3 * sum(bool(UNIT.fullmatch(word)) for word in words) > len(words) - (not line.cells[0])
