"""Split what the modes leave at single points into fine structure and noise, and estimate the correlation length.

The modes are held fixed. The total variance along the level comes from the cells. The noise's share of it and the rate
of the innovations then come from a fixed-point iteration on the single points. ``model.fine`` has the notation.
"""

import numpy as np

from xfpca.model.cells import distinct_points
from xfpca.model.evidence import Posterior
from xfpca.model.fine import LevelChain, Texture, autoregression
from xfpca.model.model import Model
from xfpca.model.residuals import robust_evidence
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import Design

STEPS, SETTLED = 20, 0.02
CAP = 9.0  # on a standardised squared residual; ``Bridges`` handles heavier tails in each profile
LEAST_SIZE = 0.5  # of the factor on the fitted variance, where the points have known errors
LEAST_SHARE = 0.02  # the fine structure's least share of the variance that the modes leave


def texture_of(block: Block, sample: Block, model: Model, longest: float) -> tuple[Texture, float]:
    """The texture from ``block``, a part of the sample; and the z-score of its neighbours' correlation."""
    assert model.fine is not None
    (cells, evidence, _), (block, count) = robust_evidence(block, model), distinct_points(block)
    assert cells.count is not None
    design, posterior = model.basis.design(block), evidence.posterior()

    def size(at: Design, count: Floats, posterior: Posterior) -> float:
        """The mean standardised squared residual, which is the factor by which ``total`` is too small."""
        squares = np.sum(_left(at, model, posterior) ** 2, axis=0)
        if at.block.error_variance is None:
            return float(np.minimum(squares * np.exp(-at.curve(total)), CAP**2).mean())
        # One step of Fisher scoring for the factor on ``total``. An overstated error could make it negative.
        fitted = np.exp(at.curve(total))
        variance = fitted + at.block.error_variance / count
        share, excess = fitted / variance, np.minimum(squares / variance, CAP**2) - 1
        return max(1 + float(share @ excess / (share @ share)), LEAST_SIZE)

    # The cells of the whole sample give the variance along the level, and the points add what averaging took away.
    total = np.logaddexp(model.fine.log_variance, model.log_noise + np.log(np.mean(1 / cells.count)))
    all_cells, all_evidence, _ = robust_evidence(sample, model)
    assert all_cells.count is not None
    finer = max(size(design, count, posterior) / (size(cells.design, cells.count, posterior) + 1e-300), 1.0)
    total += np.log(finer * size(all_cells.design, all_cells.count, all_evidence.posterior()))
    residuals = _left(design, model, posterior)

    def with_noise(log_noise: Floats, rate: float) -> Texture:
        log_noise = np.clip(log_noise, model.least_log_noise - 5, total + np.log1p(-LEAST_SHARE))
        log_variance = total + np.log1p(-np.exp(log_noise - total))
        return Texture(longest / max(rate, 1.0), log_variance, log_noise, min(rate, 1.0))

    def chain_of(texture: Texture) -> LevelChain:
        a, q = autoregression(block, texture.length)
        spread, noise = np.exp(design.curve(texture.log_variance) / 2), np.exp(design.curve(texture.log_noise))
        return LevelChain(a, q * texture.calm**a, spread, block.with_error(noise) / count)

    rate = 1.0
    texture = with_noise(np.minimum(model.log_noise, total - 1), rate)
    for _ in range(STEPS):
        chain = chain_of(texture)
        differences = chain.solve_differences(residuals)
        rate = float(np.clip(rate * _rescaling(differences, chain.diagonals[0], chain.q * chain.a), 1e-4, 1e3))
        fitted = chain.noise if block.error_variance is None else np.exp(design.curve(texture.log_noise)) / count
        of_noise = _rescaling(chain.transposed_differences(differences), chain.diagonals[1], fitted)
        texture, before = (
            with_noise(texture.log_noise + 2 * np.log(of_noise), rate),
            texture,
        )  # twice MacKay's step, which is slow
        if (
            abs(np.log(of_noise)) < SETTLED / 2
            and abs(np.log(texture.length * before.calm / (before.length * texture.calm))) < SETTLED
        ):
            break
    z = np.clip(residuals[0] * np.exp(-block.log_with_error(design.curve(total)) / 2), -3.0, 3.0)
    products = (z * np.roll(z, 1))[block.follows]
    return texture, float(products.sum() / np.sqrt(products @ products + 1e-300))


def _left(at: Design, model: Model, posterior: Posterior) -> Floats:
    """The residuals from the expected scores, followed by rows that are a root of their posterior covariance."""
    fitted = model.fitted_at(at, posterior.mean)
    return np.vstack([at.block.value - fitted, at.curves(model.loadings @ posterior.root()).T])


def _rescaling(solved: Floats, diagonal: Floats, weights: Floats) -> float:
    """MacKay's factor on a variance: a weighted sum of squares over its expected value.

    ``solved`` holds the rows of ``_left`` after a solve with a covariance, and ``diagonal`` is that of its inverse.
    """
    expected = np.maximum(diagonal - np.einsum("kj,kj->j", solved[1:], solved[1:]), 0.05 * diagonal)
    return float(
        np.clip((weights @ np.minimum(solved[0] ** 2, CAP * expected) + 1e-9) / (weights @ expected + 1e-9), 0.01, 100)
    )
