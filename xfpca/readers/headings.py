"""Name the columns of tables by their headings, and match those of several files."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xfpca.errors import FileError
from xfpca.readers.cells import Cells
from xfpca.readers.column import Column, Origin, as_text, tidied
from xfpca.readers.spelling import Spelling
from xfpca.readers.units import usual

# Square brackets come first, since a remark in round ones may follow them.
NAME_AND_UNITS = re.compile(r"(.*?\S)\s*\[([^\[\]]*)\](?:\s*\(.*\))?|(.*?\S)\s*(?:[(\uff08](.*)[)\uff09]|\[(.*)\])")
LONGEST_HEADING = 1000  # beyond which the search for units takes too long
FLAG = re.compile(r"q[cfv]|(quality[ _]?)?flag|(?P<always>qv:\w+)", re.IGNORECASE)


class Heading(NamedTuple):
    place: int
    name: str
    units: str


def columns_of(tables: Sequence[Cells], origin: Origin, spelling: Spelling) -> Iterator[Column]:
    """The columns of all the tables end to end, matched by name in any case. One that a file lacks is empty there."""
    files = {table: _headings(table) for table in tables}
    for key in dict.fromkeys(key for headings in files.values() for key in headings):
        uses = {table: headings[key] for table, headings in files.items() if key in headings}
        name = next(iter(uses.values())).name
        stated = {heading.units: table.label for table, heading in uses.items() if heading.units}
        if len(distinct_units := {usual(units): units for units in stated}) > 1:
            both = ", but ".join(f"{units!r} in {stated[units]}" for units in list(distinct_units.values())[:2])
            raise FileError(f"{name} has the units {both}. Make the files agree, or open them apart.")
        parts = [
            block[uses[table].place] if table in uses else np.full(len(block[0]), np.nan)
            for table in tables
            for block in table.blocks
        ]
        written = [table.header.names[heading.place] for table, heading in uses.items()]
        cells = _end_to_end(parts, spelling.decimal or ".")
        yield Column(name, next(iter(stated), ""), cells, origin, spelling.missing or (), written)


def _end_to_end(parts: list[NDArray[Any]], mark: str) -> NDArray[Any]:
    """Typed parts stay so where they agree. Otherwise all become text, with ``mark`` as the decimal mark."""
    kinds = {part.dtype.kind for part in parts}
    fits_float = kinds == {"i", "f"} and all(np.abs(part).max() < 2**53 for part in parts if part.dtype.kind == "i")
    return np.concatenate(parts if len(kinds) == 1 or fits_float else [as_text(part, mark) for part in parts])


def name_and_units(heading: str) -> tuple[str, str | None]:
    """Split a heading such as ``depth (m)`` or ``depth [m]``."""
    if len(heading) > LONGEST_HEADING or not (match := NAME_AND_UNITS.fullmatch(heading)):
        return heading, None
    name, units = (group for group in match.groups() if group is not None)
    return name, units


def _headings(table: Cells) -> dict[str, Heading]:
    """The heading of each column that has a name or holds anything, by its name in lower case."""
    written = [" ".join(tidied(name).split()) for name in table.header.names]
    names, stated = zip(*map(name_and_units, written), strict=True)
    uses, exact = Counter(name.lower() for name in names), Counter(names)
    headings: dict[str, Heading] = {}
    for place, (name, units) in enumerate(zip(names, stated, strict=True)):
        if not name and not any(any(map(tidied, set(as_text(block[place])))) for block in table.blocks):
            continue
        if units is None:
            below = table.header.units[place] if place < len(table.header.units) else ""
            units = re.sub(r"^[(\[](.*)[)\]]$", r"\1", below)
        if headings and (flag := FLAG.fullmatch(written[place])) and (exact[name] > 1 or flag["always"]):
            name = f"{next(reversed(headings.values())).name}_qc"  # each flag follows the column that it judges
            key = name.lower()
        else:
            name = (written[place] if exact[name] > 1 else name) or f"column_{place + 1}"
            key = name if uses[names[place].lower()] > 1 else name.lower()
        if key in headings:
            raise FileError(f"{table.label}, line {table.header.line}: two columns are called {name!r}. Rename one.")
        headings[key] = Heading(place, name, "" if units.strip() == "-" else units.strip())
    return headings
