"""Every profile's scores: its own evidence, and then what the solver adds from its neighbours."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.model.evidence import Evidence, Posterior, pack, packed_width, unpack
from xfpca.model.flaws import fingerprints
from xfpca.model.model import Model
from xfpca.model.residuals import assessed
from xfpca.model.restraint import restrained
from xfpca.posterior.surprise import Tails, distances
from xfpca.stats.block import Block, Bools, Floats

# The first columns of a table of evidence. FREEDOM counts points or cells; DISTANCE is Mahalanobis's, squared.
POINTS, OUTLIERS, GROSS, FREEDOM, DISTANCE = range(5)
FINGERPRINT = slice(5, FACTS := 8)


def evidence_table(block: Block, model: Model) -> Floats:
    def rows(piece: Block) -> Floats:
        gross = model.gross(piece)
        points, evidence, squares = assessed(piece, model, spared=gross)
        used, distance = points.design.block, squares - np.vecdot(evidence.posterior().mean, evidence.shift)
        evidence = restrained(evidence, points, model)
        facts = piece.row_size, used.per_profile(1.0 * points.outlying), gross, used.row_size, np.maximum(distance, 0)
        return np.column_stack([*facts, fingerprints(piece), pack(evidence.shift, evidence.precision)])

    return np.vstack([rows(piece) for piece in model.pieces(block)])


@dataclass(frozen=True, eq=False)
class Scored:
    """Profiles under a fixed model. A gross one keeps its evidence to itself, and takes none from the others."""

    tables: Blocks[Floats]
    observed: Observed
    facts: Floats

    @classmethod
    def of(cls, blocks: Blocks[Block], model: Model, places: Places) -> Self:
        return cls.of_tables(blocks.map(evidence_table, model), places, model.rank)

    @classmethod
    def of_tables(cls, tables: Blocks[Floats], places: Places, rank: int) -> Self:
        tables = tables.persist()
        return cls(tables, Observed(tables.map(_shared), places, rank), np.vstack(tables.map(_facts).gather()))

    @property
    def used(self) -> Bools:
        return self.facts[:, POINTS] > 0

    @property
    def gross(self) -> Bools:
        return self.facts[:, GROSS] > 0

    def counts(self, lazy: bool) -> Any:
        """Of each profile's points."""
        counts = self.facts[:, POINTS].astype(np.int32)
        return Blocks.of_table(counts[:, None]).array((1,), np.int32)[:, 0] if lazy else counts

    def tails(self) -> Tails:
        own = self.facts[self.used & ~self.gross].astype(np.float64)
        return Tails.of(own[:, DISTANCE], own[:, FREEDOM])

    def posteriors(self, conditioned: Blocks[Floats], tails: Tails | None = None) -> Blocks[Floats]:
        """From what the solver gave: packed and, with ``tails``, followed by each profile's p-value."""
        return self.tables.in_runs(conditioned, max(self.tables.sizes), _finished, tails)

    def arrays(self, conditioned: Blocks[Floats], tails: Tails, lazy: bool) -> dict[str, Any]:
        width = packed_width(self.observed.rank)
        both = self.posteriors(conditioned, tails).result((width + 1,), lazy)
        return {
            "outlier_pvalue": both[:, -1],
            "model_evidence": self.observed.tables.result((width,), lazy),
            "model_posterior": both[:, :-1],
        }


def _facts(table: Floats) -> Floats:
    return table[:, :FACTS].astype(np.float32)


def _shared(table: Floats) -> Floats:
    return table[:, FACTS:] * (1 - table[:, [GROSS]]) if table[:, GROSS].any() else table[:, FACTS:]


def _finished(run: tuple[Floats, Floats, slice], tails: Tails | None) -> Floats:
    table, posterior, gross = run[0], run[1].copy(), run[0][:, GROSS] > 0
    if gross.any():  # as under Student's t: scores and noise are both as much larger as the profile is
        alone = Evidence(*unpack(table[gross, FACTS:])).posterior()
        size = np.maximum(table[gross, DISTANCE] / table[gross, FREEDOM], 1.0)
        posterior[gross] = pack(alone.mean, size[:, None, None] * alone.covariance)
    if tails is None:
        return posterior
    given = distances(table[:, DISTANCE], Evidence(*unpack(table[:, FACTS:])), Posterior(*unpack(run[1])), ~gross)
    return np.column_stack([posterior, tails.pvalue(given, table[:, FREEDOM])])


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
