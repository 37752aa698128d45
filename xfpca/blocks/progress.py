"""The stage and the bar that a long fit shows."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

from xfpca.blocks.process import is_in_worker

PATIENCE = 3.0  # seconds before a bar appears unasked
COUNTED = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
OPEN_ENDED = "{desc}: step {n_fmt} [{elapsed}]"


class _Bar(tqdm):
    monitor_interval = 0  # or tqdm starts a thread that outlives the fit


class Display:
    """One line, which each pass takes over in turn."""

    def __init__(self, delay: float) -> None:
        self.due, self.stage = time.monotonic() + delay, ""
        self.bar: tqdm | None = None

    def show(self, done: int | None, total: int | None) -> None:
        """``done`` of ``total`` tasks or, with neither, one more step of an unknown number."""
        if time.monotonic() < self.due:
            return
        if self.bar is None or (self.bar.desc, self.bar.total) != (self.stage, total) or done == 0:
            self.close()
            form = COUNTED if total else OPEN_ENDED
            self.bar = _Bar(desc=self.stage, total=total, initial=done or 0, bar_format=form, leave=False, miniters=1)
        self.bar.update(1 if done is None else done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Show the passes made inside: always, never, or (None) once they have lasted a while and someone is watching."""
    wanted = _is_watched() if progress is None else progress
    display = Display(0.0 if progress else PATIENCE) if wanted else None
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
        if display:
            display.close()


def stage(name: str) -> None:
    if display := _display.get():
        display.stage = name


def advance(done: int | None = None, total: int | None = None) -> None:
    if display := _display.get():
        display.show(done, total)


def is_shown() -> bool:
    return _display.get() is not None


def _is_watched() -> bool:
    if is_in_worker():  # a local cluster's workers share the terminal, and their bars would overwrite each other
        return False
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
