"""A chain for each mode, against the joint chain."""

import numpy as np
import pytest
from dense_records import Record, records
from hypothesis import given
from numpy.testing import assert_allclose

from xfpca.correlation.chain import Chain, Segment
from xfpca.correlation.mode_chains import ModeChains, mode_by_mode
from xfpca.model.evidence import Evidence


def assert_as_joint(record):
    segment = record.segment()
    h, J = segment.evidence.shift, np.einsum("ikk->ik", segment.evidence.precision)
    ours = ModeChains(Segment(Evidence(h, J), segment.gaps), record.dynamics)
    joint = Chain(Segment(Evidence(h, J[..., None] * np.eye(h.shape[1])), segment.gaps), record.dynamics)
    assert_allclose(ours.log_likelihood(), joint.log_likelihood(), rtol=1e-9, atol=1e-9)
    assert_allclose(ours.gradient(), joint.gradient(), rtol=1e-7, atol=1e-7)


@given(records().filter(lambda record: len(record.dynamics.nugget) > 1))  # the search uses it for many modes only
def test_on_diagonal_evidence_it_is_the_joint_chain(record):
    assert_as_joint(record)


@pytest.mark.parametrize(
    "time", [[5.0], [2.0] * 6, [np.nan] * 4, 1e-6 * np.arange(9)], ids=["one", "tied", "no", "near"]
)
def test_degenerate_times(time):
    assert_as_joint(Record.at(time, np.zeros(len(time)), [2.0, 9.0], [0.0, 0.3]))


def test_each_mode_keeps_its_own_posterior():
    random = np.random.default_rng(0)
    rows = random.normal(size=(20, 60, 3)) * (np.arange(20) > 0)[:, None, None]  # the first profile is empty
    evidence = Evidence(np.einsum("ij,ijk->ik", random.normal(size=(20, 60)), rows), rows.mT @ rows)
    simpler, covariance = mode_by_mode(evidence), np.linalg.inv(np.eye(3) + evidence.precision)
    assert_allclose(1 / (1 + simpler.precision), np.einsum("ikk->ik", covariance))
    assert_allclose(simpler.shift / (1 + simpler.precision), np.einsum("ikl,il->ik", covariance, evidence.shift))


def test_modes_that_a_profile_cannot_tell_apart_stay_together():
    assert mode_by_mode(Evidence(np.ones((5, 2)), np.full((5, 2, 2), 100.0))) is None
