"""Every profile's scores: its own evidence, and then what the solver adds from its neighbours."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.model.evidence import pack, packed_width
from xfpca.model.model import Model
from xfpca.model.residuals import assessed
from xfpca.model.restraint import restrained
from xfpca.stats.block import Block, Bools, Floats, Ints

COUNTS = 2  # the first columns of a table of evidence: the profile's points, and the outliers among them


def evidence_table(block: Block, model: Model) -> Floats:
    def rows(piece: Block) -> Floats:
        points, evidence = assessed(piece, model)
        evidence = restrained(evidence, points, model)
        outliers = points.design.block.per_profile(1.0 * points.outlying)
        return np.column_stack([piece.row_size, outliers, pack(evidence.shift, evidence.precision)])

    return np.vstack([rows(piece) for piece in model.pieces(block)])


@dataclass(frozen=True, eq=False)
class Scored:
    """Profiles under a fixed model."""

    observed: Observed
    counts: Ints

    @classmethod
    def of(cls, blocks: Blocks[Block], model: Model, places: Places) -> Self:
        tables = blocks.map(evidence_table, model).persist()
        return cls(Observed(tables.map(_evidence), places, model.rank), np.vstack(tables.map(_counts).gather()))

    @property
    def used(self) -> Bools:
        return self.counts[:, 0] > 0

    def arrays(self, solver: Solver, lazy: bool) -> dict[str, Any]:
        """Each profile's number of points, packed evidence and packed posterior."""
        tables = {"model_evidence": self.observed.tables, "model_posterior": solver.condition(self.observed)}
        width, counts = packed_width(self.observed.rank), self.counts[:, 0].astype(np.int32)
        if lazy:
            counts = Blocks.of_table(counts[:, None]).array((1,), np.int32)[:, 0]
        return {"n_points": counts} | {name: table.result((width,), lazy) for name, table in tables.items()}


def posterior_at(evidence: Floats, time: Floats, wanted: Floats, solver: Solver) -> Floats:
    """The packed posterior at the ``wanted`` times, given the packed evidence of one series.

    At the time of one profile, it is that profile's. At any other, it is that of a profile with no points.
    """
    evidence, time = evidence[~np.isnan(time)], time[~np.isnan(time)]
    known, first, count = np.unique(np.r_[time, np.inf], return_index=True, return_counts=True)
    nearest = np.searchsorted(known, wanted)
    is_launch = (known[nearest] == wanted) & (count[nearest] == 1)
    others, back = np.unique(wanted[~is_launch], return_inverse=True)
    table, places = np.pad(evidence, ((0, len(others)), (0, 0))), np.r_[time, others]
    posterior = solver.condition(Observed.of(table, Places(places, np.zeros(len(places), np.int64))))
    rows = first[nearest]
    rows[~is_launch] = len(time) + back
    return np.vstack(posterior.gather())[rows]


def _evidence(table: Floats) -> Floats:
    return table[:, COUNTS:]


def _counts(table: Floats) -> Ints:
    return table[:, :COUNTS].astype(np.int64)
