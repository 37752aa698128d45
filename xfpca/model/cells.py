"""Rough profiles, averaged in cells.

The modes know nothing finer than their splines. Two cells to an interval keep all that they can use, at a cost that
does not grow with the points, and whatever the fine structure does within a cell cannot mislead them.
"""

import numpy as np

from xfpca.stats.block import Block, Floats, Ints
from xfpca.stats.splines import Basis


def in_cells(block: Block, basis: Basis) -> tuple[Block, Floats]:
    """The cells that hold a point, in rising order, and the number of points in each."""
    return averaged(block, block.owner * 2 * (len(basis.breaks) - 1) + cell_of(block.level, basis))


def cell_of(level: Floats, basis: Basis) -> Ints:
    return np.searchsorted(np.sort(np.r_[basis.breaks[1:-1], (basis.breaks[1:] + basis.breaks[:-1]) / 2]), level)


def averaged(block: Block, group: Ints) -> tuple[Block, Floats]:
    """One point for each group, and the number that it stands for. The groups' numbers rise with the profile."""
    count = np.bincount(group)
    filled = np.flatnonzero(count)
    level, value = (np.bincount(group, x)[filled] / count[filled] for x in (block.level, block.value))
    last = np.searchsorted(np.cumsum(count[filled]), np.cumsum(block.row_size), side="right")
    # Like the noise variance, this is still that of one point: the mean of the group has it over the count.
    known = None if block.error_variance is None else np.bincount(group, block.error_variance)[filled] / count[filled]
    means = Block(level, value, np.diff(last, prepend=0), block.time, covariates=block.covariates, error_variance=known)
    return means, 1.0 * count[filled]


def distinct_points(block: Block) -> tuple[Block, Floats]:
    """In rising order, with those at one level averaged, and how many each stands for."""
    block = block.rising()
    return averaged(block, np.cumsum(~block.follows | (np.diff(block.level, prepend=0.0) > 0)))
