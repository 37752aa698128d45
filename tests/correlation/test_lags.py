"""The model-free rho: its sums against a loop over pairs, and its bias and standard error by simulation."""

from itertools import product

import numpy as np
import pytest
from dense_records import Record, records
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from xfpca.correlation.chain import Segment
from xfpca.correlation.lags import bin_edges, correlogram, lag_sums, usual_lags
from xfpca.correlation.timeline import Timeline
from xfpca.model.evidence import Evidence

LAGS = np.array([1.0, 2.0, 3.0, 6.0])
EDGES = bin_edges(LAGS)


def over_pairs(record, variances, counted=lambda i, j: True):
    """x_i' L x_j and tr(L A_i A_j), summed in each bin of lags."""
    evidence, L, identity = record.evidence(), np.diag(variances), np.eye(len(variances))
    x = [np.linalg.solve(identity + J, h) for h, J in zip(evidence.shift, evidence.precision, strict=True)]
    A = [np.linalg.solve(identity + J, J) for J in evidence.precision]
    sums = np.zeros((2, len(LAGS)))
    for i, j, b in product(range(len(x)), range(len(x)), range(len(LAGS))):
        in_bin = EDGES[b] <= record.time[j] - record.time[i] < EDGES[b + 1]
        if in_bin and record.series[i] == record.series[j] and counted(i, j):
            sums[:, b] += x[i] @ L @ x[j], np.trace(L @ A[i] @ A[j])
    return sums


def sums_of(segment: Segment, variances, rows=slice(None)):
    evidence = Evidence(segment.evidence.shift[rows], segment.evidence.precision[rows])
    return lag_sums(evidence, segment.gaps[rows], EDGES, variances)


def totals(sums):
    return np.stack([sums.products, sums.expected]).sum(axis=1)[:, 1:]


@given(records())
def test_running_totals_equal_a_loop_over_pairs(record):
    variances = 1 / np.arange(1, len(record.dynamics.nugget) + 1)
    found, wanted = sums_of(record.segment(), variances), over_pairs(record, variances)
    assert_allclose(totals(found), wanted, atol=1e-10)
    assert np.isnan(correlogram(found, LAGS).rho[1:]).tolist() == (wanted[1] == 0).tolist()


def test_a_cut_between_segments_loses_only_the_pairs_across_it():
    record, variances = Record.at(np.arange(30), np.zeros(30), [3.0, 3.0], [0.0, 0.0]), np.array([2.0, 1.0])
    first, second = (sums_of(record.segment(), variances, rows) for rows in (slice(14), slice(14, None)))
    assert_allclose(totals(first + second), over_pairs(record, variances, lambda i, j: (i < 14) == (j < 14)))


def test_twice_daily_launches_leave_no_bin_empty():
    record = Record.at(np.delete(np.arange(300) / 2, np.s_[::7]), np.zeros(257), [3.0], [0.0])
    lags, segment = usual_lags(record.timeline), record.segment()
    assert lags[:3].tolist() == [0.5, 1.0, 1.5]
    assert np.isfinite(
        correlogram(lag_sums(segment.evidence, segment.gaps, bin_edges(lags), np.ones(1)), lags).rho
    ).all()


def estimates(random, timescale, points, noise, n=600, misjudged=1.0):
    """rho, its error and the plain autocorrelation of the first scores, with the eigenvalues fitted to the sample."""
    a, variances = np.exp(-1 / timescale), np.array([1.0, 0.4])
    scores = lfilter([np.sqrt(1 - a**2)], [1, -a], random.normal(size=(n + 100, 2)), axis=0)[100:]
    rows = random.normal(size=(n, points, 2)) * np.sqrt(variances) / noise
    values = np.einsum("imk,ik->im", rows, scores) + random.normal(size=(n, points))
    evidence = Evidence(np.einsum("imk,im->ik", rows, values), rows.swapaxes(1, 2) @ rows)
    for _ in range(3):  # Fisher scoring
        alone = evidence.posterior()
        resolved = 1 - np.einsum("ikk->ik", alone.covariance)
        factor = 1 + np.sum(alone.mean**2 - resolved, axis=0) / np.sum(resolved**2, axis=0)
        evidence = Evidence(evidence.shift * factor**0.5, evidence.precision * np.outer(factor, factor) ** 0.5)
        variances = variances * factor
    evidence = Evidence(evidence.shift * misjudged**0.5, evidence.precision * misjudged)
    gaps = Timeline.of(np.arange(n, dtype=float), np.zeros(n, np.int64)).gaps
    lags, x = np.arange(1.0, 5.0), alone.mean[:, 0]
    found = correlogram(lag_sums(evidence, gaps, bin_edges(lags), variances * misjudged), lags)
    return found.rho[1:], found.error[1:], [x[k:] @ x[:-k] / (x @ x) for k in range(1, 5)]


@pytest.mark.parametrize(("timescale", "points", "noise"), [(4.0, 2, 1.0), (20.0, 3, 0.5), (0.01, 2, 1.0)])
def test_rho_is_unbiased_and_its_error_is_its_scatter(timescale, points, noise):
    random, true = np.random.default_rng(0), np.exp(-np.arange(1, 5) / timescale)
    rho, error, plain = np.stack([estimates(random, timescale, points, noise) for _ in range(300)], axis=1)
    assert_allclose(rho.mean(axis=0), true, atol=0.02)
    assert_allclose(np.sqrt(np.mean(error**2, axis=0)), rho.std(axis=0), rtol=0.2)
    if timescale > 1:
        assert (plain.mean(axis=0) < 0.9 * true).all()


@pytest.mark.parametrize("misjudged", [0.7, 1.4])
def test_rho_does_not_follow_an_error_in_the_eigenvalues(misjudged):
    right, wrong = (estimates(np.random.default_rng(1), 4.0, 3, 0.7, 3000, factor)[0] for factor in (1.0, misjudged))
    assert_allclose(wrong, right, atol=0.02)
