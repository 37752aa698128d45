"""Regions as dask tasks. Evidence moves from blocks to regions, and posteriors return in the profiles' order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self, TypeVar

import numpy as np

from xfpca.blocks.passes import BUNDLE, Blocks
from xfpca.correlation.solver import POSITION, Observed
from xfpca.correlation.space.partition import Partition
from xfpca.correlation.space.posterior import Prediction, RegionPosterior
from xfpca.correlation.space.region import Region
from xfpca.model.evidence import packed_width
from xfpca.model.roughness import is_single_reading, posterior_table
from xfpca.stats.block import Bools, Floats, Ints

R = TypeVar("R")

TASKS = 200  # at the least, where there are so many regions
SAMPLED_TASKS, SAMPLED_PROFILES = 8, 500  # in each
SORTED_CHUNK = 4096  # rows
SORTED_FROM = 50_000  # profiles; a smaller fit is read whole in less time than a region takes to solve


@dataclass(frozen=True, eq=False)
class Members:
    """One region's profiles, with its halo."""

    centre: Floats
    keys: Floats
    table: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """The posteriors of the fitted profiles."""

    posteriors: Blocks[Floats]  # of every profile, in their order
    sample: tuple[Ints, Floats]  # the rows of some profiles from all over the archive, and their posteriors
    converged: bool


def placed_in(observed: Observed) -> tuple[Ints, Ints]:
    """The rows that have both a position and evidence, and those among them that are more than a single reading."""
    if observed.loaded is None:
        informed, single = np.hstack(observed.tables.map(kinds_of, observed.rank).gather())
    else:
        informed, single = kinds_of(observed.loaded, observed.rank)
    placed = informed & np.isfinite(observed.places.degrees).all(axis=1)
    return np.flatnonzero(placed), np.flatnonzero(placed & ~single)


def kinds_of(table: Floats, rank: int) -> Bools:
    """Whether each profile has evidence, and whether it is a single reading."""
    width = packed_width(rank)
    return np.stack([table[:, :width].any(axis=1), is_single_reading(table[:, width:])])


def with_keys(observed: Observed) -> Blocks[Floats]:
    """Put each profile's key before its evidence, so that the keys travel to the workers only once."""
    return Blocks.zipped([Blocks.of_table(observed.places.keys, observed.tables.sizes).persist(), observed.tables]).map(
        np.hstack
    )


