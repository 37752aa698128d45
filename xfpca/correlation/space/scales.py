"""One length and one time scale, to stand for a weighted sum of shapes."""

from collections.abc import Callable

import numpy as np

from xfpca.correlation.space.shapes import PERSISTENT, TRANSIENT, Shapes, matern
from xfpca.stats.block import Floats

LOST = 0.4  # of the correlation, at the distance or lag by which a scale is measured
HALVINGS = 40


def scales(shapes: Shapes, weights: Floats) -> Floats:
    """The length and the time scale of the single shape that best stands for each mode's transient part: (2, mode).

    That shape loses ``LOST`` of its correlation at the same distance and lag. Without times, the persistent part is
    used, and the time scale is zero.
    """
    timed = shapes.among(TRANSIENT).any()
    chosen = shapes.among(TRANSIENT if timed else PERSISTENT)
    shares = (weights[:, chosen] + 1e-12) / (weights[:, chosen] + 1e-12).sum(axis=1, keepdims=True)
    length = _reach(matern, shapes.per_km[chosen], shares) / _reach(matern, np.ones(1), np.ones((1, 1)))
    if not timed:
        return np.stack([length, 0 * length])
    return np.stack([length, _reach(lambda x: np.exp(-x), shapes.per_time[chosen], shares) / -np.log1p(-LOST)])


def _reach(shape: Callable[[Floats], Floats], rates: Floats, shares: Floats) -> Floats:
    """The distance at which a mixture of one shape at several rates has lost ``LOST``, by bisection."""
    middle, half = (
        np.full(len(shares), -np.log(rates.min() * rates.max()) / 2),
        2 + np.log(rates.max() / rates.min()) / 4,
    )
    for _ in range(HALVINGS):
        middle += half * np.sign(np.vecdot(shares, shape(np.exp(middle)[:, None] * rates)) - (1 - LOST))
        half /= 2
    return np.exp(middle)
