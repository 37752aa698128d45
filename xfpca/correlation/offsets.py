"""Lasting differences between series, such as the offsets of their sensors, as a random effect in the mean's error.

When floats follow one another, their offsets look like a trend. No time scale within a series accounts for that.
"""

from dataclasses import replace

import numpy as np

from xfpca.correlation.solver import Observed
from xfpca.model.model import Model
from xfpca.model.roughness import split_evidence
from xfpca.model.uncertainty import Dependence
from xfpca.stats.block import Floats, Ints


def with_offsets(pairs: Dependence, observed: Observed, model: Model) -> Dependence:
    """Add a constant correlation within each series to the sums over pairs, where their means scatter beyond chance."""
    series, time = observed.places.series, observed.places.time
    count = int(series.max()) + 1
    if not 1 < count <= len(series) / 2:
        return pairs
    sums, block_series = np.zeros((count, 1 + 2 * model.rank)), np.split(series, np.cumsum(observed.tables.sizes)[:-1])
    for codes, part in observed.tables.map_each(_by_series, block_series, model.rank).gather():
        sums[codes] += part
    z, seen = model.terms.at(time, observed.places.covariates), sums[:, 0] > 0
    totals = np.column_stack([np.bincount(series, column) for column in z.T])[seen]
    size, scores, resolved = sums[seen, :1], *np.split(sums[seen, 1:], 2, axis=1)
    # The terms of the mean have taken up some of the differences between series.
    taken = np.sum(totals @ np.linalg.pinv(z.T @ z) * totals / totals[:, :1])
    freedom, share = max(len(size) - taken, 0.25), resolved / size
    by_chance = resolved + share**2 * pairs.terms[:, 0, 0] * size / size.sum()
    weights = resolved**2 / (by_chance + resolved**2 / 10 + 1e-12)  # long series count alike, short ones for less
    excess = np.sum(weights * (scores**2 * len(size) / freedom - by_chance) / (resolved**2 + 1e-12), axis=0)
    variance = np.maximum(excess, 0) / (weights.sum(axis=0) + 1e-12) * (1 + 3 / freedom)  # as Student's t widens it
    return replace(pairs, offsets=variance[:, None, None] * (totals.T @ totals))


def _by_series(table: Floats, series: Ints, rank: int) -> tuple[Ints, Floats]:
    """For each series in a block: its profiles with points, and the sums of their scores and of the shares resolved."""
    alone, (codes, group) = split_evidence(table, rank)[0].posterior(), np.unique(series, return_inverse=True)
    columns = [table.any(axis=1), *alone.mean.T, *(1 - np.einsum("ikk->ki", alone.covariance))]
    return codes, np.column_stack([np.bincount(group, column) for column in columns])
