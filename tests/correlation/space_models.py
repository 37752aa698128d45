"""Small models in space, their covariances by plain formulas, and data drawn from them."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from xfpca.correlation.solver import POSITION, SERIES, TIME, Observed, Places
from xfpca.correlation.space.partition import Partition, in_order, width_of
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.shapes import PLATFORM, PRIVATE, Kernel, Shapes
from xfpca.correlation.space.solver import Space
from xfpca.model.evidence import Evidence, pack
from xfpca.model.roughness import BANDS

RADIUS = 6371.0
SHAPES = Shapes.around(width=2000.0, radius=400.0, length=100.0, timescale=40.0, year=365.25, day=0.0)
STRETCH = np.array([[0.5, -0.6], [-0.3, 0.4]])


def places(n, seed=0, days=700.0):
    """Across the date line, in the order of time."""
    random = np.random.default_rng(seed)
    position = np.column_stack([random.uniform(30, 42, n), random.uniform(172, 188, n)])
    return Places(np.sort(random.uniform(0, days, n)), random.integers(0, 4, n), position)


def awkward(n):
    """With twins in place, in place and time, and profiles without a series, a time or a position."""
    at = places(n)
    at.position[1:3], at.time[2] = at.position[0], at.time[0]
    at.series[3:5], at.time[5:7], at.position[7:9] = -1, np.nan, np.nan
    return at


def region(rank=2, stretch=STRETCH):
    """With some of every shape."""
    shares = np.random.default_rng(1).dirichlet(np.ones(len(SHAPES)), rank)
    kernel = Kernel(SHAPES, places(50).keys[:, POSITION].mean(axis=0), stretch)
    weights = 0.95 * shares + 0.05 * SHAPES.among(PRIVATE)
    return Region(kernel, np.zeros(rank), np.eye(rank), weights, np.ones(rank), np.full(rank, 0.3))


def plain(kernel, s, left, right):
    """Shape ``s`` between two sets of keys."""
    part, per_km, metric, rough, per_time, frequency = (column[s] for column in vars(kernel.shapes).values())
    chord = np.linalg.norm(left[:, None, POSITION] - right[:, POSITION], axis=2)
    ours, theirs = (RADIUS * np.arcsin(x[:, POSITION] @ kernel.poles[int(metric)] / RADIUS) for x in (left, right))
    across, ratio = ours[:, None] - theirs, kernel.ratios[int(metric)]
    r = per_km * np.sqrt((chord**2 - across**2) / ratio + across**2 * ratio)
    shape = (1 if rough else 1 + r) * np.exp(-r)
    lag = np.abs(left[:, [TIME]] - right[:, TIME])
    if per_time or frequency:
        shape *= np.exp(-lag * per_time) * np.cos(lag * frequency)
    if part >= PLATFORM:
        shape *= (left[:, [SERIES]] == right[:, SERIES]) & (right[:, SERIES] >= 0) & (part == PLATFORM)
    return np.where(left[:, [0]] == right[:, 0], 1.0, np.nan_to_num(shape))


def covariances(model, left, right=None, shapes=True):
    return model.kernel.covariances(model.weights * shapes, left, left if right is None else right)


def unnumbered(at):
    keys = at.keys
    keys[:, 0] += 1e6
    return keys


def measure(model, keys, points=None, seed=2, precision=10.0):
    """Evidence on fields from the prior. With ``points``, each profile has so many, which mix its modes."""
    random, rank = np.random.default_rng(seed), len(model.weights)
    scores = np.column_stack([np.linalg.cholesky(C) @ random.standard_normal(len(C)) for C in covariances(model, keys)])
    if points:
        rows = precision**0.5 * (1 + 0.4 * random.standard_normal((len(keys), points, rank)))
    else:
        rows = precision**0.5 * random.uniform(0.5, 2, (len(keys), rank, 1)) * np.eye(rank)
    values = np.einsum("ipk,ik->ip", rows, scores) + random.standard_normal(rows.shape[:2])
    return Evidence(np.einsum("ipk,ip->ik", rows, values), rows.swapaxes(1, 2) @ rows)


def table_of(evidence):
    """With residuals that are just as large as expected."""
    return np.hstack([pack(evidence.shift, evidence.precision), np.ones((len(evidence.shift), 2 * BANDS))])


def observed(evidence, at):
    return Observed.of(table_of(evidence), at, BANDS)


def dense(model, keys, evidence, at, shapes=True):
    """The posterior of the sum of these shapes: means as (place, mode), and covariances as (mode, place, place)."""
    n, rank = evidence.shift.shape
    J = np.einsum("ikl,ij->kilj", evidence.precision, np.eye(n)).reshape(rank * n, -1)
    prior, cross = (block_diag(*C) for C in (covariances(model, keys), covariances(model, at, keys, shapes)))
    JC = np.einsum("ikl,lim->kim", evidence.precision, prior.reshape(rank, n, -1)).reshape(rank * n, -1)
    solution = cross @ np.linalg.solve(np.eye(rank * n) + JC, np.column_stack([evidence.shift.T.ravel(), J @ cross.T]))
    removed = np.einsum("kikj->kij", solution[:, 1:].reshape(rank, len(at), rank, len(at)))
    return solution[:, 0].reshape(rank, -1).T, covariances(model, at, shapes=shapes) - removed


def margins(covariance):
    return np.einsum("kii->ik", covariance)


def space(model, at, timescale=0.0):
    """Regions that all have the same parameters, so that one dense solution stands for them."""
    keys = at.keys[in_order(at.keys)]
    partition = Partition.of(keys, width_of(keys), timescale)
    regions = [replace(model, kernel=replace(model.kernel, centre=centre)) for centre in partition.centres]
    return Space.of(regions, partition, np.ones(len(regions)), 100.0, 40.0)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
