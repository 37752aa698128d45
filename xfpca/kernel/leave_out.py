"""Leave-one-curve-out cross-validation (section 3 of the paper).

Each profile is scored under the covariance that is estimated without it. That estimate is either computed again, or
approximated to first order from the profile's influence Delta_i (Proposition 2). Matrices are written on the
eigenfunctions of the estimate from all profiles, where that estimate is diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xfpca.kernel.estimators import Estimator, Merged, Moments
from xfpca.kernel.mean import Mean, anomalies_with_and_without
from xfpca.kernel.spectrum import Projection, Spectrum
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import band_times
from xfpca.stats.stacks import matvec
from xfpca.stats.sums import add_up

LEAST_PAPER_NOISE = 1e-3  # the paper's sigma^2 is a difference, which may be negative
WORK_NUMBERS = 2**21  # in the largest array made for one batch of profiles


@dataclass(frozen=True, eq=False)
class Trial:
    """The estimate at one bandwidth, and how it is to be cross-validated."""

    estimator: Estimator
    moments: Moments
    spectrum: Spectrum
    counts: tuple[int, ...]  # the numbers of modes to score
    noises: Floats  # the noise variance that goes with each
    whole: bool = False  # score the left-out covariance itself, not its first-order modes
    exact: bool = False
    loss: str = "kl"


def leave_out_scores(block: Block, mean: Mean, trial: Trial) -> Floats:
    """The sum of the block's losses for each number of modes, each profile scored by the estimate without it."""
    spectrum, nodes = trial.spectrum, len(trial.spectrum.nodes)
    left_out = _refitted(trial) if trial.exact else _perturbed(trial)
    batch = max(1, WORK_NUMBERS // (nodes * (nodes if trial.exact or trial.whole else max(trial.counts))))

    def scores(piece: Block) -> Floats:
        piece = piece.profiles(piece.row_size > 0)
        if not len(piece):
            return np.zeros(len(trial.counts))
        centred, held_out = anomalies_with_and_without(piece, mean)
        loadings = spectrum.functions @ left_out(centred)
        design, across = spectrum.basis.design(held_out), loadings.swapaxes(1, 2)
        gram = across @ band_times(design.band(np.ones(len(held_out.value))), loadings)
        projection = Projection(
            gram,
            matvec(across, design.cross(held_out.value)),
            held_out.per_profile(held_out.value**2),
            1.0 * held_out.row_size,
        )
        losses = [
            projection.first(count).losses(noise)[:, -1]
            if trial.loss == "kl"
            else projection.first(count).misfit(noise)
            for count, noise in zip(trial.counts, _left_out_noises(centred, trial), strict=True)
        ]
        return np.sum(losses, axis=1)

    return add_up(scores(piece) for piece in block.pieces(batch))


def jackknife(block: Block, trial: Trial) -> Floats:
    """The sum over a block's anomalies of the squared change in each eigenvalue when a profile is left out."""
    probes = trial.spectrum.probes[:, : max(trial.counts)]
    influence = trial.estimator.influence(trial.moments, trial.spectrum.nodes, probes, probes)
    pieces = block.pieces(max(1, WORK_NUMBERS // probes.size))
    return add_up(np.sum(np.einsum("ikk->ik", influence(piece)) ** 2, axis=0) for piece in pieces)


def _left_out_noises(block: Block, trial: Trial) -> Floats:
    """The noise variance with which each profile is scored, for each number of modes.

    The paper's sigma^2 is cheap to compute again without a profile. One that maximises the likelihood is not, and
    stays.
    """
    if not isinstance(trial.estimator, Merged):
        return trial.noises
    noises = trial.estimator.left_out_noises(trial.moments, block)
    return np.tile(np.maximum(noises, LEAST_PAPER_NOISE), (len(trial.counts), 1))


def _refitted(trial: Trial) -> Callable[[Block], Floats]:
    """The function that gives each profile's left-out loadings exactly, by solving the eigenproblem again."""
    estimator, spectrum = trial.estimator, trial.spectrum

    def loadings(block: Block) -> Floats:
        surfaces = estimator.surface(trial.moments - estimator.moments(block, by_profile=True), spectrum.nodes)
        return _leading(spectrum.probes.T @ surfaces @ spectrum.probes, max(trial.counts))

    return loadings


def _perturbed(trial: Trial) -> Callable[[Block], Floats]:
    """The function that gives each profile's left-out loadings from its first-order influence Delta_i.

    They are the eigenfunctions of ``C - Delta_i`` if ``trial.whole``, and otherwise those of Proposition 2.
    """
    spectrum, count = trial.spectrum, max(trial.counts)
    right = spectrum.probes if trial.whole else spectrum.probes[:, :count]
    influence = trial.estimator.influence(trial.moments, spectrum.nodes, spectrum.probes, right)
    if trial.whole:
        return lambda block: _leading(np.diag(spectrum.values) - influence(block), count)
    gaps, modes = spectrum.values[:, None] - spectrum.values[:count], np.arange(count)

    def loadings(block: Block) -> Floats:
        delta = influence(block)
        # Proposition 2 turns mode nu toward mode k by delta / gap. The exact angle for two modes alone is the same to
        # first order, and stays below 45 degrees when their eigenvalues are nearly equal.
        angles = np.arctan2(2 * delta * np.where(np.arange(len(gaps))[:, None] < modes, 1, -1), np.abs(gaps)) / 2
        angles[:, modes, modes] = 1.0
        values = np.maximum(spectrum.values[:count] - delta[:, modes, modes], 0.0)
        return angles * np.sqrt(values / np.sum(angles**2, axis=1))[:, None, :]

    return loadings


def _leading(matrices: Floats, count: int) -> Floats:
    """The first ``count`` eigenvectors of each matrix, times the roots of their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :])[:, :, : -count - 1 : -1]
