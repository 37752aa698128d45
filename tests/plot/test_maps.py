import io
import sys
from functools import cache
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.plot.geography import Extent
from xfpca.plot.regions import outlines


@pytest.fixture(autouse=True)
def _no_windows_or_downloads(monkeypatch):
    matplotlib.use("agg")
    asked = []
    monkeypatch.setattr("socket.getaddrinfo", lambda *address, **_: asked.append(address) or [])
    yield
    plt.close("all")
    assert not asked


@pytest.fixture(params=["cartopy", "plain"])
def kind(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setitem(sys.modules, "cartopy", None)
    else:
        pytest.importorskip("cartopy")
    return request.param


@cache
def survey(name):
    """A timed basin across the date line, or a ring round a pole without times."""
    random, n = np.random.default_rng(0), 70
    south, north, west, east = {"basin": (-10, 10, 165, 200), "ring": (-75, -60, 0, 360)}[name]
    y, x, z = random.uniform(south, north, n), random.uniform(west, east, n), np.linspace(0, 100, 8)
    values = np.outer(3 * np.sin(np.radians(x) * (1 if name == "ring" else 8)), 1 - z / 200) + np.outer(y / 5, z / 100)
    attrs = {"long_name": r"$\bad{$", "units": "$^$"}
    ds = xr.Dataset(
        {"heat": (("profile", "depth"), 10 + values + random.normal(0, 0.1, values.shape), attrs)},
        {"depth": ("depth", z, attrs), "lat": ("profile", y), "lon": ("profile", (x + 180) % 360 - 180)},
    )
    days = np.datetime64("2020-01-01", "ns") + np.arange(n) // 18 * np.timedelta64(4, "D")
    return ds if name == "ring" else ds.assign_coords(time=("profile", days))


@cache
def fitted(name, space=True):
    return survey(name).fpca.fit("heat", level="depth", space=space, n_modes=2)


def drawn(artist):
    artist.figure.savefig(io.BytesIO(), dpi=20)


@pytest.mark.parametrize("part", [None, "anomaly"])
def test_a_map_is_the_reconstruction(part):
    where = {"level": 30, "time": "2020-01-10", "latitude": [-5, 0, 5], "longitude": [170, 179, -175, -170]}
    expected = fitted("basin").fpca.reconstruct(**where, part=part)
    meshes = fitted("basin").fpca.plot.map(**where, part=part)
    for mesh, name in zip(meshes, ["estimate", "standard_error"], strict=True):
        np.testing.assert_allclose(mesh.get_array(), expected[name], atol=1e-9)


def test_a_modes_map_has_the_sign_and_units_of_its_scores():
    fit = fitted("ring")
    mesh, _ = fit.fpca.plot.map(mode=1, latitude=fit.lat[:6], longitude=np.sort(fit.lon[:6]))
    rows, columns = (fit[name].values[:6].argsort().argsort() for name in ("lat", "lon"))
    scores = fit.scores.sel(mode=1)
    np.testing.assert_allclose(mesh.get_array()[rows, columns], scores[:6], atol=0.3 * float(scores.std()))


def test_a_basin_across_the_date_line_is_in_one_piece(kind):
    mesh, _ = fitted("basin").fpca.plot.map(level=30)
    drawn(mesh)
    low, high = mesh.axes.get_xlim()
    assert 30 < high - low < 45
    assert "180°" in [label.get_text() for label in mesh.axes.get_xticklabels()]
    dots = np.concatenate([line.get_xdata() for line in mesh.axes.lines])
    assert len(dots) == 70 and low < dots.min() and dots.max() < high
    assert hasattr(mesh.axes, "projection") == (kind == "cartopy")


def test_a_ring_is_seen_from_its_pole(kind):
    ax = fitted("ring").fpca.plot().axes[-1]
    drawn(ax.figure)
    assert ax.get_title("left") == "(f) Mode 1"
    assert ax.name == "polar" if kind == "plain" else "SouthPolar" in type(ax.projection).__name__


def test_regions():
    assert Extent.around(np.array([[50.0, 355], [52, 5]])) == Extent.around(np.array([[50.0, -5], [52, 5]]))
    station = Extent.around(np.array([[60.0, 10]]))
    assert (station.south, station.north, station.west, station.east) == pytest.approx((59, 61, 8, 12))
    assert Extent.around(np.array([[80.0, 0], [85, 120], [80, -120]])).pole == 1


@pytest.mark.parametrize("name", ["basin", "ring"])
def test_the_other_plots_take_a_spatial_fit(name):
    fit = fitted(name)
    plot = fit.fpca.plot
    plot.covariance(), plot.section(), plot.profile(survey(name), 3), plot.residuals(survey(name))
    dots, curve = plot.correlation()
    np.testing.assert_array_equal(dots.get_xydata().T, [fit.distance, fit.distance_correlation])
    np.testing.assert_array_equal(curve.get_ydata(), fit.distance_correlation_model)


def test_positions_need_no_spatial_fit(kind):
    fit = fitted("basin", space=False)
    (dots,) = fit.assign_coords(lat=fit.lat.where(fit.profile > 1)).fpca.plot.positions(c="red")
    assert (len(dots.get_xdata()), dots.get_color()) == (68, "red")
    assert "2 more have none" in dots.axes.get_title()
    with pytest.raises(DataError, match="has a position"):
        fit.drop_vars("lat").fpca.plot.positions()
    with pytest.raises(DataError, match="space=True"):
        fit.fpca.plot.map()


def test_positions_are_those_that_the_fit_was_told():
    fit = survey("ring").rename(lat="a", lon="b").fpca.fit("heat", level="depth", latitude="a", longitude="b")
    np.testing.assert_array_equal(fit.fpca.plot.positions()[0].get_ydata(), np.sort(fit.a))


def test_the_whole_globe(kind):
    mesh, _ = fitted("basin").fpca.plot.map(latitude=[-90, 0, 90], longitude=np.arange(0, 361, 30))
    assert np.ptp(mesh.axes.get_xlim()) == 360
    assert {"90°E", "180°", "90°W"} <= {label.get_text() for label in mesh.axes.get_xticklabels()}


@pytest.mark.parametrize("damaged", [False, True])
def test_coasts_come_from_disk(tmp_path, monkeypatch, damaged):
    cartopy, shapefile = pytest.importorskip("cartopy"), pytest.importorskip("shapefile")
    monkeypatch.setitem(cartopy.config, "data_dir", tmp_path)
    monkeypatch.setitem(cartopy.config, "pre_existing_data_dir", tmp_path)
    path = tmp_path / "shapefiles/natural_earth/physical/ne_110m_coastline.shp"
    path.parent.mkdir(parents=True)
    with shapefile.Writer(str(path)) as file:
        file.field("name")
        file.line([[[170, -5], [175, 5]]])
        file.record("coast")
    if damaged:
        path.write_bytes(b"cut")
    (dots,) = fitted("basin").fpca.plot.positions()
    drawn(dots)
    assert len(dots.axes.collections) == (not damaged)


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"level": 5, "mode": 1}, "not both"),
        ({"level": 500}, "domain"),
        ({"mode": 9}, "no mode 9"),
        ({"time": ["2020-01-02", "2020-01-03"]}, "one time"),
        ({"latitude": 5}, "two ends"),
        ({"latitude": (0, 95)}, "no latitude"),
        ({"latitude": np.linspace(0, 9, 2000), "longitude": np.linspace(0, 9, 2000)}, "limit"),
        ({"part": "all"}, "unknown"),
        ({"ax": 3}, "two matplotlib Axes"),
    ],
)
def test_bad_input(keywords, said):
    with pytest.raises((ArgumentError, DataError, LimitError), match=said):
        fitted("basin").fpca.plot.map(**keywords)
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", ["basin", "ring"])
def test_regions_show_the_fits_own_variables(kind, name):
    fit = fitted(name)
    for deviation, length in (fit.fpca.plot.regions(2), fit.sel(mode=2).fpca.plot.regions()):
        np.testing.assert_allclose(deviation.get_array() ** 2, fit.region_variance.sel(mode=2))
        np.testing.assert_allclose(length.get_array(), fit.region_length_scale.sel(mode=2))
    drawn(deviation)  # the units are no formula
    for path in deviation.get_paths():
        middle = deviation.get_transform().transform(path.vertices).mean(axis=0)
        assert deviation.axes.bbox.contains(*middle)


