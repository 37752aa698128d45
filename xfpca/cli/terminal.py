"""Prints for the commands. Names in files may hold control characters, which are escaped here."""

import logging
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from xfpca.cli.wording import with_flags
from xfpca.errors import XfpcaWarning

JOINERS = "\u200c\u200d"  # invisible, but part of the spelling in several scripts
# zarr's and dask's remarks on how they are called, which no flag can change
FOR_PROGRAMMERS = re.compile("Zarr format 3 specification|^Sending large graph|^Running on a single-machine scheduler")


def say(text: str) -> None:
    _write(sys.stdout, text)


def complain(kind: str, message: str) -> None:
    """Print one line on stderr. If that is closed, the work goes on."""
    with suppress(OSError):
        _write(sys.stderr, f"xfpca: {kind}: " + " ".join(line.strip(" \t") for line in message.split("\n")))


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, on one line. Those meant for programmers, and other libraries' logs, are left out."""
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        # Not by a filter, since some libraries put their own first on import.
        if isinstance(message, DeprecationWarning | FutureWarning) or FOR_PROGRAMMERS.search(str(message)):
            return
        if str(message) not in seen:
            seen.add(str(message))
            complain("warning", with_flags(str(message)))

    disabled = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.simplefilter("always", XfpcaWarning)
        warnings.showwarning = show
        logging.disable()
        try:
            yield
        finally:
            logging.disable(disabled)


def _visible(character: str) -> str:
    if character.isprintable() or character in "\n" + JOINERS or unicodedata.category(character) == "Zs":
        return character
    return ascii(character)[1:-1]


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write("".join(map(_visible, text)).encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would report that failure too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
