"""Kriging in linear time: a few pivots carry what is broad, and each place's nearest profiles the rest.

Neighbours alone cannot settle a broad mean or a season, and pivots alone miss the eddies.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from xfpca.correlation.solver import NUMBER
from xfpca.correlation.space.shapes import PERSISTENT, SEASONAL, TRANSIENT, Shapes
from xfpca.correlation.space.weights import Sites
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.sums import Sums

# The pivots and the neighbours of the first modes, of the next, and of the rest, which hold little of any error.
EFFORT = ((320, 32),) * 3 + ((128, 20),) * 2 + ((48, 10),)
PIVOT_CANDIDATES = 3000
BLOCK = 400  # profiles in a group for beta
JITTER = 1e-7  # of the variance of the pivots


def effort(mode: int) -> tuple[int, int]:
    return EFFORT[min(mode, len(EFFORT) - 1)]


@dataclass(frozen=True, eq=False)
class Pivots:
    """Each mode's field at the pivots is ``root @ beta``, where beta is standard normal."""

    shapes: Shapes
    weights: Floats
    keys: Floats
    whiteners: list[Floats]  # the inverse of each mode's root

    @classmethod
    def among(cls, keys: Floats, shapes: Shapes, weights: Floats) -> "Pivots":
        """By pivoted Cholesky: each next one is where those before leave most unknown."""
        smooth, keys = (
            weights * shapes.among(PERSISTENT, SEASONAL, TRANSIENT),
            keys[:: len(keys) // PIVOT_CANDIDATES + 1].copy(),
        )
        keys[:, NUMBER] = -1 - np.arange(len(keys))  # a pivot is no profile
        mixed = (smooth / np.arange(1, len(smooth) + 1)[:, None] ** 2).sum(axis=0, keepdims=True)
        left, rows = np.full(len(keys), mixed.sum()), np.zeros((min(effort(0)[0], len(keys)), len(keys)))
        chosen: list[int] = []
        for k in range(len(rows)):
            if left[best := int(np.round(left / (mixed.sum() + 1e-300), 9).argmax())] <= 1e-6 * mixed.sum() and chosen:
                break
            rows[k] = (shapes.covariances(mixed, keys[[best]], keys)[0, 0] - rows[:k, best] @ rows[:k]) / np.sqrt(
                left[best] + 1e-300
            )
            left -= rows[k] ** 2
            chosen.append(best)
        whiteners = []
        for mode, own in enumerate(shapes.covariances(smooth, keys[chosen], keys[chosen])):
            size = min(effort(mode)[0], len(own))
            root = np.linalg.cholesky(own[:size, :size] + (JITTER * own[0, 0] + 1e-12) * np.eye(size))
            whiteners.append(solve_triangular(root, np.eye(size), lower=True))
        return cls(shapes, weights, keys[chosen], whiteners)

    def loadings(self, keys: Floats, parts: Bools | bool = True) -> list[Floats]:
        """For each mode, the covariance of these parts of its field with beta: (place, pivot)."""
        smooth = self.weights * (self.shapes.among(PERSISTENT, SEASONAL, TRANSIENT) & parts)
        across = self.shapes.covariances(smooth, keys, self.keys)
        return [own[:, : len(whitener)] @ whitener.T for own, whitener in zip(across, self.whiteners, strict=True)]

    def remainders(self, keys: Floats, sites: Sites) -> tuple[list[Floats], Floats]:
        """The loadings of some profiles, and the upper triangles of the covariances that beta leaves their readings."""
        loadings, left = self.loadings(keys), self.shapes.covariances(self.weights, keys, keys, upper=True)
        for own, loading, noise in zip(left, loadings, sites.noise.T, strict=True):
            own -= loading @ loading.T
            own[np.diag_indices(len(keys))] += noise
        return loadings, left


@dataclass(frozen=True, eq=False)
class BroadSums(Sums):
    grams: Floats  # of each mode's whitened loadings and readings, flat and one after another
    log_determinant: float


def broad_sums(group: tuple[Floats, Sites], pivots: Pivots) -> BroadSums:
    """What a compact group says of beta. For this alone, what beta leaves is taken as independent between groups.

    Here and below, the readings may be (profile, draw, mode). All draws share the algebra.
    """
    keys, sites = group
    grams, log_determinant = [], 0.0
    for loading, left, value in zip(*pivots.remainders(keys, sites), np.moveaxis(sites.value, -1, 0), strict=True):
        root = np.linalg.cholesky(left.T)
        white = solve_triangular(root, np.column_stack([loading, value]), lower=True, check_finite=False)
        grams.append((white[:, : loading.shape[1] + 1].T @ white).ravel())
        log_determinant += 2 * np.log(np.diag(root)).sum()
    return BroadSums(np.concatenate(grams), log_determinant)


@dataclass(frozen=True, eq=False)
class Broad:
    """The posterior of beta, for each mode."""

    pivots: Pivots
    means: list[Floats]
    roots: list[Floats]  # of the covariances
    log_density: float  # of all the readings (of the first draw), less the constant in 2 pi

    @classmethod
    def of(cls, sums: BroadSums, pivots: Pivots, draws: tuple[int, ...] = ()) -> "Broad":
        sizes = np.array([len(whitener) for whitener in pivots.whiteners])
        means, roots, distance = [], [], sums.log_determinant
        ends = np.cumsum((sizes + 1) * (sizes + math.prod(draws)))
        for size, flat in zip(sizes, np.split(sums.grams, ends[:-1]), strict=True):
            gram, identity = flat.reshape(size + 1, -1), np.eye(size)
            root = solve_triangular(np.linalg.cholesky(gram[:size, :size] + identity), identity, lower=True).T
            mean = root @ (root.T @ gram[:size, size:])
            means.append(mean.reshape(size, *draws))
            roots.append(root)
            distance += gram[size, size] - gram[size, :size] @ mean[:, 0] - 2 * np.log(np.diag(root)).sum()
        return cls(pivots, means, roots, -distance / 2)


@dataclass(frozen=True, eq=False)
class Tile:
    """Some places, and only the profiles near them."""

    at: Floats  # keys
    keys: Floats
    sites: Sites
    candidates: Ints  # (place, candidate), among those profiles


def kriged(tile: Tile, broad: Broad, parts: Bools | bool = True) -> tuple[Floats, Floats, Floats]:
    """The mean of these parts of the fields, the variance that the neighbours leave, and that from beta.

    Each is (place, mode). A place that is a profile is predicted from the others.
    """
    pivots, rows, near = broad.pivots, np.arange(len(tile.at))[:, None], np.sort(tile.candidates, axis=1)
    usable = (np.diff(near, axis=1, prepend=-1) > 0) & (tile.keys[near, NUMBER] != tile.at[:, [NUMBER]])
    weights, (loadings, remainders) = pivots.weights * parts, pivots.remainders(tile.keys, tile.sites)
    across = pivots.shapes.covariances(weights, tile.at, tile.keys)
    mean = np.empty((len(tile.at), *tile.sites.value.shape[1:]))
    local, of_beta = np.empty((2, len(tile.at), len(weights)))
    for mode, (theirs, left, ours) in enumerate(
        zip(loadings, remainders, pivots.loadings(tile.at, parts), strict=True)
    ):
        cross = np.where(usable, (across[mode] - ours @ theirs.T)[rows, near], 0.0)
        count = min(effort(mode)[1], near.shape[1])
        best = np.argsort(
            np.where(usable, -np.abs(cross) / np.sqrt(np.diag(left))[near], 1.0).astype(np.float32), kind="stable"
        )[:, :count]
        best.sort(axis=1)
        chosen, cross, spare = near[rows, best], cross[rows, best], ~usable[rows, best]
        order = np.arange(count)
        among = left.ravel().take(
            chosen[:, np.minimum.outer(order, order)] * len(left) + chosen[:, np.maximum.outer(order, order)]
        )
        if spare.any():
            among = np.where(spare[:, :, None] | spare[:, None, :], np.eye(count), among)
        gains = np.linalg.solve(among, cross[..., None])[..., 0]
        spread = csr_array((gains.ravel(), chosen.ravel(), count * np.arange(len(gains) + 1)), (len(gains), len(left)))
        unexplained = ours - spread @ theirs
        mean[..., mode] = spread @ tile.sites.value[..., mode] + unexplained @ broad.means[mode]
        local[:, mode] = weights[mode].sum() - np.vecdot(ours, ours) - np.vecdot(gains, cross)
        of_beta[:, mode] = np.sum((unexplained @ broad.roots[mode]) ** 2, axis=1)
    return mean, np.maximum(local, 1e-9), of_beta
