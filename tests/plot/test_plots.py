import io
import subprocess
import sys
import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.dates import date2num

import xfpca
from xfpca.plot import measurements, sections
from xfpca.plot.view import MOST_LEVELS_DRAWN


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def ds():
    return xfpca.simulate(120, truth=False)


def quick(ds, **keywords):
    return ds.fpca.fit("counts", method="kernel", bandwidth=keywords.pop("bandwidth", 6), **keywords)


@pytest.fixture(scope="module")
def fit(ds):
    return quick(ds, domain=(0, 35), correlation="separable", trend=True)


def cells(mesh):
    """The edges of the columns, the levels and the values."""
    corners = mesh.get_coordinates()
    levels = np.linspace(0, 35, len(corners) - 1)
    return corners[0, :, 0], levels, mesh.get_array().filled(np.nan)


def at_times(fit, days):
    return fit.assign(model_time=("profile", np.asarray(days, float)))


def test_the_overview_draws_and_changes_no_setting(fit):
    before = dict(matplotlib.rcParams)
    figure = fit.fpca.plot(figsize=(9, 5))
    figure.savefig(io.BytesIO(), dpi=30)
    assert [ax.get_title("left")[:3] for ax in figure.axes[:5]] == ["(a)", "(b)", "(c)", "(d)", "(e)"]
    assert not figure.axes[0].yaxis_inverted()
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("width", [6.4, 12])
def test_titles_of_profiles_side_by_side_keep_apart(ds, fit, layout, width):
    figure, axes = plt.subplots(1, 4, figsize=(width, 4), layout=layout, sharey=True)
    for place, ax in enumerate(axes):
        fit.fpca.plot.profile(ds, 100 + place, ax=ax)
    figure.draw_without_rendering()
    edges = np.ravel([ax.title.get_window_extent().intervalx for ax in axes])
    assert (np.diff([0, *edges, figure.bbox.width]) > 0).all()
    assert " ".join(axes[0].get_title().split()).startswith("profile 100, 20")


def test_a_covariance_saturates_its_largest_cells(fit):
    mesh = fit.fpca.plot.covariance()
    low, high = mesh.get_clim()
    assert low == -high and 0 < np.mean(np.abs(mesh.get_array()) > high) < 0.006


def test_the_overview_of_one_mode_without_times(ds):
    figure = quick(ds.drop_vars("time"), n_modes=1).sel(mode=1).fpca.plot()
    assert figure.axes[3].get_xlabel() == "profile"
    assert len(figure.axes[1].get_legend().get_texts()) == 1


def test_empty_axes_are_used_and_full_ones_left_alone(fit):
    ax = plt.subplots()[1]
    assert fit.fpca.plot.mean()[0].axes is ax
    assert fit.fpca.plot.variance()[0].figure is not ax.figure
    overview = fit.fpca.plot()
    assert fit.fpca.plot.mean()[0].get_figure() not in (overview, *overview.subfigs)


def test_lines_and_maps_hold_the_fit(fit):
    axes = plt.subplots(1, 5)[1]
    (mean,) = fit.fpca.plot.mean(ax=axes[0], c="red")
    assert mean.axes is axes[0] and mean.get_color() == "red"
    np.testing.assert_array_equal(mean.get_data(), [fit.mean_profile, fit.altitude])
    (second,) = fit.sel(mode=[2]).fpca.plot.components(ax=axes[1])
    np.testing.assert_array_equal(second.get_xdata(), fit.components.sel(mode=2))
    np.testing.assert_allclose(fit.fpca.plot.variance(ax=axes[2])[0].get_ydata(), 100 * fit.explained_variance_ratio)
    np.testing.assert_array_equal(fit.fpca.plot.correlation(ax=axes[3])[0].get_ydata(), fit.correlation)
    mesh = fit.fpca.plot.covariance(ax=axes[4], vmax=100)
    np.testing.assert_allclose(mesh.get_array(), fit.covariance, atol=1e-8)
    assert mesh.get_clim() == (-100, 100)


@pytest.mark.parametrize("anomaly", [True, False])
def test_a_section_is_the_reconstruction(fit, anomaly):
    some = fit.sel(mode=[1, 2])
    edges, levels, values = cells(some.isel(profile=slice(None, None, -1)).fpca.plot.section(anomaly=anomaly))
    expected = some.fpca.reconstruct(level=levels).estimate.values.T
    columns = values[:, np.searchsorted(edges, date2num(fit.time.values)) - 1]
    if anomaly:  # every fourth level is one of the fit's
        columns, expected = columns[::4], expected[::4] - fit.mean_profile.values[:, None]
    np.testing.assert_allclose(columns, expected, atol=1e-7)


@pytest.mark.parametrize("columns", [1000, 10])
def test_a_long_gap_stays_empty(fit, monkeypatch, columns):
    monkeypatch.setattr(sections, "MOST_COLUMNS", columns)
    edges, _, values = cells(at_times(fit, np.r_[0:60, 200:260]).fpca.plot.section())
    (gap,) = np.flatnonzero(np.isnan(values[0]))
    assert edges[[gap, gap + 1]].tolist() == [59.5, 199.5]
    assert values.shape[1] <= columns + 1


