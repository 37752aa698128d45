"""By simulation: the errors cover the truth at their stated rate, and the test of separability has its size."""

import numpy as np
import pandas as pd
import pytest
from calibration import VARIANCES, coverage
from worlds import GRID, ON_GRID, dates, gaussian, inside, modes, ragged

import xfpca


@pytest.fixture(scope="module", params=[{}, {"timescale": 3}], ids=["independent", "correlated"])
def covered(request):
    return pd.DataFrame([coverage(seed, n=400, **request.param) for seed in range(30)]).mean()


@pytest.mark.parametrize(
    ("what", "least", "most"),
    # One fit gives only a few independent looks at the mean, the trend and the eigenvalues.
    [
        ("mean", 0.89, 0.99),
        ("trend", 0.89, 0.99),
        ("eigenvalues", 0.85, 0.99),
        ("scores", 0.92, 0.97),
        ("curves", 0.935, 0.965),
    ],
)
def test_95_percent_intervals_hold_the_truth(covered, what, least, most):
    assert least <= covered[what] <= most


def test_trend_errors_grow_with_the_correlation():
    ds = gaussian(0, timescale=6).ds
    linked, alone = (ds.fpca.fit("y", trend=True, correlation=kind) for kind in ("auto", "none"))
    # The variance of a mean of such profiles is 2 tau / step = 12 times that of independent ones.
    assert 2.5 < (linked.trend_error / alone.trend_error).median() < 4.5


def test_separable_data_are_rejected_at_the_stated_rate():
    worlds = (gaussian(seed, n=200, timescale=3, nugget=0.2 * (seed % 2)) for seed in range(100))
    p = np.array([float(world.ds.fpca.fit("y").separability_pvalue) for world in worlds])
    assert 0.02 <= np.mean(p < 0.05) <= 0.09
    assert 0.38 <= np.mean(p < 0.5) <= 0.62


def test_time_scales_that_differ_fivefold_are_told_apart():
    fits = [gaussian(seed, n=400, variances=(1, 0.3), timescale=[10, 2]).ds.fpca.fit("y") for seed in range(8)]
    assert all(fit.attrs["correlation"] == "per_mode" for fit in fits)
    np.testing.assert_allclose(np.median([fit.timescale[:2] for fit in fits], axis=0), [10, 2], rtol=0.25)


def test_independent_profiles_are_left_independent():
    assert all(gaussian(seed).ds.fpca.fit("y").attrs["correlation"] == "none" for seed in range(10))


def test_a_time_scale_and_a_nugget_are_recovered():
    fit = gaussian(1, n=3000, timescale=8, nugget=0.3).ds.fpca.fit("y").isel(mode=0)
    assert abs(fit.timescale - 8) < 3 * fit.timescale_error < 2.5
    assert abs(fit.nugget - 0.3) < 3 * fit.nugget_error < 0.08


@pytest.mark.parametrize("method", ["likelihood", "kernel", "merged"])
def test_a_trend_and_a_season_are_recovered(method):
    def season(day, t):  # the phase counts from 1970, and the worlds start 11,323 days later
        return np.sin(2 * np.pi * (day + 11_323) / 365.2425) * np.exp(-3 * t)

    world = gaussian(2, n=1000, step=3, extra=lambda day, t: day / 365.2425 * 0.3 * (1 - t) + season(day, t))
    fit = world.ds.fpca.fit("y", method=method, trend=True, harmonics=1, **ON_GRID)
    assert np.all(np.abs(fit.trend - 0.3 * (1 - GRID)) < 3.5 * fit.trend_error)
    assert fit.trend_error.max() < 0.05
    np.testing.assert_allclose(fit.harmonic_sin[0], np.exp(-3 * GRID), atol=0.25)
    assert np.all(np.abs(fit.harmonic_cos) < 4 * fit.harmonic_cos_error)


def test_errors_widen_where_nothing_was_measured():
    fit = gaussian(3, top=0.7).ds.fpca.fit("y", **ON_GRID)
    for error in (fit.mean_profile_error, fit.fpca.reconstruct().standard_error.mean("profile")):
        assert error.sel(t=1) > 3 * error.sel(t=0.4)


@pytest.fixture(scope="module")
def with_gaps():
    """A fit without every fifth launch."""
    world = gaussian(4, n=1500, timescale=3)
    out = np.flatnonzero(np.arange(1499) % 5 == 4)
    fit = world.ds.fpca.fit("y", where=~np.isin(np.arange(1500), out), **ON_GRID)
    return world, out, fit.drop_isel(profile=out)


def squared_error(estimate, truth):
    return np.mean((np.asarray(estimate) - truth) ** 2)


def test_a_gap_is_filled_better_than_by_interpolating_the_neighbours(with_gaps):
    world, out, fit = with_gaps
    filled, day = fit.fpca.reconstruct(time=dates(world.day[out])), world.day
    alone = world.ds.fpca.fit("y", correlation="none", **ON_GRID).fpca.reconstruct().estimate.values
    share = ((day[out] - day[out - 1]) / (day[out + 1] - day[out - 1]))[:, None]
    straight = (1 - share) * alone[out - 1] + share * alone[out + 1]
    assert squared_error(filled.estimate, world.curves[out]) < squared_error(straight, world.curves[out])
    assert 0.92 < inside(filled.estimate, filled.standard_error, world.curves[out]) < 0.975


def test_a_forecast_beats_persistence_and_the_mean(with_gaps):
    world, out, fit = with_gaps
    out, times = out[::3], dates(world.day)
    pasts = (fit.isel(profile=fit.time.values < times[i]) for i in out)
    both = [past.fpca.reconstruct(time=times[[i, i - 1]]) for past, i in zip(pasts, out, strict=True)]
    forecast, last = np.swapaxes([pair.estimate.values for pair in both], 0, 1)
    truth = world.curves[out]
    assert squared_error(forecast, truth) < squared_error(last, truth) < squared_error(fit.mean_profile, truth)
    assert 0.91 < inside(forecast, [pair.standard_error.values[0] for pair in both], truth) < 0.98


def test_a_time_scale_is_found_when_many_profiles_share_each_time():
    rng, world = np.random.default_rng(0), gaussian(0, n=150, timescale=5)
    launch = np.repeat(np.arange(150), 100)
    scores = np.sqrt(0.8) * world.scores[launch] + np.sqrt(0.2 * VARIANCES) * rng.standard_normal((len(launch), 3))
    owner, t = np.repeat(np.arange(len(launch)), 6), rng.random(6 * len(launch))
    y = np.sum(scores[owner] * modes(t, 3), axis=1) + 0.3 * rng.standard_normal(len(t))
    fit = ragged(owner, t, y, world.day[launch]).fpca.fit("y", correlation="separable").isel(mode=0)
    assert abs(fit.timescale - 5) < 3 * fit.timescale_error < 4
    assert 0.15 < fit.nugget < 0.3


def test_a_few_profiles_fix_no_eigenvalue_better_than_their_exact_scores_would():
    for seed in range(4):
        fit = gaussian(seed, n=6, points=(60, 80), noise=0.1).ds.fpca.fit("y", correlation="none")
        assert np.all(fit.explained_variance_error / fit.explained_variance > 0.999 * np.sqrt(2 / 5))


def test_a_cycle_that_is_quicker_than_the_time_scale_has_errors():
    fit = xfpca.simulate(60, points=15, burst=0.0, truth=False).fpca.fit("counts", cycles=["1D"], domain=(0, 35))
    assert (fit.cycle_cos_error > 0).all()
    assert (abs(fit.cycle_cos) < 4 * fit.cycle_cos_error).all()  # there is no such cycle
