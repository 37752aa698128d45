"""The local variance of a fit of format 2: a factor for each mode, from the nearest leave-one-out errors."""

import numpy as np
from scipy.spatial import cKDTree

from xfpca.correlation.solver import POSITION
from xfpca.correlation.space.kriging import Kriging
from xfpca.stats.block import Bools, Floats

NEARBY = 80  # places
PRIOR_PROFILES = 6.0  # the weight of the belief that the variance is the same everywhere


def scaled(kriging: Kriging, keys: Floats, variance: Floats, shapes: Bools) -> Floats:
    """Multiply the kriging variance of these shapes at some places by that factor."""
    (mean, left), sites, weights = kriging.left_out(), kriging.sites, kriging.region.weights
    share, squares = left / (left + sites.noise), np.minimum((sites.value - mean) ** 2 / (left + sites.noise), 100.0)
    places, place = np.unique(np.round(kriging.keys[:, POSITION], 3), axis=0, return_inverse=True)
    sums = np.zeros((len(places), 2, len(weights)))
    np.add.at(sums, place.ravel(), np.stack([share * (squares - 1), share**2], axis=1))
    distance, near = cKDTree(places).query(keys[:, POSITION], np.arange(min(NEARBY, len(places))) + 1)
    excess, weight = np.einsum("ij,ijsk->sik", 1 - (distance / (1.001 * distance[:, -1:] + 1e-9)) ** 2, sums[near])
    factor = np.maximum(1 + excess / (weight + PRIOR_PROFILES), 0.05)
    # Far from all data the factor says nothing, and where a third of the anomaly is unknown it cannot shrink the error.
    unknown = np.minimum(variance / (weights @ shapes + 1e-9), 1.0)
    of_anomaly = np.clip(3 * variance / (weights @ ~kriging.region.kernel.shapes.lasting), unknown, 1.0)
    return variance * factor ** (1 - np.where(factor < 1, of_anomaly, unknown)) * weights.sum(axis=1) ** -unknown
