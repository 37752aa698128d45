"""Recognise a column's temperature, salinity and height, and the kind of its level, from names and CF attributes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xfpca.errors import DataError
from xfpca.sea_floor.vertical import Vertical, factor_of
from xfpca.stats.block import Floats

# The standard names, and then the usual names, of each role.
ROLES = {
    "temperature": (
        r"(air|sea_water)(_potential|_conservative)?_temperature",
        r"(air_?|water_?|sea_water_|ctd_?)?(temp|temperature|tmp)|t|ta|tdry|ct|pt|ptemp|thetao?|t090c|t_?degc",
    ),
    "salinity": (
        r"sea_water(_practical|_absolute|_reference|_preformed)?_salinity",
        r"(sea_water_|ctd_?|p)?(sal|salt|salinity)|s|so|sa|sp|sal00|salnty",
    ),
    "height": (r"geopotential_height|altitude|height", r"(geopotential_?)?height|gph|hght|alt|altitude"),
}
HECTOPASCALS = {r"hpa|hectopascals?|mb|m(illi)?bars?": 1.0, r"pa|pascals?": 0.01, r"kpa": 10.0, r"bars?": 1e3}
FREEZING = 273.15  # K
HOTTEST = 100.0  # degrees Celsius; no air or sea is as hot as this, and none is as cold as so many kelvins


@dataclass(frozen=True)
class Field:
    name: str
    units: str = ""
    standard_name: str = ""
    long_name: str = ""

    @property
    def attrs(self) -> dict[str, str]:
        return {key: value for key in ("long_name", "standard_name", "units") if (value := getattr(self, key))}

    def likeness(self, role: str) -> int:
        """How well this variable fits a role; 0 if not at all.

        A standard name counts for more than a usual name, and the standard name of something else rules the role out.
        """
        standard, usual = ROLES[role]
        is_declared = bool(re.fullmatch(standard, self.standard_name))
        is_usual = bool(re.fullmatch(rf"({usual})(_adjusted)?", self.name, re.IGNORECASE))
        if not is_declared and "_" in self.standard_name:
            return 0
        return 4 * is_declared + is_usual * (1 if self.name.lower().endswith("_adjusted") else 2)

    def celsius(self, values: Floats) -> Floats:
        if re.fullmatch(r"(°|deg(rees?)?)?[ _]?f(ahrenheit)?", self.units, re.IGNORECASE):
            return (values - 32) / 1.8
        return np.where(values > HOTTEST, values - FREEZING, values)


@dataclass(frozen=True)
class Level(Field):
    sea: Vertical | None = None  # None unless the levels can lie under water

    @property
    def hectopascals(self) -> float | None:
        """The hectopascals in one unit of the level; None unless the level is a pressure of air."""
        return None if self.sea else factor_of(self.units, HECTOPASCALS)

    @property
    def outward(self) -> float:
        """The sign of a step away from the surface: down in water, and up in air."""
        return self.sea.sign if self.sea else -1.0 if self.hectopascals else 1.0

    def in_sea(self, purpose: str) -> Vertical:
        if self.sea is None:
            raise DataError(
                f"{purpose} needs depths or pressures under water, and {self.name!r} (in {self.units or 'no units'}) "
                "is neither. If it is, give it the attributes units='m' or 'dbar', and positive='down'."
            )
        return self.sea


def likeliest(fields: Sequence[Field], role: str) -> list[Field]:
    best = max((field.likeness(role) for field in fields), default=0)
    return [field for field in fields if field.likeness(role) == best > 0]


def with_roles(fields: Sequence[Field], roles: Sequence[str], purpose: str, cure: str) -> list[Field]:
    """The field that plays each role, or a refusal that begins with ``purpose`` and ends with ``cure``.

    If just one role and one unrecognised field are left, they are paired.
    """
    candidates = {role: likeliest(fields, role) for role in roles}
    spare = [field for field in fields if not any(field in matches for matches in candidates.values())]
    is_forced = len(fields) == len(roles) and len(spare) == 1 and not any(map(spare[0].likeness, ROLES))
    for role, matches in candidates.items():
        if len(matches) > 1:
            raise DataError(f"Each of {', '.join(repr(field.name) for field in matches)} could be the {role}. {cure}")
        if not matches and not (is_forced and not spare[0].standard_name):
            raise DataError(f"{purpose} needs a {role}, and found none in {[field.name for field in fields]}. {cure}")
    return [(candidates[role] or spare)[0] for role in roles]
