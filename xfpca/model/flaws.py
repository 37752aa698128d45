"""Detect flaws of a record that a fit cannot mend, and must warn of. docs/flaws.md describes each."""

import numpy as np

from xfpca.model.cells import distinct_points
from xfpca.model.frame import Frame
from xfpca.stats.block import Block, Bools, Floats, Ints

# Pairs of shares: without the first share of the profiles at either end, the rest must span the second of the domain.
CRAMPED = ((0.05, 0.1), (0.3, 0.02))
SKEW = 2.0  # the ratio of the upper to the lower tail of a lognormal whose logarithm has a standard deviation of 0.4
STUCK = 6  # equal points, from which a sensor counts as stuck
FAR_IN_TIME = 10  # lengths of the rest of the record
SAME_TIME = 1e-3  # of the usual gap between profiles, as two files may round one time differently
LONGEST_ROUNDING = 5 / 1440  # days; a float may begin its descent ten minutes after its ascent
STRAIGHT = 1e-3  # of the step between a point's neighbours; measured points lie further from the line between them


def looks_interpolated(sample: Block, frame: Frame) -> bool:
    """Whether most points lie on straight stretches between kinks, in the user's level or on the scaled axis."""
    block = distinct_points(sample)[0]
    axes = [block.level] + [frame.levels_at(block.level)] * (frame.scale != "linear")
    return any(_share_on_lines(block, level) > 0.5 for level in axes)


def _share_on_lines(block: Block, level: Floats) -> float:
    inner = np.flatnonzero(block.inner)
    if len(inner) < 3 * len(block):
        return 0.0
    before, after = block.value[inner - 1], block.value[inner + 1]
    share = (level[inner] - level[inner - 1]) / (level[inner + 1] - level[inner - 1])
    off = np.abs(block.value[inner] - before - share * (after - before))
    # A smooth curve without noise bends a little everywhere. Rounded values line up by chance, but seldom twice in a
    # row.
    on_line = (off < STRAIGHT * np.abs(after - before)) & (off < 0.03 * off.mean())
    return float(np.mean(on_line & np.roll(on_line, 1)))


def reach_of_the_bulk(sample: Block) -> tuple[float, float] | None:
    """The range of most profiles, if a few others stretch the domain far past it, as levels in other units do."""
    tops, bottoms = (way.reduceat(sample.level, sample.starts[:-1]) for way in (np.maximum, np.minimum))
    for aside, room in CRAMPED:
        low, high = np.quantile(bottoms, aside, method="higher"), np.quantile(tops, 1 - aside, method="lower")
        if 0 < high - low < room:
            return float(low), float(high)
    return None


def looks_merged(sample: Block) -> bool:
    """Whether profiles hold their levels twice, with values that differ by an adjustment and not by noise."""
    block = sample.rising()
    again = np.flatnonzero(block.follows[1:] & (np.diff(block.level) == 0))
    shift, along = np.diff(block.value)[again], np.diff(block.owner[again]) == 0
    if np.count_nonzero(along) < max(len(block.level) / 10, 20) or not shift.all():
        return False
    # Independent noise would change the shift from one level to the next by about its own size.
    return bool(np.median(np.abs(np.diff(shift)[along])) < np.median(shift) / 4)


def stuck(sample: Block) -> Bools:
    """Which profiles keep one value over most of their levels, in a record whose others hardly ever repeat a value."""
    block = sample.rising()
    steps = block.follows[1:] & (np.diff(block.level) != 0)
    # A floor or a ceiling, as of rain or humidity, is no fault.
    inner = (block.value > block.value.min()) & (block.value < block.value.max())
    tied = steps & (np.diff(block.value) == 0) & inner[1:]
    ties, chances = (np.bincount(block.owner[1:][chosen], minlength=len(block)) for chosen in (tied, steps))
    is_stuck = (ties >= STUCK - 1) & (2 * ties >= chances)
    return is_stuck & (ties[~is_stuck].sum() < 0.01 * chances[~is_stuck].sum()) & (4 * is_stuck.sum() < len(block))


def stray_times(time: Floats) -> Ints:
    """The few profiles whose times lie far from a record that holds all the others."""
    known = np.sort(time[np.isfinite(time)])
    if len(known) < 20:
        return np.zeros(0, np.int64)
    few = max(len(known) // 50, 1)
    first, last = known[few], known[-1 - few]
    reach = FAR_IN_TIME * (last - first) or np.inf
    return np.flatnonzero((time < first - reach) | (time > last + reach))


def fingerprints(block: Block) -> Floats:
    """Three numbers by which copies of a profile are found: the means of its levels, its values and their products."""
    sums = [
        block.per_profile(x) / np.maximum(block.row_size, 1)
        for x in (block.level, block.value, (4 * block.level - 2) * block.value)
    ]
    return np.column_stack(sums)


def _occasions(time: Floats, series: Ints) -> Ints:
    """A label that profiles share if they have the same series and time. Missing times in a series count as one."""
    order = np.lexsort((time, series))
    gaps, within = np.diff(time[order]), np.diff(series[order]) == 0
    known = gaps[within & (gaps > 0)]
    near = gaps <= (min(SAME_TIME * np.quantile(known, 0.75), LONGEST_ROUNDING) if len(known) else 0.0)
    occasions = np.zeros(len(time), np.int64)
    occasions[order[1:]] = np.cumsum(~(within & (near | np.isnan(time[order[:-1]]))))
    return occasions


def twins(prints: Floats, time: Floats, series: Ints) -> Ints:
    """The profiles that duplicate another of the same series and time, either exactly or as an adjusted copy.

    Each row of ``prints`` holds a profile's number of points, and then its fingerprints.
    """
    occasions = _occasions(time, series)
    order = np.lexsort((prints[:, 3], prints[:, 2], prints[:, 1], occasions))
    prints, tied = prints[order], np.diff(occasions[order]) == 0
    group, apart = np.cumsum(np.r_[0, ~tied]), np.abs(np.diff(prints, axis=0))
    alike = tied & (prints[1:, 0] >= 4) & (apart[:, 0] <= 0.05 * prints[1:, 0]) & (apart[:, 1] < 2e-3)
    same = alike & ~apart.any(axis=1) & (prints[1:, 2] != prints[:, 2].min())  # not a floor, as of days without rain
    # Some profiles are alike by chance. So near copies count only if they are alone at their time, and most such pairs
    # are.
    pairs = alike & (np.bincount(group)[group[1:]] == 2)
    near = pairs & (apart[:, 2:] < 0.1 * np.std(prints[prints[:, 0] > 0, 2:], axis=0)).all(axis=1)
    return np.sort(order[1:][same | (near & (2 * near.sum() > pairs.sum()))])


def looks_skewed(sample: Block, frame: Frame) -> bool:
    """Whether, at most levels, the values are positive, and reach much further above their median than below it."""
    value, order = frame.offset + frame.spread * sample.value, np.argsort(sample.level)
    bins = np.array_split(value[order], int(np.clip(len(value) // 200, 1, 30)))
    low, middle, high = np.array([np.quantile(in_bin, [0.05, 0.5, 0.95]) for in_bin in bins]).T
    skewed = (high - middle > SKEW * (middle - low)) & (high > SKEW**2 * low) & (low > 0)
    return bool(np.mean(value > 0) > 0.9 and np.mean(skewed) > 0.5)
