"""All that a profile says about its own scores, and the scores that follow from it."""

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
    """Profiles as the likelihood sees them, with P the inverse covariance of all that the modes leave."""

    band: Floats  # of B' P B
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
    """``precision`` is that of each point's noise."""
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
    """Of each profile's standardised scores xi."""

    mean: Floats  # (profile, mode)
    covariance: Floats  # (profile, mode, mode)
    roughness: Floats | None = None  # (profile, band): see ``roughness``
    removed: Floats | None = None  # on a map, the covariance that the data have removed

    def __getitem__(self, rows: Any) -> Posterior:
        return Posterior(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]

    def root(self) -> Floats:
        """R, with R R' the covariance."""
        try:
            return np.linalg.cholesky(self.covariance + 1e-12 * np.eye(self.mean.shape[1]))
        except np.linalg.LinAlgError:  # as after a selection of modes, or a fit that was saved in single precision
            return root_of(self.covariance)

    def packed(self) -> Floats:
        return pack(self.mean, self.covariance)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each profile's log likelihood is ``h' xi - xi' J xi / 2``, and a constant."""

    shift: Floats  # h
    precision: Floats  # J

    def __getitem__(self, rows: Any) -> Evidence:
        return Evidence(self.shift[rows], self.precision[rows])

    def posterior(self) -> Posterior:
        """Given each profile alone."""
        covariance = self._inverse.matrices
        return Posterior(matvec(covariance, self.shift), covariance)

    def log_determinant(self) -> float:
        """The sum over profiles of log det (I + J)."""
        return self._inverse.log_determinant

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(np.eye(self.shift.shape[1]) + self.precision)

    def log_likelihood(self) -> float:
        """Of independent profiles, against that of scores that are all zero."""
        return (float(np.sum(self.posterior().mean * self.shift)) - self.log_determinant()) / 2


def weigh(summary: Summary, model: Model) -> tuple[Evidence, Floats]:
    """The evidence, and each profile's weighted sum of squares about the mean."""
    terms, z = len(model.terms), summary.z
    curves = model.curves
    gram, cross = sandwich(summary.band, curves), summary.cross @ curves
    left = cross - matvec(gram[:, :, :terms], z)
    squares = summary.squares - np.sum(z * (cross + left)[:, :terms], axis=1)
    return Evidence(left[:, terms:], gram[:, terms:, terms:]), squares


def fit_to(summary: Summary, evidence: Evidence, squares: Floats) -> tuple[float, float, float]:
    """The log likelihood, the weighted squared residuals at the expected scores, and what those should add up to."""
    posterior = evidence.posterior()
    distance = squares.sum() - np.sum(posterior.mean * evidence.shift)
    return (
        (summary.log_precision - evidence.log_determinant() - distance) / 2,
        distance - np.sum(posterior.mean**2),
        summary.points - posterior.mean.size + np.einsum("ikk->", posterior.covariance),
    )


@dataclass(frozen=True)
class Columns:
    """Of a table of posteriors: the packed scores, the roughness in each band and, on a map, what was removed."""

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
