"""Labels that show the user's names and units as they were typed."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes

from xfpca.model.terms import Terms
from xfpca.results.schema import Subject

LONGEST_NAME = 30  # a long name beyond this is a description, and the variable's own name labels the axis
LINE = 36
LETTER = 0.58  # of the font's size: the width of a usual letter or digit
EXPONENT = re.compile(r"(?:\^-?|(?<=[a-zA-Z])(?<!\de)-)[1-4](?=$|[ )])")
CELSIUS = re.compile(r"\b(?:deg(?:rees?)?_?C|(?:degrees?_)?Celsius)\b")
RAISED = str.maketrans("-1234", "⁻¹²³⁴", "^")


def plain(text: str) -> dict[str, Any]:
    """The properties of a Text that is no formula, with installed fonts for the letters that the usual one lacks."""
    families = list(rcParams["font.family"])
    default_font = font_manager.findfont(font_manager.FontProperties(family=families))
    missing = {ord(letter) for letter in text if letter.isprintable()} - _letters(default_font)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name) if missing else ():
        # The Last Resort font claims every letter, and draws a box for each.
        if font.style == "normal" and "Last Resort" not in font.name and (covered := missing & _letters(font.fname)):
            families.append(font.name)
            if not (missing := missing - covered):
                break
    return {"parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # matplotlib's list of fonts outlives their files
        return frozenset()


def write(setter: Any, text: str, **properties: Any) -> None:
    """Set text that is never read as a formula, with ``ax.set_title`` or the like."""
    setter(text, **plain(text), **properties)


def letters_across(ax: Axes) -> int:
    size = font_manager.FontProperties(size="medium").get_size_in_points() * ax.figure.dpi / 72
    return max(int(ax.bbox.width / (LETTER * size)), 10)


def title(ax: Axes, words: str, **properties: Any) -> None:
    """Set a title, wrapped to the width of its axes and after commas where it can be. No layout does that."""
    width, lines = letters_across(ax), list[str]()
    for part in re.split("(?<=[,;]) ", words):
        if lines and len(joined := f"{lines[-1]} {part}") <= width:
            lines[-1] = joined
        else:
            lines += fill(part, width, break_on_hyphens=False).splitlines()
    write(ax.set_title, "\n".join(lines), fontsize="medium", **properties)


def with_units(name: str, units: Any, line: int = LINE) -> str:
    """A label with its units in brackets. Small exponents are raised, and CF's spellings of °C become that sign.

    >>> with_units("covariance", "(m s-1)^2"), with_units("rho", "1"), with_units("salt", "PSS-78")
    ('covariance [(m s⁻¹)²]', 'rho', 'salt [PSS-78]')
    """
    units = EXPONENT.sub(lambda power: power[0].translate(RAISED), CELSIUS.sub("°C", str(units or "")))
    name = fill(name, line, break_long_words=False, break_on_hyphens=False)
    if units in ("", "1"):
        return name
    return f"{name} [{units}]" if len(name) + len(units) + 3 <= line else f"{name}\n[{units}]"


def _short(name: str, long_name: str) -> str:
    return long_name if 0 < len(long_name) <= LONGEST_NAME else name


def name_of(subject: Subject) -> str:
    return _short(subject.name, subject.title)


def of_values(subject: Subject, pattern: str = "{}", line: int = LINE) -> str:
    return with_units(pattern.format(name_of(subject)), subject.units, line)


def of_residuals(subject: Subject) -> str:
    """The label for residuals, which for ``values="log"`` are those of logarithms."""
    if subject.values == "log":
        return of_values(replace(subject, units=""), "log {} residual")
    return of_values(subject, "{} residual")


def of_change(subject: Subject, per: str | None, line: int = LINE) -> str:
    """The label for an effect. ``per`` is the unit of its cause, or None where the cause is only on or off."""
    units = "" if subject.values == "log" or subject.units == "1" else subject.units
    units = units if per is None else f"{units} per {per or 'unit'}".strip()
    pattern = "change of log {}" if subject.values == "log" else "change of {}"
    return of_values(replace(subject, units=units), pattern, line)


def of_levels(subject: Subject) -> str:
    long_name = str(subject.level_attrs.get("long_name", ""))
    if len(long_name) > LONGEST_NAME:  # as Argo's "Sea water pressure, equals 0 at sea-level"
        long_name = long_name.partition(", ")[0]
    return with_units(_short(subject.level, long_name), subject.level_attrs.get("units"))


def of_level(subject: Subject, level: float) -> str:
    """One level, with its units or else its name."""
    units = str(subject.level_attrs.get("units") or "1")
    return f"{subject.level} {level:g}" if units == "1" else f"{level:g} {units}"


def of_terms(terms: Terms) -> str:
    """The terms of the mean, such as a trend, in words.

    >>> of_terms(Terms(trend=True, harmonics=2)), of_terms(Terms())
    ('trend and seasons', '')
    """
    parts = {"trend": terms.trend, "seasons": terms.harmonics, "cycles": terms.cycles, "effects": terms.covariates}
    names = [name for name, fitted in parts.items() if fitted]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def of_attrs(name: str, attrs: Mapping[Any, Any]) -> str:
    return with_units(str(attrs.get("long_name", name)), attrs.get("units"))


def of_label(value: Any) -> str:
    """An id or a time as text.

    >>> of_label(np.datetime64("2020-03-01T12:00:00")), of_label(5900446.0)
    ('2020-03-01 12:00', '5900446')
    """
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "m")).replace("T", " ")
    if hasattr(value, "strftime"):
        return str(value.strftime("%Y-%m-%d %H:%M"))
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
