"""Which points each fold of ``validate`` holds out. Nothing here depends on where the blocks are cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from xfpca.blocks.passes import Blocks
from xfpca.errors import DataError
from xfpca.layouts import Source
from xfpca.pipeline.data.reading import profiles_with_points
from xfpca.stats.block import Block, Floats, Ints

HOLD_OUTS = ("points", "profiles", "series")


@dataclass(frozen=True, eq=False)
class Folds:
    count: int
    of_profiles: Ints | None = None  # the fold of each profile; None where single points are held out

    @classmethod
    def of(cls, sources: Sequence[Source], hold_out: str, count: int) -> Self:
        """Deal the profiles or series that have points evenly into at most ``count`` folds."""
        if hold_out == "points":
            return cls(count)
        used = np.any([profiles_with_points(source.blocks) for source in sources], axis=0)
        group = sources[0].series if hold_out == "series" else np.arange(len(used))
        groups = np.unique(group[used])
        if len(groups) < 2:
            raise DataError(
                f'hold_out="series" predicts each station or float from the others, and {sources[0].name!r} has only '
                'one. Name what tells them apart with series=, or use hold_out="profiles".'
            )
        count, turn = min(count, len(groups)), np.argsort(np.argsort(_scrambled(groups)))
        return cls(count, turn[np.searchsorted(groups, group).clip(max=len(groups) - 1)] % count)

    def split(self, blocks: Blocks[Block], fold: int) -> tuple[Blocks[Block], Blocks[Block]]:
        """The points that remain and those held out, lazily. In both, every profile keeps its place."""
        spans = pairwise(np.r_[0, np.cumsum(blocks.sizes)].tolist())
        profiles = [(a, None if self.of_profiles is None else self.of_profiles[a:b]) for a, b in spans]
        remaining, held = (blocks.map_each(_part, profiles, self.count, fold, is_held) for is_held in (False, True))
        return remaining, held


def fold_of_points(profile: Ints, level: Floats, count: int) -> Ints:
    """Each point's fold, from a hash of its profile and level.

    One level of a profile is then held out in all variables together.
    """
    bits = (level.astype(np.float64) + 0.0).view(np.uint64)  # adding zero gives -0.0 the bits of 0.0
    return (_scrambled(_scrambled(profile) ^ bits) % np.uint64(count)).astype(np.int64)


def _scrambled(numbers: NDArray[np.integer]) -> NDArray[np.uint64]:
    """The output function of SplitMix64."""
    x = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def _part(block: Block, profiles: tuple[int, Ints | None], count: int, fold: int, is_held: bool) -> Block:
    """The points that a fold holds out, or the others. ``profiles`` has the first one's number, and their folds."""
    first, of_profiles = profiles
    folds = fold_of_points(first + block.owner, block.level, count) if of_profiles is None else of_profiles[block.owner]
    return block.points((folds == fold) == is_held)
