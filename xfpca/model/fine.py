"""Fine structure: the part of a rough profile that the modes leave, but that neighbouring points share.

It is ``s(t) u(t)``, where u is an Ornstein-Uhlenbeck process of unit variance, independent from profile to profile. At
rising levels, ``u[j] = a[j] u[j - 1] + N(0, q[j])``, with ``a = exp(-gap / length)`` and ``q = 1 - a^2``. Every solve
with its covariance is therefore linear in the number of points.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from xfpca.stats.block import Block, Floats
from xfpca.stats.design import WIDTH, Design

WIDEST_RANGE = 1e9  # the largest factor on an outlier's noise variance; more would be lost to rounding


@dataclass(frozen=True, eq=False)
class Fine:
    """The fine structure of a profile that is averaged in cells. The evidence on the scores depends only on this."""

    length: float  # the distance over which the correlation falls by a factor of e
    log_variance: Floats  # (basis function,): the spline of log s^2


@dataclass(frozen=True, eq=False)
class Texture(Fine):
    """The fine structure and the noise of single points, with which a profile is completed between them.

    Single points tell the two apart, which cells cannot. ``posterior.calibration`` sets the fields from ``curvature``
    on.
    """

    log_noise: Floats  # (basis function,)
    calm: float = 1.0  # a factor on the innovations across short gaps, under one where profiles are smooth up close
    curvature: Floats = field(default_factory=lambda: np.zeros(3))  # the weights of the corrections in ``Bridges.at``
    span: float = 1.0  # the width of a gap across which those corrections fade
    density: float = 0.0  # points for each unit of the axis; in a profile with fewer, the corrections fade too
    widening: float = 1.0  # a factor on the variance between two points
    heave: float = 0.0  # a factor on the displacement between points; 0 if the fine structure is not drawn as heave
    sloped: float = 1.0  # 1 if derivatives include the fine structure, as they do from format 3 on


def autoregression(block: Block, length: float) -> tuple[Floats, Floats]:
    """The autoregression's a and q at each point of a rising block. At a profile's first point, a is 0."""
    gaps = np.where(block.follows, np.diff(block.level, prepend=0.0), np.inf)
    return np.exp(-gaps / length), -np.expm1(-2 * gaps / length)


class LevelChain:
    """Solves with the covariance S of fine structure plus noise, at the points of a rising block.

    The differences ``(D x)[j] = x[j] / s[j] - a[j] x[j - 1] / s[j - 1]`` have a tridiagonal covariance T, so ``S^-1 =
    D' T^-1 D``. This holds even without noise or at equal levels, where a precision matrix would be infinite. The point
    is the last axis of every argument.
    """

    def __init__(self, a: Floats, q: Floats, spread: Floats, noise: Floats) -> None:
        self.a, self.q, self.spread, self.noise = a, q, spread, noise
        ratio = noise / spread**2
        # The matrix is padded, because LAPACK's wrappers refuse one with fewer than two rows.
        self._beside = np.r_[-a[1:] * ratio[:-1], 0.0, 0.0][: len(a) + 1]
        self._diagonal = np.r_[q + ratio + a**2 * np.roll(ratio, 1), 1.0, 1.0]
        self._pivots, self._lower, _ = dpttrf(self._diagonal, self._beside)

    @classmethod
    def of(cls, design: Design, precision: Floats, fine: Fine) -> Self:
        return cls(
            *autoregression(design.block, fine.length), np.exp(design.curve(fine.log_variance) / 2), 1 / precision
        )

    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum() + 2 * np.log(self.spread).sum())

    def solve_differences(self, x: Floats, innovations: Floats | None = None) -> Floats:
        """T^-1 (D x + innovations). Times q, this gives the expected innovations of u."""
        n, scaled = len(self.a), x / self.spread
        differences = np.zeros((*x.shape[:-1], n + 2))
        np.multiply(scaled[..., :-1], -self.a[1:], out=differences[..., 1:n])
        differences[..., :n] += scaled if innovations is None else scaled + innovations
        return dpttrs(self._pivots, self._lower, differences.T, overwrite_b=True)[0].T[..., :n]

    def transposed_differences(self, v: Floats) -> Floats:
        """D' v. For ``v = solve_differences(x)`` that is S^-1 x: the expected noise over its variance."""
        product = v / self.spread
        product[..., :-1] -= v[..., 1:] * (self.a[1:] / self.spread[:-1])
        return product

    def solve(self, x: Floats) -> Floats:
        return self.transposed_differences(self.solve_differences(x))

    def gram(self, design: Design) -> Floats:
        """``[B y]' S^-1 [B y]`` for each profile. The loop has a step for each point of the longest profile."""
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
        """The diagonals of T^-1 and of S^-1. The first comes from the pivots of elimination from either end."""
        n, a = len(self.a), np.roll(self.a, -1)
        backward = dpttrf(self._diagonal[::-1], self._beside[::-1])[0][::-1]
        diagonal = 1 / (self._pivots + backward - self._diagonal)
        return diagonal[:n], (diagonal[:n] + a * (a + 2 * self._lower[:n]) * diagonal[1:-1]) / self.spread**2
