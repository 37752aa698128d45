"""Every solver against the dense one, and that against the textbook's Gaussian for all points."""

from unittest.mock import patch

import dense_formulas as textbook
import numpy as np
import pytest
from dense_records import Record, records
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xfpca.correlation import timeline
from xfpca.correlation.dense import Dense
from xfpca.correlation.independent import Independent
from xfpca.correlation.solver import Observed, Places
from xfpca.model.evidence import pack

ROUNDING = {"rtol": 1e-9, "atol": 1e-9}
ELSEWHERE = Places(np.array([2.5, -1.0, np.nan, 2.5]), np.array([0, 0, 0, 1]))
SOLVERS = {"independent": lambda record: Independent(), "markov": lambda record: record.dynamics}


def observed(record):
    evidence = record.evidence()
    return Observed.of(pack(evidence.shift, evidence.precision), Places(record.time, record.series))


def table(blocks):
    return np.vstack(blocks.gather())


@given(records())
def test_the_dense_solver_is_the_textbooks(record):
    dense = Dense(record.dynamics)
    assert_allclose(dense.log_likelihood(observed(record)), record.log_likelihood(), **ROUNDING)
    assert_allclose(table(dense.condition(observed(record))), pack(*record.posterior()), **ROUNDING)


@pytest.mark.parametrize("name", SOLVERS)
@given(record=records(), length=st.sampled_from([3, 1000, 1]))
def test_a_solver_agrees_with_the_dense_one(name, record, length):
    solver, seen = SOLVERS[name](record), observed(record)
    dense = Dense(solver)
    with patch.object(timeline, "SEGMENT_PROFILES", length):
        assert_allclose(solver.log_likelihood(seen), dense.log_likelihood(seen), **ROUNDING)
        for at in (None, ELSEWHERE):
            assert_allclose(table(solver.condition(seen, at)), table(dense.condition(seen, at)), **ROUNDING)


@pytest.mark.parametrize(("name", "length"), [("independent", 9), ("dense", 9), *(("markov", n) for n in (1, 3, 99))])
@pytest.mark.parametrize("where", ["observed", "elsewhere", "measured"])
def test_draws_have_the_joint_posterior_of_the_textbook(name, length, where):
    time, series = [3, 0, np.nan, 1, 1, 4, 4, 2.5, 3, 2.5, -1], [0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1]
    record, count, first = Record.at(time, series, [2.0, 9.0], [0.0, 0.3]), 40_000, 7
    solver, every = Dense(record.dynamics) if name == "dense" else SOLVERS[name](record), observed(record)
    keys, counted = every.places.keys, (record.owner < first) | (where == "measured")
    prior = textbook.joint(np.stack([solver.rho(one, keys[:, None], keys) for one in np.eye(2)]))
    through = textbook.spread_out(record.rows, record.owner, len(keys))[counted]
    own = slice(2 * first) if where == "observed" else slice(2 * first, None)
    covariance = textbook.conditioned(prior, through, np.ones(len(through)), record.value[counted])[1][own, own]
    roots = np.linalg.cholesky(covariance * np.kron(np.eye(len(covariance) // 2), np.ones((2, 2))))
    expected = np.linalg.solve(roots, np.linalg.solve(roots, covariance).T)

    seen = Observed.of(every.table()[:first], every.places[:first])
    at = Observed.of(every.table()[first:] * (where == "measured"), every.places[first:])
    with patch.object(timeline, "SEGMENT_PROFILES", length):
        whitened_draws = solver.whitened_draws(
            seen, count, np.random.default_rng(0), None if where == "observed" else at
        )
    flat = whitened_draws.swapaxes(1, 2).reshape(-1, count)
    assert_allclose(flat.mean(axis=1), 0, atol=4.5 / count**0.5)
    assert_allclose(flat @ flat.T / count, expected, atol=6 / count**0.5)
