"""Columns of fixed-width text, parsed for many lines at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from xfpca.errors import FileError
from xfpca.readers.text import overlong_line
from xfpca.stats.block import Bools, Ints

Bytes = NDArray[np.uint8]
BLANK, MINUS, NEWLINE, TAB, ZERO = b" -\n\t0"


def damaged(label: str, line: int, fault: str) -> FileError:
    return FileError(f"{label}, line {line}: {fault}. The file is cut short or corrupt. Mend it, or download it again.")


def lines_of(characters: Bytes, label: str, first_number: int, max_length: int) -> Ints:
    """A row for each line that is not blank: its start, its length without trailing blanks, and its number."""
    end = np.flatnonzero(characters == NEWLINE)
    start = np.concatenate([[0], end[:-1] + 1])
    if (overlong := end - start > max_length).any():
        raise overlong_line(label, first_number + int(overlong.argmax()), max_length)
    padded = np.flatnonzero(end > start)
    while len(padded):
        last = characters[end[padded] - 1]  # an emptied line stops at the newline before it
        padded = padded[(last == BLANK) | (last == TAB)]
        end[padded] -= 1
    kept = np.flatnonzero(end > start)
    return np.column_stack([start[kept], (end - start)[kept], first_number + kept])


@dataclass(frozen=True, eq=False)
class Records:
    """Lines of one width. Columns count from 1 and include the last, as format descriptions give them."""

    label: str
    columns: Bytes  # (column, line)
    number: Ints

    @classmethod
    def of(cls, characters: Bytes, label: str, lines: Ints, width: int, kind: str) -> Self:
        start, length, number = lines.T
        if (wrong := length != width).any():
            raise damaged(label, number[wrong][0], f"{kind} has {width} characters, but this has {length[wrong][0]}")
        rows = sliding_window_view(characters, width)[start] if len(start) else np.empty((0, width), np.uint8)
        return cls(label, np.ascontiguousarray(rows.T), number)

    def require(self, good: Bools, first: int, last: int, expected: str) -> None:
        """Stop at the first line that is not good, and quote its columns."""
        if not good.all():
            line = good.argmin()
            written = self.columns[first - 1 : last, line].tobytes().decode()
            place = f"column {first}" if first == last else f"columns {first}-{last}"
            raise damaged(self.label, self.number[line], f"{place} should hold {expected}, not {written!r}")

    def integers(self, first: int, last: int, name: str) -> NDArray[np.int32]:
        """Right-aligned whole numbers: blanks, perhaps a minus, then digits."""
        field = self.columns[first - 1 : last]
        digits = field - np.uint8(ZERO)
        is_digit, is_blank, is_minus = digits < 10, field == BLANK, field == MINUS
        in_order = is_digit[1:] | is_blank[:-1]
        good = (is_digit | is_blank | is_minus).all(axis=0) & in_order.all(axis=0) & is_digit[-1]
        self.require(good, first, last, f"the {name} as a whole number")
        values = np.zeros(field.shape[1], np.int32)
        for place in digits * is_digit:
            values *= 10
            values += place
        return np.where(is_minus.any(axis=0), -values, values)

    def choice(self, column: int, allowed: str, expected: str) -> NDArray[np.int8]:
        """The position in ``allowed`` of each line's character."""
        table = np.full(256, -1, np.int8)
        table[list(allowed.encode())] = np.arange(len(allowed))
        codes = table[self.columns[column - 1]]
        self.require(codes >= 0, column, column, expected)
        return codes

    def blanks(self, *columns: int) -> None:
        for column in columns:
            self.require(self.columns[column - 1] == BLANK, column, column, "a blank")

    def words(self, first: int, last: int) -> NDArray[np.str_]:
        field = np.ascontiguousarray(self.columns[first - 1 : last].T)
        return np.strings.strip(field.view(f"S{last - first + 1}")[:, 0].astype(str))
