"""Settings of the whole process, which hold only while one of our tasks runs in it."""

import ctypes
import platform
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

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


class _OneBlasThread(threading.local):
    """The matrices are small, and dask's threads already fill the cores.

    Some libraries have one limit for the process, and others one for each thread, which only that thread can lift.
    """

    def __init__(self) -> None:
        self._own = _Shared(_limit_this_thread)

    def __enter__(self) -> None:
        self._own.__enter__()

    def __exit__(self, *error: object) -> None:
        self._own.__exit__()


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().lib_controllers)


def _is_per_thread(library: Any) -> bool:
    return library.user_api == "openmp" and library.prefix != "vcomp"  # Microsoft's has one limit for the process


@contextmanager
def _limit_this_thread() -> Iterator[None]:
    with ExitStack() as undo:
        for library in _libraries():
            if library.internal_api == "mkl":
                limit = library.dynlib.MKL_Set_Num_Threads_Local
                undo.callback(limit, limit(1))  # it returns the thread's former limit
            elif _is_per_thread(library):
                undo.callback(library.set_num_threads, library.get_num_threads())
                library.set_num_threads(1)
        with _process_limit:
            yield


@contextmanager
def _limit_the_process() -> Iterator[None]:
    with ExitStack() as undo:
        for library in _libraries():
            follows_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
            if not (follows_openmp or library.internal_api == "mkl" or _is_per_thread(library)):
                limit = _setter(library)
                undo.callback(limit, library.get_num_threads())
                limit(1)
        yield


def _setter(library: Any) -> Callable[[int], Any]:
    """threadpoolctl lets only the thread that limited OpenBLAS lift the limit, and ours may be lifted by another."""
    names = (f"{prefix}openblas_set_num_threads{suffix}" for prefix in ("", "scipy_") for suffix in ("", "64_", "_64"))
    setters = [getattr(library.dynlib, name) for name in names if hasattr(library.dynlib, name)]
    return setters[0] if setters and library.internal_api == "openblas" else library.set_num_threads


class _Messages(threading.local):
    """In the place of a filter's pattern: it matches nothing, except in a thread that sets its own ``match``."""

    match: Any = re.compile("(?!)").match


@contextmanager
def own_warnings(
    action: Literal["ignore", "error"], message: str = "", category: type[Warning] = Warning
) -> Iterator[None]:
    """A filter for this thread's warnings alone.

    The standard library's context swaps the filters of the whole process: other threads lose their warnings meanwhile,
    and for good if two such contexts overlap.
    """
    messages = _Messages()
    messages.match = re.compile(message).match
    entry = (action, messages, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del messages.match  # another thread may have copied the list
        with suppress(ValueError):
            filters.remove(entry)


def is_in_worker() -> bool:
    """Whether the caller is itself a task on a cluster."""
    if sys.modules.get("distributed") is None:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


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
def reuse_work_arrays() -> None:
    """Let glibc reuse the memory of work arrays, instead of faulting in fresh pages for each one.

    It reuses blocks up to the size of the largest that the process has freed, so one is freed here, untouched. Any
    large array would have the same effect, and a threshold that the user has set stays as it is.
    """
    if platform.libc_ver()[0] == "glibc":
        glibc = ctypes.CDLL(None)
        glibc.malloc.restype = ctypes.c_void_p
        glibc.free(ctypes.c_void_p(glibc.malloc(ctypes.c_size_t(LARGEST_MMAP_THRESHOLD // 2))))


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


_process_limit = _Shared(_limit_the_process)
one_blas_thread = _OneBlasThread()
reusing_memory = _Shared(_reusing_memory)