def test_an_ellipse_lies_along_its_bearing_across_the_date_line():
    degree = np.array([111.195])
    (corners,) = outlines(np.array([[0.0, 179.0]]), 3 * degree, degree, np.array([90.0]))
    np.testing.assert_allclose([corners.min(axis=0), corners.max(axis=0)], [[-1, 176], [1, 182]], atol=0.01)


def test_regions_of_a_selected_variable_on_given_axes():
    ds = survey("basin")
    fit = ds.assign(salt=np.sin(ds.heat)).fpca.fit(["heat", "salt"], level="depth", space=True, n_modes=2)
    _, axes = plt.subplots(2)
    deviation, length = fit.sel(variable="salt").fpca.plot.regions(ax=axes, vmax=9, cmap="magma", add_colorbar=False)
    np.testing.assert_allclose(deviation.get_array() ** 2, fit.region_variance.sel(mode=1))
    assert (deviation.get_clim(), deviation.colorbar, length.colorbar, length.axes) == ((0, 9), None, None, axes[1])


def test_regions_of_format_2():
    fit = xr.load_dataset(Path(__file__).parents[1] / "saved" / "version2" / "fleet.nc")
    deviation, length = fit.fpca.plot.regions()
    drawn(deviation)
    np.testing.assert_allclose(length.get_array(), length.get_array()[0])
    assert f"Regions: {len(length.get_array())}" in fit.fpca.summary()


def test_regions_refuse_with_a_cure():
    with pytest.raises(DataError, match=r"no regions.*space=True"):
        fitted("basin", space=False).fpca.plot.regions()
    with pytest.raises(ArgumentError, match=r"no mode 3\. The fit has 1, 2"):
        fitted("basin").fpca.plot.regions(3)
    with pytest.raises(ArgumentError, match="two matplotlib Axes"):
        fitted("basin").fpca.plot.regions(ax=plt.gca())


@pytest.mark.parametrize(("weight", "said"), [(1.0, None), (0.01, "count for 1% of"), (0.0, "are left out of")])
def test_the_summary_says_what_became_of_single_readings(weight, said):
    summary = fitted("basin").assign(model_reading_weight=weight).fpca.summary()
    assert f"Single readings {said}" in summary if said else "Single readings" not in summary
