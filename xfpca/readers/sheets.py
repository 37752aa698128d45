"""Workbooks and Parquet, written as CSV in memory, so that they are read as the same table of text would be."""

import csv
import io
import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any
from xml.parsers import expat

import xarray as xr

from xfpca.errors import FileError, LimitError, MissingExtraError, XfpcaError, warn
from xfpca.readers import table
from xfpca.readers.header import find_header
from xfpca.readers.spelling import Spelling
from xfpca.readers.text import MAX_UNPACKED_BYTES, Text, check_size, signature, texts

MAX_SHEET_CELLS, MAX_PARQUET_CELLS = 20_000_000, 100_000_000
PARQUET, XLS = b"PAR1\x15", b"\xd0\xcf\x11\xe0\xa1"
XLS_SHEET, XLS_DIMENSIONS, XLS_RUN, XLS_PASSWORD = 0x809, 0x200, 0xBD, 0x2F  # kinds of record (MS-XLS)
XLS_VALUES = (XLS_RUN, 0x6, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E)
WORKBOOK_PART = re.compile(r"\((xl/workbook\.xml|content\.xml)\)$")


def recognises(path: Path) -> bool:
    return path.is_file() and (
        signature(path) in (PARQUET, XLS) or any(WORKBOOK_PART.search(t.label) for t in texts(path))
    )


def open_files(paths: Sequence[Path], spelling: Spelling) -> xr.Dataset:
    found, mark = [], spelling.decimal
    for path in paths:
        check_size(path)
        try:
            if signature(path) == PARQUET:
                mark = mark or "."
                written = {str(path): _parquet(path, mark)}
            else:
                written = _same_tables(path, dict(_sheets(path, spelling.decimal or ".")))
        except ImportError as error:
            raise MissingExtraError(f"{path} needs {error.name}. Run: pip install 'xfpca[tables]'") from error
        except (XfpcaError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in calamine is no Exception
            raise FileError(
                f"{path} cannot be read as a workbook or Parquet ({error}). If it is cut short, download or copy it "
                "again. If it has a password, or is another kind of document, export its table as CSV."
            ) from error
        found += [Text(label, partial(io.BytesIO, text.encode())) for label, text in written.items()]
    return table.open_texts(found, replace(spelling, encoding="utf-8", separator=",", decimal=mark))


def _limit(path: Path, count: int, limit: int, what: str = "cells, counting the empty ones") -> None:
    if count > limit:
        raise LimitError(f"{path} holds more than the limit of {limit:,} {what}. Save its table in smaller parts.")


def _parquet(path: Path, mark: str) -> str:
    from pyarrow import parquet

    about, schema = parquet.read_metadata(path), parquet.read_schema(path)
    groups = [about.row_group(place) for place in range(about.num_row_groups)]
    _limit(path, max(about.num_rows, sum(group.num_rows for group in groups)) * len(schema), MAX_PARQUET_CELLS)
    _limit(path, sum(group.total_byte_size for group in groups), MAX_UNPACKED_BYTES, "bytes")
    flat = [field.name for field in schema if not field.type.num_fields]
    if nested := [name for name in schema.names if name not in flat]:
        warn(f"{path}: {nested} hold lists or records, and were left out. To use them, explode them with pandas.")
    with parquet.ParquetFile(path, read_dictionary=flat) as file:  # so that a repeated word is held once
        frame = file.read(flat).to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names) and frame.index.dtype.kind == "i", allow_duplicates=True)
    for name, words in frame.select_dtypes("category").items():
        frame[name] = words = words.map(lambda w: w.decode() if isinstance(w, bytes) else w, na_action="ignore")
        _limit(path, sum(len(str(w)) * n for w, n in words.value_counts().items()), MAX_UNPACKED_BYTES, "bytes")
    for name, spans in frame.select_dtypes("timedelta").items():
        frame = frame.assign(**{name: spans.dt.total_seconds()}).rename(columns={name: f"{name} (s)"})
    return frame.to_csv(index=False, decimal=mark)


def _sheets(path: Path, mark: str) -> Iterator[tuple[str, str]]:
    from python_calamine import CalamineWorkbook

    (_check_xls if signature(path) == XLS else _check_zipped)(path)
    with path.open("rb") as stream:  # a path would be judged by its suffix
        book = CalamineWorkbook.from_filelike(stream)
    for name in book.sheet_names:
        if (sheet := book.get_sheet_by_name(name)).height:
            rows = ([_spelled(c, mark) for c in row] if row.count("") < len(row) else [] for row in sheet.iter_rows())
            csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
            yield name, text.getvalue()


def _spelled(cell: Any, mark: str) -> str:
    if not isinstance(cell, float):
        return " ".join(str(cell).splitlines())  # so that a line's number is its row's
    word = f"{cell:.15g}"  # as the spreadsheet shows it; and 1.2340 cannot be taken for thousands
    return (word + "0" * (word[-4:-3] == ".")).replace(".", mark)


