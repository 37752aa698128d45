"""Every profile's scores: its own evidence, then that of its neighbours in time.

Between the steps, the profiles travel as tables with one row each, which dask can put in another order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.chain import Chain, Dynamics, Segment, from_outside
from xfpca.correlation.timeline import Timeline
from xfpca.model.evidence import Evidence, Posterior, pack, packed_width, unpack
from xfpca.model.model import Model
from xfpca.model.residuals import OUTLYING, assessed
from xfpca.model.restraint import restrained
from xfpca.stats.block import Block, Bools, Floats, Ints

COUNTS = 2  # the first columns of a table of evidence: the profile's points, and the outliers among them


def evidence_table(block: Block, model: Model) -> Floats:
    def rows(piece: Block) -> Floats:
        points, _, evidence = assessed(piece, model)
        evidence = restrained(evidence, points, model)
        outliers = piece.per_profile(1.0 * (points.inflation >= OUTLYING))
        return np.column_stack([piece.row_size, outliers, pack(evidence.shift, evidence.precision)])

    return np.vstack([rows(piece) for piece in block.pieces()])


def _evidence_in(table: Floats) -> Evidence:
    return Evidence(*unpack(table[:, COUNTS:]))


def _segment(table: Floats, gaps: Floats) -> Segment:
    return Segment(_evidence_in(table), gaps)


def _segments(tables: Blocks[Floats], timeline: Timeline, rank: int) -> Blocks[Segment]:
    stretches = timeline.segments(rank)
    sizes = tuple(stretch.stop - stretch.start for stretch in stretches)
    ordered = tables.reordered(timeline.order, sizes, COUNTS + packed_width(rank))
    return ordered.map_each(_segment, [timeline.gaps[stretch] for stretch in stretches])


def _outside(tables: Blocks[Floats], timeline: Timeline, dynamics: Dynamics) -> Sequence[Evidence | None]:
    """All that each segment needs to know of the others. With several, this takes one pass over the tables."""
    rank = len(dynamics.nugget)
    stretches = timeline.segments(rank)
    if len(stretches) == 1:
        return [None]
    ends = _segments(tables, timeline, rank).map(_ends, dynamics).gather()
    return from_outside(ends, timeline.gaps[[stretch.start for stretch in stretches[1:]]], dynamics)


def _posteriors(
    tables: Blocks[Floats], timeline: Timeline, dynamics: Dynamics, outside: Sequence[Evidence | None]
) -> Blocks[Floats]:
    rank = len(dynamics.nugget)
    smoothed = _segments(tables, timeline, rank).map_each(_smoothed, [(dynamics, ends) for ends in outside])
    return smoothed.reordered(np.argsort(timeline.order), tables.sizes, packed_width(rank))


@dataclass(frozen=True, eq=False)
class Scored:
    """Profiles under a fixed model."""

    model: Model
    time: Floats
    timeline: Timeline
    tables: Blocks[Floats]  # of evidence, as a recipe from the points: a lazy result then outlives any cluster
    kept: Blocks[Floats]  # the same, computed once
    counts: Ints  # the first columns of the tables
    dynamics: Dynamics | None = None

    @classmethod
    def of(cls, blocks: Blocks[Block], model: Model, time: Floats, series: Ints) -> Scored:
        tables = blocks.map(evidence_table, model)
        kept = tables.persist()
        return cls(model, time, Timeline.of(time, series), tables, kept, np.vstack(kept.map(_counts).gather()))

    @property
    def used(self) -> Bools:
        return self.counts[:, 0] > 0

    def segments(self) -> Blocks[Segment]:
        return _segments(self.kept, self.timeline, self.model.rank)

    def linked_by(self, dynamics: Dynamics | None) -> Scored:
        return replace(self, dynamics=dynamics)

    def arrays(self, lazy: bool) -> dict[str, Any]:
        """Each profile's number of points, packed evidence and packed posterior."""
        tables, width = self.tables if lazy else self.kept, packed_width(self.model.rank)
        if self.dynamics is None:
            posteriors = tables.map(_alone)
        else:
            outside = _outside(self.kept, self.timeline, self.dynamics)
            posteriors = _posteriors(tables, self.timeline, self.dynamics, outside)
        if lazy:
            evidence, posterior = tables.array((COUNTS + width,)), posteriors.array((width,))
        else:
            evidence, posterior = np.vstack(tables.gather()), np.vstack(posteriors.gather())
        n_points = evidence[:, 0].astype(np.int32)
        return {"n_points": n_points, "model_evidence": evidence[:, COUNTS:], "model_posterior": posterior}


def posterior_at(evidence: Floats, time: Floats, wanted: Floats, dynamics: Dynamics | None) -> Floats:
    """The packed posterior at the ``wanted`` times, given the packed evidence of one series.

    At the time of one profile, it is that profile's. At any other, it is that of a profile with no points.
    """
    evidence, time = evidence[~np.isnan(time)], time[~np.isnan(time)]
    known, first, count = np.unique(np.r_[time, np.inf], return_index=True, return_counts=True)
    nearest = np.searchsorted(known, wanted)
    is_launch = (known[nearest] == wanted) & (count[nearest] == 1)
    others, back = np.unique(wanted[~is_launch], return_inverse=True)
    table = np.pad(evidence, ((0, len(others)), (COUNTS, 0)))
    if dynamics is None:
        posterior = _alone(table)
    else:
        tables, timeline = Blocks.of_table(table), Timeline.of(np.r_[time, others], np.zeros(len(table), np.int64))
        posterior = np.vstack(_posteriors(tables, timeline, dynamics, _outside(tables, timeline, dynamics)).gather())
    rows = first[nearest]
    rows[~is_launch] = len(time) + back
    return posterior[rows]


def _counts(table: Floats) -> Ints:
    return table[:, :COUNTS].astype(np.int64)


def _ends(segment: Segment, dynamics: Dynamics) -> Posterior:
    return Chain(segment, dynamics).of_ends()


def _alone(table: Floats) -> Floats:
    posterior = _evidence_in(table).posterior()
    return pack(posterior.mean, posterior.covariance)


def _smoothed(segment: Segment, given: tuple[Dynamics, Evidence | None]) -> Floats:
    posterior = Chain(segment, *given).posterior()
    return pack(posterior.mean, posterior.covariance)
