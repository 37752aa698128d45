"""demo, info and fit."""

import inspect
import re
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli_tools import fitted, flights, shell_fixture  # noqa: F401

import xfpca
from xfpca.accessor import ProfileMethods
from xfpca.cli.flags import THRESHOLDS
from xfpca.cli.program import program
from xfpca.pipeline.arguments import DataKeywords

QUICK = "--domain 0 35 --method kernel --bandwidth 5 --n-modes 3"


def test_the_flags_are_the_keywords():
    def named(function):
        return set(inspect.signature(function).parameters) - {"self", "data", "paths"}

    def flags(command):
        return {param.name for param in program.commands[command].params} - {"files"}

    library = named(ProfileMethods.fit) | set(DataKeywords.__annotations__) | named(xfpca.open_profiles)
    assert flags("fit") == library | {"output", "plot", "scheduler", "no_series", "derive", *THRESHOLDS}
    assert flags("info") == named(xfpca.open_profiles)
    for command in ("reconstruct", "integrate", "derive", "sample"):
        assert flags(command) >= named(getattr(xr.Dataset.fpca, command)) - {"ds", "keywords"}
        assert flags(command) >= named(xfpca.open_profiles) | {"data", "variable", "profile", "where", "good_flags"}


@pytest.mark.parametrize("command", program.commands)
def test_each_flag_is_in_the_help_and_the_manual(shell, command):
    manual = (Path(__file__).parents[2] / "docs/cli.md").read_text("utf-8")
    shown = shell.ok(f"{command} --help")
    for flag in {param.opts[-1] for param in program.commands[command].params if param.param_type_name == "option"}:
        assert f"{flag} " in shown
        assert f"`{flag}`" in manual


def test_version_and_no_command(shell):
    assert shell.ok("--version") == f"xfpca {xfpca.__version__}\n"
    assert "reconstruct" in shell.ok("")


@pytest.mark.parametrize(
    ("typed", "keywords"),
    [
        ("", {}),
        ("--domain -50 -1.5 --good-flags 1,2 --good-flags A", {"domain": (-50, -1.5), "good_flags": [1, 2, "A"]}),
        ("--profile a --profile b,c --harmonics 0", {"profile": ["a", "b,c"], "harmonics": 0}),
        ("--profile a --trend --no-progress", {"profile": "a", "trend": True, "progress": False}),
        ("--no-series --vertical z", {"series": False, "level": "z"}),
        ("--grid 11 --lags 4", {"grid": 11, "lags": 4}),
        ("--grid 0..0.3..0.1 --lags 0.5,2", {"grid": [0, 0.1, 0.2, 0.3], "lags": [0.5, 2]}),
        ("--lags 12h..1d..12h", {"lags": [pd.Timedelta(hours=12), pd.Timedelta(days=1)]}),
    ],
)
def test_flags_reach_the_library(shell, typed, keywords):
    with mock.patch.object(ProfileMethods, "fit", return_value=fitted()) as fit:
        shell.ok(f"fit in.nc -o out.nc {typed}")
    fit.assert_called_once_with(**keywords)


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_the_fit_is_the_librarys(shell, output):
    assert fitted().fpca.summary() in shell.ok(f"fit in.nc -o {output} {QUICK}")
    assert shell.err == ""
    xr.testing.assert_allclose(xr.load_dataset(output), fitted())
    assert shell.ok(f"info {output}").startswith(fitted().fpca.summary() + "\n")


def test_a_table_with_a_mask(shell):
    ds = flights()
    cast = np.repeat(np.arange(60), ds.row_size)
    columns = {"profile": cast, "day": "01/02/2024", "altitude": ds.altitude, "counts": ds.counts, "keep": cast >= 10}
    pd.DataFrame(columns).to_csv("in.csv", sep="\t", index=False)
    assert "--dayfirst" in shell.refuses("info in.csv")
    assert "level:     altitude" in shell.ok(r"info in.csv --no-dayfirst --separator '\t'")
    assert "50 profiles" in shell.ok(f"fit in.csv --dayfirst --where keep -o out.nc {QUICK}")
    assert "more than true and false" in shell.refuses("fit in.csv --dayfirst --where counts -o out.nc")


