"""Keep profiles that are far outside the usual range but real, as in a marginal sea or beyond a front.

A broken sensor is alone among its neighbours. If other platforms nearby are as far out, the envelope is too narrow.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from xfpca.blocks.passes import Blocks
from xfpca.model.envelope import Envelope
from xfpca.stats.block import Block, Floats, Ints, concatenate

NEIGHBOURS, VOUCHING = 8, 3  # the nearest profiles of other platforms, and how many of them must be gross too
CANDIDATES = 256  # the nearest profiles, among which those are looked for
MOST_JUDGED = 2000
MARGIN = 1.5  # the envelope is widened to this multiple of the real profiles' departures


def widened(envelope: Envelope, blocks: Blocks[Block], position: Floats, series: Ints) -> Envelope:
    """The envelope, widened to hold the gross profiles that have gross neighbours. ``position`` is Cartesian."""
    gross, used = np.hstack(blocks.map(_gross_and_used, envelope).gather())
    placed = np.flatnonzero(used & np.isfinite(position).all(axis=1))
    judged = placed[gross[placed]]
    if len(judged) <= VOUCHING:
        return envelope
    judged = judged[np.lexsort(position[judged].T)][:: len(judged) // MOST_JUDGED + 1]
    near = placed[cKDTree(position[placed]).query(position[judged], min(CANDIDATES, len(placed)))[1]]
    # Without series, a profile at the very same place may be the same broken sensor's.
    other = (
        series[near] != series[judged, None]
        if np.ptp(series)
        else (position[near] != position[judged, None]).any(axis=2)
    )
    real = judged[np.sum(gross[near] & other & (np.cumsum(other, axis=1) <= NEIGHBOURS), axis=1) >= VOUCHING]
    if not len(real):
        return envelope
    points = concatenate(blocks.map_rows(Block.at_rows, np.sort(real)).gather())
    away = MARGIN * np.abs(points.value - np.interp(points.level, envelope.level, envelope.centre))
    reach, above = envelope.reach.copy(), np.searchsorted(envelope.level, points.level)
    for nodes in (np.maximum(above - 1, 0), np.minimum(above, len(reach) - 1)):
        np.maximum.at(reach, nodes, away)
    for rows in np.split(np.lexsort((points.level, points.owner)), points.starts[1:-1]):  # and between sparse points
        reach = np.maximum(reach, np.interp(envelope.level, points.level[rows], away[rows], left=0.0, right=0.0))
    return replace(envelope, reach=reach)


def _gross_and_used(block: Block, envelope: Envelope) -> np.ndarray:
    return np.stack([envelope.gross(block), block.row_size > 0])
