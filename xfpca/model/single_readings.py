"""Profiles of one point, and whether a model is learnt from them.

One reading says nothing of how levels vary together. In a sparse record a few such profiles happen by chance, and help
with the mean. A crowd of them comes from another instrument, such as drifters among casts, and would take over the
sample, the knots and the noise. So the model is then learnt without the crowd, or with a part of it; all are scored.
The crowd stays where only its times resolve the trend or the cycles that are asked for.
"""

from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.model.data import FEWEST_POINTS, FEWEST_PROFILES, Data, with_sample
from xfpca.model.mending import RARE, Mended
from xfpca.model.survey import Survey, lottery, survey
from xfpca.stats.block import Block

SINGLES_PER_PAIR = 4  # as many as Poisson counts give where a profile has half a point on average
SINGLES_PER_CAST = 3  # they then know their level twice as well as the casts do, which still fill a quarter of a sample


def without_crowd(points: Mended) -> Mended:
    """With the profiles of one point emptied, if they are more than chance explains."""
    blocks, counts, cautions = points
    if not _has_crowd(counts):
        return points
    blocks = blocks.map(_without_singles)
    return blocks, blocks.total(survey), cautions


def with_part_of_crowd(casts: Data, everything: Blocks[Block], singles: int) -> Data:
    """``casts``, and a random part of the ``singles`` that ``everything`` holds beside them."""
    blocks = everything.map(_thinned, SINGLES_PER_CAST * casts.survey.profiles / singles)
    counts = blocks.total(survey)
    counts = replace(casts.survey, profiles=counts.profiles, points=counts.points)  # the rest is in the user's units
    return with_sample(blocks, counts, casts.frame, casts.cautions)


def _has_crowd(counts: Survey) -> bool:
    singles = counts.profiles - counts.paired
    rest_suffices = counts.paired >= FEWEST_PROFILES and counts.points - singles >= FEWEST_POINTS
    # The odd aborted cast is not worth another pass over an archive.
    return rest_suffices and singles > SINGLES_PER_PAIR * counts.pairs + RARE * counts.profiles


def _thinned(block: Block, share: float) -> Block:
    draws = lottery(replace(block, value=np.sqrt(3) * block.value))  # unrelated to those that pick the sample
    return block.points(((block.row_size > 1) | (draws <= share))[block.owner])


def _without_singles(block: Block) -> Block:
    return block.points(block.row_size[block.owner] > 1)
