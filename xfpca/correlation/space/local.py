"""The covariance of a prediction's errors at each place, from cross-validation at similar profiles nearby.

Kriging takes a region's modes as independent and stationary. To correct that, each profile is predicted without its own
platform, and z is its error over its standard error. The moments of z at a place are kernel-weighted means over
profiles of similar position, season and predicted scores. Each estimate is shrunk toward that of a wider kernel.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from xfpca.correlation.solver import BY_WATER, NUMBER, SERIES, TIME
from xfpca.correlation.space.kriging import Kriging
from xfpca.correlation.space.region import given, inverses
from xfpca.correlation.space.shapes import OF_CLIMATOLOGY, Kernel
from xfpca.model.evidence import Evidence, Posterior
from xfpca.model.roughness import noise_factor
from xfpca.model.values import Z95
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.stacks import matvec, outer

LONGEST_GROUP = 40  # profiles of one platform that are left out together
WATER_MODES = 2  # the leading ones, whose scores tell one kind of water from another
# The widths of the narrow kernel: in the window's own spread of places and of predicted scores, and in radians.
IN_SPACE, IN_WATER, IN_SEASON = (1 / 8, 1 / 4, 1 / 2), 0.5, 1.5  # each window chooses its own of the first
PRIOR_PROFILES = 10.0  # the weight of a wider kernel's estimate
PRIOR_LINKS = 5.0  # that of the whole window's correlations, and of none at all in those
PRIOR_WIDE = 3 * PRIOR_PROFILES  # that of the wide kernel's correlations
PRIOR_TAILS = 200.0  # that of Gaussian tails; a quantile so far out takes many profiles
# One broken sensor must not set the errors around it. So a profile counts for less past a value of chi-square that is
# so rare, or past so many times the usual variance beyond the modes.
RARE, ROUGHEST = 0.002, 25.0
OVERSHOOT = 0.1  # of the range of the scores, by which a prediction may pass it
APART = 1e9  # the unlikeness of profiles that are to say nothing of each other


@dataclass(frozen=True, eq=False)
class LocalWeights:
    """The weights of a window's profiles at some places, as (place, profile)."""

    dissimilarity: Floats  # squared distances, in widths of the narrow kernel
    narrow: Floats
    wide: Floats  # twice as wide

    @classmethod
    def of(cls, dissimilarity: Floats) -> Self:
        wide = np.exp(np.minimum(dissimilarity, 600.0) / -8)
        return cls(dissimilarity, _counts(np.square(np.square(wide))), _counts(wide))

    def ratio(self, squares: Floats, freedom: Floats) -> Floats:
        """The local ratio of squares to their expected values, shrunk from the window's to the wide and the narrow
        kernel's.
        """
        ratio = (squares.sum(axis=0) + PRIOR_PROFILES) / (freedom.sum(axis=0) + PRIOR_PROFILES)
        for counts in (self.wide, self.narrow):
            ratio = (counts @ squares + PRIOR_PROFILES * ratio) / (counts @ freedom + PRIOR_PROFILES)
        return ratio


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """The errors of the predictions at a window's profiles. Arrays are (profile, mode) unless said otherwise."""

    kriging: Kriging
    predicted: Floats
    scores: Floats  # given each profile's own evidence too
    squares: Floats  # of the expected z, under kriging's own covariance
    resolved: Floats  # what those should be: the share of z that the profile's points show
    z: Floats  # the expected one, under the local covariance
    moments: Floats  # (profile, mode, mode): the expected ``z z'``, likewise
    residuals: Floats  # (profile, [squares, freedom], band): of what the modes leave
    coordinates: Floats  # (profile, coordinate): the position, the season and the predicted leading scores
    width: float = IN_SPACE[0]
    widening: Floats | float = 1.0  # (mode,)

    @classmethod
    def of(cls, kriging: Kriging, evidence: Evidence, residuals: Floats) -> Self:
        """Estimate the moments of z by two steps of EM. One, from independent modes, would understate their links."""
        groups = platforms(kriging.keys)
        mean, variance = kriging.left_out(groups)
        spread, rank = np.sqrt(variance), mean.shape[1]
        on_z = Evidence(
            spread * (evidence.shift - matvec(evidence.precision, mean)), evidence.precision * outer(spread, spread)
        )
        first = given(on_z, np.zeros(rank), np.ones(rank))
        resolved = np.maximum(1 - np.einsum("ikk->ik", first.covariance), 1e-9)
        rare = chdtri(np.maximum(resolved.sum(axis=1), 1.0), RARE)
        z = _within(first.mean, np.vecdot(first.mean, first.mean) / rare)
        residuals = np.stack([np.minimum(residuals[:, 0], ROUGHEST * residuals[:, 1]), residuals[:, 1]], axis=1)
        errors = cls(
            kriging,
            mean,
            mean + spread * first.mean,
            z**2,
            resolved,
            z,
            outer(z, z) + first.covariance,
            residuals,
            _coordinates(kriging.region.kernel, kriging.keys, mean),
        )

        apart = np.eye(len(mean), dtype=bool)
        for rows in groups:
            apart[np.ix_(rows, rows)] = True
        errors = min((replace(errors, width=width) for width in IN_SPACE), key=lambda trial: trial._loss(apart))
        kernels = errors.kernels(kriging.keys, mean, apart)
        covariance, factor = errors.covariance(kernels), noise_factor(errors.roughness(kernels), residuals)
        z_covariance = inverses(inverses(covariance) + on_z.precision / factor[:, None, None])
        z, local = matvec(z_covariance, on_z.shift / factor[:, None]), np.einsum("ikk->ik", covariance)
        z = _within(z, np.vecdot(z, z / local) / rare)
        widening = _widening(first.mean**2 / (resolved * local), resolved)
        return replace(errors, z=z, moments=outer(z, z) + z_covariance, widening=widening)

    def _loss(self, apart: Bools) -> float:
        """Twice the negative Gaussian log likelihood of the local variances, for the leading modes of a third of the
        profiles.
        """
        some, leading = slice(None, None, 3), slice(2 * WATER_MODES)
        kernels = self.kernels(self.kriging.keys[some], self.predicted[some], apart[some])
        ratio = kernels.ratio(squares := self.squares[:, leading], resolved := self.resolved[:, leading])
        return float(np.sum(resolved[some] * np.log(ratio) + squares[some] / ratio))

    def soft_clipped(self, mean: Floats) -> Floats:
        """Bend a mean to stay near the range of the profiles' scores, as a smooth kernel carries a front's slope into a
        gap.
        """
        low, high = self.scores.min(axis=0), self.scores.max(axis=0)
        inside, margin = np.clip(mean, low, high), OVERSHOOT * (high - low) + 1e-12
        return inside + margin * np.tanh((mean - inside) / margin)

    def kernels(self, keys: Floats, predicted: Floats, apart: Bools | None = None) -> LocalWeights:
        """The profiles' weights at some places. A profile has none at itself, or where ``apart`` is true."""
        theirs, count = self.coordinates, 1 + keys[:, BY_WATER].shape[1]
        origin, (place, _, water) = theirs.mean(axis=0), np.split(theirs.var(axis=0), [count, count + 2])
        in_space = self.width * place.sum() ** 0.5 + 1e-6
        widths = np.r_[[in_space] * count, [IN_SEASON] * 2, IN_WATER * np.sqrt(water + 0.5)]
        theirs, ours = (
            (theirs - origin) / widths,
            (_coordinates(self.kriging.region.kernel, keys, predicted) - origin) / widths,
        )
        squares = np.abs(np.vecdot(ours, ours)[:, None] + np.vecdot(theirs, theirs) - 2 * ours @ theirs.T)
        squares[keys[:, [NUMBER]] == self.kriging.keys[:, NUMBER] if apart is None else apart] = APART
        # In a gap the kernels widen until they hold some profiles. This is a smooth minimum of 1 + squares.
        nearest = np.square(np.square(1 / (1 + squares))).sum(axis=1, keepdims=True) ** -0.25
        return LocalWeights.of(squares / (1 + nearest / 4))

    def covariance(self, kernels: LocalWeights) -> Floats:
        """The covariance of z at each place. Correlations need more profiles than variances, and so are shrunk more."""
        n, rank = self.z.shape
        variance = kernels.ratio(self.squares, self.resolved) * self.widening
        overall = (self.moments.sum(axis=0) + PRIOR_LINKS * np.eye(rank)) / (n + PRIOR_LINKS)
        moments = self._summed_moments(kernels.wide) + PRIOR_LINKS * _with_variances(overall, variance)
        moments = self._summed_moments(kernels.narrow) + PRIOR_WIDE * _with_variances(moments, variance)
        return _with_variances(moments, variance)

    def _summed_moments(self, weights: Floats) -> Floats:
        """The weighted sum of the profiles' moments at each place. They are symmetric, so only a triangle is summed."""
        rows, columns = np.triu_indices(rank := self.z.shape[1])
        place = np.empty((rank, rank), np.int64)
        place[rows, columns] = place[columns, rows] = np.arange(len(rows))
        return (weights @ self.moments[:, rows, columns]).take(place, axis=1)

    def roughness(self, kernels: LocalWeights) -> Floats:
        """(place, band): the logarithm of the factor on the variance that the modes leave."""
        return np.log(kernels.ratio(*self.residuals.swapaxes(0, 1)))

    def given_similar_scores(
        self, kernels: LocalWeights, covariance: Floats, alone: Posterior, shown: Floats
    ) -> tuple[Posterior, Floats]:
        """The distribution of z, and the roughness, among the profiles whose leading scores resemble a measured one's.

        Each side of a front has its own link between levels and between variables, and a profile's points show its
        side. ``alone`` is its posterior under ``covariance``. The vaguer that is, the more alike all profiles count.

        ``shown`` is the number of modes that its points fix. A regression on so many from n profiles understates its
        error twice by ``shown / n``, and the covariance is widened by that.
        """
        theirs, ours = self.scores[:, :WATER_MODES], alone.mean[:, None, :WATER_MODES]
        widths = 2 * IN_WATER**2 * theirs.var(axis=0) + 10 * np.einsum("ikk->ik", alone.covariance)[:, :WATER_MODES]
        kernels = LocalWeights.of(kernels.dissimilarity / 16 + np.sum((ours - theirs) ** 2 / widths[:, None], axis=2))
        total = kernels.narrow.sum(axis=1)[:, None] + PRIOR_PROFILES
        mean = kernels.narrow @ self.z / total
        squares = (self._summed_moments(kernels.narrow) + PRIOR_PROFILES * covariance) / total[..., None]
        widening = (1 + (1 + shown[:, None]) / total) ** 2
        return Posterior(mean, (squares - outer(mean, mean)) * widening[..., None]), self.roughness(kernels)


