"""``plot.regions``: what varies from region to region, and the outlines that show it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xfpca.correlation.solver import POSITION, Places
from xfpca.correlation.space.description import by_region
from xfpca.pipeline.plot_map import Region, mode_asked, positions
from xfpca.pipeline.plot_view import View
from xfpca.stats.block import Floats
from xfpca.stats.sphere import EARTH

CORNERS = 72  # of an outline
ROOM = 0.5  # of the usual distance between neighbouring centres, which an outline may reach from its own
MOST_OVERLAP = 2.5  # times that room, for the longest ellipse
MOST_ROOM = 0.2  # of the map's shorter side


@dataclass(frozen=True, eq=False)
class Regions:
    extent: Region  # of the map
    mode: int
    profiles: Floats  # (profile, [latitude, longitude])
    deviation: Floats  # (region,): the standard deviation of the mode's anomalies, in the units of the scores
    length_scale: Floats
    discs: Floats  # (region, corner, [latitude, longitude]), all of one size
    ellipses: Floats
    magnification: float  # of the ellipses, whose semi-axes would otherwise be the length scales along and across


def regions(view: View, mode: Any) -> Regions:
    """From the state, since a fit of format 2 has no ``region_*`` variables."""
    described = by_region(view.state.solver, view.state.modes.variances)
    mode, profiles = mode_asked(view, mode), positions(view).degrees
    centres = np.column_stack([described["latitude"], described["longitude"]])
    extent = Region.around(np.vstack([profiles, centres]))
    centres[:, 1] = extent.unwrapped(centres[:, 1])
    length, root = described["length_scale"][:, mode - 1], np.sqrt(described["elongation"])
    room = np.full(len(centres), _room(centres, extent))
    reach = max(np.quantile(length * root, 0.75), np.max(length * root) / MOST_OVERLAP)
    magnification = _rounded_down(room[0] / reach)
    return Regions(
        extent,
        mode,
        profiles,
        view.state.score_unit * np.sqrt(described["variance"][:, mode - 1]),
        length,
        outlines(centres, 0.8 * room, 0.8 * room, 0 * room),
        outlines(centres, magnification * length * root, magnification * length / root, described["bearing"]),
        magnification,
    )


def _room(centres: Floats, extent: Region) -> float:
    """In km."""
    points = Places(np.zeros(len(centres)), np.zeros(len(centres), np.int64), centres).keys[:, POSITION]
    spacing = np.median(cKDTree(points).query(points, 2)[0][:, 1])  # infinite for a lone region
    side = EARTH * np.radians(extent.north - extent.south) / max(extent.shape, 1)
    return float(min(ROOM * spacing, MOST_ROOM * side))


def _rounded_down(factor: float) -> float:
    """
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
