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


@pytest.mark.parametrize("name", [*SOLVERS, "dense"])
def test_draws_have_the_joint_posterior_of_the_textbook(name, computes):
    record, count = Record.at([3, 0, np.nan, 1, 1], [0, 0, 0, 0, 1], [2.0, 9.0], [0.0, 0.3]), 400
    solver = Dense(record.dynamics) if name == "dense" else SOLVERS[name](record)
    keys = (observed(record).places + ELSEWHERE).keys
    prior = textbook.joint(np.stack([solver.rho(one, keys[:, None], keys) for one in np.eye(2)]))
    through = textbook.spread_out(record.rows, record.owner, len(keys))
    mean, covariance = textbook.conditioned(prior, through, np.ones(len(through)), record.value)
    for at, own in ((None, slice(10)), (ELSEWHERE, slice(10, None))):
        draws = solver.sample(observed(record), count, 0, at).reshape(count, -1)
        white = np.linalg.solve(np.linalg.cholesky(covariance[own, own]), (draws - mean[own]).T)
        assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(count)
        assert np.abs(np.cov(white) - np.eye(len(white))).max() < 5 / np.sqrt(count)
