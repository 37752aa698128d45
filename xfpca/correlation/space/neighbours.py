"""Which profiles are near which, in place and time."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from xfpca.correlation.solver import POSITION, TIME
from xfpca.stats.block import Floats, Ints

# For each way of being near: a time scale counts as so many lengths, and so many profiles are offered.
WAYS = ((0.0, 16), (1.0, 40), (12.0, 16))
TILE_OVERHEAD, PER_PROFILE = 100_000, 500  # what a tile and each of its profiles cost, in pairs of profiles
MOST_IN_TILE = 512  # places


@dataclass(frozen=True)
class Metric:
    length: float
    timescale: float  # zero without times

    def coordinates(self, keys: Floats, haste: float = 1.0) -> Floats:
        time = np.nan_to_num(keys[:, TIME]) * haste / self.timescale if self.timescale else np.zeros(len(keys))
        return np.column_stack([keys[:, POSITION] / self.length, time])


class Finder:
    """Offers candidates. Which of them count most is for each mode's covariance to say."""

    def __init__(self, keys: Floats, metric: Metric, share: float = 1.0) -> None:
        """``share`` is of the usual number of candidates."""
        self.metric, self.count = metric, len(keys)
        ways = WAYS if metric.timescale else ((0.0, sum(count for _, count in WAYS[:2])),)
        self.ways = [(haste, round(share * count)) for haste, count in ways]
        # A fifth axis settles ties, as between the visits to one station, in the same way at any longitude.
        ties = 1e-3 * (np.arange(len(keys)) * (np.sqrt(5) - 1) / 2 % 1)
        self.trees = [cKDTree(np.column_stack([metric.coordinates(keys, haste), ties])) for haste, _ in self.ways]

    def around(self, keys: Floats, count: int) -> Ints:
        """The nearest in space alone."""
        return self._nearest(0, keys, count)

    def near(self, keys: Floats, timeless: bool = False) -> Ints:
        """(place, candidate). A candidate may come twice."""
        if timeless:
            return self.around(keys, sum(count for _, count in WAYS))
        return np.hstack([self._nearest(way, keys, count) for way, (_, count) in enumerate(self.ways)])

    def _nearest(self, way: int, keys: Floats, count: int) -> Ints:
        at = np.pad(self.metric.coordinates(keys, self.ways[way][0]), ((0, 0), (0, 1)))
        nearest: Ints = self.trees[way].query(at, min(count, self.count))[1].reshape(len(keys), -1)
        return nearest

    def tiles(self, keys: Floats, near: Ints) -> list[Ints]:
        """Groups of places that share their candidates, halved in space or in time for as long as that saves work."""

        def cost(rows: Ints) -> int:
            count = len(np.unique(near[rows]))
            return TILE_OVERHEAD + count * (count // 2 + PER_PROFILE + len(rows))

        ways, done, waiting = [self.metric.coordinates(keys, haste) for haste in (0.0, 4.0)], [], [np.arange(len(keys))]
        while waiting:
            rows = waiting.pop()
            work, halves = min(
                ((sum(map(cost, two)), two) for two in (_halves(at, rows) for at in ways)), key=lambda x: x[0]
            )
            if len(rows) > MOST_IN_TILE or (len(rows) > 1 and work < cost(rows)):
                waiting += halves
            else:
                done.append(rows)
        return done


def _halves(coordinates: Floats, rows: Ints) -> list[Ints]:
    """Along the longest axis."""
    centred = coordinates[rows] - coordinates[rows].mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return np.array_split(rows[np.argsort(np.round(along * np.copysign(1, along[0]), 6), kind="stable")], 2)


def compact_groups(coordinates: Floats, most: int) -> list[Ints]:
    groups = [np.arange(len(coordinates))]
    while len(groups[0]) > most:
        groups = [half for group in groups for half in _halves(coordinates, group)]
    return groups
