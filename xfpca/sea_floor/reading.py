"""Read the part of a relief that lies around some profiles, from a grid as GEBCO, ETOPO or an ocean model writes it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xfpca.errors import ArgumentError, DataError, FileError, LimitError
from xfpca.layouts.grids import axis_of, eastward, is_ring
from xfpca.sea_floor.relief import Relief
from xfpca.sea_floor.vertical import METRES, factor_of
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sphere import KM_PER_DEGREE, cartesian, extent, size_of, widened

PACKAGED = Path(__file__).with_name("etopo5.nc")
SQUARED_CODES = 3  # in a metre of the packaged relief, whose depths are thus right to 6 m at 100 m, and 37 m at 4 km
MARGIN, MOST_MARGIN = 400, 30.0  # that is kept around the profiles: cells at the least, and degrees at the most
MOST_CELLS = 10_000_000  # that are kept: the globe at five minutes of arc
MOST_CURVILINEAR, MOST_REGRIDDED = 25_000_000, 2_000_000  # cells
CHUNK = 2048
NAMES = r"elev.*|z|rose|topo.*|bathy.*|bed.*|depth.*|h|ht|altitude|band1"
MASKS = ("mask_rho", "mask", "tmask", "wet")  # of ocean models, in which zero is land
Bounds = tuple[float, float, float, float]


def relief_around(given: Any, degrees: Floats, margin: int = MARGIN) -> Relief:
    """The relief around these positions, which it must cover. ``given`` is the user's ``sea_floor=``."""
    with _opened(given) as data:
        field, latitude, longitude = _field(data)
        is_rectilinear = latitude.ndim == longitude.ndim == 1
        grid = (_rectilinear if is_rectilinear else _curvilinear)(field, latitude, longitude, degrees, margin)
        sign = _sign(field, grid, degrees)
        depth = (grid.values * (sign * _metres(field))).fillna(0)
        if (samples := grid.samples) > 1:  # a cell with any land is land, so that no isthmus opens
            cells = depth.chunk(CHUNK // samples * samples).coarsen(dict.fromkeys(depth.dims, samples))
            depth = cells.reduce(np.mean).where(cells.reduce(np.min) > 0, 0)
        metres = np.where(grid.covered, depth.values, np.nan)
    relief = Relief.of(metres**2 / SQUARED_CODES if given is True else metres, grid.corner, grid.cell)
    if outside := int(np.isnan(relief.depth_at(degrees)).sum()):
        raise _uncovered(grid.bounds, degrees, outside)
    return relief


def variables_in(path: str | Path) -> set[str]:
    """The names of the variables in a file. One that holds no relief is refused."""
    with _opened(path) as data:
        _metres(_field(data)[0])
        return set(map(str, data.data_vars))


def packed(depth: Floats) -> Any:
    """Depths in metres as the one-byte codes of the packaged relief."""
    return np.where(depth > 0, np.maximum(np.rint(np.sqrt(SQUARED_CODES * depth)), 1), 0).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class _Grid:
    values: xr.DataArray  # (row, column), perhaps lazy, with so many ``samples`` along each side of a cell
    corner: Floats
    cell: Floats
    bounds: Bounds  # of the whole relief
    samples: int = 1
    covered: Any = True  # of each cell


@contextmanager
def _opened(given: Any) -> Iterator[xr.Dataset | xr.DataArray]:
    if isinstance(given, xr.Dataset | xr.DataArray):
        yield given
        return
    if given is not True and not isinstance(given, str | os.PathLike):
        raise ArgumentError(f"sea_floor= takes True, a DataArray or a path, and not a {type(given).__name__}.")
    path = PACKAGED if given is True else Path(given).expanduser()
    if not path.exists():
        raise FileError(
            f"sea_floor= names {str(given)!r}, and there is no such file. Give True for the packaged relief."
        )
    try:
        ds = xr.open_dataset(path, decode_times=False, engine="zarr" if path.is_dir() else "netcdf4")
    except (OSError, ValueError) as error:
        raise FileError(
            f"The relief {str(given)!r} is neither NetCDF nor Zarr. Open it yourself, and pass the DataArray."
        ) from error
    with ds:
        yield ds


def _field(data: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The relief on its two dimensions, its latitude and its longitude."""
    data = data.squeeze(drop=True)
    fields = [data] if isinstance(data, xr.DataArray) else [data[name] for name in data.data_vars]
    located = []
    for field in (candidate for candidate in fields if candidate.ndim == 2 and candidate.dtype.kind in "iuf"):
        north, east = (axis_of(data, keyword, field.dims) for keyword in ("latitude", "longitude"))
        if north is not None and east is not None and len({*north.dims, *east.dims}) == 2:
            located.append((field, north, east))
    if len(located) > 1:
        located = [
            candidate for candidate in located if re.fullmatch(NAMES, str(candidate[0].name), re.IGNORECASE)
        ] or located
    if not located:
        raise DataError(
            "sea_floor= needs numbers on two dimensions, with a latitude and a longitude in degrees as coordinates. "
            "Select one such variable, and name its coordinates 'lat' and 'lon'."
        )
    if len(located) > 1:
        names = [candidate[0].name for candidate in located]
        raise DataError(f"Each of {names} could be the relief. Pass one, as in sea_floor=relief[{names[0]!r}].")
    field, latitude, longitude = located[0]
    if latitude.ndim == 1 and abs(latitude).max() > 91:  # a grid of cell edges may pass the pole by a little
        raise DataError(
            f"The relief's {latitude.name!r} reaches {float(abs(latitude).max()):g}, so it is not in degrees. "
            "Give a projected grid its latitude and longitude as coordinates on both dimensions."
        )
    for mask in (data[name] for name in MASKS if isinstance(data, xr.Dataset) and name in data):
        field = field.chunk(CHUNK).where(mask != 0) if mask.dims == field.dims else field
    return field, latitude, longitude


def _rectilinear(field: xr.DataArray, north: xr.DataArray, east: xr.DataArray, degrees: Floats, margin: int) -> _Grid:
    """A regular grid from one-dimensional coordinates. Only the chunks that hold a wanted cell are read."""
    latitude, rows = np.unique(north.values.astype(np.float64), return_index=True)
    longitude, columns = eastward(east.values)
    ring = is_ring(longitude)
    cell = np.array([_spacing(latitude), 360 / len(longitude) if ring else _spacing(longitude)])
    low, high = np.array([latitude[0], longitude[0]]) - cell / 2, np.array([latitude[-1], longitude[-1]]) + cell / 2
    bounds = (latitude[0], latitude[-1], *((-180, 180) if ring else extent(np.c_[longitude, longitude])[2:]))
    first, count = _kept(degrees, margin, low, high, cell, ring)
    if (count < 1).any():
        raise _uncovered(bounds, degrees, len(degrees))
    samples = int(np.ceil(np.sqrt(np.prod(count) / MOST_CELLS)))
    kept = np.ceil(count / samples).astype(np.int64)
    corner, cell = low + first * cell, cell * count / kept
    at = [corner[k] + (np.arange(kept[k] * samples) + 0.5) * cell[k] / samples for k in range(2)]
    at[1] = (at[1] - low[1]) % 360 + low[1]
    index = {north.dims[0]: rows[_nearest(latitude, at[0])], east.dims[0]: columns[_nearest(longitude, at[1])]}
    values = xr.DataArray(field.variable if field.chunks else field.variable.chunk(CHUNK))
    return _Grid(values.isel(index).transpose(*index).astype(np.float32), corner, cell, bounds, samples)


def _kept(degrees: Floats, margin: int, low: Floats, high: Floats, cell: Floats, ring: bool) -> tuple[Floats, Floats]:
    """The first cell and the number of cells, along each axis of a grid with these edges."""
    bounds = extent(degrees)
    south, north, west, east = widened(bounds, min(max(size_of(bounds) / 2, margin * cell[0]), MOST_MARGIN))
    turn = 360 * np.round((low[1] + high[1] - west - east) / 720)
    first, last = np.floor(([south, west + turn] - low) / cell), np.ceil(([north, east + turn] - low) / cell)
    whole = np.round((high - low) / cell)
    inside = np.clip([first, last], 0, whole)
    if ring:  # the seam goes opposite the profiles
        width = min(last[1] - first[1], around := round(360 / cell[1]))
        inside[:, 1] = (first[1] + last[1] - width) // 2 + np.array([0, min(width, around)])
    elif east - west + high[1] - low[1] > 360:
        inside[:, 1] = 0, whole[1]
    return inside[0], inside[1] - inside[0]


def _spacing(rising: Floats) -> float:
    """The step of an axis. For an uneven one, such as Mercator's, it is one of the finer steps."""
    if len(rising) < 2 or not np.isfinite(rising).all():
        raise DataError("The relief's latitudes and longitudes must each be two or more numbers, none of them missing.")
    mean, fine = np.ptp(rising) / (len(rising) - 1), np.quantile(np.diff(rising), 0.1)
    return float(mean if fine > 0.9 * mean else fine)


def _nearest(rising: Floats, wanted: Floats) -> Ints:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, wanted)


def _curvilinear(field: xr.DataArray, north: xr.DataArray, east: xr.DataArray, degrees: Floats, margin: int) -> _Grid:
    """A regular grid from two-dimensional coordinates: each cell takes the value of the model's nearest cell.

    Cells of the model that have no position are land.
    """
    if field.size > MOST_CURVILINEAR:
        raise LimitError(
            f"The relief has {field.size:,} cells on a curvilinear grid, past the limit of {MOST_CURVILINEAR:,}. "
            "Select the part around the profiles."
        )
    places = np.stack([axis.variable.set_dims(field.sizes).values for axis in (north, east)], axis=-1).astype(float)
    known, points = np.isfinite(places).all(axis=-1), cartesian(places.reshape(-1, 2)).reshape(*field.shape, 3)
    sides = np.nan_to_num([np.linalg.norm(np.gradient(points, axis=axis), axis=-1)[known] for axis in (0, 1)])
    tree, bounds = cKDTree(points[known]), extent(places[known])
    side = max(np.median(sides.min(axis=0)[tree.query(cartesian(degrees[:: len(degrees) // 1000 + 1]))[1]]), 1e-3)
    cell = side / KM_PER_DEGREE / 2 * np.array([1, 1 / max(np.cos(np.radians(np.abs(degrees[:, 0]).min())), 0.1)])
    low, high = np.array(bounds[::2]) - 2 * cell, np.array(bounds[1::2]) + 2 * cell
    first, count = _kept(degrees, margin, low, high, cell, high[1] - low[1] >= 360)
    if (count < 1).any():
        raise _uncovered(bounds, degrees, len(degrees))
    kept = np.ceil(count / max(np.sqrt(np.prod(count) / MOST_REGRIDDED), 1.0)).astype(np.int64)
    corner, cell = low + first * cell, cell * count / kept
    centres = corner + (np.indices(tuple(kept)).reshape(2, -1).T + 0.5) * cell
    reach = np.r_[np.hypot(*sides), 0.0]
    distance, nearest = tree.query(cartesian(centres), distance_upper_bound=4 * np.median(reach))
    values = np.where(is_near := distance <= reach[nearest], np.r_[field.values[known], np.nan][nearest], np.nan)
    covered = is_near.reshape(kept) if known.all() else True
    return _Grid(xr.DataArray(values.reshape(kept).astype(np.float32)), corner, cell, bounds, 1, covered)


def _sign(field: xr.DataArray, grid: _Grid, degrees: Floats) -> float:
    """The factor that makes the values depths. Without attributes, it is the one that puts most profiles in water."""
    positive, name = (str(field.attrs.get(key, "")).strip().lower() for key in ("positive", "standard_name"))
    if positive in ("up", "down"):
        return 1.0 if positive == "down" else -1.0
    if re.search("height_above|altitude", name):
        return -1.0
    shape, some = np.array(grid.values.shape), degrees[:: len(degrees) // 1000 + 1] - grid.corner
    cells = np.clip(np.column_stack([some[:, 0], some[:, 1] % 360]) / grid.cell * grid.samples, 0, shape - 1)
    there = grid.values[tuple(xr.Variable("place", index) for index in cells.astype(np.int64).T)].values
    return 1.0 if np.sum(there > 0) > np.sum(there < 0) else -1.0


def _metres(field: xr.DataArray) -> float:
    units = str(field.attrs.get("units", "")).strip()
    if (factor := factor_of(units.split(" ")[0] or "m", METRES)) is None:
        raise DataError(
            f"The relief is in {units!r}, which is no length. Convert it to metres, and set its units to 'm'."
        )
    return factor


def _uncovered(bounds: Bounds, degrees: Floats, outside: int) -> DataError:
    def in_words(bounds: Bounds) -> str:
        return "latitudes {:.6g} to {:.6g} and longitudes {:.6g} to {:.6g}".format(*bounds)

    return DataError(
        f"The relief does not cover {outside:,} of the {len(degrees):,} profiles. It spans {in_words(bounds)}, and "
        f"they span {in_words(extent(degrees))}. Give a larger relief, or sea_floor=True, or leave those profiles out."
    )
