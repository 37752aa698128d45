"""Text from a plain, zip or gzip file, in pieces of whole lines, within stated limits."""

import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from xfpca.errors import FileError, LimitError

MAX_UNPACKED_BYTES = 2**31
PIECE_CHARACTERS = 2**20
BEST_DEFLATE_RATIO = 1032
GZIP_SAMPLE_BYTES = 2**26
ZIP = (b"PK\x03\x04", b"PK\x05\x06")

# zipfile raises RuntimeError for a password or an unknown method, and ValueError for a corrupt offset or name.
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Text:
    """One file's text, or that of one member of an archive."""

    label: str  # what an error calls it
    open_bytes: Callable[[], Any]
    encoding: str | None = None  # where there is no byte-order mark

    def beginning(self, characters: int = 4096) -> str:
        """The first characters, or all of them for -1."""
        with _naming_damage(self.label), self._open() as stream:
            return stream.read(characters)

    def first_bytes(self, count: int) -> bytes:
        with _naming_damage(self.label), self.open_bytes() as stream:
            return stream.read(count)

    def pieces(self, max_line_length: int) -> Iterator[tuple[int, str]]:
        """Runs of whole lines that each end in a newline, and the number of each run's first line.

        Only a line that spans pieces is held to ``max_line_length`` here: that is what bounds the memory.
        """
        line, rest = 1, ""
        with _naming_damage(self.label):
            stream = self._open()
        with stream:
            while True:
                with _naming_damage(f"{self.label}, from line {line} on,"):
                    fresh = stream.read(PIECE_CHARACTERS)
                if not fresh:
                    break
                whole, newline, rest = (rest + fresh).rpartition("\n")
                if newline:
                    yield line, whole + newline
                    line += whole.count("\n") + 1
                if len(rest) > max_line_length:
                    raise overlong_line(self.label, line, max_line_length)
        if rest:
            yield line, rest + "\n"

    def _open(self) -> io.TextIOWrapper:
        encoding = self.marked_encoding() or self.encoding or "utf-8"
        return io.TextIOWrapper(self.open_bytes(), encoding=encoding, errors="replace")

    def marked_encoding(self) -> str | None:
        """What a byte-order mark says, or the zeros in every other byte of UTF-16."""
        with self.open_bytes() as stream:
            start = stream.read(1024)
        for mark, name in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return name
        for name, low, high in (("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2])):
            if 2 * high.count(0) > len(high) > 5 and 10 * low.count(0) < len(low):
                return name
        return None


def with_encoding(text: Text, given: str | None) -> tuple[Text, bool]:
    """The text under an encoding that decodes all of it, and whether that is only a guess at a code page."""
    with _naming_damage(text.label):
        stated = text.marked_encoding() or given
        line, decoder = 1, codecs.getincrementaldecoder(stated or "utf-8")()
        with text.open_bytes() as stream:
            try:
                while piece := stream.read(PIECE_CHARACTERS):
                    line += decoder.decode(piece).count("\n")
                decoder.decode(b"", final=True)
            except UnicodeDecodeError as error:
                if not stated:
                    return replace(text, encoding="cp1252"), True
                line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
                raise FileError(
                    f"{text.label}, line {line}: {error.object[error.start : error.end]!r} is not {stated}. "
                    "The file is cut short or corrupt, or needs another encoding=."
                ) from error
    return replace(text, encoding=stated), False


def texts(path: Path) -> list[Text]:
    """The texts that a file holds: one, unless it is a zip archive of several."""
    start = signature(path)
    if start.startswith(ZIP):
        return [Text(f"{path} ({m.filename})", partial(_open_member, path, m)) for m in _members(path)]
    if start.startswith(b"\x1f\x8b"):
        return [Text(str(path), partial(gzip.open, path))]
    return [Text(str(path), partial(path.open, "rb"))]


def check_size(path: Path) -> None:
    """Refuse a file that unpacks to more than the limit, before any of it is kept in memory."""
    start, size = signature(path), path.stat().st_size
    if start.startswith(ZIP):
        size = sum(member.file_size for member in _members(path))  # zipfile never returns more than is declared
    elif start.startswith(b"\x1f\x8b") and size * BEST_DEFLATE_RATIO > MAX_UNPACKED_BYTES:
        size = _count_gzip_bytes(path)
    if size > MAX_UNPACKED_BYTES:
        raise LimitError(
            f"{path} holds more than {MAX_UNPACKED_BYTES / 2**30:g} GiB of text, the limit for one file. "
            "Split it, and save each part as NetCDF, which is read lazily."
        )


def overlong_line(label: str, line: int, limit: int) -> LimitError:
    return LimitError(
        f"{label}, line {line}: the line is longer than the limit of {limit} characters. "
        "The file is damaged, or has lost its line ends. Download or copy it again."
    )


def signature(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(5)


def _members(path: Path) -> list[zipfile.ZipInfo]:
    with _naming_damage(str(path)), zipfile.ZipFile(path) as archive:
        return [m for m in archive.infolist() if not (m.filename.endswith("/") or _is_desktop_litter(m.filename))]


def _is_desktop_litter(name: str) -> bool:
    return name.startswith("__MACOSX/") or name.endswith(".DS_Store")


def _open_member(path: Path, member: zipfile.ZipInfo) -> Any:
    with zipfile.ZipFile(path) as archive:  # the file itself stays open until the member is closed
        return archive.open(member)


def _count_gzip_bytes(path: Path) -> int:
    """The unpacked size, or an estimate once that is clearly past the limit.

    gzip's own record is modulo 4 GiB, and is noise in a file cut short, so it only confirms the estimate. Damage is
    left for the reading proper, which can name the line.
    """
    size = 0
    with suppress(*_DAMAGE), path.open("rb") as packed:
        packed_size = packed.seek(-4, io.SEEK_END) + 4
        recorded = int.from_bytes(packed.read(4), "little")
        packed.seek(0)
        with gzip.open(packed) as stream:
            while size <= MAX_UNPACKED_BYTES and (piece := stream.read(PIECE_CHARACTERS)):
                size += len(piece)
                estimate = size * packed_size // packed.tell()
                margin = 1 if recorded > MAX_UNPACKED_BYTES else 1.25
                if size >= GZIP_SAMPLE_BYTES and estimate > margin * MAX_UNPACKED_BYTES:
                    return estimate
    return size


@contextmanager
def _naming_damage(label: str) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except _DAMAGE as error:
        raise FileError(f"{label} cannot be unpacked ({error}). Download or copy it again.") from error
