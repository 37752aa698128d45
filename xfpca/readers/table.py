"""Make one Dataset of tables: CSV, TSV and their kin, and those that workbooks and Parquet hold."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from xfpca.errors import FileError, warn
from xfpca.layouts.rules import name_rank
from xfpca.readers import odv
from xfpca.readers.casts import as_casts
from xfpca.readers.cells import CONTROL, Cells, read_tables
from xfpca.readers.column import CELL, ROW, Origin
from xfpca.readers.continued import filled_down
from xfpca.readers.facts import POSITIONS, fact_variables
from xfpca.readers.headings import columns_of
from xfpca.readers.join import join
from xfpca.readers.pieces import names_an_id, numbers_launches
from xfpca.readers.spelling import Spelling
from xfpca.readers.text import check_size, texts
from xfpca.readers.variables import variables_of
from xfpca.readers.wide import by_level


def recognises(path: Path) -> bool:
    """Whether the file begins as text. What is wrong with text that is no table is best said by the reading proper."""
    if not path.is_file() or not (members := texts(path)):
        return False
    beginning = members[0].beginning()[:200]
    return bool(beginning) and not CONTROL.search(beginning.partition("\n")[0])


def open_files(paths: Sequence[Path], spelling: Spelling) -> xr.Dataset:
    for path in paths:
        check_size(path)
    return as_dataset(read_tables((text for path in paths for text in texts(path)), spelling), spelling)


def as_dataset(tables: list[Cells], spelling: Spelling) -> xr.Dataset:
    """The tables as one Dataset. They are read together, so that one file's dates settle the order of another's."""
    first, sizes = tables[0], [sum(map(len, table.lines)) for table in tables]
    if other := next((table for table in tables if table.dialect != first.dialect), None):
        kinds = [table.dialect.name if table.dialect else "a plain table" for table in (first, other)]
        raise FileError(f"{first.label} is {kinds[0]}, but {other.label} is {kinds[1]}. Open one format at a time.")
    file = np.repeat(np.arange(len(tables)), sizes)
    lines = np.concatenate([block for table in tables for block in table.lines])
    codes = [table.facts["missing"].value.replace(",", ".") if "missing" in table.facts else "" for table in tables]
    origin = Origin([table.label for table in tables], file, lines, codes)
    columns = list(columns_of(tables, origin, spelling))
    for table in tables:
        table.blocks.clear()  # so that the cells are not held twice
    if first.dialect:
        return as_casts(variables_of(columns, spelling, commas=True), tables, file, spelling.dayfirst)
    spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
    if all(odv.recognises(table.header) for table in tables):
        ds = odv.as_stations(columns, first.header, spelling)
    else:
        commas = all(table.header.splitter.separator in (",", CELL) for table in tables)
        variables = variables_of(filled_down(columns), spelling, commas)
        for name, fact in list(_facts(tables, variables, spans, spelling)):
            variables[name] = xr.Variable(ROW, fact.values[file], fact.attrs)
        ds = xr.Dataset({f"{name}_" if name == ROW else name: variable for name, variable in variables.items()})
        if (wide := by_level(ds, origin, spelling.wide)) is not None:
            return wide
    if len(tables) == 1:
        return ds
    parts = {Path(label): ds.isel({ROW: span}) for label, span in zip(origin.labels, spans, strict=True)}
    return join(parts, alike=True)


def _facts(
    tables: list[Cells], variables: dict[str, xr.Variable], spans: list[slice], spelling: Spelling
) -> Iterator[tuple[str, xr.Variable]]:
    """The time, position and station of each file, where all state them above the header and no column does."""
    is_grouped = any(map(names_an_id, variables))
    roles = set(POSITIONS) if not any(name_rank("position", name) for name in variables) else set()
    roles |= set() if is_grouped else {"station"}
    stated = set.intersection(*(set(table.facts) for table in tables))
    if "time" in stated and (len(tables) > 1 or not is_grouped) and not _is_timed(variables, spans):
        roles.add("time")
    roles &= stated
    roles -= set() if roles >= POSITIONS.keys() else POSITIONS.keys()
    facts = [{role: table.facts[role] for role in roles} for table in tables]
    taken = {name.lower() for name in variables}
    for role, variable in fact_variables([table.label for table in tables], facts, spelling.dayfirst).items():
        name = f"{role}_" if role in taken else role
        if role == "time" and not re.search("launch|release|cast|start", (fact := facts[0][role]).key):
            warn(
                f"No column holds dates, so each file's time was taken from above its header, as in {tables[0].label}, "
                f"line {fact.line}: {fact.value!r}. If that is not when it was measured, drop {name!r}."
            )
        yield name, variable


def _is_timed(variables: dict[str, xr.Variable], files: list[slice]) -> bool:
    """Whether the columns give the profiles' times, so that a date in a title is something else."""
    launches = (numbers_launches({name: variable[rows] for name, variable in variables.items()}) for rows in files)
    return any(v.dtype.kind == "M" or "since" in v.attrs.get("units", "") for v in variables.values()) or any(launches)
