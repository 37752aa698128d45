"""Tables that name each profile only in its first row, as merged cells and Ocean Data View's exports do."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from xfpca.errors import warn
from xfpca.layouts.rules import name_rank
from xfpca.readers.column import Column
from xfpca.readers.dates import looks_dated
from xfpca.readers.pieces import names_an_id
from xfpca.stats.block import Bools, Ints


def filled_down(columns: list[Column]) -> list[Column]:
    """Fill in the leading columns that are empty in all rows but the first of each profile."""
    named = [column for column in columns if not column.name.startswith("column_")]  # less an index
    sparse = list(takewhile(lambda column: 2 * _filled(column).sum() <= len(column.codes), named))
    keys = [column for column in sparse if names_an_id(column.name) or looks_dated(column.words[0])]
    if not keys:
        return columns
    first = np.logical_or.reduce([_filled(key) for key in keys])
    origin = keys[0].origin
    # An id that is written down the rows of its profile is simply missing where it is not written.
    repeated = np.logical_and.reduce([key.codes[1:] == key.codes[:-1] for key in keys]) & first[1:]
    if repeated.any() or not first[[0, *origin.ends[:-1]]].all():
        return columns
    for ids in (c for c in named[len(sparse) :] if name_rank("profile", c.name) or name_rank("series", c.name)):
        # Nothing is carried into what another column shows to be a new profile.
        first[1:] |= np.diff(ids.codes[_latest(_filled(ids))]) != 0
    if first.all():
        return columns
    filled = {}
    for column in takewhile(lambda column: column in keys or not (_filled(column) & ~first).any(), sparse):
        # A station may span several profiles, but a date or a position that a profile lacks stays missing.
        spans = name_rank("series", column.name) and _filled(column)[[0, *origin.ends[:-1]]].all()
        filled[column] = replace(column, codes=column.codes[_latest(_filled(column) if spans else first)])
    if filled:
        warn(
            f"{origin.of(int(first.argmin()))}: this and other rows, {np.count_nonzero(~first)} in all, leave "
            f"{[column.name for column in filled]} empty, and were taken to go on with the profile above. "
            "If they belong to none, write NA in those cells."
        )
    return [_without_unused(filled[column]) if column in filled else column for column in columns]


def _filled(column: Column) -> Bools:
    return column.spread(~column.among({""}))


def _latest(chosen: Bools) -> Ints:
    """For each row, the last chosen one that is not below it."""
    return np.maximum.accumulate(np.where(chosen, np.arange(len(chosen)), 0))


def _without_unused(column: Column) -> Column:
    used, codes = np.unique(column.codes, return_inverse=True)
    return replace(column, words=[column.words[place] for place in used], codes=codes.astype(np.int32))