@pytest.mark.parametrize("dtype", [bool, np.int8])
def test_a_mask_in_netcdf(shell, dtype):
    flights().assign(keep=(flights().profile >= 20).astype(dtype)).to_netcdf("in.nc")
    assert "40 profiles" in shell.ok(f"fit in.nc --where keep -o out.nc {QUICK}")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("fit absent.nc -o out.nc", "No file matches absent.nc"),
        ("fit fit.nc -o out.nc", "is a fit"),
        ("fit in.nc", "--output"),
        ("fit in.nc -o out.nc --n-modes 0", "--n-modes 0 must be"),
        ("fit in.nc -o out.nc --n-modes many", "--n-modes"),
        ("fit in.nc -o out.nc --domain 3 3", "as in --domain 10 1000."),
        ("fit in.nc -o out.nc --level height", "--level 'height' is not"),
        ("fit in.nc -o out.nc --where 'counts > 0'", "not an expression"),
        ("fit in.nc -o out.nc --scheduler ''", "address is empty"),
        ("fits", "No such command"),
    ],
)
def test_bad_input(shell, line, said):
    assert said in shell.refuses(line)


def test_several_variables_ask_for_the_flag(shell):
    flights().assign(other=flights().counts).to_netcdf("in.nc")
    assert "as in --variable 'counts'." in shell.refuses("fit in.nc -o out.nc")
    assert "--variable 'count' is not" in shell.refuses("fit in.nc -o out.nc -v count")


def test_info_fails_where_it_recognises_no_layout(shell):
    Path("in.csv").write_text("id,month,cd4\n1,-9,548\n1,-3,893\n")
    assert shell.run("info in.csv") == 1
    assert "Name it with --level" in shell.out
    assert re.fullmatch(r"xfpca: error: No layout .* 'xfpca fit' .*\n", shell.err)


def test_the_demo_runs_twice_and_without_matplotlib(shell, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr("xfpca.cli.demo.FLIGHTS", 150)
    out = shell.ok("demo")
    assert out.startswith("These data are simulated")
    assert 70 < float(re.search(r"noise variance +(\S+) +100\n", out)[1]) < 130
    assert Path("xfpca-demo.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    out = shell.ok("demo")
    assert "xfpca[plot]" in out
    assert "profiles: 150" in shell.ok(out.partition("Next: xfpca ")[2])


@pytest.mark.parametrize(
    ("module", "typed", "extra"),
    [
        ("matplotlib", "-o out.nc --plot out.png", "plot"),
        ("zarr", "-o out.zarr", "zarr"),
        ("distributed", "-o out.nc --scheduler unused", "distributed"),
    ],
)
def test_a_missing_extra_is_found_before_the_fit(shell, monkeypatch, module, typed, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delattr(ProfileMethods, "fit")
    assert f"pip install 'xfpca[{extra}]'" in shell.refuses(f"fit in.nc {typed}")


@pytest.fixture
def _never_whole(monkeypatch):
    """The fit is lazy in chunks of 25 profiles, and loading a variable of all 60 fails."""
    lazy = fitted().copy()
    for name, array in fitted().data_vars.items():
        if "profile" in array.dims and name != "model_time":
            lazy[name] = array.variable.chunk(profile=25)
    monkeypatch.setattr(ProfileMethods, "fit", lambda self: lazy)
    load = xr.Dataset.load

    def refusing(ds, **keywords):
        assert "model_evidence" not in ds or not ds.model_evidence.chunks or ds.sizes["profile"] <= 25
        return load(ds, **keywords)

    monkeypatch.setattr(xr.Dataset, "load", refusing)


@pytest.mark.usefixtures("_never_whole")
@pytest.mark.parametrize("output", ["out[1].nc", "out.zarr"])
def test_the_picture_is_drawn_from_the_saved_fit(shell, output):
    shell.ok(f"fit in.nc -o {output} --plot out.png")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster:
        yield cluster


def test_on_a_cluster(shell, cluster):
    shell.ok(f"fit in.nc -o out.nc {QUICK} --scheduler {cluster.scheduler_address}")
    assert cluster.scheduler.n_tasks > 0
    assert shell.err == ""
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), fitted())


@pytest.mark.usefixtures("_never_whole")
@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_a_clusters_fit_is_written_here_in_chunks(shell, cluster, output):
    shell.ok(f"fit in.nc -o {output} --scheduler {cluster.scheduler_address}")
    assert cluster.scheduler.n_tasks > 0
    assert not [name for name in cluster.scheduler.task_prefixes if "store" in name]
    xr.testing.assert_identical(xr.load_dataset(output).scores, fitted().scores)


def test_a_cluster_that_does_not_answer(shell):
    pytest.importorskip("distributed")
    with mock.patch("distributed.Client", side_effect=OSError("Timed out")):
        assert "No dask scheduler was reached" in shell.refuses("fit in.nc -o out.nc --scheduler unused")
