"""The chain in time, against one Gaussian for all profiles."""

from dataclasses import replace
from unittest.mock import patch

import dense_formulas as dense
import numpy as np
import pytest
from dense_records import TEN_YEARS, Record, records
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xfpca.correlation import timeline
from xfpca.correlation.chain import Chain, Dynamics, Segment, from_outside
from xfpca.correlation.independent import Independent
from xfpca.model.evidence import Evidence, pack, unpack
from xfpca.posterior.scores import posterior_at

ROUNDING = {"rtol": 1e-9, "atol": 1e-9}


def dense_gradient(record):
    def height(parameters):
        dynamics = Dynamics(np.exp(parameters[:, 0]), parameters[:, 1])
        return replace(record, dynamics=dynamics).log_likelihood(np.exp(parameters[:, 2]))

    timescale, nugget = record.dynamics.timescale, record.dynamics.nugget
    return dense.slopes(height, np.column_stack([np.log(timescale), nugget, 0 * nugget]), 1e-4)


def assert_dense(record, tolerance):
    chain, order = Chain(record.segment(), record.dynamics), record.timeline.order
    mean, covariance = record.posterior()
    assert_allclose(chain.log_likelihood(), record.log_likelihood(), rtol=tolerance, atol=tolerance)
    assert_allclose(chain.posterior().mean, mean[order], atol=tolerance)
    assert_allclose(chain.posterior().covariance, covariance[order], atol=tolerance)
    assert_allclose(chain.gradient(), dense_gradient(record), rtol=1e-6, atol=1e3 * tolerance)


@given(records())
def test_likelihood_posterior_and_gradient_are_the_dense_ones(record):
    assert_dense(record, 1e-9)


@pytest.mark.parametrize("nugget", [(0.0, 0.0), (0.0, 0.3)])
@pytest.mark.parametrize(
    "time",
    [[5.0], [2.0] * 6, [np.nan] * 4, TEN_YEARS * np.arange(5), [3, np.nan, 1, 1, TEN_YEARS, 0, 1.5, TEN_YEARS]],
    ids=["one profile", "all tied", "no times", "decades apart", "mixed"],
)
def test_degenerate_times(time, nugget):
    assert_dense(Record.at(time, np.zeros(len(time)), [2.0, 9.0], nugget), 1e-9)


@pytest.mark.parametrize("nugget", [(0.0, 0.0), (0.1, 0.3)])
@pytest.mark.parametrize(("short", "tolerance"), [(1e-6, 1e-8), (1e-13, 1e-5)])
@pytest.mark.parametrize("usual", [0.0, 1.0], ids=["all short", "some short"])
def test_gaps_that_are_a_tiny_share_of_the_time_scale(usual, short, tolerance, nugget):
    gaps = 2 * short + usual * (np.arange(20) % 3 == 0)
    assert_dense(Record.at(np.cumsum(gaps), np.zeros(20), [2.0, 9.0], nugget), tolerance)


@given(records())
def test_profiles_alone_are_the_dense_gaussian_without_correlation(record):
    apart, evidence = replace(record, series=np.arange(len(record.time))), record.evidence()
    assert_allclose(evidence.log_likelihood(), apart.log_likelihood(), **ROUNDING)
    assert_allclose(evidence.posterior().mean, apart.posterior()[0], **ROUNDING)


@given(records(), st.sampled_from([3, 1, 8]))
def test_segments_join_exactly(record, length):
    whole, dynamics, order = record.segment(), record.dynamics, record.timeline.order
    with patch.object(timeline, "SEGMENT_PROFILES", length):
        stretches = record.timeline.segments(len(record.dynamics.nugget))
    parts = [Segment(Evidence(whole.evidence.shift[s], whole.evidence.precision[s]), whole.gaps[s]) for s in stretches]
    between = whole.gaps[[s.start for s in stretches[1:]]]
    outside = from_outside([Chain(part, dynamics).of_ends() for part in parts], between, dynamics)
    found = [Chain(part, dynamics, ends).posterior() for part, ends in zip(parts, outside, strict=True)]
    mean, covariance = record.posterior()
    assert_allclose(np.concatenate([p.mean for p in found]), mean[order], **ROUNDING)
    assert_allclose(np.concatenate([p.covariance for p in found]), covariance[order], **ROUNDING)


@given(records(most_series=1), st.sampled_from([4, 1000]), st.booleans())
def test_the_posterior_at_any_time(record, length, independent):
    launches, n = record.time[~np.isnan(record.time)], len(record.time)
    wanted = np.r_[1e5, launches + 0.05, launches, -1.0, -1.0]
    evidence, solver = record.evidence(), Independent() if independent else record.dynamics
    with patch.object(timeline, "SEGMENT_PROFILES", length):
        found = unpack(posterior_at(pack(evidence.shift, evidence.precision), record.time, wanted, solver))

    if independent:
        record = replace(record, dynamics=replace(record.dynamics, nugget=np.ones_like(record.dynamics.nugget)))
    at_launch = wanted[:, None] == record.time
    rows = np.where(at_launch.sum(axis=1) == 1, at_launch.argmax(axis=1), n + np.arange(len(wanted)))
    for ours, theirs in zip(found, record.and_empty_profiles_at(wanted).posterior(), strict=True):
        assert_allclose(ours, theirs[rows], **ROUNDING)


@given(records())
def test_sums_over_pairs_and_rho_are_those_of_the_whole_matrix(record):
    n, variances = len(record.time), 1 / np.arange(1, len(record.rho) + 1)
    shares, z = variances / variances.sum(), np.column_stack([np.ones(n), np.cos(np.arange(n))])
    whole = np.tensordot(shares, record.rho, 1)
    keys = np.column_stack([np.arange(n), record.series, record.time])
    assert_allclose(record.dynamics.rho(shares, keys[:, None], keys), whole, **ROUNDING)
    assert_allclose(Independent().rho(shares, keys[:, None], keys), np.eye(n))

    used = np.arange(n) % 4 != 1
    kept = record.timeline.of_those(used[record.timeline.order])
    found = record.dynamics.dependence(kept.gaps, z[record.timeline.order[kept.order]])
    pairs = np.outer(used, used) - np.diag(1.0 * used)
    assert_allclose(found.terms, z.T @ (record.rho * pairs) @ z, **ROUNDING)
    assert_allclose(found.squares, np.einsum("kij,lij,ij->kl", record.rho, record.rho, pairs), **ROUNDING)
    size = used.sum() / (1 + np.sum(whole**2 * pairs) / used.sum())
    assert_allclose(found.effective_size(used.sum(), variances), size, **ROUNDING)


@pytest.mark.parametrize("rank", [1, 4, 10, 30, 50])
def test_a_segments_matrices_take_a_few_megabytes_however_many_modes_there_are(rank):
    stretches = timeline.Timeline.of(np.arange(1e5), np.zeros(100_000, np.int64)).segments(rank)
    assert 8 * rank**2 * max(stretch.stop - stretch.start for stretch in stretches) < 10e6
