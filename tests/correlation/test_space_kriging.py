"""One region's kriging, its climatology and its windows in time, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from space_models import SHAPES, awkward, dense, margins, measure, places, region, rms, table_of, unnumbered

from xfpca import DataError
from xfpca.correlation.space.climatology import Climatology
from xfpca.correlation.space.kriging import Kriging
from xfpca.correlation.space.posterior import RegionPosterior

EVERY = np.ones(len(SHAPES), bool)
NEW = unnumbered(places(60, seed=5))


def kriged(model, keys, evidence):
    return Kriging.of(model, Climatology.none(model, keys), keys, evidence)


@pytest.mark.parametrize("shapes", [EVERY, SHAPES.lasting, ~SHAPES.lasting], ids=["all", "lasting", "passing"])
def test_evidence_on_each_mode_alone_is_kriged_exactly(shapes):
    model, keys = region(), awkward(80).keys
    evidence = measure(model, keys)
    mean, covariance = dense(model, keys, evidence, NEW, shapes)
    assert_allclose(kriged(model, keys, evidence).at(NEW, shapes), [mean, margins(covariance)], atol=1e-6)


@pytest.mark.parametrize(("count", "points", "precision"), [(100, 2, 10.0), (400, 1, 10.0), (400, 1, 1e4)])
def test_the_mean_is_exact_where_sparse_profiles_entangle_the_modes(count, points, precision):
    model, keys = region(3), places(count).keys
    evidence = measure(model, keys, points, precision=precision)
    kriging, (expected, covariance) = kriged(model, keys, evidence), dense(model, keys, evidence, NEW)
    mean, variance = kriging.at(NEW, EVERY)
    assert kriging.converged
    assert rms((mean - expected) / margins(covariance) ** 0.5) < 0.01
    assert_allclose(variance**0.5, margins(covariance) ** 0.5, rtol=0.2)


@pytest.mark.parametrize("groups", [[], [np.arange(10, 25), np.array([0, 2, 40])]], ids=["alone", "in groups"])
def test_profiles_are_left_out(groups):
    model, keys = region(), awkward(50).keys
    evidence = measure(model, keys)
    mean, variance = kriged(model, keys, evidence).left_out(groups)
    for rows in [*groups, *np.array([[1], [5], [7], [49]])]:
        others = np.delete(np.arange(50), rows)
        expected, covariance = dense(model, keys[others], evidence[others], keys[rows])
        assert_allclose([mean[rows], variance[rows]], [expected, margins(covariance)], atol=1e-6)


def test_gains_give_the_means_at_new_places_and_at_profiles_left_out():
    model, keys = region(), places(50).keys
    kriging = kriged(model, keys, measure(model, keys, 2))
    gains, variance = kriging.gains(np.vstack([NEW, keys]), np.r_[np.full(len(NEW), -1), np.arange(50)])
    expected = np.hstack([kriging.at(NEW, EVERY), kriging.left_out()])
    assert_allclose([np.einsum("kij,jk->ik", gains, kriging.sites.value), variance], expected, atol=1e-8)


@pytest.mark.parametrize("fault", [-5.0, np.nan])
def test_a_failed_factorisation_raises(fault):
    model, keys = region(), places(30).keys
    evidence, weights = measure(model, keys), model.weights.copy()
    weights[1, 0] = fault
    with pytest.raises(DataError, match="not positive definite"):
        kriged(replace(model, weights=weights), keys, evidence)


@pytest.fixture(scope="module")
def record():
    model, keys = region(1), places(1800, days=3000.0).keys
    evidence, at = measure(model, keys), unnumbered(places(200, seed=5, days=3000.0))
    return model, keys, evidence, at, RegionPosterior(model, keys, table_of(evidence))


@pytest.mark.parametrize(
    ("part", "shapes", "tolerance"),
    [(None, EVERY, 0.1), ("climatology", SHAPES.lasting, 0.45), ("anomaly", ~SHAPES.lasting, 0.2)],
)
def test_windows_round_a_climatology_are_close_to_the_whole_record(record, part, shapes, tolerance):
    """The climatology takes anomalies as independent between runs, though the slowest here outlast a run."""
    model, keys, evidence, at, conditioned = record
    assert len(conditioned.windows.rows) > 3
    (mean, covariance), posterior = dense(model, keys, evidence, at, shapes), conditioned.at(at, part).posterior()
    ratio = np.sqrt(posterior.covariance[:, 0] / margins(covariance))
    assert rms((posterior.mean - mean) / margins(covariance) ** 0.5) < tolerance
    assert np.median(ratio) == pytest.approx(1, abs=tolerance / 3)


def test_profiles_of_a_long_record_are_left_out(record):
    model, keys, evidence, _, conditioned = record
    noise = 1 / evidence.precision[:, 0, 0]
    inverse = np.linalg.inv(model.kernel.covariances(model.weights, keys, keys)[0] + np.diag(noise))
    value = evidence.shift[:, 0] * noise
    mean, variance = value - inverse @ value / np.diag(inverse), 1 / np.diag(inverse) - noise
    windows = conditioned.windows
    predicted = np.concatenate(
        [
            conditioned.window(k).kriging.left_out()[0][home.start - run.start : home.stop - run.start, 0]
            for k, (run, home) in enumerate(zip(windows.rows, windows.homes, strict=True))
        ]
    )
    assert rms((predicted - mean) / variance**0.5) < 0.1
    assert rms(predicted - value) / rms(mean - value) == pytest.approx(1, abs=0.01)  # less, if it predicted itself
