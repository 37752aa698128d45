"""Archives of several regions or windows, as a user meets them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from space_samples import DEPTHS, START, fitted, fleet, places_of, rms, usual_fit

from xfpca.correlation.space import kriging
from xfpca.pipeline.queries import query

DAY = START + np.timedelta64(30, "D")
WAVES = np.random.default_rng(8).normal(0, [1.2, 0.3, 0.02, 9], (2, 60, 4))


def basin(latitude, longitude, time, depth):
    """Eddies that are four times as long toward the north-east as across, and four times as strong in the east."""
    along, across = (longitude - 60 + latitude) / 2**0.5, (longitude - 60 - latitude) / 2**0.5
    days = (time - START) / np.timedelta64(1, "D")
    first, second = (sum(np.cos(a * across + b * along + c * days + d) for a, b, c, d in w) / 30**0.5 for w in WAVES)
    strength = 1.25 + 0.75 * np.tanh((longitude - 60) / 2)
    return 20 - depth / 10 + strength * (first * (1 - depth / 200) + second * np.cos(np.pi * depth / 100) / 2)


def survey(count, seed=1, field=basin):
    """Over 10 by 40 degrees, for two months."""
    random = np.random.default_rng(seed)
    latitude, longitude, days = random.uniform([-5, 40, 0], [5, 80, 60], (count, 3)).T
    ds = fleet(count, 1, seed=seed).drop_vars("platform")
    ds = ds.assign_coords(latitude=("profile", latitude), longitude=("profile", longitude))
    ds = ds.assign_coords(time=("profile", START + (86400 * days).astype("m8[s]")))
    values = field(ds.latitude, ds.longitude, ds.time, ds.depth).values
    return ds.assign(temperature=ds.temperature.copy(data=random.normal(values, 0.1)))


@pytest.fixture(scope="module")
def fit():
    return fitted(survey(1100))


def assert_seamless(mapped):
    """Against their neighbours, a jump stands out of the third differences, and so does a kink."""
    for name in ("estimate", "standard_error"):
        values = mapped[name].transpose("depth", ...).values
        bends = np.abs(np.diff(values, 3)).max(axis=1) / np.abs(np.diff(values)).max(axis=1)
        assert bends.max() < 0.02


def test_no_seam_between_regions(fit):
    assert fit.sizes["region"] > 3
    assert_seamless(fit.fpca.reconstruct(latitude=5.5, longitude=np.linspace(42, 78, 6000), time=DAY).compute())


def test_no_seam_between_windows():
    ds = fleet(5, 260, drift=0)
    fit = fitted(ds)
    assert fit.sizes["region"] == 1
    # The covariance has a kink at each profile's time, so the steps are cut finer where they are largest.
    for name in ("estimate", "standard_error"):
        first, step, slopes = START, np.timedelta64(6, "h").astype("m8[ms]"), []
        for count in (2900, 100, 100):
            times = first + step * np.arange(count + 1)
            steps = abs(fit.fpca.reconstruct(latitude=0, longitude=60, time=times, level=10)[name].diff("time")).values
            slopes.append(steps.max() / step.astype(float))
            first, step = times[steps.argmax()], step // 100
        assert slopes[-1] < 2 * slopes[0]


def test_errors_are_right_in_calm_and_in_stormy_water(fit):
    mapped = fit.fpca.reconstruct(**places_of(survey(600, seed=2))).compute()
    z = (mapped.estimate - basin(mapped.latitude, mapped.longitude, mapped.time, mapped.depth)) / mapped.standard_error
    calm, stormy = mapped.longitude.values < 56, mapped.longitude.values > 64
    variance = fit.region_variance.sum("mode")
    ratio = float(variance[fit.region_longitude.argmax("region")] / variance[fit.region_longitude.argmin("region")])
    assert 0.7 < rms(z.isel(place=calm)) < 1.2 and 0.7 < rms(z.isel(place=stormy)) < 1.2
    assert rms(mapped.standard_error.isel(place=stormy)) > 2 * rms(mapped.standard_error.isel(place=calm))
    assert 4 < ratio < 64  # 16 in truth, but a region has few eddies


def test_a_slanting_current_has_its_bearing(fit):
    assert_allclose(fit.region_bearing, 45, atol=12)
    assert_allclose(np.log(fit.region_elongation), np.log(4), atol=0.5)


def test_support_is_high_among_the_data_and_none_far_away(fit):
    support = fit.fpca.reconstruct(latitude=np.arange(0, 81, 4), longitude=[50, 70], time=DAY).support.compute()
    assert ((support >= 0) & (support <= 1)).all()
    assert (support.sel(latitude=0) > 0.7).all() and (support.sel(latitude=80) == 0).all()


def test_any_order_of_the_profiles(fit):
    order, where = np.random.default_rng(0).permutation(1100), places_of(survey(50, seed=2))
    other = fitted(survey(1100).isel(profile=order))
    one, two = (each.fpca.reconstruct(**where).compute() for each in (fit, other))
    assert abs((one.estimate - two.estimate) / one.standard_error).max() < 0.05
    assert_allclose(two.standard_error, one.standard_error, rtol=0.02)


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or function(*given))
    return calls


@pytest.mark.parametrize("part", [None, "climatology", "anomaly"])
def test_a_map_is_lazy_and_a_slice_solves_fewer_regions(fit, monkeypatch, part):
    monkeypatch.setattr(query, "PLACES_IN_CHUNK", 10)
    solved = counted(monkeypatch, kriging, "whiteners")
    mapped = fit.fpca.reconstruct(latitude=0, longitude=np.linspace(41, 79, 40), time=DAY, part=part)
    assert not solved
    mapped.isel(longitude=slice(3)).compute()
    few = len(solved)
    mapped.compute()
    assert 0 < 2 * few < len(solved) - few


def test_a_map_of_a_lazy_fit_computes_no_evidence_until_it_is_computed():
    fit, reads = usual_fit().chunk(profile=50), []
    for name in [name for name in fit.data_vars if "evidence" in name]:
        blocks = fit[name].data.map_blocks(lambda block: reads.append(1) or block, meta=fit[name].values[:0])
        fit[name] = fit[name].copy(data=blocks)
    mapped = fit.fpca.reconstruct(latitude=[0, 1], longitude=60, time=DAY)
    assert not reads
    mapped.compute()
    assert reads


def test_the_link_between_variables_may_change_sign():
    def salt(latitude, longitude, time, depth):
        return 35 + np.tanh(longitude - 60) * (basin(latitude, longitude, time, depth) - 20 + depth / 10)

    ds = survey(1010).assign(salt=survey(1010, field=salt).temperature)
    ds.salt.values[:] += np.random.default_rng(9).normal(0, 0.1, ds.salt.shape)
    fit = ds.fpca.fit(["temperature", "salt"], space=True, level="depth", domain=(0, 100), grid=DEPTHS)
    # Long after the survey, only a profile's own temperature can tell its salt.
    new = survey(200, seed=2)
    new = new.assign_coords(time=new.time + np.timedelta64(3000, "D"))
    new.temperature.values[:] = basin(new.latitude, new.longitude, new.time, new.depth).values
    answer = fit.fpca.reconstruct(new.assign(salt=new.temperature * np.nan)).compute()
    expected = salt(new.latitude, new.longitude, new.time, xr.DataArray(DEPTHS, dims="depth")).values
    for side in (new.longitude.values < 54, new.longitude.values > 66):
        assert rms((answer.estimate.sel(variable="salt").values - expected)[side]) < 0.4 * rms(expected[side] - 35)
