from pathlib import Path

import xarray as xr
from cli_tools import flights, shell_fixture  # noqa: F401

QUICK = "-v counts --method kernel --bandwidth 5 --folds 2"


def test_it_prints_saves_and_draws(shell):
    out = shell.ok(f"validate in.nc {QUICK} --hold-out series -o check.nc --plot check.png")
    saved = xr.load_dataset("check.nc")
    assert (saved.hold_out, saved.folds, saved.n_points) == ("series", 2, flights().counts.count())
    assert "no better than the mean profile" in out
    assert "Only with --space " in out
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")


def test_it_needs_no_output(shell):
    assert "Wrote" not in shell.ok(f"validate in.nc {QUICK}")


def test_refusals_name_flags(shell):
    assert "--folds" in shell.refuses("validate in.nc -v counts --folds 1")
    assert "must end in" in shell.refuses("validate in.nc -v counts --plot check.txt")
