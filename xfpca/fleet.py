"""A simulated fleet: where its platforms drift, and the random fields that they pass through."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from xfpca.errors import ArgumentError
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sums import fading_sum

EARTH = 6371.0  # km
STEADY = 10.0  # days over which a platform forgets its course
WAVES = 1000  # in one field; its correlation is then right to about 0.02
PLACES_AT_ONCE = 64  # whose phases stay in the cache


@dataclass(frozen=True)
class Region:
    south: float
    north: float
    west: float
    east: float

    @classmethod
    def of(cls, given: Any) -> Self:
        edges = list(given) if np.iterable(given) else []
        if len(edges) == 4 and all(isinstance(edge, Real) for edge in edges):
            south, north, west, east = map(float, edges)
            if -90 <= south < north <= 90 and -360 <= west < east <= min(west + 360, 360):
                return cls(south, north, west, east)
        raise ArgumentError(
            f"region must be (south, north, west, east) in degrees, each pair rising, not {given!r}. "
            "Across the date line, count on past 180, as in (-10, 10, 170, 190)."
        )


def tracks(random: np.random.Generator, region: Region, gaps: Floats, series: Ints, speed: float) -> Floats:
    """(profile, [latitude, longitude]). ``gaps`` are the days since each platform's last profile, infinite at first.

    Platforms start evenly over the region's area, and turn back at its edges.
    """
    first, memory = np.isinf(gaps), np.exp(-gaps / STEADY)
    low, high = np.sin(np.radians([region.south, region.north]))
    heights = random.uniform(low, high, series[-1] + 1)
    starts = np.degrees(np.arcsin(heights))[series], random.uniform(region.west, region.east, len(heights))[series]

    def steps() -> Floats:
        velocity = speed / np.sqrt(2) * fading_sum(memory, np.sqrt(1 - memory**2) * random.standard_normal(len(gaps)))
        return np.degrees(velocity * np.where(first, 0.0, gaps) / EARTH)

    latitude = _reflected(starts[0] + fading_sum(1.0 - first, steps()), region.south, region.north)
    longitude = starts[1] + fading_sum(1.0 - first, steps() / np.maximum(np.cos(np.radians(latitude)), 1e-3))
    if region.east - region.west == 360:
        return np.column_stack([latitude, region.west + (longitude - region.west) % 360])
    return np.column_stack([latitude, _reflected(longitude, region.west, region.east)])


def field(random: np.random.Generator, degrees: Floats, days: Floats, length: float, timescale: float) -> Floats:
    """Of unit variance, with the correlation ``(1 + d / length) exp(-d / length) exp(-lag / timescale)`` in the chord.

    It is a sum of waves drawn from that correlation's spectrum: Student's in space, and Cauchy's in time.
    """
    if not length or not timescale:
        return random.standard_normal(len(days))
    north, east = np.radians(degrees.T)
    toward = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    where = np.column_stack([*(EARTH * toward / length), days / timescale, np.ones(len(days))])
    in_space = random.standard_normal((3, WAVES)) / np.sqrt(random.chisquare(3, WAVES))
    cycles = np.vstack([in_space, random.standard_cauchy(WAVES), random.uniform(0, 2 * np.pi, WAVES)]) / (2 * np.pi)
    values = np.empty(len(days))
    for start in range(0, len(days), PLACES_AT_ONCE):
        turns = where[start : start + PLACES_AT_ONCE] @ cycles
        turns -= np.rint(turns)  # single precision then does, and its cosine is many times faster
        values[start : start + PLACES_AT_ONCE] = np.cos(2 * np.pi * turns.astype(np.float32)).sum(axis=1)
    return np.sqrt(2 / WAVES) * values


def _reflected(values: Floats, low: float, high: float) -> Floats:
    width = high - low
    return np.clip(high - np.abs((values - low) % (2 * width) - width), low, high)
