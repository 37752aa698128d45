"""Places on the Earth, taken as a sphere."""

import numpy as np

from xfpca.stats.block import Floats

EARTH = 6371.0  # km
KM_PER_DEGREE = EARTH * np.pi / 180


def cartesian(degrees: Floats) -> Floats:
    """From (place, [latitude, longitude]) to km from the centre of the Earth. The last axis points north."""
    north, east = np.radians(degrees.T)
    return EARTH * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def extent(degrees: Floats) -> tuple[float, float, float, float]:
    """South, north, west and east of some places. The longitudes leave out the widest gap, and may pass 180.

    >>> extent(np.array([[0.0, 155.0], [10.0, -155.0]]))
    (0.0, 10.0, 155.0, 205.0)
    """
    east = np.unique(degrees[:, 1] % 360)
    gaps = np.diff(east, append=east[0] + 360)
    west = float(east[(gaps.argmax() + 1) % len(east)] + 180) % 360 - 180
    return float(degrees[:, 0].min()), float(degrees[:, 0].max()), west, west + 360 - float(gaps.max())


def widened(bounds: tuple[float, float, float, float], margin: float) -> tuple[float, float, float, float]:
    """An ``extent`` with a margin, in degrees of latitude, on every side. It may then span more than the globe."""
    south, north, west, east = bounds
    across = margin / max(np.cos(np.radians(min(max(-south, north) + margin / 2, 90))), 1e-3)
    return max(south - margin, -90), min(north + margin, 90), west - across, east + across


def size_of(bounds: tuple[float, float, float, float]) -> float:
    """The longer side of an ``extent``, in degrees of latitude."""
    south, north, west, east = bounds
    return max(north - south, (east - west) * float(np.cos(np.radians(np.clip(0, south, north)))))


def distances_along(degrees: Floats) -> Floats:
    """The distance of each place from the first, in km, along great circles from one place to the next."""
    chords = np.linalg.norm(np.diff(cartesian(degrees), axis=0), axis=1)
    return np.r_[0.0, np.cumsum(2 * EARTH * np.arcsin(np.minimum(chords / (2 * EARTH), 1.0)))]


def on_the_way(degrees: Floats, distances: Floats) -> Floats:
    """The places that lie these distances along a track, as ``distances_along`` measures them.

    >>> on_the_way(np.array([[0.0, 170.0], [0.0, -170.0]]), np.array([5 * KM_PER_DEGREE])).round(6).tolist()
    [[0.0, 175.0]]
    """
    ends, points = distances_along(degrees) / EARTH, cartesian(degrees)
    leg = np.clip(np.searchsorted(ends, distances / EARTH, "right") - 1, 0, len(ends) - 2)
    done, left = (np.sin(np.abs(distances / EARTH - ends[k]))[:, None] + 1e-300 for k in (leg, leg + 1))
    x, y, z = (left * points[leg] + done * points[leg + 1]).T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))
