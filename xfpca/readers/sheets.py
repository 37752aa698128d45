"""Workbooks and Parquet, written as CSV in memory, so that they are read as the same table of text would be."""

import csv
import io
import re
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

    if signature(path) != XLS:
        _check_extent(path)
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


def _check_extent(path: Path) -> None:
    """calamine sets memory aside for the rectangle around a sheet's values, however few they are."""
    row = column = height = width = before = 0

    def note(tag: str, attrs: dict[str, str]) -> None:
        nonlocal row, column, height, width, before
        tag = tag.rpartition(":")[2]
        if tag in ("sheetData", "table"):
            row, height, width, before = 0, 0, 0, before + height * width
        elif tag in ("row", "table-row"):
            row, column = int(attrs.get("r") or row + int(attrs.get("table:number-rows-repeated", 1))), 0
        elif tag == "c" and (place := re.fullmatch(r"([A-Z]+)(\d+)", attrs.get("r", "").upper())):
            row, column = int(place[2]), reduce(lambda sum, letter: 26 * sum + ord(letter) - 64, place[1], 0)
        elif tag in ("c", "table-cell", "covered-table-cell"):
            column += int(attrs.get("table:number-columns-repeated", 1))
        if tag in ("v", "is") or "office:value-type" in attrs:
            height, width = max(height, row), max(width, column)
            _limit(path, before + height * width, MAX_SHEET_CELLS, "cells, from A1 to the last value")

    with zipfile.ZipFile(path) as archive:
        for name in filter(re.compile(r"(xl/.*sheet[^/]*(/[^/]*)?|content)\.xml$", re.I).match, archive.namelist()):
            parser = expat.ParserCreate()
            parser.StartElementHandler = note
            with archive.open(name) as stream:
                parser.ParseFile(stream)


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
