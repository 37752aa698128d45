"""How Ctrl-C, SIGTERM and SIGHUP end the command. This module runs before any library is imported, so imports none."""

import os
import signal
import sys
import threading
import time
from _thread import interrupt_main
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import PurePath
from types import FrameType

INTERRUPTED = 130
RETRY, PATIENCE = 0.01, 10.0  # seconds
UNSAFE = ("xarray.backends.", "importlib._bootstrap")  # the modules in which a signal's exception is put off


def quiet_imports() -> AbstractContextManager[None]:
    """In the command, Ctrl-C ends the process at once. In any other program, nothing changes.

    There is nothing to tidy yet, and an import may swallow a KeyboardInterrupt, or turn it into an ImportError.
    """
    return _handling(signal.SIGINT, lambda *_: os._exit(INTERRUPTED)) if _is_the_command() else nullcontext()


@contextmanager
def tidy_exit() -> Iterator[None]:
    """Ctrl-C, a batch system's SIGTERM and a closed terminal's SIGHUP raise, so that temporary files are removed."""
    with ExitStack() as stack:
        stack.enter_context(_raising(signal.SIGINT, KeyboardInterrupt()))
        stack.enter_context(_raising(signal.SIGTERM, SystemExit(128 + signal.SIGTERM)))
        if hasattr(signal, "SIGHUP"):  # Windows has none
            stack.enter_context(_raising(signal.SIGHUP, SystemExit(128 + signal.SIGHUP), once=True))
        yield


@contextmanager
def _raising(number: signal.Signals, error: BaseException, once: bool = False) -> Iterator[None]:
    """Make a signal raise ``error``, but put that off while xarray is at a file, or while a module is being imported.

    At a file, an exception can leave HDF5's lock held, and closing the file would then wait for ever. An import may
    swallow it. With ``once``, repeats are ignored: both the kernel and the shell send SIGHUP, and the second must not
    interrupt the tidying.
    """
    retries: list[threading.Timer] = []
    deadline: float | None = None  # set while the error is being put off

    def handle(_: int, frame: FrameType | None) -> None:
        nonlocal deadline
        deadline = deadline or time.monotonic() + PATIENCE
        if not _must_wait(frame) or time.monotonic() > deadline:
            deadline = None
            if once:
                signal.signal(number, signal.SIG_IGN)
            raise error
        retries.append(threading.Timer(RETRY, _resend, [number, threading.get_ident()]))
        retries[-1].start()

    with _handling(number, handle):
        try:
            yield
        finally:
            for retry in retries:
                retry.cancel()
    if deadline:
        raise error


@contextmanager
def _handling(number: signal.Signals, handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Install a handler for a while, unless the signal is ignored, as Ctrl-C is in a background job."""
    before = signal.getsignal(number)
    if before in (signal.SIG_IGN, None) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def _resend(number: signal.Signals, thread: int) -> None:
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(thread, number)  # which also wakes a thread that waits
    else:
        interrupt_main(number)


def _must_wait(frame: FrameType | None) -> bool:
    while frame and not frame.f_globals.get("__name__", "").startswith(UNSAFE):
        frame = frame.f_back
    return frame is not None


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # while Python imports the package of the module that it is to run
        return sys.orig_argv[-len(sys.argv) :][:1] in (["xfpca"], ["-mxfpca"])
    return bool(sys.argv) and PurePath(sys.argv[0]).name in ("xfpca", "xfpca.exe")
