"""The fixed correlation functions, or shapes, of which each mode's covariance is a weighted sum.

Because the shapes' scales are fixed, the covariance is linear in its unknown weights. Distances are chords, so the date
line and the poles are ordinary places. They may be stretched along a bearing (geometric anisotropy), and a sea floor
adds detours to them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xfpca.correlation.solver import DETOUR, POSITION, SERIES, TIME
from xfpca.stats.block import Bools, Floats
from xfpca.stats.sphere import EARTH

PARTS = ("persistent", "seasonal", "transient", "platform", "private")
PERSISTENT, SEASONAL, TRANSIENT, PLATFORM, PRIVATE = range(len(PARTS))
ROUND, OF_CLIMATOLOGY, OF_ANOMALY = range(3)  # the distances: as they are, and under each of a region's two stretches
FAR = 1e30  # a distance or a lag that is unknown


def matern(r: Floats) -> Floats:
    """The Matern correlation of smoothness 3/2."""
    return (1 + r) * np.exp(-r)


def symmetric(upper: Floats) -> Floats:
    """Complete a stack of matrices in place, from their upper triangles."""
    from xfpca.correlation.space import compiled

    compiled.mirror(upper)
    return upper


@dataclass(frozen=True, eq=False)
class Shapes:
    """A table of shapes. Each is ``matern(distance * per_km) exp(-lag * per_time) cos(lag * frequency)``."""

    part: Floats
    per_km: Floats
    metric: Floats  # which distance
    rough: Floats  # 1 for ``exp(-r)`` in the place of ``matern(r)``
    per_time: Floats
    frequency: Floats

    @classmethod
    def around(cls, width: float, radius: float, length: float, timescale: float, year: float, day: float) -> Self:
        """The shapes for an archive ``width`` km wide, with regions of about ``radius`` km.

        ``length`` and ``timescale`` are the size and the life of its eddies. A time scale, year or day of zero means
        none.
        """
        top = min(width / 2, 2 * radius)
        lengths = [top / 3**k for k in range(6) if k < 3 or top / 3**k > length / 3]
        if not timescale:
            lengths = [km for km in lengths if km > 3 * length] + [length * 2.0**k for k in (1, 0, -1, -2)]
        rows: list[tuple[float, ...]] = [(PERSISTENT, 2 / width, ROUND, 0, 0, 0)] * (top < width / 2)
        rows += [(PERSISTENT, 1 / km, OF_CLIMATOLOGY, 0, 0, 0) for km in lengths]
        rows += [(PERSISTENT, 3 / top, OF_CLIMATOLOGY, 1, 0, 0)]
        for period in filter(None, (year, day)):
            rows += [(SEASONAL, 1 / km, OF_CLIMATOLOGY, 0, 0, 2 * np.pi / period) for km in lengths[:3]]
        if year:
            rows += [(SEASONAL, 1 / lengths[0], OF_CLIMATOLOGY, 0, 0, 4 * np.pi / year)]
        rates = [5 / timescale, 1 / timescale, 0.2 / timescale] if timescale else []
        for km in length * 4.0 ** np.arange(-1, 3):  # one that spans several regions cannot be stretched by each
            metric = ROUND if top < width / 2 and km > radius / 2 else OF_ANOMALY
            rows += [(TRANSIENT, 1 / km, metric, 0, rate, 0) for rate in rates]
        rows += [(PLATFORM, 0, ROUND, 0, rate, 0) for rate in (*rates[1:2], 0)]
        return cls(*np.array([*rows, (PRIVATE, 0, ROUND, 0, 0, 0)], np.float64).T)

    def __len__(self) -> int:
        return len(self.part)

    def among(self, *parts: int) -> Bools:
        return np.isin(self.part, parts)

    @property
    def lasting(self) -> Bools:
        """Which shapes belong to the climatology."""
        return self.among(PERSISTENT, SEASONAL)


@dataclass(frozen=True, eq=False)
class Kernel:
    """The shapes in one region, where features may be longer along some bearing than across it."""

    shapes: Shapes
    centre: Floats  # a position
    stretch: Floats  # (2, 2): ``log(ratio) (cos 2a, sin 2a)`` for the long axis at the angle a from east to north

    @cached_property
    def ratios(self) -> Floats:
        """For each kind of distance, the length along the bearing over that across it."""
        return np.exp(np.r_[0.0, np.hypot(*self.stretch.T)])

    @cached_property
    def poles(self) -> Floats:
        """The poles along whose parallels features run. For a bearing of east, that is the Earth's own pole."""
        latitude, longitude = np.arctan2(self.centre[2], np.hypot(*self.centre[:2])), np.arctan2(*self.centre[1::-1])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        angle = np.r_[0.0, np.arctan2(*self.stretch.T[::-1]) / 2][:, None]
        poles = np.cos(angle) * [0.0, 0.0, 1.0] - np.sin(angle) * np.cos(latitude) * east
        return poles / np.linalg.norm(poles, axis=1, keepdims=True)

    def across(self, keys: Floats) -> Floats:
        """(place, distance): the coordinate across the features, in km."""
        return EARTH * np.arcsin(np.clip(np.nan_to_num(keys[:, POSITION]) @ self.poles.T / EARTH, -1, 1))

    def embedded(self, keys: Floats, metric: int) -> Floats:
        """Coordinates in which the stretched distance is the straight one. The stretch keeps areas."""
        ratio = self.ratios[metric]
        return np.column_stack(
            [keys[:, POSITION] / ratio**0.5, (ratio - 1 / ratio) ** 0.5 * self.across(keys)[:, metric], keys[:, DETOUR]]
        )

    def covariances(self, weights: Floats, left: Floats, right: Floats, upper: bool = False) -> Floats:
        """The weighted sums of shapes, on (row of ``weights``, left, right). ``upper`` fills only that triangle."""
        from xfpca.correlation.space import compiled

        shapes, used = self.shapes, np.flatnonzero(weights.any(axis=0))
        rates, rate = np.unique(shapes.per_time[used], return_inverse=True)
        frequencies, wave = np.unique(np.r_[0.0, shapes.frequency[used]], return_inverse=True)
        kind = np.where(shapes.part < PLATFORM, shapes.rough, shapes.part - PLATFORM + compiled.SAME_SERIES)
        codes = np.column_stack([kind[used], shapes.metric[used], np.where(wave[1:], len(rates) + wave[1:] - 1, rate)])
        ours, theirs = self._coordinates(left, frequencies[1:], 1.0), self._coordinates(right, frequencies[1:], -1.0)
        matrices = np.zeros((len(weights), len(left), len(right)))
        given = (
            self.ratios.copy(),
            rates,
            codes.astype(np.int64),
            shapes.per_km[used],
            np.ascontiguousarray(weights[:, used]),
        )
        compiled.add_shapes(ours, theirs.T.copy(), left is right, left[:, DETOUR].shape[1], *given, matrices)
        return symmetric(matrices) if left is right and not upper else matrices

    def _coordinates(self, keys: Floats, frequencies: Floats, side: float) -> Floats:
        """The columns that ``compiled.add_shapes`` takes. Unknown values lie far out, on opposite sides for left and
        right.
        """
        phases = keys[:, [TIME]] * frequencies
        waves = np.nan_to_num(np.stack([np.cos(phases), np.sin(phases)], axis=2)).reshape(
            len(keys), 2 * len(frequencies)
        )
        known = np.where(np.isnan(keys), side * FAR, keys)
        known[np.isnan(keys[:, POSITION.start]), SERIES] = -1
        return np.hstack([known[:, : POSITION.stop], self.across(keys), waves, known[:, DETOUR]])

    def table(self, keys: Floats, wanted: Bools) -> Floats:
        """Each wanted shape between the profiles, on (shape, profile, profile)."""
        return self.covariances(np.eye(len(wanted))[wanted], keys, keys)
