"""What a profile's points say about its scores, and the posterior that follows.

Under the model, a profile's log likelihood is ``h' xi - xi' J xi / 2`` plus a constant. The pair (h, J) is its
*evidence*: the natural parameters of a Gaussian factor. With the prior N(0, I), the scores have the covariance ``V = (I
+ J)^-1`` and the mean ``V h``, which is the best linear unbiased predictor. ``xfpca.model`` has the notation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from xfpca.model.fine import LevelChain
from xfpca.model.model import Model
from xfpca.stats.block import Floats, Ints
from xfpca.stats.design import Design, sandwich
from xfpca.stats.stacks import Inverse, matvec, root_of


@dataclass(frozen=True, eq=False)
class Summary:
    """The sufficient statistics of each profile, for a fixed precision P of the fine structure and the noise."""

    band: Floats  # the band of B' P B
    cross: Floats  # B' P y
    squares: Floats  # y' P y
    z: Floats  # the terms of the mean at each profile's time
    points: int
    log_precision: float  # log det P, summed over the profiles

    def with_noise_times(self, factor: float) -> Summary:
        log_precision = self.log_precision - self.points * float(np.log(factor))
        return Summary(
            self.band / factor, self.cross / factor, self.squares / factor, self.z, self.points, log_precision
        )


def summarise(design: Design, precision: Floats, model: Model) -> Summary:
    """The sufficient statistics of a block. ``precision`` is one over the noise variance of each point."""
    block, z = design.block, model.terms.of(design.block)
    if model.fine:
        chain = LevelChain.of(design, precision, model.fine)
        gram = chain.gram(design)
        return Summary(
            gram[:, :-1, :-1], gram[:, -1, :-1], gram[:, -1, -1], z, len(precision), -chain.log_determinant()
        )
    weighted, log_precision = precision * block.value, float(np.log(precision).sum())
    squares = block.per_profile(weighted * block.value)
    return Summary(design.band(precision), design.cross(weighted), squares, z, len(precision), log_precision)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of each profile's standardised scores xi."""

    mean: Floats  # (profile, mode)
    covariance: Floats  # (profile, mode, mode)
    # (profile, band): the log factors on the variance beyond the modes; see ``roughness``
    roughness: Floats | None = None
    removed: Floats | None = None  # on a map, the prior covariance less the posterior one

    def __getitem__(self, rows: Any) -> Posterior:
        return Posterior(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]

    def root(self) -> Floats:
        """A matrix R for each profile, such that R R' is its covariance."""
        try:
            return np.linalg.cholesky(self.covariance + 1e-12 * np.eye(self.mean.shape[1]))
        except np.linalg.LinAlgError:  # as after a selection of modes, or a fit that was saved in single precision
            return root_of(self.covariance)

    def packed(self) -> Floats:
        return pack(self.mean, self.covariance)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The pair (h, J) of each profile, whose log likelihood is ``h' xi - xi' J xi / 2`` plus a constant."""

    shift: Floats  # h
    precision: Floats  # J

    def __getitem__(self, rows: Any) -> Evidence:
        return Evidence(self.shift[rows], self.precision[rows])

    def posterior(self) -> Posterior:
        """The posterior of each profile's scores from its own points alone."""
        covariance = self._inverse.matrices
        return Posterior(matvec(covariance, self.shift), covariance)

    def log_determinant(self) -> float:
        """The sum over profiles of log det (I + J)."""
        return self._inverse.log_determinant

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(np.eye(self.shift.shape[1]) + self.precision)

    def log_likelihood(self) -> float:
        """The marginal log likelihood of independent profiles, less its value when all scores are zero."""
        return (float(np.sum(self.posterior().mean * self.shift)) - self.log_determinant()) / 2


def evidence_and_squares(summary: Summary, model: Model) -> tuple[Evidence, Floats]:
    """Each profile's evidence (h, J), and its weighted sum of squares about the mean, r' P r."""
    terms, z = len(model.terms), summary.z
    curves = model.curves
    gram, cross = sandwich(summary.band, curves), summary.cross @ curves
    residual_cross = cross - matvec(gram[:, :, :terms], z)
    squares = summary.squares - np.sum(z * (cross + residual_cross)[:, :terms], axis=1)
    return Evidence(residual_cross[:, terms:], gram[:, terms:, terms:]), squares


def likelihood_sums(summary: Summary, evidence: Evidence, squares: Floats) -> tuple[float, float, float]:
    """Three sums over the profiles, from what ``evidence_and_squares`` returns.

    They are the marginal log likelihood, the weighted squared residuals at the expected scores, and the expected value
    of those squares, which is their degrees of freedom.
    """
    posterior = evidence.posterior()
    distance = squares.sum() - np.sum(posterior.mean * evidence.shift)
    return (
        (summary.log_precision - evidence.log_determinant() - distance) / 2,
        distance - np.sum(posterior.mean**2),
        summary.points - posterior.mean.size + np.einsum("ikk->", posterior.covariance),
    )


@dataclass(frozen=True)
class Columns:
    """The layout of a table of posteriors, which has a row for each profile.

    A row holds the packed scores, then the roughness in each band and, on a map, the covariance that the data removed.
    """

    rank: int
    bands: int = 0

    @property
    def width(self) -> int:
        return packed_width(self.rank) + self.bands

    def posterior(self, table: Floats) -> Posterior:
        packed, roughness, removed = np.split(table, [packed_width(self.rank), self.width], axis=1)
        matrices = unpack(np.hstack([packed[:, : self.rank], removed]))[1] if removed.shape[1] else None
        return Posterior(*unpack(packed), roughness if self.bands else None, matrices)


@cache
def triangle(rank: int) -> tuple[Ints, Ints]:
    """The pairs of modes, in the order in which a symmetric matrix is packed: (0, 0), (1, 0), (1, 1), (2, 0), ..."""
    rows, columns = np.tril_indices(rank)
    return rows, columns


def packed_width(rank: int) -> int:
    return rank * (rank + 3) // 2


def pack(vectors: Floats, matrices: Floats) -> Floats:
    """One row for each profile: its vector, then the lower triangle of its symmetric matrix."""
    rows, columns = triangle(vectors.shape[1])
    return np.hstack([vectors, matrices[:, rows, columns]])


def unpack(table: Floats) -> tuple[Floats, Floats]:
    rank = round((np.sqrt(9 + 8 * table.shape[1]) - 3) / 2)
    rows, columns = triangle(rank)
    place = np.empty((rank, rank), np.int64)
    place[rows, columns] = place[columns, rows] = rank + np.arange(len(rows))
    return table[:, :rank], table.take(place, axis=1)
