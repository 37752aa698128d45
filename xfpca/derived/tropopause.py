"""The first lapse-rate tropopause: WMO (1957), WMO Bulletin 6, 134-138."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from xfpca.derived.columns import Derived, first_where, interpolated, place_of, require_number, rescaled, scattered
from xfpca.derived.fields import FREEZING, Field, Level
from xfpca.errors import DataError
from xfpca.sea_floor.vertical import METRES, factor_of
from xfpca.stats.block import Block, Floats

SCALE_HEIGHT = 287.05 / 9.80665  # metres per kelvin: the gas constant of dry air, over gravity
LOWEST_PRESSURE, LOWEST_HEIGHT = 500.0, 5500.0  # hPa and m, which about match in the standard atmosphere
ROUNDING = 1e-9  # K; a lapse rate that equals the threshold meets it
LENGTHS = METRES | {"gpm": 1.0}


@dataclass(frozen=True)
class Tropopause(Derived):
    """The lowest level from which the mean lapse rate to every level within ``thickness`` is at most ``lapse_rate``."""

    lapse_rate: float = 2.0  # K/km
    thickness: float = 2000.0  # m
    lowest: float | None = None  # in the level's units; it keeps inversions near the ground out
    max_gap: float = 2000.0  # m, to the nearer of the points beside it
    optional: ClassVar[tuple[str, ...]] = ("height",)

    def __post_init__(self) -> None:
        for name in ("lapse_rate", "thickness", "max_gap", *["lowest"] * (self.lowest is not None)):
            require_number(name, getattr(self, name), positive=name != "lowest")

    def describe(self, level: Level, fields: Sequence[Field]) -> Field:
        is_sea = "depth" in f"{level.name} {level.standard_name}".lower() or "sea_water" in fields[0].standard_name
        if is_sea or not (level.hectopascals or factor_of(level.units, LENGTHS)):
            raise DataError(
                f"The tropopause needs pressures or heights in air, and {level.name!r} (in {level.units or 'no units'})"
                " is neither. If it is, give it units such as 'hPa' or 'm'; or name another with level=."
            )
        standard = "tropopause_air_pressure" if level.hectopascals else "tropopause_altitude"
        return Field("tropopause", level.units, standard, "lapse-rate tropopause")

    def __call__(self, level: Level, fields: Sequence[Field], blocks: Sequence[Block]) -> Floats:
        sign = -1.0 if level.hectopascals else 1.0
        block = rescaled(blocks[0].points(blocks[0].level > 0) if level.hectopascals else blocks[0], sign)
        block = block.points(~block.follows | (np.diff(block.level, prepend=np.nan) > 0))  # a repeated level
        block = replace(block, value=fields[0].celsius(block.value) + FREEZING)
        if level.hectopascals:
            height, lowest = _heights(block, fields[1:], blocks[1:]), LOWEST_PRESSURE / level.hectopascals
        else:
            metres = factor_of(level.units, LENGTHS) or 1.0
            height, lowest = block.level * metres, LOWEST_HEIGHT / metres
        # Add the limiting lapse rate times height to the temperature. The mean lapse rate from a point is then within
        # the limit up to every level at which this sum is no less than at the point.
        air = replace(block, level=height, value=block.value + self.lapse_rate * height / 1000)
        is_high = block.level >= sign * (lowest if self.lowest is None else self.lowest)
        columns, points = first_where(air, is_high & (self._least_above(air) >= air.value - ROUNDING))
        # If a column starts just under the level that was found, the true tropopause may lie below its start.
        is_reached = height[points] - height[air.starts[columns]] >= self.thickness
        gap = np.minimum(height[points] - height[points - 1], height[points + 1] - height[points])
        return scattered(air, columns, sign * block.level[points], is_reached & (gap <= self.max_gap))

    def _least_above(self, air: Block) -> Floats:
        """The least value from each point up through ``thickness``; NaN if the column ends before that."""
        top = air.level + self.thickness
        windows = np.column_stack([np.arange(len(top)), place_of(air, air.owner, top)]).ravel()
        least = np.minimum.reduceat(np.append(air.value, np.inf), windows)[::2]
        return np.minimum(least, interpolated(air, air.owner, top))


def _heights(block: Block, fields: Sequence[Field], reported: Sequence[Block]) -> Floats:
    """The height of each point in metres, by the hypsometric equation for dry air.

    Where heights are reported, they correct it, and it fills the gaps between them.
    """
    layers = np.log(np.roll(block.level, 1) / block.level) * (block.value + np.roll(block.value, 1)) / 2
    height = SCALE_HEIGHT * np.cumsum(np.where(block.follows, layers, 0.0))
    height -= height[block.starts[block.owner]]
    if not reported or not (metres := factor_of(fields[0].units, LENGTHS)):
        return height
    given = rescaled(reported[0].points(reported[0].level > 0), -1.0)
    given, by_log = (
        replace(heights, level=-np.log(-heights.level)) for heights in (given, replace(block, value=height))
    )
    excess = given.value * metres - interpolated(by_log, given.owner, given.level)
    corrections = replace(given, value=excess).points(np.isfinite(excess))
    corrected = height + np.nan_to_num(interpolated(corrections, block.owner, by_log.level, extend=True))
    is_garbled = block.per_profile(block.follows & (np.diff(corrected, prepend=0) <= 0)) > 0
    return np.where(is_garbled[block.owner], height, corrected)
