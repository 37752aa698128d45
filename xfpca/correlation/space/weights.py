"""The weights of the shapes and the stretch of distances, by composite likelihood over groups of a region's profiles.

For each mode, the sites' values are ``y ~ N(0, C)``, where C is the weighted sum of the shapes plus the sites' noise.
The steps are Newton's, with the average information matrix (Gilmour, Thompson and Cullis 1995) and Gaussian priors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dlauum
from scipy.optimize import nnls

from xfpca.correlation.solver import SERIES
from xfpca.correlation.space.kriging import JITTER, factorised, inverted_triangle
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
class Derivatives(Sums):
    """The score and the information of the log likelihood, which add up over groups."""

    gradient: Floats  # (mode, parameter)
    information: Floats  # (mode, parameter, parameter): the mean of the observed and the expected one
    log_cavity: Floats  # (mode,): of the variance that the other profiles leave, summed over the profiles


@dataclass(frozen=True, eq=False)
class WeightPrior:
    """A Gaussian prior on the weights, truncated at zero, on (mode, shape). A shape of no spread is left out."""

    mean: Floats
    spread: Floats


def improved_weights(
    weights: Floats,
    weight_prior: WeightPrior,
    kernel: Kernel,
    keys: Floats,
    sites: Sites,
    groups: list[Ints],
    steps: int,
) -> tuple[Floats, Floats, float]:
    """Take up to ``steps`` Newton steps, ending early once they gain little.

    Returns the weights, the typical cavity variance before the last step, and the log likelihood that this step should
    gain, in the mean over the modes.
    """
    free, weights, gain = np.asarray(weight_prior.spread.any(axis=0)), weights.copy(), 0.0
    tables = [(kernel.table(keys[rows], free), sites[rows]) for rows in groups]
    repeats = max(sum(map(len, groups)) / len(keys), 1.0)  # groups may overlap
    for _ in range(steps):
        now, slopes = weights[:, free], add_up([_slopes(*group, weights[:, free]) for group in tables])
        precision = weight_prior.spread[:, free] ** -2.0
        gradient = slopes.gradient / repeats + precision * (weight_prior.mean[:, free] - now)
        information = slopes.information / repeats + precision[:, None] * np.eye(now.shape[1])
        wanted = np.stack([_step(*of_mode) for of_mode in zip(now, gradient, information, strict=True)])
        gain = float(np.sum(gradient * (wanted - now))) / 2 / len(now)
        weights[:, free] = np.maximum(wanted, SHRINK * now)
        weights = np.maximum(weights, LEAST_PRIVATE * kernel.shapes.among(PRIVATE))
        if gain < SETTLED:
            break
    return weights, np.exp(slopes.log_cavity / sum(map(len, groups))), gain


class _Inverses:
    """The inverse of each mode's C, and the cavity variances that it implies."""

    def __init__(self, covariances: Floats, noise: Floats) -> None:
        for matrix, diagonal in zip(covariances, noise.T, strict=True):
            matrix[np.diag_indices(len(matrix))] += diagonal + JITTER * matrix[0, 0]
            matrix.T[:], _ = dlauum(inverted_triangle(factorised(matrix)), lower=True, overwrite_c=True)
        self.matrices = symmetric(covariances)
        self.cavities = np.maximum(1 / np.einsum("kii->ki", covariances) - noise.T, LEAST_PRIVATE)

    def slopes(self, alpha: Floats, pushed: Floats, traces: Floats) -> Derivatives:
        """The derivatives, from ``alpha = C^-1 y`` and, for each derivative D of C, ``D alpha`` and ``tr(C^-1 D)``."""
        gradient, information = (
            np.vecdot(pushed, alpha[:, None]) - traces,
            pushed @ self.matrices @ pushed.swapaxes(1, 2),
        )
        return Derivatives(gradient / 2, information / 2, np.log(self.cavities).sum(axis=1))


def _slopes(table: Floats, sites: Sites, weights: Floats) -> Derivatives:
    (count, n, _), rank = table.shape, len(weights)
    inverses = _Inverses((weights @ table.reshape(count, -1)).reshape(rank, n, n), sites.noise)
    alpha = matvec(inverses.matrices, sites.value.T)
    pushed = (alpha @ table.reshape(-1, n).T).reshape(rank, count, n)
    return inverses.slopes(alpha, pushed, inverses.matrices.reshape(rank, -1) @ table.reshape(count, -1).T)


def _step(weights: Floats, gradient: Floats, information: Floats) -> Floats:
    """The weights after one Newton step, kept from going negative by non-negative least squares."""
    scale = 1 / np.sqrt(np.diag(information))
    root = np.linalg.cholesky(information * np.outer(scale, scale) + 1e-6 * np.eye(len(weights)))
    return scale * nnls(root.T, root.T @ (weights / scale) + np.linalg.solve(root, gradient * scale), maxiter=1000)[0]


def improved_stretch(
    kernel: Kernel, usual: Floats, weights: Floats, keys: Floats, sites: Sites, groups: list[Ints]
) -> Kernel:
    """The kernel after one Newton step in its stretch. The prior is centred on ``usual``."""
    slopes = add_up([_stretch_slopes(kernel, weights, keys[rows], sites[rows]) for rows in groups])
    repeats, precision = max(sum(map(len, groups)) / len(keys), 1.0), STRETCH_SPREAD**-2
    gradient = slopes.gradient.sum(axis=0) / repeats + precision * (usual - kernel.stretch).ravel()
    step = np.linalg.solve(slopes.information.sum(axis=0) / repeats + precision * np.eye(4), gradient).reshape(2, 2)
    step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / LONGEST_STEP, 1.0)
    return replace(kernel, stretch=kernel.stretch + step)


def _stretch_slopes(kernel: Kernel, weights: Floats, keys: Floats, sites: Sites) -> Derivatives:
    def of_metric(kernel: Kernel, metric: int) -> Floats:
        return kernel.covariances(weights * (kernel.shapes.metric == metric), keys, keys, upper=True)

    parts = [of_metric(kernel, metric) for metric in range(3)]
    inverses = _Inverses(parts[0] + parts[1] + parts[2], sites.noise)
    alpha, pushed, traces = inverses.matrices @ sites.value.T[..., None], [], []
    for k, nudge in enumerate(NUDGE * np.eye(4).reshape(4, 2, 2)):
        change = (of_metric(replace(kernel, stretch=kernel.stretch + nudge), 1 + k // 2) - parts[1 + k // 2]) / NUDGE
        # The change is symmetric and has no diagonal, so it is its upper triangle plus the transpose of that.
        pushed.append((change @ alpha + change.swapaxes(1, 2) @ alpha)[..., 0])
        traces.append(2 * np.vecdot(inverses.matrices, change).sum(axis=1))
    return inverses.slopes(alpha[..., 0], np.stack(pushed, axis=1), np.column_stack(traces))


def platform_errors(kernel: Kernel, weights: Floats, keys: Floats, sites: Sites) -> Floats:
    """The squared errors of each platform's sites when they are predicted from the other platforms: (platform, mode).

    A noisy site counts for less.
    """
    inverses = _Inverses(kernel.covariances(weights, keys, keys, True), sites.noise).matrices
    alpha, errors = matvec(inverses, sites.value.T), []
    for code in np.unique(keys[:, SERIES]):
        rows = np.flatnonzero(keys[:, SERIES] == code)
        residuals = np.linalg.solve(inverses[:, rows[:, None], rows], alpha[:, rows, None])[..., 0]
        errors.append(np.sum(residuals.T**2 / (1 + sites.noise[rows]), axis=0))
    return np.array(errors)
