"""Archives that are hard to cut into regions give finite maps that are not far off."""

import warnings

import numpy as np
import pytest
from space_samples import START, fitted, fleet, misses, places_of, rms, truth

from xfpca import DataError, XfpcaWarning


def moved(ds, noise=0.2, **coordinates):
    """Measured again, at other places or times."""
    ds = ds.assign_coords({name: ("profile", np.resize(x, ds.sizes["profile"])) for name, x in coordinates.items()})
    values = truth(ds.latitude, ds.longitude, ds.time, ds.depth).transpose("profile", "point").values
    return ds.assign(temperature=ds.temperature.copy(data=np.random.default_rng(3).normal(values, noise)))


def mostly_single_readings():
    ds = fleet(60, 5)
    ds.temperature.values[15:, 1:] = np.nan
    return ds


def two_far_clusters():
    ds = fleet(110, 10)
    return moved(ds, longitude=ds.longitude.values + 170 * (np.arange(1100) < 60))


def globe():
    sine, east = np.random.default_rng(4).uniform([-1, -180], [1, 180], (1100, 2)).T
    return moved(fleet(110, 10), latitude=np.degrees(np.arcsin(np.r_[1, -1, sine[2:]])), longitude=east)


def one_mode():
    ds = fleet()
    return ds.assign(temperature=ds.temperature * 0 + ds.latitude + np.random.default_rng(5).normal(0, 0.1, (120, 8)))


ARCHIVES = {
    "one place": lambda: moved(fleet(), latitude=1.0, longitude=60.0),
    "one place and time": lambda: moved(fleet(), latitude=1.0, longitude=60.0, time=START),
    "a line": lambda: moved(fleet(), latitude=0.0),
    "two far clusters": two_far_clusters,
    "the globe": globe,
    "three stations": lambda: moved(fleet(300, 10, 5), latitude=[0.0, 1, 3], longitude=[60.0, 62, 59]),
    "one time": lambda: moved(fleet(), time=START),
    "no noise": lambda: moved(fleet(), noise=0.0),
    "mostly single readings": mostly_single_readings,
}


def quietly_fitted(ds, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XfpcaWarning)
        fit = fitted(ds, **options)
    assert fit.converged or caught
    return fit


def assert_answers(fit, ds, where):
    """Returns the map at ``where``."""
    mapped = fit.fpca.reconstruct(**where).compute()
    others = [fit.fpca.reconstruct(**where, part="climatology"), fit.fpca.reconstruct(ds.isel(profile=[0, 2]))]
    for answer in (mapped, *others):
        assert np.isfinite(answer.estimate).all() and (answer.standard_error >= 0).all()
    assert np.isfinite(fit.scores).all() and fit.fpca.summary()
    return mapped


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_awkward_archive(name):
    ds = ARCHIVES[name]()
    some = ds.isel(profile=slice(None, None, ds.sizes["profile"] // 40))
    mapped = assert_answers(quietly_fitted(ds), ds, places_of(some))
    assert rms(misses(mapped) / (mapped.standard_error + 0.05)) < 1.6


@pytest.mark.parametrize("count", [3, 4, 5, 8, 12])
def test_a_handful_of_profiles(count):
    ds = fleet(count, 1, points=20)
    mapped = assert_answers(quietly_fitted(ds), ds, places_of(fleet(40, 1, seed=2)))
    assert rms(misses(mapped) / mapped.standard_error) < 3


def test_one_mode_without_times():
    ds = one_mode().drop_vars("time")
    where = {"latitude": np.linspace(-4, 4, 5), "longitude": 60.0}
    mapped = assert_answers(quietly_fitted(ds), ds, where)
    assert rms(mapped.estimate - mapped.latitude) < 0.1


def test_a_selection_may_empty_regions():
    ds = two_far_clusters()
    fit = quietly_fitted(ds)
    assert fit.sizes["region"] > 2
    for rows in (slice(60), slice(60, 63), [5]):
        some = fit.isel(profile=rows)
        assert_answers(some, ds, places_of(ds.isel(profile=slice(None, None, 50))))
        there = some.fpca.reconstruct(**places_of(ds.isel(profile=rows))).compute()
        assert rms(misses(there) / there.standard_error) < 2.5


def test_two_positions_are_too_few():
    ds = fleet()
    ds.latitude.values[2:] = np.nan
    with pytest.raises(DataError, match="at least 3"):
        fitted(ds)