def test_bins_hold_means(fit, monkeypatch):
    regular = at_times(fit, np.arange(120))
    each = cells(regular.fpca.plot.section())[2]
    monkeypatch.setattr(sections, "MOST_COLUMNS", 2)
    np.testing.assert_allclose(cells(regular.fpca.plot.section())[2], each.reshape(-1, 2, 60).mean(2), atol=1e-8)
    monkeypatch.setattr(sections, "MOST_COLUMNS", 1000)
    monkeypatch.setattr(sections, "MOST_AVERAGED", 30)
    assert np.isfinite(cells(regular.fpca.plot.section())[2][0]).sum() == 30


def test_a_section_shows_one_series(fit):
    two = at_times(fit, np.arange(120)).assign_coords(series=("profile", ["a"] * 40 + ["b"] * 80))
    mesh = two.fpca.plot.section()
    assert mesh.get_array().shape[1] == 80 and "b (one of 2 series)" in mesh.axes.get_title()
    assert two.fpca.plot.section(series="a").get_array().shape[1] == 40
    assert two.isel(profile=3).fpca.plot.section().get_array().shape[1] == 1
    with pytest.raises(xfpca.ArgumentError, match="no series 'c'"):
        two.fpca.plot(series="c")


def test_lazy_and_reopened_fits_look_the_same(fit, tmp_path, monkeypatch, computes):
    monkeypatch.setattr(sections, "SLAB", 50)
    expected = cells(fit.fpca.plot.section())[2]
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as reopened:
        np.testing.assert_allclose(cells(reopened.fpca.plot.section())[2], expected)
    lazy = fit.assign(model_posterior=fit.model_posterior.chunk(profile=50), n_points=fit.n_points.chunk(profile=50))
    computes.count = 0
    np.testing.assert_allclose(cells(lazy.fpca.plot().axes[4].collections[0])[2], expected)
    assert computes.count == 1


def test_other_clocks(ds):
    dates = xr.date_range("2001-01-01", periods=120, freq="5D", calendar="360_day", use_cftime=True)
    ax = quick(ds.assign_coords(time=("profile", dates)), correlation="none").fpca.plot.section().axes
    ticks = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    assert ticks["2001-04"] == 31 * 360 + 90
    hours = ds.assign_coords(time=("profile", np.arange(120.0), {"units": "hour"}))
    ax = quick(hours, time="time", correlation="none").fpca.plot.section(ax=plt.subplots()[1]).axes
    assert (ax.get_xlabel(), ax.get_xlim()) == ("time [hour]", (-0.5, 119.5))


@pytest.mark.parametrize(("scale", "middle"), [("log", 100), ("sqrt", 302.5)])
def test_pressure_points_down_on_its_scale(ds, scale, middle):
    pressure = ("obs", 1000 * np.exp(-ds.altitude.values / 7.7), {"units": "hPa"})
    aloft = ds.drop_vars("altitude").assign_coords(pressure=pressure)
    bandwidth = 1 if scale == "log" else 6
    ax = quick(aloft, scale=scale, domain=(10, 1000), bandwidth=bandwidth, correlation="none").fpca.plot.mean()[0].axes
    assert ax.get_ylim() == (1000, 10) and ax.get_ylabel() == "pressure [hPa]"
    assert (ax.transData - ax.transAxes).transform((0, middle))[1] == pytest.approx(0.5)
    assert {"100", "500", "1000"} <= {label.get_text() for label in ax.get_yticklabels()}


def test_names_are_shown_as_typed(fit):
    name = r"$\no_such$ {x} Δ の"  # a broken formula, and a letter that only matplotlib's STIX fonts have
    odd = fit.assign_attrs(variable_long_name=name).assign_coords(altitude=fit.altitude.assign_attrs(long_name=name))
    figure = odd.fpca.plot()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_ylabel() == f"{name} [km]"


def test_a_profile_and_the_residuals_agree_with_the_fit(ds, fit):
    estimate, measured, _ = fit.fpca.plot.profile(ds, -1)
    curve = fit.fpca.reconstruct(level=estimate.get_ydata()).estimate[-1]
    np.testing.assert_allclose(estimate.get_xdata(), curve, atol=1e-6)
    last = ds.isel(obs=slice(-int(ds.row_size[-1]), None))
    np.testing.assert_array_equal(measured.get_data(), [last.counts, last.altitude])
    points = fit.fpca.plot.residuals(ds, ax=plt.subplots()[1])[0]
    expected = last.counts.values - fit.fpca.reconstruct(level=last.altitude.values).estimate.values[-1]
    np.testing.assert_allclose(points.get_xdata()[-len(expected) :], expected, atol=1e-6)


