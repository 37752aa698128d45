"""Linearised presmoothing (section 2.2 of the paper), with a biweight kernel K and a cubic B-spline Q.

A profile's *features* are its kernel average and that average's slope at each knot, interleaved. Its presmoothed curve
is ``blend(t) @ features``. The features of values that are all one estimate the density g of the levels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from xfpca.stats.block import Block, Floats
from xfpca.stats.design import Design

_CUBIC = BSpline.basis_element(np.arange(-2.0, 3.0), extrapolate=False)


@dataclass(frozen=True)
class Presmoother:
    h: float  # the bandwidth, and the distance between knots

    @property
    def knots(self) -> Floats:
        """The knots, from -h to past 1 + h, so that the translates of Q add up to one on all of [0, 1]."""
        return self.h * np.arange(-1, int(1 / self.h + 1e-9) + 3)

    def design(self, block: Block) -> Design:
        """K_h(s - T) and its derivative in s, at the two knots s that each point T reaches."""
        cell = np.floor(block.level / self.h)
        x = (cell - block.level / self.h)[:, None] + np.arange(2.0)
        hump = 1 - x * x
        entries = np.stack([15 / 16 * hump * hump / self.h, -15 / 4 * x * hump / self.h**2], axis=2)
        return Design(block, 2 * (cell.astype(np.int64) + 1), entries.reshape(-1, 4), 2 * len(self.knots))

    def blend(self, t: Floats) -> Floats:
        """Q((t - s) / h), and that times (t - s), for each knot s."""
        offset = t[:, None] - self.knots
        q = np.nan_to_num(_CUBIC(offset / self.h))
        return np.stack([q, q * offset], axis=2).reshape(len(t), 2 * len(self.knots))

    def curve(self, features: Floats, t: Floats) -> Floats:
        """``features @ blend(t).T`` without the matrix, for a t too long to have one."""
        slopes = features[..., 1::2]
        return self._spline(features[..., ::2] - self.knots * slopes, t) + t * self._spline(slopes, t)

    def wide_blend(self, t: Floats) -> Floats:
        """Positive weights on the knots that reach across any gap, and add up to one."""
        weights = (1 + ((t[:, None] - self.knots) / self.h) ** 2) ** -3
        return weights / weights.sum(axis=1, keepdims=True)

    def inverse_density(self, ones: Floats, t: Floats) -> Floats:
        """1 / g(t), from the mean features of ones.

        Beside a gap, the estimate of g falls to zero or below, and the last point in reach would get all the weight. So
        g is kept above half of what the wide weights give, and whatever is divided by g fades to zero in the gap.
        """
        floor = self._spline(ones[..., ::2] @ self.wide_blend(self.knots).T, t) / 2
        return 1 / np.maximum(np.maximum(self.curve(ones, t), floor), 1e-9)

    def density_gradient(self, ones: Floats, t: Floats) -> Floats:
        """The derivative of log g(t) in the mean features of ones, as (t, feature)."""
        blend = self.blend(t)
        floor = np.zeros_like(blend)
        floor[:, ::2] = blend[:, ::2] @ self.wide_blend(self.knots) / 2
        return np.where((blend @ ones >= floor @ ones)[:, None], blend, floor) * self.inverse_density(ones, t)[:, None]

    def _spline(self, heights: Floats, t: Floats) -> Floats:
        """The sum over the knots s of their heights times Q((t - s) / h)."""
        return BSpline(self.h * np.arange(-3.0, len(self.knots) + 1), heights, 3, axis=-1)(t)


def features(design: Design, values: Floats) -> Floats:
    """The features of each profile, from a value at each of its points."""
    return design.cross(values) / np.maximum(design.block.row_size, 1)[:, None]


def density_features(block: Block, smoother: Presmoother) -> Floats:
    """The sum over profiles of the features of ones."""
    return features(smoother.design(block), np.ones(len(block.level))).sum(axis=0)


def presmoothed(block: Block, smoother: Presmoother, blend: Floats, centre: Floats) -> Floats:
    """``centre`` plus each profile's features times ``blend``; NaN for an empty profile."""
    curves = np.concatenate([features(smoother.design(piece), piece.value) @ blend.T for piece in block.pieces()])
    curves[block.row_size == 0] = np.nan
    return centre + curves
