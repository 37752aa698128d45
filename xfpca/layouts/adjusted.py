"""Variables with a calibrated twin, as Argo has TEMP_ADJUSTED beside TEMP."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.blocks.cutting import Column, Index
from xfpca.blocks.passes import Blocks
from xfpca.layouts.arrangement import sliceable
from xfpca.layouts.candidates import is_numeric
from xfpca.layouts.flags import IS_JUDGED, flag_names
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.rules import plain
from xfpca.stats.block import Floats

# The look costs the same for an archive of any size.
GLIMPSES, GLIMPSE_POINTS = 4, 2**14
# An adjustment is material where it moves this share of the points by this many standard deviations.
MATERIAL_SHARE, MATERIAL_SHIFT = 0.1, 0.2
CTD_PARAMETERS = ("PRES", "TEMP", "PSAL", "CNDC")  # Argo adjusts these together, and each other one by itself


@dataclass(frozen=True)
class Twin:
    name: Hashable
    shift: float  # the size of adjustment that MATERIAL_SHARE of the points reach
    material: bool


def adjusted_twin(ds: xr.Dataset, name: Hashable) -> Twin | None:
    """The variable's calibrated twin, if it has one with any value in a few slices from across it."""
    raw = ds.variables[name]
    other = next((other for other in ds.variables if plain(other) == f"{plain(name)}_adjusted"), None)
    if other is None or (twin := ds.variables[other]).dims != raw.dims or not is_numeric(twin):
        return None
    arrays, packings = {"raw": sliceable(raw), "twin": sliceable(twin)}, [packing_of(raw), packing_of(twin)]
    parts = [
        cutting.task(_usable, {key: Column([cutting.cut(array, box)]) for key, array in arrays.items()}, packings)
        for box in _glimpses(raw.shape)
    ]
    samples: list[Floats] = Blocks(parts, ()).gather()
    before, after = np.concatenate(samples, axis=1)
    if not np.isfinite(after).any():
        return None
    both = np.isfinite(before) & np.isfinite(after)
    shift = float(np.quantile(np.abs(after - before)[both], 1 - MATERIAL_SHARE)) if both.any() else 0.0
    return Twin(other, shift, shift > MATERIAL_SHIFT * float(np.std(after[np.isfinite(after)])))


def with_available_pressure(ds: xr.Dataset, name: Hashable, level: Hashable) -> xr.Dataset:
    """For an adjusted biogeochemical variable: PRES_ADJUSTED, filled from PRES where it was never adjusted.

    A pressure that was rejected has an adjusted flag, and stays missing.
    """
    raw = next((other for other in ds.variables if plain(other) == "pres"), None)
    parameter, _, suffix = str(name).upper().rpartition("_")
    if plain(level) != "pres_adjusted" or suffix != "ADJUSTED" or parameter in CTD_PARAMETERS or raw is None:
        return ds
    adjusted, flags = ds.variables[level], flag_names(ds, level)[:1]
    if any(ds.variables[other].dims != adjusted.dims for other in (raw, *flags)):
        return ds
    is_adjusted = xr.apply_ufunc(packing_of(adjusted).present, adjusted, dask="parallelized").notnull()
    for flag in flags:
        is_adjusted = is_adjusted | xr.apply_ufunc(
            IS_JUDGED, ds.variables[flag], dask="parallelized", output_dtypes=[bool]
        )
    pairs = [(level, raw), *zip(flags, flag_names(ds, raw), strict=False)]
    filled = {
        first: ds.variables[first].copy(data=ds.variables[first].where(is_adjusted, ds.variables[second]).data)
        for first, second in pairs
    }
    return ds.assign(filled)


def _glimpses(shape: tuple[int, ...]) -> list[Index]:
    """Small boxes, spread along the first axis from one end to the other."""
    room, inner = GLIMPSE_POINTS, []
    for size in reversed(shape[1:]):
        inner.append(slice(0, min(size, room)))
        room //= min(size, room)
    if shape[0] <= GLIMPSES * room:
        return [(slice(0, shape[0]), *reversed(inner))]
    starts = np.linspace(0, shape[0] - room, GLIMPSES).astype(int).tolist()
    return [(slice(start, start + room), *reversed(inner)) for start in starts]


def _usable(arrays: dict[str, NDArray[Any]], packings: list[Packing]) -> Floats:
    """The raw and the adjusted values as two rows, with NaN for fills and for values outside the valid range."""
    values = [packing.present(raw.ravel()) for raw, packing in zip(arrays.values(), packings, strict=True)]
    return np.stack([np.where(p.invalid(column), np.nan, column) for column, p in zip(values, packings, strict=True)])
