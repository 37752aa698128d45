"""A fit of format 2, which has one covariance for the whole archive, as regions that all share its parameters."""

import numpy as np

from xfpca.correlation.solver import POSITION
from xfpca.correlation.space.partition import Partition, in_order, width_of
from xfpca.correlation.space.shapes import OF_CLIMATOLOGY, Shapes
from xfpca.correlation.space.solver import Space
from xfpca.stats.block import Floats


def stationary(shapes: Shapes, weights: Floats, ratio: float, length: float, duration: float, keys: Floats) -> Space:
    """Build that solver for the profiles at ``keys``. The climatology reaches ``ratio`` times as far east-west."""
    keys = keys[np.isfinite(keys[:, POSITION.start])]
    keys = keys[in_order(keys)]
    partition = (
        Partition.of(keys, width_of(keys), duration) if len(keys) else Partition(np.ones((1, 3)), *np.ones((2, 1)))
    )
    partition = partition.covering(keys, partition.nearest(keys))
    stretch, rank = np.zeros((2, 2)), len(weights)
    stretch[OF_CLIMATOLOGY - 1, 0] = np.log(ratio)
    cavity = weights @ ~shapes.lasting / 2 + 1e-3 * weights.sum(axis=1)  # a guess, on which only variances depend
    alike = stretch, np.zeros(rank), np.eye(rank), weights, np.ones(rank), cavity
    rows = (np.broadcast_to(value, (len(partition), *value.shape)).copy() for value in alike)
    archive = weights, stretch, length, duration, 1.0, 1.0
    return Space(*vars(shapes).values(), *archive, *vars(partition).values(), *rows)  # type: ignore[call-arg]
