"""Kriging of a region's modes from one window of profiles, by dense algebra.

Let C be the covariance of the fields u at the profiles, and (h, J) the profiles' evidence. The posterior mean solves
``(C^-1 + J) u = h``. C links the profiles within each mode, and J links the modes within each profile.

Expectation propagation replaces ``J^-1`` by a diagonal noise N, so that each mode is solved alone from ``C + N``. That
gives approximate variances. An iteration on the sites' values then gives the exact mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy.linalg.blas import get_blas_funcs
from scipy.linalg.lapack import get_lapack_funcs
from scipy.sparse.linalg import LinearOperator, gmres

from xfpca.correlation.space.partition import WINDOW
from xfpca.correlation.space.region import Region, Sites, given
from xfpca.correlation.space.shapes import PRIVATE
from xfpca.errors import DataError
from xfpca.model.evidence import Evidence, Posterior
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.stacks import matvec

RESTART, RESTARTS = 60, 5
TOLERANCE = 1e-3  # of the sites, in the standard errors of their predictions, in the root mean square
ROUNDING, ALWAYS_DOUBLE = 0.02, 2  # the share of the nugget that rounding may reach at worst; leading modes
JITTER = 1e-10  # of a field's variance


class Prior(Protocol):
    """What is known of the fields before a window: their mean, and factors of the covariance that this has removed."""

    def at(self, keys: Floats) -> tuple[Floats, Floats]:
        """The mean on (place, mode), and the factors on (mode, place, factor)."""

    def without(self, keys: Floats) -> Self:
        """The prior without what it has learnt from these profiles."""


def factorised(upper: Floats) -> Floats:
    """Overwrite a symmetric matrix, of which only the upper triangle is read, with its lower Cholesky factor."""
    factor, failure = get_lapack_funcs("potrf", [upper])(upper.T, lower=True, overwrite_a=True, clean=True)
    if failure or not np.isfinite(factor[-1, -1]):
        raise DataError(
            "The covariance between the profiles of a region is not positive definite, so they cannot be mapped. "
            "If the fit was read from a file, it may be damaged. Otherwise, look for fill values in the data."
        )
    return factor


def whiteners(upper: Any, noise: Floats) -> Any:
    """Overwrite each mode's C with the upper triangular W for which ``W W' = (C + N)^-1``."""
    for matrix, diagonal in zip(upper, noise.T, strict=True):
        matrix[np.diag_indices(len(matrix))] += diagonal
        matrix.T[:] = inverted_triangle(factorised(matrix))
    return upper


def inverted_triangle(lower: Floats) -> Floats:
    """Invert a lower triangle by halves, since OpenBLAS multiplies triangles twice as fast as it inverts them."""
    if (half := len(lower) // 2) < 40:
        return get_lapack_funcs("trtri", [lower])(lower, lower=True)[0]
    first, last, times = (
        inverted_triangle(lower[:half, :half]),
        inverted_triangle(lower[half:, half:]),
        get_blas_funcs("trmm", [lower]),
    )
    lower[half:, :half] = times(-1.0, last, times(1.0, first, lower[half:, :half], side=True, lower=True), lower=True)
    lower[:half, :half], lower[half:, half:] = first, last
    return lower


def in_lowest_safe_precision(covariances: Floats, nugget: Floats) -> list[Floats]:
    """Give the later modes single precision where it is safe, which halves the work."""
    n = covariances.shape[1]
    is_safe = n * np.finfo(np.float32).eps * covariances[:, 0, 0] < ROUNDING * nugget
    is_safe[: None if n < WINDOW // 2 else ALWAYS_DOUBLE] = False
    return [
        matrix.astype(np.float32) if safe else matrix.copy() for matrix, safe in zip(covariances, is_safe, strict=True)
    ]


def solved(whitener: list[Floats], values: Floats) -> Floats:
    """``(C + N)^-1`` times each mode's column of ``values``."""
    solution = np.empty(values.shape)
    for k, W in enumerate(whitener):
        times = get_blas_funcs("trmv", [W])
        solution[:, k] = times(W.T, times(W.T, values[:, k], lower=True), lower=True, trans=True)
    return solution


