"""The level, in the units of the profiles, that lies at a depth in metres."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xfpca.stats.block import Floats

METRES = {r"m|met(er|re)s?": 1.0, r"km|kilomet(er|re)s?": 1e3, r"cm|centimet(er|re)s?": 0.01, r"ft|feet|foot": 0.3048}
METRES |= {r"fathoms?": 1.8288}
DECIBARS = {r"d(eci)?b(ar)?s?": 1.0, r"bars?": 10.0, r"mpa": 100.0, r"kpa": 0.1, r"pa": 1e-4}
OF_AIR = re.compile(r"(^| )(air|alt|geopot|gph|height|hght|plev)")
HEAVIEST_AIR = 11.0  # dbar


def factor_of(units: str, table: Mapping[str, float]) -> float | None:
    return next((factor for pattern, factor in table.items() if re.fullmatch(pattern, units.strip().lower())), None)


@dataclass(frozen=True)
class Vertical:
    per_unit: float  # metres or decibars in one unit of the level; negative if the levels fall with depth
    is_pressure: float

    @classmethod
    def of(cls, name: str, attrs: Mapping[str, Any], low: float, high: float) -> Self | None:
        """The vertical of levels that run from ``low`` to ``high``; None unless they can lie under water.

        >>> Vertical.of("z", {"units": "cm", "positive": "up"}, -900, 0), Vertical.of("p", {"units": "hPa"}, 10, 1000)
        (Vertical(per_unit=-0.01, is_pressure=0.0), None)
        """
        words = f"{name} {attrs.get('standard_name', '')}".lower()
        units = str(attrs.get("units", "")).strip() or ("dbar" if words.startswith("pres") else "m")
        sign, metres, decibars = 1.0 if high > -low else -1.0, factor_of(units, METRES), factor_of(units, DECIBARS)
        if sign > 0 and (OF_AIR.search(words) or (metres and attrs.get("positive") == "up")):
            return None
        # Soundings come in Pa, kPa or bar too, and only the size of their pressures tells them from casts.
        if decibars and decibars != 1 and high * decibars <= HEAVIEST_AIR and "water" not in words:
            return None
        return cls(sign * factor, float(metres is None)) if (factor := metres or decibars) else None

    @property
    def sign(self) -> float:
        return float(np.sign(self.per_unit))

    def levels_at(self, depth: Floats, latitude: Floats) -> Floats:
        """The levels that lie at these depths in metres.

        Pressure follows Saunders (1981), who gives ``depth = (1 - c) p - 2.21e-6 p^2`` for a standard ocean. c is
        rounded to a thousandth, so that places of one depth share a level.
        """
        if self.is_pressure:
            c = np.round(5.92e-3 + 5.25e-3 * np.sin(np.radians(latitude)) ** 2, 3)
            depth = 2 * depth / (1 - c + np.sqrt((1 - c) ** 2 - 8.84e-6 * depth))
        return depth / self.per_unit
