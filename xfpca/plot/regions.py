"""``plot.regions``: the spread and the length scale of a mode's anomalies in each region of a fit in space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from scipy.spatial import cKDTree

from xfpca.correlation.space.description import by_region
from xfpca.plot import geography, maps, meshes, style, text
from xfpca.plot.axes import given_axes
from xfpca.plot.geography import Extent
from xfpca.plot.map_grid import mode_asked, positions
from xfpca.plot.view import View
from xfpca.stats.block import Floats
from xfpca.stats.sphere import EARTH, cartesian

CORNERS = 72  # of an outline
ROOM = 0.5  # of the usual distance between neighbouring centres, which an outline may reach from its own
MOST_OVERLAP = 2.5  # times that room, for the longest ellipse
MOST_ROOM = 0.2  # of the map's shorter side
OPACITY = 0.85  # the profiles and overlapping ellipses show through
PROFILES = {"color": "0.75", "zorder": 1.5}


def regions(view: View, mode: Any, ax: Any, overrides: Mapping[str, Any]) -> tuple[PolyCollection, PolyCollection]:
    """Draw both panels from the solver's parameters, since a fit of format 2 has no ``region_*`` variables."""
    axes = given_axes(ax, 2, "for the standard deviation and for the length scale")
    described = by_region(view.state.solver, view.state.modes.variances)
    mode, profiles = mode_asked(view, mode), positions(view).degrees
    centres = np.column_stack([described["latitude"], described["longitude"]])
    extent = Extent.around(np.vstack([profiles, centres]))
    centres[:, 1] = extent.unwrapped(centres[:, 1])
    deviation = view.state.score_unit * np.sqrt(described["variance"][:, mode - 1])
    length, stretch = described["length_scale"][:, mode - 1], np.sqrt(described["elongation"])
    room = np.full(len(centres), _room(centres, extent))
    reach = max(np.quantile(length * stretch, 0.75), np.max(length * stretch) / MOST_OVERLAP)
    factor = _rounded_down(room[0] / reach)
    discs = outlines(centres, 0.8 * room, 0.8 * room, 0 * room)
    ellipses = outlines(centres, factor * length * stretch, factor * length / stretch, described["bearing"])

    left, right = axes or maps.side_by_side(extent)
    label = text.with_units("standard deviation", view.state.subject.units_of("scores"), meshes.BAR_LINE)
    drawn = (
        _panel(left, extent, discs, deviation, label, overrides),
        _panel(right, extent, ellipses, length, "length scale [km]", meshes.for_second_panel(overrides)),
    )
    for panel in (left, right):
        maps.dots(panel, extent, profiles, PROFILES)
        geography.frame(panel, extent)
    title = f"Spread of the anomalies of mode {mode}\nin {len(centres):,} region{'s' * (len(centres) > 1)}"
    size = "to scale" if factor == 1 else f"at {factor:g} times their size"
    text.write(left.set_title, title, fontsize="medium")
    text.write(right.set_title, f"Their length scale\nellipses {size}", fontsize="medium")
    return drawn


def _panel(
    ax: Axes, extent: Extent, shapes: Floats, values: Floats, label: str, overrides: Mapping[str, Any]
) -> PolyCollection:
    overrides = dict(overrides)
    bar, add_colorbar = maps.bar_beside(ax, extent, overrides), overrides.pop("add_colorbar", True)
    overrides.pop("cbar_kwargs", None)
    # The colours start from zero, so that regions that hardly differ look alike.
    low, high = overrides.pop("vmin", None if "norm" in overrides else 0), overrides.pop("vmax", None)
    corners, where = geography.polygons(ax, extent, shapes)
    polygons = PolyCollection(list(corners), array=values, cmap=style.UNSIGNED, ec="0.15", lw=0.5, zorder=2.1, **where)
    polygons.set(**{"alpha": OPACITY} | overrides)
    polygons.set_clim(low, high)
    ax.add_collection(polygons, autolim=False)
    if add_colorbar:
        meshes.colour_bar(ax, polygons, values, label, bar)
    return polygons


def _room(centres: Floats, extent: Extent) -> float:
    """How far an outline may reach from its centre, in km."""
    points = cartesian(centres)
    spacing = np.median(cKDTree(points).query(points, 2)[0][:, 1])  # infinite for a lone region
    side = EARTH * np.radians(extent.north - extent.south) / max(extent.shape, 1)
    return float(min(ROOM * spacing, MOST_ROOM * side))


def _rounded_down(factor: float) -> float:
    """The largest of 1, 2, 3 or 5 times a power of ten that is at most the factor.

    >>> _rounded_down(4.9), _rounded_down(0.7)
    (3.0, 0.5)
    """
    power = 10 ** np.floor(np.log10(factor))
    return float(power * max((digit for digit in (2, 3, 5) if digit * power <= factor), default=1))


def outlines(centres: Floats, along: Floats, across: Floats, bearing: Floats) -> Floats:
    """Ellipses on the sphere, with semi-axes in km. Their longitudes run on from their centres', past the date line."""
    turn = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
    ahead, aside = np.outer(along, np.cos(turn)), np.outer(across, np.sin(turn))
    arc, course = np.hypot(ahead, aside) / EARTH, np.radians(bearing)[:, None] + np.arctan2(aside, ahead)
    north, east = np.radians(centres.T)[..., None]
    z = np.sin(north) * np.cos(arc) + np.cos(north) * np.sin(arc) * np.cos(course)
    x = np.cos(north) * np.cos(arc) - np.sin(north) * np.sin(arc) * np.cos(course)
    y = np.sin(arc) * np.sin(course)
    return np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), east + np.arctan2(y, x)], axis=-1))
