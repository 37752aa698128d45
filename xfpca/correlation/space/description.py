"""What a fit reports of its correlation in space."""

from typing import Any

import numpy as np

from xfpca.correlation.solver import POSITION, TIME, Observed, Places, Solver
from xfpca.correlation.space.partition import compact_groups, in_order
from xfpca.correlation.space.scales import scales
from xfpca.correlation.space.shapes import OF_ANOMALY, OF_CLIMATOLOGY, PARTS, PERSISTENT, SEASONAL
from xfpca.correlation.space.solver import Space
from xfpca.errors import DataError
from xfpca.model.evidence import Evidence
from xfpca.model.joint import Modes
from xfpca.model.roughness import split_evidence
from xfpca.model.uncertainty import Dependence
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import matrix_function, matvec

BINS, FEWEST_PAIRS = 16, 20
GROUPS = 10
ROWS, COLUMNS = 200, 4000  # profiles, whose pairs stand for all


def by_region(solver: Solver, variances: Floats) -> dict[str, Floats]:
    """What varies from region to region, for the shared modes, which have these variances.

    Without times, all that varies within a region counts as its anomalies.
    """
    if not isinstance(solver, Space):
        raise DataError("This fit has no correlation in space, and so has no regions. Fit again with space=True.")
    x, y, z = solver.region_centre.T[:3]
    squares = solver.region_modes**2
    weights = squares @ solver.region_weights  # (region, shared mode, shape)
    variance = weights @ ~solver.lasting if solver.duration else matvec(squares, solver.region_variance)
    length, timescale = scales(solver, weights.reshape(-1, len(solver))).reshape(2, *variance.shape)
    stretch = solver.region_stretch[:, (OF_ANOMALY if solver.duration else OF_CLIMATOLOGY) - 1]
    return {
        "latitude": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "longitude": np.degrees(np.arctan2(y, x)),
        "radius": solver.region_radius,
        "variance": variance * variances,
        "length_scale": length,
        "elongation": np.exp(np.hypot(*stretch.T)),
        "bearing": (90 - np.degrees(np.arctan2(stretch[:, 1], stretch[:, 0])) / 2) % 180,
    } | ({"timescale": timescale} if solver.duration else {})


def described(solver: Space, observed: Observed, modes: Modes) -> tuple[dict[str, Any], Dependence]:
    """The variables that a fit reports, by name, and the sums of rho over the pairs of profiles."""
    placed = solver.members(observed)
    keys = observed.places.keys[placed]
    placed, keys = placed[order := in_order(keys)], keys[order]
    groups = _groups(solver, keys)
    rows = np.unique(np.concatenate(groups))
    (table,) = observed.tables.reordered(placed[rows], (len(rows),), observed.width).gather()
    groups = [np.searchsorted(rows, group) for group in groups]
    evidence = split_evidence(table, observed.rank)[0]
    distance, free, modelled = _by_distance(solver, keys[rows], evidence, groups, modes.variances)
    shares = solver.weights @ (solver.part[:, None] == np.arange(len(PARTS)))
    length, timescale = scales(solver, solver.weights)
    variables = {
        "part": np.array(PARTS, object),
        "variance_share": shares / shares.sum(axis=1, keepdims=True),
        "length_scale": length,
        "distance": distance,
        "distance_correlation": free,
        "distance_correlation_model": modelled,
    }
    variables |= {f"region_{name}": values for name, values in by_region(solver, modes.variances).items()}
    variables |= {"timescale": timescale} if solver.duration else {}
    return variables, dependence_in_space(solver, observed.places[placed], modes)


def _groups(solver: Space, keys: Floats) -> list[Ints]:
    """Groups of profiles whose pairs stand for all: one from the whole archive, and some compact in place or time."""
    groups = [np.arange(0, len(keys), len(keys) // (2 * ROWS) + 1)]
    for time_weight in (0.3, 4.0) * (len(keys) > 2 * ROWS):  # a time scale counts as so many lengths
        time = np.nan_to_num(keys[:, TIME]) * time_weight / (solver.duration or np.inf)
        close = compact_groups(np.column_stack([keys[:, POSITION] / solver.length, time]), ROWS)
        groups += [close[k] for k in np.unique(np.linspace(0, len(close) - 1, GROUPS).round().astype(np.int64))]
    return groups


def _by_distance(
    solver: Space, keys: Floats, evidence: Evidence, groups: list[Ints], variances: Floats
) -> tuple[Floats, Floats, Floats]:
    """The correlogram by distance, as ``lags`` has it by time: the distances, the estimate, and the model's values.

    It uses pairs within a time scale of each other, and scales each bin by its own variance. Scores are departures from
    the record's mean, which lowers their correlation, so the model's correlation is lowered alike.
    """
    alone, columns, some = evidence.posterior(), [], keys[:: len(keys) // ROWS + 1]
    resolved = (np.eye(len(variances)) - alone.covariance) * np.sqrt(variances)[:, None]
    mixed = variances[None] @ solver.weights
    of_mean = solver.kernel.covariances(mixed, some, some).mean()
    for rows in groups:
        group_keys, x, A = keys[rows], alone.mean[rows] * np.sqrt(variances), resolved[rows].reshape(len(rows), -1)
        products, weights = x @ x.T, A @ A.T
        # A profile's product with itself holds noise too.
        itself = np.diag(products) - np.einsum("ikk,k->i", resolved[rows], np.sqrt(variances)) + np.diag(weights)
        with_mean = solver.kernel.covariances(mixed, group_keys, some)[0].mean(axis=1)
        modelled = (
            solver.kernel.covariances(mixed, group_keys, group_keys)[0] - with_mean - with_mean[:, None] + of_mean
        )
        sizes = [
            (size + size[:, None]) / 2 * weights for size in (itself / (np.diag(weights) + 1e-300), np.diag(modelled))
        ]
        distance = np.linalg.norm(group_keys[:, None, POSITION] - group_keys[:, POSITION], axis=2)
        lag = np.nan_to_num(np.abs(group_keys[:, None, TIME] - group_keys[:, TIME]))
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


def dependence_in_space(solver: Space, places: Places, modes: Modes) -> Dependence:
    """The sums of rho over pairs, for the anomalies alone: the climatology is what the fit describes, not an error."""
    keys, z = places.keys, modes.terms.at(places.time, places.covariates)
    some, more = slice(0, None, len(keys) // ROWS + 1), slice(len(keys) // COLUMNS // 2, None, len(keys) // COLUMNS + 1)
    rows, columns = keys[some], keys[more]
    shares = solver.weights / np.maximum(solver.weights.sum(axis=1, keepdims=True), 1.0)
    rho = solver.kernel.covariances(shares * ~solver.among(PERSISTENT, SEASONAL), rows, columns)
    rho *= rows[:, None, 0] != columns[:, 0]
    growth, flat = len(keys) ** 2 / (len(rows) * len(columns)), rho.reshape(len(rho), -1)
    terms = growth * z[some].T @ rho @ z[more]
    positive = matrix_function(lambda sizes: np.maximum(sizes, 0.0), (terms + terms.swapaxes(1, 2)) / 2)
    return Dependence(positive, growth * flat @ flat.T)
