"""One vertical for all the data that meet in a fit: chosen by its units, converted where that is exact, else refused.

Lengths convert into lengths and pressures into pressures. A pressure does not convert into a depth or a height without
the density, nor a height into a depth without knowing where each is counted from.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import DataError
from xfpca.layouts import Selection, Source
from xfpca.layouts.candidates import choose_level, eligible, level_candidates
from xfpca.layouts.levelless import NO_LEVEL
from xfpca.layouts.packing import Packing, single
from xfpca.layouts.roles import measured_variables
from xfpca.layouts.screening import usable_points
from xfpca.readers.units import usual
from xfpca.results.portable import plain_units
from xfpca.stats.block import Floats

# For each kind of vertical, the spellings of its units, and their sizes in metres or pascals.
UNITS: dict[str, dict[str, float]] = {
    "length": {
        "m|met(er|re)s?|gpm": 1.0,
        "km|kilomet(er|re)s?": 1e3,
        "cm|centimet(er|re)s?": 1e-2,
        "mm|millimet(er|re)s?": 1e-3,
        "ft|feet|foot": 0.3048,
        "fathoms?": 1.8288,
    },
    "pressure": {
        "pa|pascals?": 1.0,
        "hpa|hectopascals?|mb|m(illi)?bars?": 1e2,
        "kpa|kilopascals?|c(enti)?bars?": 1e3,
        "db|d(eci)?bars?": 1e4,
        "bars?": 1e5,
        "(?-i:MPa)|megapascals?": 1e6,
        "atm(ospheres?)?": 101_325.0,
    },
    "temperature": {"k|kelvin": 1.0},
    "density": {r"kg ?(/ ?m\^?3|m\^?-3)": 1.0},
}
# A number may multiply the unit, and words or a definition may follow it: "100 Pa", "m above sea level".
SPELLING = r"(?:(?P<number>\d[\d.]*(?:e[+-]?\d+)?) )?(?:{})(?:[ _]\(?[a-z]{{2}}[a-z ()_]*|\s*=.*)?"
ROUNDING = 1e-6  # relative; a converted level this near an end of the domain lies on that end


@dataclass(frozen=True)
class Axis:
    """What the name and the attributes of a vertical coordinate say about it. Empty text stands for unknown."""

    name: str
    units: str
    kind: str  # a key of UNITS
    size: float | None  # of its unit
    positive: str  # "up" or "down"

    @classmethod
    def of(cls, name: Hashable, attrs: Mapping[Any, Any]) -> "Axis":
        units, positive = plain_units(str(attrs.get("units", "")).strip()), str(attrs.get("positive", "")).lower()
        words = f"{name} {attrs.get('standard_name', '')}".lower()
        kind, size = _kind_and_size(units)
        if not units:
            kind = "pressure" if re.match("pres|plev", words) else "length" if re.match("dep|alt|height", words) else ""
        return cls(str(name), units, kind, size, positive if positive in ("up", "down") else _direction(words))

    def __str__(self) -> str:
        meaning = {"up": "height", "down": "depth"}.get(self.positive) if self.kind == "length" else self.kind
        return f"{self.name!r} ({', '.join(filter(None, [meaning, self.units])) or f'positive {self.positive}'})"

    def contradicts(self, other: "Axis") -> bool:
        """Whether the two are known to measure different things, or to point opposite ways."""
        # What a name suggests counts for nothing if both have that name: a "depth" may be in dbar, or negative.
        is_namesake = self.name.casefold() == other.name.casefold()
        if self.kind and other.kind and self.kind != other.kind:
            return not is_namesake or bool(self.units and other.units)
        if "pressure" in (self.kind, other.kind) or (is_namesake and _direction(self.name)):
            return False
        return {self.positive, other.positive} == {"up", "down"}

    def factor_to(self, other: "Axis") -> float | None:
        """The factor that turns these levels into the other's units; None where the units do not tell."""
        if self.contradicts(other):
            return None
        if self.size and other.size:
            return self.size / other.size
        return 1.0 if self.units and usual(self.units) == usual(other.units) else None


