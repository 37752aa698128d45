"""Land and floor in maps and sections."""

import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from coast_samples import usual_fit
from matplotlib.colors import to_rgb

from xfpca import ArgumentError
from xfpca.plot import style


@pytest.fixture(autouse=True)
def _no_window():
    matplotlib.use("agg")
    yield
    plt.close("all")


def shades(ax, *places):
    """What the picture shows at these (x, y): "land", "floor", "empty" or "water"."""
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    colours = {"land": style.LAND, "floor": style.FLOOR, "empty": style.NO_DATA}
    return [
        next(
            (name for name, colour in colours.items() if np.allclose(picture[y, x], to_rgb(colour), atol=0.01)), "water"
        )
        for x, y in ax.transData.transform(places).astype(int)
    ]


@pytest.mark.parametrize("cartopy", [False, True])
def test_a_map_has_land_and_floor_and_colours_up_to_them(monkeypatch, cartopy):
    pytest.importorskip("cartopy") if cartopy else monkeypatch.setitem(sys.modules, "cartopy", None)
    # The cell from 5.5 to 7 degrees north has its centre on the shelf.
    for mesh in usual_fit().fpca.plot.map(level=90, latitude=np.arange(1.75, 10, 1.5), longitude=(0.5, 9.5)):
        assert hasattr(mesh.axes, "projection") == cartopy
        assert shades(mesh.axes, (3, 9), (3, 7), (3, 5.92)) == ["land", "floor", "water"]


def test_a_track_has_land_and_floor():
    estimate, error = usual_fit().fpca.plot.track([5, 9], 2)
    for mesh in (estimate, error):
        assert shades(mesh.axes, (50, 80), (200, 30), (200, 80), (400, 20)) == ["water", "water", "land", "land"]
    assert "From 5°N 2°E to 9°N 2°E" in estimate.axes.get_title()


def test_the_ends_of_a_short_track_differ():
    assert "3.001°N 2°E to 3.012°N" in usual_fit().fpca.plot.track([3.001, 3.012], 2)[0].axes.get_title()
    with pytest.raises(ArgumentError, match="two or more different places"):
        usual_fit().fpca.plot.track([3, 3], 2)


def test_a_section_has_its_floor():
    mesh = usual_fit().isel(profile=[0, 1, -1]).fpca.plot.section(anomaly=False)
    assert shades(mesh.axes, (0, 80), (2, 30), (2, 80)) == ["water", "water", "land"]


def test_the_overview_has_land():
    figure = usual_fit().fpca.plot()
    (ax,) = (ax for ax in figure.axes if "Mode 1" in ax.get_title() + ax.get_title("left"))
    assert shades(ax, (5, 6.05)) == ["land"]


def test_a_blanked_answer_tells_land_and_floor_from_blank_water():
    result = usual_fit().fpca.reconstruct(level=90, latitude=[9, 7, 5, 3], longitude=[1, 3]).compute()
    for ax in result.where(result.latitude > 4).fpca.plot().axes[:2]:
        assert shades(ax, (3, 9), (3, 7), (3, 5), (3, 3)) == ["land", "floor", "water", "empty"]
