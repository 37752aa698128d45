"""The length that a classic NetCDF file should have.

netCDF-C reads zeros past the end of such a file, so a download that was cut short would pass for data.
"""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def is_whole(path: Path) -> bool:
    """Whether the header is complete, and the file reaches the last value that it describes."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        try:
            return _end_of_data(stream, size) <= size
        except (EOFError, LookupError):
            return False


def _end_of_data(stream: BinaryIO, file_bytes: int) -> int:
    version = stream.read(4)[3]
    count_bytes, offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def number(width: int = count_bytes) -> int:
        if len(raw := stream.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw, "big")

    def count() -> int:
        """The number of things that follow, which cannot exceed the bytes in the file."""
        if (found := number()) > file_bytes:
            raise EOFError
        return found

    def entries() -> Iterator[None]:
        """Step through a list, past its tag and each entry's name."""
        number(4)
        for _ in range(count()):
            stream.seek(_padded(count()), io.SEEK_CUR)
            yield

    def skip_attributes() -> None:
        for _ in entries():
            stream.seek(_padded(TYPE_BYTES[number(4)] * count()), io.SEEK_CUR)

    n_records = number()
    lengths = [number() for _ in entries()]
    skip_attributes()

    fixed: list[tuple[int, int]] = []
    per_record: list[tuple[int, int]] = []
    for _ in entries():
        shape = [lengths[number()] for _ in range(count())]
        skip_attributes()
        n_bytes = TYPE_BYTES[number(4)] * math.prod(length or 1 for length in shape)
        number()  # the stored size, which overflows for large variables
        (per_record if 0 in shape else fixed).append((number(offset_bytes), n_bytes))

    ends = [begin + n_bytes for begin, n_bytes in fixed]
    still_streaming = n_records == 256**count_bytes - 1
    if per_record and n_records and not still_streaming:
        stride = per_record[0][1] if len(per_record) == 1 else sum(_padded(n_bytes) for _, n_bytes in per_record)
        ends += [begin + (n_records - 1) * stride + n_bytes for begin, n_bytes in per_record]
    return max(ends, default=0)


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % 4