def _direction(words: str) -> str:
    """The way in which a vertical with this name is usually counted; empty if the name does not say."""
    words = words.lower()
    return "down" if re.search(r"\bdep[th]", words) else "up" if re.search(r"\b(alt|height)", words) else ""


def _kind_and_size(units: str) -> tuple[str, float | None]:
    for kind, sizes in UNITS.items():
        for pattern, size in sizes.items():
            if match := re.fullmatch(SPELLING.format(pattern), units, re.IGNORECASE):
                return kind, size * float(match["number"] or 1)
    return "", None


def with_level_like(ds: xr.Dataset, selection: Selection, wanted: Axis) -> Selection:
    """Where the data offer several verticals, as a sounding does, select the one that converts into ``wanted``."""
    if selection.level is not None:
        return selection
    names = measured_variables(ds, selection) if selection.variable is None else [selection.variable]
    if len(names) != 1 or names[0] not in tuple(ds.variables):
        return selection
    dims, pool = set(ds.variables[names[0]].dims), eligible(ds)
    verticals = {name: pool[name] for name in level_candidates(pool) if name != names[0]}
    # A station's altitude looks like a vertical, but lies neither on all the points nor along a vertical's dimension.
    verticals = {
        name: level
        for name, level in verticals.items()
        if set(level.dims) == dims or (level.ndim == 1 and level.dims[0] in dims & verticals.keys())
    }
    matching = {name: level for name, level in verticals.items() if Axis.of(name, level.attrs).factor_to(wanted)}
    if not 0 < len(matching) < len(verticals):
        return selection
    return replace(selection, variable=str(names[0]), level=str(choose_level(ds, names[0], matching)))


def on_axis(source: Source, wanted: Axis, whose: str) -> Source:
    """The source with its levels in the units of ``wanted``. ``whose`` says, in a refusal, what lies on that axis."""
    if NO_LEVEL in (source.level_name, wanted.name):
        return source
    axis = Axis.of(source.level_name, source.level_attrs)
    if axis.contradicts(wanted):
        raise DataError(
            f"{source.name!r} lies on {axis}, but {whose} lies on {wanted}, and the one does not convert exactly into "
            "the other. Convert the levels yourself, or name a variable of that kind with level=. If they are alike, "
            "correct their attributes 'units' and 'positive'."
        )
    factor = axis.factor_to(wanted)
    if factor is None:
        return source
    source = replace(source, level_attrs=source.level_attrs | {"units": wanted.units})
    if factor == 1:
        return source
    origin, arrangement = source.origin, source.origin.arrangement
    screen = replace(origin.screen, level=_Converted.scaling(origin.screen.level, factor, origin.screen.domain or ()))
    screens = [screen] * len(arrangement.rows)
    blocks = arrangement.map(usable_points, origin.columns, arrangement.split(source.time), screens)
    return replace(source, blocks=blocks, origin=replace(origin, screen=screen))


def conversion_of(source: Source) -> str:
    """A sentence to follow a warning of lost points, if the levels were converted: their units may have been stale."""
    if not isinstance(source.origin.screen.level, _Converted):
        return ""
    units = source.origin.ds[source.level_name].attrs.get("units")
    return f" {source.level_name!r} says that it is in {units!r}, and was converted to {source.level_attrs['units']!r}."


@dataclass(frozen=True)
class _Converted(Packing):
    """Unpacks levels as the file says, and then converts them, so that the domain applies in the new units."""

    stored: Packing = field(default_factory=Packing)
    factor: float = 1.0
    ends: tuple[float, ...] = ()

    @classmethod
    def scaling(cls, stored: Packing, factor: float, ends: tuple[float, ...]) -> "_Converted":
        fill = stored.default_fill and (stored.default_fill[0] * factor, stored.default_fill[1] * factor)
        valid = stored.valid[0] * factor, stored.valid[1] * factor
        return cls(default_fill=fill, valid=valid, huge=stored.huge * factor, stored=stored, factor=factor, ends=ends)

    def unpack(self, raw: NDArray[Any]) -> Floats:
        levels = self.stored.unpack(raw) * self.factor
        for end in map(single, self.ends) if raw.dtype == np.float32 else self.ends:  # as the screen rounds them
            levels[np.abs(levels - end) <= ROUNDING * abs(end)] = end
        return levels
