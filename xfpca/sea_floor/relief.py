"""The depth of the water on a regular grid of latitude and longitude."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import cKDTree

from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.sphere import KM_PER_DEGREE, cartesian

UNKNOWN = -1  # the code of a cell that the relief does not cover
MOST_STEPS = 2**15 - 1


@dataclass(frozen=True, eq=False)
class Relief:
    steps: NDArray[np.int16]  # (row, column), from the south-west: the depth, and 0 on land
    step: float  # m
    corner: Floats  # the latitude and the longitude of the south-western edge
    cell: Floats  # degrees of each

    @classmethod
    def of(cls, depth: Floats, corner: Floats, cell: Floats) -> Self:
        """A relief from depths in metres, NaN where unknown. Its step is a power of two, so whole metres stay whole."""
        step = 2.0 ** np.ceil(np.log2(np.nanmax(depth, initial=1e-3) / MOST_STEPS))
        steps = np.where(depth > 0, np.maximum(np.rint(depth / np.float32(step)), 1), 0).astype(np.int16)
        steps[np.isnan(depth)] = UNKNOWN
        return cls(steps, step, corner, cell)

    @property
    def is_ring(self) -> bool:
        """Whether its last column borders on its first."""
        return bool((self.steps.shape[1] + 0.5) * self.cell[1] >= 360)

    @property
    def cell_km(self) -> float:
        return float(self.cell[0] * KM_PER_DEGREE)

    def part(self, rows: slice, columns: slice) -> Self:
        corner = self.corner + self.cell * [rows.start, columns.start]
        return type(self)(self.steps[rows, columns], self.step, corner, self.cell)

    def in_cells(self, degrees: Floats) -> Floats:
        """Each place as fractional [row, column], in which a cell spans from its index to the next."""
        north, east = (degrees - self.corner).T
        spare = max(360 - self.steps.shape[1] * self.cell[1], 0.0) / 2  # so that what lies west of it is negative
        return np.column_stack([north, (east + spare) % 360 - spare]) / self.cell

    def centres(self, cells: Ints | Floats) -> Floats:
        return self.corner + (cells + 0.5) * self.cell

    def values_at(self, values: NDArray, degrees: Floats, outside: int) -> NDArray:
        """The entry of ``values``, an array on the relief's grid, in the cell that holds each place."""
        cells, shape = np.nan_to_num(self.in_cells(degrees), nan=-1e9), np.array(self.steps.shape)
        inside = ((cells >= -0.5) & (cells <= shape + 0.5)).all(axis=1)  # its edges may have been rounded
        row, column = np.clip(cells, 0, shape - 1).astype(np.int64).T
        return np.where(inside, values[row, column], outside)

    def depth_at(self, degrees: Floats) -> Floats:
        """The depth at each place in metres: zero on land, and NaN beyond the relief."""
        steps = self.values_at(self.steps, degrees, UNKNOWN)
        return np.where(steps == UNKNOWN, np.nan, steps * float(self.step))

    @cached_property
    def shore(self) -> "Shore":
        return Shore(self, self.steps > 0)


class Shore:
    """The wet cells at the edge of some water. The nearest water to any dry place is among them."""

    def __init__(self, relief: Relief, wet: Bools) -> None:
        self.cells = np.argwhere(wet & ~ndimage.binary_erosion(wet))
        self.tree = cKDTree(cartesian(relief.centres(self.cells)))

    def nearest(self, degrees: Floats) -> tuple[Floats, Ints]:
        """The distance in km from each place to the nearest wet cell, and that cell."""
        distance, which = self.tree.query(cartesian(degrees))
        return distance, self.cells[which]
