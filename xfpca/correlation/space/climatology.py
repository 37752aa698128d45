"""The climatology of a region whose record is too long for one window, from inducing points.

The persistent and seasonal parts of each field are ``loadings @ beta``, with beta standard normal. What remains is
taken as independent between runs of profiles. This is Snelson and Ghahramani's partially independent conditional
approximation.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfpca.correlation.solver import NUMBER
from xfpca.correlation.space.kriging import CoupledSites, whiteners
from xfpca.correlation.space.partition import WINDOW
from xfpca.correlation.space.region import Region
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import matvec

INDUCING, CANDIDATES = 200, 2000
RUN = 150  # profiles
MOST_SCORES = 150_000  # profiles times modes; a longer record is thinned, as its climatology is then well known
JITTER = 1e-7  # of the variance at the inducing points


@dataclass(frozen=True, eq=False)
class Climatology:
    """The inducing posterior: that of beta, rotated so that its components are independent."""

    region: Region
    keys: Floats
    projection: Floats  # (mode, point, component): from the covariances with the points to the loadings
    mean: Floats  # (mode, component)
    variance: Floats
    numbers: Floats  # of the profiles from which it was found
    weights: Floats  # (profile, mode): of each one's loadings in the mean
    converged: bool = True

    @classmethod
    def none(cls, region: Region, keys: Floats) -> Self:
        """A climatology without inducing points, which says nothing."""
        empty = np.zeros((len(region.weights), 0))
        return cls(region, keys[:0], empty[:, :, None] * empty[:, None], empty, empty, np.zeros(0), empty.T)

    @classmethod
    def of(cls, region: Region, keys: Floats, evidence: Evidence) -> Self:
        """Condition on profiles in the order of time, with their evidence on the region's modes."""
        coupling, weights, points = CoupledSites.of(region, evidence), _lasting(region), _inducing_points(region, keys)
        among = region.kernel.covariances(weights, points, points)
        whitener = whiteners(among, np.tile(JITTER * weights.sum(axis=1) + 1e-12, (len(points), 1)))
        runs = [slice(start, start + RUN) for start in range(0, len(keys), RUN)]
        within, white = [], np.empty((len(weights), len(keys), len(points)))
        for rows in runs:
            run = keys[rows]
            loadings = region.kernel.covariances(weights, run, points) @ whitener
            left = region.kernel.covariances(region.weights, run, run, True) - loadings @ loadings.swapaxes(1, 2)
            within.append(whiteners(left, coupling.noise[rows]))
            white[:, rows] = within[-1].swapaxes(1, 2) @ loadings
        information, turn = np.linalg.eigh(white.swapaxes(1, 2) @ white)
        variance = 1 / (1 + np.maximum(information, 0.0))
        covariance = turn * variance[:, None] @ turn.swapaxes(1, 2)

        def by_run(values: Floats, transposed: bool) -> Floats:
            parts = (
                values[:, None, rows] @ (W.swapaxes(1, 2) if transposed else W)
                for rows, W in zip(runs, within, strict=True)
            )
            return np.concatenate(list(parts), axis=2)[:, 0]

        def beta_from(values: Floats) -> tuple[Floats, Floats]:
            values = by_run(values.T.copy(), False)
            return matvec(covariance, (values[:, None] @ white)[:, 0]), values

        def solve(values: Floats) -> Floats:  # by Woodbury's identity
            beta, values = beta_from(values)
            return by_run(values - (white @ beta[..., None])[..., 0], True).T

        values, pulls, converged = coupling.solved(solve, 0 * evidence.shift)
        beta = (beta_from(values)[0][:, None] @ turn)[:, 0]
        return cls(region, points, whitener @ turn, beta, variance, keys[:, NUMBER], pulls, converged)

    @property
    def variance_outside(self) -> Floats:
        """The variance of beta without one window, which is taken to hold an even share of the record's information."""
        share = WINDOW / max(len(self.numbers), WINDOW)
        return self.variance / (1 - share * (1 - self.variance))

    def without(self, keys: Floats) -> Self:
        """The prior for the window of these profiles, which would otherwise count twice and predict themselves.

        Their contribution is taken off the mean, so that conditioning on them restores the mean of the whole record.
        """
        _, ours, theirs = np.intersect1d(self.numbers, keys[:, NUMBER], return_indices=True)
        pull = self.weights[ours].T[:, None] @ self.region.kernel.covariances(
            _lasting(self.region), keys[theirs], self.keys
        )
        variance = self.variance_outside
        return replace(self, mean=self.mean - variance * (pull @ self.projection)[:, 0], variance=variance)

    def loadings(self, keys: Floats) -> Floats:
        """The loadings of beta at some places, on (mode, place, component)."""
        if not len(self.keys):
            return np.zeros((len(self.mean), len(keys), 0))
        return self.region.kernel.covariances(_lasting(self.region), keys, self.keys) @ self.projection

    def learnt(self, keys: Floats) -> Floats:
        """Weights on (mode, place, inducing point), which condition a prior draw on the data outside a window.

        Times the draw at the inducing points, they give what must be subtracted from it at the places.
        """
        return self.loadings(keys) * (1 - np.sqrt(self.variance_outside))[:, None] @ self.projection.swapaxes(1, 2)

    def at(self, keys: Floats) -> tuple[Floats, Floats]:
        loadings = self.loadings(keys)
        return matvec(loadings, self.mean).T, loadings * np.sqrt(1 - self.variance)[:, None]


def thinned(count: int, rank: int) -> Ints:
    """The rows of evenly spread runs of a record's profiles, few enough for the climatology."""
    runs = -(-count // RUN)
    kept = np.linspace(0, runs - 1, min(runs, MOST_SCORES // (rank * RUN) + 1)).round()
    return np.flatnonzero(np.isin(np.arange(count) // RUN, kept))


def _lasting(region: Region) -> Floats:
    return region.weights * region.kernel.shapes.lasting


def _inducing_points(region: Region, keys: Floats) -> Floats:
    """Choose the points by pivoted Cholesky: each lies where those before it leave the most variance."""
    keys = keys[:: len(keys) // CANDIDATES + 1].copy()
    keys[:, NUMBER] = -1 - np.arange(len(keys))  # an inducing point is no profile
    weights = _lasting(region)
    mixed = (weights / np.arange(1, len(weights) + 1)[:, None] ** 2).sum(axis=0, keepdims=True)
    mixed /= mixed.sum() + 1e-300
    left, rows = np.ones(len(keys)), np.zeros((min(INDUCING, len(keys)), len(keys)))
    chosen: list[int] = []
    for k in range(len(rows)):
        if left[best := int(np.round(left, 9).argmax())] <= 1e-6:
            break
        covariance = region.kernel.covariances(mixed, keys[[best]], keys)[0, 0]
        rows[k] = (covariance - rows[:k, best] @ rows[:k]) / np.sqrt(left[best])
        left -= rows[k] ** 2
        left[best] = 0.0
        chosen.append(best)
    return keys[chosen]
