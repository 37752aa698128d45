"""One axis of a covariate's grid: the two cells around a position, and the weight of each in an interpolation."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfpca.layouts.grids import eastward, is_ring
from xfpca.stats.block import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Axis:
    """Cells in rising order. Each has its value at a knot, and reaches from ``lower`` to ``upper``."""

    knots: Floats
    lower: Floats
    upper: Floats
    index: Ints  # of each cell in the user's array
    bridged: float = np.inf  # the widest gap between cells that is interpolated across
    cycle: float | None = None  # after which positions repeat
    stamps: Floats | None = None  # the cells' labels, where those are not the knots

    @classmethod
    def of(cls, knots: Floats, index: Ints) -> Self:
        """Cells that meet halfway between their rising knots."""
        half = np.diff(knots) / 2 if len(knots) > 1 else np.zeros(1)
        edges = np.r_[knots[0] - half[0], (knots[:-1] + knots[1:]) / 2, knots[-1] + half[-1]]
        return cls(knots, edges[:-1], edges[1:], index)

    @classmethod
    def of_longitude(cls, longitude: Floats) -> Self:
        rising, index = eastward(longitude)
        axis = cls.of(rising, index)
        return axis.closed(360.0) if is_ring(rising) else replace(axis, cycle=360.0)

    def closed(self, cycle: float) -> Self:
        """The axis as a ring: the last cell is repeated before the first, and the first after the last."""
        around = np.r_[-1, np.arange(len(self.knots)), 0]
        shift = np.r_[-cycle, np.zeros(len(self.knots)), cycle]
        knots, lower, upper = (values[around] + shift for values in (self.knots, self.lower, self.upper))
        return replace(self, knots=knots, lower=lower, upper=upper, index=self.index[around], cycle=cycle)

    def only(self, kept: Bools) -> Self:
        cells = {name: getattr(self, name) for name in ("knots", "lower", "upper", "index", "stamps")}
        return replace(self, **{name: values[kept] for name, values in cells.items() if values is not None})

    def around(self, x: Floats, nearest: bool) -> tuple[Ints, Ints, Floats]:
        """The cells before and after each position, and the weight of the second, which is NaN off the axis.

        Where one cell has all the weight, it is given twice, so that the other is never read.
        """
        x = np.where(np.isfinite(x), x, np.nan)
        if self.cycle:
            is_closed = self.knots[-1] - self.knots[0] > self.cycle
            origin = self.knots[0] if is_closed else self.lower[0]
            x = (x - origin) % self.cycle + origin
        after = np.searchsorted(self.knots, x, "right")
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(self.knots) - 1)
        end, start = self.upper[before], self.lower[after]
        is_bridged = (before < after) & (start - end <= self.bridged)
        in_before = (self.lower[before] <= x) & ((x < end) | ((x == end) & np.isinf(self.bridged)))
        in_after = (start <= x) & (x < self.upper[after])
        if nearest:
            between = (x >= (end + start) / 2).astype(float)
        else:
            between = (x - self.knots[before]) / np.where(is_bridged, self.knots[after] - self.knots[before], 1)
        weight = np.select([is_bridged, in_before, in_after], [between, 0.0, 1.0], np.nan)
        if self.stamps is not None:  # a profile with the same time stamp as a cell takes that cell's value
            weight = np.select([x == self.stamps[after], x == self.stamps[before]], [1.0, 0.0], weight)
        before, after = np.where(weight == 1, after, before), np.where(weight == 0, before, after)
        return self.index[before], self.index[after], weight
