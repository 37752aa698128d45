"""All regions of a fit, given its profiles. A question loads and solves only those that it touches."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xfpca.blocks.passes import taken
from xfpca.correlation.solver import BY_WATER, NUMBER, TIME, Observed, Places
from xfpca.correlation.space.climatology import Climatology
from xfpca.correlation.space.partition import WINDOW, Partition
from xfpca.correlation.space.posterior import Conditioned, Prediction
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.tasks import kinds_of
from xfpca.model.evidence import pack, packed_width
from xfpca.model.roughness import cavity, measured, split_evidence
from xfpca.stats.block import Floats, Ints

KEPT = 32  # climatologies of long records, each of which takes seconds to find and some megabytes to hold
SAME_EVIDENCE = 1e-4  # in the scores, whose variance is one; a fit may have been saved in single precision


@dataclass(frozen=True, eq=False)
class Atlas:
    regions: list[Region]
    partition: Partition
    observed: Observed
    climatologies: dict[int, Climatology] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has worked out, so that it is the same task input before and after."""
        return {"regions": self.regions, "partition": self.partition, "observed": self.observed, "climatologies": {}}

    @cached_property
    def keys(self) -> Floats:
        return self.observed.places.keys

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(np.nan_to_num(self.keys[:, BY_WATER], nan=1e9), balanced_tree=False, compact_nodes=False)

    def members(self, number: int) -> tuple[Floats, Floats]:
        """The keys and the evidence of the profiles that inform one region."""
        table = self.observed.rows(rows := self.partition.members_of(number, self.keys, self.tree))
        informed, single = kinds_of(table, self.observed.rank)
        kept = informed & ~(single & (self.regions[number].reading_weight == 0))
        return self.keys[rows[kept]], table[kept]

    def conditioned(self, number: int) -> Conditioned | None:
        """None for a region of which a selection has left no profile."""
        conditioned = Conditioned(self.regions[number], *self.members(number), self.climatologies.get(number))
        if not len(conditioned.keys):
            return None
        if len(conditioned.windows.rows) > 1:
            if len(self.climatologies) >= KEPT:
                self.climatologies.clear()
            self.climatologies[number] = conditioned.climatology
        return conditioned

    def touched(self, keys: Floats) -> Iterator[tuple[int, Conditioned, Ints, Floats]]:
        """Each region that has a say at these places, with the rows where it has, and its weight there."""
        blend = self.partition.blend(keys)
        for number in np.flatnonzero(np.diff(blend.indptr)).tolist():
            if conditioned := self.conditioned(number):
                column = slice(*blend.indptr[number : number + 2])
                yield number, conditioned, blend.indices[column].astype(np.int64), blend.data[column]

    def predicted(self, places: Places, part: str | None = None, table: Floats | None = None) -> Prediction:
        """A place without a position gets the archive's mean, with the whole spread."""
        keys, total = places.keys, Prediction.zeros(len(places), self.observed.rank, self.observed.bands)
        keys[:, NUMBER] = np.nan  # no place is a profile
        for _, conditioned, rows, weight in self.touched(keys):
            total.add(rows, weight, conditioned.at(keys[rows], part, None if table is None else table[rows]))
        return total

    def same_profiles(self, places: Places, table: Floats) -> Ints:
        """For each new profile, the fitted one that it is; -1 if there is none.

        That one has its place and time, and either its id or its very evidence. Any other there is a second cast.
        """
        old, rows = self.observed, np.full(len(table), -1)
        new = np.flatnonzero(kinds_of(table, old.rank)[0] & np.isfinite(places.degrees[:, 0]))
        new, fitted, spots = at_one_spot(places, new, old.places)
        theirs = old.rows(fitted)
        if not (informed := kinds_of(theirs, old.rank)[0]).any():
            return rows
        fitted, spots = fitted[informed], (spots[0], spots[1][informed])
        scores = [
            np.tanh(split_evidence(each, old.rank)[0].posterior().mean) for each in (table[new], theirs[informed])
        ]
        ids = np.unique(np.r_[places[new].ids, old.places[fitted].ids], return_inverse=True)[1]
        for labels, reach in ((np.split(ids, [len(new)]), 1e2), ((0 * new, 0 * fitted), SAME_EVIDENCE)):
            ours, others = (
                np.column_stack([1e3 * spot, 1e3 * label, x])
                for spot, label, x in zip(spots, labels, scores, strict=True)
            )
            distance, nearest = cKDTree(others).query(ours)
            rows[new] = np.where(distance < reach, fitted[nearest], rows[new])
        return rows


