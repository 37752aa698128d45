"""What the user says of a table's spelling, where the file cannot say it."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from xfpca.errors import ArgumentError


@dataclass(frozen=True)
class Spelling:
    """The keywords of ``open_profiles``. None leaves the matter to the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[str, ...] | None = None
    wide: bool | None = None

    @classmethod
    def checked(cls, encoding: Any, separator: Any, decimal: Any, dayfirst: Any, missing: Any, wide: Any) -> Self:
        if encoding is not None:
            try:
                "a".encode(encoding)
            except (LookupError, TypeError, ValueError) as error:
                raise ArgumentError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error
        if separator is not None and not (isinstance(separator, str) and _separates(separator)):
            raise ArgumentError(f"separator= takes one character, such as ';', '\\t' or ' ', not {separator!r}.")
        if decimal not in (None, ".", ","):
            raise ArgumentError(f"decimal= takes '.' or ',', not {decimal!r}.")
        for keyword, value in (("dayfirst", dayfirst), ("wide", wide)):
            if value not in (None, True, False):
                raise ArgumentError(f"{keyword}= takes True or False, not {value!r}.")
        if missing is not None:
            given = list(missing) if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
            if not all(isinstance(word, str | Real) for word in given):
                raise ArgumentError(f"missing= takes words or numbers, as in missing=['bad', -99], not {missing!r}.")
            missing = tuple(str(word).strip() for word in given)
        return cls(encoding, separator, decimal, dayfirst, missing, wide)


def _separates(text: str) -> bool:
    return len(text) == 1 and not text.isalnum() and text not in '"\r\n'
