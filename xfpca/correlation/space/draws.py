"""Joint errors of the kriging, by Matheron's rule: fields from the prior, less their kriging from imagined readings.

Each mode is drawn on its own, and all draws are right-hand sides of one pass.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.correlation.solver import POSITION
from xfpca.correlation.space.field import BLOCK, Broad, Pivots, broad_sums, kriged
from xfpca.correlation.space.neighbours import Finder, Metric, compact_groups
from xfpca.correlation.space.prior import Singles, prior_fields
from xfpca.correlation.space.propagation import Foretold, without_own
from xfpca.correlation.space.shapes import Shapes
from xfpca.correlation.space.tiles import TASK, Readings
from xfpca.correlation.space.weights import Sites
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sums import add_up


@dataclass(frozen=True, eq=False)
class Imagined:
    """Draws of the truth at some keys, and of the standardised error of a reading there: (place, draw, mode)."""

    shapes: Shapes
    weights: Floats
    keys: Floats
    fields: Singles
    errors: Singles

    @classmethod
    def of(cls, shapes: Shapes, weights: Floats, keys: Floats, count: int, random: np.random.Generator) -> Self:
        fields = prior_fields(shapes, weights, keys, count, random)
        return cls(shapes, weights, keys, fields, random.standard_normal(fields.shape, np.float32))

    def shocks(self, read: Ints, noise: Floats, metric: Metric, wanted: Ints, evidence: Evidence) -> Floats:
        """At the ``wanted`` rows, which have this evidence of their own, given readings of the rows ``read``."""
        sites = Sites(self.fields[read] + np.sqrt(noise)[:, None] * self.errors[read], noise)
        readings = Readings(self.keys[read], sites, Finder(self.keys[read], metric))
        broad, is_read, at = self._broad(readings), np.isin(wanted, read), self.keys[wanted]
        found = self.errors[wanted].astype(np.float64)  # which stands for places without a position
        located = np.flatnonzero(np.isfinite(at[:, POSITION.start]))
        for task in compact_groups(metric.coordinates(at[located], 0.25), TASK):
            for some, tile, _ in readings.tiles(at[located[task]]):
                rows = located[task[some]]
                mean, local, of_beta = kriged(tile, broad)
                own = sites.rows(np.where(is_read[rows], np.searchsorted(read, wanted[rows]), 0))
                mean, variance = without_own(
                    (mean, local[:, None], of_beta[:, None]), Sites(own.value, own.noise[:, None]), is_read[rows, None]
                )
                kept = _kept(variance[:, 0], Evidence(evidence.shift[rows], evidence.precision[rows]))[:, None]
                missed = (self.fields[wanted[rows]] - mean) / np.sqrt(variance)
                found[rows] = np.sqrt(kept) * missed - np.sqrt(1 - kept) * found[rows]
        return found

    def _broad(self, readings: Readings) -> Broad:
        pivots = Pivots.among(readings.keys, self.shapes, self.weights)
        groups = compact_groups(readings.finder.metric.coordinates(readings.keys, 0.25), BLOCK)
        sums = (broad_sums((readings.keys[rows], readings.sites.rows(rows)), pivots) for rows in groups)
        return Broad.of(add_up(sums), pivots, self.fields.shape[1:2])


def _kept(variance: Floats, evidence: Evidence) -> Floats:
    """The share of the foretold variance that a profile's own evidence leaves."""
    if not evidence.precision.any():
        return np.ones_like(variance)
    covariance = Foretold(np.zeros_like(variance), variance).times(evidence).covariance
    return np.minimum(np.einsum("ikk->ik", covariance) / variance, 1.0)
