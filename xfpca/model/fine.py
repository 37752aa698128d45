"""Fine structure: what the modes leave of a rough profile, as a Markov process along the level.

It is ``s(t) u(t)``, where u is an Ornstein-Uhlenbeck process of unit variance that is private to the profile.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from xfpca.stats.block import Block, Floats
from xfpca.stats.design import WIDTH, Design

WIDEST_RANGE = 1e9  # of an outlier's noise variance over the usual one; more would be lost to rounding


@dataclass(frozen=True, eq=False)
class Fine:
    """As the cells of a profile see it. That is all that its evidence on the modes depends on."""

    length: float  # over which the correlation falls by e
    log_variance: Floats  # (basis function,): the spline of log s^2


@dataclass(frozen=True, eq=False)
class Texture(Fine):
    """As single points see it, from which a profile is completed. They tell it from the noise, as cells cannot."""

    log_noise: Floats  # (basis function,)
    calm: float = 1.0  # a factor on the innovations across short gaps, under one where profiles are smooth up close
    curvature: Floats = field(default_factory=lambda: np.zeros(3))  # the weights of the corrections for it
    span: float = 1.0  # the gap across which those fade
    widening: float = 1.0  # of the variance between two points
    heave: float = 0.0  # a factor on the displacement between points; 0 if it is not drawn as one
    sloped: float = 1.0  # 1 if derivatives include it, as they do from format 3 on


def memories(block: Block, length: float) -> tuple[Floats, Floats]:
    """For points in rising order, a and q of ``u = a u_before + N(0, q)``."""
    gaps = np.where(block.follows, np.diff(block.level, prepend=0.0), np.inf)
    return np.exp(-gaps / length), -np.expm1(-2 * gaps / length)


class LevelChain:
    """The covariance S of fine structure plus noise, at a block's points in rising order.

    The differences ``D x = x / s - a (x / s)_before`` have a tridiagonal covariance T, and ``S^-1 = D' T^-1 D``. That
    holds with no noise and at equal levels alike, where a precision would be infinite. Arguments are (..., point).
    """

    def __init__(self, a: Floats, q: Floats, spread: Floats, noise: Floats) -> None:
        self.a, self.q, self.spread, self.noise = a, q, spread, noise
        ratio = noise / spread**2
        # One spare row, as LAPACK's wrappers refuse fewer than two.
        self._beside = np.r_[-a[1:] * ratio[:-1], 0.0, 0.0][: len(a) + 1]
        self._diagonal = np.r_[q + ratio + a**2 * np.roll(ratio, 1), 1.0, 1.0]
        self._pivots, self._lower, _ = dpttrf(self._diagonal, self._beside)

    @classmethod
    def of(cls, design: Design, precision: Floats, fine: Fine) -> Self:
        return cls(*memories(design.block, fine.length), np.exp(design.curve(fine.log_variance) / 2), 1 / precision)

    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum() + 2 * np.log(self.spread).sum())

    def shocks(self, x: Floats, innovations: Floats | None = None) -> Floats:
        """T^-1 (D x + innovations). Times q, these are the expected innovations of u."""
        n, scaled = len(self.a), x / self.spread
        differences = np.zeros((*x.shape[:-1], n + 2))
        np.multiply(scaled[..., :-1], -self.a[1:], out=differences[..., 1:n])
        differences[..., :n] += scaled if innovations is None else scaled + innovations
        return dpttrs(self._pivots, self._lower, differences.T, overwrite_b=True)[0].T[..., :n]

    def pulls(self, shocks: Floats) -> Floats:
        """S^-1 x, from its shocks. Times the noise variance, this is the expected noise."""
        pulls = shocks / self.spread
        pulls[..., :-1] -= shocks[..., 1:] * (self.a[1:] / self.spread[:-1])
        return pulls

    def solve(self, x: Floats) -> Floats:
        return self.pulls(self.shocks(x))

    def gram(self, design: Design) -> Floats:
        """``[B y]' S^-1 [B y]`` for each profile, of few points each: the recursion runs through all at once."""
        block, n, size = design.block, len(design.block), design.size + 1
        place = np.arange(len(self.a)) - block.starts[block.owner]
        depth, slot = int(block.row_size.max(initial=0)), place * n + block.owner
        scale = 1 / np.sqrt(self._pivots[:-2])
        columns = np.column_stack([design.start[:, None] + np.arange(WIDTH), np.full(len(slot), size - 1)])
        entries = np.column_stack([design.entries, block.value]) / self.spread[:, None]
        white, carried = np.zeros(depth * n * size), np.zeros(depth * n)
        white[slot[:, None] * size + columns] = entries * scale[:, None]
        white[slot[1:, None] * size + columns[:-1]] -= entries[:-1] * (self.a * scale)[1:, None]
        carried[slot[1:]] = self._lower[: len(slot)][:-1] * scale[1:] / scale[:-1]
        rows, factors = white.reshape(depth, n, size), carried.reshape(depth, n, 1)
        for j in range(1, depth):
            rows[j] -= factors[j] * rows[j - 1]
        return rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)

    @cached_property
    def diagonals(self) -> tuple[Floats, Floats]:
        """Of T^-1, from the pivots of elimination from either end, and of S^-1."""
        n, a = len(self.a), np.roll(self.a, -1)
        backward = dpttrf(self._diagonal[::-1], self._beside[::-1])[0][::-1]
        own = 1 / (self._pivots + backward - self._diagonal)
        return own[:n], (own[:n] + a * (a + 2 * self._lower[:n]) * own[1:-1]) / self.spread**2
