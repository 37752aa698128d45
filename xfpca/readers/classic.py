"""The length that a classic NetCDF file should have.

netCDF-C reads zeros past the end of such a file, so a download that was cut short would pass for data.
"""

import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def is_whole(path: Path) -> bool:
    """Whether the header is complete, and the file reaches the last value that it describes."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        version = stream.read(4)[3]
        try:
            return _end_of_data(_Header(stream, size, 8 if version == 5 else 4, 4 if version == 1 else 8)) <= size
        except (EOFError, LookupError):
            return False


@dataclass(frozen=True)
class _Header:
    stream: BinaryIO
    file_bytes: int
    count_bytes: int
    offset_bytes: int

    def number(self, width: int | None = None) -> int:
        width = width or self.count_bytes
        if len(raw := self.stream.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw, "big")

    def count(self) -> int:
        """The number of things that follow, which cannot exceed the bytes in the file."""
        if (count := self.number()) > self.file_bytes:
            raise EOFError
        return count

    def entries(self) -> range:
        self.number(4)  # the list's tag
        return range(self.count())

    def skip_array(self, item_bytes: int = 1) -> None:
        self.stream.seek(_padded(self.count() * item_bytes), io.SEEK_CUR)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_array()
            self.skip_array(TYPE_BYTES[self.number(4)])


def _end_of_data(header: _Header) -> int:
    n_records = header.number()
    lengths = []
    for _ in header.entries():
        header.skip_array()
        lengths.append(header.number())
    header.skip_attributes()

    fixed: list[tuple[int, int]] = []
    per_record: list[tuple[int, int]] = []
    for _ in header.entries():
        header.skip_array()
        shape = [lengths[header.number()] for _ in range(header.count())]
        header.skip_attributes()
        n_bytes = TYPE_BYTES[header.number(4)] * math.prod(length or 1 for length in shape)
        header.number()  # the stored size, which overflows for large variables
        (per_record if 0 in shape else fixed).append((header.number(header.offset_bytes), n_bytes))

    ends = [begin + n_bytes for begin, n_bytes in fixed]
    still_streaming = n_records == 256**header.count_bytes - 1
    if per_record and n_records and not still_streaming:
        stride = per_record[0][1] if len(per_record) == 1 else sum(_padded(n_bytes) for _, n_bytes in per_record)
        ends += [begin + (n_records - 1) * stride + n_bytes for begin, n_bytes in per_record]
    return max(ends, default=0)


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % 4
