"""Settings of the whole process, which hold only while one of our tasks runs in it."""

import ctypes
import platform
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's names for the parameters of mallopt
DASK_TRIM_THRESHOLD = 2**16
FIRST_MMAP_THRESHOLD = 2**17
LARGEST_MMAP_THRESHOLD = 2**25  # to which glibc raises it by itself, with a trim threshold of twice that


class _Shared:
    """The first thread to enter makes the setting, and the last to leave lifts it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._inside, self._made = setting, threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._made.enter_context(self._setting())
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._made.close()


_controller = cache(ThreadpoolController)


def _one_blas_thread() -> AbstractContextManager[Any]:
    """The matrices are small, and dask's threads already fill the cores."""
    return _controller().limit(limits=1, user_api="blas")


@contextmanager
def _reusing_memory() -> Iterator[None]:
    """dask starts its workers with a low trim threshold, so that freed memory leaves them at once.

    That also stops glibc from reusing large blocks: every work array is mapped afresh, which can double the time.
    Here the memory leaves when the task ends.
    """
    glibc = _glibc_as_dask_tuned_it()
    if glibc is None:
        yield
        return
    glibc.mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_MMAP_THRESHOLD)
    glibc.mallopt(M_MMAP_THRESHOLD, LARGEST_MMAP_THRESHOLD)
    try:
        yield
    finally:
        glibc.mallopt(M_TRIM_THRESHOLD, DASK_TRIM_THRESHOLD)
        glibc.mallopt(M_MMAP_THRESHOLD, FIRST_MMAP_THRESHOLD)
        glibc.malloc_trim(0)


@cache
def _glibc_as_dask_tuned_it() -> ctypes.CDLL | None:
    """None under any other tuning, which is the user's own.

    Only the environment at the start counts. A local cluster also sets its variable in the client, to no effect.
    """
    try:
        environment = Path("/proc/self/environ").read_bytes().split(b"\0")
    except OSError:
        return None
    tuning = [entry for entry in environment if entry.startswith((b"MALLOC_", b"GLIBC_TUNABLES", b"LD_PRELOAD"))]
    is_dasks = tuning == [b"MALLOC_TRIM_THRESHOLD_=%d" % DASK_TRIM_THRESHOLD]
    return ctypes.CDLL(None) if is_dasks and platform.libc_ver()[0] == "glibc" else None


one_blas_thread = _Shared(_one_blas_thread)
reusing_memory = _Shared(_reusing_memory)
