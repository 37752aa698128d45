"""The eigenfunctions of a kernel estimate, and the likelihood of the profiles under the first few."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xfpca.kernel.estimators import Estimator, Moments
from xfpca.stats.block import Block, Floats
from xfpca.stats.design import sandwich
from xfpca.stats.splines import Basis

# The noise variances that are tried: the logarithm of their share of the variance about the mean, in steps of one.
LOG_NOISES = np.arange(-12.0, 1.5)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenproblem of the estimate, solved among splines as fine as the bandwidth (Galerkin's method)."""

    basis: Basis
    nodes: Floats
    values: Floats  # all eigenvalues, falling; the last may be negative
    functions: Floats  # (basis function, mode), with unit integral norm
    probes: Floats  # (node, mode): the functions at the nodes, times the quadrature's weights

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.values > 1e-10 * max(self.values[0], 0.0)))

    def loadings(self, count: int) -> Floats:
        return self.functions[:, :count] * np.sqrt(np.maximum(self.values[:count], 0.0))


def spectrum_of(estimator: Estimator, moments: Moments, at_least: int = 0) -> Spectrum:
    """The eigenfunctions of the estimate, in splines with ``at_least`` intervals, and none wider than the bandwidth."""
    basis = Basis.uniform(max(12, at_least, int(np.ceil(1 / estimator.smoother.h - 1e-9))))
    nodes, weights = basis.quadrature(3)
    orthonormal = np.linalg.inv(np.linalg.cholesky(basis.gram)).T
    probes = weights[:, None] * basis.at(nodes) @ orthonormal
    values, vectors = np.linalg.eigh(probes.T @ estimator.surface(moments, nodes) @ probes)
    return Spectrum(basis, nodes, values[::-1], orthonormal @ vectors[:, ::-1], probes @ vectors[:, ::-1])


@dataclass(frozen=True, eq=False)
class Projection:
    """The sufficient statistics of each profile's values y, given the loadings F at its levels."""

    gram: Floats  # F' F
    cross: Floats  # F' y
    squares: Floats  # y' y
    count: Floats

    def first(self, modes: int) -> Projection:
        return Projection(self.gram[:, :modes, :modes], self.cross[:, :modes], self.squares, self.count)

    def losses(self, noise: float | Floats) -> Floats:
        """Each profile's negative log likelihood, less a constant, with 1, 2, ... modes: (profile, modes).

        One Cholesky factor serves every number of modes, because the factor of a leading block is the leading block of
        the factor. Bordering the matrix with F' y puts the forward solve in the factor's last row.
        """
        n, k = self.cross.shape
        noise = np.broadcast_to(noise, n)[:, None]
        bordered = np.empty((n, k + 1, k + 1))
        bordered[:, :k, :k] = np.eye(k) + self.gram / noise[..., None]
        bordered[:, k, :k] = bordered[:, :k, k] = self.cross / noise
        bordered[:, k, k] = 1 + 2 * self.squares / noise[:, 0]
        factor = np.linalg.cholesky(bordered)
        explained = 2 * np.log(np.diagonal(factor, axis1=1, axis2=2)[:, :k]) - factor[:, k, :k] ** 2
        return (self.count[:, None] * np.log(noise) + self.squares[:, None] / noise + np.cumsum(explained, axis=1)) / 2

    def misfit(self, noise: float | Floats) -> Floats:
        """Each profile's sum of squares about its own best linear prediction."""
        ridge = np.multiply.outer(noise, np.eye(self.cross.shape[1]))
        scores = np.linalg.solve(self.gram + ridge, self.cross[..., None])[..., 0]
        return self.squares - np.sum(scores * self.cross, axis=1) - noise * np.sum(scores**2, axis=1)


def noise_table(block: Block, basis: Basis, loadings: Floats) -> Floats:
    """The block's negative log likelihood at each of ``LOG_NOISES``, with 1, 2, ... modes."""
    design = basis.design(block)
    gram = sandwich(design.band(np.ones(len(block.value))), loadings)
    projection = Projection(
        gram, design.cross(block.value) @ loadings, block.per_profile(block.value**2), 1.0 * block.row_size
    )
    return np.stack([projection.losses(noise).sum(axis=0) for noise in np.exp(LOG_NOISES)])


def likeliest_noise(table: Floats) -> Floats:
    """For each column of a ``noise_table``, the noise variance at its minimum, interpolated between the rows."""
    # Toward small variances the loss grows as 1 / variance, which no polynomial in the log variance can follow. So that
    # term plus a cubic is fitted through the five rows around the lowest.
    steps, fine = np.arange(-2, 3), np.linspace(-2.0, 2.0, 801)
    through, between = (np.c_[np.exp(-x), np.vander(x, 4)] for x in (steps, fine))
    lowest = table.argmin(axis=0)
    middle = np.clip(lowest, 2, len(table) - 3)
    curves = between @ np.linalg.solve(through, np.take_along_axis(table, middle + steps[:, None], axis=0))
    curves[np.abs(fine[:, None] + middle - lowest) > 1] = np.inf
    return np.exp(LOG_NOISES[middle] + fine[curves.argmin(axis=0)])
