"""``sample``, against reconstructions and the dense solver."""

import numpy as np
import pytest
import xarray as xr
from answer_samples import (
    WHERE,
    assert_labelled_alike,
    everywhere,
    joint_fit,
    rough_fit,
    rough_flights,
    three_kinds,
)
from api_samples import stations_fit
from numpy.testing import assert_allclose

from xfpca import ArgumentError, LimitError
from xfpca.correlation.dense import Dense
from xfpca.pipeline.queries import query
from xfpca.pipeline.queries.selecting import observed_in
from xfpca.results import profiles
from xfpca.results.edits import state_of

LEVELS = [20.0, 5.0, 12.0]


@everywhere
def test_draws_have_the_mean_and_the_error_of_the_reconstruction(where):
    fit, where = WHERE[where]()
    draws, curves = fit.fpca.sample(500, level=LEVELS, **where), fit.fpca.reconstruct(level=LEVELS, **where)
    assert draws.dims[0] == "draw"
    assert_labelled_alike(draws.isel(draw=0, drop=True), curves.estimate)
    z = ((draws - curves.estimate) / curves.standard_error).compute()
    assert abs(z.mean("draw")).max() < 0.2
    assert_allclose(z.std("draw"), 1, atol=0.2)


def test_the_covariance_across_profiles_is_the_dense_solvers():
    fit = stations_fit().isel(profile=slice(-12, None))
    fit = fit.assign({name: 0 * fit[name] for name in fit if name.endswith(("_off", "_along", "_unresolved"))})
    fit = fit.drop_vars(["scores", "scores_error"])
    state, times = state_of(fit), np.datetime64("2020-01-03T05", "ns") + np.arange(6) * np.timedelta64(7, "h")
    own = fit.isel(profile=(fit.series == "south").values)
    rank, new = state.modes.rank, (times - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    _, prior, widening = Dense(state.solver)._system(observed_in(own, state))
    modes = (fit.components * np.sqrt(fit.explained_variance)).isel(altitude=[20, 60])
    assert fit.sizes["mode"] == rank

    # Other times follow from the fitted scores, by the prior's regression on them.
    def between(left, right):
        lags, each = (
            np.abs(left[:, None] - right),
            zip(fit.model_timescale.values, fit.model_nugget.values, strict=True),
        )
        rho = [np.where(lags == 0, 1, (1 - nugget) * np.exp(-lags / tau)) for tau, nugget in each]
        return sum(np.kron(r, np.diag(one)) for r, one in zip(rho, np.eye(rank), strict=True))

    fitted, across = np.linalg.solve(widening, prior), between(new, own.model_time.values)
    gain = np.linalg.solve(prior, across.T).T
    later = between(new, new) - gain @ (prior - fitted) @ gain.T
    for scores, where in ((fitted, {}), (later, {"time": times})):
        draws = fit.fpca.sample(6000, level=modes.altitude.values, series="south", **where).values.reshape(6000, -1)
        rows = np.kron(np.eye(len(scores) // rank), modes.values.T)
        expected = rows @ scores @ rows.T
        spread = np.sqrt(np.diag(expected))
        assert np.abs((np.cov(draws.T) - expected) / np.outer(spread, spread)).max() < 0.07


def test_neighbours_on_a_map_are_drawn_together():
    fit, _ = WHERE["map"]()
    draws = fit.fpca.sample(300, level=50, latitude=0.0, longitude=[60.0, 60.01, 75.0], time="2022-06-01")
    near, far = np.corrcoef(draws.values.T)[0, 1:]
    assert near > far + 0.3


@pytest.mark.parametrize("size", [7, 33])
def test_the_chunks_do_not_matter(size):
    fit = stations_fit()
    xr.testing.assert_allclose(fit.chunk(profile=size).fpca.sample(3), fit.fpca.sample(3))
    ds = rough_flights(6, 1, 25)
    xr.testing.assert_allclose(rough_fit().fpca.sample(3, ds.chunk(obs=size)), rough_fit().fpca.sample(3, ds))


@pytest.mark.parametrize("where", ["map", "rough data", "lazy data"])
def test_the_pieces_of_work_do_not_matter(where, monkeypatch):
    fit, where = WHERE[where]()
    expected = fit.fpca.sample(3, level=LEVELS, **where).compute()
    monkeypatch.setattr(query, "PLACES_IN_CHUNK", 2)
    monkeypatch.setattr(profiles, "PIECE_NUMBERS", 1)
    xr.testing.assert_allclose(fit.fpca.sample(3, level=LEVELS, **where), expected)


def test_seeds():
    first, again, other = (stations_fit().fpca.sample(3, seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert (first != other).all()


def test_logarithms_and_angles_lie_in_their_intervals():
    ds = three_kinds().drop_vars("wind")
    draws, curves = joint_fit().fpca.sample(200, ds, level=LEVELS), joint_fit().fpca.reconstruct(ds, level=LEVELS)
    inside = (draws - curves.lower) % 360 < (curves.upper - curves.lower) % 360
    assert 0.93 < inside.sel(variable="ozone").mean() < 0.97
    assert 0.93 < inside.sel(variable="wind").mean() < 0.995  # its error counts that of the vector's length too
    assert (draws.sel(variable="ozone") > 0).all()
    assert ((draws.sel(variable="wind") >= 0) & (draws.sel(variable="wind") <= 360)).all()


def test_a_selected_variable_has_the_same_draws():
    together = joint_fit().fpca.sample(3, level=LEVELS).sel(variable="ozone")
    assert_allclose(joint_fit().sel(variable="ozone").fpca.sample(3, level=LEVELS), together)


@pytest.mark.parametrize("where", ["fitted", "rough", "rough data"])
def test_one_level_and_levels_outside(where):
    fit, where = WHERE[where]()
    assert fit.fpca.sample(1, level=10, **where).dims == ("draw", "profile")
    missing = fit.fpca.sample(2, level=[-1, 0, 35, 36], **where).isnull()
    assert (missing == xr.DataArray([True, False, False, True], dims="altitude")).all()


def test_no_profiles():
    assert stations_fit().isel(profile=[]).fpca.sample(2, level=LEVELS).shape == (2, 0, 3)


@pytest.mark.parametrize(
    "given", [{"n": 0}, {"n": 2.5}, {"n": None}, {"n": xr.Dataset()}, {"seed": -1}, {"seed": "a"}, {"good_flags": 1}]
)
def test_bad_arguments(given):
    with pytest.raises(ArgumentError):
        stations_fit().fpca.sample(**{"n": 2} | given)


@pytest.mark.parametrize(("n", "levels"), [(100_001, 1), (50_000, 1000)])
def test_limits(n, levels):
    with pytest.raises((ArgumentError, LimitError), match=r"100,000|fewer"):
        stations_fit().fpca.sample(n, level=np.linspace(0, 35, levels))
