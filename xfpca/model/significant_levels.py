"""Recognise a record that is reported at significant levels, as radiosonde ascents are.

A *significant* level is reported because the straight line through its neighbours would miss it by more than a
tolerance. A *standard* level, such as 500 hPa, is reported whatever the profile's shape. Which levels were sampled thus
depends on the values, and a model that ignores this takes the corners for noise.

Every block here has distinct levels in rising order, as ``cells.distinct_points`` leaves them.
"""

import numpy as np

from xfpca.stats.block import Block, Floats, Ints

FEWEST_CORNERS = 200
CROWDED = 1.5  # the ratio of two densities of levels from which one counts as higher
MOST_PAIRS = 2 / 3  # of neighbours, in which the point at the more crowded level must be nearer its line


def line_misses(block: Block, points: Ints) -> Floats:
    """The value of each of these inner points, less the straight line through its two neighbours."""
    k, t, y = points, block.level, block.value
    return y[k] - y[k - 1] - (y[k + 1] - y[k - 1]) * (t[k] - t[k - 1]) / (t[k + 1] - t[k - 1])


def tolerance_of(block: Block) -> float:
    """The tolerance to which the record was thinned to significant levels, or 0 if it was not.

    The sign is that hardly any point lies near the line through its neighbours. Levels that half of the profiles
    share exactly are standard ones, and are left out of the test.
    """
    _, level, counts = np.unique(block.level, return_inverse=True, return_counts=True)
    block = block.points(~block.inner | (2 * counts[level] < len(block)))
    misses = line_misses(block, np.flatnonzero(block.inner))
    if len(misses) < FEWEST_CORNERS:
        return 0.0
    small, usual = np.quantile(np.abs(misses), [0.05, 0.5])  # for Gaussian noise, the first is a tenth of the second
    # A smooth curve has no small misses either, but its misses keep their sign.
    zigzags = np.mean(misses[1:] * misses[:-1] < 0) > 0.5
    return float(small) if zigzags and small > usual / 3 else 0.0


def has_significant_levels(block: Block) -> bool:
    """Whether the record holds significant levels among standard ones that need not be shared exactly.

    A standard pressure lies at a slightly different height in each ascent, so it shows as a peak in the density of all
    levels. Of two neighbouring points, the one on the peak is then mostly nearer to the line through its neighbours.
    Where the levels do not depend on the values, that holds for about half of such pairs.
    """
    k, t, pooled = np.flatnonzero(block.inner), block.level, np.sort(block.level)
    if len(k) < FEWEST_CORNERS:
        return False
    before, after = t[k] - t[k - 1], t[k + 1] - t[k]

    def density(reach: float) -> Floats:
        return (np.searchsorted(pooled, t[k] + reach, "right") - np.searchsorted(pooled, t[k] - reach)) / reach

    gap = float(np.median(before))
    contrast = np.diff(np.log(density(gap / 4) / density(2 * gap)))
    pairs = (np.diff(k) == 1) & (np.abs(contrast) > np.log(CROWDED))
    # Each miss is divided by the spread of a Brownian bridge, as any rough profile strays further across a wider gap.
    misses = np.abs(line_misses(block, k)) * np.sqrt(1 / before + 1 / after)
    is_nearer = (contrast * np.diff(misses) < 0)[pairs]
    return bool(len(is_nearer) >= FEWEST_CORNERS and is_nearer.mean() > MOST_PAIRS)
