"""Quality flags, however they are spelled: CF section 3.5, and the codes of Argo, WOCE and IGOSS."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import ArgumentError
from xfpca.layouts.packing import applied_fills, numbers_in
from xfpca.layouts.rules import (
    BAD_MEANING,
    FLAGS_OF,
    GOOD_MEANING,
    LABEL_FLAGS,
    attribute,
    declared,
    listed,
    name_rank,
    plain,
    suggests,
)
from xfpca.layouts.values import text
from xfpca.stats.block import Bools

BAD, GOOD = re.compile(BAD_MEANING, re.IGNORECASE), re.compile(GOOD_MEANING, re.IGNORECASE)
# Argo, OceanSITES, QARTOD, SeaDataNet and WOCE all agree on these.
USUALLY_BAD = frozenset({"3", "4"})
USUALLY_GOOD = (1, 2)
USUALLY_MISSING = "9"
ARGO_GOOD = (1, 2, 5, 8)  # good, probably good, changed and estimated
WOCE_GOOD = (2, 6)  # acceptable, and a mean of replicates or interpolated; 1 is not yet calibrated or analysed
IGOSS_GOOD = (1, 2, 5)  # correct, probably good and changed
# An attribute of flags, which argo="best" sets: the codes to keep where the call gives no good_flags.
CHOSEN_FLAGS = "good_flags"


@dataclass(frozen=True)
class FlagTest:
    """Tells which flags are among some codes."""

    codes: tuple[str, ...]
    characters: bool  # whether the number 49 stands for the character "1"
    bits: tuple[tuple[int, int], ...] = ()  # masks, each with a value under it that matches too
    missing: bool = False  # whether a missing flag matches

    @property
    def can_match(self) -> bool:
        """Whether the flags are worth reading."""
        return bool(self.codes or self.bits)

    @classmethod
    def good(cls, variable: xr.Variable, good_flags: Any) -> Self:
        """The test for the flags that the user keeps."""
        given = good_flags.tolist() if isinstance(good_flags, np.ndarray) else good_flags
        flags = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
        if not flags or not all(isinstance(flag, str | bytes | int | float | np.number) for flag in flags):
            raise ArgumentError(
                f"good_flags takes the flag values to keep, as in good_flags=(1, 2), not {good_flags!r}."
            )
        characters = _holds_characters(variable)
        codes = {_code(flag, characters) for flag in flags}
        # A bit field's fill value may be 0, for no bit set (CF example 3.6), and xarray has made NaN of that.
        missing = any(_code(fill, characters) in codes for fill in applied_fills(variable.encoding))
        return cls(tuple(sorted(codes)), characters, missing=missing)

    @classmethod
    def bad(cls, variable: xr.Variable) -> Self:
        """The test for the flags that the file itself calls bad."""
        if declared("bit field", variable):
            return cls((), False, _bad_bits(variable))
        characters = _holds_characters(variable)
        meanings = _meanings(variable)
        # Where one value means "accepted", the others name the reasons for rejection.
        reasons = "accepted" in meanings.values()
        bad = {code for code, word in meanings.items() if (word != "accepted" if reasons else BAD.search(word))}
        return cls(tuple(sorted(bad if meanings else USUALLY_BAD)), characters)

    @classmethod
    def void(cls, variable: xr.Variable, good_flags: Any) -> Self:
        """The test for the flags that call a time or a position bad or missing, and that the user does not keep.

        To be absent from good_flags is not enough: an estimated time is a good one, but an estimated value is no datum.
        """
        bad = cls.bad(variable)
        if declared("bit field", variable):
            return bad
        meanings = _meanings(variable) or {USUALLY_MISSING: "missing"}
        missing = {code for code, meaning in meanings.items() if "missing" in meaning.lower()}
        kept = () if good_flags is None else cls.good(variable, good_flags).codes
        return replace(bad, codes=tuple(sorted({*bad.codes, *missing}.difference(kept))))

    def __call__(self, flags: NDArray[Any]) -> Bools:
        if flags.dtype == "S1":
            place, distinct = flags.view(np.uint8), [bytes([byte]) for byte in range(256)]
        else:
            place, distinct = pd.factorize(flags.ravel())
        verdicts = np.array([*(self._matches(_code(flag, self.characters)) for flag in distinct), self.missing])
        return verdicts.take(place).reshape(flags.shape)

    def _matches(self, code: str) -> bool:
        whole = code.removeprefix("-").isdecimal()
        return code in self.codes or (whole and any(int(code) & mask == value for mask, value in self.bits))


IS_JUDGED = FlagTest(tuple("012345678"), characters=True)  # neither blank nor 9, for a missing value


def likely_good(name: Hashable, variable: xr.Variable) -> tuple[int | str, ...]:
    """The flags that are good by the file's own convention or, if it has none, by that of most archives.

    >>> likely_good("t_qc", xr.Variable((), 0, {"flag_values": [0, 1], "flag_meanings": "accepted range_out"}))
    (0,)
    """
    if declared("bit field", variable):
        return (0,)
    meanings = _meanings(variable)
    if (plain(name).endswith("_flag_w") and not meanings) or "acceptable_measurement" in meanings.get("2", ""):
        return WOCE_GOOD
    if attribute(variable, "conventions").lower().startswith("argo reference table 2"):
        return ARGO_GOOD
    codes = [code for code, meaning in meanings.items() if _verdict(meaning) == "good"]
    usual = IGOSS_GOOD if plain(name).endswith("_flag_i") else USUALLY_GOOD
    return tuple(int(code) if code.isdecimal() else code for code in codes) or usual


def flags_agree(one: xr.Variable, other: xr.Variable) -> bool:
    """Whether no flag is good in one and bad in the other, and most of those that both have mean the same."""
    a, b = _meanings(one), _meanings(other)
    pairs = [{_verdict(a[code]), _verdict(b[code])} for code in a.keys() & b.keys()]
    return {"good", "bad"} not in pairs and 2 * sum(len(pair) == 1 for pair in pairs) > len(pairs)


def _verdict(meaning: str) -> str:
    """A flag's meaning reduced to "good" or "bad", where it is either."""
    return "bad" if BAD.search(meaning) else "good" if GOOD.search(meaning) else meaning.lower()


