"""Flaws of a record that a fit cannot mend, and must point out."""

import numpy as np

from xfpca.model.cells import distinct_points
from xfpca.model.frame import SCALES, Frame
from xfpca.stats.block import Block, Floats

STRAIGHT = 1e-3  # of the step between a point's neighbours; measured points lie further from the line between them


def looks_interpolated(sample: Block, frame: Frame) -> bool:
    """Whether most points lie on straight stretches between kinks, in the user's level or on the scaled axis."""
    block, (forward, inverse) = distinct_points(sample)[0], SCALES[frame.scale]
    axes = [block.level] + [inverse(forward(frame.low) + frame.length * block.level)] * (frame.scale != "linear")
    return any(_share_on_lines(block, level) > 0.5 for level in axes)


def _share_on_lines(block: Block, level: Floats) -> float:
    inner = np.flatnonzero(block.follows & np.roll(block.follows, -1))
    if len(inner) < 3 * len(block):
        return 0.0
    before, after = block.value[inner - 1], block.value[inner + 1]
    share = (level[inner] - level[inner - 1]) / (level[inner + 1] - level[inner - 1])
    off = np.abs(block.value[inner] - before - share * (after - before))
    # A smooth curve without noise bends a little everywhere, and rounded values line up by chance, but not for long.
    on_line = (off < STRAIGHT * np.abs(after - before)) & (off < 0.03 * off.mean())
    return float(np.mean(on_line & np.roll(on_line, 1)))
