"""What a fit shows while it runs, and what it leaves when it is interrupted."""

import io
import signal
import subprocess
import sys
import threading
import time

import dask
import pytest
from dask.callbacks import Callback
from large_tools import assert_same, fit_of, record, shrunk
from threadpoolctl import threadpool_info, threadpool_limits

from xfpca.blocks import progress, running
from xfpca.pipeline.data import reading

STAGES = ("Surveying the points", "Drawing a sample", "Refining on all profiles", "Scoring the profiles")


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture(autouse=True)
def _shrunk():
    with shrunk():
        yield


def shown_on(stream, monkeypatch, **keywords):
    monkeypatch.setattr(sys, "stderr", stream)
    fit_of(record(300), correlation="none", **keywords)
    return stream.getvalue()


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_progress_shows_stages_and_a_bar_on_one_line(scheduler, monkeypatch):
    with dask.config.set(scheduler=scheduler):
        shown = shown_on(io.StringIO(), monkeypatch, progress=True)
    assert all(f"{stage}:   0%|" in shown for stage in STAGES)
    assert "Fitting the modes: step" in shown
    assert "\n" not in shown
    assert not shown.rstrip("\r").rpartition("\r")[2].strip()


@pytest.mark.parametrize(
    ("stream", "patience", "asked", "is_shown"),
    [
        (Terminal, 0.0, None, True),
        (Notebook, 0.0, None, True),
        (io.StringIO, 0.0, None, False),
        (Terminal, float("inf"), None, False),
        (Terminal, 0.0, False, False),
    ],
)
def test_unasked_progress_needs_a_long_fit_and_someone_watching(stream, patience, asked, is_shown, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", patience)
    assert bool(shown_on(stream(), monkeypatch, progress=asked)) == is_shown


def test_the_bar_leaves_the_users_own_callbacks_working():
    seen = []
    with progress.showing(True), Callback(pretask=lambda key, *_: seen.append(key)):
        running.compute([dask.delayed(abs)(-1, dask_key_name="mine")])
    assert seen == ["mine"]


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_ctrl_c_stops_the_pass_and_leaves_nothing(scheduler, monkeypatch, request):
    ds, survey, started, handled = record(), reading.survey, [], threading.Event()
    expected = fit_of(ds)

    def handler(*_):
        handled.set()
        raise KeyboardInterrupt

    def interrupting(block):
        started.append(block)
        if len(started) == 1:
            time.sleep(0.1)  # until the pool has noted this thread
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            handled.wait(60)
        return survey(block)

    previous = signal.signal(signal.SIGINT, handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    with threadpool_limits(2, user_api="blas"), dask.config.set(scheduler=scheduler, num_workers=1):
        threads, limits = set(threading.enumerate()), blas_threads()
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(reading, "survey", interrupting)
            fit_of(ds, progress=True)
        assert len(started) == 1
        assert set(threading.enumerate()) <= threads
        assert blas_threads() == limits
        assert not progress.is_shown()
        assert_same(fit_of(ds), expected)


def test_a_fit_needs_no_distributed_and_its_bar_leaves_no_thread():
    script = (
        "import sys, threading; sys.modules['distributed'] = None; import xfpca;"
        "xfpca.simulate(40).fpca.fit('counts', progress=True); print(threading.active_count())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "1"), done.stderr
