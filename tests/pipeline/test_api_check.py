"""``check``, and the comparison of ``validate`` with interpolation in time."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.blocks import cutting
from xfpca.errors import DataError, XfpcaWarning
from xfpca.pipeline.validating.folds import _scrambled

N, POINTS = 120, 20
QUICK = {"domain": (0, 35), "method": "kernel", "bandwidth": 5.0}


@cache
def record():
    return xfpca.simulate(N, points=POINTS, burst=0, timescale=30, truth=False)


def part(ds, start, stop):
    return ds.isel(profile=slice(start, stop), obs=slice(start * POINTS, stop * POINTS)).copy(deep=True)


@cache
def fitted():
    return part(record(), 0, N - 3).fpca.fit("counts", domain=(0, 35))


def shifted(ds, by, name="counts"):
    return ds.assign({name: ds[name].copy(data=ds[name].values + by)})


def test_clean_profiles_are_calibrated_and_not_their_own_neighbours():
    found = fitted().fpca.check(record())
    assert 0.8 < found.anomaly.std() < 1.2
    assert (found.outlier_pvalue < 0.001).mean() < 0.02
    assert 0.3 < found.outlier_pvalue.median() < 0.8
    without = fitted().drop_isel(profile=50).fpca.check(part(record(), 50, 51))
    np.testing.assert_allclose(without.expected, found.expected[50 * POINTS : 51 * POINTS], rtol=1e-6)


def test_a_bias_shows_given_yesterday_and_spares_the_other_new_profiles():
    new = part(record(), N - 3, N)
    biased = shifted(new, 80.0 * (np.arange(3 * POINTS) < POINTS))
    clean, found = fitted().fpca.check(new), fitted().fpca.check(biased)
    assert found.outlier_pvalue[0] < 1e-3 < clean.outlier_pvalue[0]
    assert (found.anomaly[:POINTS] > 4).all()
    np.testing.assert_allclose(found.anomaly[POINTS:], clean.anomaly[POINTS:])


@pytest.mark.parametrize("points", [[9], range(6, 14)])
def test_a_spike_and_a_layer_are_named(points):
    new, fault = part(record(), N - 3, N - 2), np.isin(np.arange(POINTS), points)
    found = fitted().fpca.check(shifted(new, -120.0 * fault))
    assert ((found.anomaly < -4) == fault).all()
    assert found.worst_level.item() in new.altitude.values[fault]
    assert found.outlier_pvalue < 1e-3


def test_every_layout_gets_its_own_points_back(monkeypatch):
    new = part(record(), N - 3, N)
    new["counts"][[4, 30]] = [np.nan, 900.0]
    wanted, time = fitted().fpca.check(new).anomaly.values, new.time.values
    assert np.flatnonzero(~(abs(wanted) < 4)).tolist() == [4, 30]
    counts, altitude = (new[name].values.reshape(3, POINTS).T for name in ("counts", "altitude"))
    padded = xr.Dataset({"counts": (("z", "time"), counts)}, {"altitude": (("z", "time"), altitude), "time": time})
    order = np.random.default_rng(0).permutation(3 * POINTS)
    table = xr.Dataset({"counts": ("row", new.counts.values), "altitude": ("row", new.altitude.values)})
    table = table.assign(time=("row", np.repeat(time, POINTS)), row=np.arange(3 * POINTS)).isel(row=order)
    monkeypatch.setattr(cutting, "BLOCK_POINTS", 32)
    for ds, own in ((padded, wanted.reshape(3, POINTS).T), (table, wanted[order]), (new.chunk(obs=7), wanted)):
        found = fitted().fpca.check(ds)
        np.testing.assert_allclose(found.anomaly, own, atol=1e-6)
        assert ds.where(abs(found.anomaly) < 4).counts.count() == 3 * POINTS - 2


def test_a_joint_fit_with_logarithms_errors_covariates_and_a_variable_without_levels():
    ds, random = record().copy(), np.random.default_rng(0)
    ds["dose"] = ("obs", np.exp(ds.counts.values / 200 + random.normal(0, 0.05, N * POINTS)))
    ds["index"] = ("profile", random.normal(size=N))
    ds["top"] = ds["index"] + random.normal(0, 0.1, N)
    fit = ds.fpca.fit(
        ["counts", "dose", "top"], values={"dose": "log"}, error={"counts": 5.0}, covariates=["index"], domain=(0, 35)
    )
    new = part(ds, 60, 63)
    new["dose"][5] *= 3
    new["top"][2] += 2
    found = fit.fpca.check(new)
    assert found.anomaly.dims == ("variable", "obs")
    assert (abs(found.worst_anomaly) > 4).values.tolist() == [[0, 0, 0], [1, 0, 0], [0, 0, 1]]
    assert (found.outlier_pvalue < 1e-3).values.tolist() == [True, False, True]
    assert fit.fpca.check(new.drop_vars("dose")).anomaly.sel(variable="dose").isnull().all()
    assert fit.sel(variable="dose").fpca.check(new).anomaly[5] > 4
    alone = ds.fpca.fit("top", covariates=["index"]).fpca.check(new)
    assert alone.anomaly.dims == ("profile",)
    assert (alone.anomaly > 4).values.tolist() == [False, False, True]


def test_a_revised_profile_is_not_its_own_neighbour_in_space():
    ds = xfpca.simulate(60, points=POINTS, burst=0, n_series=4, length_scale=500, truth=False)
    fit, new = ds.fpca.fit("counts", space=True, **QUICK), part(ds, 30, 32)
    found = fit.fpca.check(shifted(new, 300.0 * (np.arange(2 * POINTS) < POINTS)))
    np.testing.assert_allclose(found.expected, fit.fpca.check(new).expected)
    assert (found.outlier_pvalue < 1e-3).values.tolist() == [True, False]
    assert (new.counts - found.expected).std() > 1.2 * 10  # the noise, which is all that its own points would leave


def test_series_are_matched_by_name():
    ds = xfpca.simulate(N, points=POINTS, burst=0, timescale=30, n_series=2, truth=False)
    fit = ds.fpca.fit("counts", **QUICK)
    held, new = fit.fpca.check(ds).expected[-POINTS:], part(ds, N - 1, N)
    fit = fit.isel(profile=slice(-1))
    np.testing.assert_allclose(fit.fpca.check(new).expected, held, rtol=1e-6)
    with pytest.warns(XfpcaWarning, match="none of the fit's series"):
        fit.fpca.check(new.assign_coords(other=("profile", ["elsewhere"])), series="other")


def test_other_units_are_refused():
    new = part(record(), N - 1, N)
    new.counts.attrs["units"] = "K"
    with pytest.raises(DataError, match="Convert it"):
        fitted().fpca.check(new)


def test_validate_interpolates_a_record_in_time(monkeypatch):
    random, days = np.random.default_rng(0), np.cumsum(np.random.default_rng(1).uniform(1, 3, 40))
    values = np.sin(days / 9)[:, None] * np.linspace(1, 2, 8) + random.normal(0, 0.05, (40, 8))
    ds = xr.Dataset({"t": (("time", "depth"), values)}, {"time": days, "depth": np.arange(8.0)})
    monkeypatch.setattr(cutting, "BLOCK_POINTS", 128)
    result = ds.fpca.validate("t", hold_out="profiles", folds=2, method="kernel", bandwidth=3.0)
    fold = np.argsort(np.argsort(_scrambled(np.arange(40)))) % 2
    misses = [
        np.interp(days[fold == k], days[fold != k], x[fold != k]) - x[fold == k] for k in (0, 1) for x in values.T
    ]
    np.testing.assert_allclose(result.rmse_time_interpolation, np.sqrt(np.mean(np.square(misses))))
    assert "Interpolation in time" in result.attrs["verdict"]
    assert "in time  coverage" in result.fpca.summary()
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert "interpolation in time" in result.fpca.plot().axes[0].get_legend_handles_labels()[1]
    pyplot.close("all")
