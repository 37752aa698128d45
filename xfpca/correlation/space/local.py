"""The distribution of a prediction's errors at each place, from the errors made at like profiles nearby.

Kriging takes a region's modes as independent, and as alike all over it. The errors z at its profiles, each predicted
without its own platform and divided by its standard error, show how far that holds: here, in this season, and in this
kind of water. All their moments are kernel-weighted means, drawn toward those of a wider kernel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtri

from xfpca.correlation.solver import NUMBER, SERIES, TIME
from xfpca.correlation.space.kriging import Kriging
from xfpca.correlation.space.region import given
from xfpca.correlation.space.shapes import OF_CLIMATOLOGY
from xfpca.model.evidence import Evidence, Posterior
from xfpca.model.values import Z95
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import outer

LONGEST_GROUP = 40  # profiles of one platform that are left out together
WATER_MODES = 2  # the leading ones, whose scores tell one kind of water from another
# The widths of the narrowest kernel: in the window's own spread of places and of predicted scores, and in radians.
IN_SPACE, IN_WATER, IN_SEASON = 0.15, 0.5, 1.5
PRIOR_PROFILES = 10.0  # the weight of the wider kernel's estimate
PRIOR_LINKS = 5.0  # that of the whole window's correlations, and of none at all in those
# One broken sensor must not set the errors around it. Real tails are heavy, so only a profile whose squared z is
# several times past a rare value of chi-square counts for less.
RARE, BEYOND_RARE = 0.002, 3.0
OVERSHOOT = 0.1  # of the range of the scores, by which a prediction may pass it
PRIOR_TAILS = 200.0  # profiles; a quantile so far out takes many
APART = 1e9  # the unlikeness of profiles that are to say nothing of each other
ROUGHEST = 25.0  # times the usual variance beyond the modes, likewise


@dataclass(frozen=True, eq=False)
class Misses:
    """The errors of the predictions at a window's profiles. Arrays are (profile, mode) unless said otherwise."""

    kriging: Kriging
    predicted: Floats
    scores: Floats  # given each profile's own evidence too
    z: Floats  # the expected one
    moments: Floats  # (profile, mode, mode): the expected ``z z'``
    resolved: Floats  # what the square of the expected z should be: the share of z that the profile's points show
    residuals: Floats  # (profile, [squares, freedom], band): of what the modes leave

    @classmethod
    def of(cls, kriging: Kriging, evidence: Evidence, residuals: Floats) -> Self:
        mean, variance = kriging.left_out(platforms(kriging.keys))
        posterior, spread = given(evidence, mean, variance), np.sqrt(variance)
        z, doubt = (posterior.mean - mean) / spread, posterior.covariance / outer(spread, spread)
        resolved = np.maximum(1 - np.einsum("ikk->ik", doubt), 1e-9)
        excess = np.vecdot(z, z) / chdtri(np.maximum(resolved.sum(axis=1), 1.0), RARE) / BEYOND_RARE
        z /= np.sqrt(np.maximum(excess, 1.0))[:, None]
        residuals = np.stack([np.minimum(residuals[:, 0], ROUGHEST * residuals[:, 1]), residuals[:, 1]], axis=1)
        return cls(kriging, mean, posterior.mean, z, outer(z, z) + doubt, resolved, residuals)

    def restrained(self, mean: Floats) -> Floats:
        """Bent to stay near the range of the profiles' scores: a smooth kernel carries a front's slope into a gap."""
        low, high = self.scores.min(axis=0), self.scores.max(axis=0)
        inside, margin = np.clip(mean, low, high), OVERSHOOT * (high - low) + 1e-12
        return inside + margin * np.tanh((mean - inside) / margin)

    def _coordinates(self, keys: Floats, predicted: Floats) -> tuple[Floats, Floats, Floats]:
        kernel = self.kriging.region.kernel
        cycles = kernel.shapes.frequency[kernel.shapes.frequency > 0]
        phase = keys[:, TIME] * cycles.min() if len(cycles) else np.full(len(keys), np.nan)
        season = np.nan_to_num(np.column_stack([np.cos(phase), np.sin(phase)]))
        return kernel.embedded(keys, OF_CLIMATOLOGY), season, predicted[:, :WATER_MODES]

    def unlikeness(self, keys: Floats, predicted: Floats) -> Floats:
        """(place, profile): squared distances, in widths of the narrowest kernel. A profile says nothing of itself."""
        place, season, water = self._coordinates(self.kriging.keys, self.predicted)
        widths = (
            IN_SPACE * np.sqrt(place.var(axis=0).sum()) + 1e-6,
            IN_SEASON,
            IN_WATER * np.sqrt(water.var(axis=0) + 0.5),
        )
        origins = [part.mean(axis=0) for part in (place, season, water)]
        theirs, ours = (
            np.hstack([(part - origin) / width for part, origin, width in zip(parts, origins, widths, strict=True)])
            for parts in ((place, season, water), self._coordinates(keys, predicted))
        )
        squares = np.maximum(np.vecdot(ours, ours)[:, None] + np.vecdot(theirs, theirs) - 2 * ours @ theirs.T, 0.0)
        squares[keys[:, [NUMBER]] == self.kriging.keys[:, NUMBER]] = APART
        # In a gap the kernel widens until it holds some profiles.
        nearest = np.sum(1 / (1 + squares) ** 4, axis=1, keepdims=True) ** -0.25
        return squares / (1 + 0.25 * nearest)

    @cached_property
    def widening(self) -> Floats:
        """For each mode, the factor on the local variances with which 95% intervals hold 95% of the profiles' errors.

        It mends tails that are not Gaussian, and the noise of so narrow a kernel. Each platform is left out again.
        """
        unlikeness = self.unlikeness(self.kriging.keys, self.predicted)
        for rows in platforms(self.kriging.keys):
            unlikeness[np.ix_(rows, rows)] = APART
        squares = self.z**2 / (self.resolved * _ratio(unlikeness, self.z**2, self.resolved))
        edge = np.quantile(squares, 0.95, axis=0, weights=self.resolved, method="inverted_cdf")
        logs, counts = np.log(edge / Z95**2 + 1e-3), self.resolved.sum(axis=0)
        overall = counts @ logs / (counts.sum() + PRIOR_TAILS)
        return np.exp((counts * logs + PRIOR_TAILS * overall) / (counts + PRIOR_TAILS))

    def covariance(self, unlikeness: Floats) -> Floats:
        """Of z at each place. A correlation takes more profiles than a variance does, and so a wider kernel."""
        n, rank = self.z.shape
        variance = _ratio(unlikeness, self.z**2, self.resolved) * self.widening
        overall = (self.moments.sum(axis=0) + PRIOR_LINKS * np.eye(rank)) / (n + PRIOR_LINKS)
        moments = np.tensordot(_counts(unlikeness / 4), self.moments, 1) + PRIOR_LINKS * _with_variances(
            overall, variance
        )
        return _with_variances(moments, variance)

    def roughness(self, unlikeness: Floats) -> Floats:
        """(place, band): the logarithm of the factor on the variance that the modes leave."""
        return np.log(_ratio(unlikeness, *self.residuals.swapaxes(0, 1)))

    def of_like_water(
        self, unlikeness: Floats, covariance: Floats, alone: Posterior, shown: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For measured profiles: the mean and the covariance of z among those that are like them, and the unlikeness.

        By a front, each side has its own link between levels and between variables. A profile shows its side by its
        leading scores. ``alone`` is its posterior under ``covariance``; where that is vague,
        all profiles are alike. ``shown`` is the number of modes that its points fix: a regression on so many both
        overfits and errs by ``shown / n``.
        """
        theirs, ours = self.scores[:, :WATER_MODES], alone.mean[:, None, :WATER_MODES]
        widths = 2 * IN_WATER**2 * theirs.var(axis=0) + 4 * np.einsum("ikk->ik", alone.covariance)[:, :WATER_MODES]
        unlikeness = unlikeness / 16 + np.sum((ours - theirs) ** 2 / widths[:, None], axis=2)
        counts = _counts(unlikeness)
        total = counts.sum(axis=1)[:, None] + PRIOR_PROFILES
        mean = counts @ self.z / total
        squares = np.tensordot(counts, self.moments, 1) + PRIOR_PROFILES * covariance
        widening = (1 + (1 + shown[:, None]) / total) ** 2
        return mean, (squares / total[..., None] - outer(mean, mean)) * widening[..., None], unlikeness


def _counts(unlikeness: Floats) -> Floats:
    """Gaussian weights that add up to their effective number (Kish's), or fade where all are tiny."""
    weights = np.exp(-np.minimum(unlikeness, 400.0) / 2)
    return weights * (weights.sum(axis=1) / (np.vecdot(weights, weights) + 1e-3))[:, None]


def _ratio(unlikeness: Floats, squares: Floats, freedom: Floats) -> Floats:
    """Of squares to their expected values."""
    ratio = (squares.sum(axis=0) + PRIOR_PROFILES) / (freedom.sum(axis=0) + PRIOR_PROFILES)
    for counts in (_counts(unlikeness / 4), _counts(unlikeness)):
        total = counts @ freedom + PRIOR_PROFILES
        ratio = (counts @ squares + PRIOR_PROFILES * ratio) / total
    return ratio


def _with_variances(covariance: Floats, variance: Floats) -> Floats:
    scale = np.sqrt(variance / np.einsum("...kk->...k", covariance))
    return covariance * outer(scale, scale)


def platforms(keys: Floats) -> list[Ints]:
    """Runs of each platform's profiles. With a single platform, each profile is left out alone."""
    series = keys[:, SERIES]
    each = [np.flatnonzero(series == code) for code in np.unique(series[series >= 0])]
    if len(each) < 2:
        return []
    return [run for rows in each if len(rows) > 1 for run in np.array_split(rows, -(-len(rows) // LONGEST_GROUP))]
