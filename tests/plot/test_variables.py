"""The plots of several variables, of logarithms and of angles."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xfpca

UNITS = {"temp": "K", "ozone": "ppb", "wind": "degree"}


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def ds():
    """The wind is northerly, so that it lies on both sides of zero."""
    rng, n, dims = np.random.default_rng(0), 40, ("profile", "point")
    x, score, noise = np.sort(rng.random((n, 10))), rng.normal(size=(n, 1)), rng.normal(size=(3, n, 10))
    values = {
        "temp": 290 - 10 * x + score + 0.1 * noise[0],
        "ozone": np.exp(2 * x + score + 0.1 * noise[1]),
        "wind": (30 * x - 15 + 15 * score + 3 * noise[2]) % 360,
    }
    return xr.Dataset(
        {name: (dims, own, {"units": UNITS[name]}) for name, own in values.items()},
        {
            "altitude": (dims, 10 * x, {"units": "km", "positive": "up"}),
            "time": ("profile", np.datetime64("2020-01-01", "ns") + np.arange(n).astype("m8[D]")),
            "latitude": ("profile", rng.uniform(40, 45, n)),
            "longitude": ("profile", rng.uniform(0, 5, n)),
        },
    )


@pytest.fixture(scope="module")
def fit(ds):
    values = {"ozone": "log", "wind": "circular"}
    return ds.fpca.fit(list(UNITS), values=values, space=True, method="kernel", bandwidth=3, grid=21)


def test_the_overview_has_each_variable_in_its_own_units(fit):
    axes = fit.fpca.plot().axes
    for name, units in UNITS.items():
        (ax,) = (ax for ax in axes if ax.get_title("left").endswith(f"Mean of {name}"))
        assert units in ax.get_xlabel()


def test_the_overview_of_one_variable_leaves_the_others_out(fit):
    labels = " ".join(ax.get_xlabel() + ax.get_ylabel() for ax in fit.sel(variable="ozone").fpca.plot().axes)
    assert "ppb" in labels
    assert "[K]" not in labels


@pytest.mark.parametrize("name", UNITS)
@pytest.mark.parametrize("kind", ["mean", "components", "variance", "covariance", "correlation", "section"])
def test_every_plot_of_a_chosen_variable_has_numbers(fit, name, kind):
    drawn = getattr(fit.sel(variable=name).fpca.plot, kind)()
    assert np.isfinite(drawn[0].get_xydata() if isinstance(drawn, list) else drawn.get_array()).any()


@pytest.mark.parametrize("name", UNITS)
def test_a_profile_runs_through_its_own_measurements(ds, fit, name):
    line, measured, _ = fit.sel(variable=name).fpca.plot.profile(ds, 7)
    np.testing.assert_allclose(measured.get_xdata() % 360, ds[name][7], rtol=1e-5)
    between = np.interp(measured.get_ydata(), line.get_ydata(), line.get_xdata())
    assert np.median(abs(between - measured.get_xdata())) < 0.3 * np.ptp(measured.get_xdata())


def test_northerly_winds_are_not_torn_at_zero(ds, fit):
    plot = fit.sel(variable="wind").fpca.plot
    assert np.ptp(plot.mean()[0].get_xdata()) < 60
    assert max(np.ptp(line.get_xdata()) for line in plot.profile(ds, 0)) < 60
    assert abs(plot.section().get_array()).max() < 90
    assert abs(plot.residuals(ds)[0].get_xdata()).max() < 30


@pytest.mark.parametrize(("name", "noise"), [("temp", 0.1), ("ozone", 0.1), ("wind", 3)])
def test_residuals_are_the_size_of_the_noise(ds, fit, name, noise):
    points = fit.sel(variable=name).fpca.plot.residuals(ds)[0]
    assert 0.5 * noise < np.std(points.get_xdata()) < 2.5 * noise


@pytest.mark.parametrize("name", UNITS)
def test_a_map_shows_the_reconstruction(fit, name):
    one, where = fit.sel(variable=name), {"latitude": [41, 42, 43], "longitude": [1, 2, 3], "time": "2020-01-20"}
    mesh, _ = one.fpca.plot.map(level=5, **where)
    expected = one.fpca.reconstruct(level=[5], **where).estimate.values.ravel()
    np.testing.assert_allclose(mesh.get_array().ravel() % 360, expected, rtol=1e-4)


def test_positions_need_no_choice(ds, fit):
    for own in (fit, fit.sel(variable="temp")):
        np.testing.assert_allclose(np.sort(own.fpca.plot.positions()[0].get_ydata()), np.sort(ds.latitude), rtol=1e-5)


@pytest.mark.parametrize("kind", ["mean", "components", "covariance", "section"])
def test_a_plot_of_one_variable_says_how_to_choose_it(fit, kind):
    with pytest.raises(xfpca.XfpcaError, match=r"sel\(variable="):
        getattr(fit.fpca.plot, kind)()


def test_the_interval_of_a_loose_mean_of_logarithms_is_lognormal(fit):
    ozone, deviation = fit.sel(variable="ozone"), 2.0
    error = ozone.mean_profile * np.sqrt(np.exp(2 * deviation**2) - 2 * np.exp(deviation**2 / 2) + 1)
    (line,) = ozone.assign(mean_profile_error=error).fpca.plot.mean()
    drawn = line.axes.collections[-1].get_paths()[0].vertices[:, 0]
    assert drawn.max() == pytest.approx(float(ozone.mean_profile.max()) * np.exp(1.96 * deviation), rel=0.01)


def test_angles_have_ticks_and_colours_that_go_round():
    ds = xfpca.simulate(40, truth=False)
    ds["counts"] = (ds.counts / 10 - 40).assign_attrs(units="degree") % 360
    plots = ds.fpca.fit("counts", values="circular", correlation="none").fpca.plot
    assert plots.mean()[0].axes.xaxis.get_major_formatter()(450.0, 0) == "90"
    mesh = plots.section(anomaly=False)
    assert mesh.get_clim() == (0, 360)
    np.testing.assert_allclose(mesh.cmap(0.0), mesh.cmap(1.0), atol=0.01)
