"""Products, powers and differences of units, spelled so that both UDUNITS and pint read them.

A difference of temperatures follows section 3.1.2 of CF-1.11: it has ``units_metadata = "temperature: difference"``.
pint, and so MetPy, ignores that attribute and would add 273.15 to an error in degC. A difference therefore also takes
the absolute unit with the same degree, which is K for degC.
"""

import re

DEGREE = r"(?:deg(?:ree)?s?[ _.]?|°|º)"
ABSOLUTE_UNITS = {rf"{DEGREE}c|{DEGREE}?(celsius|centigrade)": "K", rf"{DEGREE}f|{DEGREE}?fahrenheit": "degR"}
KELVIN = rf"{DEGREE}?(?-i:K)|{DEGREE}?kelvins?"
ITS_90 = r"[ ,(]*its-?90[ ,)]*"


def absolute(units: str) -> str | None:
    """The unit that starts at absolute zero and has the same degree; None if this is no unit of temperature.

    >>> absolute("degree_Celsius"), absolute("degF"), absolute("K"), absolute("degree")
    ('K', 'degR', 'K', None)
    """
    bare = re.sub(ITS_90, "", units.strip(), flags=re.IGNORECASE)
    if re.fullmatch(KELVIN, bare, re.IGNORECASE):
        return units
    return next((unit for pattern, unit in ABSOLUTE_UNITS.items() if re.fullmatch(pattern, bare, re.IGNORECASE)), None)


def of_difference(units: str, has_temperature: bool = False) -> dict[str, str]:
    """The attributes of a difference, such as an error. ``has_temperature`` is for compound units such as degC^2.

    >>> of_difference("degC"), of_difference("m")
    ({'units': 'K', 'units_metadata': 'temperature: difference'}, {'units': 'm'})
    """
    if not units:
        return {}
    if has_temperature or absolute(units):
        return {"units": absolute(units) or units, "units_metadata": "temperature: difference"}
    return {"units": units}


def power(units: str, exponent: int) -> str:
    return units if units in ("", "1") else f"{_grouped(units)}^{exponent}"


def product(first: str, second: str) -> str:
    """Empty, which stands for unknown, if either is."""
    if not (first and second):
        return ""
    return " ".join(_grouped(units) for units in (first, second) if units != "1") or "1"


def ratio(units: str, per: str) -> str:
    if not units or per in ("", "1"):
        return units
    return power(per, -1) if units == "1" else f"{_grouped(units)} {power(per, -1)}"


def _grouped(units: str) -> str:
    is_word = re.fullmatch(r"[^\W\d]+|%", units)
    return units if is_word else f"({units})"
