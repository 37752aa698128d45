"""``validate``, against hold-outs made by hand through the public calls."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xfpca
from xfpca.errors import ArgumentError, DataError, XfpcaWarning
from xfpca.pipeline.validating.folds import fold_of_points

QUICK = {"method": "kernel", "bandwidth": 0.8, "scale": "sqrt", "correlation": "separable"}
PROFILES, POINTS = 45, 6
pytestmark = pytest.mark.filterwarnings("error::xfpca.errors.XfpcaWarning")


@cache
def casts():
    rng = np.random.default_rng(0)
    depth = np.sort(rng.uniform(1, 30, (PROFILES, POINTS)))
    drift = np.sin(np.arange(PROFILES) / 3)[:, None]
    temp = 10 + 3 * np.sin(depth / 4) + drift * np.cos(depth / 15) + rng.normal(0, 0.1, depth.shape)
    coords = {
        "depth": (("profile", "point"), depth, {"units": "m", "positive": "down"}),
        "time": ("profile", np.datetime64("2020-01-01", "ns") + np.arange(PROFILES) * np.timedelta64(1, "D")),
        "station": ("profile", np.arange(PROFILES) // 15),
    }
    return xr.Dataset({"temp": (("profile", "point"), temp, {"units": "K"})}, coords)


def point_folds(count):
    return fold_of_points(np.repeat(np.arange(PROFILES), POINTS), casts().depth.values.ravel(), count).reshape(-1, 6)


@cache
def usual():
    return casts().fpca.validate("temp", folds=2, **QUICK)


def by_hand(ds, fold, **keywords):
    """At every point, from a fit without its fold: the estimate, the variance of a measurement, and the mean."""
    depth, found = ds.depth.values, np.empty((3, *fold.shape))
    levels, place = np.unique(depth, return_inverse=True)
    for k in np.unique(fold):
        rest = ds.assign(temp=ds.temp.where(fold != k))
        fit = rest.fpca.fit("temp", domain=(depth.min(), depth.max()), **QUICK, **keywords)
        own, mean = fit.fpca.reconstruct(rest, level=levels), fit.fpca.reconstruct(level=levels, part="climatology")
        for row, values in zip(found, (own.estimate, own.standard_error**2 + own.noise_variance, mean.estimate)):  # noqa: B905
            row[fold == k] = np.take_along_axis(values.values, place.reshape(depth.shape), 1)[fold == k]
    return found


def interpolated(values, fold, mean):
    root, guess = np.sqrt(casts().depth.values), mean.copy()
    for i, j in np.ndindex(fold.shape):
        if (rest := fold[i] != fold[i, j]).any():
            guess[i, j] = np.interp(root[i, j], root[i, rest], values[i, rest])
    return guess


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.filterwarnings("ignore::xfpca.errors.XfpcaWarning")
def test_points_are_predicted_as_by_hand():
    fold, temp, root, result = point_folds(2), casts().temp.values, np.sqrt(casts().depth.values), usual()
    estimate, variance, mean = by_hand(casts(), fold)
    assert (np.ptp(fold, axis=1) == 0).any()  # a profile with no point left
    assert result.rmse == pytest.approx(rms(estimate - temp), rel=1e-5)
    assert result.rmse_baseline == pytest.approx(rms(interpolated(temp, fold, mean) - temp), rel=1e-5)
    assert result.coverage == pytest.approx(np.mean(abs(estimate - temp) <= 1.959964 * np.sqrt(variance)))
    counts, edges = np.histogram(root, 20)
    squares, _ = np.histogram(root, 20, weights=(estimate - temp) ** 2)
    np.testing.assert_array_equal(result.n_points_by_level, counts)
    np.testing.assert_allclose(result.rmse_by_level, np.sqrt(squares / counts), rtol=1e-4)
    np.testing.assert_allclose(result.depth, ((edges[1:] + edges[:-1]) / 2) ** 2)
    assert result.verdict.startswith("The fit predicts held-out points of temp better than linear interpolation")


@pytest.mark.filterwarnings("ignore::xfpca.errors.XfpcaWarning")
def test_logarithms_have_errors_in_the_users_units():
    ds = casts().assign(temp=np.exp(casts().temp / 3))
    result, (estimate, _, mean) = (
        ds.fpca.validate("temp", folds=2, values="log", **QUICK),
        by_hand(ds, point_folds(2), values="log"),
    )
    temp = ds.temp.values
    assert result.rmse == pytest.approx(rms(estimate - temp), rel=1e-5)
    assert result.rmse_baseline == pytest.approx(rms(interpolated(temp, point_folds(2), mean) - temp), rel=1e-5)
    assert result.coverage > 0.85


def test_angles_differ_by_the_shorter_way_round():
    ds = casts().assign(temp=((10 * casts().temp + 260) % 360).assign_attrs(units="degree"))
    across = ds.fpca.validate("temp", folds=2, values="circular", **QUICK)
    assert across.rmse < across.rmse_baseline
    assert across.coverage > 0.85
    assert across.rmse_baseline == pytest.approx(10 * float(usual().rmse_baseline), rel=0.05)


def test_series_that_nothing_links_are_the_mean_profile():
    result = casts().fpca.validate("temp", hold_out="series", series="station", **QUICK)
    fold = np.repeat(casts().station.values[:, None], POINTS, 1)
    *_, mean = by_hand(casts(), fold, series="station")
    assert result.folds == 3
    np.testing.assert_allclose([result.rmse, result.rmse_baseline], rms(mean - casts().temp.values), rtol=1e-5)
    assert "no better than the mean profile" in result.verdict


def test_neighbours_in_space_predict_a_series():
    ds = xfpca.simulate(120, n_series=12, length_scale=3000.0, timescale=30.0)
    result = ds.fpca.validate("counts", hold_out="series", folds=2, space=True, method="kernel", bandwidth=5.0)
    assert 10 < result.rmse < 0.9 * result.rmse_baseline  # the noise is 10


@pytest.mark.parametrize("hold_out", ["points", "profiles"])
def test_chunks_change_nothing(hold_out):
    keywords = {"hold_out": hold_out, "folds": 2, **QUICK}
    loaded = usual() if hold_out == "points" else casts().fpca.validate("temp", **keywords)
    xr.testing.assert_allclose(casts().chunk(profile=17).fpca.validate("temp", **keywords), loaded, rtol=1e-4)
    assert loaded.n_points == PROFILES * POINTS
    assert loaded.rmse < loaded.rmse_baseline


def test_it_says_so_when_the_baseline_wins():
    """Dense, noiseless waves, and a bandwidth that is far too wide for them."""
    depth = np.linspace(1, 30, 40) + np.random.default_rng(1).uniform(0, 0.5, (20, 1))
    values = np.sin(depth / 2 + np.arange(20)[:, None])
    ds = xr.Dataset({"$t^$": (("profile", "point"), values)}, {"depth": (("profile", "point"), depth)})
    with pytest.warns(XfpcaWarning, match="The baseline wins") as caught:
        result = ds.fpca.validate(folds=2, method="kernel", bandwidth=15.0)
    figure = result.fpca.plot()
    figure.canvas.draw()  # the name is no formula
    pyplot.close(figure)
    assert len(caught) == 1
    for text in (result.verdict, result.fpca.summary(), figure.subfigs[0].get_suptitle()):
        assert "The baseline wins: linear interpolation" in text


@pytest.mark.parametrize(("coverage", "words"), [(0.8, "too narrow"), (0.999, "too wide"), (0.94, "intervals hold")])
def test_coverage_is_judged(coverage, words):
    assert words in " ".join(usual().assign(coverage=coverage).fpca.summary().split())


def test_a_list_is_saved_with_each_variables_units(tmp_path):
    ds = casts().assign(salt=(35 - casts().temp).where(casts().depth < 20).assign_attrs(units="g/kg"))
    result = ds.fpca.validate(["temp", "salt"], folds=2, **QUICK)
    result.to_netcdf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc")
    xr.testing.assert_identical(saved, result)
    salt = saved.sel(variable="salt")
    assert saved.n_points.values.tolist() == [ds.temp.count(), ds.salt.count()]
    assert (salt.n_points_by_level[-1], bool(salt.rmse_by_level[-1].isnull())) == (0, True)
    assert "g/kg" in salt.fpca.summary()
    assert "temp" not in salt.fpca.summary()


def test_a_flaw_of_the_data_is_warned_of_once():
    ds = casts().copy(deep=True)
    ds.temp[0, 0] = -9999
    with pytest.warns(XfpcaWarning, match="fill value") as caught:
        assert ds.fpca.validate("temp", folds=2, **QUICK).n_points == PROFILES * POINTS - 1
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("profiles", "keywords", "error", "words"),
    [
        (45, {"hold_out": "casts"}, ArgumentError, "hold_out"),
        (45, {"folds": 1}, ArgumentError, "folds"),
        (15, {"hold_out": "series", "series": "station"}, DataError, "has only one"),
        (4, {"hold_out": "profiles", "folds": 2}, DataError, "one of 2 folds of the profiles held out"),
    ],
)
def test_refusals_name_the_cause(profiles, keywords, error, words):
    with pytest.raises(error, match=words):
        casts().isel(profile=slice(profiles)).fpca.validate("temp", **keywords)
