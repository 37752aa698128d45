"""Decide whether the model is learnt from profiles of one point.

One reading says nothing of how levels vary together. In a sparse record a few such profiles occur by chance, and help
with the mean. A *crowd* of them comes from another instrument, such as drifters among casts, and would dominate the
sample, the knots and the noise. The model is then learnt without the crowd, or with a part of it, although every
profile is scored. The crowd is kept if only its times resolve the trend or the cycles that were asked for.
"""

from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.model.data import FEWEST_POINTS, FEWEST_PROFILES, Data, with_sample
from xfpca.model.mending import RARE, CleanedPoints
from xfpca.model.survey import Survey, pseudo_uniform, survey
from xfpca.stats.block import Block

SINGLES_PER_PAIR = 4  # the ratio of one-point to two-point profiles, for Poisson counts with a mean of one half
SINGLES_PER_CAST = 3  # enough to halve the error at their level, while the casts still fill a quarter of a sample


def without_crowd(points: CleanedPoints) -> CleanedPoints:
    """The points without the profiles of one point, if there are more of those than chance explains."""
    blocks, counts, cautions = points
    if not _has_crowd(counts):
        return points
    blocks = blocks.map(_without_singles)
    return blocks, blocks.total(survey), cautions


def with_part_of_crowd(casts: Data, everything: Blocks[Block], singles: int) -> Data:
    """The data of ``casts``, plus a random part of the ``singles`` one-point profiles in ``everything``."""
    blocks = everything.map(_thinned, SINGLES_PER_CAST * casts.survey.profiles / singles)
    counts = blocks.total(survey)
    # the other fields are in the user's units
    counts = replace(casts.survey, profiles=counts.profiles, points=counts.points)
    return with_sample(blocks, counts, casts.frame, casts.cautions)


def _has_crowd(counts: Survey) -> bool:
    singles = counts.profiles - counts.paired
    rest_suffices = counts.paired >= FEWEST_PROFILES and counts.points - singles >= FEWEST_POINTS
    # A few aborted casts are not worth another pass over an archive.
    return rest_suffices and singles > SINGLES_PER_PAIR * counts.pairs + RARE * counts.profiles


def _thinned(block: Block, share: float) -> Block:
    draws = pseudo_uniform(
        replace(block, value=np.sqrt(3) * block.value)
    )  # independent of the numbers that pick the sample
    return block.points(((block.row_size > 1) | (draws <= share))[block.owner])


def _without_singles(block: Block) -> Block:
    return block.points(block.row_size[block.owner] > 1)