def at_one_spot(places: Places, rows: Ints, others: Places) -> tuple[Ints, Ints, tuple[Ints, Ints]]:
    """Those of ``rows`` and those of the ``others`` that share a place and a time, and each one's spot."""

    def rounded(values: Floats) -> Floats:
        return np.round(np.nan_to_num(values, nan=1e9), 5)

    near = np.flatnonzero(np.isin(rounded(others.degrees[:, 0]), rounded(places.degrees[rows, 0])))
    spots = [np.column_stack([p.degrees[:, 0], p.degrees[:, 1] % 360, p.time]) for p in (places[rows], others[near])]
    ours, theirs = np.split(np.unique(rounded(np.vstack(spots)), axis=0, return_inverse=True)[1].ravel(), [len(rows)])
    shared, also = np.isin(ours, theirs), np.isin(theirs, ours)
    return rows[shared], near[also], (ours[shared], theirs[also])


def mapped(places: Places, atlas: Atlas, part: str | None) -> Floats:
    """The table of posteriors at places where nothing was measured, but perhaps the covariates."""
    table = None if part == "climatology" else places.evidence
    prediction = atlas.predicted(places, part)
    prior, removed = prediction.posterior(), prediction.removed
    posteriors = np.hstack([prior.packed(), prediction.roughness])
    if table is not None:
        posteriors = measured(prior, prediction.roughness, table)
        removed = removed + prior.covariance - atlas.observed.columns.posterior(posteriors).covariance
    return np.hstack([posteriors, pack(prior.mean, removed)[:, prior.mean.shape[1] :]])


def predicted(table: Floats, places: Places, atlas: Atlas) -> Floats:
    """The table of posteriors of profiles that are not among the regions', from that of their evidence."""
    prediction = atlas.predicted(places, None, table)
    return measured(prediction.posterior(), prediction.roughness, table)


def scored(new: tuple[Floats, Places], atlas: Atlas) -> Floats:
    """As ``predicted``, but one that was fitted draws on all the others, as it did then."""
    (table, places), old = new, atlas.observed
    rows, posteriors = atlas.same_profiles(places, table), np.empty((len(table), old.columns.width))
    before = taken(old.posterior, rows[known := rows >= 0])
    prior = cavity(before, old.rows(rows[known]), old.rank)
    posteriors[known] = measured(prior, before[:, packed_width(old.rank) :], table[known])
    posteriors[~known] = predicted(table[~known], places[~known], atlas)
    return posteriors


def renewed(job: tuple[int, Ints], atlas: Atlas) -> tuple[Ints, Floats]:
    """Those of some rising rows that are one region's members, and their posteriors.

    They draw on each other and on the half window nearest in time, at an eighth of the cost of a whole one.
    """
    (number, rows), (keys, table) = job, atlas.members(job[0])
    wanted = np.isin(keys[:, NUMBER], rows)
    if not wanted.any():
        return rows[:0], np.zeros((0, atlas.observed.columns.width))
    if atlas.regions[number].kernel.shapes.per_time.any() and np.isfinite(keys[wanted, TIME]).all():
        lag = cKDTree(keys[wanted][:, [TIME]]).query(np.nan_to_num(keys[:, [TIME]], nan=1e30))[0]
        near = np.sort(np.lexsort((~wanted, lag))[: max(WINDOW // 2, 2 * wanted.sum())])
        keys, table, wanted = keys[near], table[near], wanted[near]
    prediction, _ = Conditioned(atlas.regions[number], keys, table).left_out(np.flatnonzero(wanted))
    return keys[wanted, NUMBER].astype(np.int64), measured(prediction.posterior(), prediction.roughness, table[wanted])
