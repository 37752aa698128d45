"""The weights of the shapes, by composite likelihood over groups of profiles at every zoom."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.optimize import nnls

from xfpca.blocks.passes import Held
from xfpca.correlation.space.neighbours import Metric, compact_groups
from xfpca.correlation.space.shapes import PRIVATE, Shapes
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sums import Sums

WIDE_GROUPS, WIDE_PROFILES = 4, 400
MIDDLE_GROUPS, MIDDLE_PROFILES = 12, 200
CLOSE_GROUPS, CLOSE_PROFILES = 20, 128  # for each way of being close
LEAST_PRIVATE = 1e-6  # keeps the covariance of profiles at one place and time regular
SHRINK = 0.1  # a weight falls at most to this share in one step, as a step from above overshoots


@dataclass(frozen=True, eq=False)
class Sites:
    """What each profile says of each mode, as one noisy reading: (profile, mode)."""

    value: Floats
    noise: Floats  # its variance

    def rows(self, rows: Ints) -> "Sites":
        return Sites(self.value[rows], self.noise[rows])


def groups_of(keys: Floats, metric: Metric) -> list[Ints]:
    """A few wide groups show the climatology. The eddies differ from place to place, and need many close ones."""
    n, random = len(keys), np.random.default_rng(0)
    if n <= 1.3 * WIDE_PROFILES:
        return [random.permutation(n)]
    groups, at = [], metric.coordinates(keys, 0.0)
    for k, centre in enumerate(random.choice(n, WIDE_GROUPS, replace=False)):
        reach = WIDE_PROFILES * (n / WIDE_PROFILES) ** (1.0, 1.0, 0.7, 0.5)[k]
        nearest = np.argsort(np.round(np.linalg.norm(at - at[centre], axis=1), 6) + 1e-7 * random.random(n))
        groups.append(random.choice(nearest[: round(reach)], WIDE_PROFILES, replace=False))
    for k, centre in enumerate(random.choice(n, MIDDLE_GROUPS, replace=False)):
        at = metric.coordinates(keys, (0.0, 1.0)[k % 2])
        nearest = np.argsort(np.round(np.linalg.norm(at - at[centre], axis=1), 6) + 1e-7 * random.random(n))
        groups.append(random.choice(nearest[: 3 * MIDDLE_PROFILES], MIDDLE_PROFILES, replace=False))
    for haste in (0.3, 4.0):
        close = compact_groups(metric.coordinates(keys, haste), CLOSE_PROFILES)
        groups += [close[k] for k in np.unique(np.linspace(0, len(close) - 1, CLOSE_GROUPS).round().astype(np.int64))]
    return groups


@dataclass(frozen=True, eq=False)
class Slopes(Sums):
    gradient: Floats  # (mode, shape)
    information: Floats  # (mode, shape, shape): the mean of the observed and the expected one


def improved(weights: Floats, shapes: Shapes, keys: Floats, sites: Sites, groups: list[Ints], steps: int) -> Floats:
    """After steps of average information, each solved by non-negative least squares."""
    held = Held(groups).map(lambda rows: (_tabulated(shapes, keys[rows]), sites.rows(rows)))
    for step in range(steps):
        found = held.total(_slopes, weights)
        wanted = np.stack([_step(*own) for own in zip(weights, found.gradient, found.information, strict=True)])
        weights = np.maximum(wanted if step < steps - 2 else (wanted + weights) / 2, SHRINK * weights)
        weights = np.maximum(weights, LEAST_PRIVATE * shapes.among(PRIVATE))
    return weights


def _tabulated(shapes: Shapes, keys: Floats) -> Floats:
    return shapes.covariances(np.eye(len(shapes.part)), keys, keys)


def _slopes(group: tuple[Floats, Sites], weights: Floats) -> Slopes:
    table, sites = group
    (count, n, _), rank = table.shape, len(weights)
    inverses = (weights @ table.reshape(count, -1)).reshape(rank, n, n)
    for inverse, noise in zip(inverses, sites.noise.T, strict=True):
        inverse[np.diag_indices(n)] += noise
        # In place, and one triangle: the rest is left zero.
        dpotri(dpotrf(inverse.T, overwrite_a=True)[0], overwrite_c=True)
    diagonals = np.einsum("kii->ki", inverses)

    def solved(columns: Floats) -> Floats:
        return inverses @ columns + inverses.swapaxes(1, 2) @ columns - diagonals[..., None] * columns

    alpha = solved(sites.value.T[..., None])[..., 0]
    pushed = (alpha @ table.reshape(-1, n).T).reshape(rank, count, n)
    traces = 2 * inverses.reshape(rank, -1) @ table.reshape(count, -1).T - diagonals.sum(axis=1, keepdims=True)
    return Slopes((np.vecdot(pushed, alpha[:, None]) - traces) / 2, pushed @ solved(pushed.swapaxes(1, 2)) / 2)


def _step(weights: Floats, gradient: Floats, information: Floats) -> Floats:
    # No weight is far above one, which holds those that the data say nothing about.
    information, gradient = information + np.eye(len(weights)) / 2, gradient - weights / 2
    scale = 1 / np.sqrt(np.diag(information))
    root = np.linalg.cholesky(information * np.outer(scale, scale) + 1e-6 * np.eye(len(weights)))
    return scale * nnls(root.T, root.T @ (weights / scale) + np.linalg.solve(root, gradient * scale), maxiter=1000)[0]
