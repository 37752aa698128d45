"""From a fit's public variables alone, one Gaussian for all points gives back its scores and reconstructions."""

from dataclasses import fields

import dense_formulas as dense
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca  # noqa: F401 (registers the accessor)
from xfpca.blocks import cutting
from xfpca.correlation import timeline
from xfpca.model.joint import ScoreErrors
from xfpca.model.uncertainty import Uncertainty

LEVELS = np.linspace(2.0, 30.0, 29)
N = 90
ROUNDING = {"rtol": 1e-7, "atol": 1e-7}
OPTIONS = {
    "likelihood": {"correlation": "per_mode", "noise": "varying"},
    "trend": {"correlation": "separable", "trend": True},
    "kernel": {"method": "kernel", "correlation": "per_mode"},
    "merged": {"method": "merged", "correlation": "separable"},
}


@pytest.fixture(scope="module")
def ds():
    """Two stations in no order, with a tie, a missing time, a ten-year gap and an empty profile."""
    random = np.random.default_rng(0)
    time = random.permutation(np.cumsum(random.uniform(0.2, 0.8, N)))
    time[time > 35] += 3652
    time[2], time[5], station = time[0], np.nan, np.arange(N) % 2
    roots = np.linalg.cholesky(dense.rho(time, station, [8.0, 2.0], [0.1, 0.3]))
    scores = np.einsum("kij,kj->ik", roots, random.normal(size=(2, N))) * [5.0, 3.0]
    values = 280 - LEVELS + scores @ [np.sin(LEVELS / 12), np.cos(LEVELS / 6)] + random.normal(0, 0.6, (N, len(LEVELS)))
    values[(random.random(values.shape) > 0.25) | (np.arange(N) == 7)[:, None]] = np.nan
    coords = {"z": LEVELS, "time": ("cast", time, {"units": "days"}), "station": ("cast", station)}
    return xr.Dataset({"t": (("cast", "z"), values)}, coords)


def fitted(ds, options):
    return ds.fpca.fit("t", level="z", time="time", series="station", grid=LEVELS, **options)


@pytest.fixture(scope="module", params=OPTIONS)
def fit(ds, request):
    return fitted(ds, OPTIONS[request.param])


def mean_at(fit, time):
    trend = np.outer(np.nan_to_num(time - fit.trend.origin), fit.trend) if "trend" in fit else 0 * LEVELS
    return np.zeros((len(time), 1)) + fit.mean_profile.values + trend


def gaussian(ds, fit, times=()):
    """Scores, curves and the errors of both, for the profiles and then for empty ones of station 0 at ``times``."""
    time, station = np.r_[ds.time, times], np.r_[ds.station, np.zeros(len(times))]
    owner, level = np.nonzero(ds.t.notnull().values)
    modes, mean = fit.components.values, mean_at(fit, time)
    prior = fit.explained_variance.values[:, None, None] * dense.rho(
        time, station, fit.timescale.values, fit.nugget.values
    )
    residual = ds.t.values[owner, level] - mean[owner, level]
    scores, spread = dense.scores_given(prior, modes.T[level], owner, fit.noise_variance.values[level], residual)
    return {
        "scores": scores,
        "scores_error": np.sqrt(np.einsum("ikk->ik", spread)),
        "estimate": mean + scores @ modes,
        "standard_error": np.sqrt(np.einsum("kt,ikl,lt->it", modes, spread, modes)),
    }


def taken_as_true(fit):
    """The fit without its own uncertainty, which the dense Gaussian knows nothing of."""
    return fit.assign(
        {name: 0 * fit[name] for name in (f"model_{part.name}" for part in fields(Uncertainty) + fields(ScoreErrors))}
    )


def test_scores(ds, fit):
    wanted, again = gaussian(ds, fit), taken_as_true(fit).fpca.transform(ds)
    assert_allclose(fit.scores, wanted["scores"], **ROUNDING)
    assert_allclose(again.scores, wanted["scores"], **ROUNDING)
    assert_allclose(again.scores_error, wanted["scores_error"], **ROUNDING)
    assert (fit.scores_error >= wanted["scores_error"] - 1e-7).all()


def test_reconstructions(ds, fit):
    wanted, found = gaussian(ds, fit), fit.fpca.reconstruct()
    assert_allclose(found.estimate, wanted["estimate"], **ROUNDING)
    assert_allclose(taken_as_true(fit).fpca.reconstruct().standard_error, wanted["standard_error"], **ROUNDING)
    assert (found.standard_error > wanted["standard_error"]).all()


def test_reconstructions_between_and_beyond_the_launches(ds, fit):
    tied, launch = ds.time.values[[0, 4]]
    times = [20.1, -2.0, 1800.0, float(ds.time.max()) + 1, tied, float(ds.time[1])]
    wanted, found = gaussian(ds, fit, times), taken_as_true(fit).fpca.reconstruct(time=[*times, launch], series=0)
    for name in ("estimate", "standard_error"):
        assert_allclose(found[name], wanted[name][np.r_[N : N + len(times), 4]], **ROUNDING)


def test_the_correlation_matrix_and_the_effective_sample_size(ds, fit):
    by_mode = dense.rho(ds.time.values, ds.station.values, fit.timescale.values, fit.nugget.values)
    whole = np.tensordot(fit.explained_variance_ratio.values, by_mode, 1)
    assert_allclose(fit.fpca.correlation_matrix(), whole, **ROUNDING)
    used = fit.n_points.values > 0
    assert_allclose(fit.effective_sample_size, used.sum() ** 2 / np.sum(whole[np.ix_(used, used)] ** 2), **ROUNDING)


@pytest.mark.parametrize("lazy", [False, True], ids=["loaded", "lazy"])
def test_blocks_and_segments_join_exactly(ds, lazy, monkeypatch):
    monkeypatch.setattr(timeline, "SEGMENT_PROFILES", 13)
    monkeypatch.setattr(cutting, "BLOCK_PROFILES", 25)
    monkeypatch.setattr(cutting, "BLOCK_POINTS", 25 * len(LEVELS))
    fit = fitted(ds.chunk(cast=17) if lazy else ds, OPTIONS["kernel"])
    assert len(fit.scores.chunks[0]) > 1 if lazy else fit.scores.chunks is None
    wanted, exact = gaussian(ds, fit, [20.1]), taken_as_true(fit)
    assert_allclose(fit.scores, wanted["scores"][:N], **ROUNDING)
    assert_allclose(exact.fpca.reconstruct().standard_error, wanted["standard_error"][:N], **ROUNDING)
    assert_allclose(fit.fpca.reconstruct(time=20.1, series=0).estimate, wanted["estimate"][N], **ROUNDING)
