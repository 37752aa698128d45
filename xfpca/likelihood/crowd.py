"""Test whether a crowd of single readings shows something that the model of the other profiles misses.

A skin at the surface is an example, since casts have few points in it. Without a mode of its own, it would pass for an
anomaly of the whole profile, and spread to the neighbours in time and space. ``model.single_readings`` defines a crowd.
"""

import numpy as np

from xfpca.likelihood.rough import CLEAR
from xfpca.model.data import Data
from xfpca.model.evidence import evidence_and_squares, likelihood_sums
from xfpca.model.model import Model
from xfpca.model.residuals import robust_points
from xfpca.stats.block import Block, Floats


def crowd_improves_model(model: Model, rival: Model, mixed: Data) -> bool:
    """Whether ``rival``, which was learnt from ``mixed``, is clearly likelier, and not clearly worse for casts."""
    of_casts, of_singles = mixed.sample.total(_log_likelihoods, rival) - mixed.sample.total(_log_likelihoods, model)
    return bool(of_casts + of_singles > CLEAR**2 / 2 and of_casts > -(CLEAR**2) / 2)


def _log_likelihoods(block: Block, model: Model) -> Floats:
    """The log likelihood of the profiles with several points, and that of the profiles with one."""
    totals = np.zeros(2)
    for k, chosen in enumerate((block.row_size > 1, block.row_size == 1)):
        if chosen.any():
            summary = robust_points(block.profiles(chosen), model).summary(model)
            totals[k] = likelihood_sums(summary, *evidence_and_squares(summary, model))[0]
    return totals
