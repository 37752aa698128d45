"""Kriging of a region's modes from one window of profiles, by dense algebra.

With C the covariance of the fields at the profiles and (h, J) their evidence, the mean solves ``(C^-1 + J) u = h``.
J ties the modes of a profile together, and C the profiles of a mode. With the sites' noise N in the place of ``J^-1``,
each mode is on its own. That gives the variances, and an iteration on the sites' values gives the exact mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse.linalg import LinearOperator, gmres

from xfpca.correlation.space.region import Region, Sites, given, inverses
from xfpca.errors import DataError
from xfpca.model.evidence import Evidence, Posterior
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.stacks import matvec

RESTART, RESTARTS = 60, 5
TOLERANCE = 1e-3  # of the sites, in the standard errors of their predictions, in the root mean square
JITTER = 1e-10  # of a field's variance


class Prior(Protocol):
    """What is known of the fields before a window: their mean, and factors of the covariance that this has removed."""

    def at(self, keys: Floats) -> tuple[Floats, Floats]:
        """(place, mode) and (mode, place, factor)."""

    def without(self, keys: Floats) -> Self:
        """Less what it has learnt from these profiles."""


def factorised(upper: Floats) -> Floats:
    """Cholesky's lower factor, in Fortran's order, in the place of a matrix whose upper triangle is right."""
    factor, failure = dpotrf(upper.T, lower=True, overwrite_a=True, clean=True)
    if failure or not np.isfinite(factor[-1, -1]):
        raise DataError(
            "The covariance between the profiles of a region is not positive definite, so they cannot be mapped. "
            "If the fit was read from a file, it may be damaged. Otherwise, look for fill values in the data."
        )
    return factor


def whiteners(upper: Floats, noise: Floats) -> Floats:
    """For each mode, W with ``W W' = (C + N)^-1``, in the place of C. It is upper triangular."""
    for matrix, diagonal in zip(upper, noise.T, strict=True):
        matrix[np.diag_indices(len(matrix))] += diagonal
        dtrtri(factorised(matrix), lower=True, overwrite_c=True)
    return upper


def solved(whitener: Floats, values: Floats) -> Floats:
    """``(C + N)^-1`` times each mode's column of ``values``."""
    return np.column_stack([W @ (column @ W) for W, column in zip(whitener, values.T.copy(), strict=True)])


@dataclass(frozen=True, eq=False)
class Coupling:
    """The profiles' evidence, which ties their modes together, under the typical cavity distribution."""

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
        """The sites' values y less the prior mean, ``(C + N)^-1 y``, and whether they converged.

        The right values make the fields' mean u satisfy ``C^-1 u = h - J u``. A step of expectation propagation moves
        toward them, but overshoots where many profiles say the same of several modes. So GMRES chooses the steps.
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
    whitener: Floats  # (mode, profile, profile)
    weights: Floats  # of each profile's covariance with a place, in the mean there
    converged: bool

    @classmethod
    def of(cls, region: Region, prior: Prior, keys: Floats, evidence: Evidence, cavity: Floats | None = None) -> Self:
        """``evidence`` is on the region's modes. ``cavity`` has each profile's own variance, for the typical one."""
        prior = prior.without(keys)
        coupling, (expected, factors) = Coupling.of(region, evidence, cavity), prior.at(keys)
        covariance = region.kernel.covariances(region.weights, keys, keys, True)
        if factors.size:
            covariance -= factors @ factors.swapaxes(1, 2)
        whitener = whiteners(covariance, coupling.noise)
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

    def _whitened(self, cross: Floats) -> Floats:
        for W, rows in zip(self.whitener, cross, strict=True):
            dtrmm(1.0, W.T, rows.T, lower=True, overwrite_b=True)
        return cross

    def at(self, keys: Floats, shapes: Bools) -> tuple[Floats, Floats]:
        """The mean and the variance of the sum of these shapes: (place, mode)."""
        expected, variance, cross = self._cross(keys, shapes)
        mean = expected + matvec(cross, self.weights.T).T
        white = self._whitened(cross)
        return mean, np.maximum(variance - np.vecdot(white, white).T, 0.0)

    def gains(self, keys: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The weight of each site in the mean at each place, as (mode, place, profile), and the variance there.

        A place that is one of the profiles has its row, and is predicted from the others. Any other has -1.
        """
        _, variance, cross = self._cross(keys, np.ones(len(self.region.kernel.shapes), bool))
        white, profiles = self._whitened(cross), np.flatnonzero(rows >= 0)
        variance = np.maximum(variance - np.vecdot(white, white).T, self.region.private)
        theirs = self.whitener[:, rows[profiles]]
        precision = np.vecdot(theirs, theirs)
        white[:, profiles] = -theirs / precision[..., None]
        variance[profiles] = np.maximum(1 / precision.T - self.sites.noise[rows[profiles]], self.region.private)
        gains = white @ self.whitener.swapaxes(1, 2)
        gains[:, profiles, rows[profiles]] = 0.0
        return gains, variance

    def left_out(self, groups: list[Ints] | None = None) -> tuple[Floats, Floats]:
        """The mean and the variance at each profile, given all but itself, or all but its group."""
        precision = np.vecdot(self.whitener, self.whitener).T
        pull, total = self.weights / precision, 1 / precision
        for rows in groups or ():
            some = self.whitener[:, rows]
            covariance = inverses(some @ some.swapaxes(1, 2))
            pull[rows], total[rows] = matvec(covariance, self.weights[rows].T).T, np.einsum("kii->ik", covariance)
        return self.sites.value - pull, np.maximum(total - self.sites.noise, self.region.private)
