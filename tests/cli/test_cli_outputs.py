"""Output is whole or absent, and never harms an input."""

import os
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest
import xarray as xr
from cli_tools import contents, shell_fixture  # noqa: F401

from xfpca.accessor import ProfileMethods
from xfpca.cli.signals import tidy_exit


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("in.nc -o ./in.nc", "the input"),
        ("in.nc -o soft.nc", "the input"),
        ("soft.nc -o in.nc", "the input"),
        ("in.nc -o hard.nc", "the input"),
        ("'i*.nc' -o in.nc", "the input"),
        ("in.nc -o out.nc --plot soft.png", "the input"),
        ("in.zarr -o in.zarr", "the input"),
        ("in.zarr -o in.zarr/counts/out.nc", "the input"),
        ("in.zarr/kept.nc -o in.zarr", "the input"),
        ("in.nc -o out.nc --plot out.nc", "each other"),
        ("in.nc -o in.zarr --plot in.zarr/out.png", "each other"),
        ("in.nc -o folder.zarr", "is a folder"),
        ("in.nc -o absent/out.nc", "no folder"),
        ("in.nc -o out.nc --plot absent/out.png", "no folder"),
        ("in.nc -o out.csv", "must end in"),
        (f"in.nc -o {'x' * 300}.nc", "cannot be written"),
    ],
    ids=lambda text: text[:40],
)
def test_refused_before_the_fit(shell, monkeypatch, typed, said):
    Path("soft.nc").symlink_to("in.nc")
    Path("soft.png").symlink_to("in.nc")
    Path("hard.nc").hardlink_to("in.nc")
    Path("folder.zarr/thesis").mkdir(parents=True)
    Path("in.zarr/counts").mkdir(parents=True)
    Path("in.zarr/zarr.json").write_text('{"zarr_format": 3, "node_type": "group"}')
    Path("in.zarr/kept.nc").write_bytes(Path("in.nc").read_bytes())
    monkeypatch.delattr(ProfileMethods, "fit")
    assert said in shell.refuses(f"fit {typed}")


@pytest.mark.parametrize("output", ["out.nc", "out.zarr", "out.csv"])
def test_a_run_that_fails_while_writing_leaves_the_earlier_output(shell, output):
    shell.ok(f"reconstruct fit.nc -o {output} --level 5")
    before, line = contents(), f"reconstruct fit.nc -o {output}"
    with mock.patch("xfpca.posterior.quantity.Quantity.curves", side_effect=OSError(28, "No space left on device")):
        assert f"{output} cannot be written (No space" in shell.refuses(line)
    with mock.patch("xfpca.posterior.quantity.Quantity.curves", side_effect=KeyboardInterrupt):
        assert shell.run(line) == 130
    assert shell.err.strip() == ""
    assert contents() == before


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_termination_leaves_nothing(shell, name):
    before, number = contents(), getattr(signal, name, None) or pytest.skip(f"This system has no {name}.")
    usual = signal.signal(number, signal.SIG_DFL)  # under nohup, SIGHUP is ignored
    terminate = mock.patch("xfpca.cli.table._curves", side_effect=lambda _: signal.raise_signal(number))
    try:
        with terminate, pytest.raises(SystemExit, match=str(128 + number)):
            shell.run("reconstruct fit.nc -o out.csv")
    finally:
        signal.signal(number, usual)
    assert contents() == before


AT_THE_LOCK = """
import signal, sys, time
from xarray.backends.locks import CombinedLock
from xfpca.cli import main, writing

def interrupted(self, *error):
    CombinedLock.__exit__ = release
    signal.raise_signal({number})
    release(self, *error)

def arming(*arguments):
    CombinedLock.__exit__ = interrupted
    writes(*arguments)
    for _ in range(6000):  # a signal that comes just before a sleep does not end it
        time.sleep(0.1)

release, writes, writing._writes = CombinedLock.__exit__, writing._writes, arming
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main("reconstruct fit.nc -o out.nc".split()))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_just_before_netcdfs_lock_is_released_does_not_hang(shell, number):
    before = contents()
    done = subprocess.run(
        [sys.executable, "-c", AT_THE_LOCK.format(number=int(number))], capture_output=True, timeout=60
    )
    assert (done.returncode, done.stderr.strip()) == (128 + number, b"")
    assert contents() == before


def test_an_import_cannot_swallow_a_signal(tmp_path, monkeypatch):
    source = "import signal\ntry:\n    signal.raise_signal(signal.SIGTERM)\nexcept BaseException:\n    pass\n"
    (tmp_path / "swallowing.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SystemExit, match=str(128 + signal.SIGTERM)), tidy_exit():
        import_module("swallowing")


@pytest.mark.parametrize(("output", "usual"), [("out.nc", 0o640), ("out.zarr", 0o750)])
def test_permissions_and_replacement_through_a_link(shell, output, usual):
    umask = os.umask(0o027)
    try:
        shell.ok(f"reconstruct fit.nc -o {output} --level 5,6")
    finally:
        os.umask(umask)
    assert Path(output).stat().st_mode & 0o777 == usual
    Path(output).chmod(0o700)
    Path(f"link-{output}").symlink_to(output)
    shell.ok(f"reconstruct fit.nc -o link-{output} --level 7")
    assert xr.load_dataset(output).altitude.values.tolist() == [7]
    assert Path(output).stat().st_mode & 0o777 == 0o700
    assert not list(Path().glob(".*"))
