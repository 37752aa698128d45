"""Blend the likelihood's covariance with the kernel estimate, on records that are not Gaussian.

Where the model is wrong, the likelihood bends the modes to fit the many quiet points, and predicts badly at the few
large ones. The kernel estimate is less efficient but has no such fault, and a blend of the two predicts better than
either. The kernel's share is chosen by cross-validation over profiles.
"""

from dataclasses import dataclass, replace

import numpy as np

from xfpca.blocks.passes import Held
from xfpca.likelihood.em_step import expansion, expect, maximise
from xfpca.likelihood.sample_sweeps import MOST_MODES_FOUND, SweepState
from xfpca.likelihood.start import kernel_start
from xfpca.model.model import Model
from xfpca.model.noise import effective_noise, log_rescaling
from xfpca.model.residuals import Points, evidence_from, residuals_under
from xfpca.model.survey import pseudo_uniform
from xfpca.stats.block import Block, Bools, Floats, concatenate

SHARES = (0.0, 0.15, 0.3, 0.5)  # of the kernel estimate; the loss is flat near its best
FOLDS = 3
FOLD_SWEEPS = 10
FOLD_TOLERANCE = 0.003  # of the log likelihood in a sweep, for each degree of freedom
FEWEST_IN_TRAINING = 4 * FOLDS
PLAIN = 4.5  # standard errors of skewness or kurtosis, from which data are plainly not Gaussian
MANY_MODES = 12
THIN = 0.4  # of the domain; variance confined to less rests on few points, which the tests for shape cannot judge


@dataclass(frozen=True, eq=False)
class BlendChoice:
    """The share that cross-validation chose, and the errors that it gave."""

    share: float  # of the kernel estimate
    errors: Floats  # each profile's squared error of prediction; empty if the profiles are too few


def blend(model: Model, kernel: Model, share: float, block: Block, wanted: int = 0) -> Model:
    """The weighted mean of the two covariances, without the modes that are too small for any profile to show."""
    if not share:
        return model
    loadings = np.hstack([np.sqrt(1 - share) * model.loadings, np.sqrt(share) * kernel.loadings])
    noise_ratio = np.exp(kernel.log_noise).mean() / np.exp(model.log_noise).mean()
    log_noise = model.log_noise + np.log(1 - share + share * noise_ratio)
    mixed = replace(model, loadings=loadings, log_noise=log_noise).on_principal_axes()
    visible = np.count_nonzero(mixed.variances > 0.01 * effective_noise(mixed, block))
    return mixed.leading(max(model.rank, min(int(visible), max(MOST_MODES_FOUND, wanted))))


def weighted_sample(state: SweepState) -> tuple[Block, Floats]:
    """The sample, and the weight of each point: one, or less for an outlier."""
    parts = state.points.parts
    return concatenate([p.design.block for p in parts]), 1 / np.concatenate([p.inflation for p in parts])


def kernel_estimate(block: Block, weights: Floats, model: Model, h: float) -> Model:
    """The kernel estimate to blend with, made without the gross outliers."""
    kernel = kernel_start(block.points(weights > 0.25), model.basis, model.terms, h, MOST_MODES_FOUND)
    # The kernel's noise includes the known errors, and is too imprecise for them to be subtracted.
    return kernel if block.error_variance is None else replace(kernel, log_noise=model.log_noise)


def is_suspect(state: SweepState) -> bool:
    """Whether the data are plainly not a few Gaussian modes plus Gaussian noise, for which the likelihood is best."""
    assert state.noise is not None
    scores = np.vstack(state.points.map(_standard_scores, state.model).parts)
    scores /= np.sqrt(np.mean(scores**2, axis=0)) + 1e-300
    # Of n Gaussian numbers, the skewness has a variance of 6 / n, and the kurtosis of 24 / n.
    departures = (
        (state.noise.kurtosis - 3) / np.sqrt(24 / state.noise.freedom.sum()),
        (np.mean(scores**4, axis=0).max() - 3) / np.sqrt(24 / len(scores)),
        np.abs(np.mean(scores**3, axis=0)).max() / np.sqrt(6 / len(scores)),
    )
    model = state.model
    nodes, weights = model.basis.quadrature()
    variance = np.sum((model.basis.at(nodes) @ model.loadings) ** 2, axis=1)
    thin = (weights @ variance) ** 2 < THIN * (weights @ variance**2)
    return model.rank > MANY_MODES or thin or max(departures) > PLAIN


def _standard_scores(points: Points, model: Model) -> Floats:
    posterior = evidence_from(points, model).posterior()
    return posterior.mean / np.sqrt(np.maximum(1 - np.einsum("ikk->ik", posterior.covariance), 1e-12))


def choose_share(state: SweepState, h: float) -> BlendChoice:
    """Choose the kernel's share by how well it predicts held-out profiles."""
    block, weights = weighted_sample(state)
    fold = np.argsort(np.argsort(pseudo_uniform(block), kind="stable")) % FOLDS
    if min(np.count_nonzero(block.row_size[fold != k] > 1) for k in range(FOLDS)) < FEWEST_IN_TRAINING:
        return BlendChoice(0.0, np.zeros(0))
    errors = Held([fold == k for k in range(FOLDS)]).total(_held_out_errors, block, weights, state, h)
    best = int(errors.sum(axis=1).argmin())
    # The refits start from the fit to all profiles, which favours the likelihood, so it must win clearly.
    if best == 0 and advantage(errors[0], errors[1]) < 2:
        best = 1
    return BlendChoice(SHARES[best], errors[best])


def advantage(errors: Floats, others: Floats) -> float:
    """By how many standard errors the profiles' ``errors`` are below the ``others``, in a paired test."""
    gains = others - errors
    return float(gains.sum() / max(np.sqrt(gains @ gains), 1e-300))


def _held_out_errors(out: Bools, block: Block, weights: Floats, state: SweepState, h: float) -> Floats:
    """Refit without the profiles ``out``, and predict each of their points from the rest of its profile.

    Returns the squared errors as (share, profile).
    """
    model, is_held_out = state.model, out[block.owner]
    training, test = block.profiles(~out), block.profiles(out)
    kernel = kernel_estimate(training, weights[~is_held_out], model, h)
    summary, noise_shift = Points(model.basis.design(training), 1 / weights[~is_held_out]).summary(model), 0.0
    previous = -np.inf
    for _ in range(FOLD_SWEEPS):
        sums = expect(summary.with_noise_times(np.exp(noise_shift)), model)
        if abs(sums.log_likelihood - previous) < FOLD_TOLERANCE * state.spent:
            break
        previous = sums.log_likelihood
        model = maximise(sums.changed(expansion(sums, model)), model, state.penalties)
        if block.error_variance is None:  # a summary would rescale the known errors too
            noise_shift = model.allowed_noise_shift(noise_shift + log_rescaling(sums.misfit, sums.freedom, state.spent))
    model = model.with_noise_shift(noise_shift)
    points, errors = Points(model.basis.design(test), 1 / weights[is_held_out]), np.zeros((len(SHARES), len(block)))
    counts = weights[is_held_out] ** 2
    for row, share in zip(errors, SHARES, strict=True):
        mixed = blend(model, kernel, share, block)
        residuals = residuals_under(points, mixed)
        row[out] = test.per_profile(counts * residuals.squares / (points.precision(mixed) * residuals.freedom**2))
    return errors
