"""The spellings of one unit, and the one that UDUNITS knows."""

import re
from typing import Any

# One archive spells its units differently over the years.
SYNONYMS = {
    "degC": r"((its-?90,? ?)?(deg(ree)?s?[ _.]?|°|º)?(c|celsius|centigrade)(,? \(?its-?90\)?)?)|ip?ts-?(90|68)",
    "K": r"(deg(ree)?s?[ _]?)?(k|kelvin)",
    "m": r"m|met(er|re)s?( above mean sea level)?",
    "hPa": r"hpa|mb|mbars?|millibars?",
    "dbar": r"dbars?|decibars?|(?-i:db|DB)",
    "psu": r"psu|pss(-?78)?|0?\.001|1(\.0?)?e-0*3|/mille",
    "%": r"perce?nt",
    "degrees_north": r"deg(ree)?s?[ _]?n(orth)?",
    "degrees_east": r"deg(ree)?s?[ _]?e(ast)?",
}
# Case tells these from millipascals, lengths and decibars.
CASED = re.compile(r"\b(MPa|[mun]M|dB)\b")
SYMBOLS = {r"micro|[µμ]": "u", "milli": "m", r"moles?": "mol", r"lit(er|re)s?": "l", r"\^|\*\*": "", " per ": "/"}


def usual(value: Any) -> Any:
    """One spelling for all those of a unit, to compare them by.

    >>> usual("UMOL/KG"), usual("micromole kg^-1"), usual("ITS-90, deg C")
    ('umol kg-1', 'umol kg-1', 'degC')
    """
    if not isinstance(value, str):
        return value
    words = " ".join(value.split())
    for name, pattern in SYNONYMS.items():
        if re.fullmatch(pattern, words, re.IGNORECASE):
            return name
    words = "".join(part if CASED.fullmatch(part) else part.lower() for part in CASED.split(words))
    for pattern, symbol in SYMBOLS.items():
        words = re.sub(pattern, symbol, words)
    return re.sub(r" ?/ ?([a-z]+)(\d?)", lambda match: f" {match[1]}-{match[2] or 1}", words)


def for_udunits(units: str, capitals: bool = False) -> str:
    """The units of a cast's column as UDUNITS spells them. With ``capitals``, the format ignores letter case.

    >>> for_udunits("C"), for_udunits("UMOL/KG", True), for_udunits("PSS-78", True), for_udunits("TU", True)
    ('degC', 'umol kg-1', '1e-3', 'TU')
    """
    spelled: str = usual(units)
    if spelled in ("degC", "dbar") or (spelled == "m" and units != "M"):
        return spelled
    if capitals and (spelled in SYNONYMS or re.fullmatch(r"(1 )?([fpnumk]?(mol|atm|[glms])(-?\d)?( |$))+", spelled)):
        return {"psu": "1e-3", "%": "percent"}.get(spelled, spelled.removeprefix("1 "))
    return units
