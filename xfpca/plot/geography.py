"""Axes of latitude and longitude: cartopy's where it is installed, and else matplotlib's own."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.path import Path

from xfpca.stats import sphere
from xfpca.stats.block import Floats

SIDES = {"latitude": "SN", "longitude": "WE"}
STEPS = [1, 2, 3, 6, 10]  # between ticks; they divide the multiples of 30 degrees on which maps are centred
GRATICULE: dict[str, Any] = {"color": "0.5", "linewidth": 0.4, "alpha": 0.6}
HALO = [patheffects.withStroke(linewidth=2, foreground="white")]

MARGIN, LEAST_MARGIN, MOST_MARGIN = 0.06, 0.01, 10.0  # a share of the region's size, and its limits in degrees
WIDEST = 300  # degrees of longitude; a wider one is drawn as the whole circle
POLAR = 30  # degrees of latitude, beyond which half a circle of longitudes is seen from the pole


@dataclass(frozen=True)
class Extent:
    """The limits of a map, in degrees. Longitudes rise from west to east, past 180 if need be."""

    south: float
    north: float
    west: float
    east: float

    @classmethod
    def around(cls, position: Floats) -> Extent:
        """The limits that show these (latitude, longitude) with a margin, as a polar cap if they ring a pole.

        >>> Extent.around(np.array([[0.0, 155.0], [10.0, -155.0]]))
        Extent(south=-3.0, north=13.0, west=152.0, east=208.0)
        """
        south, north, west, east = sphere.extent(position)
        width = east - west
        size = max(north - south, width * np.cos(np.radians(np.abs(position[:, 0]).min())))
        margin = np.clip(MARGIN * size, LEAST_MARGIN, MOST_MARGIN) if size > 1e-9 else 1.0
        if width > 180 and south > POLAR:
            return cls(float(max(south - MARGIN * (90 - south) - LEAST_MARGIN, POLAR)), 90.0, -180.0, 180.0)
        if width > 180 and north < -POLAR:
            return cls(-90.0, float(min(north + MARGIN * (90 + north) + LEAST_MARGIN, -POLAR)), -180.0, 180.0)
        across = margin if size > 1e-9 else margin / max(np.cos(np.radians(north)), 0.1)  # a square about one station
        sides = (-180, 180) if width > WIDEST else (west - across, west + width + across)
        return cls(*map(float, (max(south - margin, -90), min(north + margin, 90), *sides)))

    @property
    def pole(self) -> int:
        """1 or -1 if the region rings the north or the south pole, and else 0."""
        return int(self.south >= POLAR) - int(self.north <= -POLAR) if self.east - self.west > 359.999 else 0

    @property
    def stretch(self) -> float:
        """The length of a degree of latitude over that of a degree of longitude, in the middle of the map."""
        return float(1 / max(np.cos(np.radians((self.south + self.north) / 2)), 0.1))

    @property
    def shape(self) -> float:
        """Height over width, as drawn."""
        return 1.0 if self.pole else self.stretch * (self.north - self.south) / (self.east - self.west)

    def unwrapped(self, longitude: Floats) -> Floats:
        start = (self.west + self.east) / 2 - 180
        return (longitude - start) % 360 + start


def _projections() -> Any:
    try:
        from cartopy import crs
    except ImportError:
        return None
    return crs


def _centre(extent: Extent) -> float:
    """The central meridian of a map, chosen so that the map is not cut at the edge of the world."""
    middle = (extent.west + extent.east) / 2
    return next((x for x in (0, 30 * round(middle / 30)) if x - 180 <= extent.west and extent.east <= x + 180), middle)


def new_axes(figure: FigureBase, extent: Extent, *place: int) -> Axes:
    if (crs := _projections()) is None:
        return figure.add_subplot(*place, projection="polar" if extent.pole else None)
    if extent.pole:
        return figure.add_subplot(
            *place, projection=(crs.NorthPolarStereo if extent.pole > 0 else crs.SouthPolarStereo)()
        )
    return figure.add_subplot(*place, projection=crs.PlateCarree(_centre(extent)))


def placed(ax: Any, extent: Extent, longitude: Floats) -> tuple[Floats, dict[str, Any]]:
    """The x of these longitudes on the axes, and the keywords that draw there."""
    if hasattr(ax, "projection"):
        return longitude - _centre(extent), {"transform": _projections().PlateCarree(_centre(extent))}
    return np.radians(longitude) if ax.name == "polar" else longitude, {}


def polygons(ax: Any, extent: Extent, outlines: Floats) -> tuple[Floats, dict[str, Any]]:
    """As ``placed``, from corners (..., [latitude, longitude]) to (..., [x, y])."""
    north, east = outlines[..., 0], outlines[..., 1]
    if extent.pole and hasattr(ax, "projection") and isinstance(ax.projection, _projections().Stereographic):
        # A polygon round the pole is none in latitude and longitude, so its corners are projected one by one.
        return ax.projection.transform_points(_projections().PlateCarree(), east, north)[..., :2], {}
    x, where = placed(ax, extent, east)
    return np.stack([x, north], axis=-1), where


def degrees(value: float, _: Any = None, *, sides: str, offset: float = 0.0) -> str:
    """A latitude or a longitude as a label. ``sides`` has the letters for negative and for positive values.

    >>> degrees(190, sides="WE"), degrees(180, sides="WE"), degrees(-2.5, sides="SN")
    ('170°W', '180°', '2.5°S')
    """
    value = round((value + offset + 180) % 360 - 180, 6)
    return f"{abs(value):.7g}°{sides[int(value > 0)] if value % 180 else ''}"


def frame(ax: Any, extent: Extent) -> None:
    """Set the limits, and draw the graticule and the coasts. Call it last, since drawing moves the limits."""
    if not hasattr(ax, "projection"):
        if ax.name == "polar":
            _plain_cap(ax, extent)
        else:
            _box(ax, extent, 0.0)
        return
    crs, centre = _projections(), _centre(extent)
    if ax.projection == crs.PlateCarree(centre):
        _box(ax, extent, centre)
    elif extent.pole and isinstance(ax.projection, crs.NorthPolarStereo | crs.SouthPolarStereo):
        _cap(ax, extent, crs.PlateCarree())
    else:  # the user's own projection
        with suppress(ValueError):  # it may not show the whole region, and then keeps its own limits
            limits = extent.west - centre, extent.east - centre, extent.south, extent.north
            ax.set_extent(limits, crs.PlateCarree(centre))
        ax.gridlines(**GRATICULE)
    _coasts(ax, extent)


def _box(ax: Axes, extent: Extent, centre: float) -> None:
    ax.set(xlim=(extent.west - centre, extent.east - centre), ylim=(extent.south, extent.north))
    ax.set_aspect(extent.stretch)
    for axis, sides, offset, most in ((ax.xaxis, "WE", centre, 5), (ax.yaxis, "SN", 0.0, 6)):
        axis.set_visible(True)  # cartopy hides them
        share = min(extent.shape if sides == "SN" else 1 / extent.shape, 1)
        axis.set_major_locator(ticker.MaxNLocator(max(round(most * share), 2), steps=STEPS, min_n_ticks=1))
        axis.set_major_formatter(ticker.FuncFormatter(partial(degrees, sides=sides, offset=offset)))
    if extent.east - extent.west > 180:  # where steps of 100 degrees would miss the date line
        ax.xaxis.set_major_locator(ticker.MultipleLocator(90, offset=-centre % 90))


def _rim(extent: Extent) -> tuple[float, list[float]]:
    """The latitude of a cap's edge, and those of its circles."""
    rim, pole = (extent.north, -90) if extent.pole < 0 else (extent.south, 90)
    ticks = ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*sorted((rim, pole)))
    return rim, [tick for tick in ticks if 0 < (tick - rim) / (pole - rim) < 1]