def _coordinates(kernel: Kernel, keys: Floats, predicted: Floats) -> Floats:
    cycles = kernel.shapes.frequency[kernel.shapes.frequency > 0]
    phase = keys[:, TIME] * cycles.min() if len(cycles) else np.full(len(keys), np.nan)
    season = np.nan_to_num(np.column_stack([np.cos(phase), np.sin(phase)]))
    return np.hstack([kernel.embedded(keys, OF_CLIMATOLOGY), season, predicted[:, :WATER_MODES]])


def _counts(weights: Floats) -> Floats:
    """Scale weights to add up to Kish's effective sample size, or to less where all are tiny."""
    return weights * (weights.sum(axis=1) / (np.vecdot(weights, weights) + 1e-3))[:, None]


def _within(z: Floats, excess: Floats) -> Floats:
    """Shrink each row of z whose squared length is ``excess`` times its limit back to that limit."""
    return z / np.sqrt(np.maximum(excess, 1.0))[:, None]


def _widening(squares: Floats, weights: Floats) -> Floats:
    """For each mode, the factor on the variances with which 95% intervals hold 95% of these standardised errors.

    It mends tails that are not Gaussian, and the noise of a narrow kernel.
    """
    edge = np.quantile(squares, 0.95, axis=0, weights=weights, method="inverted_cdf")
    logs, counts = np.log(edge / Z95**2 + 1e-3), weights.sum(axis=0)
    overall = counts @ logs / (counts.sum() + PRIOR_TAILS)
    return np.exp((counts * logs + PRIOR_TAILS * overall) / (counts + PRIOR_TAILS))


def _with_variances(covariance: Floats, variance: Floats) -> Floats:
    """Rescale a covariance to these variances, keeping its correlations."""
    scale = np.sqrt(variance / np.einsum("...kk->...k", covariance))
    return covariance * outer(scale, scale)


def platforms(keys: Floats) -> list[Ints]:
    """The groups that are left out together: runs of each platform's profiles. A single platform gives none."""
    named = np.flatnonzero(keys[:, SERIES] >= 0)
    order = named[np.argsort(keys[named, SERIES], kind="stable")]
    by_series = np.split(order, np.flatnonzero(np.diff(keys[order, SERIES])) + 1)
    if len(by_series) < 2:
        return []
    runs = (
        np.array_split(rows, -(-len(rows) // LONGEST_GROUP)) if len(rows) > LONGEST_GROUP else [rows]
        for rows in by_series
    )
    return [run for of_series in runs for run in of_series if len(run) > 1]
