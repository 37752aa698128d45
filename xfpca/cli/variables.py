"""Parses the flags that name variables, or that give a value to each as ``NAME=VALUE``."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import xarray as xr

from xfpca.derived.quantities import QUANTITIES, level_of
from xfpca.errors import ArgumentError
from xfpca.pipeline.data.variables import for_each
from xfpca.results.edits import state_of


def one_or_list(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def kinds(typed: Sequence[str]) -> str | dict[str, str]:
    if len(typed) == 1 and "=" not in typed[0]:
        return typed[0]
    return _pairs("--values", typed, "one word for all variables, such as log, or NAME=log for each")


def weights(typed: Sequence[str]) -> dict[str, float]:
    numbers = {}
    for name, text in _pairs("--weights", typed, "NAME=NUMBER, such as TEMP=2").items():
        try:
            numbers[name] = float(text)
        except ValueError:
            raise ArgumentError(f"--weights needs a number for {name!r}, not {text!r}.") from None
    return numbers


def errors(typed: Sequence[str]) -> float | str | dict[str, float | str]:
    if len(typed) == 1 and "=" not in typed[0]:
        return number_or_name(typed[0])
    pairs = _pairs("--error", typed, "one number or variable for all, or NAME=0.2 or NAME=VARIABLE for each")
    return {name: number_or_name(text) for name, text in pairs.items()}


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def quantity(typed: str) -> Any:
    """The first argument of ``derive``, from its name or from level_of=VALUE."""
    name, _, text = typed.partition("=")
    if name == "level_of" and isinstance(value := number_or_name(text), float):
        return level_of(value)
    if typed not in QUANTITIES:
        raise ArgumentError(f"The quantity must be {', '.join(QUANTITIES)} or level_of=VALUE, and not {typed!r}.")
    return typed


def to_read(typed: Sequence[str], in_files: Collection[Hashable]) -> str | list[str] | dict[str, str]:
    """Fitted variables, with their names in the files where those differ. A name there may itself hold an "=".

    >>> to_read(["TEMP=t", "PSAL"], ["t", "PSAL"])
    {'TEMP': 't', 'PSAL': 'PSAL'}
    """
    plain = [text for text in typed if "=" not in text or text in in_files]
    if len(plain) == len(typed):
        return one_or_list(typed)
    renamed = [text for text in typed if text not in plain]
    return _pairs("--variable", renamed, "NAME or FITTED=NAME_IN_FILE") | {name: name for name in plain}


def selected(fit: xr.Dataset, typed: Sequence[str]) -> xr.Dataset:
    """Select variables of a joint fit. One name leaves no dimension, and several keep the fit's order."""
    state = state_of(fit)
    if not state.listed:
        raise ArgumentError("variable= says how to read data, as this fit has only one. Give their files with --data.")
    names = [variable.subject.name for variable in state.shown]
    wanted = for_each("variable", dict.fromkeys(typed, True), names)
    chosen = [name for name, is_wanted in zip(names, wanted, strict=True) if is_wanted]
    return fit.sel(variable=one_or_list(chosen)) if state.stacked else fit


def _pairs(flag: str, typed: Sequence[str], form: str) -> dict[str, str]:
    pairs = {}
    for text in typed:
        name, _, value = text.rpartition("=")
        if not name or not value:
            raise ArgumentError(f"{flag} takes {form}; not {text!r}.")
        if name in pairs:
            raise ArgumentError(f"{flag} names {name!r} twice. Name each once.")
        pairs[name] = value
    return pairs
