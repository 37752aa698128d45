"""What the lines above a table say of all its rows: the time, the position, the station and the missing code."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xfpca.errors import FileError
from xfpca.layouts.rules import FROM_HEADER
from xfpca.readers import dates
from xfpca.readers.column import Column, Origin
from xfpca.readers.numbers import is_missing, looks_numeric

_OF = r"(?:(?:launch|release|cast|start|sample|nmea|system|upload|utc|gmt|local)[ _]?){0,2}"
KEYS = {
    "time": rf"{_OF}(?:date.?time|date|time|utc)(?:[ _](?:utc|gmt|local))?",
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
POSITIONS = {"latitude": ("degrees_north", "ns", 90), "longitude": ("degrees_east", "ew", 360)}


class Fact(NamedTuple):
    line: int
    key: str  # in lower case, with its remark
    value: str


Facts = dict[str, Fact]  # by their roles, as in KEYS


def facts_in(label: str, lines: Iterable[tuple[int, str]], strict: bool) -> Facts:
    """The best for each role. One that cannot be read is passed over, unless a format's own rules make it damage."""
    found: dict[str, list[Fact]] = {}
    for number, line in lines:
        if not (match := FACT.fullmatch(line[:300])) or is_missing(match["value"]):
            continue
        fact, role = Fact(number, match["key"].lower(), match["value"]), next(role for role in KEYS if match[role])
        if role == "time":
            role, fact = _of_time(fact, (match["remark"] or "").upper())
        elif role in POSITIONS:
            fact = fact._replace(value=_degrees(fact, *POSITIONS[role][1:]))
        if fact.value and (role != "missing" or looks_numeric(fact.value)):
            found.setdefault(role, []).append(fact)
        elif strict and not line.lstrip('"').startswith("**"):  # Sea-Bird's operators type those
            raise FileError(f"{label}, line {number}: {line.strip()[:80]!r} is no {role}. The file may be corrupt.")
    facts = {role: max(own, key=_merit) for role, own in found.items()}
    day, clock = facts.get("time"), facts.pop("time of day", None)
    if day and clock and ":" not in day.value:
        facts["time"] = day._replace(key=f"{day.key} {clock.key}", value=f"{day.value} {clock.value}")
    return facts


def _merit(fact: Fact) -> tuple[bool, bool, bool]:
    """A computer's clock is often unset, or tells when the data were uploaded. Of the others, UTC wins."""
    return "system" not in fact.key, bool(re.search(r"utc?\b|gmt|nmea", fact.key)), "local" not in fact.key


def _of_time(fact: Fact, remark: str) -> tuple[str, Fact]:
    value = re.sub(r"^(\d{4})(\d\d)(\d\d)\b", r"\1-\2-\3", fact.value)
    value = re.sub(r"^(\d\d?)(\d\d)(\d\d)?$", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", value.zfill(4))
    zone = f" {remark}" if ":" in value and value[-1].isdigit() and dates.zone_of(remark) else ""
    role = "time of day" if dates.CLOCK.fullmatch(value) else "time"
    return role, fact._replace(value=value + zone if dates.looks_dated(value) else "")


def _degrees(fact: Fact, letters: str, most: int) -> str:
    """As a plain number; "nan" for a missing code, and empty for what is no angle."""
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


def fact_variables(labels: Sequence[str], each: Sequence[Facts], dayfirst: bool | None) -> dict[str, xr.Variable]:
    """With a value for each file, along ``profile``."""
    variables = {}
    for role in ("time", *POSITIONS, "station", "expedition", "cast"):
        lines, _, words = zip(*(facts.get(role, Fact(0, "", "")) for facts in each), strict=True)
        if not (given := np.array(list(map(bool, words)))).any():
            continue
        if role == "time":
            places = np.arange(len(each), dtype=np.int32)
            column = Column(role, "", list(words), places, Origin(list(labels), places + np.int64(1), np.array(lines)))
            values, attrs = dates.to_dates(column, column.words, given, dayfirst)[0], {"standard_name": role}
            variables[role] = xr.Variable("profile", values, attrs)
        elif role in POSITIONS:
            attrs = {"standard_name": role, "units": POSITIONS[role][0]}
            variables[role] = xr.Variable("profile", [float(word or "nan") for word in words], attrs)
        else:
            variables[role] = xr.Variable(
                "profile", np.array([word or np.nan for word in words], object), {"source": FROM_HEADER}
            )
    return variables
