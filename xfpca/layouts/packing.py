"""From stored numbers to physical ones: fill values, packing and valid ranges (CF sections 2.5.1 and 8.1)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpca.stats.block import Bools, Floats

# What netCDF writes where nothing was written. Bytes have no such value, by the netCDF user's guide.
DEFAULT_FILLS: dict[str, float] = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
# The defaults of 64-bit integers and of floats do not survive casts exactly, so these are thresholds.
HUGE_INTEGER = 9.2e18
HUGE_FLOAT = 9.9e36
LARGEST_SINGLE = float(np.finfo(np.float32).max)
# Some archives write _fillvalue or FillValue, which xarray does not know.
FILL_ATTRIBUTE = re.compile(r"_?fill_?value|missing_value", re.IGNORECASE)
LIMITS = ("valid_range", "valid_min", "valid_max")


@dataclass(frozen=True)
class Packing:
    """How to finish decoding a variable, whether or not xarray has begun."""

    missing: tuple[float, ...] = ()  # in the numbers as they arrive
    wrap: tuple[float, float] | None = None  # of unsigned integers kept as signed: where they wrap, and by how much
    scale: float = 1.0
    offset: float = 0.0
    default_fill: tuple[float, float] | None = None  # physical, like the next
    valid: tuple[float, float] = (-np.inf, np.inf)
    huge: float = HUGE_FLOAT

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any], dtype: Any) -> Self:
        """Work out what is left to decode. xarray moves what it has applied from ``attrs`` to ``encoding``."""
        both = {**encoding, **attrs}
        stored = stored_dtype(encoding, dtype)
        scale, offset = _number(both, "scale_factor", 1.0), _number(both, "add_offset", 0.0)
        packed = (scale, offset) != (1.0, 0.0)
        unsigned, span = _is_unsigned(both, stored), 2 ** (8 * stored.itemsize)
        # Half a step absorbs the rounding of unpacking in single precision.
        slack = 0.5 if stored.kind in "iu" else 0.0

        def physical(low: float, high: float) -> tuple[float, float]:
            ends = (low - slack) * scale + offset, (high + slack) * scale + offset
            return min(ends), max(ends)

        limits, integral = _limits(attrs, span if unsigned else 0)
        if packed and (
            integral or not slack or not _within(limits, physical(np.iinfo(stored).min, np.iinfo(stored).max))
        ):
            limits = physical(*limits)
        elif packed:
            limits = limits[0] - abs(scale) / 2, limits[1] + abs(scale) / 2
        written = (np.asarray(both.get(key)).dtype for key in ("scale_factor", "add_offset", *LIMITS))
        if dtype == np.float32 or (not slack and np.float32 in (stored, *written)):
            limits = _loosened(limits, offset if packed else None)
        fill = None if unsigned or both.get("_FillValue") is not None else DEFAULT_FILLS.get(stored.str[1:])
        missing = declared_fills(attrs)
        if "scale_factor" in encoding or "add_offset" in encoding:
            # xarray has unpacked any fill that it does not know.
            fill = next(iter(missing), fill)
        elif not packed and not unsigned:
            # xarray misses a missing_value of another type than the data, yet files it under encoding as applied.
            missing += numbers_in(encoding.get("missing_value"))
        missing = [number for number in missing if not np.isnan(number)]
        return cls(
            missing=tuple(map(single, missing) if dtype == np.float32 else missing),
            wrap=(offset - scale / 2, span * scale) if unsigned and "_Unsigned" not in encoding else None,
            scale=_number(attrs, "scale_factor", 1.0),
            offset=_number(attrs, "add_offset", 0.0),
            default_fill=None if fill is None else physical(fill, fill),
            valid=limits,
            huge=(HUGE_INTEGER if slack else HUGE_FLOAT) * abs(scale),
        )

    def unpack(self, raw: NDArray[Any]) -> Floats:
        """A new array of physical values, NaN where the file declares them missing."""
        values = np.where(pd.isna(raw), np.nan, raw).astype(float) if raw.dtype == object else raw.astype(float)
        absent = np.isin(values, self.missing) if self.missing else None
        if (self.scale, self.offset) != (1.0, 0.0):
            values = values * self.scale + self.offset
        if self.wrap is not None:
            edge, span = self.wrap
            values[(values - edge) / span < 0] += span
        if absent is not None:
            values[absent] = np.nan
        return values

    def unwritten(self, values: Floats) -> Bools:
        """Where netCDF's default fill arrived as data."""
        is_fill = (np.abs(values) >= self.huge) & np.isfinite(values)
        if self.default_fill is not None:
            is_fill |= (values >= self.default_fill[0]) & (values <= self.default_fill[1])
        return is_fill

    def invalid(self, values: Floats) -> Bools:
        """Where values lie outside the valid range."""
        return (values < self.valid[0]) | (values > self.valid[1])

    def present(self, raw: NDArray[Any]) -> Floats:
        """Physical values, NaN for fills of either kind."""
        values = self.unpack(raw)
        return np.where(self.unwritten(values), np.nan, values)


