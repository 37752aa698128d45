"""Read delimited text into columns, with ``pandas.read_csv``.

pandas is given only the rows, each with the header's number of cells. It cannot find them itself, and would pad a
short row in silence. It converts the columns of plain decimal fractions, and leaves the rest as text.
"""

import io
import re
from collections.abc import Iterable, Iterator
from csv import QUOTE_NONE
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpca.errors import FileError, LimitError
from xfpca.readers import code_page
from xfpca.readers.column import CELL
from xfpca.readers.dialects import Dialect, dialect_of
from xfpca.readers.facts import Facts, facts_in
from xfpca.readers.header import DECLARED_SEPARATOR, Header, extent, find_header
from xfpca.readers.numbers import looks_numeric
from xfpca.readers.pieces import names_an_id
from xfpca.readers.rows import MAX_LINE_LENGTH, Lines, data_rows, shown
from xfpca.readers.spelling import Spelling
from xfpca.readers.text import Text, overlong_line, with_encoding

MAX_COLUMNS = 1000
HEADER_CHARACTERS = 2**20
SIGNATURE_CHARACTERS = 2**16
CHARACTERS_AT_ONCE = 2**20
# Before 3.1, pandas may miss a number's last digit unless it is told not to.
EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
FRACTION = re.compile(r" *-?\d+\.\d+([eE][-+]?\d+)? *")
MAYBE_THOUSANDS = re.compile(r" *-?[1-9]\d{0,2}\.\d{3} *")
CLOCK_WORD = re.compile(r"time|date|hour|zeit|heure|h?ora", re.IGNORECASE)


@dataclass(eq=False)
class Cells:
    """One file's table, in blocks of rows. A block's column holds numbers, datetime64, or strings as objects."""

    label: str
    header: Header
    facts: Facts = field(default_factory=dict)
    dialect: Dialect | None = None
    titles: list[str] = field(default_factory=list)  # the columns' long names
    blocks: list[list[NDArray[Any]]] = field(default_factory=list)
    lines: list[NDArray[Any]] = field(default_factory=list)  # the line of each row, block by block

    def __post_init__(self) -> None:
        if len(self.header.names) > MAX_COLUMNS:
            raise _too_wide(self.label, self.header.line)

    def add(self, lines: Any, columns: Iterable[NDArray[Any]]) -> None:
        self.lines.append(np.array(lines))
        self.blocks.append(list(columns))


class Batch(NamedTuple):
    """Some rows of a table, ready for pandas."""

    table: Cells
    lines: NDArray[Any]
    text: str
    is_text: list[bool]  # for each column


def read_tables(texts: Iterable[Text], spelling: Spelling) -> list[Cells]:
    """The table of each text."""
    return parsed(_batches(texts, spelling))


def parsed(batches: Iterable[Batch]) -> list[Cells]:
    """Fill the batches' tables. Small files with like columns share one call to pandas, which is slow to start."""
    tables: dict[Cells, None] = {}
    for is_text, alike in groupby(batches, lambda batch: batch.is_text):
        while run := list(_up_to(CHARACTERS_AT_ONCE, alike)):
            frame = pd.read_csv(
                io.StringIO("".join(batch.text for batch in run)),
                sep=CELL,
                header=None,
                dtype={place: object for place, text in enumerate(is_text) if text},
                na_values={place: ["", "NaN", "nan", "NA"] for place, text in enumerate(is_text) if not text},
                keep_default_na=False,
                quoting=QUOTE_NONE,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                **EXACT,
            )
            columns = [c.to_numpy() if c.dtype == float else c.to_numpy(object, na_value="") for _, c in frame.items()]
            for batch, end in zip(run, accumulate(len(batch.lines) for batch in run), strict=True):
                batch.table.add(batch.lines, (column[end - len(batch.lines) : end] for column in columns))
                tables[batch.table] = None
    return list(tables)


def _up_to(characters: int, batches: Iterator[Batch]) -> Iterator[Batch]:
    while characters > 0 and (batch := next(batches, None)):
        characters -= len(batch.text)
        yield batch


def _batches(texts: Iterable[Text], spelling: Spelling) -> Iterator[Batch]:
    header = None
    for undecoded in texts:
        text, is_guessed = with_encoding(undecoded, spelling.encoding)
        beginning = text.beginning(HEADER_CHARACTERS)
        if dialect := dialect_of(beginning[:SIGNATURE_CHARACTERS].replace("\xa0", " ")):
            is_binary = dialect.name == "Sea-Bird" and "file_type = binary" in beginning  # which its reader refuses
            lines = enumerate(beginning.split("\n"), 1) if is_binary else _lines(text)
            yield dialect_batch(text.label, dialect, lines, text)
            continue
        table = headed(text.label, header := _header(text.label, beginning, spelling, header))
        mark, accented = spelling.decimal or {",": "."}.get(header.splitter.separator), []
        for rows in data_rows(text.label, header, _lines(text)):
            yield _batch(table, rows, mark)
            accented += [(number, row) for number, row in rows if not row.isascii()] if is_guessed else []
        if is_guessed:
            names = list(enumerate(map(header.splitter.marked, header.above), 1))[header.line - 1 :]
            code_page.check(text.label, names, accented)


