"""One region's posterior: its predictions at any place and time, and at each of its own profiles.

A prediction has three steps. ``kriging`` gives the mean and the variance of each of the region's modes. ``local``
corrects their covariance by the errors made nearby. Both are then transformed to the shared modes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from xfpca.correlation.solver import TIME
from xfpca.correlation.space.climatology import Climatology, thinned
from xfpca.correlation.space.kriging import Kriging
from xfpca.correlation.space.local import LocalErrors, LocalWeights
from xfpca.correlation.space.partition import Windows
from xfpca.correlation.space.region import Region, inverses
from xfpca.correlation.space.scaling import scaled
from xfpca.correlation.space.shapes import SEASONAL
from xfpca.model.evidence import Evidence, Posterior
from xfpca.model.roughness import split_evidence
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.stacks import matvec, outer

PLACES_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Prediction:
    """The moments of the shared scores at some places. Weighted predictions add up to those of a mixture."""

    weight: Floats  # (place,); each of the others is multiplied by it
    mean: Floats
    square: Floats  # (place, mode, mode): the second moment
    roughness: Floats  # (place, band)
    removed: Floats  # (place, mode, mode): the covariance that the data have removed

    @classmethod
    def zeros(cls, places: int, rank: int, bands: int) -> "Prediction":
        return cls(*(np.zeros((places, *shape)) for shape in ((), (rank,), (rank, rank), (bands,), (rank, rank))))

    def add(self, rows: Ints, weight: Floats, other: "Prediction") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[rows] += (weight * theirs.T).T

    def posterior(self) -> Posterior:
        """The mixture's mean and covariance. Any missing weight goes to the archive's prior, N(0, I)."""
        rest = np.maximum(1 - self.weight, 0.0)[:, None, None] * np.eye(self.mean.shape[1])
        return Posterior(self.mean, self.square + rest - outer(self.mean, self.mean))


@dataclass(frozen=True, eq=False)
class RegionPosterior:
    """A region given its profiles, which are in the order of time. A window is solved when it is first needed."""

    region: Region
    keys: Floats
    table: Floats  # of the profiles' evidence and residuals
    known: Climatology | None = None  # where it has been found before
    solved: dict[int, LocalErrors] = field(default_factory=dict)  # the last window that was used

    @cached_property
    def windows(self) -> Windows:
        return Windows.of(self.keys[:, TIME])

    @cached_property
    def climatology(self) -> Climatology:
        if self.known:
            return self.known
        if len(self.windows.rows) == 1:
            return Climatology.none(self.region, self.keys)
        rows = thinned(len(self.keys), len(self.region.weights))
        return Climatology.of(self.region, self.keys[rows], self.region.shared(self.table[rows]))

    def window(self, number: int) -> LocalErrors:
        """Solve one window, or return it if it was the last one solved."""
        if (errors := self.solved.get(number)) is None:
            table, keys = self.table[self.windows.rows[number]], self.keys[self.windows.rows[number]]
            evidence, residuals = self.region.shared(table), split_evidence(table, len(self.region.weights))[1]
            self.solved.clear()
            kriging = Kriging.of(self.region, self.climatology, keys, evidence)
            if self.region.is_stationary:  # its typical cavity variance is only a guess
                kriging = Kriging.of(self.region, self.climatology, keys, evidence, kriging.left_out()[1])
            errors = self.solved[number] = LocalErrors.of(kriging, evidence, residuals)
        return errors

    def by_window(self, keys: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """Yield each window that has a weight at these places, with a batch of those rows and its weights there."""
        blend = self.windows.blend(keys[:, TIME])
        for number in np.flatnonzero(blend.any(axis=0)).tolist():
            rows = np.flatnonzero(blend[:, number])
            for some in np.array_split(rows, -(-len(rows) // PLACES_AT_ONCE)):
                yield number, some, blend[some, number]

    def at(self, keys: Floats, part: str | None = None, table: Floats | None = None) -> Prediction:
        """Predict the scores, or one ``part`` of them. ``table`` has the evidence of any profiles measured at these
        places.
        """
        if part == "climatology":
            return self._climatology(keys)
        total, shapes = self._zeros(len(keys)), self.region.kernel.shapes
        everything = np.ones(len(shapes), bool)
        chosen = ~shapes.lasting if part else everything
        for number, rows, weight in self.by_window(keys):
            errors, at = self.window(number), keys[rows]
            mean, variance = errors.kriging.at(at, chosen)
            if self.region.is_stationary:
                prediction = self._of_independent(mean, scaled(errors.kriging, at, variance, chosen), chosen, part)
            else:
                whole = errors.soft_clipped(errors.kriging.at(at, everything)[0] if part else mean)
                kernels, measured = errors.kernels(at, whole), None if table is None else table[rows]
                prediction = self._localised(errors, kernels, mean if part else whole, variance, part, measured)
            total.add(rows, weight, prediction)
        return total

    def left_out(self, wanted: Ints) -> tuple[Prediction, bool]:
        """Predict some of the region's profiles, each from all the others, and say whether the solutions converged."""
        total, converged = self._zeros(len(wanted)), self.climatology.converged
        for number, (window, home) in enumerate(zip(self.windows.rows, self.windows.homes, strict=True)):
            if len(rows := np.flatnonzero((wanted >= home.start) & (wanted < home.stop))):
                errors, here = self.window(number), wanted[rows]
                mean, variance = (moment[here - window.start] for moment in errors.kriging.left_out())
                kernels = errors.kernels(self.keys[here], mean)
                total.add(
                    rows,
                    np.ones(len(rows)),
                    self._localised(errors, kernels, mean, variance, None, self.table[here]),
                )
                converged &= errors.kriging.converged
        return total, converged

    def _localised(
        self,
        errors: LocalErrors,
        kernels: LocalWeights,
        mean: Floats,
        variance: Floats,
        part: str | None,
        table: Floats | None,
    ) -> Prediction:
        """A prediction from kriging's mean and variance, with the covariance of the local errors."""
        region, covariance, roughness = self.region, errors.covariance(kernels), errors.roughness(kernels)
        spread = np.sqrt(np.maximum(variance, region.private))
        if table is not None:
            evidence = region.on_modes(split_evidence(table, len(region.weights))[0])
            alone = _posterior(evidence, mean, covariance * outer(spread, spread))
            shown = np.einsum("ikl,ilk->i", alone.covariance, evidence.precision)
            like, as_rough = errors.given_similar_scores(kernels, covariance, alone, shown)
            mean, measured = mean + (shown > 0)[:, None] * spread * like.mean, shown > 0
            covariance[measured], roughness[measured] = like.covariance[measured], as_rough[measured]
        before = region.weights @ ~region.kernel.shapes.lasting if part else region.weights.sum(axis=1)
        posterior = Posterior(mean, covariance * outer(spread, spread))
        return self._of_shared(region.mean * (not part), posterior, roughness, before, spread**2)

    def _climatology(self, keys: Floats) -> Prediction:
        """Predict the persistent and seasonal parts. At a place without a time, the seasons are left out."""
        region, shapes, total = self.region, self.region.kernel.shapes, self._zeros(len(keys))
        for rows in np.array_split(np.arange(len(keys)), -(-len(keys) // PLACES_AT_ONCE)):
            at = keys[rows]
            if len(self.windows.rows) > 1:
                mean, factors = self.climatology.at(at)
                variance = region.weights @ shapes.lasting - np.vecdot(factors, factors).T
                variance -= np.isnan(at[:, [TIME]]) * (region.weights @ shapes.among(SEASONAL))
            else:
                errors = self.window(0)
                mean, variance = errors.kriging.at(at, shapes.lasting)
                if region.is_stationary:
                    variance = scaled(errors.kriging, at, variance, shapes.lasting)
                else:
                    mean = errors.soft_clipped(mean)
                    variance -= np.isnan(at[:, [TIME]]) * (region.weights @ shapes.among(SEASONAL))
            total.add(rows, np.ones(len(rows)), self._of_independent(mean, np.maximum(variance, 0.0), shapes.lasting))
        return total

    def _of_independent(self, mean: Floats, variance: Floats, shapes: Bools, part: str | None = None) -> Prediction:
        """A prediction from kriging alone, in which the region's modes are independent."""
        posterior, roughness = (
            Posterior(mean, variance[:, None] * np.eye(mean.shape[1])),
            self._zeros(len(mean)).roughness,
        )
        return self._of_shared(
            self.region.mean * (not part), posterior, roughness, self.region.weights @ shapes, variance
        )

    def _of_shared(
        self, offset: Floats, posterior: Posterior, roughness: Floats, before: Floats, after: Floats
    ) -> Prediction:
        """Transform a posterior on the region's modes to the shared ones.

        ``before`` and ``after`` are the variances without and with the data. A smooth slope fits a wide shape of any
        variance, so the variance removed is limited to that which the profiles show.
        """
        modes, removed = self.region.modes, np.maximum(np.minimum(before, self.region.variance) - after, 0.0)
        mean = offset + posterior.mean @ modes.T
        square = modes @ posterior.covariance @ modes.T + outer(mean, mean)
        return Prediction(np.ones(len(mean)), mean, square, roughness, modes * removed[:, None] @ modes.T)

    def _zeros(self, places: int) -> Prediction:
        rank = len(self.region.weights)
        return Prediction.zeros(places, rank, split_evidence(self.table[:0], rank)[1].shape[2])


def _posterior(evidence: Evidence, mean: Floats, covariance: Floats) -> Posterior:
    covariance = inverses(inverses(covariance) + evidence.precision)
    return Posterior(mean + matvec(covariance, evidence.shift - matvec(evidence.precision, mean)), covariance)