def packing_of(variable: Any) -> Packing:
    """The packing of an xarray Variable."""
    return Packing.of(variable.attrs, variable.encoding, variable.dtype)


def declared_fills(attrs: Mapping[Any, Any]) -> list[float]:
    """The numbers that the attributes say are missing."""
    return [number for key in attrs if FILL_ATTRIBUTE.fullmatch(str(key)) for number in numbers_in(attrs[key])]


def applied_fills(encoding: Mapping[Any, Any]) -> list[float]:
    """The numbers that xarray has masked.

    An encoding's "fill_value" is not one: it is what Zarr format 3 reads from an unwritten chunk, and 0 by default.
    """
    return [number for key in ("_FillValue", "missing_value") for number in numbers_in(encoding.get(key))]


def stored_dtype(encoding: Mapping[Any, Any], dtype: Any) -> np.dtype[Any]:
    """The type in the file, or else ``dtype``."""
    try:
        return np.dtype(encoding.get("dtype", dtype))
    except TypeError:
        return np.dtype(object)


def single(number: float) -> float:
    """The number as single precision holds it, so that a limit of 0.1 admits a stored 0.1."""
    return float(np.float32(number)) if abs(number) < LARGEST_SINGLE else number


def numbers_in(attribute: Any) -> list[float]:
    """The numbers of an attribute, which some files write as text.

    >>> numbers_in("0, 40"), numbers_in(np.int8(3)), numbers_in("none")
    ([0.0, 40.0], [3.0], [])
    """
    if attribute is None:
        return []
    parts = attribute.replace(",", " ").split() if isinstance(attribute, str) else np.ravel(attribute)
    try:
        return [float(part) for part in parts]
    except (TypeError, ValueError):
        return []


def _number(attrs: Mapping[Any, Any], key: str, default: float) -> float:
    return next(iter(numbers_in(attrs.get(key))), default)


def _is_unsigned(attrs: Mapping[Any, Any], stored: np.dtype[Any]) -> bool:
    """By the netCDF user's guide, a valid range of 0 to 255 also says that bytes are unsigned."""
    (low, high), integral = _limits(attrs, 0)
    by_range = stored.itemsize == 1 and integral and low >= 0 and 127 < high <= 255
    return stored.kind == "i" and (str(attrs.get("_Unsigned")).lower() == "true" or by_range)


def _limits(attrs: Mapping[Any, Any], wrap: int) -> tuple[tuple[float, float], bool]:
    """The valid range as written, and whether in integers; ``wrap`` undoes the signed storage of unsigned ones."""
    pair = numbers_in(attrs.get("valid_range"))
    if len(pair) != 2:
        pair = [_number(attrs, "valid_min", -np.inf), _number(attrs, "valid_max", np.inf)]
    written = [attrs[key] for key in LIMITS if key in attrs]
    integral = all(np.asarray(limit).dtype.kind in "iu" for limit in written)
    low, high = (limit + wrap if integral and limit < 0 else limit for limit in pair)
    return (low, high), integral


def _loosened(limits: tuple[float, float], offset: float | None) -> tuple[float, float]:
    """Limits that admit a value on them after rounding to single precision, and after unpacking if it has an offset."""
    if offset is None:
        # A limit of 0.1 in single precision stands for the decimal too.
        ends = [
            (limit, single(limit), float(str(np.float32(limit))) if abs(limit) < LARGEST_SINGLE else limit)
            for limit in limits
        ]
        return min(ends[0]), max(ends[1])
    below, above = (2 * float(np.finfo(np.float32).eps) * (abs(limit) + abs(offset)) for limit in limits)
    return limits[0] - below, limits[1] + above


def _within(limits: tuple[float, float], reach: tuple[float, float]) -> bool:
    """Whether limits written as floats on packed integers are, against CF but commonly, in physical units."""
    margin = reach[1] - reach[0]
    return all(reach[0] - margin <= limit <= reach[1] + margin for limit in limits if np.isfinite(limit))
