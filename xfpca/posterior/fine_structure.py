"""Complete a rough profile between its points: the modes, plus the fine structure that the points show.

The fine structure is ``s(t) u(t)``, as in ``model.fine``. ``Bridges`` first estimates u at the points. Since u is
Markov, it is an Ornstein-Uhlenbeck bridge between two neighbouring points, and depends on those two alone.
docs/format.md has the formulas.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.model.cells import distinct_points
from xfpca.model.evidence import Posterior
from xfpca.model.fine import LevelChain, Texture, autoregression
from xfpca.model.model import Model
from xfpca.model.residuals import FAR
from xfpca.model.roughness import fine_factor
from xfpca.stats.block import Block, Bools, Floats, Ints

LAYER = 4.0  # standard deviations; a larger step between neighbouring points is a real layer, and not noise
SPIKE = 2 * FAR  # the same for a lone point that steps out and back; the kinks of real soundings exceed FAR


@dataclass(frozen=True, eq=False)
class SmoothPart:
    """The mean plus the modes, at some levels of some profiles. The fields broadcast against each other."""

    owner: Ints
    level: Floats
    value: Floats
    error_root: Floats  # (..., mode): the loadings times a root of the scores' covariance
    spread: Floats  # s(t), the standard deviation of the fine structure
    noise: Floats  # the noise variance; at measured points, with their known errors

    @classmethod
    def at_points(cls, block: Block, model: Model, texture: Texture, posterior: Posterior) -> Self:
        design = model.basis.design(block)
        value = model.fitted_at(design, posterior.mean)
        spread, noise = np.exp(design.curve(texture.log_variance) / 2), np.exp(design.curve(texture.log_noise))
        spread *= fine_factor(posterior, model, block.level, block.owner) ** 0.5
        noise = block.with_error(noise)
        return cls(block.owner, block.level, value, design.curves(model.loadings @ posterior.root()), spread, noise)

    def select(self, keep: Bools) -> Self:
        return type(self)(*(values[keep] for values in vars(self).values()))


class Gaps:
    """The measured points on either side of some levels, and the weights of the bridge between them.

    ``below`` and ``above`` are the points' indices. ``down`` and ``up`` are the distances to them, which are infinite
    where there is no point. The expected u is ``w_down u[below] + w_up u[above]``.
    """

    def __init__(self, below: Ints, above: Ints, down: Floats, up: Floats, length: float) -> None:
        self.below, self.above, self.down, self.up, self.length = below, above, down, up, length
        a_down, a_up = np.exp(-down / length), np.exp(-up / length)
        q_down, self.q_up, self.a = 1 - a_down**2, 1 - a_up**2, a_down * a_up
        self.q = np.maximum(1 - self.a**2, 1e-300)
        self.w_down, self.w_up = a_down * self.q_up / self.q, a_up * q_down / self.q
        # The variance of u given those two values: 0 at a point, and 1 far from any.
        self.unknown = q_down * self.q_up / self.q

    @classmethod
    def open(cls, shape: tuple[int, ...], length: float) -> Self:
        """The gaps of profiles that have no points."""
        return cls(
            np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.full(shape, np.inf), np.full(shape, np.inf), length
        )

    def reach(self, to_low: Floats, to_high: Floats) -> Floats:
        """The integral of the bridge's covariance with each level, across its gap.

        The integral stops at limits that lie ``to_low`` below the level and ``to_high`` above it.
        """
        back, on = np.minimum(self.down, to_low) / self.length, np.minimum(self.up, to_high) / self.length
        across = -np.expm1(-back - on)
        through = self.w_down * np.exp(back - self.down / self.length) + self.w_up * np.exp(on - self.up / self.length)
        return self.length * np.maximum(-np.expm1(-back) - np.expm1(-on) - across * through, 0.0)


@dataclass(frozen=True, eq=False)
class Interpolated:
    """The profile at some levels, with its fine structure, and the parts of its error."""

    estimate: Floats  # of the whole profile, before the corrections
    corrections: Floats  # (3, ...): toward a straight line, and by the bends of two cubics; see ``Bridges.at``
    of_points: Floats  # the variance that comes from the scores and from the neighbouring points
    between: Floats  # the variance of the bridge itself, between the points
    error_root: Floats  # (..., mode): as in ``SmoothPart``, less what the fine structure absorbs
    roughness: Floats  # a factor on the fine structure's variance in each gap
    gaps: Gaps


def spikes(block: Block, smooth: SmoothPart, texture: Texture) -> Bools:
    """Which points lie far from both their neighbours, on the same side. Two such points in a row are a layer."""
    a, q = autoregression(block, texture.length)
    ratio, u = smooth.noise / smooth.spread**2, (block.value - smooth.value) / smooth.spread
    spread = np.sqrt(
        q + ratio + a**2 * np.roll(ratio, 1) + np.sum(_steps(smooth.error_root.T / smooth.spread, a) ** 2, axis=0)
    )
    next_spread = np.where(
        np.roll(block.follows, -1),
        np.roll(spread, -1),
        np.sqrt(1 + ratio + np.vecdot(smooth.error_root, smooth.error_root) / smooth.spread**2),
    )
    up, down = _steps(u, a) / spread, (u - np.roll(a * u, -1)) / next_spread
    beside = np.maximum(
        np.roll(u, 1) * np.sign(u) * block.follows, np.roll(u, -1) * np.sign(u) * np.roll(block.follows, -1)
    )
    return (np.minimum(abs(up), abs(down)) > SPIKE) & (up * down > 0) & (up * u > 0) & (beside < abs(u) / 4)


class Bridges:
    """The posterior of each profile's fine structure u at its points, from which ``at`` interpolates it."""

    def __init__(self, block: Block, model: Model, texture: Texture, posterior: Posterior) -> None:
        block, count = distinct_points(block)
        smooth = SmoothPart.at_points(block, model, texture, posterior)
        keep = ~spikes(block, smooth, texture)
        block, smooth, noise = block.points(keep), smooth.select(keep), (smooth.noise / count)[keep]
        (a, q), residual, ratio = (
            autoregression(block, texture.length),
            block.value - smooth.value,
            noise / smooth.spread**2,
        )

        # The innovations have heavy tails, so their variances are adapted to each profile. A large step gets a variance
        # of its own size, and the others get the local mean of their expected squares.
        usual = q * texture.calm**a
        layers = _steps(residual / smooth.spread, a) ** 2 - LAYER**2 * (usual + ratio + a**2 * np.roll(ratio, 1))
        chain = LevelChain(a, usual + np.maximum(layers, 0.0), smooth.spread, noise)
        seen = chain.q * (1 + chain.q * (chain.solve_differences(residual) ** 2 - chain.diagonals[0])) / usual
        innovation = np.maximum(usual * _local_mean(seen, block.follows) ** a, layers)
        chain = LevelChain(a, innovation, smooth.spread, noise)

        rows = np.vstack([residual, smooth.error_root.T])
        rows -= noise * chain.solve(rows)
        values = np.stack([smooth.value + rows[0], rows[0]])
        self.block, self.model, self.texture, self.posterior, self.chain = block, model, texture, posterior, chain
        # One padded entry stands for the missing neighbour of a level beyond either end of a profile.
        self.level, self.owner = np.r_[block.level, 0.0], np.r_[block.owner, -1]
        self.u = np.pad((rows / smooth.spread).T, ((0, 1), (0, 0)))  # its mean, then its change with the scores
        self.variance = np.r_[np.maximum(ratio * (1 - noise * chain.diagonals[1]), 0.0), 0.0]
        self.of_innovation = np.r_[innovation * (1 - innovation * chain.diagonals[0]), 0.0]
        self.sparseness = np.r_[(block.mean_gaps * texture.density)[block.owner], 0.0]
        self.roughness = np.r_[innovation / q, 1.0]
        self.values, self.slopes = (np.pad(x, ((0, 0), (0, 1))) for x in (values, _slopes(block, values)))

    def on_levels(self, t: Floats, rows: Floats, estimate: Floats) -> SmoothPart:
        """The smooth part of all the profiles at the same levels t, whose basis functions are ``rows``."""
        error_root, spread = (
            rows @ self.model.loadings @ self.posterior.root(),
            np.exp(rows @ self.texture.log_variance / 2),
        )
        spread = spread * fine_factor(self.posterior, self.model, t) ** 0.5
        return SmoothPart(
            np.arange(len(self.block))[:, None], t, estimate, error_root, spread, self.model.noise_variance(t)
        )

    def corrected(self, bridge: Interpolated) -> Floats:
        """The estimate plus the corrections for curvature, with their calibrated weights."""
        return bridge.estimate + np.tensordot(self.texture.curvature, bridge.corrections, 1)

    def at(self, smooth: SmoothPart) -> Interpolated:
        """The profiles at the levels of ``smooth``, with three corrections for curvature.

        The bridge is nearly straight, but real profiles curve. The first correction leads to a straight line between
        the points. The second is the bend of PCHIP's monotone cubic through the whole profile, which does not overshoot
        the base of a mixed layer. The third is the bend of a plain cubic through the fine structure.
        """
        above = np.searchsorted(2 * self.owner[:-1] + self.level[:-1], 2 * smooth.owner + smooth.level, side="right")
        below = above - 1
        down = np.where(self.owner[below] == smooth.owner, np.abs(smooth.level - self.level[below]), np.inf)
        up = np.where(self.owner[above] == smooth.owner, np.abs(self.level[above] - smooth.level), np.inf)
        gaps, u_at_points = (
            Gaps(below, above, down, up, self.texture.length),
            self.u[:, : 1 + smooth.error_root.shape[-1]],
        )
        w_down, w_up, unknown, a, q = gaps.w_down, gaps.w_up, gaps.unknown, gaps.a, gaps.q

        u = w_down[..., None] * u_at_points[below] + w_up[..., None] * u_at_points[above]
        estimate, error_root = (
            smooth.value + smooth.spread * u[..., 0],
            smooth.error_root - smooth.spread[..., None] * u[..., 1:],
        )
        # The covariance of the two neighbours follows from the variance of the innovation between them.
        low, high = self.variance[below], self.variance[above]
        at_points = w_down**2 * low + w_up**2 * high + unknown / q * (high + a**2 * low - self.of_innovation[above])
        of_points = smooth.spread**2 * np.maximum(at_points, 0.0) + np.vecdot(error_root, error_root)

        inside = np.isfinite(down + up)
        gap = np.where(inside, np.maximum(down + up, 1e-300), 1.0)
        x, rise = np.where(inside, down, 0.0) / gap, self.values[:, above] - self.values[:, below]
        bends = (1 - x) * (gap * self.slopes[:, below] - rise) - x * (gap * self.slopes[:, above] - rise)
        corrections = np.stack([self.values[0, below] + x * rise[0] - estimate, *(x * (1 - x) * bends)])
        corrections *= inside * np.exp(-((gap / self.texture.span) ** 2) - self.sparseness[above] ** 4)
        roughness = np.where(inside, self.roughness[above], 1.0)
        return Interpolated(
            estimate, corrections, of_points, smooth.spread**2 * unknown * roughness, error_root, roughness, gaps
        )


