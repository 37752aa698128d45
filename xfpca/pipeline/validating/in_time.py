"""A second baseline for held-out profiles: interpolation in time between the profiles before and after them."""

from contextlib import suppress

import numpy as np
import pandas as pd

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Places
from xfpca.errors import XfpcaError
from xfpca.layouts import Source
from xfpca.layouts.positions import positions_of
from xfpca.model.frame import Frame
from xfpca.pipeline.data.reading import profiles_with_points
from xfpca.pipeline.updating.identity import MOVED
from xfpca.pipeline.validating.held_out import BINS, PIECE_POINTS, PIECE_PROFILES, bins_of, interpolated, of_baseline
from xfpca.posterior.quantity import Quantity
from xfpca.stats.block import Block, Floats, Ints, concatenate


def is_record(source: Source) -> bool:
    """Whether most profiles follow another of their station or float. Nobody interpolates scattered casts in time."""
    if "series" not in source.labels:
        with suppress(XfpcaError):
            if Places(source.time, source.series, positions_of(source)).spread > MOVED:
                return False
    occasions = pd.DataFrame({"series": source.series, "time": source.time}).dropna().drop_duplicates()
    return bool(occasions["series"].duplicated().sum() >= len(source.time) / 2)


def interpolation_sums(remaining: Source, held: Blocks[Block], quantity: Quantity, axis: Frame) -> Floats:
    """The squared errors in each bin of ``axis``. One held-out block is loaded at a time, with its neighbours."""
    used = profiles_with_points(remaining.blocks)
    sides, sums = _before_and_after(remaining, used), np.zeros(BINS)
    ends = np.cumsum(held.sizes)
    for k, rows in enumerate(np.split(sides, ends[:-1])):
        (block,) = held.only(np.array([k])).gather()
        if len(block.value):
            block, rows = block.profiles(block.row_size > 0), rows[block.row_size > 0]
            wanted = np.unique(np.maximum(rows, 0))
            holders = np.unique(np.searchsorted(np.cumsum(remaining.blocks.sizes), wanted, "right"))
            others = concatenate(remaining.blocks.map_rows(Block.at_rows, wanted).only(holders).gather()).rising()
            squares = _squares(block, others, np.where(rows < 0, -1, np.searchsorted(wanted, rows)), quantity)
            sums += np.bincount(bins_of(block, axis), squares, BINS)
    return sums


def _before_and_after(source: Source, used: np.ndarray) -> Ints:
    """For each profile, the rows of the nearest used ones of its series before and after it; -1 where there is none."""
    table = pd.DataFrame({"series": source.series, "time": source.time, "row": np.arange(len(used))})
    rows = table.assign(row=table["row"].where(used)).dropna(subset="time").sort_values("time", kind="stable")
    by_series = rows.groupby("series")["row"]
    return pd.concat([by_series.ffill(), by_series.bfill()], axis=1).reindex(table.index).fillna(-1).to_numpy(np.int64)


def _squares(held: Block, others: Block, sides: Ints, quantity: Quantity) -> Floats:
    """The squared errors of interpolation in time.

    Only neighbours that reach a level count there, or else the mean profile.
    """
    guesses, lags = np.full((2, 2, len(held.value)), np.nan)
    for guess, lag, side in zip(guesses, lags, sides[held.owner].T, strict=True):
        points = np.flatnonzero(side >= 0)
        lowest, highest = others.level[others.starts[side[points]]], others.level[others.starts[side[points] + 1] - 1]
        points = points[(lowest <= held.level[points]) & (held.level[points] <= highest)]
        points = points[np.argsort(side[points], kind="stable")]
        wanted = Block(
            held.level[points], held.value[points], np.bincount(side[points], minlength=len(others)), others.time
        )
        guess[points] = interpolated(wanted, others, quantity)
        lag[points] = abs(others.time[side[points]] - held.time[held.owner[points]])
    (before, after), span, difference = guesses, lags.sum(axis=0), quantity.values.difference
    between = before + np.divide(lags[0], span, out=np.full(len(span), 0.5), where=span > 0) * difference(after, before)
    squares = difference(held.value, np.where(np.isnan(between), np.fmax(before, after), between)) ** 2
    if (alone := np.isnan(squares)).any():
        pieces = held.points(alone).pieces(PIECE_PROFILES, PIECE_POINTS)
        means = [of_baseline(piece, piece.points(np.zeros(len(piece.value), bool)), quantity) for piece in pieces]
        squares[alone] = np.concatenate(means)
    return squares
