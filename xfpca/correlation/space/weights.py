"""The weights of the shapes and the stretch of distances, by composite likelihood over groups of a region's profiles.

Both take steps of average information (Gilmour, Thompson and Cullis 1995), under Gaussian priors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotri
from scipy.optimize import nnls

from xfpca.correlation.solver import SERIES
from xfpca.correlation.space.kriging import JITTER, factorised
from xfpca.correlation.space.region import Sites
from xfpca.correlation.space.shapes import PRIVATE, Kernel, symmetric
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import matvec
from xfpca.stats.sums import Sums, add_up

LEAST_PRIVATE = 1e-6  # keeps the covariance of profiles at one place and time regular
SHRINK = 0.1  # a weight falls at most to this share in one step, as a step from above overshoots
SETTLED = 2.0  # a gain in log likelihood, for each mode
STRETCH_SPREAD = 0.5  # of the prior on the logarithm of a ratio of lengths
LONGEST_STEP, NUDGE = 0.7, 1e-4  # in that logarithm: of a step, and of a finite difference


@dataclass(frozen=True, eq=False)
class Slopes(Sums):
    gradient: Floats  # (mode, parameter)
    information: Floats  # (mode, parameter, parameter): the mean of the observed and the expected one
    log_cavity: Floats  # (mode,): of the variance that the other profiles leave, summed over the profiles


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian prior on the weights, which is cut off at zero: (mode, shape). A spread of zero holds one there."""

    mean: Floats
    spread: Floats


def improved_weights(
    weights: Floats, belief: Belief, kernel: Kernel, keys: Floats, sites: Sites, groups: list[Ints], steps: int
) -> tuple[Floats, Floats, float]:
    """The weights, the typical cavity variance, and the log likelihood that the last step should gain for each mode.

    The steps end early once that is little.
    """
    free, weights, gain = np.asarray(belief.spread.any(axis=0)), weights.copy(), 0.0
    tables = [(kernel.table(keys[rows], free), sites[rows]) for rows in groups]
    repeats = max(sum(map(len, groups)) / len(keys), 1.0)  # groups may overlap
    for _ in range(steps):
        now, slopes = weights[:, free], add_up([_slopes(*group, weights[:, free]) for group in tables])
        precision = belief.spread[:, free] ** -2.0
        gradient = slopes.gradient / repeats + precision * (belief.mean[:, free] - now)
        information = slopes.information / repeats + precision[:, None] * np.eye(now.shape[1])
        wanted = np.stack([_step(*each) for each in zip(now, gradient, information, strict=True)])
        gain = float(np.sum(gradient * (wanted - now))) / 2 / len(now)
        weights[:, free] = np.maximum(wanted, SHRINK * now)
        weights = np.maximum(weights, LEAST_PRIVATE * kernel.shapes.among(PRIVATE))
        if gain < SETTLED:
            break
    return weights, np.exp(slopes.log_cavity / sum(map(len, groups))), gain


class _Inverses:
    """Of each mode's covariance of the sites."""

    def __init__(self, covariances: Floats, noise: Floats) -> None:
        for matrix, diagonal in zip(covariances, noise.T, strict=True):
            matrix[np.diag_indices(len(matrix))] += diagonal + JITTER * matrix[0, 0]
            dpotri(factorised(matrix), lower=True, overwrite_c=True)
        self.matrices = symmetric(covariances)
        self.cavities = np.maximum(1 / np.einsum("kii->ki", covariances) - noise.T, LEAST_PRIVATE)

    def slopes(self, alpha: Floats, pushed: Floats, traces: Floats) -> Slopes:
        """From ``alpha = C^-1 y`` and, for each derivative D of C, ``D alpha`` and the trace of ``C^-1 D``."""
        gradient, information = (
            np.vecdot(pushed, alpha[:, None]) - traces,
            pushed @ self.matrices @ pushed.swapaxes(1, 2),
        )
        return Slopes(gradient / 2, information / 2, np.log(self.cavities).sum(axis=1))


def _slopes(table: Floats, sites: Sites, weights: Floats) -> Slopes:
    (count, n, _), rank = table.shape, len(weights)
    inverses = _Inverses((weights @ table.reshape(count, -1)).reshape(rank, n, n), sites.noise)
    alpha = matvec(inverses.matrices, sites.value.T)
    pushed = (alpha @ table.reshape(-1, n).T).reshape(rank, count, n)
    return inverses.slopes(alpha, pushed, inverses.matrices.reshape(rank, -1) @ table.reshape(count, -1).T)


def _step(weights: Floats, gradient: Floats, information: Floats) -> Floats:
    """Newton's, by non-negative least squares."""
    scale = 1 / np.sqrt(np.diag(information))
    root = np.linalg.cholesky(information * np.outer(scale, scale) + 1e-6 * np.eye(len(weights)))
    return scale * nnls(root.T, root.T @ (weights / scale) + np.linalg.solve(root, gradient * scale), maxiter=1000)[0]


def improved_stretch(
    kernel: Kernel, usual: Floats, weights: Floats, keys: Floats, sites: Sites, groups: list[Ints]
) -> Kernel:
    """After one step. The prior is centred on ``usual``."""
    slopes = add_up([_stretch_slopes(kernel, weights, keys[rows], sites[rows]) for rows in groups])
    repeats, precision = max(sum(map(len, groups)) / len(keys), 1.0), STRETCH_SPREAD**-2
    gradient = slopes.gradient.sum(axis=0) / repeats + precision * (usual - kernel.stretch).ravel()
    step = np.linalg.solve(slopes.information.sum(axis=0) / repeats + precision * np.eye(4), gradient).reshape(2, 2)
    step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / LONGEST_STEP, 1.0)
    return replace(kernel, stretch=kernel.stretch + step)


def _stretch_slopes(kernel: Kernel, weights: Floats, keys: Floats, sites: Sites) -> Slopes:
    def of_metric(kernel: Kernel, metric: int) -> Floats:
        return kernel.covariances(weights * (kernel.shapes.metric == metric), keys, keys)

    parts = [of_metric(kernel, metric) for metric in range(3)]
    inverses = _Inverses(parts[0] + parts[1] + parts[2], sites.noise)
    alpha, pushed, traces = inverses.matrices @ sites.value.T[..., None], [], []
    for k, nudge in enumerate(NUDGE * np.eye(4).reshape(4, 2, 2)):
        change = (of_metric(replace(kernel, stretch=kernel.stretch + nudge), 1 + k // 2) - parts[1 + k // 2]) / NUDGE
        pushed.append((change @ alpha)[..., 0])
        traces.append(np.einsum("kij,kij->k", inverses.matrices, change))
    return inverses.slopes(alpha[..., 0], np.stack(pushed, axis=1), np.column_stack(traces))


def platform_errors(kernel: Kernel, weights: Floats, keys: Floats, sites: Sites) -> Floats:
    """(platform, mode): the squared errors of its scores when they are predicted from the other platforms'."""
    inverses = _Inverses(kernel.covariances(weights, keys, keys, True), sites.noise).matrices
    alpha, errors = matvec(inverses, sites.value.T), []
    for code in np.unique(keys[:, SERIES]):
        rows = np.flatnonzero(keys[:, SERIES] == code)
        misses = np.linalg.solve(inverses[:, rows[:, None], rows], alpha[:, rows, None])[..., 0]
        errors.append(np.sum(misses.T**2 / (1 + sites.noise[rows]), axis=0))
    return np.array(errors)