@dataclass(frozen=True, eq=False)
class Membership:
    """Which profiles belong to which region."""

    observed: Observed
    tables: Blocks[Floats]  # with the keys
    partition: Partition
    rows: list[Ints]  # of each region's members
    home: Ints  # of each profile; -1 for one that is a member of none

    @classmethod
    def of(cls, observed: Observed, tables: Blocks[Floats], partition: Partition, placed: Ints) -> Self:
        home = np.full(len(observed.places), -1)
        members, home[placed] = partition.members(observed.places[placed].keys)
        return cls(observed, tables, partition, [placed[rows] for rows in members], home)

    @property
    def counts(self) -> Ints:
        """The number of profiles whose home is each region."""
        return np.bincount(self.home[self.home >= 0], minlength=len(self.rows))

    def spread(self, most: int) -> Ints:
        """The numbers of at most ``most`` regions, spread evenly over the archive."""
        return _spread(len(self.rows), most)

    def members(self, most: int) -> Blocks[Members]:
        """One part for each of at most ``most`` regions."""
        chosen = self.spread(most)
        return self._batches(chosen, [self.rows[region] for region in chosen], 1).map(_part, 0)

    def in_all(self, function: Callable[..., R], *args: Any) -> list[R]:
        """``function(members, *args)`` for every region, in one pass."""
        batches = self._batches(np.arange(len(self.rows)), self.rows, self.batch_size)
        return list(chain(*batches.map(_for_each, function, *args).gather()))

    @property
    def batch_size(self) -> int:
        """The regions in one task. With thousands of tasks, the scheduler would take a fifth of a core."""
        return max(min(len(self.rows) // TASKS, BUNDLE // max(map(len, self.rows))), 1)

    def _batches(self, regions: Ints, rows: list[Ints], size: int) -> Blocks[list[Members]]:
        """The given rows of some regions, with ``size`` regions in each part."""
        width = POSITION.start + self.partition.centres.shape[1] + self.observed.width
        counts, centres = _batched(list(map(len, rows)), size), _batched(list(self.partition.centres[regions]), size)
        tables = self.tables.reordered(np.concatenate(rows), tuple(map(sum, counts)), width)
        return tables.map_each(_members, list(zip(centres, counts, strict=True)))

    def solved(self, regions: list[Region]) -> Solution:
        """The posterior of every profile, from its home region.

        A profile that informs no region, such as an empty one, is predicted by the nearest as a guest.

        On a cluster the result is lazy, and the regions are solved when it is written. Only a sample of them is solved
        now, and that sample tells whether the solutions converge.
        """
        observed, held = self.observed, np.flatnonzero([len(rows) for rows in self.rows])
        others = np.flatnonzero(self.home < 0)
        host = held[self.partition.only(held).nearest(observed.places[others].keys)]
        guests = [others[host == region] for region in held]
        at_home = [self.home[self.rows[region]] == region for region in held]
        everyone = [np.r_[self.rows[region], more] for region, more in zip(held, guests, strict=True)]
        order = [np.r_[self.rows[region][rows], more] for region, rows, more in zip(held, at_home, guests, strict=True)]
        jobs, size = [(regions[k], rows) for k, rows in zip(held.tolist(), at_home, strict=True)], self.batch_size
        solved = self._batches(held, everyone, size).map_each(_solved_batch, _batched(jobs, size))
        order = [np.concatenate(rows) for rows in _batched(order, size)]
        solved = solved if solved.recipe else solved.persist()
        some = _spread(len(order), SAMPLED_TASKS)
        chosen = [_spread(len(order[k]), SAMPLED_PROFILES) for k in some]
        tables, converged = zip(*solved.only(some).map_each(_sampled, chosen).gather(), strict=True)
        sample = np.concatenate([order[k][rows] for k, rows in zip(some, chosen, strict=True)]), np.vstack(tables)
        converged = converged if solved.recipe else tuple(solved.map(_part, 1).gather())
        posteriors = solved.map(_part, 0).with_sizes(tuple(map(len, order)))
        posteriors = posteriors.reordered(
            np.argsort(np.concatenate(order)), observed.tables.sizes, observed.columns.width
        )
        return Solution(posteriors, sample, all(converged))

    def sorted(self) -> tuple[Ints, Blocks[Floats]] | None:
        """Copy a large archive's evidence in the order of the regions, so that a request reads few chunks of it.

        Returns each profile's row in the copy, and the copy. A small archive gives None.
        """
        observed = self.observed
        if len(observed.places) < SORTED_FROM:
            return None
        order = np.lexsort((observed.places.time, self.home))
        sizes = tuple(map(len, np.array_split(order, len(order) // SORTED_CHUNK + 1)))
        return np.argsort(order), observed.tables.reordered(order, sizes, observed.width)


def _spread(count: int, most: int) -> Ints:
    return np.unique((np.arange(most if count else 0) + 0.5) * count // most).astype(np.int64)


def _batched(items: list[R], size: int) -> list[list[R]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _members(table: Floats, batch: tuple[list[Floats], list[int]]) -> list[Members]:
    """Split a batch's table among its regions, given their centres and their numbers of rows."""
    centres, tables = batch[0], np.split(table, np.cumsum(batch[1])[:-1])
    return [
        Members(centre, *np.split(rows, [POSITION.start + len(centre)], axis=1))
        for centre, rows in zip(centres, tables, strict=True)
    ]


def _for_each(batch: list[Members], function: Callable[..., R], *args: Any) -> list[R]:
    return [function(members, *args) for members in batch]


def _solved_batch(batch: list[Members], jobs: list[tuple[Region, Bools]]) -> tuple[Floats, bool]:
    tables, converged = zip(*map(_solved, batch, jobs), strict=True)
    return np.vstack(tables), all(converged)


def _solved(members: Members, job: tuple[Region, Bools]) -> tuple[Floats, bool]:
    """The posteriors of one region's own profiles and then of its guests, and whether they converged."""
    region, count, at_home, keys, table = job[0], len(job[1]), np.flatnonzero(job[1]), members.keys, members.table
    conditioned = RegionPosterior(region, keys[:count], table[:count])
    at_members, converged = conditioned.left_out(at_home)
    at_guests = Prediction.zeros(len(keys) - count, len(region.weights), at_members.roughness.shape[1])
    located = np.flatnonzero(np.isfinite(keys[count:, POSITION.start]))
    at_guests.add(located, np.ones(len(located)), conditioned.at(keys[count:][located], None, table[count:][located]))
    pairs = (at_members, table[at_home]), (at_guests, table[count:])
    return np.vstack(
        [posterior_table(prediction.posterior(), prediction.roughness, rows) for prediction, rows in pairs]
    ), converged


def _sampled(solved: tuple[Floats, bool], rows: Ints) -> tuple[Floats, bool]:
    return solved[0][rows], solved[1]


def _part(parts: Sequence[Any], place: int) -> Any:
    return parts[place]
