"""Tables that name each profile only in its first row, as a spreadsheet's merged cells do."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from xfpca.errors import warn
from xfpca.layouts.rules import name_rank
from xfpca.readers.column import Column, spelled, tidied
from xfpca.readers.dates import looks_dated
from xfpca.readers.pieces import names_an_id
from xfpca.stats.block import Bools, Ints


def filled_down(columns: list[Column]) -> list[Column]:
    """Fill in the leading columns that are empty in all rows but the first of each profile."""
    named = [column for column in columns if not column.name.startswith("column_")]  # less an index
    sparse = list(takewhile(lambda column: 2 * column.filled.sum() <= len(column.cells), named))
    keys = [column for column in sparse if names_an_id(column.name) or looks_dated(tidied(spelled(column.cells[0])))]
    if not keys:
        return columns
    first, origin = np.logical_or.reduce([key.filled for key in keys]), keys[0].origin
    # An id that is written down the rows of its profile is simply missing where it is not written.
    repeated = np.logical_and.reduce([key.text[1:] == key.text[:-1] for key in keys]) & first[1:]
    if repeated.any() or not first[origin.starts].all():
        return columns
    for ids in (c for c in named[len(sparse) :] if name_rank("profile", c.name) or name_rank("series", c.name)):
        first |= changes(ids)  # nothing is carried into what another column shows to be a new profile
    if first.all():
        return columns
    filled = {}
    for column in takewhile(lambda column: column in keys or not (column.filled & ~first).any(), sparse):
        # A station may span several profiles, but a date or a position that a profile lacks stays missing.
        spans = name_rank("series", column.name) and column.filled[origin.starts].all()
        filled[column] = copied_down(column, column.filled if spans else first)
    if filled:
        warn(
            f"{origin.of(int(first.argmin()))}: this and other rows, {np.count_nonzero(~first)} in all, leave "
            f"{[column.name for column in filled]} empty, and were taken to go on with the profile above. "
            "If they belong to none, write NA in those cells."
        )
    return [filled.get(column, column) for column in columns]


def changes(column: Column) -> Bools:
    """Whether each row holds something other than the last filled cell above it."""
    text = column.text[_latest(column.filled)]
    return np.append(False, text[1:] != text[:-1])


def copied_down(column: Column, sources: Bools) -> Column:
    """The column with the cell of each source row copied into the rows below, as far as the next source."""
    return replace(column, cells=column.cells[_latest(sources)])


def _latest(chosen: Bools) -> Ints:
    """For each row, the last chosen one that is not below it."""
    return np.maximum.accumulate(np.where(chosen, np.arange(len(chosen)), 0))
