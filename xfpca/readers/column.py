"""One column of text, held as its distinct words, which can say where each of them stands."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xfpca.errors import FileError
from xfpca.stats.block import Bools, Ints

ROW = "row"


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

    def quote(self, word: int) -> str:
        place = self.origin.of(int(np.argmax(self.codes == word)))
        return f"{place}: {self.words[word][:80]!r} in column {self.name!r}"

    def error(self, word: int, fault: str) -> FileError:
        return FileError(f"{self.quote(word)} {fault}")
