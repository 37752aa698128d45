"""All regions of a fit, given its profiles. A question solves only those that it touches, and blends their answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfpca.correlation.solver import NUMBER, POSITION, Places
from xfpca.correlation.space.partition import Partition
from xfpca.correlation.space.posterior import Conditioned, Prediction
from xfpca.correlation.space.region import Region
from xfpca.model.evidence import pack
from xfpca.model.roughness import measured, split_evidence
from xfpca.stats.block import Floats, Ints


@dataclass(frozen=True, eq=False)
class Atlas:
    regions: list[Region]
    partition: Partition
    keys: Floats  # of the profiles that have a position and evidence
    table: Floats

    @cached_property
    def members(self) -> list[Ints]:
        return self.partition.members(self.keys)[0]

    def touched(self, keys: Floats) -> Iterator[tuple[int, Conditioned, Ints, Floats]]:
        """Each region that has a say at these places, with the rows where it has, and its weight there."""
        held = np.flatnonzero([len(rows) for rows in self.members])  # a selection of the profiles may empty some
        located = np.flatnonzero(np.isfinite(keys[:, POSITION.start]))
        blend = self.partition.blend(keys[located], held)
        for k in np.flatnonzero(blend.any(axis=0)).tolist():
            members, rows = self.members[held[k]], np.flatnonzero(blend[:, k])
            conditioned = Conditioned(self.regions[held[k]], self.keys[members], self.table[members])
            yield held[k], conditioned, located[rows], blend[rows, k]

    def predicted(self, places: Places, part: str | None = None, table: Floats | None = None) -> Prediction:
        """A place without a position gets the archive's mean, with the whole spread."""
        keys, rank = places.keys, len(self.regions[0].weights)
        keys[:, NUMBER] = np.nan  # no place is a profile
        total = Prediction.zeros(len(keys), rank, split_evidence(self.table[:0], rank)[1].shape[2])
        for _, conditioned, rows, weight in self.touched(keys):
            total.add(rows, weight, conditioned.at(keys[rows], part, None if table is None else table[rows]))
        return total


def mapped(places: Places, atlas: Atlas, part: str | None) -> Floats:
    """The table of posteriors at places where nothing was measured."""
    prediction = atlas.predicted(places, part)
    removed = pack(prediction.mean, prediction.removed)[:, prediction.mean.shape[1] :]
    return np.hstack([prediction.posterior().packed(), prediction.roughness, removed])


def scored(new: tuple[Floats, Places], atlas: Atlas) -> Floats:
    """The table of posteriors of new profiles, from that of their evidence."""
    prediction = atlas.predicted(new[1], None, new[0])
    return measured(prediction.posterior(), prediction.roughness, new[0])
