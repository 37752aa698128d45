"""How each role is recognised: cf-xarray's criteria, and what they miss."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import xarray as xr
from cf_xarray.criteria import coordinate_criteria


@dataclass(frozen=True)
class Rule:
    """The marks of one role, from the strongest to the weakest. Case never matters."""

    cf_keys: tuple[str, ...] = ()  # cf-xarray's own criteria
    attributes: Mapping[str, str] = field(default_factory=dict)  # more of the same, as patterns
    units: str | None = None  # a pattern
    names: tuple[str, ...] = ()  # patterns, the most telling first: a last resort, for data with no metadata


# "db" is a decibar, but "dB" is a decibel.
PRESSURE_UNITS = (
    r"([\d.e+-]+ )?([hkd]?pa|(hecto|kilo)?pascals?|([mdc]|milli|deci)?bars?|mb|(?-i:db|DB)|atm(ospheres?)?)"
)
SINCE = re.compile(r"\s*(\w+)\s+(?:since\s+|(?:after|from|ref)\s+(?=\d+-\d))", re.IGNORECASE)
DOWNWARD_NAME = r"pres|press|pressure|depth|deph"
# What may follow a vertical's name: its origin, a correction, and a unit. R writes "Depth (m)" as Depth..m.
LEVEL_SUFFIXES = (
    r"(_(water|agl|a?msl|asl))?(_adjusted|_corrected)?"
    r"([_./]+([kc]?m|met(er|re)s?|ft|feet|[hk]?pa|[md]b|[md]bar|decibars?)\.?)?"
)
IN_DEGREES = r"([\W_]*(dec(imal)?|deg(ree)?s?|dd|n(orth)?|e(ast)?))*[\W_]*"
LATITUDE, LONGITUDE = "lat|latitude", "lon|long|longitude"
FLAG_NAME, FLAG_STANDARD_NAME = r".+_(qc|flags?|flag_[wi])|qc_.+", r".*(status|quality)[_ ]flag"
# The names of a variable's own flags. Each kind counts only where it has none of those before.
FLAGS_OF = (("{}_qc", "qc_{}"), ("{}_flag", "{}_flag_w"), ("{}_flag_i",))
# Flags that keep their name when the time is renamed, and those that latitude and longitude share.
LABEL_FLAGS = {
    "time": r"(juld|time|date)(_seadatanet)?_(qc|flag|quality_control)",
    "position": r"(position|pos|location)(_seadatanet)?_(qc|flag|quality_control)",
}
# The "source" attribute of a variable that a reader made from the lines above a table.
FROM_HEADER = "header of the file"
GOOD_MEANING = r"good|^(value.)?changed|(?<![a-z])(accept|pass|correct$)"
BAD_MEANING = (
    r"bad|fail|suspect|question|doubt|reject|erroneous|wrong|invalid"
    r"|(?<!de)fault|(non|mal).?function|out(side|.of).*range"
)

RULES = {
    "level": Rule(
        cf_keys=("Z", "vertical"),
        attributes={"standard_name": r"sea_water_pressure(_due_to_sea_water)?|barometric_altitude|height_above_\w+"},
        units=rf"{PRESSURE_UNITS}|level|layer|sigma_level",
        names=(rf"({DOWNWARD_NAME}|height|alt|altitude|z){LEVEL_SUFFIXES}|plev|lev|level",),
    ),
    # Fluxes and velocities have a "positive" too, and partial pressures and a pressure's error have its units.
    "not a level": Rule(
        attributes={
            "standard_name": r".*(partial_pressure|vapor_pressure|fugacity|_stress|_velocity|_flux|standard_error).*"
        },
        units=r".*(\bs\^?-1|/s(ec)?)|[mk]?W[ /.].*",
    ),
    "time": Rule(
        cf_keys=("T", "time"),
        units=SINCE.pattern + ".+",
        names=(r"time|date_?time|timestamp|launch_time|juld", r"date"),
    ),
    "profile": Rule(
        attributes={"cf_role": "profile_id"},
        names=(
            r"profiles?(_?(id|number|index))?|n_prof",
            r"(cast|launch|sounding|ascent)s?(_?(id|number))?|cycle_number",
        ),
    ),
    "series": Rule(
        attributes={"cf_role": "timeseries_id|trajectory_id"},
        names=(r"series|platform_number|(float|trajectory)(_?id)?", r"station_?id", r"stations?|station_name"),
    ),
    # Weaker than a series: it counts only in a table that has no ids.
    "site": Rule(
        names=tuple(
            rf"({place})([_.]?(id|name|code|no|number))?"
            for place in ("site|station|stn", "location|buoy|mooring", "lake|reservoir|pond|water_?body")
        )
    ),
    "fixed depth": Rule(names=(r"(nominal|instrument|sensor)_depth",)),
    "position": Rule(
        cf_keys=("latitude", "longitude"),
        units=r"degrees?+_?(s(outh)?|w(est)?)",
        names=(rf"(decimal_?)?({LATITUDE}|{LONGITUDE})([\W_]{IN_DEGREES})?",),
    ),
    "flag": Rule(
        attributes={"flag_values": ".*", "flag_meanings": ".*", "standard_name": FLAG_STANDARD_NAME},
        names=(FLAG_NAME,),
    ),
    # Other flags tell such things as whether a value was sent in real time.
    "quality flag": Rule(
        attributes={
            "flag_meanings": rf".*(good|accept|pass|{BAD_MEANING}).*",
            "standard_name": FLAG_STANDARD_NAME,
        },
        names=(FLAG_NAME + r"|.*quality.*",),
    ),
    "bit field": Rule(attributes={"flag_masks": ".*", "flag_method": "bit"}),
    "error": Rule(names=(r".+_(err|error|uncertainty)",)),
    "vertical dimension": Rule(names=(r"n?_?(levels?|lev|z|obs|points?|samples?|bins?|layers?)|maxz",)),
    "downward": Rule(
        attributes={"standard_name": r".*pressure(_due_to_sea_water)?|depth.*"},
        units=PRESSURE_UNITS,
        names=(rf"({DOWNWARD_NAME}){LEVEL_SUFFIXES}|plev",),
    ),
}

_CRITERIA: dict[str, list[tuple[str, re.Pattern[str]]]] = {
    role: [
        (attribute, re.compile(pattern, re.IGNORECASE | re.DOTALL))
        for attribute, pattern in [
            *rule.attributes.items(),
            *(
                (attribute, "|".join(map(re.escape, values)))
                for key in rule.cf_keys
                for attribute, values in coordinate_criteria[key].items()
            ),
        ]
    ]
    for role, rule in RULES.items()
}


def attribute(variable: xr.Variable, key: str) -> str:
    """An attribute as text, wherever xarray keeps it; empty where there is none."""
    value: Any = variable.attrs.get(key, variable.encoding.get(key))
    if isinstance(value, list):  # netCDF-4 has arrays of strings
        value = " ".join(map(str, value))
    return "" if value is None else (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def listed(variable: xr.Variable, key: str) -> list[str]:
    """The names in an attribute. CF separates them with blanks, and some formats with commas."""
    return attribute(variable, key).replace(",", " ").split()


def declared(role: str, variable: xr.Variable) -> bool:
    """Whether the variable's attributes claim the role."""
    attrs = variable.attrs
    return any(key in attrs and pattern.fullmatch(attribute(variable, key)) for key, pattern in _CRITERIA[role])


def has_units(role: str, variable: xr.Variable) -> bool:
    """Whether the variable has the units of the role."""
    pattern = RULES[role].units
    return pattern is not None and re.fullmatch(pattern, attribute(variable, "units"), re.IGNORECASE) is not None


def plain(name: Hashable) -> str:
    """A name in the spelling of the rules."""
    return str(name).strip().lower().replace(" ", "_")


@lru_cache(maxsize=2**12, typed=True)  # each file of an archive asks about the same names
def name_rank(role: str, name: Hashable) -> int:
    """How conventional the name is for the role: higher is more so, and zero is not at all."""
    patterns, word = RULES[role].names, plain(name)
    return next((len(patterns) - place for place, pattern in enumerate(patterns) if re.fullmatch(pattern, word)), 0)


def suggests(role: str, name: Hashable, variable: xr.Variable) -> bool:
    """Whether the variable has any mark of the role."""
    return declared(role, variable) or has_units(role, variable) or name_rank(role, name) > 0
