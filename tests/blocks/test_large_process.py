"""The settings that a task makes in its process, and lifts again."""

import ctypes.util
import json
import os
import platform
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from xfpca.blocks import process, running
from xfpca.blocks.process import one_blas_thread, own_warnings

PAGE_FAULTS = """
import os, resource, numpy
from xfpca.blocks.process import reusing_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(40):
        numpy.ones(2**18)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"  # as a local cluster does to its client
with reusing_memory:
    inside = faults()
print([inside, faults()])
"""


def test_the_last_to_leave_gives_blas_its_threads_back():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with one_blas_thread:
            with one_blas_thread:
                pass
            assert threads() <= {1}
        assert threads() == before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc reads dask's setting")
@pytest.mark.parametrize(
    ("tuning", "reused"),
    [
        ({"MALLOC_TRIM_THRESHOLD_": "65536"}, [True, False]),
        ({"MALLOC_TRIM_THRESHOLD_": "0"}, [False, False]),
        ({}, [True, True]),
    ],
    ids=["a worker", "the user's own", "a client"],
)
def test_memory_is_reused_inside_a_task_and_the_process_is_left_as_it_was(tuning, reused):
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "GLIBC_", "LD_PRE"))}
    printed = subprocess.run([sys.executable, "-c", PAGE_FAULTS], env=plain | tuning, capture_output=True, check=True)
    pages = 40 * 8 * 2**18 / os.sysconf("SC_PAGE_SIZE")
    assert [faults < pages / 4 for faults in json.loads(printed.stdout)] == reused


def overlapping(look):
    """What each of two threads sees once both are inside, once the first has left, and once both have."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(one_blas_thread.__enter__).result()
        second.submit(one_blas_thread.__enter__).result()
        seen = [[thread.submit(look).result() for thread in (first, second)]]
        for leaving in (first, second):
            leaving.submit(one_blas_thread.__exit__).result()
            seen.append([thread.submit(look).result() for thread in (first, second)])
    return seen


def test_blas_gets_its_threads_back_from_another_thread_than_took_them():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library.get("threading_layer") == "pthreads"}

    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("needs a BLAS with threads of its own")
        assert overlapping(threads) == [[{1}, {1}], [{1}, {1}], [{2}, {2}]]


def test_openmp_is_limited_and_restored_in_each_thread():
    if not (name := ctypes.util.find_library("gomp")):
        pytest.skip("needs GNU OpenMP")
    threads = ctypes.CDLL(name).omp_get_max_threads
    process._libraries.cache_clear()
    usual = threads()
    assert overlapping(threads) == [[1, 1], [usual, 1], [usual, usual]]
    assert list(running.here([threads] * 4)) == [1] * 4


def test_a_filter_holds_in_its_own_thread_alone_and_leaves_nothing_behind():
    with warnings.catch_warnings(record=True, action="always") as caught, ThreadPoolExecutor(1) as other:
        before, theirs = list(warnings.filters), own_warnings("error")
        with own_warnings("ignore"):
            other.submit(warnings.warn, "theirs").result()
            other.submit(theirs.__enter__).result()
            warnings.warn("hidden", stacklevel=1)
        warnings.warn("ours", stacklevel=1)
        assert isinstance(other.submit(warnings.warn, "raised").exception(), UserWarning)
        other.submit(theirs.__exit__, None, None, None).result()
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["theirs", "ours"]


def test_only_the_command_line_swaps_the_filters_of_the_process():
    modules = Path(process.__file__).parents[1].rglob("*.py")
    assert {path.parent.name for path in modules if "catch_warnings" in path.read_text("utf-8")} <= {"cli"}
