"""Workbooks (xlsx, xls, ods) and Parquet, which pandas reads straight into typed columns.

A folder of Parquet may be partitioned as Hive does it, with a column's value in a folder's name: ``station=A/``.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import FileError, MissingExtraError, XfpcaError, warn
from xfpca.readers.cells import HEADER_CHARACTERS, SIGNATURE_CHARACTERS, Cells, dialect_batch, headed, parsed
from xfpca.readers.column import CELL, as_text
from xfpca.readers.dates import zone_of
from xfpca.readers.dialects import dialect_of
from xfpca.readers.header import Header, find_header
from xfpca.readers.headings import name_and_units
from xfpca.readers.rows import data_rows, no_rows
from xfpca.readers.sheet_limits import check_xls, check_zipped, limit
from xfpca.readers.spelling import Spelling
from xfpca.readers.table import as_dataset
from xfpca.readers.text import MAX_UNPACKED_BYTES, check_size, signature, texts

MAX_PARQUET_CELLS = 100_000_000
PARQUET, XLS = b"PAR1\x15", b"\xd0\xcf\x11\xe0\xa1"
WORKBOOK_PART = re.compile(r"\((xl/workbook\.xml|content\.xml)\)$")


def recognises(path: Path) -> bool:
    if path.is_dir():  # a folder of unrelated files is no table
        part = next(_parts(path), None)
        return part is not None and ("=" in part.parent.name or part.name[:4] == "part") and signature(part) == PARQUET
    return path.is_file() and (
        signature(path) in (PARQUET, XLS) or any(WORKBOOK_PART.search(text.label) for text in texts(path))
    )


def open_files(paths: Sequence[Path], spelling: Spelling) -> xr.Dataset:
    tables, mark = [], spelling.decimal or "."
    for path in paths:
        try:
            if path.is_dir() or signature(path) == PARQUET:
                tables.append(_parquet(path, mark))
                spelling = replace(spelling, decimal=mark)
            else:
                tables += _workbook(path, mark)
        except ImportError as error:
            raise MissingExtraError(f"{path} needs {error.name}. Run: pip install 'xfpca[tables]'") from error
        except (XfpcaError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in calamine is no Exception
            raise FileError(
                f"{path} cannot be read as a workbook or Parquet ({error}). If it is cut short, download or copy it "
                "again. If it has a password, or is another kind of document, export its table as CSV."
            ) from error
    return as_dataset(tables, spelling)


def _typed(column: pd.Series, mark: str) -> NDArray[Any]:
    """A column as float64, int64 or datetime64, or else as text with ``mark`` as the decimal mark."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):  # a zone in the heading is taken off again later
        east = zone_of(name_and_units(str(column.name))[1] or "") or 0
        column = column.dt.tz_convert(None) + pd.Timedelta(minutes=east)
    if column.dtype == np.float32:  # by its shortest decimal, so that a level of 0.1 is 0.1
        codes, distinct = pd.factorize(column.to_numpy(), use_na_sentinel=False)
        return distinct.astype(str).astype(float)[codes]
    if column.dtype.kind == "f":
        return column.to_numpy(float, na_value=np.nan)
    return (
        column.to_numpy() if column.dtype.kind in "iM" and isinstance(column.dtype, np.dtype) else as_text(column, mark)
    )


def _parts(folder: Path) -> Iterator[Path]:
    """The files under a folder, less the notes that writers leave there, such as _SUCCESS and .crc files."""
    for path in sorted(folder.iterdir()):
        if "=" in path.name and path.is_dir():
            yield from _parts(path)
        elif not path.name.startswith(("_", ".")):
            yield path


