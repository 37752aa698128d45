"""The posterior of the scores anywhere, blended from the regions by a partition of unity.

With weights w_r that add up to one, the posterior at a place is the mixture ``sum_r w_r N(m_r, V_r)``, reduced to its
mean and covariance. A request loads and solves only the regions that have a weight at its places.
"""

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
from xfpca.correlation.space.posterior import Prediction, RegionPosterior
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.tasks import kinds_of
from xfpca.model.evidence import pack, packed_width
from xfpca.model.roughness import cavity, posterior_table, split_evidence
from xfpca.stats.block import Floats, Ints

KEPT = 32  # climatologies of long records, each of which takes seconds to find and some megabytes to hold
SAME_EVIDENCE = 1e-4  # in the scores, whose variance is one; a fit may have been saved in single precision


@dataclass(frozen=True, eq=False)
class SpatialPosterior:
    """All regions of a fit, given its profiles."""

    regions: list[Region]
    partition: Partition
    observed: Observed
    climatologies: dict[int, Climatology] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, so that dask gives it the same key before and after use."""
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

    def conditioned(self, number: int) -> RegionPosterior | None:
        """One region's posterior, or None if a selection from the fit has left it no profile."""
        conditioned = RegionPosterior(self.regions[number], *self.members(number), self.climatologies.get(number))
        if not len(conditioned.keys):
            return None
        if len(conditioned.windows.rows) > 1:
            if len(self.climatologies) >= KEPT:
                self.climatologies.clear()
            self.climatologies[number] = conditioned.climatology
        return conditioned

    def touched(self, keys: Floats) -> Iterator[tuple[int, RegionPosterior, Ints, Floats]]:
        """Yield each region that has a weight at these places: its number, its posterior, the rows and the weights."""
        blend = self.partition.blend(keys)
        for number in np.flatnonzero(np.diff(blend.indptr)).tolist():
            if conditioned := self.conditioned(number):
                column = slice(*blend.indptr[number : number + 2])
                yield number, conditioned, blend.indices[column].astype(np.int64), blend.data[column]

    def predicted(self, places: Places, part: str | None = None, table: Floats | None = None) -> Prediction:
        """Blend the regions' predictions. A place without a position gets the archive's mean and covariance."""
        keys, total = places.keys, Prediction.zeros(len(places), self.observed.rank, self.observed.bands)
        keys[:, NUMBER] = np.nan  # no place is a profile
        for _, conditioned, rows, weight in self.touched(keys):
            total.add(rows, weight, conditioned.at(keys[rows], part, None if table is None else table[rows]))
        return total

    def same_profiles(self, places: Places, table: Floats) -> Ints:
        """The row of the fitted profile that each new one is, or -1.

        The two must share their place and time, and either their id or their evidence. Any other profile there is a
        second cast.
        """
        old, rows = self.observed, np.full(len(table), -1)
        new = np.flatnonzero(kinds_of(table, old.rank)[0] & np.isfinite(places.degrees[:, 0]))
        new, fitted, spots = at_one_spot(places, new, old.places)
        theirs = old.rows(fitted)
        if not (informed := kinds_of(theirs, old.rank)[0]).any():
            return rows
        fitted, spots = fitted[informed], (spots[0], spots[1][informed])
        scores = [
            np.tanh(split_evidence(evidence, old.rank)[0].posterior().mean)
            for evidence in (table[new], theirs[informed])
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
    """Which of ``rows`` and which of ``others`` share a place and a time, and the number of that spot for each."""

    def rounded(values: Floats) -> Floats:
        return np.round(np.nan_to_num(values, nan=1e9), 5)

    near = np.flatnonzero(np.isin(rounded(others.degrees[:, 0]), rounded(places.degrees[rows, 0])))
    spots = [np.column_stack([p.degrees[:, 0], p.degrees[:, 1] % 360, p.time]) for p in (places[rows], others[near])]
    ours, theirs = np.split(np.unique(rounded(np.vstack(spots)), axis=0, return_inverse=True)[1].ravel(), [len(rows)])
    shared, also = np.isin(ours, theirs), np.isin(theirs, ours)
    return rows[shared], near[also], (ours[shared], theirs[also])


def mapped(places: Places, atlas: SpatialPosterior, part: str | None) -> Floats:
    """The packed posteriors at places without a profile, given any covariates, and the covariance that data removed."""
    table = None if part == "climatology" else places.evidence
    prediction = atlas.predicted(places, part)
    prior, removed = prediction.posterior(), prediction.removed
    posteriors = np.hstack([prior.packed(), prediction.roughness])
    if table is not None:
        posteriors = posterior_table(prior, prediction.roughness, table)
        removed = removed + prior.covariance - atlas.observed.columns.posterior(posteriors).covariance
    return np.hstack([posteriors, pack(prior.mean, removed)[:, prior.mean.shape[1] :]])


def predicted(table: Floats, places: Places, atlas: SpatialPosterior) -> Floats:
    """The packed posteriors of profiles that were not fitted, from the table of their evidence."""
    prediction = atlas.predicted(places, None, table)
    return posterior_table(prediction.posterior(), prediction.roughness, table)


def scored(new: tuple[Floats, Places], atlas: SpatialPosterior) -> Floats:
    """Like ``predicted``, but a fitted profile starts from its saved cavity distribution, and so counts once."""
    (table, places), old = new, atlas.observed
    rows, posteriors = atlas.same_profiles(places, table), np.empty((len(table), old.columns.width))
    before = taken(old.posterior, rows[known := rows >= 0])
    prior = cavity(before, old.rows(rows[known]), old.rank)
    posteriors[known] = posterior_table(prior, before[:, packed_width(old.rank) :], table[known])
    posteriors[~known] = predicted(table[~known], places[~known], atlas)
    return posteriors


def renewed(job: tuple[int, Ints], atlas: SpatialPosterior) -> tuple[Ints, Floats]:
    """New posteriors for those of some sorted rows that are members of one region. Returns the rows and the table.

    They are conditioned on each other and on the half window nearest in time, which costs an eighth of a whole window.
    """
    (number, rows), (keys, table) = job, atlas.members(job[0])
    wanted = np.isin(keys[:, NUMBER], rows)
    if not wanted.any():
        return rows[:0], np.zeros((0, atlas.observed.columns.width))
    if atlas.regions[number].kernel.shapes.per_time.any() and np.isfinite(keys[wanted, TIME]).all():
        lag = cKDTree(keys[wanted][:, [TIME]]).query(np.nan_to_num(keys[:, [TIME]], nan=1e30))[0]
        near = np.sort(np.lexsort((~wanted, lag))[: max(WINDOW // 2, 2 * wanted.sum())])
        keys, table, wanted = keys[near], table[near], wanted[near]
    prediction, _ = RegionPosterior(atlas.regions[number], keys, table).left_out(np.flatnonzero(wanted))
    return keys[wanted, NUMBER].astype(np.int64), posterior_table(
        prediction.posterior(), prediction.roughness, table[wanted]
    )
