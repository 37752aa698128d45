"""The examples and the manual's code of each release run on today's package, unchanged and without a warning.

The folders ``0.1`` and ``0.2`` hold them as they were released, with the blocks of each page joined into one file. A
program that two releases share is kept once, and the commands of 0.2 include those of 0.1. Never edit these files.
"""

import glob
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from stand_ins import write_those_in

from xfpca.cli import main

HERE = Path(__file__).parent
# For each example: its arguments, and a file that it must write.
EXAMPLES = {
    "0.1/argo_float": ("5900446_prof.nc", "float_gridded.nc"),
    "0.1/cluster": ("200", "cluster.nc"),
    "0.1/igra2_station": ("USM00072403-data.txt.zip", "station.png"),
    "0.1/paper_claims": ("figures --tiny", "figures/paper_losses.png"),
    "0.1/simulated_balloons": ("", "balloons.png"),
    "0.2/balloon_station": ("", "balloon.png"),
    "0.2/check_a_fit": ("", "validate.png"),
    "0.2/cluster": ("soundings.nc -v temperature --scale log", "cluster.png"),
    "0.2/density": ("", "density.png"),
    "0.2/heat_content": ("", "heat_content.png"),
    "0.2/ocean_map": ("", "ocean_map.png"),
    "0.2/temperature_salinity": ("", "temperature_salinity.png"),
}
PAGES = [f"{path.parts[-3]}/{path.name.partition('.')[0]}" for path in sorted(HERE.glob("0.*/manual/*"))]
SLOW = ("0.1/cluster", "0.2/cluster", "0.1/paper_claims")


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_a_page_runs(page):
    path = HERE / f"{page.replace('/', '/manual/')}.py.txt"
    write_those_in(path.read_text("utf-8"))
    assert "xfpca" in runpy.run_path(str(path), run_name="__main__")


@pytest.mark.parametrize(
    "example", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in EXAMPLES]
)
def test_an_example_runs(example, tmp_path, monkeypatch):
    (release, name), (arguments, output) = example.split("/"), EXAMPLES[example]
    if name == "density":
        pytest.importorskip("gsw")
    for path in (HERE / release / "examples").iterdir():
        Path(path.stem).write_bytes(path.read_bytes())
    write_those_in(arguments)
    command = [f"{name}.py", *arguments.split()]
    if name == "cluster":  # its workers import the script, so it must be a process of its own
        subprocess.run([sys.executable, *command], check=True, timeout=300)
    else:
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(sys, "argv", command)
        monkeypatch.setitem(sys.modules, "floats", None)  # today's examples have a module of that name too
        del sys.modules["floats"]
        runpy.run_path(command[0], run_name="__main__")
    assert Path(output).stat().st_size > 1000


def test_every_example_is_run():
    kept = {f"{path.parts[-3]}/{path.name.partition('.')[0]}" for path in HERE.glob("0.*/examples/*")}
    assert kept == {*EXAMPLES, "0.2/floats"}


def test_the_commands_run():
    commands = (HERE / "0.2" / "commands.txt").read_text("utf-8")
    write_those_in(commands)
    for line in commands.splitlines():
        words = [path for word in shlex.split(line)[1:] for path in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
        assert main(words) == 0, line
