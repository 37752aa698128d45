"""Refuse a workbook that would not fit in memory, before calamine reads it.

calamine sets memory aside for the rectangle around a sheet's values, and copies a shared string to each of its uses,
so a small file can take any amount. The records of xls are those of Microsoft's [MS-XLS]: SST is section 2.4.265.
"""

import re
import struct
import zipfile
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import accumulate, chain
from pathlib import Path
from xml.parsers import expat

from xfpca.errors import LimitError
from xfpca.readers.text import MAX_UNPACKED_BYTES

MAX_SHEET_CELLS = 20_000_000
CELL_ADDRESS = re.compile(r"([A-Za-z]+)(\d+)")
SHEET, DIMENSIONS, RUN, PASSWORD, SHARED_STRINGS, SHARED_LABEL, CONTINUE = 0x809, 0x200, 0xBD, 0x2F, 0xFC, 0xFD, 0x3C
VALUES = (RUN, SHARED_LABEL, 0x6, 0xD6, 0x203, 0x204, 0x205, 0x27E)


def limit(path: Path, count: int, most: int, what: str = "cells, counting the empty ones") -> None:
    if count > most:
        raise LimitError(f"{path} holds more than the limit of {most:,} {what}. Save its table in smaller parts.")


class _Extent:
    """A running count of a workbook's cells and characters, which raises LimitError once either is too large."""

    def __init__(self, path: Path) -> None:
        self.path, self.tag, self.is_shared = path, "", False
        self.row = self.column = self.height = self.width = self.before = self.characters = 0
        self.rows = self.copies = 1  # how often the row, and the cell, are repeated
        self.strings: list[int] = []  # the lengths of the shared ones

    def sheet(self) -> None:
        self.row, self.height, self.width, self.before = 0, 0, 0, self.before + self.height * self.width

    def value(self, row: int, column: int) -> None:
        if row > self.height or column > self.width:
            self.height, self.width = max(self.height, row), max(self.width, column)
            limit(
                self.path, self.before + self.height * self.width, MAX_SHEET_CELLS, "cells, from A1 to the last value"
            )

    def count(self, characters: int) -> None:
        self.characters += characters * self.copies
        limit(self.path, self.characters, MAX_UNPACKED_BYTES, "characters")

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
            if place := CELL_ADDRESS.fullmatch(attrs.get("r", "")):
                self.row, self.column = int(place[2]), _column_number(place[1])
        if tag in ("v", "is") or "office:value-type" in attrs:
            self.value(self.row, self.column)
        if "office:string-value" in attrs or "text:c" in attrs:  # the latter is a run of blanks
            self.count(len(attrs.get("office:string-value", "")) + int(attrs.get("text:c", 0)))


@lru_cache(maxsize=2**10)
def _column_number(letters: str) -> int:
    return reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters.upper(), 0)


def check_zipped(path: Path) -> None:
    """Measure an xlsx or ods workbook from its XML."""
    extent, is_part = _Extent(path), re.compile(r"(xl/.*sheet[^/]*(/[^/]*)?|content)\.xml$", re.I).match
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        for name in [name for name in names if name.lower() == "xl/sharedstrings.xml"] + list(filter(is_part, names)):
            parser, extent.tag = expat.ParserCreate(), ""
            parser.StartElementHandler, parser.CharacterDataHandler = extent.element, extent.text
            parser.buffer_text = True
            with archive.open(name) as stream:
                parser.ParseFile(stream)


def check_xls(path: Path) -> None:
    """Measure an xls workbook from its records. A garbled one may claim far more cells than the format allows."""
    extent, records = _Extent(path), _records(_workbook_stream(path.read_bytes()))
    string_table: list[bytes] = []
    for kind, body in chain(records, [(0, b"")]):
        if kind == PASSWORD:  # what follows is encrypted, and calamine says so
            return
        if kind == SHARED_STRINGS or (kind == CONTINUE and string_table):
            string_table.append(body)
            continue
        if string_table:
            extent.strings, string_table = _string_lengths(path, string_table), []
        if kind == SHEET:
            extent.sheet()
        elif kind == DIMENSIONS and len(body) == 14:  # for which room is reserved too
            top, bottom, left, right = struct.unpack_from("<2I2H", body)
            limit(path, abs(bottom - top) * abs(right - left), MAX_SHEET_CELLS)
        elif kind in VALUES:
            row, column = struct.unpack_from("<2H", body)
            extent.value(row + 1, column + (len(body) // 6 - 1 if kind == RUN else 1))
            if kind == SHARED_LABEL:
                extent.count(extent.strings[struct.unpack_from("<I", body, 6)[0]])


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<2H", stream, at)
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _string_lengths(path: Path, records: list[bytes]) -> list[int]:
    """The length of each string in the SST record and its continuations."""
    data, ends = b"".join(records), list(accumulate(map(len, records)))
    limit(path, count := struct.unpack_from("<I", data, 4)[0], MAX_SHEET_CELLS, "shared strings")
    lengths: list[int] = []
    at = 8
    while len(lengths) < count and at + 3 <= len(data):
        left, flags = struct.unpack_from("<HB", data, at)
        lengths.append(left)
        runs, phonetic = 2 * bool(flags & 8), 4 * bool(flags & 4)  # the bytes in which the size of each is stated
        at += 3 + runs + phonetic
        extra = 4 * int.from_bytes(data[at - phonetic - runs : at - phonetic], "little")
        extra += int.from_bytes(data[at - phonetic : at], "little")
        while left > (fitting := ((end := ends[bisect_left(ends, at)]) - at) >> (flags & 1)):
            left, flags, at = left - fitting, data[end], end + 1  # each continuation states its characters' width anew
        at += (left << (flags & 1)) + extra
    return lengths


def _workbook_stream(data: bytes) -> bytes:
    """The workbook's stream, out of the sectors of a compound file (MS-CFB)."""

    def numbers(raw: bytes) -> list[int]:
        return [number for (number,) in struct.iter_unpack("<i", raw[: len(raw) // 4 * 4])]

    def followed(body: bytes, size: int, links: list[int], at: int) -> bytes:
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
    entries = list(struct.iter_unpack("<64s52xiI4x", followed(body, size, links, head[12])))
    for name, start, length in entries:
        if name.decode("utf-16-le", "replace").partition("\0")[0] in ("Workbook", "Book"):
            if length < 4096:  # a short stream lies in small sectors, within the first entry's stream
                small = numbers(followed(body, size, links, head[15]))
                body, size, links = followed(body, size, links, entries[0][1]), 64, small
            return followed(body, size, links, start)[:length]
    return b""
