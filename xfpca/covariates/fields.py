"""A covariate on any of time, latitude and longitude, and its values at given times and places."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks.cells import Chunks, cells, chunk_numbers
from xfpca.covariates.axes import Axis
from xfpca.covariates.periods import BOUNDS, CLIMATOLOGIES, climatology_axis, time_axis, time_of_year
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts.clock import Clock
from xfpca.layouts.grids import axis_of
from xfpca.layouts.packing import Packing, numbers_in, packing_of
from xfpca.stats.block import Floats, Ints

Index = Sequence[Ints]  # of some cells, along each dimension

PLACES_AT_ONCE = 2**18
CELLS_AT_ONCE = 2**22  # that are read from a file which is not stored in chunks
POSITIONS = ("latitude", "longitude")
TIME_NAME = re.compile(r"t|(.*_)?(time|date)s?(_.*|\d)?|datetime|years?|juld", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Field:
    """A covariate on a grid. Numbers are interpolated linearly, and a category is that of the cell at the place."""

    name: str
    units: str
    is_category: bool
    grid: xr.Variable  # perhaps lazy
    axes: dict[str, Axis]  # by their roles, in the order of the grid's dimensions
    clock: Clock | None
    packing: Packing | None  # if the grid holds numbers
    meanings: dict[float, str]  # of CF flags

    @property
    def is_local(self) -> bool:
        return any(role in self.axes for role in POSITIONS)

    def at(self, time: Floats, degrees: Floats) -> NDArray[Any]:
        """The covariate at each time and place. Missing numbers are NaN, and missing categories are None."""
        result = np.full(len(time), None if self.is_category else np.nan)
        if not self.axes:
            result[:] = self._decoded(self.grid.values.reshape(1))[0]
            return result
        around = [axis.around(self._along(role, time, degrees), self.is_category) for role, axis in self.axes.items()]
        places = np.flatnonzero(np.isfinite(sum(weight for _, _, weight in around)))
        chunks = _chunks(self.grid)
        # Sorted by chunk, each batch of places reads only a few chunks.
        places = places[
            np.argsort(chunk_numbers(chunks, [cells_around[0][places] for cells_around in around]), kind="stable")
        ]
        for start in range(0, len(places), PLACES_AT_ONCE):
            batch = places[start : start + PLACES_AT_ONCE]
            before, after, weights = zip(*((b[batch], a[batch], w[batch]) for b, a, w in around), strict=True)
            if self.is_category:
                result[batch] = self._read(chunks, before)
            else:
                result[batch] = self._interpolated(chunks, before, after, weights)
        return result

    def _along(self, role: str, time: Floats, degrees: Floats) -> Floats:
        if role in POSITIONS:
            return np.asarray(degrees, float)[:, POSITIONS.index(role)]
        time, cycle = np.asarray(time, float), self.axes[role].cycle
        return time_of_year(time, role, cycle, self.clock) if cycle and self.clock else time

    def _interpolated(self, chunks: Chunks, before: Index, after: Index, weights: Sequence[Floats]) -> Floats:
        """The weighted mean of the corners that have a value, so that a place by the coast still gets one."""
        corners = product(*zip(before, after, strict=True))
        values = self._read(chunks, [np.concatenate(parts) for parts in zip(*corners, strict=True)])
        shares = np.array([reduce(np.multiply, parts) for parts in product(*((1 - w, w) for w in weights))])
        values = values.reshape(shares.shape)
        shares[np.isnan(values)] = 0
        total = shares.sum(axis=0)
        return (shares * np.nan_to_num(values)).sum(axis=0) / np.where(total > 0, total, np.nan)

    def _read(self, chunks: Chunks, index: Index) -> NDArray[Any]:
        return self._decoded(cells(self.grid.data if self.grid.chunks else self.grid, chunks, index))

    def _decoded(self, raw: NDArray[Any]) -> NDArray[Any]:
        if self.packing:
            raw = self.packing.present(raw)
            raw = np.where(np.isfinite(raw), raw, np.nan)
        if not self.is_category:
            return raw
        codes, distinct = pd.factorize(raw)
        return np.array([*map(self._label, distinct.tolist()), None], object)[codes]

    def _label(self, value: Any) -> str | bool | None:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if self.packing:
            return self.meanings.get(value)
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip() or None


def field_of(data: xr.DataArray, clock: Clock | None) -> Field | None:
    """The covariate that an array holds; None if it has a dimension that is no time, latitude or longitude."""
    data = data.squeeze(drop=True).rename("covariate" if data.name is None else data.name)
    coordinates = _coordinates(data)
    if coordinates is None:
        return None
    if data.dtype.kind not in "iufbOUST" or not data.size:
        fault = f"holds values of type {data.dtype}" if data.size else "is empty"
        raise DataError(f"The covariate {data.name!r} {fault}. Give it numbers, text or booleans.")
    axes = {role: _axis(data, role, coordinate, clock) for role, coordinate in coordinates.items()}
    grid, meanings = data.variable.to_base_variable(), _meanings(data)
    packing = packing_of(grid) if data.dtype.kind in "iuf" else None
    if list(axes) == ["time"]:  # the missing months of an index are gaps in its record
        grid = grid.compute()
        present = pd.notna(packing.present(grid.values) if packing else grid.values)[axes["time"].index]
        axes["time"] = axes["time"].only(present) if present.any() else axes["time"]
    is_category = bool(meanings) or packing is None
    return Field(str(data.name), str(data.attrs.get("units", "")), is_category, grid, axes, clock, packing, meanings)


def _coordinates(data: xr.DataArray) -> dict[str, xr.DataArray] | None:
    """The coordinate of each dimension, by its role; None unless every dimension has a different role."""
    roles: dict[str, xr.DataArray] = {}
    for dim in data.dims:
        candidates = {role: axis for role in POSITIONS if (axis := axis_of(data, role, (dim,))) is not None}
        for name, axis in data.coords.items():
            if axis.dims == (dim,) and name not in BOUNDS and _is_time(name, axis):
                candidates["time"] = axis if name == dim else candidates.get("time", axis)
        if str(dim).lower() in CLIMATOLOGIES and "time" not in candidates:
            candidates[str(dim).lower()] = data[dim]
        named = {role: axis for role, axis in candidates.items() if axis.name == dim}
        # Times on a dimension such as "profile" label the profiles, and are no axis.
        if len(named or candidates) != 1 or (not named and "time" in candidates and not TIME_NAME.fullmatch(str(dim))):
            return None
        roles |= named or candidates
    return roles if len(roles) == data.ndim and len(roles.keys() - POSITIONS) <= 1 else None


def _is_time(name: Hashable, axis: xr.DataArray) -> bool:
    is_dates = axis.dtype.kind == "M" or isinstance(axis.to_index(), xr.CFTimeIndex | pd.PeriodIndex)
    is_marked = axis.attrs.get("standard_name") == "time" or axis.attrs.get("axis") == "T"
    return is_dates or is_marked or " since " in str(axis.attrs.get("units")) or bool(TIME_NAME.fullmatch(str(name)))


def _axis(data: xr.DataArray, role: str, coordinate: xr.DataArray, clock: Clock | None) -> Axis:
    if role in POSITIONS:
        degrees = coordinate.values.astype(float)
        if not (np.abs(degrees) <= (90.001 if role == "latitude" else 720)).all():
            raise DataError(
                f"The {role} {coordinate.name!r} of the covariate {data.name!r} has values that are missing or are "
                "not degrees. Drop those, or convert them."
            )
        return Axis.of(*np.unique(degrees, return_index=True)) if role == "latitude" else Axis.of_longitude(degrees)
    if clock is None or (role != "time" and not clock.calendar):
        raise ArgumentError(
            f"The covariate {data.name!r} varies with {coordinate.name!r}, and the profiles have no dates. "
            f"Name their dates with time=, or take the covariate's mean over {coordinate.dims[0]!r}."
        )
    return time_axis(data, coordinate, clock) if role == "time" else climatology_axis(data, role, coordinate.values)


def _meanings(data: xr.DataArray) -> dict[float, str]:
    if "flag_values" not in data.attrs or data.dtype.kind not in "iuf":
        return {}
    values, words = numbers_in(data.attrs["flag_values"]), str(data.attrs.get("flag_meanings", "")).split()
    return dict(zip(values, words if len(words) == len(values) else [f"{value:g}" for value in values], strict=True))


def _chunks(grid: xr.Variable) -> Chunks:
    """The pieces in which a grid is read: dask's chunks, or else the file's, or else slabs of bounded size."""
    if grid.chunks:
        return grid.chunks
    stored, room, chunks = grid.encoding.get("preferred_chunks", {}), CELLS_AT_ONCE, []
    for dim, length in reversed(list(grid.sizes.items())):
        size = stored.get(dim)
        size = min(size if isinstance(size, int) and grid.size > CELLS_AT_ONCE // 16 else length, length, max(room, 1))
        chunks.append([min(size, length - start) for start in range(0, length, size)])
        room //= size
    return chunks[::-1]
