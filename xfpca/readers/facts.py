"""What the lines above a table say of all its rows: the time, the position, the station and the missing code."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xfpca.errors import FileError
from xfpca.layouts.rules import FROM_HEADER
from xfpca.readers import dates
from xfpca.readers.numbers import is_missing, looks_numeric

_OF = r"(?:(?:launch|release|cast|start|sample|nmea|system|upload|utc|gmt|local)[ _]?){0,2}"
KEYS = {
    "time": rf"{_OF}(?:date.?time|date|time|utc)(?:[ _](?:utc|gmt|local|of launch))?",
    "latitude": rf"{_OF}lat(?:itude)?",
    "longitude": rf"{_OF}lon(?:g|gitude)?",
    "station": r"(?:station|site)(?:[ _]?(?:name|id|number))?|stnnbr",
    "expedition": r"expocode",
    "cast": r"castno",
    "missing": r"missing(?: or bad)?[ _](?:data|values?|code)|bad_flag|_?fill[ _]?value|no.?data(?:[ _]value)?",
}
_ANY_KEY = "|".join(f"(?P<{role}>{key})" for role, key in KEYS.items())
FACT = re.compile(
    rf"[\s#*%!\"/]*+(?=[a-z_])(?P<key>(?:{_ANY_KEY}) *(?:[(\[](?P<remark>[^)\]]*)[)\]])?)"
    r"\"?\s*[=:,;\t][\s=:,;\"]*(?P<value>.*?)(?: \[.*\])?[\s,;\"]*",
    re.IGNORECASE,
)
_PART = r"(\d+(?:[.,]\d*)?|\.\d+)"
DEGREES = re.compile(rf"([-+nsew]?) *{_PART}(?:[ °º:]+{_PART}(?:[ ':]+{_PART})?)?[ °º'\"]*(?:deg\w* *)?([nsew]?)", re.I)
ZONE_SECONDS = re.compile(r"( [-+])(\d\d?:\d\d):(\d\d)$")  # WOUDC may give the offset of local solar time
POSITIONS = {"latitude": ("degrees_north", "ns", 90), "longitude": ("degrees_east", "ew", 360)}


class Fact(NamedTuple):
    line: int
    key: str  # in lower case, with its remark
    value: str
    typed: bool = False  # by an operator: Sea-Bird begins such lines with two stars


Facts = dict[str, Fact]  # by their roles, as in KEYS


def facts_in(label: str, lines: Iterable[tuple[int, str]], strict: bool) -> Facts:
    """The best fact for each role. A line that cannot be read is passed over, or with ``strict`` is an error."""
    stated: dict[str, list[Fact]] = {}
    for number, line in lines:
        if not (match := FACT.fullmatch(line[:300])) or is_missing(match["value"]):
            continue
        fact = Fact(number, match["key"].lower(), match["value"], line.lstrip('"').startswith("**"))
        if (role := next(role for role in KEYS if match[role])) == "time":
            if re.fullmatch(r"-9{2,}(\.0*)?|9999", fact.value):  # WHP-Exchange's missing code
                continue
            role, fact = _of_time(fact, (match["remark"] or "").upper())
        elif role in POSITIONS:
            fact = fact._replace(value=_degrees(fact, *POSITIONS[role][1:]))
        if fact.value and (role != "missing" or looks_numeric(fact.value)):
            stated.setdefault(role, []).append(fact)
        elif strict and not fact.typed:
            raise FileError(f"{label}, line {number}: {line.strip()[:80]!r} is no {role}. The file may be corrupt.")
    facts = {role: max(rivals, key=_merit) for role, rivals in stated.items()}
    day, clock = facts.get("time"), facts.pop("time of day", None)
    if day and clock and ":" not in day.value:
        facts["time"] = day._replace(key=f"{day.key} {clock.key}", value=f"{day.value} {clock.value}")
    return facts


def _merit(fact: Fact) -> tuple[bool, ...]:
    """Rank rival facts: typed ones last, then a computer's clock, which is often unset. UTC beats local time."""
    is_utc = bool(re.search(r"utc?\b|gmt|nmea", fact.key))
    return not fact.typed, "system" not in fact.key, is_utc, "local" not in fact.key


def _of_time(fact: Fact, remark: str) -> tuple[str, Fact]:
    """Whether the fact is a "time" or a "time of day", and the fact respelled; its value is empty if it is neither."""
    value = re.sub(r"^(\d{4})(\d\d)(\d\d)\b", r"\1-\2-\3", fact.value)
    # Some Sea-Bird software counts years from 1900, as in "Mar 14 107".
    value = re.sub(r"^([A-Za-z]{3} +\d\d? +)1(\d\d)\b", r"\g<1>20\2", value)
    value = re.sub(r"^(\d\d?)(\d\d)(\d\d)?$", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", value.zfill(4))
    zone = f" {remark}" if ":" in value and value[-1].isdigit() and dates.zone_of(remark) else ""
    role = "time of day" if dates.CLOCK.fullmatch(value) else "time"
    return role, fact._replace(value=value + zone if dates.looks_dated(ZONE_SECONDS.sub(r"\1\2", value)) else "")


def _degrees(fact: Fact, letters: str, most: int) -> str:
    """A latitude or longitude as signed decimal text: "nan" for a missing code, and empty if it is no angle."""
    if not (match := DEGREES.fullmatch(fact.value)):
        return ""
    parts = [float((part or "0").replace(",", ".")) for part in match.groups()[1:4]]
    side, size = (match[1] + match[5]).lower(), parts[0] + parts[1] / 60 + parts[2] / 3600
    if re.fullmatch(r"-?9{3,}|9000|-99", f"{match[1]}{int(size)}") and size > most:
        return "nan"
    # "deg W" gives the side, but "E/W", "west negative" and "d m s" only say how it is written.
    named = {word[0] for word in re.findall(r"\b(?:deg(?:rees?)?+[ _]?)?([nsew]|north|south|east|west)\b", fact.key)}
    explains = re.search(r"neg|minus|\W-|-\W|\bm(in)?\W+s\b", fact.key)
    by_key = named == {letters[1]} and letters[0] not in side and not explains
    negative = "-" in side or letters[1] in side or by_key
    return "" if size > most or max(parts[1:]) > 60 or side.strip(f"+-{letters}") else repr(-size if negative else size)


def fact_variables(labels: Sequence[str], by_file: Sequence[Facts], dayfirst: bool | None) -> dict[str, xr.Variable]:
    """The facts as variables along ``profile``, with a value for each file."""
    variables = {}
    for role in ("time", *POSITIONS, "station", "expedition", "cast"):
        lines, _, words, _ = zip(*(facts.get(role, Fact(0, "", "")) for facts in by_file), strict=True)
        if not any(words):
            continue
        if role == "time":
            times = dates.header_times([ZONE_SECONDS.sub(r"\1\2", word) for word in words], labels, lines, dayfirst)
            seconds = [int(zone[1] + zone[3]) if (zone := ZONE_SECONDS.search(word)) else 0 for word in words]
            variables[role] = xr.Variable("profile", times - np.array(seconds, "m8[s]"), {"standard_name": role})
        elif role in POSITIONS:
            attrs = {"standard_name": role, "units": POSITIONS[role][0]}
            variables[role] = xr.Variable("profile", [float(word or "nan") for word in words], attrs)
        else:
            variables[role] = xr.Variable(
                "profile", np.array([word or np.nan for word in words], object), {"source": FROM_HEADER}
            )
    return variables
