"""Regions as tasks: evidence goes from the blocks to the regions, and posteriors come back in the profiles' order."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Observed
from xfpca.correlation.space.partition import Partition
from xfpca.correlation.space.posterior import Conditioned, Prediction
from xfpca.correlation.space.region import Region
from xfpca.model.evidence import packed_width
from xfpca.model.roughness import is_single_reading, measured
from xfpca.stats.block import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Members:
    """One region's profiles, with its halo."""

    centre: Floats
    keys: Floats
    table: Floats


def placed_in(observed: Observed) -> tuple[Ints, Ints]:
    """The profiles that have both a position and evidence, and those of them that are more than a single reading."""
    if observed.loaded is None:
        informed, single = np.hstack(observed.tables.map(_kinds, observed.rank).gather())
    else:
        informed, single = _kinds(observed.loaded, observed.rank)
    placed = informed & np.isfinite(observed.places.degrees).all(axis=1)
    return np.flatnonzero(placed), np.flatnonzero(placed & ~single)


def _kinds(table: Floats, rank: int) -> Bools:
    width = packed_width(rank)
    return np.stack([table[:, :width].any(axis=1), is_single_reading(table[:, width:])])


@dataclass(frozen=True, eq=False)
class Layout:
    """Which profiles belong to which region."""

    observed: Observed
    partition: Partition
    rows: list[Ints]  # of each region's members
    home: Ints  # of each profile; -1 for one that is a member of none

    @classmethod
    def of(cls, observed: Observed, partition: Partition, placed: Ints) -> Self:
        home = np.full(len(observed.places), -1)
        members, home[placed] = partition.members(observed.places.keys[placed])
        return cls(observed, partition, [placed[rows] for rows in members], home)

    @property
    def counts(self) -> Ints:
        """Of the profiles that are at home in each region."""
        return np.bincount(self.home[self.home >= 0], minlength=len(self.rows))

    def spread(self, most: int) -> Ints:
        """At most so many regions, from all over the archive."""
        return np.unique((np.arange(most) + 0.5) * len(self.rows) // most).astype(np.int64)

    def members(self, most: int | None = None) -> Blocks[Members]:
        chosen = self.spread(most or len(self.rows))
        return self._taken(chosen, [self.rows[region] for region in chosen])

    def _taken(self, regions: Ints, rows: list[Ints]) -> Blocks[Members]:
        observed, keys = self.observed, self.observed.places.keys
        tables = observed.tables.reordered(np.concatenate(rows), tuple(map(len, rows)), observed.width)
        places = [(self.partition.centres[region], keys[each]) for region, each in zip(regions, rows, strict=True)]
        return tables.map_each(_members, places)

    def posteriors(self, regions: list[Region]) -> tuple[Blocks[Floats], bool]:
        """Of every profile, and whether the solutions converged.

        A member's is from its home region. Any other profile is a guest of the nearest, which it tells nothing.
        """
        observed, held = self.observed, np.flatnonzero([len(rows) for rows in self.rows])
        others = np.flatnonzero(self.home < 0)
        host = held[self.partition.nearest(observed.places.keys[others], held)]
        guests = [others[host == region] for region in held]
        at_home = [np.flatnonzero(self.home[self.rows[region]] == region) for region in held]
        members = self._taken(held, [np.r_[self.rows[region], more] for region, more in zip(held, guests, strict=True)])
        jobs = [
            (regions[int(region)], len(self.rows[region]), rows) for region, rows in zip(held, at_home, strict=True)
        ]
        order = [np.r_[self.rows[region][rows], more] for region, rows, more in zip(held, at_home, guests, strict=True)]
        solved = members.map_each(_solved, jobs).persist()
        tables = solved.map(_first).with_sizes(tuple(map(len, order)))
        tables = tables.reordered(np.argsort(np.concatenate(order)), observed.tables.sizes, observed.columns.width)
        return tables, all(solved.map(_second).gather())


def _members(table: Floats, rest: tuple[Floats, Floats]) -> Members:
    return Members(*rest, table)


def _solved(members: Members, job: tuple[Region, int, Ints]) -> tuple[Floats, bool]:
    (region, count, at_home), keys, table = job, members.keys, members.table
    conditioned = Conditioned(region, keys[:count], table[:count])
    at_members, converged = conditioned.left_out(at_home)
    at_guests = Prediction.zeros(len(keys) - count, len(region.weights), at_members.roughness.shape[1])
    located = np.flatnonzero(np.isfinite(keys[count:, -1]))
    at_guests.add(located, np.ones(len(located)), conditioned.at(keys[count:][located], None, table[count:][located]))
    pairs = (at_members, table[at_home]), (at_guests, table[count:])
    return np.vstack([measured(each.posterior(), each.roughness, rows) for each, rows in pairs]), converged


def _first(pair: tuple[Floats, bool]) -> Floats:
    return pair[0]


def _second(pair: tuple[Floats, bool]) -> bool:
    return pair[1]