def flag_names(ds: xr.Dataset, name: Hashable) -> list[Hashable]:
    """The variables that hold the quality flags of ``name``. Bit fields count only where there are no others."""
    ancillary = listed(ds.variables[name], "ancillary_variables")
    usual, *rarer = (
        [other for other in ds.variables if plain(other) in {pattern.format(plain(name)) for pattern in patterns}]
        for patterns in FLAGS_OF
    )
    usual = [other for other, v in ds.variables.items() if other in usual or (other in ancillary and _judges(other, v))]
    flags = next(filter(None, (usual, *rarer)), [])
    return [other for other in flags if not declared("bit field", ds.variables[other])] or flags


def point_flags(ds: xr.Dataset, name: Hashable, level: Hashable) -> list[Hashable]:
    """The flags of a variable and of its level, of one kind: the same good_flags cannot suit codes and bit fields."""
    flags = [*flag_names(ds, name), *flag_names(ds, level)]
    return [
        other
        for other in flags
        if declared("bit field", ds.variables[other]) == declared("bit field", ds.variables[flags[0]])
    ]


def label_flags(ds: xr.Dataset, name: Hashable, role: str) -> list[Hashable]:
    """The flags of a variable whose role is "time" or "position"."""
    attached = flag_names(ds, name)
    if role == "time" and (attached or not name_rank(role, name)):
        return attached
    shared = [
        other for other in ds.variables if re.fullmatch(LABEL_FLAGS[role], plain(other)) and other not in attached
    ]
    # A flag whose own variable is present speaks of that one.
    names = set(map(plain, ds.variables)) - {plain(name)}
    return attached + [other for other in shared if plain(other).partition("_")[0] not in names or role == "position"]


def _judges(name: Hashable, variable: xr.Variable) -> bool:
    """Whether these are flags, and their meanings, if any, are about quality."""
    explained = "flag_meanings" in variable.attrs and not declared("bit field", variable)
    return suggests("quality flag" if explained else "flag", name, variable)


def _bad_bits(variable: xr.Variable) -> tuple[tuple[int, int], ...]:
    """The masks, and the values under them, that mean a fault (CF section 3.5)."""
    masks = numbers_in(variable.attrs.get("flag_masks"))
    values = numbers_in(variable.attrs.get("flag_values")) or masks
    verdicts = re.findall(r"[\w.+@-]+", attribute(variable, "flag_assessments") or attribute(variable, "flag_meanings"))
    judged = [(int(mask), int(value), word) for mask, value, word in zip(masks, values, verdicts, strict=False)]
    judged += [(2**bit, 2**bit, attribute(variable, f"bit_{bit + 1}_assessment")) for bit in range(32) if not masks]
    return tuple((mask, value) for mask, value, word in judged if BAD.search(word))


def _flag_values(variable: xr.Variable) -> list[Any]:
    """Some files write them as text, even with the suffixes of CDL, as in "0b, 1b"."""
    values = variable.attrs.get("flag_values", [])
    if not isinstance(values, str):
        return list(np.ravel(values))
    return [re.sub(r"(?<=\d)[bs]$", "", word) for word in re.findall(r"[\w.-]+", values)]


def _meanings(variable: xr.Variable) -> dict[str, str]:
    """The meaning of each code. CF separates meanings with blanks, but a file with blanks inside one uses commas."""
    meanings, characters = attribute(variable, "flag_meanings"), _holds_characters(variable)
    words = meanings.split("," if "," in meanings else None)
    return {_code(flag, characters): word.strip() for flag, word in zip(_flag_values(variable), words, strict=False)}


def _holds_characters(variable: xr.Variable) -> bool:
    """Whether a flag stored as the number 49 may stand for the character "1"."""
    if declared("bit field", variable):
        return False
    values = numbers_in(_flag_values(variable))
    return not values or min(values) >= ord(" ") or max(values) < ord("0")


@lru_cache(maxsize=2**10, typed=True)  # each file asks about every character
def _code(flag: Any, characters: bool) -> str:
    """One spelling for b"1", "1", 1, 1.0 and 49."""
    word = text(flag)
    try:
        number = float(word)
    except ValueError:
        return word
    if characters and number.is_integer() and ord("0") <= number <= ord("z") and chr(int(number)).isalnum():
        return chr(int(number))
    return str(int(number)) if number.is_integer() else f"{number:g}"
