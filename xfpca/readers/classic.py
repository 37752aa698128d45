"""Classic NetCDF files (CDF-1, CDF-2 and CDF-5), undecoded, as xarray's own backend gives them.

Their arrays lie at fixed offsets, so they are read with no lock and no open handle, where netCDF-C would parse the
header again whenever an archive has more files than xarray keeps open. It also reads zeros past the end of a file, so
that a download that was cut short would pass for data.
"""

import math
import mmap
import zlib
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from xfpca.errors import FileError
from xfpca.readers.decoding import Stored

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
TYPES = dict(enumerate(map(np.dtype, ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")), start=1))
PAST_RECORDS = 12  # bytes of the header, after which nothing changes as records are appended


def stored(path: Path) -> Stored:
    """Parse a file's header. Its arrays are read when they are indexed."""
    source = str(path.absolute())
    with _mapped(source) as content:
        try:
            return _parsed(_Header(content), source)
        except (EOFError, LookupError):
            raise FileError(
                f"{path} is shorter than its header says: it is cut short or corrupt. Download it again."
            ) from None


@contextmanager
def _mapped(source: str) -> Iterator[mmap.mmap]:
    with Path(source).open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


@dataclass(frozen=True)
class _File:
    source: str
    header_bytes: int
    checksum: int

    def read(self, array: "_Array", key: tuple[Any, ...]) -> NDArray[Any]:
        with _mapped(self.source) as content:
            if len(content) < array.end or zlib.crc32(content[PAST_RECORDS : self.header_bytes]) != self.checksum:
                raise FileError(f"{self.source} has changed since it was opened. Open it again.")
            big_endian = array.dtype.newbyteorder(">")
            return np.ndarray(array.shape, big_endian, content, array.begin, array.strides)[*key, ...].astype(
                array.dtype
            )


class _Array(xr.backends.BackendArray):
    def __init__(self, file: _File, dtype: np.dtype[Any], shape: tuple[int, ...], begin: int, record: int) -> None:
        """``record`` is the bytes between records, or zero for an array of fixed size."""
        self.file, self.dtype, self.shape, self.begin = file, dtype, shape, begin
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self.strides = (record, *strides[1:]) if record else tuple(strides)
        last = sum((size - 1) * stride for size, stride in zip(shape, self.strides, strict=True))
        self.end = 0 if 0 in shape else begin + last + dtype.itemsize

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        return self.file.read(self, key) if self.end else np.empty(self.shape, self.dtype)[key]


class _Header:
    """A cursor in a file's bytes."""

    def __init__(self, content: mmap.mmap) -> None:
        self.content, self.place, version = content, 4, content[3]
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def take(self, n_bytes: int) -> bytes:
        start, self.place = self.place, self.place + _padded(n_bytes)
        if self.place > len(self.content):
            raise EOFError
        return self.content[start : start + n_bytes]

    def number(self, width: int = 0) -> int:
        return int.from_bytes(self.take(width or self.count_bytes))

    def count(self) -> int:
        """The number of things that follow, which cannot exceed the bytes in the file."""
        if (count := self.number()) > len(self.content):
            raise EOFError
        return count

    def names(self) -> Iterator[str]:
        """Step through a list, past its tag and each entry's name."""
        self.take(4)
        for _ in range(self.count()):
            yield self.take(self.number()).partition(b"\0")[0].decode()

    def attributes(self) -> dict[Hashable, Any]:
        attrs: dict[Hashable, Any] = {}
        for name in self.names():
            dtype = TYPES[self.number(4)]
            attrs[name] = _attribute(name, dtype, self.take(dtype.itemsize * self.number()))
        return attrs


def _attribute(name: str, dtype: np.dtype[Any], raw: bytes) -> Any:
    if dtype.kind == "S":
        return np.bytes_(raw) if name == "_FillValue" else raw.decode(errors="replace").replace("\0", "")
    numbers = np.frombuffer(raw, dtype.newbyteorder(">")).astype(dtype)
    return numbers[0] if len(numbers) == 1 else numbers


def _parsed(header: _Header, source: str) -> Stored:
    n_records, file_bytes = header.number(), len(header.content)
    dimensions = [(name, header.number()) for name in header.names()]  # that of the records has no length
    file_attrs, entries, per_record = header.attributes(), {}, {}
    for name in header.names():
        axes = [dimensions[header.number()] for _ in range(header.count())]
        dims, lengths = tuple(dim for dim, _ in axes), [length for _, length in axes]
        attrs, dtype = header.attributes(), TYPES[header.number(4)]
        header.number()  # the stored size, which overflows for large variables
        entries[name] = dims, lengths, attrs, dtype, (begin := header.number(header.offset_bytes))
        if 0 in lengths:
            per_record[name] = begin, dtype.itemsize * math.prod(lengths[1:])

    sizes = [n_bytes for _, n_bytes in per_record.values()]
    record = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    if n_records == 256**header.count_bytes - 1:  # the file was streamed, and does not say
        n_records = max(file_bytes - min(per_record.values())[0], 0) // record if record else 0
    file = _File(source, header.place, zlib.crc32(header.content[PAST_RECORDS : header.place]))
    variables: dict[Hashable, xr.Variable] = {}
    for name, (dims, lengths, attrs, dtype, begin) in entries.items():
        shape = tuple(length or n_records for length in lengths)
        array = _Array(file, dtype, shape, begin, record * (name in per_record))
        if array.end > file_bytes:
            raise EOFError
        encoding = {"dtype": dtype, "source": source, "original_shape": shape}
        if "least_significant_digit" in attrs:
            encoding["least_significant_digit"] = attrs.pop("least_significant_digit")
        variables[name] = xr.Variable(dims, indexing.LazilyIndexedArray(array), attrs, encoding)
    unlimited = {name for name, length in dimensions if not length}
    return Stored(variables, file_attrs, {"unlimited_dims": unlimited, "source": source})


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % 4
