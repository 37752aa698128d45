"""The kernel estimate from which the likelihood starts, and with which ``kernel_blend`` may blend it."""

from dataclasses import replace

import numpy as np

from xfpca.kernel.tuning import centre
from xfpca.model.data import held
from xfpca.model.model import Model
from xfpca.model.terms import Terms
from xfpca.stats.block import Block, Bools, Floats, concatenate
from xfpca.stats.splines import Basis

EVEN_LEVELS = np.linspace(0.0, 1.0, 1024)


def rule_of_thumb(block: Block) -> float:
    """A bandwidth at Paul and Peng's rate for the covariance, (n m^2)^(-1/6). A start needs no exact constant."""
    pairs = float(block.row_size @ (block.row_size - 1.0))
    return float(np.clip(0.5 * max(pairs, 1.0) ** (-1 / 6), 0.035, 0.25))


def kernel_start(block: Block, basis: Basis, terms: Terms, h: float, most_modes: int) -> Model:
    """The "pairs" estimate, made on the axis along which the breaks of ``basis`` are evenly spaced."""
    even = replace(Basis.uniform(len(basis.breaks) - 1), degree=basis.degree)
    centred = centre(held(replace(block, level=np.interp(block.level, basis.breaks, even.breaks))), EVEN_LEVELS, terms)
    model = centred.model(centred.trial(h, [min(most_modes, int(1 / h) + 2)]), even)
    if not model.rank:  # nothing varies together: start from a small shift, for the likelihood to judge
        model = replace(model, loadings=np.full((even.size, 1), 0.1 * centred.mean.spread))
    return replace(model, basis=basis).on_principal_axes()


def without_gross_errors(block: Block, terms: Terms) -> Block:
    """The block without the points that lie far from the median, or far from the mean at their level.

    One such point would ruin a moment estimate. The likelihood then judges every point afresh.
    """
    block = block.points(_ordinary(block.value - np.median(block.value), 20))
    return block.points(_ordinary(concatenate(centre(held(block), block.level, terms).anomalies.gather()).value, 6))


def _ordinary(deviations: Floats, multiple: float) -> Bools:
    return np.abs(deviations) <= (multiple * np.quantile(np.abs(deviations), 0.95) or np.inf)
