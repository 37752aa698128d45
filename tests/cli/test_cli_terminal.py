"""What reaches the terminal."""

import io
import os
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import pytest
from cli_tools import shell_fixture  # noqa: F401

from xfpca.cli.terminal import plain_warnings
from xfpca.cli.wording import with_flags


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("mean=True does. Select with fit.sel(variable=...).", "--mean does. Select with --variable."),
        ("Try harmonics=2.", "Try --harmonics 2."),
        ("(name it with time=)", "(name it with --time)"),
        ("the fit's scale=, or noise='constant'", "the fit's --scale, or --noise 'constant'"),
        ("with profile=['a', 'b, c'], or", "with --profile 'a' --profile 'b, c', or"),
        ("missing=[-999], or missing=[].", "--missing -999, or --missing ''."),
        ("dayfirst=True or dayfirst=False.", "--dayfirst or --no-dayfirst."),
        ("where=ds['id'] != 0. If", "--where NAME (of a variable that you add, true where ds['id'] != 0). If"),
        ("time=2020/a.nc and b/level=3 hold 'the level=3 one'", "time=2020/a.nc and b/level=3 hold 'the level=3 one'"),
    ],
)
def test_keywords_are_shown_as_flags(message, shown):
    assert with_flags(message) == shown


def test_names_are_made_safe_for_any_terminal(shell, monkeypatch):
    Path("in.csv").write_text("profile,depth,\u6e29\u202e\u5ea6\n1,1,2.5\n1,2,3.5\n", "utf-8")
    assert "\u6e29\\u202e\u5ea6" in shell.ok("info in.csv")
    assert r"a\x1b[2J\x9b b" in shell.refuses("info 'a\x1b[2J\x9b\nb'")
    monkeypatch.setattr(sys, "stdout", narrow := io.TextIOWrapper(io.BytesIO(), "ascii"))
    shell.ok("info in.csv")
    assert rb"\u6e29\u202e\u5ea6" in narrow.buffer.getvalue()


def test_warnings_that_no_flag_can_answer_are_left_out(capsys):
    with plain_warnings():
        warnings.simplefilter("always")
        for message in ("Sending large graph of size 14.37 MiB.", "Odd.", "Odd."):
            warnings.warn(message, stacklevel=1)
    assert capsys.readouterr().err == "xfpca: warning: Odd.\n"


def test_an_unforeseen_error_is_one_line_unless_asked(shell, monkeypatch):
    with mock.patch("xfpca.cli.info.open_profiles", side_effect=RuntimeError("HDF\nerror")):
        assert "RuntimeError: HDF error" in shell.refuses("info in.nc")
        monkeypatch.setenv("XFPCA_TRACEBACK", "1")
        with pytest.raises(RuntimeError):
            shell.run("info in.nc")


INTERRUPTING = """
import signal, sys

class Interrupting:
    def find_spec(self, name, *_):
        if name == "{module}":
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
"""


def interrupted(module, *arguments):
    """Run Python, with Ctrl-C at the import of a module."""
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(INTERRUPTING.format(module=module))
    environment = os.environ | {"PYTHONPATH": "site"}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("module", "command"), [("numpy", "-m xfpca"), ("numpy", "bin/xfpca"), ("xfpca.cli.program", "bin/xfpca")]
)
def test_ctrl_c_during_the_imports_is_quiet(shell, module, command):
    Path("bin").mkdir()
    Path("bin/xfpca").write_text("from xfpca.cli import main\nmain()")
    done = interrupted(module, *command.split(), "info", "in.nc")
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


def test_ctrl_c_is_left_to_a_program_that_imports_xfpca(shell):
    done = interrupted("numpy", "-c", "try:\n import xfpca\nexcept KeyboardInterrupt:\n print('caught')", "xfpca")
    assert done.stdout == "caught\n"


def test_a_closed_pipe_is_quiet_and_loses_no_output(shell):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "xfpca", "reconstruct", "fit.nc", "-o", "out.csv"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, timeout=120)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")
    assert Path("out.csv").read_text().count("\n") == 1 + 60 * 101
