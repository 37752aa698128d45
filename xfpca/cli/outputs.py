"""Checks where an output may go, and writes it atomically: to a temporary path, which is then renamed."""

import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from xfpca.errors import ArgumentError, FileError, MissingExtraError
from xfpca.readers import zarr_store

NETCDF, ZARR, CSV = (".nc", ".nc4", ".cdf"), (".zarr",), (".csv",)
PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
EXTRAS = dict.fromkeys(ZARR, ("zarr", "zarr")) | dict.fromkeys(PICTURES, ("matplotlib", "plot"))


@dataclass(frozen=True)
class Output:
    """A place to write. Its suffix, as typed, tells the format."""

    typed: str
    path: Path  # with links followed, so that a link stays a link
    suffix: str

    @classmethod
    def checked(cls, flag: str, typed: str, suffixes: Collection[str], inputs: Sequence[Path] = ()) -> Self:
        """Refuse, before any work is done, a place that cannot or must not be written."""
        output = cls(typed, _real(typed), Path(typed).suffix.lower())
        if "://" in typed:
            raise ArgumentError(f"{flag} {typed} is not a local path. Write it here, and copy it afterwards.")
        with _explaining_failures(typed):
            for source in inputs:
                if _within(output.path, source) or _within(source, output.path):
                    raise ArgumentError(f"{flag} {typed} would overwrite or change the input {source}. Name another.")
            if output.suffix not in suffixes:
                raise ArgumentError(f"{flag} {typed} must end in one of {', '.join(suffixes)}, to tell the format.")
            module, extra = EXTRAS.get(output.suffix, (None, None))
            if module and find_spec(module) is None:
                raise MissingExtraError(f"{flag} {typed} needs {module}. Run: pip install 'xfpca[{extra}]'")
            output._require_replaceable()
            with output._temporary_folder() as folder:
                Path(folder, output.path.name).touch()
        return output

    @contextmanager
    def atomic(self) -> Iterator[Path]:
        """A temporary path, which takes the output's place if all goes well."""
        with _explaining_failures(self.typed), self._temporary_folder() as folder:
            new, old = Path(folder, f"new{self.suffix}"), Path(folder, "old")
            yield new
            self._require_replaceable()
            if self.path.exists() and self.path.is_dir() == new.is_dir():
                shutil.copymode(self.path, new)
            try:
                if new.is_dir() and self.path.exists():  # no rename replaces a folder
                    self.path.rename(old)
                new.replace(self.path)
            finally:
                if old.exists() and not self.path.exists():
                    old.rename(self.path)

    def _temporary_folder(self) -> TemporaryDirectory[str]:
        """A folder beside the output, so that a rename reaches it. Files made in it get the usual permissions."""
        return TemporaryDirectory(prefix=".xfpca-", dir=self.path.parent, ignore_cleanup_errors=True)

    def _require_replaceable(self) -> None:
        if not self.path.parent.is_dir():
            raise FileError(f"{self.typed} cannot be written: there is no folder {self.path.parent}. Make it first.")
        if not os.path.lexists(self.path):
            return
        if self.path.is_dir():
            if self.suffix not in ZARR or not zarr_store.recognises(self.path):
                raise FileError(f"{self.typed} is a folder, and only a Zarr store is replaced by one. Name another.")
        elif not self.path.is_file():
            raise FileError(f"{self.typed} is not an ordinary file, and is not replaced. Name another.")
        if not os.access(self.path, os.W_OK):
            raise FileError(f"{self.typed} is read-only. Name another, or change its permissions.")


def file_and_picture(
    output: str | None, plot: str | None, inputs: Sequence[Path] = (), suffixes: Collection[str] = NETCDF + ZARR
) -> tuple[Output | None, Output | None]:
    """The checked places of -o and of --plot, each None if its flag was not given."""
    saved = None if output is None else Output.checked("-o", output, suffixes, inputs)
    if plot is None:
        return saved, None
    if saved and _within(_real(plot), saved.path):
        raise ArgumentError(f"--plot {plot} and -o {output} would overwrite each other. Name two places.")
    return saved, Output.checked("--plot", plot, PICTURES, inputs)


def _real(typed: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(typed)))  # noqa: PTH111 (Path's raises for an unknown user)


def _within(inner: Path, outer: Path) -> bool:
    """Whether the first path is the second or lies in it, under any name: a link, or another letter case."""
    real = inner.resolve()
    places = {real, *real.parents, inner.parent.resolve(), *inner.parent.resolve().parents}
    return any(place == outer or (outer.exists() and place.exists() and place.samefile(outer)) for place in places)


@contextmanager
def _explaining_failures(typed: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # NetCDF has the latter, for a full disk and for damaged values alike
        if reason := getattr(error, "strerror", None):
            raise FileError(f"{typed} cannot be written ({reason}). Check its folder, or name another.") from error
        raise FileError(f"{typed} was not written ({error}). Check the free space, and the input.") from error
