"""Plots of fits with covariates, and of variables without levels."""

from functools import cache

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xfpca

NAME = r"$\odd$ index"


@pytest.fixture(autouse=True)
def _figures():
    matplotlib.use("agg")
    yield
    plt.close("all")


@cache
def flights():
    ds, random = xfpca.simulate(80, truth=False), np.random.default_rng(0)
    index, (north, east) = random.normal(size=80), random.uniform(40, 50, (2, 80))
    ds["counts"] = (ds.counts + 30 * np.repeat(index, ds.row_size)).assign_attrs(units="K")
    ds[NAME] = ("profile", index, {"units": "hPa"})
    ds["top"] = ("profile", 10 + 2 * index + 0.1 * north + random.normal(0, 0.3, 80), {"units": "km"})
    return ds.assign_coords(latitude=("profile", north), longitude=("profile", east))


@cache
def fitted(*names, space=False):
    terms = {"space": True} if space else {"trend": True, "steps": [flights().time.values[40]]}
    return flights().fpca.fit(list(names) if names[1:] else names[0], covariates=[NAME], **terms)


def test_each_effect_has_its_curve_band_and_units():
    fit = fitted("counts")
    trend, index, step = fit.fpca.plot.effects(color="red")
    trend.figure.canvas.draw()  # the name is no valid formula
    np.testing.assert_allclose(trend.get_xdata(), fit.trend)
    np.testing.assert_allclose(index.get_xdata(), fit.effect[0])
    band = step.axes.collections[0].get_paths()[0].vertices[:, 0]
    assert band.max() == pytest.approx((fit.effect + 1.96 * fit.effect_error)[1].max())
    units = [line.axes.get_xlabel().rpartition("[")[2] for line in (trend, index, step)]
    assert units == ["K per year]", "K per hPa]", "K]"]
    assert (index.axes.get_title(), index.get_color()) == (NAME, "red")
    assert index.axes.get_xlim()[0] <= 0


def test_a_selected_covariate_on_given_axes():
    fit, axes = fitted("counts").sel(covariate=NAME), plt.subplots(1, 2)[1]
    assert [line.axes for line in fit.fpca.plot.effects(ax=axes)] == list(axes)
    with pytest.raises(xfpca.XfpcaError, match="must be two"):
        fit.fpca.plot.effects(ax=axes[0])


def test_a_fit_without_effects_says_how_to_get_them():
    with pytest.raises(xfpca.XfpcaError, match="covariates= or steps="):
        flights().fpca.fit("top").fpca.plot.effects()


@pytest.mark.parametrize("names", [("top",), ("counts", "top")])
def test_a_variable_without_levels_has_points_and_a_series(names):
    fit = fitted(*names)
    point = fit.fpca.plot.effects()[-2]
    assert point.get_xdata() == pytest.approx([2], abs=0.2)
    assert "km per hPa" in point.axes.get_xlabel()
    (series,) = (ax for ax in fit.fpca.plot().axes if ax.get_ylabel() == "top [km]")
    values = series.lines[0].get_ydata()
    np.testing.assert_allclose(values[np.isfinite(values)], flights().top, atol=0.1)
    plot = (fit.sel(variable="top") if names[1:] else fit).fpca.plot
    for method in (plot.mean, plot.components, plot.covariance, plot.section):
        with pytest.raises(xfpca.XfpcaError, match="no levels"):
            method()
    for method, more in ((plot.profile, [0]), (plot.residuals, [])):
        with pytest.raises(xfpca.XfpcaError, match="no levels"):
            method(flights(), *more)


def test_measured_profiles_take_their_covariates():
    plot, bare = fitted("counts", "top").sel(variable="counts").fpca.plot, flights().drop_vars(NAME)
    held, given, lacking = (
        plot.residuals(ds, **more)[0].get_xdata()
        for ds, more in ((flights(), {}), (bare, {"covariates": flights()[NAME]}), (bare, {}))
    )
    np.testing.assert_allclose(held, given)
    assert not np.allclose(held, lacking)


def test_the_overview_maps_a_variable_without_levels():
    titles = [ax.get_title("left") for ax in fitted("top", space=True).fpca.plot().axes]
    assert any(") top, 20" in title for title in titles)


def test_maps_and_tracks_follow_the_covariates():
    fit, grid = fitted("counts", "top", space=True), {"latitude": [42, 45, 48], "longitude": [42, 45, 48]}
    top, counts = (fit.sel(variable=name).fpca.plot for name in ("top", "counts"))
    field = xr.DataArray([[-1.0, 1.0]] * 2, {"latitude": [40, 50], "longitude": [40, 50]}, name=NAME)
    estimate, _ = top.map(**grid, covariates=field)
    np.testing.assert_allclose(np.diff(estimate.get_array().mean(axis=0)), 1.2, atol=0.4)
    assert estimate.axes.get_title().startswith("top\n")
    along = counts.track([45, 45], [41, 49], covariates=field)[0].get_array().mean(axis=0)
    assert along[-1] - along[0] > 20
    low, high = (counts.map(mode=1, **grid, covariates={NAME: x})[0].get_array().mean() for x in (-1, 1))
    assert abs(high - low) > 0.5
    with pytest.raises(xfpca.XfpcaError, match="no levels"):
        top.map(level=1)
