"""The spellings of one unit."""

import re
from typing import Any

# One archive spells its units differently over the years.
SYNONYMS = {
    "degC": r"(deg(ree)?s?[ _]?)?(c|celsius)|its-?90",
    "m": r"met(er|re)s?( above mean sea level)?",
    "m s-1": r"m/s",
    "hPa": r"hpa|mb|mbar|millibars?",
    "dbar": r"dbars?|decibars?",
    "psu": r"psu",
    "up": r"up",
    "down": r"down",
}


def usual(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    words = " ".join(value.split())
    return next((usual for usual, pattern in SYNONYMS.items() if re.fullmatch(pattern, words, re.IGNORECASE)), words)
