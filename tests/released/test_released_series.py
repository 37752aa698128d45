"""Release 0.1 saw no series in a column such as Site, so its scripts ask for times without naming one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca

TIMES = ["2020-02-01T12", "2020-03-01", "2020-05-03"]
CALLS = {
    "reconstruct": lambda fit, **where: fit.fpca.reconstruct(level=[10], **where).estimate,
    "integrate": lambda fit, **where: fit.fpca.integrate((10, 50), **where).standard_error,
    "sample": lambda fit, **where: fit.fpca.sample(200, level=[10], **where).std("draw"),
    "derive": lambda fit, **where: fit.fpca.derive(lambda column: column.y.mean(), n=20, **where).estimate,
    "period": lambda fit, **where: fit.fpca.reconstruct(level=[10], period="W", **where).estimate,
}


def table(column="Site", count=120):
    """Two simulated sites, visited on alternate days. One is always warmer."""
    random, day = np.random.default_rng(0), np.arange(count)
    depth = np.sort(random.uniform(0, 100, (count, 8)))
    y = 10 + (np.sin(day / 5) + 0.5 * (day % 2))[:, None] * np.exp(-depth / 60) + random.normal(0, 0.05, depth.shape)
    labels = {column: np.where(day % 2, "north", "south"), "time": pd.date_range("2020-01-01", periods=count)}
    columns = {name: np.repeat(values, 8) for name, values in labels.items()}
    return pd.DataFrame(columns | {"depth": depth.ravel(), "y": y.ravel()}).to_xarray()


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("sites") / "fit.nc"
    table().set_coords("Site").fpca.fit("y").to_netcdf(path)
    return xr.load_dataset(path)


@pytest.fixture(scope="module")
def unnamed():
    return table().fpca.fit("y", series=False)


def test_the_answer_is_that_of_release_0_1(fit):
    with pytest.warns(xfpca.XfpcaWarning, match="Choose one with series="):
        curves = fit.fpca.reconstruct(time=TIMES, level=[10])
    assert (curves.estimate.dims, set(curves.coords)) == (("time", "depth"), {"time", "depth"})
    assert_allclose(curves.estimate[:, 0], [10.2234, 9.5630, 9.6680], atol=0.01)  # as 0.1.0 printed them
    assert_allclose(curves.standard_error[:, 0], [0.2959, 0.0346, 0.5158], rtol=0.1)
    assert fit.Site.values[:2].tolist() == ["south", "north"]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_answer_is_that_of_a_fit_without_series(fit, unnamed, call):
    with pytest.warns(xfpca.XfpcaWarning, match="as one record"):
        pooled = call(fit, time=TIMES)
    xr.testing.assert_allclose(pooled, call(unnamed, time=TIMES), rtol=0.05)
    xr.testing.assert_identical(pooled, call(fit, time=TIMES, series=False))


def test_a_script_for_0_2_names_one_site(fit):
    north, south = (fit.fpca.reconstruct(time=TIMES[0], series=site, level=10) for site in ("north", "south"))
    assert north.estimate - south.estimate == pytest.approx(0.5 * np.exp(-10 / 60), abs=0.1)


@pytest.mark.parametrize(("column", "keywords"), [("Site", {"series": "Site"}), ("station", {})])
def test_a_series_that_0_1_knew_must_still_be_named(column, keywords):
    fit = table(column, 40).fpca.fit("y", **keywords)
    with pytest.raises(xfpca.ArgumentError, match="Say which with series="):
        fit.fpca.reconstruct(time=TIMES)
    assert fit.fpca.reconstruct(time=TIMES, series=False).estimate.dims == ("time", "depth")


def test_new_profiles_are_read_without_series_too(unnamed):
    assert "series" not in unnamed.fpca.update(table(count=130)).coords
    assert "series" not in unnamed.fpca.reconstruct(table(count=4), series=False).coords


def test_without_correlation_one_record_has_none_either():
    fit = table(count=40).fpca.fit("y", correlation="none")
    assert_allclose(fit.fpca.reconstruct(time="2020-01-05T12", series=False).estimate, fit.mean_profile)
