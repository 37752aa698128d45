"""Drop the points that would spoil a whole fit: stray levels, undeclared fill values, and copies.

Each function returns the remaining blocks, their survey, and a warning for what it dropped.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.model.frame import SCALES
from xfpca.model.survey import ENDS, Survey, repeated, survey
from xfpca.stats.block import Block, Bools

CODE = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-8{4,}|-?3276[78]|65535")  # what archives write for a missing number
HUGE = 1e15  # a level past this is a fill too, as 1e20 is
RARE = 0.01  # of the points
# If this share of the points that repeat a level also repeat its value, they are copies: noise would part real ones.
NEARLY_ALL = 0.9
COARSE = 0.25  # of the points; if so many equal a neighbour, the values are coarse enough for real repeats to be equal
FEWEST_OTHERS = 12  # points that must remain, to show the range from which a fill value stands apart

CleanedPoints = tuple[Blocks[Block], Survey, list[str]]


def without_strays(blocks: Blocks[Block], counts: Survey, name: str, scale: str) -> CleanedPoints:
    """Drop the points at a few levels so far from all others that they would take up most of the domain."""
    levels = np.array(sorted(counts.ends))
    if len(levels) < 2 * ENDS:
        return blocks, counts, []
    axis = SCALES[scale][0](levels)
    bulk = axis[ENDS] - axis[ENDS - 1]

    def strays(places: np.ndarray) -> int:
        """How many of these levels are strays, counted from the outermost inward."""
        for count in range(ENDS - 1, 0, -1):
            outer, gap = levels[places[:count]], abs(axis[places[count - 1]] - axis[places[count]])
            are_codes = all(_is_code(level) or abs(level) > HUGE for level in outer)
            are_rare = sum(counts.ends[level] for level in outer) <= max(RARE * counts.points, 1)
            inner = bulk + abs(axis[places[count]] - axis[places[-1]])
            if (are_codes and gap > inner / 4) or (are_rare and gap > 2 * inner):
                return count
        return 0

    low, high = strays(np.arange(ENDS)), len(levels) - strays(np.arange(2 * ENDS - 1, ENDS - 1, -1))
    if high - low == len(levels):
        return blocks, counts, []
    lost = [*levels[:low], *levels[high:]]
    caution = (
        f"Points of {name!r} at the level {' and '.join(f'{level:g}' for level in lost)} were left out, "
        f"{sum(counts.ends[level] for level in lost):,} in all: the rest lie from {levels[low]:g} to "
        f"{levels[high - 1]:g}, so it looks like a fill value or a slip. To choose the levels yourself, give domain=."
    )
    blocks = blocks.map(_within, levels[low], levels[high - 1])
    return blocks, blocks.total(survey), [caution]


def without_copies_and_fills(blocks: Blocks[Block], counts: Survey, name: str) -> CleanedPoints:
    """Drop fill values, and drop copies of points, which would make the noise look like zero."""
    blocks, counts, fills = _without_fills(blocks, counts, name)
    if counts.copies <= RARE * counts.points or counts.copies < NEARLY_ALL * counts.repeats:
        return blocks, counts, fills
    if counts.ties > COARSE * counts.points and counts.copies < NEARLY_ALL * counts.points / 2:
        return blocks, counts, fills
    caution = (
        f"{counts.copies:,} points of {name!r} are duplicates: they repeat the level and the value of another in their "
        "profile, as after a merge. Each is used once."
    )
    blocks = blocks.map(_once)
    return blocks, blocks.total(survey), [*fills, caution]


def _without_fills(blocks: Blocks[Block], counts: Survey, name: str) -> CleanedPoints:
    """Drop an extreme value that is a usual code for a missing one, if it stands apart from all the others."""
    for code in filter(_is_code, counts.values):
        others = blocks.map(_other_than, code)
        others, rest, cautions = _without_fills(others, others.total(survey), name)
        low, high = rest.values
        # A count or a pressure may well be 999, so a positive code must lie further out.
        if rest.points >= FEWEST_OTHERS and max(low - code, code - high) > (high - low) / (4 if code < 0 else 1):
            caution = (
                f"Points where {name!r} is {code:g} were left out: the rest lie from {low:g} to {high:g}, so it looks "
                "like a fill value. Declare it as missing_value, or mask it with where=."
            )
            return others, rest, [caution, *cautions]
    return blocks, counts, []


def _is_code(number: float) -> bool:
    return bool(CODE.fullmatch(f"{number:.7g}"))


def _other_than(block: Block, code: float) -> Block:
    return _less(block, block.value == code, "undeclared fill value")


def _within(block: Block, low: float, high: float) -> Block:
    return _less(block, (block.level < low) | (block.level > high), "stray level")


def _once(block: Block) -> Block:
    return _less(block, repeated(block)[1], "duplicate of another point")


def _less(block: Block, lost: Bools, cause: str) -> Block:
    dropped = block.dropped + Counter({cause: int(np.count_nonzero(lost))})
    return replace(block.points(~lost), dropped=dropped, suspect=block.suspect)
