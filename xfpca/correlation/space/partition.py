"""How an archive is cut into regions, and a region's record into windows, and how their answers are blended.

Every cut depends on places and times alone. The blends are partitions of unity with continuous gradients.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csc_array
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from xfpca.correlation.solver import APART, BY_WATER, DETOUR, POSITION, TIME
from xfpca.stats.block import Floats, Ints

WINDOW = 400  # profiles that are solved together
ONE_WINDOW = 1000  # so many are not cut at all
OVERLAP = 2.2  # a region's profiles with its halo, over those without
CONTEMPORARIES = 50  # profiles within a time scale that a region should hold, however long its record
FEWEST_SITES = 40  # distinct places in a region
SHARPNESS, CUTOFF = 7.0, 0.15  # of the blend of regions: the decay over one radius, and the share that counts as none
MOST_PLACES = 100_000
FADING, GONE = 1.5, 4.0  # reaches from its centre, between which a region loses its say


@dataclass(frozen=True, eq=False)
class Partition:
    """Regions as overlapping balls. With a sea floor the distances go by water, and no ball spans two bodies of it."""

    centres: Floats  # (region, coordinate)
    radii: Floats
    reaches: Floats  # to the farthest profile of each, which may be a stray outside all balls

    @classmethod
    def of(cls, keys: Floats, width: float, timescale: float) -> Self:
        """Cut each body of water into regions. ``width`` is the archive's, in km."""
        body = bodies_of(keys)
        return cls.joined([cls._of_body(keys[body == number], width, timescale) for number in np.unique(body)])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def _of_body(cls, keys: Floats, width: float, timescale: float) -> Self:
        """Halve the profiles until each core is small enough, then widen each core by a halo."""
        position = keys[:, BY_WATER]
        size = max(WINDOW, CONTEMPORARIES / _share_within(keys[:, TIME], timescale))
        size = size if size > ONE_WINDOW else WINDOW  # a larger window costs more than it gains
        sites, site = _sites(position, width)
        cores, waiting = [], [np.arange(len(keys))]
        while waiting:
            rows = waiting.pop()
            most = max(ONE_WINDOW, 1.5 * size) if len(rows) == len(keys) else size / OVERLAP
            distinct = 1 + np.count_nonzero(np.diff(np.sort(site[rows])))  # several times faster than np.unique
            count = min(np.ceil(len(rows) / most), distinct * OVERLAP // FEWEST_SITES)
            if count > 1:
                count = max(count, np.ceil(len(rows) * OVERLAP / size))
                waiting += split(position, rows, count // 2 / count)
            else:
                cores.append(rows)
        centres = np.array([position[rows].mean(axis=0) for rows in cores])
        if len(cores) == 1:
            radii = np.maximum(np.linalg.norm(position - centres, axis=1).max(keepdims=True), width / 10) + 1.0
            return cls(centres, radii, radii)
        by_count = cKDTree(position).query(centres, [min(round(size), len(keys))])[0][:, 0]
        by_sites = cKDTree(sites).query(centres, [min(FEWEST_SITES, len(sites))])[0][:, 0]
        radii = np.maximum(by_count, by_sites) + 1e-3
        return cls(centres, radii, radii)

    def covering(self, keys: Floats, home: Ints) -> Self:
        """Extend each region's reach to the profiles whose home it is."""
        reaches = self.reaches.copy()
        np.maximum.at(reaches, home, np.linalg.norm(keys[:, BY_WATER] - self.centres[home], axis=1) + 1e-3)
        return replace(self, reaches=reaches)

    def members_of(self, region: int, keys: Floats, tree: cKDTree) -> Ints:
        """One region's rows of ``members``, if it reaches all its own. ``tree`` holds the positions of the keys."""
        rows = np.array(tree.query_ball_point(self.centres[region], self.reaches[region]), np.int64)
        outside = np.linalg.norm(keys[rows, BY_WATER] - self.centres[region], axis=1) > self.radii[region]
        rows = np.sort(np.r_[rows[~outside], rows[outside][self.nearest(keys[rows[outside]]) == region]])
        return rows[in_order(keys[rows])]

    def __len__(self) -> int:
        return len(self.radii)

    def members(self, keys: Floats) -> tuple[list[Ints], Ints]:
        """Each region's profiles, in an order that their places and times fix, and the home region of each profile."""
        position = keys[:, BY_WATER]
        tree, depth, home = cKDTree(position), np.full(len(keys), np.inf), np.full(len(keys), -1)
        inside = [
            np.array(tree.query_ball_point(*ball), np.int64) for ball in zip(self.centres, self.radii, strict=True)
        ]
        for region, rows in enumerate(inside):
            here = np.linalg.norm(position[rows] - self.centres[region], axis=1) / self.radii[region]
            home[rows[here < depth[rows]]] = region
            depth[rows] = np.minimum(here, depth[rows])
        strays = np.flatnonzero(home < 0)
        home[strays] = self.nearest(keys[strays])
        members = [np.r_[rows, strays[home[strays] == region]] for region, rows in enumerate(inside)]
        return [rows[in_order(keys[rows])] for rows in members], home

    def only(self, regions: Ints) -> Self:
        return type(self)(*(array[regions] for array in vars(self).values()))

    def nearest(self, keys: Floats) -> Ints:
        """The home of each place. The first region stands in where the position is unknown."""
        home = np.zeros(len(keys), np.int64)
        for rows, regions, distances in self._around(keys, 0.0):
            home[rows] = regions[distances.argmin(axis=1)]
        return home

    def _around(self, keys: Floats, margin: float) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield compact groups of the places, the regions that may matter to each group, and the distances to them.

        Distances are in the regions' radii. A region matters if it may lie within ``margin`` of the nearest.
        """
        located = np.flatnonzero(np.isfinite(keys[:, POSITION.start]))
        for group in compact_groups(keys[located, BY_WATER], max(2**18 // len(self), 64)) if len(located) else ():
            position = keys[located[group], BY_WATER]
            middle = position.mean(axis=0)
            size, away = np.linalg.norm(position - middle, axis=1).max(), np.linalg.norm(self.centres - middle, axis=1)
            regions = np.flatnonzero((away - size) / self.radii <= np.min((away + size) / self.radii) + margin)
            yield located[group], regions, cdist(position, self.centres[regions]) / self.radii[regions]

    def blend(self, keys: Floats) -> csc_array:
        """The regions' weights on (place, region), most of which are zero.

        They add up to one. Far from all regions they fade to zero, which leaves the archive's own mean.
        """
        entries = [np.zeros((3, 0))]
        for rows, regions, distances in self._around(keys, 30 / SHARPNESS):  # which leaves out shares under e^-30
            shares = np.exp(SHARPNESS * (distances.min(axis=1, keepdims=True) - distances))
            shares /= shares.sum(axis=1, keepdims=True)
            weights = np.maximum(shares - CUTOFF * np.sum(shares**2, axis=1, keepdims=True), 0.0) ** 2
            weights /= weights.sum(axis=1, keepdims=True)
            weights *= smoothstep((GONE - distances * (self.radii / self.reaches)[regions]) / (GONE - FADING))
            place, region = np.nonzero(weights)
            entries.append(np.stack([weights[place, region], rows[place], regions[region]]))
        weights, *index = np.hstack(entries)
        return csc_array((weights, tuple(np.array(index, np.int64))), (len(keys), len(self)))


def bodies_of(keys: Floats) -> Ints:
    """The body of water of each place; all are one without a sea floor."""
    return np.rint(keys[:, DETOUR][:, -1:].sum(axis=1) / APART).astype(np.int64)


def distinct_places(keys: Floats) -> Floats:
    """The distinct positions of the profiles, or of a sample if they are very many."""
    return np.unique(np.round(keys[:: len(keys) // MOST_PLACES + 1, POSITION], 6), axis=0)


def width_of(keys: Floats) -> float:
    """The width of the area that the profiles cover, in km, without the few that lie farthest out."""
    places = distinct_places(keys)
    return max(2 * float(np.quantile(np.linalg.norm(places - places.mean(axis=0), axis=1), 0.98)), 1.0)


def in_order(keys: Floats) -> Ints:
    """The order of the places by time, and then from south to north."""
    return np.lexsort(np.round(keys[:, [*range(POSITION.start, POSITION.stop), TIME]], 6).T)


def _share_within(time: Floats, timescale: float) -> float:
    """The share of the profiles that lie within a time scale of a typical one."""
    time = np.sort(time[np.isfinite(time)])
    if not timescale or not len(time):
        return 1.0
    return float(
        np.mean(np.searchsorted(time, time + timescale, "right") - np.searchsorted(time, time - timescale))
    ) / len(time)


def _sites(position: Floats, width: float) -> tuple[Floats, Ints]:
    """The distinct places, and that of each profile. Visits to one station differ by a little."""
    cells = np.round((position - position.mean(axis=0)) * 500 / width).astype(np.int64)
    _, first, site = np.unique(cells[:, :3] @ [2**40, 2**20, 1], return_index=True, return_inverse=True)
    return position.mean(axis=0) + cells[first] * width / 500, site


def split(coordinates: Floats, rows: Ints, share: float = 0.5) -> list[Ints]:
    """Cut some rows in two across their principal axis, with ``share`` of them in the first part."""
    centred = coordinates[rows] - coordinates[rows].mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    order = np.argsort(np.round(along * np.copysign(1, np.sum(along**3)), 6), kind="stable")
    return np.split(rows[order], [round(share * len(rows))])


def compact_groups(coordinates: Floats, most: int) -> list[Ints]:
    """Halve the rows until no group has over ``most``."""
    groups = [np.arange(len(coordinates))]
    while len(groups[0]) > most:
        groups = [half for group in groups for half in split(coordinates, group)]
    return groups


@dataclass(frozen=True, eq=False)
class Windows:
    """Runs of a region's profiles, which are in the order of time. Each shares a third with the next."""

    rows: list[slice]
    handovers: Floats  # (window but the last, 2): the times between which the next one takes over

    @classmethod
    def of(cls, time: Floats) -> Self:
        if len(time) <= ONE_WINDOW:
            return cls([slice(0, len(time))], np.zeros((0, 2)))
        count = int(np.ceil(1.5 * len(time) / WINDOW - 0.5))
        starts = np.linspace(0, len(time) - WINDOW, count).round().astype(np.int64)
        shared = starts[:-1] + WINDOW - starts[1:]
        handovers = np.nan_to_num(time, nan=np.inf)[starts[1:, None] + shared[:, None] * np.array([3, 5]) // 8]
        return cls([slice(start, start + WINDOW) for start in starts.tolist()], handovers)

    def blend(self, time: Floats) -> Floats:
        """The windows' weights on (place, window). A place without a time goes to the last, as such profiles do."""
        first, last = np.minimum(self.handovers, 1e18).T
        past = smoothstep((np.nan_to_num(time, nan=np.inf)[:, None] - first) / np.maximum(last - first, 1e-9))
        return -np.diff(past, axis=1, prepend=1.0, append=0.0)

    @property
    def homes(self) -> list[slice]:
        """For each window, the profiles that lie deeper in it than in any other."""
        edges = [0, *((one.stop + other.start) // 2 for one, other in zip(self.rows, self.rows[1:], strict=False))]
        return [slice(*ends) for ends in zip(edges, [*edges[1:], self.rows[-1].stop], strict=True)]


def smoothstep(x: Floats) -> Floats:
    x = np.clip(x, 0.0, 1.0)
    return x * x * (3 - 2 * x)
