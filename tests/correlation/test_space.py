"""The shapes, their weights and the solver in space, against plain formulas and the dense solver."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from xfpca.correlation.dense import Dense
from xfpca.correlation.solver import Observed, Places
from xfpca.correlation.space import field, neighbours, weights
from xfpca.correlation.space.prior import prior_fields
from xfpca.correlation.space.shapes import PERSISTENT, PLATFORM, PRIVATE, SEASONAL, Shapes
from xfpca.correlation.space.solver import Space
from xfpca.model.evidence import Posterior, pack, unpack

SHAPES = Shapes.around(width=2000.0, length=150.0, timescale=40.0, year=365.25, day=0.0, has_series=True)
RADIUS = 6371.0


def places(n, seed=0):
    random = np.random.default_rng(seed)
    position = np.column_stack([random.uniform(30, 42, n), random.uniform(172, 188, n)])
    return Places(random.uniform(0, 700, n), random.integers(0, 4, n), position)


def awkward(n):
    """With twins in place, in place and time, and profiles without a series, a time or a position."""
    own = places(n)
    own.position[1:3], own.time[2] = own.position[0], own.time[0]
    own.series[3:5], own.time[5:7], own.position[7:9] = -1, np.nan, np.nan
    return own


def space(rank=2):
    shares = np.random.default_rng(1).dirichlet(np.ones(len(SHAPES.part)), rank)
    return Space(**vars(SHAPES), weights=0.95 * shares + 0.05 * SHAPES.among(PRIVATE), length=150.0, duration=40.0)


def prior(solver, at):
    units = np.eye(len(solver.weights))
    return np.sum([np.kron(solver.rho(one, at.keys[:, None], at.keys), np.diag(one)) for one in units], 0)


def observed(solver, at, sparse=False):
    """Sparse profiles have fewer points than there are modes."""
    random, rank = np.random.default_rng(2), len(solver.weights)
    sizes, axes = np.linalg.eigh(prior(solver, at))
    scores = (axes @ (np.sqrt(np.maximum(sizes, 0.0)) * random.standard_normal(len(sizes)))).reshape(-1, rank)
    rows = random.normal(0, 2, (len(at), rank - 1, rank))
    rows = rows if sparse else random.uniform(0.5, 5, (len(at), rank, 1)) * np.eye(rank)
    values = np.einsum("ipk,ik->ip", rows, scores) + random.standard_normal(rows.shape[:2])
    return Observed.of(pack(np.einsum("ipk,ip->ik", rows, values), rows.swapaxes(1, 2) @ rows), at)


def table(blocks):
    return np.vstack(blocks.gather())


@pytest.fixture
def every_neighbour(monkeypatch):
    monkeypatch.setattr(field, "EFFORT", ((12, 1000),))
    monkeypatch.setattr(neighbours, "WAYS", ((0.0, 1000), (1.0, 1)))


def plain(at):
    north, east = np.radians(at.position.T)
    up, along, lag = north[:, None] - north, east[:, None] - east, np.abs(at.time[:, None] - at.time)
    chord = 2 * RADIUS * np.sqrt(np.sin(up / 2) ** 2 + np.outer(np.cos(north), np.cos(north)) * np.sin(along / 2) ** 2)
    shrunk = np.sqrt((chord**2 - (RADIUS * up) ** 2) / 16 + (RADIUS * up) ** 2)
    for part, per_km, zonal, per_time, frequency in zip(*vars(SHAPES).values(), strict=True):
        r = (shrunk if zonal else chord) * per_km
        linked = {PLATFORM: at.series[:, None] == at.series, PRIVATE: np.eye(len(at))}.get(part, 1)
        yield linked * (1 + r) * np.exp(-r) * np.exp(-lag * per_time) * np.cos(lag * frequency)


def test_shapes_are_the_plain_formulas():
    at = places(150)
    expected, keys = np.stack(list(plain(at))), at.keys
    assert_allclose(SHAPES.at(keys[:, None], keys), expected, atol=1e-9)
    for right in (keys, keys.copy()):  # by one triangle, and whole
        assert_allclose(SHAPES.covariances(space().weights, keys, right), np.tensordot(space().weights, expected, 1))


def test_shapes_are_correlations_anywhere_on_the_globe():
    at = awkward(80)
    at.position[20:] = np.random.default_rng(3).uniform([-90, -180], [90, 360], (60, 2))
    at.position[20:23] = [90, 0], [90, 120], [-90, 0]
    for shapes in (SHAPES, Shapes.around(12_000.0, 2000.0, 0.0, 0.0, 0.0, False)):
        found = shapes.at(at.keys[:, None], at.keys)
        assert_allclose(found, found.swapaxes(1, 2))
        assert_allclose(np.einsum("sii->si", found), 1)
        assert np.linalg.eigvalsh(found).min() > -1e-9
        assert_allclose(found[:, 7], np.broadcast_to(np.eye(80)[7], found.shape[:2]), atol=1e-9)


def test_slopes_are_those_of_the_dense_likelihood():
    random, own = np.random.default_rng(4), space().weights
    shapes = weights._tabulated(SHAPES, awkward(30).keys)
    sites = weights.Sites(random.standard_normal((30, 2)), random.uniform(0.01, 2, (30, 2)))
    found = weights._slopes((shapes, sites), own)
    for mode, (value, noise) in enumerate(zip(sites.value.T, sites.noise.T, strict=True)):
        inverse = np.linalg.inv(np.tensordot(own[mode], shapes, 1) + np.diag(noise))
        pushed = shapes @ inverse @ value
        gradient = (pushed @ inverse @ value - np.trace(inverse @ shapes, axis1=1, axis2=2)) / 2
        assert_allclose(found.gradient[mode], gradient, atol=1e-9)
        assert_allclose(found.information[mode], pushed @ inverse @ pushed.T / 2, atol=1e-9)


@pytest.mark.parametrize("at", [places(50), awkward(50)], ids=["plain", "awkward"])
def test_with_every_neighbour_diagonal_evidence_is_solved_exactly(at, every_neighbour):
    seen, dense = observed(space(), at), Dense(space())
    assert_allclose(space().log_likelihood(seen), dense.log_likelihood(seen), rtol=1e-6)
    assert_allclose(table(space().posteriors(seen)), table(dense.posteriors(seen)), atol=1e-5)


@pytest.mark.parametrize("at", [places(50), awkward(50)], ids=["plain", "awkward"])
def test_with_every_neighbour_the_mean_at_new_places_is_exact(at, every_neighbour):
    seen, new = observed(space(), at), places(10, seed=5) + at[:9]
    ours, exact = (unpack(table(solver.condition(seen, new))) for solver in (space(), Dense(space())))
    assert_allclose(ours[0], exact[0], atol=1e-5)
    assert_allclose(np.einsum("ikk->ik", ours[1]), np.einsum("ikk->ik", exact[1]), rtol=0.4)


def test_a_profile_without_points_is_foretold_by_the_others(every_neighbour):
    seen = observed(space(), places(40)).and_empty(places(5, seed=5))
    assert_allclose(table(space().posteriors(seen)), table(Dense(space()).posteriors(seen)), atol=1e-5)
    assert_allclose(space().log_likelihood(seen), Dense(space()).log_likelihood(seen), rtol=1e-6)


def test_the_climatology_is_that_of_the_lasting_shapes(every_neighbour):
    solver, at, new = space(1), places(50), replace(places(8, seed=5), series=np.full(8, -1))
    seen, shapes = observed(solver, at), np.stack(list(plain(at + new)))
    shift, precision = (part.ravel() for part in unpack(seen.table()))
    whole = np.tensordot(solver.weights[0], shapes, 1)[:50, :50] + np.diag(1 / precision)
    lasting = np.tensordot(solver.weights[0] * SHAPES.among(PERSISTENT, SEASONAL), shapes, 1)[50:, :50]
    found = table(solver.at_places(seen, [new], "climatology"))[:, 0]
    assert_allclose(found, lasting @ np.linalg.solve(whole, shift / precision), atol=1e-5)


@pytest.mark.parametrize(("n", "rank", "sparse"), [(450, 1, False), (120, 3, True)], ids=["many", "sparse"])
def test_the_usual_effort_comes_close_to_the_dense_solver(n, rank, sparse):
    solver, new = space(rank), places(30, seed=5)
    seen = observed(solver, places(n), sparse)
    means, covariances = unpack(table(Dense(solver).posteriors(seen.and_empty(new))))
    errors = np.sqrt(np.einsum("ikk->ik", covariances))
    ours, elsewhere = (unpack(table(solver.condition(seen, at))) for at in (None, new))
    for found, rows in ((ours[0], slice(n)), (elsewhere[0], slice(n, None))):
        assert np.sqrt(np.mean(((found - means[rows]) / errors[rows]) ** 2)) < 0.25  # which adds 3% to the error
    assert np.mean(np.abs(np.sqrt(np.einsum("ikk->ik", ours[1])) / errors[:n] - 1)) < 0.05
    assert abs(solver.log_likelihood(seen) - Dense(solver).log_likelihood(seen)) < 0.02 * n


@pytest.mark.parametrize("shape", ["persistent", "zonal", "seasonal", "transient", "platform", "offset", "private"])
def test_draws_have_the_covariance_of_the_prior(shape):
    row = {"persistent": 1, "zonal": SHAPES.zonal.argmax(), "seasonal": (SHAPES.frequency > 0).argmax()}
    row = (row | {"transient": -6, "platform": -3, "offset": -2, "private": -1})[shape]
    solver, at, count = replace(space(), weights=np.eye(len(SHAPES.part))[[row]]), awkward(16), 4000
    at.time[9:] /= 10
    random = np.random.default_rng(6)
    draws = prior_fields(solver, solver.weights, at.keys, count, random)[..., 0]
    assert_allclose(draws @ draws.T / count, solver.rho(np.ones(1), at.keys[:, None], at.keys), atol=6 / count**0.5)


def joint_posterior(solver, seen):
    covariance = prior(solver, seen.places)
    return np.linalg.solve(np.eye(len(covariance)) + covariance @ block_diag(*unpack(seen.table())[1]), covariance)


def test_with_every_neighbour_shocks_have_the_dense_correlation(every_neighbour):
    seen, new, count = observed(space(), awkward(30)), places(4, seed=5) + awkward(30)[:9], 2000
    covariance = joint_posterior(space(), seen.and_empty(new))
    expected = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    for at, own in ((None, slice(60)), (Observed.of(np.zeros((13, 5)), new), slice(60, None))):
        flat = space().shocks(seen, count, np.random.default_rng(7), at).swapaxes(1, 2).reshape(-1, count)
        assert_allclose(flat @ flat.T / count, expected[own, own], atol=6 / count**0.5)


@pytest.mark.parametrize("where", ["observed", "map"])
@pytest.mark.parametrize(("n", "rank", "sparse"), [(450, 1, False), (120, 3, True)], ids=["many", "sparse"])
def test_a_mean_over_neighbours_has_the_dense_variance(n, rank, sparse, where):
    solver, count = space(rank), 1000
    seen, grid = observed(solver, places(n), sparse), np.mgrid[35:37:5j, 178:182:10j].reshape(2, -1).T
    new = Places(np.full(50, 300.0), np.full(50, -1), grid)
    at = None if where == "observed" else Observed.of(np.zeros((50, seen.table().shape[1])), new)
    rows = np.argsort(np.hypot(*(seen.places.position - [36, 180]).T))[:50] if at is None else n + np.arange(50)
    covariance = joint_posterior(solver, seen.and_empty(new)).reshape(n + 50, rank, n + 50, rank)[rows][:, :, rows]
    shocks = solver.shocks(seen, count, np.random.default_rng(8), at)[rows if at is None else slice(None)]
    roots = Posterior(np.zeros((50, rank)), np.einsum("ikil->ikl", covariance)).root()
    means = np.einsum("ikl,idl->dk", roots, shocks) / 50
    assert_allclose(np.mean(shocks**2), 1, atol=0.06)
    assert_allclose(means.var(axis=0), np.einsum("ikjk->k", covariance) / 50**2, rtol=0.25 if sparse else 0.15)


def test_a_fitted_profile_that_comes_again_is_counted_once():
    seen, rows = observed(space(), places(60)), np.array([40, 3, 17])
    again = Observed.of(seen.table()[rows], seen.places[rows])
    fitted = space().shocks(seen, 500, np.random.default_rng(9))[rows]
    other = observed(space(), places(2, seed=5))
    found = space().shocks(seen, 500, np.random.default_rng(9), again.followed_by(other))
    assert_allclose(np.mean(found**2, axis=1), 1, atol=0.25)
    assert_allclose(space().shocks(seen, 500, np.random.default_rng(9), again), fitted, atol=1e-6)
