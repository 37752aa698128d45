"""The water of a relief as a coarse graph that keeps its topology.

The relief is cut into square blocks, and each connected piece of water in a block is a node. An isthmus thus stays shut
and a strait open, however much narrower than a block they are. Water passes the sides of cells, and not their corners.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.sparse import coo_array, csr_array, eye_array

from xfpca.sea_floor.relief import Relief, Shore
from xfpca.stats.block import Floats, Ints

# cells. Smaller water is most often a bay whose mouth the relief has lost, so it joins the nearest other water.
POND = 25
PLACES_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Mesh:
    relief: Relief
    block: int  # cells along a side
    node: NDArray[np.int32]  # of each cell; -1 for none
    area: Floats  # of each node, in blocks
    centroid: Floats  # (node, [row, column])
    borders: csr_array  # (node, node): the length that they share, in the sides of a block

    @classmethod
    def of(cls, relief: Relief, block: int) -> Self:
        body = ndimage.label(relief.steps > 0)[0]
        sizes = np.bincount(body.ravel(), minlength=2)
        wet = (sizes >= min(POND, sizes[1:].max()))[body] & (body > 0)
        rows, columns = (np.arange(size) + np.arange(size) // block for size in wet.shape)  # a gap after each block
        apart = np.zeros((rows[-1] + 1, columns[-1] + 1), bool)
        apart[rows[:, None], columns] = wet
        labels, count = ndimage.label(apart)
        node = labels[rows][:, columns] - 1
        nodes, cells = node[wet], np.nonzero(wet)
        sizes = np.bincount(nodes, minlength=count)
        centroid = np.column_stack([np.bincount(nodes, index, count) / sizes for index in cells])
        return cls(relief, block, node, sizes / block**2, centroid, _borders(node, block, count, relief.is_ring))

    @cached_property
    def neighbours(self) -> csr_array:
        """The nodes within two steps of each node. In open water, they include all that its places interpolate from."""
        steps = self.borders + eye_array(len(self.area))
        return csr_array(steps @ steps)

    @cached_property
    def shore(self) -> Shore:
        return Shore(self.relief, self.node >= 0)

    @property
    def coastal(self) -> Ints:
        """The nodes that border on land."""
        wet = self.node >= 0
        return np.unique(self.node[wet & ~ndimage.binary_erosion(wet, border_value=1)]).astype(np.int64)

    def interpolated(self, values: Floats, degrees: Floats) -> Floats:
        """Interpolate (node, column) values to places: smoothly, and never across land.

        A place on land takes the values of the nearest water.
        """
        pieces = np.array_split(degrees, len(degrees) // PLACES_AT_ONCE + 1)
        return np.vstack([self._weights(piece) @ values for piece in pieces])

    def _weights(self, degrees: Floats) -> csr_array:
        node, cells = self.relief.values_at(self.node, degrees, -1), self.relief.in_cells(degrees) - 0.5
        if (dry := node < 0).any():
            cells[dry] = nearest = self.shore.nearest(degrees[dry])[1]
            node[dry] = self.node[tuple(nearest.T)]
        near = self.neighbours[node]
        place = np.repeat(np.arange(len(node)), np.diff(near.indptr))
        offset, width = np.abs(cells[place] - self.centroid[near.indices]), self.node.shape[1]
        if self.relief.is_ring:
            offset[:, 1] = np.minimum(offset[:, 1], width - offset[:, 1])
        x = offset / self.block  # the quadratic B-spline, which reproduces a slope
        weights = np.where(x < 0.5, 0.75 - x**2, np.maximum(1.5 - x, 0.0) ** 2 / 2).prod(axis=1) + 1e-12
        return csr_array((weights / np.bincount(place, weights)[place], near.indices, near.indptr), near.shape)


def _borders(node: NDArray[np.int32], block: int, count: int, is_ring: bool) -> csr_array:
    sides = [(grid[block - 1 : -1 : block], grid[block::block]) for grid in (node, node.T)]
    sides += [(node[:, -1], node[:, 0])] * is_ring
    one, other = (np.concatenate([cells.ravel() for cells in side]) for side in zip(*sides, strict=True))
    wet = (one >= 0) & (other >= 0) & (one != other)
    lengths = coo_array((np.full(wet.sum(), 1 / block), (one[wet], other[wet])), (count, count))
    return csr_array(lengths + lengths.T)
