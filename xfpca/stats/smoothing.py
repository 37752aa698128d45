"""Penalised splines, and the choice of their smoothing parameters.

A curve with B-spline coefficients c pays ``weight * |D c|^2``, where D takes third differences: the P-splines of Eilers
and Marx (1996). Each weight is set by the Fellner-Schall iteration (Wood and Fasiolo 2017), whose fixed point is
``weight = effective degrees of freedom / |D c|^2``.

Throughout, the log likelihood of c is ``rhs' c - c' information c / 2``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.design import band_of, unband

# A penalty's weight stays within this factor of the data's, which keeps the normal equations well conditioned.
WEIGHT_RANGE = 1e8


@cache
def roughness(size: int, order: int = 3) -> Floats:
    """The matrix of the sum of squared differences of the given order."""
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


@cache
def spectrum(size: int) -> tuple[Floats, Floats]:
    """The eigenvalues and vectors of ``roughness``, with those of its null space exactly zero."""
    values, vectors = np.linalg.eigh(roughness(size))
    values[:3] = 0.0
    return values, vectors


def reweigh(weight: Floats, freedom: Floats, cost: Floats, scale: Floats) -> Floats:
    """One Fellner-Schall step: a penalty's effective degrees of freedom, over its value at unit weight.

    ``scale`` is the size of the data's information, which bounds the new weight.
    """
    proposed = np.maximum(freedom, 1e-8) / np.maximum(cost, 1e-30)
    return np.clip(np.clip(proposed, weight / 100, weight * 100), scale / WEIGHT_RANGE, scale * WEIGHT_RANGE)


def penalised_terms(information: Floats, rhs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The curves that maximise the log likelihood, less each one's weight times its roughness.

    The coefficients of one curve follow those of another. Returns them as (basis function, curve), and the inverse of
    the penalised information.
    """
    values, vectors = spectrum(len(rhs) // len(weights))
    rotation = np.kron(np.eye(len(weights)), vectors)
    inverse = rotation @ _penalised_inverse(rotation.T @ information @ rotation, weights[:, None] * values) @ rotation.T
    return (inverse @ rhs).reshape(len(weights), -1).T, inverse


def _penalised_inverse(information: Floats, penalty: Floats) -> Floats:
    # The faint ridge fixes the coefficients that no point informs, as when there are only two distinct levels.
    ridge = 1e-10 * np.diag(information).reshape(penalty.shape).mean(axis=1, keepdims=True) + 1e-22
    return np.linalg.inv(information + np.diag((penalty + ridge).ravel()))


def term_weights(information: Floats, rhs: Floats, size: int, residual: tuple[float, float] | None = None) -> Floats:
    """The smoothing parameters for ``penalised_terms``, by the Fellner-Schall iteration.

    If the information still lacks an unknown noise variance, give ``residual``: the data's sum of squares, and their
    number.
    """
    values, vectors = spectrum(size)
    curves = len(rhs) // size
    rotation = np.kron(np.eye(curves), vectors)
    information, rhs = rotation.T @ information @ rotation, rotation.T @ rhs
    scale = np.diag(information).reshape(curves, size).mean(axis=1) + 1e-12
    weight, variance = scale.copy(), 1.0
    for _ in range(50):
        penalty = weight[:, None] * values
        inverse = _penalised_inverse(information, penalty)
        solution = inverse @ rhs
        freedom = ((values > 0) - penalty * np.diag(inverse).reshape(curves, size)).sum(axis=1)
        if residual is not None:
            squares, count = residual
            misfit = squares - 2 * solution @ rhs + solution @ information @ solution
            variance = max(misfit, 1e-14 * squares) / max(count - freedom.sum() - 3 * curves, 1.0)
        previous = weight
        weight = reweigh(weight, freedom, solution.reshape(curves, size) ** 2 @ values / variance, scale)
        if np.all(np.abs(np.log(weight / previous)) * np.minimum(freedom, 1.0) < 0.01):
            break
    return weight


@dataclass(frozen=True, eq=False)
class Penalties:
    """Two penalty weights for each curve of a model: first the terms of the mean, and then the modes.

    ``rough`` multiplies a curve's squared third differences, and ``large`` its squared coefficients (a ridge).
    """

    rough: Floats
    large: Floats

    @classmethod
    def gentle(cls, curves: Floats, shrunk: Bools) -> Penalties:
        """Starting weights, at which each curve as it stands pays for only three degrees of freedom."""
        sizes = np.maximum(np.sum(curves**2, axis=0), 1e-12)
        rough = np.sum(curves * (roughness(len(curves)) @ curves), axis=0)
        return cls(3 / np.maximum(rough, 1e-6 * sizes), np.where(shrunk, 3 / sizes, 0.0))

    def bands(self, size: int) -> Floats:
        """The penalty matrices as bands: (WIDTH, basis function, curve)."""
        band = band_of(roughness(size))
        bands = band[..., None] * self.rough
        bands[0] += self.large
        return bands

    def take(self, curves: Bools | Ints) -> Penalties:
        return Penalties(self.rough[curves], self.large[curves])

    def matrices(self, size: int) -> Floats:
        """The penalty matrices in full: (curve, basis function, basis function)."""
        return unband(np.moveaxis(self.bands(size), -1, 0))

    def covariances(self, information: Floats) -> Floats:
        """The posterior covariance of each curve's coefficients, on the eigenvectors of ``spectrum``."""
        values, vectors = spectrum(information.shape[-1])
        prior = self.rough[:, None] * values + self.large[:, None] + 1e-11 * _scales(information)[:, None]
        return np.linalg.inv(vectors.T @ information @ vectors + prior[..., None] * np.eye(len(values)))

    def updated(self, curves: Floats, information: Floats, shrunk: Bools) -> tuple[Penalties, Floats]:
        """A Fellner-Schall step for each weight, and each curve's effective degrees of freedom.

        Only the ``shrunk`` curves have a penalty on their size.
        """
        values, vectors = spectrum(len(curves))
        scale, squares = _scales(information), (curves.T @ vectors) ** 2
        rough = self.rough[:, None] * values
        prior = rough + self.large[:, None] + 1e-11 * scale[:, None]
        freedom = np.clip(1 - prior * np.einsum("kpp->kp", self.covariances(information)), 0.0, 1.0)
        of_rough = np.sum(freedom * rough / prior, axis=1)
        large = reweigh(self.large, freedom.sum(axis=1) - of_rough, squares.sum(axis=1), scale)
        updated = Penalties(reweigh(self.rough, of_rough, squares @ values, scale), np.where(shrunk, large, 0.0))
        return updated, freedom.sum(axis=1)

    def loosened(self, curves: Floats, information: Floats) -> Penalties:
        """A step that may only lower the weights on roughness, as all profiles can show more detail than a sample."""
        updated, _ = self.updated(curves, information, self.large > 0)
        return Penalties(np.minimum(self.rough, updated.rough), self.large)


def _scales(information: Floats) -> Floats:
    """The mean diagonal entry of each curve's information."""
    return np.maximum(np.einsum("kpp->k", information) / information.shape[-1], 1e-12)
