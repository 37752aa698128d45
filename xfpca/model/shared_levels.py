"""Profiles that share a few uneven levels, as bottle casts do. Nothing is known between those levels.

A cubic would carry the slope of a narrow gap across the wide one beside it, and overshoot. So the curves are straight
from level to level, and the errors allow for what a straight line misses.
"""

import numpy as np

from xfpca.model.model import Model
from xfpca.stats.block import Block, Floats
from xfpca.stats.splines import Basis

QUANTILES = 2000  # so many levels are kept to represent all
NEAR = 0.25  # of the gap to the next point of its profile; points that are nearer to each other are at one level
RARE = 0.05  # of the profiles; a level that fewer have is a stray, such as the last bottle above the sea floor
WIDE = 0.07  # of the domain: one and a half intervals of the usual splines
UNEVEN = 2.5  # the widest gap over the median; even levels are better served by cubics
MOST_SHARED = 80


def on_shared_levels(block: Block) -> Basis | None:
    """A linear basis with breaks at the levels that the profiles share; None unless those are few and uneven."""
    pooled = np.sort(block.level[:: len(block.level) // (5 * QUANTILES) + 1])
    reach = len(pooled) // 100 + 1  # so that a few stray levels do not fill a gap
    if np.max(pooled[reach:] - pooled[:-reach], initial=0.0) < WIDE:
        return None
    block = block.rising()
    steps = np.diff(block.level, prepend=0.0)
    steps = np.where(block.follows & (steps > 0), steps, np.inf)
    room = np.minimum(steps, np.roll(steps, -1))
    some = np.flatnonzero(np.isfinite(room))
    some = some[np.argsort(block.level[some], kind="stable")][:: len(some) // QUANTILES + 1]
    level, room = block.level[some], room[some]

    # The most crowded level takes the points near it, then the next, and so on.
    free = np.ones(len(level), bool)
    shared: list[float] = []
    first, last = (
        np.searchsorted(level, level - NEAR * room / 2),
        np.searchsorted(level, level + NEAR * room / 2, "right"),
    )
    while len(shared) <= MOST_SHARED and free.any():
        before = np.r_[0, np.cumsum(free)]
        crowd = (before[last] - before[first]) * free
        if crowd[best := crowd.argmax()] < max(RARE * len(level) * len(block) / len(block.level), 2):
            break
        members = free & (np.abs(level - level[best]) <= NEAR * room[best])
        shared.append(np.median(level[members]))
        free &= ~members
    if not 2 <= len(shared) <= min(MOST_SHARED, 2 * np.quantile(block.row_size, 0.9)) or free.mean() > 2 * RARE:
        return None
    levels = np.sort(shared)
    gaps = np.diff(levels)
    if gaps.max() < WIDE or (len(levels) > 3 and gaps.max() < UNEVEN * np.median(gaps)):
        return None
    # An end of the domain is a break of its own only where it lies well past the last level.
    inner = levels[int(levels[0] < NEAR * gaps[0]) : len(levels) - int(1 - levels[-1] < NEAR * gaps[-1])]
    return Basis(np.r_[0.0, inner, 1.0], degree=1)


def unseen_curves(model: Model, t: Floats) -> Floats:
    """How far a profile may bulge from the line across each gap, as (t, gap). A cubic model has no such curves.

    At the middle of a gap, the bulge is what the curvature at either end implies, but at most a quarter of the change
    across the gap.
    """
    if model.basis.degree > 1:
        return np.zeros((len(t), 0))
    breaks, gaps = model.basis.breaks, np.diff(model.basis.breaks)
    changes = np.diff(np.column_stack([model.mean[:, 0], model.loadings]), axis=0)
    bends = np.linalg.norm(np.diff(changes / gaps[:, None], axis=0), axis=1) * 2 / (gaps[1:] + gaps[:-1])
    bend = np.maximum(np.r_[0.0, bends], np.r_[bends, 0.0]) if len(bends) else np.inf
    middle = np.minimum(bend * gaps**2 / 8, np.linalg.norm(changes, axis=1) / 4)
    interval = np.searchsorted(breaks[1:-1], t, side="right")
    x = (t - breaks[interval]) / gaps[interval]
    return (4 * x * (1 - x) * middle[interval])[:, None] * (interval[:, None] == np.arange(len(gaps)))
