"""Flaws of a record that a fit cannot mend, and must point out."""

import numpy as np

from xfpca.model.cells import distinct_points
from xfpca.model.frame import Frame
from xfpca.stats.block import Block, Floats, Ints

CRAMPED = 0.1  # of the domain
STRAIGHT = 1e-3  # of the step between a point's neighbours; measured points lie further from the line between them


def looks_interpolated(sample: Block, frame: Frame) -> bool:
    """Whether most points lie on straight stretches between kinks, in the user's level or on the scaled axis."""
    block = distinct_points(sample)[0]
    axes = [block.level] + [frame.levels_at(block.level)] * (frame.scale != "linear")
    return any(_share_on_lines(block, level) > 0.5 for level in axes)


def _share_on_lines(block: Block, level: Floats) -> float:
    inner = np.flatnonzero(block.follows & np.roll(block.follows, -1))
    if len(inner) < 3 * len(block):
        return 0.0
    before, after = block.value[inner - 1], block.value[inner + 1]
    share = (level[inner] - level[inner - 1]) / (level[inner + 1] - level[inner - 1])
    off = np.abs(block.value[inner] - before - share * (after - before))
    # A smooth curve without noise bends a little everywhere, and rounded values line up by chance, but not for long.
    on_line = (off < STRAIGHT * np.abs(after - before)) & (off < 0.03 * off.mean())
    return float(np.mean(on_line & np.roll(on_line, 1)))


def reach_of_the_bulk(sample: Block) -> tuple[float, float] | None:
    """Where nearly all profiles lie, if a few others stretch the domain far past that, as levels in other units do."""
    tops, bottoms = (way.reduceat(sample.level, sample.starts[:-1]) for way in (np.maximum, np.minimum))
    low, high = np.quantile(bottoms, 0.05, method="higher"), np.quantile(tops, 0.95, method="lower")
    return (float(low), float(high)) if 0 < high - low < CRAMPED else None


def fingerprints(block: Block) -> Floats:
    """The means of each profile's levels, its values and their products."""
    sums = [
        block.per_profile(x) / np.maximum(block.row_size, 1)
        for x in (block.level, block.value, (4 * block.level - 2) * block.value)
    ]
    return np.column_stack(sums)


def twins(prints: Floats, time: Floats, series: Ints) -> Ints:
    """The profiles that another of their series and time matches: to the digit, or as an adjusted copy would.

    ``prints`` holds each profile's number of points, and then its fingerprints.
    """
    time = np.nan_to_num(time, nan=np.finfo(float).max)
    order = np.lexsort((prints[:, 3], prints[:, 2], prints[:, 1], time, series))
    prints, tied = prints[order], (np.diff(time[order]) == 0) & (np.diff(series[order]) == 0)
    group, apart = np.cumsum(np.r_[0, ~tied]), np.abs(np.diff(prints, axis=0))
    alike = tied & (prints[1:, 0] >= 4) & (apart[:, 0] <= 0.05 * prints[1:, 0]) & (apart[:, 1] < 2e-3)
    same = alike & ~apart.any(axis=1) & (prints[1:, 2] != prints[:, 2].min())  # not a floor, as of days without rain
    # Among many profiles of one time, and in a few pairs of many, some are near each other by chance.
    pairs = alike & (np.bincount(group)[group[1:]] == 2)
    near = pairs & (apart[:, 2:] < 0.1 * np.std(prints[prints[:, 0] > 0, 2:], axis=0)).all(axis=1)
    return np.sort(order[1:][same | (near & (2 * near.sum() > pairs.sum()))])
