"""Profiles of one point, and whether a model is learnt from them.

One reading says nothing of how levels vary together. In a sparse record a few such profiles happen by chance, and help
with the mean. A crowd of them comes from another instrument, such as drifters among casts, and would take over the
sample, the knots and the noise. So the model is then learnt from the other profiles, and the crowd is only scored.
"""

from xfpca.model.data import FEWEST_POINTS, FEWEST_PROFILES
from xfpca.model.mending import RARE, Mended
from xfpca.model.survey import Survey, survey
from xfpca.stats.block import Block

SINGLES_PER_PAIR = 4  # as many as Poisson counts give where a profile has half a point on average


def without_crowd(points: Mended) -> Mended:
    """With the profiles of one point emptied, if they are more than chance explains."""
    blocks, counts, cautions = points
    if not _has_crowd(counts):
        return points
    blocks = blocks.map(_without_singles)
    return blocks, blocks.total(survey), cautions


def _has_crowd(counts: Survey) -> bool:
    singles = counts.profiles - counts.paired
    rest_suffices = counts.paired >= FEWEST_PROFILES and counts.points - singles >= FEWEST_POINTS
    # The odd aborted cast is not worth another pass over an archive.
    return rest_suffices and singles > SINGLES_PER_PAIR * counts.pairs + RARE * counts.profiles


def _without_singles(block: Block) -> Block:
    return block.points(block.row_size[block.owner] > 1)
