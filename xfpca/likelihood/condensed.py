"""What a large fit keeps of each block between its passes, so that the points are read only once.

It keeps the profiles' sufficient statistics, or their weighted points if those take less memory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from xfpca.model.evidence import Summary, summarise
from xfpca.model.model import Model
from xfpca.model.residuals import robust_points
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import WIDTH
from xfpca.stats.sums import R, add_up


@dataclass(frozen=True, eq=False)
class Weighted:
    block: Block
    precision: Floats


Condensed = Sequence[Summary | Weighted]


def condense(block: Block, model: Model) -> Condensed:
    kept: list[Summary | Weighted] = []
    for piece in model.pieces(block.profiles(block.row_size > 0)):
        points = robust_points(piece, model)
        if 3 * len(points.inflation) < (WIDTH + 1) * model.basis.size * len(piece) or model.fine:
            kept.append(Weighted(replace(points.design.block), points.precision(model)))
        else:
            kept.append(points.summary(model))
    return kept


def summed(kept: Condensed, function: Callable[..., R], model: Model, noise_factor: float, *args: Any) -> R:
    """The sum of ``function(summary, model, *args)`` over the pieces, with the noise times ``noise_factor``."""
    return add_up(function(_summary(piece, model).with_noise_times(noise_factor), model, *args) for piece in kept)


def _summary(piece: Summary | Weighted, model: Model) -> Summary:
    if isinstance(piece, Summary):
        return piece
    # A copy of the block, so that what it caches is not kept too.
    return summarise(model.basis.design(replace(piece.block)), piece.precision, model)
