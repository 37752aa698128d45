"""Fine structure and noise at the scale of single points, given the modes."""

import numpy as np

from xfpca.model.cells import distinct_points
from xfpca.model.evidence import Posterior
from xfpca.model.fine import LevelChain, Texture, memories
from xfpca.model.model import Model
from xfpca.model.residuals import assessed
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import Design

STEPS, SETTLED = 20, 0.02
CAP = 9.0  # on a squared residual, in its variances: heavy tails are left to each profile's own layers
LEAST_SIZE = 0.5  # of the factor on the fitted variance, where the points have known errors
LEAST_SHARE = 0.02  # of the fine structure, in all that the modes leave


def texture_of(block: Block, sample: Block, model: Model, longest: float) -> tuple[Texture, float]:
    """The texture of a part of the sample, and by how many standard errors neighbouring residuals are correlated."""
    assert model.fine is not None
    (cells, evidence, _), (block, count) = assessed(block, model), distinct_points(block)
    assert cells.count is not None
    design, posterior = model.basis.design(block), evidence.posterior()

    def size(at: Design, count: Floats, posterior: Posterior) -> float:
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
    all_cells, all_evidence, _ = assessed(sample, model)
    assert all_cells.count is not None
    finer = max(size(design, count, posterior) / (size(cells.design, cells.count, posterior) + 1e-300), 1.0)
    total += np.log(finer * size(all_cells.design, all_cells.count, all_evidence.posterior()))
    left = _left(design, model, posterior)

    def with_noise(log_noise: Floats, rate: float) -> Texture:
        log_noise = np.clip(log_noise, model.least_log_noise - 5, total + np.log1p(-LEAST_SHARE))
        log_variance = total + np.log1p(-np.exp(log_noise - total))
        return Texture(longest / max(rate, 1.0), log_variance, log_noise, min(rate, 1.0))

    def chain_of(texture: Texture) -> LevelChain:
        a, q = memories(block, texture.length)
        spread, noise = np.exp(design.curve(texture.log_variance) / 2), np.exp(design.curve(texture.log_noise))
        return LevelChain(a, q * texture.calm**a, spread, block.with_error(noise) / count)

    rate = 1.0
    texture = with_noise(np.minimum(model.log_noise, total - 1), rate)
    for _ in range(STEPS):
        chain = chain_of(texture)
        shocks = chain.shocks(left)
        rate = float(np.clip(rate * _rescaling(shocks, chain.diagonals[0], chain.q * chain.a), 1e-4, 1e3))
        fitted = chain.noise if block.error_variance is None else np.exp(design.curve(texture.log_noise)) / count
        of_noise = _rescaling(chain.pulls(shocks), chain.diagonals[1], fitted)
        texture, before = (
            with_noise(texture.log_noise + 2 * np.log(of_noise), rate),
            texture,
        )  # MacKay's own step creeps
        if (
            abs(np.log(of_noise)) < SETTLED / 2
            and abs(np.log(texture.length * before.calm / (before.length * texture.calm))) < SETTLED
        ):
            break
    z = np.clip(left[0] * np.exp(-block.log_with_error(design.curve(total)) / 2), -3.0, 3.0)
    products = (z * np.roll(z, 1))[block.follows]
    return texture, float(products.sum() / np.sqrt(products @ products + 1e-300))


def _left(at: Design, model: Model, posterior: Posterior) -> Floats:
    """What the modes leave, and then the roots of its uncertainty."""
    fitted = model.fitted_at(at, posterior.mean)
    return np.vstack([at.block.value - fitted, at.curves(model.loadings @ posterior.root()).T])


def _rescaling(pulls: Floats, diagonal: Floats, weights: Floats) -> float:
    """MacKay's factor for a variance: the squared pulls over their expected value."""
    expected = np.maximum(diagonal - np.einsum("kj,kj->j", pulls[1:], pulls[1:]), 0.05 * diagonal)
    return float(
        np.clip((weights @ np.minimum(pulls[0] ** 2, CAP * expected) + 1e-9) / (weights @ expected + 1e-9), 0.01, 100)
    )
