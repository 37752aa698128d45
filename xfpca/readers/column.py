"""One column of a table, typed or as text, which can name the file and line of any of its cells."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from xfpca.errors import FileError
from xfpca.readers.numbers import is_missing, translated
from xfpca.stats.block import Bools, Ints

ROW = "row"
# Control characters, which no table holds, stand for the separator and for a line break inside quotes.
CELL, BREAK = "\x1f", "\x1e"
SHAPE = str.maketrans("23456789", "1" * 8)
INVISIBLE = str.maketrans(BREAK, "\n", "\xad\u200b\u200e\u200f\u2060\ufeff")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where each row of several files' tables came from."""

    labels: Sequence[str]  # of the files
    file: Ints  # each row's place in the labels
    lines: Ints
    missing_codes: Sequence[str] = ()  # the one that each file's header states, or ""

    def of(self, row: int) -> str:
        return f"{self.labels[self.file[row]]}, line {self.lines[row]}"

    @property
    def starts(self) -> Bools:
        """Whether each row is the first of its file."""
        return np.diff(self.file, prepend=-1) != 0


@dataclass(frozen=True, eq=False)
class Column:
    """Masks and results have a value for each row. Text is parsed once for each distinct word."""

    name: str
    units: str
    cells: NDArray[Any]  # numbers, datetime64, or strings as objects
    origin: Origin
    missing: Sequence[str] = ()  # the words that the user calls missing
    headings: Sequence[str] = ()  # as the files write them
    doubts: list[str] = field(default_factory=list)  # warnings, which wait until all columns are read

    @property
    def is_typed(self) -> bool:
        return self.cells.dtype != object

    @cached_property
    def text(self) -> NDArray[Any]:
        """The cells as tidy strings. Those that the user or the file's header calls missing are empty."""
        codes, words = pd.factorize(as_text(self.cells))
        text = np.array(["" if word in self.missing else word for word in map(tidied, words)], object)[codes]
        if any(self.origin.missing_codes):
            text[text == np.array(self.origin.missing_codes, object)[self.origin.file]] = ""
        return text

    @cached_property
    def _distinct(self) -> tuple[Ints, list[str]]:
        codes, words = pd.factorize(self.text)
        known = np.array([word[-1:].isdigit() or not is_missing(word) for word in words])
        return np.where(known, known.cumsum() - 1, -1)[codes], words[known].tolist()

    @property
    def words(self) -> list[str]:
        """The distinct cells that are not missing, in order of appearance."""
        return self._distinct[1]

    @property
    def codes(self) -> Ints:
        """Each row's place in the words, or -1."""
        return self._distinct[0]

    @cached_property
    def present(self) -> Bools:
        return pd.notna(self.cells) if self.is_typed else self.codes >= 0

    @cached_property
    def filled(self) -> Bools:
        """Whether anything is written in each cell, if only NA."""
        codes, cells = pd.factorize(self.cells)
        return np.append([self.is_typed or bool(tidied(cell)) for cell in cells], False).astype(bool)[codes]

    @cached_property
    def _shapes(self) -> tuple[Ints, NDArray[Any]]:
        return pd.factorize(np.array(translated(self.words, SHAPE), object))

    def where(self, test: Callable[[str], object]) -> Bools:
        """The rows that pass a test which treats the digits 1 to 9 alike. A million numbers have few such shapes."""
        codes, shapes = self._shapes
        return self.spread(np.array([bool(test(shape)) for shape in shapes], bool)[codes], False)

    def all(self, test: Callable[[str], object]) -> bool:
        """Whether there are words, and all pass such a test."""
        return bool(self.words) and all(map(test, self._shapes[1]))

    def mostly(self, rows: Bools) -> bool:
        """Whether these are at least half of the rows that are not missing."""
        return bool(2 * rows.sum() >= max(self.present.sum(), 1))

    @property
    def steady(self) -> bool:
        """Whether most rows repeat the row above, as a launch's time does, and a level or a measurement does not."""
        return 2 * int(np.count_nonzero(np.diff(self.codes))) < len(self.cells)

    def spread(self, values: ArrayLike, fill: Any = np.nan) -> NDArray[Any]:
        """Turn a value for each word into one for each row, with ``fill`` in the missing rows."""
        return np.append(values, fill)[self.codes]

    def parsed(self, parse: Callable[[Any], Any], words: Sequence[Any] | None = None) -> list[Any]:
        """Parse each word, or its stand-in in ``words``. A ValueError becomes a FileError that names the line."""
        values: list[Any] = []
        try:
            values.extend(map(parse, self.words if words is None else words))
        except ValueError as error:
            raise self.error(self.codes == len(values), str(error)) from None
        return values

    def quote(self, rows: Bools) -> str:
        """The first of these cells and its place, for a message."""
        row = int(rows.argmax())
        return f"{self.origin.of(row)}: {tidied(spelled(self.cells[row]))[:80]!r} in column {self.name!r}"

    def error(self, rows: Bools, fault: str) -> FileError:
        return FileError(f"{self.quote(rows)} {fault}")


def tidied(word: str) -> str:
    """One spelling for the strings that look alike: plain single blanks, nothing invisible, and composed accents.

    >>> tidied(" North\\xa0 Bay\\u200b")
    'North Bay'
    """
    word = word.strip()
    if word.isascii() and "  " not in word and BREAK not in word:
        return word
    return re.sub(r"[^\S\n]+", " ", unicodedata.normalize("NFC", word.translate(INVISIBLE))).strip(" \u200c\u200d")


def spelled(cell: Any, mark: str = ".") -> str:
    """A typed cell as text, with ``mark`` as the decimal mark."""
    if isinstance(cell, float):
        word = repr(float(cell)).removesuffix(".0")
        return (word + "0" * (word[-4:-3] == ".")).replace(".", mark)  # 1.234 might be taken for thousands
    if isinstance(cell, bytes):
        return cell.decode()
    return str(cell.to_pytimedelta() if isinstance(cell, pd.Timedelta) else cell)


def as_text(cells: Any, mark: str = ".") -> NDArray[Any]:
    """A column of any type as strings, which are empty where it is missing. An array of objects is text already."""
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        return cells
    codes, distinct = pd.factorize(cells)
    return np.array([*(spelled(cell, mark) for cell in distinct), ""], object)[codes]
