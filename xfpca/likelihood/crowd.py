"""Whether a crowd of single readings shows something that the model of the other profiles misses.

A skin at the surface is one such thing: casts have few points in it. Without a mode of its own, it would pass for an
anomaly of the whole profile, and spread to the neighbours in time and space.
"""

import numpy as np

from xfpca.likelihood.rough import CLEAR
from xfpca.model.data import Data
from xfpca.model.evidence import fit_to, weigh
from xfpca.model.model import Model
from xfpca.model.residuals import settled
from xfpca.stats.block import Block, Floats


def is_improved(model: Model, rival: Model, mixed: Data) -> bool:
    """Whether ``rival``, which was learnt from ``mixed``, is clearly likelier, and not at the cost of the casts."""
    of_casts, of_singles = mixed.sample.total(_log_likelihoods, rival) - mixed.sample.total(_log_likelihoods, model)
    return bool(of_casts + of_singles > CLEAR**2 / 2 and of_casts > -(CLEAR**2) / 2)


def _log_likelihoods(block: Block, model: Model) -> Floats:
    """Of the profiles with several points, and of those with one."""
    heights = np.zeros(2)
    for k, chosen in enumerate((block.row_size > 1, block.row_size == 1)):
        if chosen.any():
            summary = settled(block.profiles(chosen), model).summary(model)
            heights[k] = fit_to(summary, *weigh(summary, model))[0]
    return heights
