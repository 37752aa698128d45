"""The noise of rounding: values that are rounded to a step have an error variance of at least step^2 / 12."""

from dataclasses import replace

import numpy as np

from xfpca.model.fine import Texture
from xfpca.stats.block import Block, Floats

FEWEST_GAPS = 10  # between distinct values; fewer could be multiples of the least by chance
SLACK = 0.05  # of a step, for values that were stored in single precision


def rounding_step(values: Floats) -> float:
    """The step of which nearly all differences between the values are multiples; zero if there is none."""
    gaps = np.diff(np.unique(values))
    if len(gaps) < FEWEST_GAPS:
        return 0.0
    step = float(gaps[gaps < 1.5 * gaps.min()].mean())
    multiples = gaps / step
    return step if np.quantile(np.abs(multiples - np.round(multiples)), 0.95) < SLACK else 0.0


def with_rounding(texture: Texture, sample: Block) -> Texture:
    """The texture, with at least the noise of the sample's rounding, less what the known errors already hold.

    Fine structure could otherwise absorb the rounding, and pass through every value as if it were exact.
    """
    known = 0.0 if sample.error_variance is None else sample.error_variance.min()
    if (least := rounding_step(sample.value) ** 2 / 12 - known) <= 0:
        return texture
    return replace(texture, log_noise=np.maximum(texture.log_noise, np.log(least)))