def _parquet(path: Path, mark: str) -> Cells:
    """One file, or a folder as one table. Lines count its rows from 1."""
    from pyarrow import parquet

    nested: dict[str, None] = {}
    frames, cells, size = [], 0, 0
    for part in _parts(path) if path.is_dir() else [path]:
        if not part.is_file() or signature(part)[:4] != PARQUET[:4]:
            raise FileError(f"{part} is not Parquet, but lies in a folder of it. Move it, or give a pattern.")
        check_size(part)
        about, schema = parquet.read_metadata(part), parquet.read_schema(part)
        groups = [about.row_group(place) for place in range(about.num_row_groups)]
        cells += max(about.num_rows, sum(group.num_rows for group in groups)) * len(schema)
        size += sum(group.total_byte_size for group in groups)
        limit(path, cells, MAX_PARQUET_CELLS)
        limit(path, size, MAX_UNPACKED_BYTES, "bytes")
        nested |= {field.name: None for field in schema if field.type.num_fields}
        flat = [name for name in schema.names if name not in nested]
        frame = pd.read_parquet(part, columns=flat, read_dictionary=flat)  # so that a repeated word is held once
        frame = frame.reset_index(
            drop=not any(frame.index.names) and frame.index.dtype.kind == "i", allow_duplicates=True
        )
        for _, words in frame.select_dtypes("category").items():
            limit(
                path, sum(len(str(word)) * n for word, n in words.value_counts().items()), MAX_UNPACKED_BYTES, "bytes"
            )
        frames.append(frame.assign(**{name: value for name, value in _partition(part) if name not in frame}))
    if nested:
        warn(f"{path}: {list(nested)} hold lists or records, and were left out. To use them, explode them with pandas.")
    if not (frames := [frame for frame in frames if frame.size]):
        raise no_rows(str(path))
    frame = pd.concat(frames, ignore_index=True)
    for name, spans in frame.select_dtypes("timedelta").items():
        frame = frame.assign(**{name: spans.dt.total_seconds()}).rename(columns={name: f"{name} (s)"})
    table = Cells(str(path), Header(list(map(str, frame.columns))))
    table.add(np.arange(1, len(frame) + 1), (_typed(column, mark) for _, column in frame.items()))
    return table


def _partition(part: Path) -> Iterator[tuple[str, str]]:
    """The column and value that each of the ``name=value`` folders around a file stands for."""
    for folder in reversed(list(takewhile(lambda folder: "=" in folder.name[1:], part.absolute().parents))):
        name, _, value = folder.name.partition("=")
        yield unquote(name), "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)


def _workbook(path: Path, mark: str) -> Iterator[Cells]:
    """The largest table, and the sheets with the same columns. Headers and footers are found as they are in text."""
    check_size(path)
    import_module("python_calamine")  # pandas's own error does not name what is missing
    (check_xls if signature(path) == XLS else check_zipped)(path)
    with path.open("rb") as stream:  # a path would be judged by its suffix
        book = pd.read_excel(stream, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine")
    sheets = {name: sheet.loc[:, (sheet != "").any().cummax()] for name, sheet in book.items() if sheet.size}
    outlines = {name: "\n".join(map(_outline, sheet.to_numpy().tolist())) for name, sheet in sheets.items()}
    headers = {name: header for name in sheets if (header := find_header(outlines[name][:HEADER_CHARACTERS], CELL))}
    if not headers:
        raise FileError(
            f"{path} has no sheet with column names above rows of numbers. Check that it is the right file."
        )
    columns = {name: {word.lower() for word in header.names if word} for name, header in headers.items()}
    main = max(headers, key=lambda name: len(outlines[name]))
    if others := [name for name in sheets if columns.get(name) != columns[main]]:
        warn(
            f"{path}: the sheets {others} were left out, as their columns are not those of {main!r}. "
            "To read one, export it as CSV."
        )
    for name in [name for name in sheets if name not in others]:
        label, text = f"{path} ({name})", outlines[name].replace(CELL, "\t")
        if dialect := dialect_of(text[:SIGNATURE_CHARACTERS]):  # a known format, which a spreadsheet has saved again
            yield from parsed([dialect_batch(label, dialect, enumerate(text.split("\n"), 1))])
            continue
        rows = data_rows(label, headers[name], enumerate(outlines[name].split("\n"), 1))
        lines = [number for batch in rows for number, _ in batch]
        body, table = sheets[name].iloc[np.subtract(lines, 1)], headed(label, headers[name])
        table.add(lines, (_typed(column.where(column != "").infer_objects(), mark) for _, column in body.items()))
        yield table


def _outline(row: Sequence[Any]) -> str:
    """A sheet's row as one line of text, which serves only to tell what kind of row it is."""
    return CELL.join([" ".join(cell.split()) if isinstance(cell, str) else str(cell) for cell in row])
