"""A table's cells as text, column by column, with the line that each row came from."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpca.errors import FileError, LimitError, warn
from xfpca.readers import code_page
from xfpca.readers.dates import looks_dated
from xfpca.readers.dialects import Dialect, Lines, dialect_of
from xfpca.readers.facts import Facts, facts_in
from xfpca.readers.header import BREAK, CELL, COMMENT, Header, extent, find_header, is_empty
from xfpca.readers.numbers import looks_numeric
from xfpca.readers.pieces import names_an_id
from xfpca.readers.spelling import Spelling
from xfpca.readers.text import Text, overlong_line, with_encoding
from xfpca.stats.block import Ints

MAX_LINE_LENGTH = 2**16
MAX_COLUMNS = 1000
HEADER_CHARACTERS = 2**20
SIGNATURE_CHARACTERS = 2**16
LONGEST_FOOTER = 50
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|count|end( of .*)?):?", re.IGNORECASE)
FRACTION = re.compile(r" *-?\d+\.\d+([eE][-+]?\d+)? *")
END_MARK = re.compile(r"\s*(end(_data)?|eof)\s*", re.IGNORECASE)


@dataclass(eq=False)
class Cells:
    """One file's table. A column is a list of runs: distinct words and each row's place in them, or numbers."""

    label: str
    header: Header
    columns: list[list[tuple[NDArray[Any], NDArray[np.int32] | None]]]
    lines: list[Ints] = field(default_factory=list)
    left_out: Lines = field(default_factory=list)
    facts: Facts = field(default_factory=dict)
    dialect: Dialect | None = None
    titles: list[str] = field(default_factory=list)
    has_points: bool = False  # whether the point is sure to be its decimal mark


def read_cells(text: Text, spelling: Spelling, before: Header | None = None) -> Cells:
    """``before`` is the header of the file before, which this one likely has too."""
    text, guessed = with_encoding(text, spelling.encoding)
    beginning = text.beginning(HEADER_CHARACTERS)
    if dialect := dialect_of(beginning[:SIGNATURE_CHARACTERS]):
        return _of_dialect(text, dialect)
    header = _header(text.label, beginning, spelling, before)
    cells = Cells(text.label, header, [[] for _ in header.names])
    cells.has_points = (spelling.decimal or {",": "."}.get(header.splitter.separator)) == "."
    cells.facts = facts_in(text.label, enumerate(header.above[: header.line - 1], 1), strict=False)
    above = [(line, header.splitter.marked(row)[0]) for line, row in enumerate(header.above, 1)]
    if guessed:
        code_page.check_names(text.label, above[header.line - 1 :])
    cells.left_out += [(line, row) for line, row in above[: header.line - 1] if _is_data(row, len(header.names))]
    held: Lines = []
    warned = False
    for rows in _rows(text, cells):
        if guessed:
            warned = code_page.check_rows(text.label, rows, warned)
        held += rows
        _add(cells, held[:-LONGEST_FOOTER])
        held = held[-LONGEST_FOOTER:]
    while held and _is_footer(held[-1][1], len(header.names)):
        if not END_MARK.fullmatch((last := held.pop())[1]):
            cells.left_out.append(last)
    _add(cells, held)
    if not cells.lines:
        raise FileError(f"{text.label} has a header but no rows. Leave it out, or export it again.")
    if cells.left_out:
        line, first = min(cells.left_out)
        warn(
            f"{text.label}: {len(cells.left_out)} lines were left out as titles, footers or comments, the "
            f"first at line {line}: {_shown(first)}. If they are data, mend them; if not, remove them."
        )
    return cells


def _of_dialect(text: Text, dialect: Dialect) -> Cells:
    label, lines = text.label, []
    for first, piece in text.pieces(MAX_LINE_LENGTH):
        own = piece.replace("\x1a", "").split("\n")
        if dialect.name != "Sea-Bird" or "file_type = binary" not in piece:
            _check_lines(label, first, piece, own)
        lines += [(number, line) for number, line in enumerate(own, first) if line.strip(" \t,;")]
    table = dialect.table(label, lines)
    splitter, width = table.splitter, len(table.names)
    if width > MAX_COLUMNS:
        raise _too_wide(label, lines[0][0])
    if not table.rows:
        raise FileError(f"{label}, line {lines[-1][0]}: the file ends before its first row. Leave it out.")
    header = Header(splitter, table.names, table.units, table.rows[0][0] - 1, [], (True, 0))
    cells = Cells(label, header, [[] for _ in table.names], dialect=dialect, titles=table.titles, has_points=True)
    cells.facts = facts_in(label, table.facts, strict=True)
    if lacking := [role for role in dialect.needs if role not in cells.facts]:
        raise FileError(
            f"{label}, line {header.line}: the {dialect.name} header has no {lacking[0]} entry. It is corrupt."
        )
    is_aligned = splitter.separator == " "
    rows = [(n, CELL.join(row.split()) if is_aligned else splitter.marked(row)[0]) for n, row in table.rows]
    seems_cut = table.rows[-1] == lines[-1] and len(rows) > 1 and _is_cut(rows[-2][1], rows[-1][1])
    if seems_cut and not text.beginning(-1).endswith("\n"):
        raise FileError(f"{label}, line {rows[-1][0]}: the file ends in the middle of a row. It is cut short.")
    _add(cells, [(n, row + CELL * (width - 1 - row.count(CELL))) for n, row in rows] if dialect.short_rows else rows)
    return cells


def _is_cut(before: str, last: str) -> bool:
    """Whether the last line has fewer cells than the one before, or stops within a number."""
    return last.count(CELL) < before.count(CELL) or last.endswith(("-", ".", "e", "+"))


def _header(label: str, beginning: str, spelling: Spelling, before: Header | None) -> Header:
    lines = beginning.split("\n")
    _check_lines(label, 1, beginning, lines)
    if before and (end := len(before.above)) and len(lines) > end and "/*" not in beginning:
        is_same = lines[before.line - 1 : end] == before.above[before.line - 1 :]
        if is_same and all(map(looks_numeric, before.splitter.cells(lines[end]))):
            return replace(before, above=lines[:end])
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_COLUMNS and max(map(line.count, ",;\t|")) > 4 * MAX_COLUMNS:
            raise _too_wide(label, number)
    whole = beginning.rpartition("\n")[0] if len(beginning) == HEADER_CHARACTERS else beginning
    if (header := find_header(whole, spelling.separator)) is None:
        raise FileError(
            f"{label} does not begin like NetCDF, IGRA2 text or a table: no line of column names is followed by "
            "rows that hold numbers. A table needs a header and one row for each point, and perhaps separator=."
        )
    if len(header.names) > MAX_COLUMNS:
        raise _too_wide(label, header.line)
    return header


def _too_wide(label: str, line: int) -> LimitError:
    return LimitError(
        f"{label}, line {line}: there are more columns than the limit of {MAX_COLUMNS}. "
        "Save the table in long form, with one row for each point."
    )


def _check_lines(label: str, first: int, piece: str, lines: list[str]) -> None:
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise overlong_line(label, first + [len(line) > MAX_LINE_LENGTH for line in lines].index(True), MAX_LINE_LENGTH)
    if control := CONTROL.search(piece):
        line = first + piece.count("\n", 0, control.start())
        raise FileError(
            f"{label}, line {line}: {control[0]!r} is not text. The file is corrupt, or needs another encoding=."
        )


def _rows(text: Text, cells: Cells) -> Iterator[Lines]:
    """The rows under the header, less those that are empty, are comments, or repeat the header."""
    header, splitter = cells.header, cells.header.splitter
    repeated = {splitter.marked(line)[0] for line in header.above}
    hashed_ids: bool | None = None
    carried, start = "", 0
    for first, piece in text.pieces(MAX_LINE_LENGTH):
        lines = piece.replace("\x1a", "").split("\n")  # DOS marks the end of a file
        _check_lines(text.label, first, piece, lines)
        top = max(len(header.above) + 1 - first, 0)
        lines[:top] = [""] * len(lines[:top])
        if hashed_ids is None and (row := next(filter(None, lines), "")):
            below = filter(None, lines[top : top + 20])
            hashed_ids = all(line[0] == "#" for line in below) and len(splitter.cells(row)) == len(header.names)
        for place, line in enumerate(lines):
            if not hashed_ids and COMMENT.match(line) and not carried:
                if len(found := splitter.cells(line)) == len(header.names) and any(map(looks_numeric, found)):
                    cells.left_out.append((first + place, line))
                lines[place] = ""
        piece, first = carried + "\n".join(lines), start if carried else first
        marked, opening = splitter.marked(piece)
        carried = ""
        if opening is not None:
            marked = marked[: marked.rfind("\n", 0, opening) + 1]
            done = marked.count("\n") + marked.count(BREAK)
            carried, start = piece.split("\n", done)[-1], first + done
            if len(carried) > MAX_LINE_LENGTH:
                break
        rows = marked.split("\n")
        steps = (1 + row.count(BREAK) for row in rows)
        numbers = accumulate(steps, initial=first) if BREAK in marked else range(first, first + len(rows))
        numbered = zip(numbers, rows, strict=False)
        yield [(line, row) for line, row in numbered if not is_empty(row) and row not in repeated]
    if carried:
        raise FileError(f"{text.label}, line {start}: a quote is never closed. Close it, or copy the file again.")


def _is_data(row: str, width: int) -> bool:
    found = row.split(CELL)
    return len(found) == width and 2 * sum(looks_numeric(cell.strip()) for cell in found) > width


def _is_footer(row: str, width: int) -> bool:
    found = [cell.strip() for cell in row.split(CELL)]
    filled = [cell for cell in found if cell]
    if SUMMARY.fullmatch(found[0]) or END_MARK.fullmatch(row):
        return True
    if len(found) == width:
        return len(filled) == 1 and " " in found[0] and not (looks_dated(found[0]) or looks_numeric(found[0]))
    prose = found[0].endswith(":") or not any(looks_numeric(cell) or looks_dated(cell) for cell in filled)
    return prose or (CELL.join(found[:2]).replace(CELL, " ").lower().startswith(("source", "exported", "generated")))


def _add(cells: Cells, rows: Lines) -> None:
    if not rows:
        return
    width = len(cells.columns)
    even = [row if row.count(CELL) == width - 1 else _evened(cells, line, row) for line, row in rows]
    read = partial(np.loadtxt, even, delimiter=CELL, comments=None, ndmin=2, unpack=True)
    plain, numbers = [] if "," in "".join(even) else _measured(cells, even[0]), {}
    with suppress(ValueError):  # any other spelling, or a gap, takes the way of words
        numbers = dict(zip(plain, read(usecols=plain), strict=True)) if plain else {}
    others = [place for place in range(width) if place not in numbers]
    for place, column in zip(others, read(usecols=others, dtype=object) if others else (), strict=True):
        codes, words = pd.factorize(column)
        cells.columns[place].append((words.astype(np.dtypes.StringDType()), codes.astype(np.int32)))
    for place, column in numbers.items():
        cells.columns[place].append((column, None))
    cells.lines.append(np.array([line for line, _ in rows]))


def _measured(cells: Cells, row: str) -> list[int]:
    """The columns of decimal fractions whose spelling does not matter, and that are far quicker to read as numbers."""
    if not cells.has_points:
        return []
    named = zip(cells.header.names, row.split(CELL), strict=True)
    return [k for k, (name, cell) in enumerate(named) if FRACTION.fullmatch(cell) and not _is_spelled(name)]


def _is_spelled(name: str) -> bool:
    """Whether 1.10 may differ from 1.1, as in an id or a time of day."""
    return not name or names_an_id(name) or bool(re.search(r"time|date|hour|zeit|heure|h?ora", name, re.IGNORECASE))


def _evened(cells: Cells, line: int, row: str) -> str:
    """Separators at the end of a line, or of the header, are harmless."""
    found, names = row.split(CELL), cells.header.names
    if len(found) < extent(names) or extent(found) > len(names):
        aligned = cells.header.splitter.separator == " "
        cure = "Write NA in each empty cell, and quote cells with blanks" if aligned else "Mend the line"
        cure = "It is corrupt" if cells.dialect else f"{cure}, or give the right separator="
        raise FileError(
            f"{cells.label}, line {line}: {_shown(row.replace(CELL, cells.header.splitter.separator))} has "
            f"{len(found)} cells, but the header has {len(names)}. {cure}. "
            "If it is the last line, the file may be cut short."
        )
    return CELL.join((found + [""] * len(names))[: len(names)])


def _shown(text: str) -> str:
    return repr(text.replace(CELL, " ").strip()[:80])