class _Extent:
    """calamine sets memory aside for the rectangle around a sheet's values, and copies a string to each of its uses."""

    def __init__(self, path: Path) -> None:
        self.path, self.tag, self.is_shared = path, "", False
        self.row = self.column = self.height = self.width = self.before = self.characters = 0
        self.rows = self.copies = 1  # how often the row, and the cell, are repeated
        self.strings: list[int] = []  # the lengths of the shared ones

    def sheet(self) -> None:
        self.row, self.height, self.width, self.before = 0, 0, 0, self.before + self.height * self.width

    def value(self, row: int, column: int) -> None:
        self.height, self.width = max(self.height, row), max(self.width, column)
        _limit(self.path, self.before + self.height * self.width, MAX_SHEET_CELLS, "cells, from A1 to the last value")

    def count(self, characters: int) -> None:
        self.characters += characters * self.copies
        _limit(self.path, self.characters, MAX_UNPACKED_BYTES, "characters")

    def text(self, text: str) -> None:
        if self.tag == "si":
            self.strings[-1] += len(text)
        else:
            self.count(self.strings[int(text)] if self.is_shared and self.tag == "v" and text.strip() else len(text))

    def element(self, tag: str, attrs: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if self.tag != "si":  # a shared string has elements within it
            self.tag = tag
        if tag == "si":
            self.strings.append(0)
        elif tag in ("sheetData", "table"):
            self.sheet()
        elif tag in ("row", "table-row"):
            self.rows = int(attrs.get("table:number-rows-repeated", 1))
            self.row, self.column = int(attrs.get("r") or self.row + self.rows), 0
        elif tag in ("c", "table-cell", "covered-table-cell"):
            columns = int(attrs.get("table:number-columns-repeated", 1))
            self.column, self.copies, self.is_shared = self.column + columns, self.rows * columns, attrs.get("t") == "s"
            if place := re.fullmatch(r"([A-Z]+)(\d+)", attrs.get("r", "").upper()):
                self.row, self.column = int(place[2]), reduce(lambda n, letter: 26 * n + ord(letter) - 64, place[1], 0)
        if tag in ("v", "is") or "office:value-type" in attrs:
            self.value(self.row, self.column)
        if "office:string-value" in attrs or "text:c" in attrs:  # the latter is a run of blanks
            self.count(len(attrs.get("office:string-value", "")) + int(attrs.get("text:c", 0)))


def _check_zipped(path: Path) -> None:
    extent, is_part = _Extent(path), re.compile(r"(xl/.*sheet[^/]*(/[^/]*)?|content)\.xml$", re.I).match
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        for name in [name for name in names if name.lower() == "xl/sharedstrings.xml"] + list(filter(is_part, names)):
            parser, extent.tag = expat.ParserCreate(), ""
            parser.StartElementHandler, parser.CharacterDataHandler = extent.element, extent.text
            parser.buffer_text = True
            with archive.open(name) as stream:
                parser.ParseFile(stream)


def _check_xls(path: Path) -> None:
    """A valid sheet has at most 65,536 by 256 cells, but a garbled one may claim far more."""
    extent, records, at = _Extent(path), _xls_records(path.read_bytes()), 0
    while at + 16 <= len(records):
        kind, size, row, column = struct.unpack_from("<4H", records, at)
        if kind == XLS_PASSWORD:  # what follows is encrypted, and calamine says so
            return
        if kind == XLS_SHEET:
            extent.sheet()
        elif kind == XLS_DIMENSIONS and size == 14:  # for which room is reserved too
            top, bottom, left, right = struct.unpack_from("<2I2H", records, at + 4)
            _limit(path, abs(bottom - top) * abs(right - left), MAX_SHEET_CELLS)
        elif kind in XLS_VALUES:
            extent.value(row + 1, column + (size // 6 - 1 if kind == XLS_RUN else 1))
        at += 4 + size


def _xls_records(data: bytes) -> bytes:
    """The workbook's stream, out of the sectors of a compound file (MS-CFB)."""

    def numbers(raw: bytes) -> list[int]:
        return [number for (number,) in struct.iter_unpack("<i", raw[: len(raw) // 4 * 4])]

    def chain(body: bytes, size: int, links: list[int], at: int) -> bytes:
        sectors = {}
        while 0 <= at < len(links):
            if at in sectors:
                raise ValueError("its sectors run in a circle")
            sectors[at], at = body[at * size : (at + 1) * size], links[at]
        return b"".join(sectors.values())

    head, size = numbers(data[:512]), 4096 if data[30] == 12 else 512
    body, tables, more = data[size:] + bytes(-len(data) % size), head[19:], head[17]
    while more >= 0 and len(tables) < len(data) // size:
        *listed, more = numbers(body[more * size : (more + 1) * size])
        tables += listed
    links = numbers(b"".join(body[at * size : (at + 1) * size] for at in tables if at >= 0))
    entries = list(struct.iter_unpack("<64s52xiI4x", chain(body, size, links, head[12])))
    for name, start, length in entries:
        if name.decode("utf-16-le", "replace").partition("\0")[0] in ("Workbook", "Book"):
            if length < 4096:  # a short stream lies in small sectors, within the first entry's stream
                small = numbers(chain(body, size, links, head[15]))
                body, size, links = chain(body, size, links, entries[0][1]), 64, small
            return chain(body, size, links, start)[:length]
    return b""


def _same_tables(path: Path, sheets: dict[str, str]) -> dict[str, str]:
    """The largest table, and the sheets with the same columns."""
    headers = {name: find_header(text[: 2**20], ",") for name, text in sheets.items()}
    columns = {name: {word.lower() for word in header.names if word} for name, header in headers.items() if header}
    if not columns:
        raise FileError(
            f"{path} has no sheet with column names above rows of numbers. Check that it is the right file."
        )
    main = max(columns, key=lambda name: len(sheets[name]))
    if others := [name for name in sheets if columns.get(name) != columns[main]]:
        warn(
            f"{path}: the sheets {others} were left out, as their columns are not those of {main!r}. "
            "To read one, export it as CSV."
        )
    return {f"{path} ({name})": text for name, text in sheets.items() if name not in others}
