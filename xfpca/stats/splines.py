"""B-splines on [0, 1], in which every curve of a fit is written: cubic, or straight between shared levels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d

from xfpca.stats.block import Block, Floats
from xfpca.stats.design import WIDTH, Design

DEGREE = WIDTH - 1


@dataclass(frozen=True, eq=False)
class Basis:
    """The B-splines of one degree on given breaks."""

    breaks: Floats  # increasing, from 0 to 1
    degree: int = DEGREE

    @classmethod
    def uniform(cls, intervals: int) -> Basis:
        return cls(np.linspace(0.0, 1.0, intervals + 1))

    @classmethod
    def following(cls, levels: Floats, intervals: int) -> Basis:
        """A basis whose breaks are evenly spaced, but closer where ``levels`` are over twice as dense as on average.

        Observers sample most where most happens: half of a cast to 5,000 m may lie in the top 200.
        """
        bins = 256
        density = gaussian_filter1d(np.histogram(levels, bins, (0.0, 1.0))[0] * (bins / len(levels)), bins / 40)
        share = np.r_[0.0, np.cumsum(np.maximum(density, 2.0))]
        return cls(np.interp(np.linspace(0.0, share[-1], intervals + 1), share, np.linspace(0.0, 1.0, bins + 1)))

    @property
    def size(self) -> int:
        return len(self.breaks) + self.degree - 1

    @cached_property
    def knots(self) -> Floats:
        # The end spacings continue outward, so that differences of coefficients mean the same at the ends.
        steps, widths = np.arange(1, self.degree + 1), np.diff(self.breaks)
        return np.r_[-widths[0] * steps[::-1], self.breaks, 1 + widths[-1] * steps]

    def at(self, t: Floats) -> Floats:
        """The basis functions at t, as a dense matrix (t, basis function)."""
        # Copies, as scipy refuses the unaligned arrays that a cluster may send.
        return BSpline(np.array(self.knots), np.eye(self.size), self.degree)(np.array(t, np.float64))

    def design(self, block: Block) -> Design:
        """The basis functions at a block's points. scipy's ``design_matrix`` is slower, and blocks other threads."""
        start = np.searchsorted(self.breaks[1:-1], block.level, side="right")
        if self.degree == 1:
            first, rows = np.clip(start, 0, max(self.size - WIDTH, 0)), np.arange(len(start))
            u, hats = (block.level - self.breaks[start]) / np.diff(self.breaks)[start], np.zeros((len(start), WIDTH))
            hats[rows, start - first], hats[rows, start - first + 1] = 1 - u, u
            return Design(block, first, hats, self.size)
        left, per_width, first, last, *second = (row.take(start, mode="clip") for row in self._cubics)
        u = (block.level - left) * per_width
        v, entries = 1 - u, np.empty((len(u), WIDTH))
        entries[:, 0] = first = first * v * v * v
        entries[:, 3] = last = last * u * u * u
        entries[:, 1] = middle = ((second[0] * u + second[1]) * u + second[2]) * u + second[3]
        entries[:, 2] = 1 - first - middle - last
        return Design(block, start, entries, self.size)

    @cached_property
    def _cubics(self) -> Floats:
        """For each interval: its start, 1 / its width, and its first, last and second spline as cubics in u.

        u runs from 0 to 1 across the interval. The third spline follows, since the four add up to one.
        """
        u, left, widths = np.linspace(0.0, 1.0, WIDTH), self.breaks[:-1], np.diff(self.breaks)
        values, interval = self.at(left + u[:, None] * widths), np.arange(len(left))
        second = np.linalg.solve(np.vander(u), values[:, interval, interval + 1])
        return np.vstack(
            [left, 1 / widths, values[0, interval, interval], values[-1, interval, interval + DEGREE], second]
        )

    def quadrature(self, order: int = WIDTH) -> tuple[Floats, Floats]:
        """Gauss-Legendre nodes and weights in each interval; the default is exact for a product of two splines."""
        nodes, weights = np.polynomial.legendre.leggauss(order)
        half = np.diff(self.breaks)[:, None] / 2
        return (self.breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()

    @cached_property
    def gram(self) -> Floats:
        """The integrals of the products of the basis functions."""
        nodes, weights = self.quadrature()
        values = self.at(nodes)
        return (values.T * weights) @ values

    def convert(self, other: Basis, coefficients: Floats) -> Floats:
        """Project curves from the basis ``other`` onto this one, by least squares. Returns their coefficients."""
        nodes, weights = self.quadrature()
        return np.linalg.solve(self.gram, (self.at(nodes).T * weights) @ (other.at(nodes) @ coefficients))
