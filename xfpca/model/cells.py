"""Average the points of rough profiles in cells along the level.

The modes hold nothing finer than their splines, so two cells to each interval keep all that the modes can use. The cost
then does not grow with the number of points, and fine structure within a cell cannot mislead the modes.
"""

import numpy as np

from xfpca.stats.block import Block, Floats, Ints
from xfpca.stats.splines import Basis


def in_cells(block: Block, basis: Basis) -> tuple[Block, Floats]:
    """A block with one point for each cell that holds any, in rising order, and the number of points in each."""
    return averaged(block, block.owner * 2 * (len(basis.breaks) - 1) + cell_of(block.level, basis))


def cell_of(level: Floats, basis: Basis) -> Ints:
    """The index of the cell that holds each level."""
    return np.searchsorted(np.sort(np.r_[basis.breaks[1:-1], (basis.breaks[1:] + basis.breaks[:-1]) / 2]), level)


def averaged(block: Block, group: Ints) -> tuple[Block, Floats]:
    """A block with the mean point of each group, and the size of each group. ``group`` must rise with the profile."""
    count = np.bincount(group)
    filled = np.flatnonzero(count)
    level, value = (np.bincount(group, x)[filled] / count[filled] for x in (block.level, block.value))
    last = np.searchsorted(np.cumsum(count[filled]), np.cumsum(block.row_size), side="right")
    # Like the noise variance, this stays the variance of one point. Callers divide both by the count.
    error = None if block.error_variance is None else np.bincount(group, block.error_variance)[filled] / count[filled]
    means = Block(level, value, np.diff(last, prepend=0), block.time, covariates=block.covariates, error_variance=error)
    return means, 1.0 * count[filled]


def distinct_points(block: Block) -> tuple[Block, Floats]:
    """The block in rising order, with points at the same level averaged, and the number in each average."""
    block = block.rising()
    return averaged(block, np.cumsum(~block.follows | (np.diff(block.level, prepend=0.0) > 0)))
