"""Delimited text in long form: CSV, TSV and their kin."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import FileError, warn
from xfpca.layouts.rules import name_rank
from xfpca.readers.casts import as_casts
from xfpca.readers.cells import CONTROL, Cells, read_cells
from xfpca.readers.column import ROW, Column, Origin
from xfpca.readers.continued import filled_down
from xfpca.readers.facts import POSITIONS, fact_variables
from xfpca.readers.header import BREAK
from xfpca.readers.join import join
from xfpca.readers.pieces import names_an_id, numbers_launches
from xfpca.readers.spelling import Spelling
from xfpca.readers.text import Text, check_size, texts
from xfpca.readers.units import usual
from xfpca.readers.variables import variables_of
from xfpca.readers.wide import by_level

# Square brackets come first, since a remark in round ones may follow them.
NAME_AND_UNITS = re.compile(r"(.*?\S)\s*\[([^\[\]]*)\](?:\s*\(.*\))?|(.*?\S)\s*(?:[(\uff08](.*)[)\uff09]|\[(.*)\])")
LONGEST_HEADING = 1000  # beyond which the search for units takes too long
UNSEEN = " \xa0\u200b\u200c\u200d\u2060\ufeff"  # blanks, with those of no width
FLAG = re.compile(r"q[cfv]|(quality[ _]?)?flag|(?P<always>qv:\w+)", re.IGNORECASE)


def recognises(path: Path) -> bool:
    """Any text may be a table. What is wrong with one that is not is best said by the reading proper."""
    if not path.is_file() or not (found := texts(path)):
        return False
    beginning = found[0].beginning()[:200]
    return bool(beginning) and not CONTROL.search(beginning.partition("\n")[0])


def open_files(paths: Sequence[Path], spelling: Spelling) -> xr.Dataset:
    for path in paths:
        check_size(path)
    return open_texts([text for path in paths for text in texts(path)], spelling)


def open_texts(each: Sequence[Text], spelling: Spelling) -> xr.Dataset:
    """Their columns are read together, so that one file's dates or ids settle how another's are meant."""
    tables: list[Cells] = []
    for text in each:
        tables.append(read_cells(text, spelling, tables[-1].header if tables else None))
    first, sizes = tables[0], [sum(map(len, table.lines)) for table in tables]
    if other := next((table for table in tables if table.dialect != first.dialect), None):
        kinds = [table.dialect.name if table.dialect else "a plain table" for table in (first, other)]
        raise FileError(f"{first.label} is {kinds[0]}, but {other.label} is {kinds[1]}. Open one format at a time.")
    lines = np.concatenate([run for table in tables for run in table.lines])
    origin = Origin([table.label for table in tables], np.cumsum(sizes), lines)
    commas = all(table.header.splitter.separator == "," for table in tables) or first.dialect is not None
    if codes := {table.facts["missing"].value.replace(",", ".") for table in tables if "missing" in table.facts}:
        spelling = replace(spelling, stated=tuple(codes))
    columns, file = list(_columns(tables, sizes, origin)), np.repeat(np.arange(len(tables)), sizes)
    variables = variables_of(columns if first.dialect else filled_down(columns), spelling, commas)
    if first.dialect:
        return as_casts(variables, tables, file, spelling.dayfirst)
    spans = [slice(end - size, end) for end, size in zip(origin.ends, sizes, strict=True)]
    variables |= {
        name: xr.Variable(ROW, own.values[file], own.attrs) for name, own in _facts(tables, variables, spans, spelling)
    }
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
    """Those that all the files state, and that no column gives."""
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


def _name_and_units(written: str) -> tuple[str, str | None]:
    if len(written) > LONGEST_HEADING or not (match := NAME_AND_UNITS.fullmatch(written)):
        return written, None
    name, units = (group for group in match.groups() if group is not None)
    return name, units


def _headings(table: Cells) -> dict[str, tuple[int, str, str]]:
    """The place, name and units of each column that has a name or holds anything, by its name in lower case."""
    written = [" ".join(name.lstrip("\ufeff").split()) for name in table.header.names]
    names, stated = zip(*map(_name_and_units, written), strict=True)
    uses, exact = Counter(name.lower() for name in names), Counter(names)
    headings: dict[str, tuple[int, str, str]] = {}
    for place, (name, units) in enumerate(zip(names, stated, strict=True)):
        if not name and not any(np.strings.strip(words).astype(bool).any() for words, _ in table.columns[place]):
            continue
        if units is None:
            below = table.header.units[place] if place < len(table.header.units) else ""
            units = re.sub(r"^[(\[](.*)[)\]]$", r"\1", below)
        if headings and (flag := FLAG.fullmatch(written[place])) and (exact[name] > 1 or flag["always"]):
            name = f"{next(reversed(headings.values()))[1]}_qc"  # each flag follows the column that it judges
            key = name.lower()
        else:
            name = (written[place] if exact[name] > 1 else name) or f"column_{place + 1}"
            key = name if uses[names[place].lower()] > 1 else name.lower()
        if key in headings:
            raise FileError(f"{table.label}, line {table.header.line}: two columns are called {name!r}. Rename one.")
        headings[key] = place, name, "" if units.strip() == "-" else units.strip()
    return headings


def _is_timed(variables: dict[str, xr.Variable], files: list[slice]) -> bool:
    """Whether the columns give the profiles' times, so that a date in a title is something else."""
    own = (numbers_launches({name: variable[rows] for name, variable in variables.items()}) for rows in files)
    return any(v.dtype.kind == "M" or "since" in v.attrs.get("units", "") for v in variables.values()) or any(own)


def _columns(tables: list[Cells], sizes: list[int], origin: Origin) -> Iterator[Column]:
    headings = [_headings(table) for table in tables]
    for key in dict.fromkeys(key for each in headings for key in each):
        name = next(each[key][1] for each in headings if key in each)
        stated = {e[key][2]: t.label for t, e in zip(tables, headings, strict=True) if key in e and e[key][2]}
        if len(distinct_units := {usual(units): units for units in stated}) > 1:
            both = ", but ".join(f"{units!r} in {stated[units]}" for units in list(distinct_units.values())[:2])
            raise FileError(f"{name} has the units {both}. Make the files agree, or open them apart.")
        runs: list[tuple[NDArray[Any], NDArray[np.int32] | None]] = []
        for table, each, size in zip(tables, headings, sizes, strict=True):
            own = table.columns[each[key][0]] if key in each else [(np.array([""]), np.zeros(size, np.int32))]
            runs += own
            own.clear()  # so that the text is not held twice
        yield Column(name, next(iter(stated), ""), *_as_words(runs), origin)


def _as_words(runs: list[tuple[NDArray[Any], NDArray[np.int32] | None]]) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct words of all the runs, and each row's place in them."""
    numbers = np.concatenate([[], *(values for values, codes in runs if codes is None)])
    of_numbers, distinct = pd.factorize(numbers, use_na_sentinel=False)
    # With three decimals, a point might part thousands.
    words, rows = [word + "0" * (word[-4:-3] == ".") for word in map(repr, distinct.tolist())], []
    for values, codes in runs:
        if codes is None:
            own, of_numbers = np.split(of_numbers, [len(values)])
            rows.append(own)
        else:
            rows.append(codes + len(words))
            words += [word.strip().strip(UNSEEN).replace(BREAK, "\n") for word in values.tolist()]
    places, distinct = pd.factorize(np.array(words, object))
    return distinct.tolist(), places.astype(np.int32)[np.concatenate(rows)]