def _local_mean(values: Floats, follows: Bools) -> Floats:
    """The mean over each interval, its two neighbours in the profile, and one more interval whose value is one."""
    inside, counted = np.where(follows, values, 0.0), 1.0 * follows
    return (1 + inside + np.roll(inside, 1) + np.roll(inside, -1)) / (
        1 + counted + np.roll(counted, 1) + np.roll(counted, -1)
    )


def _steps(u: Floats, a: Floats) -> Floats:
    return u - a * np.roll(u, 1, axis=-1)


def _slopes(block: Block, values: Floats) -> Floats:
    """The slopes at each point: PCHIP's for the first row of ``values``, and a parabola's for the second."""
    before = np.where(block.follows, np.diff(block.level, prepend=0.0), 1.0)
    after, has_after = np.roll(before, -1), np.roll(block.follows, -1)
    into = np.diff(values, prepend=0.0) / before
    out = np.roll(into, -1, axis=1)
    into, out = np.where(block.follows, into, out), np.where(has_after, out, into)
    w_into, w_out, product = before + 2 * after, 2 * before + after, into[0] * out[0]
    monotone = np.where(product > 0, (w_into + w_out) * product, 0.0) / np.where(
        product > 0, w_into * out[0] + w_out * into[0], 1.0
    )
    return np.stack([monotone, (after * into[1] + before * out[1]) / (before + after)])