@dataclass(frozen=True, eq=False)
class CoupledSites:
    """The sites of a window under a given cavity variance, with the evidence that links their modes."""

    evidence: Evidence
    cavity: Floats  # its variance
    posterior: Posterior
    noise: Floats  # of the sites

    @classmethod
    def of(cls, region: Region, evidence: Evidence, cavity: Floats | None = None) -> Self:
        cavity = region.cavity if cavity is None else cavity
        posterior = given(evidence, 0 * cavity, cavity)
        noise = Sites.between(posterior, 0 * cavity, cavity).noise
        return cls(evidence, cavity, posterior, noise + JITTER * region.weights.sum(axis=1))

    def solved(self, solve: Callable[[Floats], Floats], expected: Floats) -> tuple[Floats, Floats, bool]:
        """Find the sites' values y that give the exact mean.

        ``solve`` applies ``(C + N)^-1``. Returns y less the prior mean, ``solve`` of that, and whether it converged.

        The exact mean u satisfies ``C^-1 u = h - J u``. A step of expectation propagation moves toward it, but
        overshoots where many profiles mix up the same modes. GMRES is therefore used to combine the steps.
        """
        (n, rank), J, spread = self.noise.shape, self.evidence.precision, np.sqrt(self.cavity + self.noise)

        def step(residual: Floats) -> Floats:
            return (spread * matvec(self.posterior.covariance, residual) / self.cavity).ravel()

        def applied(flat: Floats) -> Floats:
            weights = solve(values := flat.reshape(n, rank) * spread)
            return step(matvec(J, values - self.noise * weights) + weights)

        wanted = step(self.evidence.shift - matvec(J, expected))
        operator = LinearOperator((n * rank,) * 2, applied, dtype=np.float64)
        flat, failure = gmres(
            operator, wanted, rtol=0, atol=TOLERANCE * (n * rank) ** 0.5, restart=RESTART, maxiter=RESTARTS
        )
        values = flat.reshape(n, rank) * spread
        return values, solve(values), not failure