def _plain_cap(ax: Any, extent: Extent) -> None:
    (rim, circles), south = _rim(extent), extent.pole < 0
    ax.set_theta_zero_location("N" if south else "S")
    ax.set_theta_direction(-1 if south else 1)  # as seen from above that pole
    meridians = range(0, 360, 60)
    ax.set_thetagrids(meridians, [degrees(x, sides="WE") for x in meridians], fontsize="small")
    ax.set_rgrids(circles, [degrees(y, sides="SN") for y in circles], 150, fontsize="small", path_effects=HALO)
    ax.set_rlim(-90 if south else 90, rim)
    ax.set_axisbelow(False)
    ax.grid(True, **GRATICULE)


def _cap(ax: Any, extent: Extent, plain: Any) -> None:
    """Frame a polar cap on cartopy's stereographic axes, and label its meridians and parallels."""
    rim, circles = _rim(extent)
    radius = float(np.hypot(*ax.projection.transform_point(0, rim, plain)))
    ax.set(xlim=(-radius, radius), ylim=(-radius, radius))
    turn = np.linspace(0, 2 * np.pi, 181)  # cartopy would flatten the curves of Path.circle to a few sides
    ax.set_boundary(Path(0.5 + 0.5 * np.column_stack([np.cos(turn), np.sin(turn)])), transform=ax.transAxes)
    ax.gridlines(xlocs=range(-180, 180, 60), ylocs=circles, **GRATICULE)
    words = {"ha": "center", "va": "center", "fontsize": "small", "path_effects": HALO}
    for east in range(0, 360, 60):
        x, y = 0.9 * np.array(ax.projection.transform_point(east, rim, plain))
        ax.text(x, y, degrees(east, sides="WE"), **words)
    for north in circles:
        ax.text(*ax.projection.transform_point(150, north, plain), degrees(north, sides="SN"), **words)


def _coasts(ax: Any, extent: Extent) -> None:
    """Draw coasts only from files that cartopy has. It would download others while drawing, with no time limit."""
    from cartopy import config
    from cartopy.io import Downloader, shapereader

    size = max(extent.north - extent.south, extent.east - extent.west)
    for scale in ("110m", "50m") if size > 90 else ("50m", "10m", "110m") if size > 10 else ("10m", "50m", "110m"):
        source = Downloader.from_config(("shapefiles", "natural_earth", scale, "physical", "coastline"))
        names = {"config": config, "category": "physical", "name": "coastline", "resolution": scale}
        for path in (source.pre_downloaded_path(names), source.target_path(names)):
            with suppress(Exception):  # a download that was cut short fails in many ways, and the map needs no coasts
                if path and path.exists():
                    lines = list(shapereader.Reader(path).geometries())
                    ax.add_geometries(lines, _projections().PlateCarree(), fc="none", ec="0.15", lw=0.6, zorder=2)
                    return
