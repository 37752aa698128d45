"""The correlogram: rho against the time lag, without a model, corrected for the shrinkage of the scores.

Let x_i be the scores from profile i alone, A_i the share of their variance that it resolves, and L the eigenvalues.
Then ``E[x_i' L x_j] = rho_ij tr(L A_i A_j)``. The estimate is the ratio of the two sums over the pairs in a bin of
lags.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xfpca.correlation.timeline import Timeline
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats

BATCHES = 16  # stretches of each segment, whose scatter gives the standard error
MOST_RESCALING = 2.0  # profiles that say almost nothing can put the scores' variance at zero, or below


@dataclass(frozen=True, eq=False)
class LagSums:
    """The two sums, on (batch, bin). The first bin pairs each profile with itself."""

    products: Floats
    expected: Floats  # what the products would be, were rho one

    def __add__(self, other: LagSums) -> LagSums:
        return LagSums(np.vstack([self.products, other.products]), np.vstack([self.expected, other.expected]))


@dataclass(frozen=True, eq=False)
class Correlogram:
    lag: Floats
    rho: Floats
    error: Floats

    def measured(self) -> Correlogram:
        """Without the lags at which there is no pair."""
        kept = ~np.isnan(self.rho)
        return Correlogram(self.lag[kept], self.rho[kept], self.error[kept])


def usual_lags(timeline: Timeline, count: int | None = None) -> Floats:
    """Multiples of the usual gap between launches: ``count`` of them, or a set that thins out as it goes."""
    steps = timeline.steps
    step = float(np.quantile(steps, 0.5, method="lower"))
    on_schedule = np.mean(np.abs(steps / step - 1) < 1e-6) > 0.25
    step = float(f"{step:.{8 if on_schedule else 2}g}")
    if count is not None:
        return step * np.arange(1, count + 1)
    lags = step * np.r_[1:21, 22:41:2, 44:81:4]
    return lags[lags <= max(timeline.longest_span / 2, step)]


def bin_edges(lags: Floats) -> Floats:
    """Halfway between the positive lags; the first and the last bin are symmetric."""
    halves = np.diff(lags) / 2 if len(lags) > 1 else lags / 2
    edges = np.r_[lags[0] - min(halves[0], lags[0] / 2), (lags[:-1] + lags[1:]) / 2, lags[-1] + halves[-1]]
    return edges * (1 - 1e-6)  # a gap that falls on an edge, as on a regular schedule, is not left to rounding


def lag_sums(evidence: Evidence, gaps: Floats, edges: Floats, variances: Floats) -> LagSums:
    """The sums for one segment. Running totals give a profile's sum over all its partners in a bin at once."""
    alone, n = evidence.posterior(), len(gaps)
    x, resolved = alone.mean, np.eye(len(variances)) - alone.covariance
    rows, columns = np.triu_indices(len(variances))
    weights = np.where(rows == columns, variances[rows], variances[rows] + variances[columns])
    a = np.ascontiguousarray(resolved[:, rows, columns])
    position = np.cumsum(np.minimum(gaps, 2 * edges[-1]))
    batches = [slice(*ends) for ends in pairwise(-(-np.arange(BATCHES + 1) * n // BATCHES))]
    partners = np.stack([np.searchsorted(position, position + edge) for edge in edges])

    def binned(values: Floats, weighted: Floats, at_lag_zero: Floats) -> Floats:
        running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values - values.mean(axis=0), axis=0)])
        level, sums = weighted @ values.mean(axis=0), np.empty((BATCHES, len(edges)))
        for row, batch in zip(sums, batches, strict=True):  # a batch's rows stay in the cache from one edge to the next
            reached = [np.vdot(weighted[batch], running.take(j, axis=0)) for j in partners[:, batch]]
            row[0], row[1:] = (
                at_lag_zero[batch].sum(),
                np.diff(reached) + np.diff(partners[:, batch], axis=0) @ level[batch],
            )
        return sums

    # A profile's product with itself holds noise too, of mean tr(L A) - tr(L A A). Less that, it is like any pair's.
    resolved_squares = a**2 @ weights
    noise = np.einsum("ikk->ik", resolved) @ variances - resolved_squares
    return LagSums(binned(x, x * variances, x**2 @ variances - noise), binned(a, a * weights, resolved_squares))


def correlogram(sums: LagSums, lags: Floats) -> Correlogram:
    """The estimate at lag zero, which is one, and at ``lags``; NaN where a bin holds no pair."""
    products, expected = sums.products.sum(axis=0), sums.expected.sum(axis=0)
    expected = np.where(expected > 1e-9 * expected[0], expected, np.nan)
    rho = products / expected
    shares = (sums.products - rho * sums.expected) / expected
    # The first bin is the scores' variance over the model's: one at the likelihood's maximum, but not for a kernel
    # estimate. Dividing by it makes rho a correlation, and an excess of variance in a batch is then not one of rho.
    variance = np.clip(rho[0], 1 / MOST_RESCALING, MOST_RESCALING)
    rho = rho / variance
    shares = (shares - rho * shares[:, :1]) / variance
    batches = np.maximum(np.count_nonzero(sums.expected > 1e-9 * expected, axis=0), 1)
    error = np.sqrt(np.sum(shares**2, axis=0) * batches / np.maximum(batches - 1, 1))
    error = np.where(batches > 2, error, np.where(np.isnan(rho), np.nan, 1.0))
    return Correlogram(np.r_[0.0, lags], np.r_[1.0, np.clip(rho[1:], -1, 1)], np.r_[0.0, error[1:]])