@dataclass(frozen=True, eq=False)
class Kriging:
    """The posterior of a region's fields. Arrays are (profile, mode) unless said otherwise."""

    region: Region
    prior: Prior
    keys: Floats
    factors: Floats  # the prior's, at the profiles
    sites: Sites
    whitener: list[Floats]  # of each mode
    weights: Floats  # of each profile's covariance with a place, in the mean there
    converged: bool

    @classmethod
    def of(cls, region: Region, prior: Prior, keys: Floats, evidence: Evidence, cavity: Floats | None = None) -> Self:
        """Solve a window. ``evidence`` is on the region's modes. ``cavity`` may give each profile its variance."""
        prior = prior.without(keys)
        coupling, (expected, factors) = CoupledSites.of(region, evidence, cavity), prior.at(keys)
        covariance = region.kernel.covariances(region.weights, keys, keys, True)
        if factors.size:
            covariance -= factors @ factors.swapaxes(1, 2)
        whitener = whiteners(
            in_lowest_safe_precision(covariance, coupling.noise.min(axis=0) + region.private), coupling.noise
        )
        values, weights, converged = coupling.solved(lambda values: solved(whitener, values), expected)
        return cls(region, prior, keys, factors, Sites(expected + values, coupling.noise), whitener, weights, converged)

    def _cross(self, keys: Floats, shapes: Bools) -> tuple[Floats, Floats, Floats]:
        """The prior mean and variance of these shapes at some places, and their covariance with the profiles."""
        weights = self.region.weights * shapes
        cross = self.region.kernel.covariances(weights, keys, self.keys)
        expected, factors = self.prior.at(keys)
        if not (shapes & self.region.kernel.shapes.lasting).any():
            expected, factors = 0 * expected, factors[..., :0]
        if factors.size:
            cross -= factors @ self.factors.swapaxes(1, 2)
        return expected, weights.sum(axis=1) - np.vecdot(factors, factors).T, cross

    def _whitened(self, cross: Floats) -> list[Floats]:
        return [
            get_blas_funcs("trmm", [W])(1.0, W.T, rows.astype(W.dtype, copy=False).T, lower=True, overwrite_b=True).T
            for W, rows in zip(self.whitener, cross, strict=True)
        ]

    def at(self, keys: Floats, shapes: Bools) -> tuple[Floats, Floats]:
        """The mean and the variance of the sum of these shapes: (place, mode)."""
        expected, variance, cross = self._cross(keys, shapes)
        mean = expected + (cross @ self.weights.T[..., None])[..., 0].T
        return mean, np.maximum(variance - _squares(self._whitened(cross)), 0.0)

    def gains(self, keys: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The kriging weights on (mode, place, profile), and the variance at each place.

        ``rows`` says which profile each place is, or -1 for none. A profile is predicted from the others.
        """
        _, variance, cross = self._cross(keys, np.ones(len(self.region.kernel.shapes), bool))
        whitened, profiles = self._whitened(cross), np.flatnonzero(rows >= 0)
        variance, precision = variance - _squares(whitened), _squares([W[rows[profiles]] for W in self.whitener])
        variance[profiles] = 1 / precision - self.sites.noise[rows[profiles]]
        for white, W, diagonal, gains in zip(whitened, self.whitener, precision.T, cross, strict=True):
            white[profiles] = -W[rows[profiles]] / diagonal[:, None]
            gains[:] = white @ W.T
        cross[:, profiles, rows[profiles]] = 0.0
        return cross, np.maximum(variance, self.region.private)

    def covariances(self, keys: Floats, shapes: Bools, is_near: Bools) -> tuple[Callable[[Ints], Floats], Floats]:
        """The covariances of the kriging errors of some shapes, between these places.

        Returns a function from rows to (mode, row, place), and the variances. The rows must be near places. A place
        that is not near keeps its prior variance.
        """
        (_, variance, cross), weights = self._cross(keys, shapes), self.region.weights * shapes
        white, factors = self._whitened(cross[:, is_near]), self.prior.at(keys)[1]
        variance[is_near] -= _squares(white)

        def of_rows(rows: Ints) -> Floats:
            among = self.region.kernel.covariances(weights, keys[rows], keys)
            if factors.size and (shapes & self.region.kernel.shapes.lasting).any():
                among -= factors[:, rows] @ factors.swapaxes(1, 2)
            near = np.cumsum(is_near)[rows] - 1
            return among - np.stack(
                [whitened[near] @ W.T for whitened, W in zip(white, self.whitener, strict=True)]
            ) @ cross.swapaxes(1, 2)

        return of_rows, np.maximum(variance, np.maximum(weights @ self.region.kernel.shapes.among(PRIVATE), JITTER))

    def left_out(self, groups: list[Ints] | None = None) -> tuple[Floats, Floats]:
        """The mean and the variance at each profile, given all but itself, or all but its group."""
        from xfpca.correlation.space import compiled

        total = 1 / _squares(self.whitener)
        pull = self.weights * total
        if groups:
            rows, ends = np.concatenate(groups), np.cumsum([len(group) for group in groups])
            for k, W in enumerate(self.whitener):
                pull[rows, k], total[rows, k] = compiled.by_group(W, self.weights[rows, k], rows, ends)
        return self.sites.value - pull, np.maximum(total - self.sites.noise, self.region.private)


def _squares(matrices: list[Floats]) -> Floats:
    """The sum of squares of each row of each mode's matrix, on (row, mode)."""
    return np.column_stack([np.vecdot(rows, rows) for rows in matrices]).astype(np.float64)
