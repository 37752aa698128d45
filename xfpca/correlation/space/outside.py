"""The places that a fit's regions do not reach."""

import numpy as np

from xfpca.correlation.solver import Places, Solver
from xfpca.correlation.space.partition import FADING
from xfpca.correlation.space.solver import Space
from xfpca.stats.block import Bools


def beyond_regions(solver: Solver, places: Places) -> Bools:
    """Where every region has begun to lose its say. A solver without regions holds everywhere."""
    if not isinstance(solver, Space):
        return np.zeros(len(places), bool)
    pieces = np.array_split(places.keys, len(places) * len(solver.partition) // 2**22 + 1)
    return np.concatenate([solver.partition.distances(piece).min(axis=1) > FADING for piece in pieces])
