"""The settings that a task makes in its process, and lifts again."""

import json
import os
import platform
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from xfpca.blocks.process import one_blas_thread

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
