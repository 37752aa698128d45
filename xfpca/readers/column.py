"""One column of text, held as its distinct words, which can say where each of them stands."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from xfpca.errors import FileError
from xfpca.stats.block import Bools, Ints

ROW = "row"
SHAPE = str.maketrans("23456789", "1" * 8)


def translated(words: list[str], table: dict[int, Any]) -> list[str]:
    """In one call for all the words, unless one holds the character that keeps them apart."""
    together = "\0".join(words).translate(table).split("\0")
    return together if len(together) == len(words) else [word.translate(table) for word in words]


@dataclass(frozen=True, eq=False)
class Origin:
    """The file and the line of every row."""

    labels: list[str]
    ends: Ints  # of each file's rows
    lines: Ints

    def of(self, row: int) -> str:
        return f"{self.labels[np.searchsorted(self.ends, row, side='right')]}, line {self.lines[row]}"


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    units: str
    words: list[str]  # in order of appearance
    codes: NDArray[np.int32]  # each row's word
    origin: Origin
    doubts: list[str] = field(default_factory=list)  # warnings, which wait until all columns are read

    @cached_property
    def _shapes(self) -> tuple[Ints, NDArray[Any]]:
        return pd.factorize(np.array(translated(self.words, SHAPE), object))

    def where(self, test: Callable[[str], object]) -> Bools:
        """The words that pass a test which treats the digits 1 to 9 alike. A million numbers have few such shapes."""
        places, shapes = self._shapes
        return np.array([bool(test(shape)) for shape in shapes], bool)[places]

    def among(self, listed: Collection[str]) -> Bools:
        return np.fromiter(map(listed.__contains__, self.words), bool)

    def only(self, chosen: Bools) -> list[str]:
        return list(compress(self.words, chosen.tolist()))

    def rows(self, chosen: ArrayLike) -> int:
        """How many rows hold the chosen words."""
        return int(np.count_nonzero(self.spread(chosen)))

    def mostly(self, present: Bools, chosen: ArrayLike) -> bool:
        """Whether at least half of the rows that hold a present word hold a chosen one."""
        return 2 * self.rows(present & np.asarray(chosen)) >= max(self.rows(present), 1)

    @property
    def steady(self) -> bool:
        """Whether most rows repeat the row above, as a launch's time does, and a level or a measurement does not."""
        return 2 * int(np.count_nonzero(np.diff(self.codes))) < len(self.codes)

    def spread(self, values: ArrayLike) -> NDArray[Any]:
        """From a value for each word to one for each row."""
        return np.asarray(values)[self.codes]

    def quote(self, word: int | Bools) -> str:
        """A word, or the first of the chosen ones, and where it first stands."""
        word = word if isinstance(word, int) else int(word.argmax())
        place = self.origin.of(int(np.argmax(self.codes == word)))
        return f"{place}: {self.words[word][:80]!r} in column {self.name!r}"

    def error(self, word: int | Bools, fault: str) -> FileError:
        return FileError(f"{self.quote(word)} {fault}")
