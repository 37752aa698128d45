"""Pictures of answers, Hovmöller diagrams, and plots of a fit that ``where=`` kept to one region."""

from functools import cache

import numpy as np
import pytest

import xfpca

pyplot = pytest.importorskip("matplotlib.pyplot")
DAYS = np.array(["2020-01-05", "2020-01-10", "2020-01-15", "2020-01-20", "2020-01-25"], "M8[ns]")


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


@cache
def flights():
    north, east = np.random.default_rng(0).uniform(40, 50, (2, 70))
    north[50:] -= 60
    ds = xfpca.simulate(70, truth=False).assign_coords(latitude=("profile", north), longitude=("profile", east))
    return ds.assign(ozone=(ds.counts / 100).assign_attrs(units="mPa", long_name="ozone"))


@cache
def northern():
    ds = flights()
    return ds.fpca.fit("counts", space=True, where=ds.latitude > 0, method="kernel", bandwidth=5.0, n_modes=2)


def cells(mesh):
    return mesh.get_array().filled(np.nan)


def test_a_hovmoller_diagram_along_a_parallel():
    east = [42.0, 44.0, 46.0]
    estimate, error = northern().fpca.plot.hovmoller(45, east, DAYS, level=20)
    expected = northern().fpca.reconstruct(latitude=45, longitude=east, time=DAYS, level=20)
    np.testing.assert_allclose(cells(estimate), expected.estimate.transpose("time", "longitude"))
    np.testing.assert_allclose(cells(error), expected.standard_error.transpose("time", "longitude"))
    assert (estimate.axes.get_title(), estimate.axes.get_ylabel()) == ("At 45°N, at 20 km", "time")


def test_a_hovmoller_diagram_of_a_band_is_its_mean():
    north, east = [43.0, 45.0, 47.0], [42.0, 44.0, 46.0]
    estimate, _ = northern().fpca.plot.hovmoller(north, east, DAYS, level=20, over="longitude")
    expected = northern().fpca.reconstruct(latitude=north, longitude=east, time=DAYS, level=20, over="longitude")
    np.testing.assert_allclose(cells(estimate), expected.estimate.transpose("latitude", "time"))


def test_a_hovmoller_diagram_of_a_regional_fit_spans_only_its_own_record():
    estimate, _ = northern().fpca.plot.hovmoller(45, 45)
    last = flights().time.values[49].astype("M8[s]").astype(float) / 86400
    assert estimate.axes.get_xlim()[1] == pytest.approx(last, abs=1)
    assert estimate.axes.get_ylabel() == "altitude [km]"


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"latitude": 45, "longitude": (42, 46)}, "Give level="),
        ({"latitude": 45, "longitude": 45, "level": 5}, "Leave level= out"),
        ({"latitude": 45}, "both latitude= and longitude="),
        ({"latitude": 45, "longitude": (42, 46), "level": 5, "over": "latitude"}, "two latitudes"),
        ({"latitude": 45, "longitude": 45, "time": "2020-01-05"}, "two or more times"),
    ],
)
def test_a_hovmoller_diagram_refuses(keywords, said):
    with pytest.raises(xfpca.ArgumentError, match=said):
        northern().fpca.plot.hovmoller(**keywords)
    assert not pyplot.get_fignums()


def test_no_plot_shows_the_profiles_that_where_left_out():
    plot = northern().fpca.plot
    for ax in (plot.positions()[0].axes, plot.map(level=20)[0].axes, plot.regions()[0].axes):
        assert len({tuple(dot) for line in ax.lines for dot in line.get_xydata()}) == 50
        assert ax.get_ylim()[0] > 30 or hasattr(ax, "projection")
    assert np.isfinite(cells(plot.section())[0]).sum() == 50
    assert "fitted to 50 profiles" in plot().get_suptitle()


def test_a_map_of_an_answer_has_its_values_in_their_places():
    result = northern().fpca.integrate((10, 20), latitude=[47, 43, 45], longitude=[42, 46], time=DAYS[:2]).compute()
    figure = result.fpca.plot()
    assert [part.get_suptitle() for part in figure.subfigs] == ["2020-01-05", "2020-01-10"]
    estimate, error = (ax.collections[0] for ax in figure.subfigs[1].axes)
    np.testing.assert_allclose(cells(estimate), result.estimate[1].sortby("latitude"))
    np.testing.assert_allclose(cells(error), result.standard_error[1].sortby("latitude"))
    assert estimate.colorbar.ax.get_ylabel().startswith("integral of counts")


def test_a_line_has_its_95_percent_interval():
    result = northern().fpca.reconstruct(latitude=45, longitude=45, time=DAYS, level=20).compute()
    (ax,) = result.fpca.plot().axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result.estimate)
    highest = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(float((result.estimate + 1.96 * result.standard_error).max()))


def test_each_variable_of_a_joint_fit_has_its_own_name_and_units():
    joint = flights().fpca.fit(["counts", "ozone"], correlation="none", grid=11)
    result = joint.fpca.reconstruct(time=DAYS[0])
    assert [ax.get_xlabel().endswith("[mPa]") for ax in result.fpca.plot().axes] == [False, True]
    assert result.sel(variable="ozone").fpca.plot().axes[0].get_xlabel() == "ozone [mPa]"
    estimate, error = joint.sel(variable="ozone").fpca.plot.hovmoller(time=DAYS)
    assert [mesh.colorbar.ax.get_ylabel() for mesh in (estimate, error)] == ["ozone [mPa]", "standard error [mPa]"]


def test_too_many_panels_are_refused_before_any_work():
    grid = np.linspace(40, 50, 500)
    with pytest.raises(xfpca.LimitError, match="more than 12 panels"):
        northern().fpca.reconstruct(latitude=grid, longitude=grid, time=DAYS[0]).fpca.plot()


def test_an_answer_is_drawn_without_the_profiles_that_where_left_out():
    result = northern().fpca.reconstruct()
    assert result.n_points.values.astype(bool).tolist() == [True] * 50 + [False] * 20
    assert np.isfinite(cells(result.fpca.plot().axes[0].collections[0])[50]).sum() == 50
    selected = northern().fpca.integrate((10, 20)).isel(profile=slice(None, 39, -1))
    assert len(selected.fpca.plot().axes[0].collections[0].get_offsets()) == 10
    derived = northern().fpca.derive(lambda column: column.counts.max(), n=2, level=[10, 20])
    assert len(derived.fpca.plot().axes[0].collections[0].get_offsets()) == 50
    assert result.isel(profile=60).fpca.plot().axes[0].lines  # one that is asked for alone is drawn
    assert "n_points" not in northern().fpca.reconstruct(time=DAYS, latitude=45, longitude=45)


def test_a_map_without_levels_is_titled_by_its_long_name():
    ds = flights().assign(TP=flights().latitude.variable ** 2 / 100 + np.random.default_rng(1).normal(size=70))
    ds["TP"].attrs["long_name"] = "tropopause height"
    estimate, _ = ds.fpca.fit("TP", space=True).fpca.plot.map()
    assert estimate.axes.get_title().startswith("tropopause height\n")
