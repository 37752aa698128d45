"""Several regions, their blend and their joint errors, against one dense solution."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from space_models import SHAPES, dense, measure, observed, places, region, rms, space, unnumbered

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import TIME, Places
from xfpca.correlation.space.fitting import fitted_in_space
from xfpca.correlation.space.partition import Partition, Windows, in_order, width_of
from xfpca.correlation.space.shapes import PLATFORM
from xfpca.model.evidence import Evidence

DRAWS = 400


def moments(blocks):
    """Of one mode."""
    return np.vstack(blocks.gather())[:, :2].T


def anonymous(at):
    return Places(at.time, np.full(len(at), -1), at.position)


@cache
def archive(count, days, timescale=0.0):
    """A solver, its profiles, new places, and the dense posterior at those and then at every tenth profile."""
    model, at, new = region(1, np.zeros((2, 2))), places(count, days=days), anonymous(places(300, 5, days))
    model.weights[:, SHAPES.among(PLATFORM)] = 0.0
    evidence = measure(model, at.keys)
    mean, covariance = dense(model, at.keys, evidence, np.vstack([unnumbered(new), at.keys[::10]]))
    return space(model, at, timescale), observed(evidence, at), new, mean[:, 0], covariance[0]


ONE, REGIONS, WINDOWS = (400, 300.0), (2000, 300.0), (2000, 3000.0, 70.0)


@pytest.mark.parametrize("size", [ONE, REGIONS, WINDOWS], ids=["one region", "regions", "regions and windows"])
def test_posteriors_are_close_to_the_dense_ones(size):
    solver, seen, new, expected, covariance = archive(*size)
    assert (len(solver.regions) > 1) == (size != ONE)
    mean, variance = np.hstack([moments(solver.condition(seen, new)), moments(solver.posteriors(seen))[:, ::10]])
    z, ratio = (mean - expected) / np.sqrt(np.diag(covariance)), np.sqrt(variance / np.diag(covariance))
    assert rms(z) < 0.2
    assert 0.93 < np.median(ratio[:300]) < 1.1 and 0.95 < np.median(ratio[300:]) < 1.05


def test_a_fit_of_several_regions_is_close_to_kriging_with_the_true_covariance():
    _, seen, new, expected, covariance = archive(*REGIONS)
    one_mode = SimpleNamespace(rank=1, variances=np.ones(1), predicting=np.zeros((0, 1)))
    solver, solution, _ = fitted_in_space(seen, one_mode, None, True)
    mean, variance = moments(solver.condition(seen, new))
    error = np.sqrt(np.diag(covariance))[:300]
    assert solution.converged and len(solver.regions) > 3
    assert rms((mean - expected[:300]) / error) < 0.35
    assert 0.93 < np.median(variance**0.5 / error) < 1.15


def unmeasured(at, rank=1):
    return observed(Evidence(np.zeros((len(at), rank)), np.zeros((len(at), rank, rank))), at)


@pytest.mark.parametrize("size", [ONE, REGIONS, WINDOWS], ids=["one region", "regions", "regions and windows"])
def test_whitened_draws_have_unit_variance_and_give_the_error_of_a_mean(size):
    solver, seen, new, _, covariance = archive(*size)
    whitened_draws = solver.whitened_draws(seen, DRAWS, np.random.default_rng(0), unmeasured(new))[..., 0]
    assert np.mean(whitened_draws**2) == pytest.approx(1, abs=0.05)
    assert_allclose(np.mean(whitened_draws**2, axis=1), 1, atol=0.3)
    error = np.sqrt(np.diag(covariance))[:300]
    for rows in (np.arange(300), np.argsort(np.hypot(*(new.position - [36, 180]).T))[:30], np.arange(100, 140)):
        ratio = rms(error[rows] @ whitened_draws[rows]) / covariance[np.ix_(rows, rows)].sum() ** 0.5
        assert 0.8 < ratio < 1.25


@pytest.mark.parametrize("size", [ONE, REGIONS], ids=["one region", "regions"])
def test_a_fitted_profile_that_comes_again_counts_once(size):
    solver, seen, _, _, covariance = archive(*size)
    again, table = (
        seen.of(seen.table()[::10], seen.places[::10], seen.bands),
        np.vstack(solver.posteriors(seen).gather()),
    )
    scored = solver.score(again, lambda: replace(seen, posterior=table))
    assert_allclose(np.vstack(scored.gather()), table[::10], atol=1e-8)
    error = np.sqrt(np.diag(covariance))[300:]
    expected = covariance[300:, 300:] / np.outer(error, error)
    whitened_draws = solver.whitened_draws(seen, DRAWS, np.random.default_rng(0), again)[..., 0]
    assert np.mean(whitened_draws**2) == pytest.approx(1, abs=0.04)
    assert rms(whitened_draws @ whitened_draws.T / DRAWS - expected) < 1.15 / DRAWS**0.5


def test_far_from_all_data_the_draws_give_the_error_of_a_mean():
    solver, seen, new, *_ = archive(*REGIONS)
    far = replace(new[:20], position=new.position[:20] * [-1, 1] + [0, 180])
    draws = solver.whitened_draws(seen, DRAWS, np.random.default_rng(0), unmeasured(far))[..., 0]
    (variance,) = solver.variances_at(seen, Blocks.of_values([(far, np.full((1, 20, 1, 1), 1 / 20))]), None).gather()
    assert draws.mean(axis=0).var() == pytest.approx(variance.item(), rel=0.2)


def test_whitened_draws_are_white_where_regions_have_modes_of_their_own():
    at, model = places(1010, days=300.0), region(2)
    model.weights[:, :-1] *= np.arange(len(SHAPES) - 1) % 5 == 0  # draws cost by the shape
    solver, new = space(model, at), anonymous(places(100, 5, 2000.0))
    modes = np.random.default_rng(3).normal(np.eye(2), 1.0, solver.region_modes.shape)
    seen, solver = observed(measure(model, at.keys, 2), at), replace(solver, region_modes=modes)
    whitened_draws = solver.whitened_draws(seen, DRAWS, np.random.default_rng(0), unmeasured(new, 2))
    covariance = whitened_draws.swapaxes(1, 2) @ whitened_draws / DRAWS
    assert_allclose(covariance.mean(axis=0), np.eye(2), atol=0.06)
    assert np.abs(covariance - np.eye(2)).max() < 0.35


def test_regions_hold_every_profile_and_their_weights_add_up_to_one():
    keys = places(5000).keys
    keys = keys[in_order(keys)]
    partition = Partition.of(keys, width_of(keys), 0.0)
    members, home = partition.members(keys)
    assert all(np.isin(np.flatnonzero(home == k), rows).all() for k, rows in enumerate(members)) and home.min() == 0
    line = np.column_stack([np.linspace(31, 41, 20_000), np.linspace(173, 187, 20_000)])
    blend = partition.blend(Places(np.zeros(20_000), np.zeros(20_000), line).keys).toarray()
    assert blend.min() == 0 and blend.any(axis=0).sum() > 4
    assert_allclose(blend.sum(axis=1), 1)
    assert np.abs(np.diff(blend, 2, axis=0)).max() < 0.01 * np.abs(np.diff(blend, axis=0)).max()
    antipode = Places(np.zeros(1), np.zeros(1), np.array([[-36.0, 0.0]]))
    assert not partition.blend(antipode.keys).nnz


@pytest.mark.parametrize("count", [1000, 1001, 1399, 1401, 5000])
@pytest.mark.parametrize("times", ["distinct", "tied", "unknown"])
def test_windows_cover_the_record_and_their_weights_add_up_to_one(count, times):
    time = places(count).keys[:, TIME]
    time = {"distinct": time, "tied": time // 400, "unknown": np.where(time < 300, time, np.nan)}[times]
    windows, rows = Windows.of(time), np.arange(count)
    blend = windows.blend(np.r_[time, -1e6, 1e6, np.nan])
    assert blend.min() >= 0
    assert_allclose(blend.sum(axis=1), 1)
    assert np.array_equal(np.concatenate([rows[home] for home in windows.homes]), rows)
    assert all(np.isin(rows[home], rows[run]).all() for home, run in zip(windows.homes, windows.rows, strict=True))
