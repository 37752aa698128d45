"""Tell the rows of a table from the comments, rules, repeated headers and footers among them."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from xfpca.errors import FileError, warn
from xfpca.readers.column import BREAK, CELL
from xfpca.readers.dates import looks_dated
from xfpca.readers.header import COMMENT, Header, Splitter, is_empty
from xfpca.readers.numbers import looks_numeric

Lines = list[tuple[int, str]]  # each with its number

MAX_LINE_LENGTH = 2**16
BATCH_CELLS = 2**18
LONGEST_FOOTER = 50
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|count|end( of .*)?):?", re.IGNORECASE)
END_MARK = re.compile(r"\s*(end(_data)?|eof)\s*", re.IGNORECASE)


def data_rows(label: str, header: Header, lines: Iterable[tuple[int, str]]) -> Iterator[Lines]:
    """The rows among a file's numbered lines, in batches, with CELL between cells. Warn of any data left out."""
    width = len(header.names)
    titles = enumerate(map(header.splitter.marked, header.above[: header.line - 1]), 1)
    left_out = [(number, row) for number, row in titles if _is_data(row, width)]
    rows = _rows(label, header, islice(lines, len(header.above), None), left_out)
    batch: Lines = []
    while more := list(islice(rows, BATCH_CELLS // width)):
        if len(batch) > LONGEST_FOOTER:
            yield batch[:-LONGEST_FOOTER]
        batch = batch[-LONGEST_FOOTER:] + more
    for _ in range(LONGEST_FOOTER):
        if batch and _is_footer(batch[-1][1], width) and not END_MARK.fullmatch((last := batch.pop())[1]):
            left_out.append(last)
    if not batch:
        raise no_rows(label)
    yield batch
    if left_out:
        number, row = min(left_out)
        warn(
            f"{label}: {len(left_out)} lines were left out as titles, footers or comments, the "
            f"first at line {number}: {shown(row)}. If they are data, mend them; if not, remove them."
        )


def no_rows(label: str) -> FileError:
    return FileError(f"{label} has a header but no rows. Leave it out, or export it again.")


def shown(row: str, separator: str = " ") -> str:
    return repr(row.replace(CELL, separator).strip()[:80])


def _rows(label: str, header: Header, lines: Iterator[tuple[int, str]], left_out: Lines) -> Iterator[tuple[int, str]]:
    """The lines that are not empty, comments or the header again. Comments that look like rows go to ``left_out``."""
    splitter, width = header.splitter, len(header.names)
    repeated = set(map(splitter.marked, header.above))
    top = list(islice(lines, 20))
    written = [line for _, line in top if line]
    hashed_ids = bool(written) and {line[0] for line in written} == {"#"} and len(splitter.cells(written[0])) == width
    lines = chain(top, lines)
    for number, line in lines:
        if COMMENT.match(line) and not hashed_ids:
            if len(cells := splitter.cells(line)) == width and any(map(looks_numeric, cells)):
                left_out.append((number, line))
            continue
        row = splitter.marked(line)
        if '"' in row and splitter.is_open(line):
            yield from continued_row(label, splitter, [(number, line)], lines)
        elif row not in repeated and (row[-1:].isdigit() or not is_empty(row)):
            yield number, row


def continued_row(label: str, splitter: Splitter, taken: Lines, lines: Iterator[tuple[int, str]]) -> Lines:
    """The row that goes on from a line with an open quote. If the next quote closes no cell, each line is a row."""
    length = 0
    for number, line in lines:
        taken.append((number, line))
        if not splitter.is_open(f'"{line}'):
            row = splitter.marked("\n".join(line for _, line in taken))
            rows = [(number, splitter.marked(line)) for number, line in taken if not is_empty(line)]
            return [(taken[0][0], row)] if row.count(BREAK) == len(taken) - 1 else rows
        if (length := length + len(line) + 1) > MAX_LINE_LENGTH:
            break
    raise FileError(f"{label}, line {taken[0][0]}: a quote is never closed. Close it, or copy the file again.")


def _is_data(row: str, width: int) -> bool:
    """Whether a line above the header is as wide as it, and is mostly numbers."""
    cells = row.split(CELL)
    return len(cells) == width and 2 * sum(looks_numeric(cell.strip()) for cell in cells) > width


def _is_footer(row: str, width: int) -> bool:
    """Whether a last row is a total, an end mark, or prose such as a note of the source."""
    cells = [cell.strip() for cell in row.split(CELL)]
    filled = [cell for cell in cells if cell]
    if SUMMARY.fullmatch(cells[0]) or END_MARK.fullmatch(row):
        return True
    if len(cells) == width:
        return len(filled) == 1 and " " in cells[0] and not (looks_dated(cells[0]) or looks_numeric(cells[0]))
    prose = cells[0].endswith(":") or not any(looks_numeric(cell) or looks_dated(cell) for cell in filled)
    return prose or (CELL.join(cells[:2]).replace(CELL, " ").lower().startswith(("source", "exported", "generated")))