def test_a_profile_is_smooth_whatever_the_grid(ds, fit):
    estimate, _, mean = fit.isel(altitude=[0, 50, 100]).fpca.plot.profile(ds, 0)
    assert len(estimate.get_ydata()) == MOST_LEVELS_DRAWN
    np.testing.assert_allclose(mean.get_xdata()[::4], fit.mean_profile, atol=1e-6)


def test_where_modes_differ_the_curve_is_the_correlation_in_use():
    flights = xfpca.simulate(200, timescale=[12, 4, 2, 2], truth=False)
    days = flights.assign_coords(time=("profile", np.arange(200.0), {"units": "day"}))
    fit = quick(days, time="time", correlation="per_mode", lags=[1, 2, 3])
    _, whole, *_ = fit.sel(mode=[2]).fpca.plot.correlation()
    np.testing.assert_allclose(whole.get_ydata(), fit.fpca.correlation_matrix()[0, 1:4])


def test_the_axis_of_rho_reaches_one(fit):
    high = fit.assign(correlation=fit.correlation * 0 + 0.6, correlation_error=fit.correlation_error * 0)
    assert high.fpca.plot.correlation()[0].axes.get_yticks()[-1] == 1


def test_the_overview_says_where_the_trend_is(fit):
    mean, modes, *_, section, _ = fit.fpca.plot().axes
    assert "±1 s.d. about\ntrend" in [label.get_text() for label in mean.get_legend().get_texts()]
    assert modes.get_title("left") == "(b) Modes, less trend"
    assert section.get_title("left") == "(e) Reconstructed profiles, with trend"


def test_a_section_says_how_it_averages(fit, monkeypatch):
    pairs = at_times(fit, np.arange(120) // 2)
    assert pairs.fpca.plot.section().axes.get_title().endswith("averaged at shared times")
    monkeypatch.setattr(sections, "MOST_COLUMNS", 59)
    assert pairs.fpca.plot.section().axes.get_title().endswith("averaged in bins")


@pytest.mark.parametrize("units", ["degC", "degree_Celsius", "degrees_C", "Celsius"])
def test_argos_names_and_units_are_fit_to_print(fit, units):
    level = fit.altitude.assign_attrs(long_name="Sea water pressure, equals 0 at sea-level")
    ax = fit.assign_attrs(variable_units=units).assign_coords(altitude=level).fpca.plot.mean()[0].axes
    assert ax.get_xlabel().endswith(" [°C]")
    assert ax.get_ylabel() == "Sea water pressure [km]"


def test_residuals_of_many_profiles_are_of_a_sample(ds, fit, monkeypatch):
    monkeypatch.setattr(measurements, "MOST_PROFILES", 40)
    points = fit.fpca.plot.residuals(ds.chunk())[0]
    assert "40 of 120 profiles" in points.axes.get_title()
    assert len(points.get_xdata()) < ds.sizes["obs"] / 2


def test_cross_validation_marks_the_lowest(ds):
    scores = xr.DataArray([[5.0, np.inf], [4.0, 3.0]], {"bandwidth": [8.0, 2.0], "n_modes": [1, 2]})
    mesh = ds.fpca.plot.cross_validation(scores)
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), [[1, 2], [0, np.nan]])
    assert mesh.axes.lines[0].get_xydata().tolist() == [[2, 2]]
    _, star = scores.sel(n_modes=1).fpca.plot(ax=plt.subplots()[1])
    assert star.get_xydata().tolist() == [[2, 4]]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda ds, fit: ds.fpca.plot(), "not a fit"),
        (lambda ds, fit: ds.counts.fpca.plot(), "not cross-validation scores"),
        (lambda ds, fit: fit.fpca.plot.profile(ds, 120), "from 0 to 119"),
        (lambda ds, fit: fit.fpca.plot.mean(ax=[1]), "one matplotlib Axes"),
        (lambda ds, fit: fit.isel(altitude=3).fpca.plot(), "two or more levels"),
        (lambda ds, fit: fit.isel(profile=[]).fpca.plot(), "No profile"),
        (lambda ds, fit: fit.drop_vars("correlation").fpca.plot.correlation(), "no correlation in time"),
    ],
)
def test_a_refusal_names_its_cause_and_opens_no_figure(ds, fit, call, words):
    with pytest.raises(xfpca.XfpcaError, match=words):
        call(ds, fit)
    assert not plt.get_fignums()


def test_without_matplotlib_the_extra_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"xfpca\[plot\]") as caught:
        fit.fpca.plot()
    assert isinstance(caught.value, xfpca.XfpcaError)


def test_matplotlib_waits_for_a_plot():
    code = "import sys, xarray, xfpca; xarray.Dataset().fpca.plot; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_residuals_count_a_repeated_row_once():
    ds = xfpca.simulate(40, truth=False)
    twice = ds.isel(obs=np.repeat(np.arange(ds.sizes["obs"]), 2)).assign(
        row_size=ds.row_size.copy(data=2 * ds.row_size)
    )
    dots, *_ = ds.fpca.fit("counts", correlation="none").fpca.plot.residuals(twice)
    assert len(dots.get_xdata()) == ds.sizes["obs"]
