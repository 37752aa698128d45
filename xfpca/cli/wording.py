"""Rewrites the library's messages for the shell: a keyword such as ``good_flags=(1, 2)`` becomes its flag."""

import re
from inspect import Parameter, signature

from xfpca.accessor import ProfileMethods
from xfpca.cli.flags import THRESHOLDS
from xfpca.pipeline.arguments import DataKeywords
from xfpca.readers import open_profiles

KEYWORDS = [
    "variable",
    *("part", "over", "period", "stable", "vertical", "seed", "derivative", "mean"),
    *THRESHOLDS,
    *DataKeywords.__annotations__,
    *(
        name
        for function in (ProfileMethods.fit, ProfileMethods.validate, open_profiles)
        for name, parameter in signature(function).parameters.items()
        if parameter.kind is Parameter.KEYWORD_ONLY
    ),
]
SPACED = ("domain", "region", "dates")  # whose values stand between blanks, and not between commas
QUOTED = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf|nan)"
LIST = rf"[\[(](?:{QUOTED}|[^\])'\"])*[\])]"
PAIR = rf"({QUOTED}): ({QUOTED}|{NUMBER})"
MAPPING = rf"\{{{PAIR}(?:, {PAIR})*\}}"
EXPRESSION = rf"(?:abs\()?ds\[(?:{QUOTED}|\w+)\]\)?(?:\.isin\(\[\.\.\.\]\)|(?: (?:[<>%]|[!=]=) (?:{QUOTED}|{NUMBER}))*)"
FIRST_ARGUMENT = re.compile(rf"Give its name first, as in fit\(({QUOTED})\)")
SELECTION = re.compile(rf"fit\.sel\((variable=(?:{QUOTED}|{LIST}))\)(?!, without drop)")
# Quoted text is the user's own, and is passed over. So is a path such as time=2020/a.nc.
MENTION = re.compile(
    rf"(?<!\w)(?:{QUOTED})|(?<![^\s(])(?P<keyword>{'|'.join(KEYWORDS)})="
    rf"(?P<value>{EXPRESSION}|{QUOTED}|{LIST}|{MAPPING}|{NUMBER}|True|False|)(?=[.,;:?)]*(?:\s|$))"
)


def with_flags(message: str) -> str:
    """The message with its keywords as flags. The user's own quoted text and paths stay as they are.

    >>> with_flags("Pass good_flags=(1, 2), or loosen domain=.")
    'Pass --good-flags 1,2, or loosen --domain.'
    """
    message = FIRST_ARGUMENT.sub(r"Name it, as in --variable \1", message)
    message = SELECTION.sub(r"\1", message).replace("fit.sel(variable=...)", "--variable")
    message = message.replace(" reconstruct(ds) ", " 'xfpca reconstruct --data' ")
    return MENTION.sub(lambda match: _flag(match["keyword"], match["value"]) if match["keyword"] else match[0], message)


def _flag(keyword: str, value: str) -> str:
    """A keyword and its value in Python's spelling, as they are typed in the shell."""
    name = keyword.replace("_", "-")
    if value in ("", "True", "[...]"):
        return f"--{name}"
    if value == "False":
        return f"--no-{name}"
    if keyword == "where":
        return f"--where NAME (of a variable that you add, true where {value})"
    if value[0] == "{":
        return " ".join(f"--{name} {key}={item}" for key, item in re.findall(PAIR, value))
    if value[0] not in "[(":
        return f"--{name} {value}"
    items = re.findall(rf"{QUOTED}|[^\s,]+", value[1:-1]) or ["''"]
    between = f" --{name} " if keyword in ("variable", "profile", "missing") else " " if keyword in SPACED else ","
    return f"--{name} {between.join(items)}"
