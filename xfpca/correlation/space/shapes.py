"""The fixed shapes of which each mode's covariance is a weighted sum.

Distances are chords, so the date line and the poles are ordinary places.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xfpca.correlation.solver import EARTH, NUMBER, POSITION, SERIES, TIME
from xfpca.stats.block import Bools, Floats

PARTS = ("persistent", "seasonal", "transient", "platform", "private")
PERSISTENT, SEASONAL, TRANSIENT, PLATFORM, PRIVATE = range(len(PARTS))
ZONAL = 4.0  # how much further a zonal shape reaches east and west
PAIRS_AT_ONCE = 2**14  # whose shapes stay in the cache


def matern(r: Floats) -> Floats:
    return (1 + r) * np.exp(-r)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Each is ``matern(distance * per_km) exp(-lag * per_time) cos(lag * frequency)``."""

    part: Floats
    per_km: Floats
    zonal: Floats  # 0 or 1
    per_time: Floats
    frequency: Floats

    @classmethod
    def around(cls, width: float, length: float, timescale: float, year: float, day: float, has_series: bool) -> Self:
        """For a region so wide, whose eddies are about so large and last about so long; zero for no time or cycle."""
        lengths = [width / 2 / 4**k for k in range(6) if k < 3 or width / 2 / 4**k > length / 3]
        rows: list[tuple[float, ...]] = [(PERSISTENT, 1 / each, 0, 0, 0) for each in lengths] + [
            (PERSISTENT, 1 / each, 1, 0, 0) for each in lengths[1:3]
        ]
        if year:
            rows += [(SEASONAL, 1 / each, 0, 0, 2 * np.pi / year) for each in lengths[:3]]
            rows += [(SEASONAL, 1 / lengths[1], 0, 0, 4 * np.pi / year)]
        if day:
            rows += [(SEASONAL, 1 / each, 0, 0, 2 * np.pi / day) for each in lengths[:3]]
        rates = [5 / timescale, 1 / timescale, 0.2 / timescale] if timescale else []
        rows += [(TRANSIENT, factor / length, 0, rate, 0) for factor in (4, 1, 1 / 4, 1 / 16) for rate in rates]
        if not timescale:
            rows += [(PERSISTENT, factor / length, 0, 0, 0) for factor in (2, 1, 1 / 2)]
        if has_series:
            rows += [(PLATFORM, 0, 0, rate, 0) for rate in (*rates[:2], 0)]
        return cls(*np.array([*rows, (PRIVATE, 0, 0, 0, 0)], np.float64).T)

    def among(self, *parts: int) -> Bools:
        return np.isin(self.part, parts)

    def at(self, left: Floats, right: Floats, wanted: Bools | None = None) -> Floats:
        """(shape, ...), between keys that broadcast. Those not ``wanted`` are left out."""
        left, right = np.asfortranarray(left), np.asfortranarray(right)  # each column in one piece
        gaps = [left[..., axis] - right[..., axis] for axis in range(POSITION.start, POSITION.stop)]
        squared = _or_far(gaps[0] ** 2 + gaps[1] ** 2 + gaps[2] ** 2)
        lag, same = _or_far(np.abs(left[..., TIME] - right[..., TIME])), left[..., NUMBER] == right[..., NUMBER]
        north = np.nan_to_num(northing(left)) - np.nan_to_num(northing(right))
        distances = np.sqrt(squared), np.sqrt(squared / ZONAL**2 + (1 - ZONAL**-2) * north**2)
        places = np.flatnonzero(np.ones(len(self.part)) if wanted is None else wanted)
        values = np.empty((len(places), *lag.shape))
        in_space: dict[tuple, Any] = {}
        in_time: dict[tuple, Any] = {}
        for row, s in enumerate(places):
            where, when = (
                (self.per_km[s], self.zonal[s], self.part[s] >= PLATFORM),
                (self.per_time[s], self.frequency[s]),
            )
            if where not in in_space:
                in_space[where] = (
                    _together(left, right) & (squared < FAR)
                    if where[2]
                    else matern(np.minimum(distances[int(where[1])] * where[0], FADED))
                )
            if when not in in_time:
                in_time[when] = _in_time(left[..., TIME], right[..., TIME], lag, *when)
            np.multiply(in_space[where], 0.0 if self.part[s] == PRIVATE else in_time[when], out=values[row, ...])
        if same.any():
            values[:, same] = 1.0
        return values

    def covariances(self, weights: Floats, left: Floats, right: Floats, upper: bool = False) -> Floats:
        """(row of ``weights``, left, right). With ``upper``, only that triangle of a symmetric matrix is right."""
        found, wanted = np.zeros((len(weights), len(left), len(right))), np.asarray(weights.any(axis=0))
        step = max(PAIRS_AT_ONCE // max(len(right), 1), 1)
        for start in range(0, len(left), step):
            rows, first = slice(start, start + step), start if left is right else 0  # one triangle will do
            found[:, rows, first:] = np.tensordot(
                weights[:, wanted], self.at(left[rows, None], right[first:], wanted), 1
            )
            if left is right and not upper:
                found[:, start + step :, rows] = found[:, rows, start + step :].swapaxes(1, 2)
        return found


FAR = 1e30  # a distance or a lag that is unknown
FADED = 30.0  # lengths or time scales; the exponential of much more is subnormal, and slow


def _or_far(values: Floats) -> Floats:
    return np.fmin(values, FAR)


def _together(left: Floats, right: Floats) -> Bools:
    return (left[..., SERIES] == right[..., SERIES]) & (left[..., SERIES] >= 0)


def northing(keys: Floats) -> Floats:
    return EARTH * np.arcsin(np.clip(keys[..., POSITION.stop - 1] / EARTH, -1, 1))


def _in_time(left: Floats, right: Floats, lag: Floats, rate: float, frequency: float) -> Floats | float:
    if frequency:
        waves = [[np.nan_to_num(wave(frequency * time)) for time in (left, right)] for wave in (np.cos, np.sin)]
        return waves[0][0] * waves[0][1] + waves[1][0] * waves[1][1]
    return np.exp(np.maximum(lag * -rate, -FADED)) if rate else 1.0
