"""What a fit reports of its correlation in space."""

from dataclasses import dataclass

import numpy as np

from xfpca.correlation.solver import POSITION, TIME, Observed
from xfpca.correlation.space.estimation import scales
from xfpca.correlation.space.propagation import is_placed
from xfpca.correlation.space.shapes import PARTS, PERSISTENT, SEASONAL
from xfpca.correlation.space.solver import Space
from xfpca.correlation.space.weights import groups_of
from xfpca.model.evidence import Evidence, unpack
from xfpca.model.joint import Modes
from xfpca.model.uncertainty import Dependence
from xfpca.stats.block import Floats

BINS, FEWEST_PAIRS = 16, 20
ROWS, COLUMNS = 200, 4000  # profiles, whose pairs stand for all


@dataclass(frozen=True, eq=False)
class InSpace:
    shares: Floats  # (mode, part)
    length: Floats  # (mode,)
    timescale: Floats | None
    distance: Floats
    free: Floats  # rho at each distance, without a model
    modelled: Floats  # the model's, over the same pairs


def described(solver: Space, observed: Observed, modes: Modes) -> tuple[InSpace, Dependence]:
    evidence, keys = Evidence(*unpack(observed.table())), observed.places.keys
    placed, (length, timescale) = is_placed(keys, evidence), scales(solver)
    shares = (
        solver.weights @ (solver.part[:, None] == np.arange(len(PARTS))) / solver.weights.sum(axis=1, keepdims=True)
    )
    lines = _by_distance(
        solver, keys[placed], Evidence(evidence.shift[placed], evidence.precision[placed]), modes.variances
    )
    return InSpace(shares, length, timescale if solver.duration else None, *lines), dependence_in_space(
        solver, keys[placed], modes
    )


def _by_distance(solver: Space, keys: Floats, evidence: Evidence, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """As against lag (see ``lags``), over pairs within a time scale of each other. Each bin has its own variance.

    Scores are departures from the record's mean, which lowers their correlation. The model's is lowered alike.
    """
    alone, columns, some = evidence.posterior(), [], keys[:: len(keys) // ROWS + 1]
    resolved = (np.eye(len(variances)) - alone.covariance) * np.sqrt(variances)[:, None]
    mixed = variances[None] @ solver.weights
    of_mean = solver.covariances(mixed, some, some).mean()
    for rows in groups_of(keys, solver.metric):
        own, x, A = keys[rows], alone.mean[rows] * np.sqrt(variances), resolved[rows].reshape(len(rows), -1)
        products, weights = x @ x.T, A @ A.T
        # A profile's product with itself holds noise too.
        itself = np.diag(products) - np.einsum("ikk,k->i", resolved[rows], np.sqrt(variances)) + np.diag(weights)
        with_mean = solver.covariances(mixed, own, some)[0].mean(axis=1)
        modelled = solver.covariances(mixed, own, own)[0] - with_mean - with_mean[:, None] + of_mean
        sizes = [
            (size + size[:, None]) / 2 * weights for size in (itself / (np.diag(weights) + 1e-300), np.diag(modelled))
        ]
        distance = np.linalg.norm(own[:, None, POSITION] - own[:, POSITION], axis=2)
        lag = np.nan_to_num(np.abs(own[:, None, TIME] - own[:, TIME]))
        pairs = np.triu(lag <= max(solver.duration or np.inf, np.quantile(lag, 0.2)), 1)
        columns.append(np.stack([distance, products, sizes[0], modelled * weights, sizes[1]])[:, pairs])
    table = np.hstack(columns)
    edges = (
        np.quantile(table[0], np.linspace(0, 1, int(np.clip(table.shape[1] // 100, 1, BINS)) + 1)[1:-1] ** 2)
        if table.size
        else np.zeros(0)
    )
    which = np.searchsorted(np.unique(edges), table[0])
    sums = np.stack([np.bincount(which, values) for values in (np.ones(len(which)), *table)])
    sums = sums[:, (sums[0] >= FEWEST_PAIRS) & (sums[3] > 0) & (sums[5] > 0)]
    return sums[1] / sums[0], np.clip(sums[2] / sums[3], -1, 1), sums[4] / sums[5]


def dependence_in_space(solver: Space, keys: Floats, modes: Modes) -> Dependence:
    """Of the anomalies: the region's own climatology is what the fit describes, and no error of it."""
    rows, columns = keys[:: len(keys) // ROWS + 1], keys[len(keys) // COLUMNS // 2 :: len(keys) // COLUMNS + 1]
    shares = solver.weights / np.maximum(solver.weights.sum(axis=1, keepdims=True), 1.0)
    rho = solver.covariances(shares * ~solver.among(PERSISTENT, SEASONAL), rows, columns)
    rho *= rows[:, None, 0] != columns[:, 0]
    growth, flat = len(keys) ** 2 / (len(rows) * len(columns)), rho.reshape(len(rho), -1)
    terms = growth * modes.terms.at(rows[:, TIME]).T @ rho @ modes.terms.at(columns[:, TIME])
    sizes, axes = np.linalg.eigh((terms + terms.swapaxes(1, 2)) / 2)
    return Dependence(axes * np.maximum(sizes, 0.0)[:, None] @ axes.swapaxes(1, 2), growth * flat @ flat.T)
