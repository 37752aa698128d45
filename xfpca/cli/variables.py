"""Flags that name variables, or give a value to each: ``NAME=VALUE``."""

from collections.abc import Collection, Hashable, Sequence

import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.pipeline.variables import for_each
from xfpca.results.edits import state_of


def one_or_list(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)


def kinds(typed: Sequence[str]) -> str | dict[str, str]:
    if len(typed) == 1 and "=" not in typed[0]:
        return typed[0]
    return _pairs("--values", typed, "one word for all variables, such as log, or NAME=log for each")


def weights(typed: Sequence[str]) -> dict[str, float]:
    found = {}
    for name, text in _pairs("--weights", typed, "NAME=NUMBER, such as TEMP=2").items():
        try:
            found[name] = float(text)
        except ValueError:
            raise ArgumentError(f"--weights needs a number for {name!r}, not {text!r}.") from None
    return found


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
    """Of a fit of several variables. One name leaves no dimension, and more keep the fit's order."""
    state = state_of(fit)
    if not state.listed:
        raise ArgumentError("variable= says how to read data, as this fit has only one. Give their files with --data.")
    names = [own.subject.name for own in state.shown]
    wanted = for_each("variable", dict.fromkeys(typed, True), names)
    chosen = [name for name, is_wanted in zip(names, wanted, strict=True) if is_wanted]
    return fit.sel(variable=one_or_list(chosen)) if state.stacked else fit


def _pairs(flag: str, typed: Sequence[str], form: str) -> dict[str, str]:
    found = {}
    for text in typed:
        name, _, value = text.rpartition("=")
        if not name or not value:
            raise ArgumentError(f"{flag} takes {form}; not {text!r}.")
        if name in found:
            raise ArgumentError(f"{flag} names {name!r} twice. Name each once.")
        found[name] = value
    return found
