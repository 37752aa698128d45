"""Score every profile: first its own evidence, and then the posterior that the solver makes from all the evidence.

A *table of evidence* has a row for each profile. It holds ``FACTS`` columns that describe the profile, then the packed
evidence (h, J), and then any residual sums of ``model.roughness``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.model.evidence import Columns, Evidence, pack, packed_width
from xfpca.model.flaws import fingerprints
from xfpca.model.model import Model
from xfpca.model.residuals import robust_evidence
from xfpca.model.restraint import restrained
from xfpca.model.roughness import BANDS, noise_factor, residual_sums, split_evidence
from xfpca.posterior.surprise import Tails, distances
from xfpca.stats.block import Block, Bools, Floats, Ints

# The columns of facts. FREEDOM counts points or cells, and DISTANCE is the squared Mahalanobis distance from the mean.
POINTS, OUTLIERS, GROSS, FREEDOM, DISTANCE = range(5)
FINGERPRINT = slice(5, FACTS := 8)
BATCH_NUMBERS = 2**22  # in the packed posteriors of one batch of times


def evidence_table(block: Block, model: Model, bands: int = 0) -> Floats:
    """The table of evidence of a block's profiles, with residual sums if there are ``bands``."""

    def rows(piece: Block) -> Floats:
        gross = model.gross(piece)
        points, evidence, squares = robust_evidence(piece, model, spared=gross)
        used, distance = points.design.block, squares - np.vecdot(evidence.posterior().mean, evidence.shift)
        sums = [residual_sums(points, model, evidence.posterior())] if bands else []
        evidence = restrained(evidence, points, model)
        facts = piece.row_size, used.per_profile(1.0 * points.outlying), gross, used.row_size, np.maximum(distance, 0)
        return np.column_stack([*facts, fingerprints(piece), pack(evidence.shift, evidence.precision), *sums])

    return np.vstack([rows(piece) for piece in model.pieces(block)])


@dataclass(frozen=True, eq=False)
class ScoredProfiles:
    """Profiles with their evidence under a fixed model. A gross one shares no evidence with the others."""

    tables: Blocks[Floats]
    observed: Observed
    facts: Floats

    @classmethod
    def of(cls, blocks: Blocks[Block], model: Model, places: Places) -> Self:
        """Score the blocks. If the profiles have positions, their residual sums are kept for the regions."""
        bands = 0 if places.position is None else BANDS
        return cls.of_tables(blocks.map(evidence_table, model, bands), places, Columns(model.rank, bands))

    @classmethod
    def of_tables(cls, tables: Blocks[Floats], places: Places, columns: Columns) -> Self:
        tables = tables.persist()
        observed = Observed(tables.map(_shared), places, columns.rank, columns.bands)
        return cls(tables, observed, np.vstack(tables.map(_facts).gather()))

    @property
    def used(self) -> Bools:
        return self.facts[:, POINTS] > 0

    @property
    def gross(self) -> Bools:
        return self.facts[:, GROSS] > 0

    def counts(self, lazy: bool) -> Any:
        """The number of points in each profile."""
        counts = self.facts[:, POINTS].astype(np.int32)
        return Blocks.of_table(counts[:, None]).array((1,), np.int32)[:, 0] if lazy else counts

    def tails(self, sample: tuple[Ints, Floats] | None) -> Tails:
        """The distribution of the profiles' distances.

        It is fitted to a ``sample`` of rows with their posteriors if the solver gives one, and else to each profile
        alone.
        """
        ordinary, pairs = self.used & ~self.gross, self.facts[:, [DISTANCE, FREEDOM]]
        if sample:
            (table,) = self.tables.reordered(sample[0], (len(sample[0]),), FACTS + self.observed.width).gather()
            ordinary, pairs = ordinary[sample[0]], _distances((table, sample[1], slice(None)), self.observed.columns)
        return Tails.of(*pairs[ordinary].astype(np.float64).T)

    def posteriors(self, conditioned: Blocks[Floats], tails: Tails | None = None) -> Blocks[Floats]:
        """The packed posteriors, from what the solver gave. With ``tails``, each profile's p-value follows."""
        return self.tables.in_runs(conditioned, max(self.tables.sizes), _finished, self.observed.columns, tails)

    def arrays(self, conditioned: Blocks[Floats], tails: Tails, lazy: bool) -> dict[str, Any]:
        observed, width = self.observed, packed_width(self.observed.rank)
        posterior = self.posteriors(conditioned, tails).result((observed.columns.width + 1,), lazy)
        evidence = observed.tables.result((observed.width,), lazy)
        arrays = {"model_residuals": evidence[:, width:], "model_roughness": posterior[:, width:-1]}
        return (arrays if observed.bands else {}) | {
            "outlier_pvalue": posterior[:, -1],
            "model_evidence": evidence[:, :width],
            "model_posterior": posterior[:, :width],
        }


def _facts(table: Floats) -> Floats:
    return table[:, :FACTS].astype(np.float32)


def _shared(table: Floats) -> Floats:
    return table[:, FACTS:] * (1 - table[:, [GROSS]]) if table[:, GROSS].any() else table[:, FACTS:]


def _finished(run: tuple[Floats, Floats, slice], columns: Columns, tails: Tails | None) -> Floats:
    table, posteriors, gross = run[0], run[1].copy(), run[0][:, GROSS] > 0
    if gross.any():  # as under Student's t, the scores and the noise are both scaled up by the profile's size
        alone = split_evidence(table[gross, FACTS:], columns.rank)[0].posterior()
        size = np.maximum(table[gross, DISTANCE] / table[gross, FREEDOM], 1.0)
        posteriors[gross] = np.pad(
            pack(alone.mean, size[:, None, None] * alone.covariance), ((0, 0), (0, columns.bands))
        )
    if tails is None:
        return posteriors
    return np.column_stack([posteriors, tails.pvalue(*_distances(run, columns).T)])


def _distances(run: tuple[Floats, Floats, slice], columns: Columns) -> Floats:
    """Each profile's squared distance from what the others predict, and its degrees of freedom."""
    table, posterior = run[0], columns.posterior(run[1])
    evidence, sums = split_evidence(table[:, FACTS:], columns.rank)
    squares = table[:, DISTANCE] + np.vecdot(evidence.posterior().mean, evidence.shift)
    if posterior.roughness is not None:
        factor = noise_factor(posterior.roughness, sums)
        evidence, squares = (
            Evidence(evidence.shift / factor[:, None], evidence.precision / factor[:, None, None]),
            squares / factor,
        )
    return np.column_stack([distances(squares, evidence, posterior, table[:, GROSS] == 0), table[:, FREEDOM]])


@dataclass(frozen=True, eq=False)
class AtTimes:
    """The arguments of ``posterior_at``, for solving in batches. The wanted times do not affect each other."""

    evidence: Floats
    time: Floats
    wanted: Floats
    solver: Solver

    def batches(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the rows and the posteriors of each batch.

        Each batch solves the whole record again. No batch is shorter than the record, so that at most doubles the work.
        """
        size = max(BATCH_NUMBERS // self.evidence.shape[1], len(self.time))
        if len(self.wanted) <= size:
            yield slice(None), self._whole
            return
        for start in range(0, len(self.wanted), size):
            rows = slice(start, start + size)
            yield rows, posterior_at(self.evidence, self.time, self.wanted[rows], self.solver)

    @cached_property
    def _whole(self) -> Floats:
        """The posteriors of a single batch, cached for the fit's other variables."""
        return posterior_at(self.evidence, self.time, self.wanted, self.solver)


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
