"""What is kept of a block between the sweeps of a large fit: its summary, or its weighted points if those are less."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from xfpca.likelihood.em_step import Expectations, expect
from xfpca.model.evidence import Summary, summarise
from xfpca.model.model import Model
from xfpca.model.residuals import assessed
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import WIDTH
from xfpca.stats.sums import add_up


@dataclass(frozen=True, eq=False)
class Weighted:
    block: Block
    precision: Floats


Condensed = Sequence[Summary | Weighted]


def condense(block: Block, model: Model) -> Condensed:
    kept: list[Summary | Weighted] = []
    for piece in block.profiles(block.row_size > 0).pieces():
        points, summary, _ = assessed(piece, model)
        if 3 * len(piece.value) < (WIDTH + 1) * model.basis.size * len(piece):
            kept.append(Weighted(replace(piece), points.precision(model)))
        else:
            kept.append(summary)
    return kept


def summaries(kept: Condensed, model: Model, noise_factor: float) -> Iterator[Summary]:
    """With every noise variance times ``noise_factor``."""
    for piece in kept:
        if isinstance(piece, Summary):
            yield piece.with_noise_times(noise_factor)
        else:  # a copy of the block, so that what it caches is not kept too
            yield summarise(model.basis.design(replace(piece.block)), piece.precision / noise_factor, model.terms)


def expect_all(kept: Condensed, model: Model, noise_factor: float) -> Expectations:
    return add_up(expect(summary, model)[0] for summary in summaries(kept, model, noise_factor))
