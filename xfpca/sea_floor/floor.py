"""The sea floor of a fit: the level of the floor, and the coordinates for distances by water, at any place."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from xfpca.errors import DataError
from xfpca.sea_floor.detours import DIMENSIONS, detours
from xfpca.sea_floor.mesh import Mesh
from xfpca.sea_floor.relief import Relief
from xfpca.sea_floor.vertical import Vertical
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sphere import KM_PER_DEGREE, extent, size_of, widened

BLOCKS_FOR_PROFILE, FEWEST_BLOCKS, MOST_BLOCKS = 4, 1500, 12_000  # so that the mesh costs a small part of any fit
LEAST_MARGIN, MOST_MARGIN = 20, 20.0  # of the mesh beyond the profiles: in cells, and in degrees
LONGEST_REACH = 2500.0  # km; water that is farther away says nothing, with or without land between
BOTTOMLESS = 1e30


@dataclass(frozen=True, eq=False)
class SeaFloor:
    relief: Relief
    vertical: Vertical
    window: Ints  # the first and the last row and column of the mesh, and its block
    nodes: Floats  # as from ``detours``

    @classmethod
    def of(cls, relief: Relief, vertical: Vertical, degrees: Floats) -> Self:
        """The sea floor for profiles at these places. Its mesh reaches half their extent beyond them."""
        bounds, shape = extent(degrees), np.array(relief.steps.shape)
        margin = max(min(size_of(bounds) / 2, MOST_MARGIN), LEAST_MARGIN * relief.cell[0])
        south, north, west, east = widened(bounds, margin)
        middle = relief.in_cells(np.array([[south + north, west + east]]) / 2)[0]
        half = np.array([north - south, east - west]) / 2 / relief.cell
        first, last = np.clip([np.floor(middle - half), np.ceil(middle + half)], 0, shape)
        if relief.is_ring and last[1] - first[1] < 2 * half[1]:  # it crosses the seam
            first[1], last[1] = 0, shape[1]
        blocks = np.clip(BLOCKS_FOR_PROFILE * len(degrees), FEWEST_BLOCKS, MOST_BLOCKS)
        block = np.ceil(np.sqrt(np.prod(last - first) / blocks))
        window = np.array([first[0], last[0], first[1], last[1], block], np.int64)
        mesh = _mesh(relief, window)
        floor = cls(relief, vertical, window, detours(mesh, min(size_of(bounds) * KM_PER_DEGREE / 2, LONGEST_REACH)))
        vars(floor)["mesh"] = mesh
        return floor

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached mesh, so that dask sees the same input whether or not it has been built."""
        return {name: value for name, value in vars(self).items() if name != "mesh"}

    @cached_property
    def mesh(self) -> Mesh:
        return _mesh(self.relief, self.window)

    def waters_at(self, degrees: Floats) -> Floats:
        """(place, [body of water, e]), as in ``detours``; NaN without a position."""
        if len(self.nodes) != len(self.mesh.area):  # checked only here, since opening a fit does not build its mesh
            raise DataError("This fit is damaged: its mesh does not match its relief. Open an unchanged copy.")
        waters, known = np.full((len(degrees), 1 + DIMENSIONS), np.nan), np.isfinite(degrees).all(axis=1)
        waters[known] = self.mesh.interpolated(self.nodes, degrees[known])
        waters[:, 0] = np.rint(waters[:, 0])
        return waters

    def levels_at(self, degrees: Floats) -> Floats:
        """The level of the floor at each place; NaN on land and beyond the relief."""
        depth = self.relief.depth_at(degrees)
        return self.vertical.levels_at(np.where(depth > 0, depth, np.nan), degrees[:, 0])

    def under_profiles(self, degrees: Floats, deepest: Floats) -> Floats:
        """As ``levels_at``, but no shallower than the level to which each profile has shown that there is water."""
        sign = self.vertical.sign
        reach = np.maximum(np.fmax(sign * self.levels_at(degrees), sign * deepest), 1 / BOTTOMLESS)
        return sign * np.where(np.isnan(degrees[:, 0]), BOTTOMLESS, reach)


def _mesh(relief: Relief, window: Ints) -> Mesh:
    south, north, west, east, block = window.astype(np.int64).tolist()
    return Mesh.of(relief.part(slice(south, north), slice(west, east)), block)