def headed(label: str, header: Header) -> Cells:
    """A table with no rows yet, and with the facts that stand above its header."""
    titles = (line.replace(CELL, "\t") for line in header.above[: header.line - 1])
    return Cells(label, header, facts_in(label, enumerate(titles, 1), strict=False))


def dialect_batch(label: str, dialect: Dialect, numbered: Iterable[tuple[int, str]], text: Text | None = None) -> Batch:
    """The rows of a known format, from its lines. Their ``text``, if any, shows whether the last is cut short."""
    lines = [(number, line.replace("\xa0", " ")) for number, line in numbered if line.strip(" \xa0\t,;")]
    lines = lines[1:] if DECLARED_SEPARATOR.match(lines[0][1]) else lines
    parts = dialect.table(label, lines)
    if not parts.rows:
        raise FileError(f"{label}, line {lines[-1][0]}: the file ends before its first row. Leave it out.")
    header = Header(parts.names, parts.units, parts.rows[0][0] - 1, parts.splitter)
    table = Cells(label, header, facts_in(label, parts.facts, strict=True), dialect, parts.titles)
    if lacking := [role for role in dialect.needs if role not in table.facts]:
        raise FileError(
            f"{label}, line {header.line}: the {dialect.name} header has no {lacking[0]} entry. It is corrupt."
        )
    rows = [(number, header.splitter.marked(line)) for number, line in parts.rows]
    seems_cut = parts.rows[-1] == lines[-1] and len(rows) > 1 and _is_cut(rows[-2][1], rows[-1][1])
    if seems_cut and text and not text.beginning(-1).endswith("\n"):
        raise FileError(f"{label}, line {rows[-1][0]}: the file ends in the middle of a row. It is cut short.")
    if dialect.short_rows:
        rows = [(number, row + CELL * (len(header.names) - 1 - row.count(CELL))) for number, row in rows]
    return _batch(table, rows, ".")


def _batch(table: Cells, rows: Lines, mark: str | None) -> Batch:
    """The first row shows which columns pandas may convert. ``mark`` is the decimal mark, if that is settled."""
    names = table.header.names
    even = [row if row.count(CELL) == len(names) - 1 else _evened(table, number, row) for number, row in rows]
    text = "\n".join([*even, ""])
    has_points = mark != "," and "," not in text
    first = zip(names, even[0].split(CELL), strict=True)
    is_text = [not (has_points and _is_measurement(name, cell, mark)) for name, cell in first]
    return Batch(table, np.array([number for number, _ in rows]), text, is_text)


def _is_measurement(name: str, cell: str, mark: str | None) -> bool:
    """Whether the cell is surely a decimal fraction, in a column where 1.10 is 1.1: not an id or a time of day."""
    is_fraction = FRACTION.fullmatch(cell) and (mark or not MAYBE_THOUSANDS.fullmatch(cell))
    return bool(is_fraction and name and not names_an_id(name) and not CLOCK_WORD.search(name))


def _evened(table: Cells, line: int, row: str) -> str:
    """The row with the header's number of cells. Only empty ones at the end of either may be added or dropped."""
    cells, names, separator = row.split(CELL), table.header.names, table.header.splitter.separator
    if len(cells) < extent(names) or extent(cells) > len(names):
        cure = "Write NA in each empty cell, and quote cells with blanks" if separator == " " else "Mend the line"
        cure = "It is corrupt" if table.dialect else f"{cure}, or give the right separator="
        raise FileError(
            f"{table.label}, line {line}: {shown(row, separator)} has {len(cells)} cells, but the header has "
            f"{len(names)}. {cure}. If it is the last line, the file may be cut short."
        )
    return CELL.join((cells + [""] * len(names))[: len(names)])


def _is_cut(before: str, last: str) -> bool:
    """Whether the last line has fewer cells than the one before, or stops within a number."""
    return last.count(CELL) < before.count(CELL) or last.endswith(("-", ".", "e", "+"))


def _header(label: str, beginning: str, spelling: Spelling, before: Header | None) -> Header:
    """Find the header in a file's beginning. That of the file ``before`` is tried first, which is far quicker."""
    lines = _checked(label, 1, beginning)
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
    return header


def _too_wide(label: str, line: int) -> LimitError:
    return LimitError(
        f"{label}, line {line}: there are more columns than the limit of {MAX_COLUMNS}. "
        "Save the table in long form, with one row for each point."
    )


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    pieces = text.pieces(MAX_LINE_LENGTH)
    return chain.from_iterable(enumerate(_checked(text.label, first, piece[:-1]), first) for first, piece in pieces)


def _checked(label: str, first: int, piece: str) -> list[str]:
    """The lines of a piece of text that begins at line ``first``, unless one is too long or is not text."""
    lines = piece.replace("\x1a", "").split("\n")  # DOS marks the end of a file
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise overlong_line(label, first + [len(line) > MAX_LINE_LENGTH for line in lines].index(True), MAX_LINE_LENGTH)
    if control := CONTROL.search(piece):
        line = first + piece.count("\n", 0, control.start())
        raise FileError(
            f"{label}, line {line}: {control[0]!r} is not text. The file is corrupt, or needs another encoding=."
        )
    return lines
