"""The way back from blocks: a result for each usable point, on the data's own dimensions and in their order."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.layouts.levelless import NO_LEVEL
from xfpca.layouts.screening import Arrays, Screen, screened
from xfpca.layouts.source import Source
from xfpca.stats.block import Floats, Ints

KEYS = ["row", "level", "value"]


@dataclass(frozen=True, eq=False)
class OwnPoints:
    sizes: dict[Hashable, int]  # of the variable in the data
    points: pd.DataFrame  # for each usable point: its profile's row, its level, its value, and its flat place

    @classmethod
    def of(cls, source: Source) -> Self:
        origin, arrangement = source.origin, source.origin.arrangement
        places = _numbered(origin.ds.variables[source.name])
        starts = np.cumsum([0, *source.blocks.sizes[:-1]]).tolist()
        columns = origin.columns | {"place": arrangement.columns(places)}
        table = np.vstack(arrangement.map(_located, columns, starts, [origin.screen] * len(starts)).gather())
        points = pd.DataFrame(table, columns=[*KEYS, "place"]).astype({"row": np.int64, "place": np.int64})
        if source.host:  # it was read from a table with a row for each of the host's profiles
            places = _numbered(source.host.origin.ds.variables[source.name])
            points["place"] = source.host.origin.arrangement.per_profile(places)[points["row"].to_numpy()]
        return cls({dim: size for dim, size in places.sizes.items() if dim != NO_LEVEL}, points)

    def at_points(self, keys: pd.DataFrame, values: Floats) -> list[xr.Variable]:
        """Put each column of ``values`` on the data's dimensions.

        Fills and copies are dropped after reading, so the points are matched by ``KEYS`` and not by their order.
        """
        rows = keys.reset_index(drop=True).drop_duplicates().reset_index().merge(self.points, on=KEYS)
        return self._scattered(rows["place"].to_numpy(), values[rows["index"].to_numpy()])

    def at_profiles(self, rows: Ints, values: Floats) -> list[xr.Variable]:
        """Put values of whole profiles on the data's dimensions, repeated at their points."""
        return self._scattered(
            self.points["place"].to_numpy(), pd.DataFrame(values, rows).reindex(self.points["row"]).to_numpy()
        )

    def _scattered(self, places: Ints, values: Floats) -> list[xr.Variable]:
        shape = tuple(self.sizes.values())
        flat = np.full((values.shape[1], np.prod(shape, dtype=np.int64)), np.nan)
        flat[:, places] = values.T
        return [xr.Variable(tuple(self.sizes), column.reshape(shape)) for column in flat]


def _numbered(variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, np.arange(variable.size).reshape(variable.shape))


def _located(arrays: Arrays, rows: Ints, start: int, screen: Screen) -> Floats:
    block, kept = screened(arrays, rows, np.zeros(len(rows) - 1), screen)
    return np.column_stack([start + block.owner, block.level, block.value, arrays["place"][kept]])
