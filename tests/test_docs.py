"""The manual's Python blocks and the examples run, and its pages are all reachable."""

import inspect
import re
import runpy
import sys
import zipfile
from functools import partialmethod
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import distributed
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xfpca

ROOT = Path(__file__).resolve().parents[1]
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", *DOCS]
BLOCK = re.compile(r"^( *)```(?:python3?|py)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
EXEMPT = "# Not run: needs your own cluster."


def soundings(n_profiles=80, seed=0):
    """Simulated flights, relabelled as temperature against pressure."""
    ds = xfpca.simulate(n_profiles, seed=seed, truth=False)
    pressure = ("obs", 1000 * np.exp(-ds.altitude.values / 7.6), {"units": "hPa", "standard_name": "air_pressure"})
    temperature = ("obs", 15 - ds.counts.values / 10, {"units": "degC"})
    return ds.drop_vars(["altitude", "counts"]).assign_coords(pressure=pressure).assign(temperature=temperature)


def each_profile(ds):
    ends = np.cumsum(ds.row_size.values)
    for index, end in enumerate(ends):
        yield ds.isel(profile=index, obs=slice(end - ds.row_size.values[index], end))


def write_soundings(name):
    soundings().to_netcdf(name)


def write_igra2(name):
    lines = []
    for one in each_profile(soundings()):
        date = one.time.dt.strftime("%Y %m %d %H").item()
        lines.append(f"#ZZM00000001 {date} 9999 {one.sizes['obs']:4} ncdc-gts ncdc-gts  451234  -751234")
        for pressure, temperature in zip(one.pressure.values, one.temperature.values, strict=True):
            lines.append(f"20 -9999 {100 * pressure:6.0f} -9999 {10 * temperature:5.0f} -9999 -9999 -9999 -9999")
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("station.txt", "\n".join(lines) + "\n")


def write_float(name):
    ds = xfpca.simulate(60, points=8, truth=False)
    dims, shape = ("N_PROF", "N_LEVELS"), (60, 8)
    variables = {
        "PRES": (dims, 50 * ds.altitude.values.reshape(shape), {"units": "decibar", "axis": "Z"}),
        "TEMP": (dims, 25 - ds.counts.values.reshape(shape) / 40, {"units": "degree_Celsius"}),
        "TEMP_QC": (dims, np.ones(shape, np.int8)),
        "JULD": ("N_PROF", ds.time.values),
        "PLATFORM_NUMBER": ("N_PROF", np.full(60, name.partition("_")[0])),
    }
    xr.Dataset(variables).to_netcdf(name)


def write_launches(pattern):
    Path(pattern).parent.mkdir()
    for index, one in enumerate(each_profile(xfpca.simulate(20, points=30, truth=False))):
        times = one.time.values + np.arange(30) * np.timedelta64(1, "m")
        variables = {"alt": ("time", one.altitude.values), "tdry": ("time", 15 - one.counts.values / 10)}
        xr.Dataset(variables, {"time": times}).to_netcdf(pattern.replace("*", f"{index:02}"))


def argo_file(days):
    """Eight simulated floats in the Arabian Sea, which all dive on each of these days of 2023."""
    random, shape = np.random.default_rng(days), (8 * len(days), 24)
    number, day = (array.ravel() for array in np.meshgrid(np.arange(8), days))
    north, east = 8 + 3 * (number % 4) + day / 100, 60 + 5 * (number // 4) + day / 100
    pressure = np.broadcast_to(np.geomspace(6, 990, shape[1]), shape) * random.uniform(0.95, 1, shape)
    mixed_layer = 50 + 10 * np.sin(north / 3 + day / 40) + random.normal(0, 2, shape[0])
    temperature = 6 + 22 * np.exp(-np.logaddexp(0, (pressure - mixed_layer[:, None]) / 10) / 30)
    dims = ("N_PROF", "N_LEVELS")
    variables = {
        "PRES": (dims, pressure, {"units": "decibar", "axis": "Z"}),
        "TEMP": (dims, temperature + random.normal(0, 0.02, shape), {"units": "degree_Celsius"}),
        "TEMP_QC": (dims, np.ones(shape, np.int8)),
        "JULD": ("N_PROF", np.datetime64("2023-01-01", "ns") + day * np.timedelta64(1, "D")),
        "LATITUDE": ("N_PROF", north, {"units": "degree_north"}),
        "LONGITUDE": ("N_PROF", east, {"units": "degree_east"}),
        "PLATFORM_NUMBER": ("N_PROF", (2900000 + number).astype(str)),
        "CYCLE_NUMBER": ("N_PROF", day // 20),
        "DATA_MODE": ("N_PROF", np.full(shape[0], "R")),
    }
    return xr.Dataset(variables)


def write_argo_folder(pattern):
    Path(pattern).parent.mkdir()
    for name, days in {"winter": [5, 30, 55, 80], "spring": [105, 130, 155]}.items():
        argo_file(days).to_netcdf(pattern.replace("*", name))


STAND_INS = {
    "argo/*_prof.nc": write_argo_folder,
    "today_prof.nc": lambda name: argo_file([180]).to_netcdf(name),
    "soundings.nc": write_soundings,
    "USM00072403-data.txt.zip": write_igra2,
    "5900446_prof.nc": write_float,
    "4901079_prof.nc": write_float,
    "launches/*.cdf": write_launches,
}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def blocks(page):
    """Each block's code, after enough blank lines that a traceback gives its line in the page."""
    text = page.read_text("utf-8")
    for match in BLOCK.finditer(text):
        code = inspect.cleandoc("\n" + match[2])
        if not code.startswith(EXEMPT):
            yield "\n" * text.count("\n", 0, match.start(2)) + code


def run_page(page):
    codes = list(blocks(page))
    for name, write in STAND_INS.items():
        if any(f'"{name}"' in code for code in codes):
            write(name)
    namespace = {"__name__": "__main__"}
    for code in codes:
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page):
    run_page(page)


def test_a_broken_block_is_found_at_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nx = 0\n```\n```python\n{EXEMPT}\nunknown\n```\n- ok\n  ```python\n  1 / x\n  ```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_page(page)
    assert caught.traceback[-1].lineno + 1 == 10


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/(\w+\.md)\)", PAGES[0].read_text("utf-8")))
    assert linked == {page.name for page in DOCS} - {"index.md"}


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def assert_wrote(stem, profiles):
    assert xr.load_dataset(f"{stem}.nc").attrs["profiles_used"] == profiles
    assert plt.imread(f"{stem}.png").std() > 0


def test_the_daily_check_example(monkeypatch):
    run_example("daily_check.py", monkeypatch)
    assert plt.imread("daily_check.png").std() > 0


def test_the_balloon_example(monkeypatch):
    run_example("balloon_station.py", monkeypatch)
    assert_wrote("balloon", 730)


def test_the_balloon_example_on_a_real_station(monkeypatch, shared):
    with zipfile.ZipFile(shared / "data/balloon/USM00072403-data-beg2016.txt.zip") as archive:
        ascents = archive.read(archive.namelist()[0]).split(b"#")[1::16]  # few, to be quick
    Path("station.txt").write_bytes(b"#" + b"#".join(ascents))
    run_example("balloon_station.py", monkeypatch, "station.txt", "--scale", "log", "--domain", 10, 1000)
    assert_wrote("balloon", len(ascents))


def test_the_example_of_a_check(monkeypatch):
    run_example("check_a_fit.py", monkeypatch)
    result = xr.load_dataset("validate.nc")
    assert result.rmse < result.rmse_baseline
    assert 0.92 < result.coverage < 0.98
    assert plt.imread("validate.png").std() > 0


def test_the_cluster_example(monkeypatch):
    # Workers in this process spare the test their imports. tests/blocks has those in other processes.
    in_process = partialmethod(distributed.Client.__init__, processes=False, protocol="tcp")
    monkeypatch.setattr(distributed.Client, "__init__", in_process)
    write_soundings("soundings.nc")
    run_example("cluster.py", monkeypatch, "soundings.nc", "-v", "temperature", "--scale", "log")
    assert_wrote("cluster", 80)


def test_a_worker_that_imports_the_cluster_example_starts_no_cluster(monkeypatch):
    monkeypatch.setattr(distributed, "Client", Mock())
    monkeypatch.setattr(sys, "argv", ["cluster.py"])
    runpy.run_path(str(ROOT / "examples/cluster.py"), run_name="__mp_main__")
    distributed.Client.assert_not_called()


def test_the_sites_mathematics_has_tight_bars_and_true_accents():
    for module in ("sphinx", "latex2mathml"):
        pytest.importorskip(module)
    from docutils import nodes

    writer = SimpleNamespace(body=[])
    with pytest.raises(nodes.SkipNode):
        runpy.run_path(str(ROOT / "docs/conf.py"))["write_mathml"](
            writer, nodes.math("", r"|\hat x| / \tilde y \sim z")
        )
    (mathml,) = writer.body
    assert "<mo>&#x0223C;</mo>" in mathml
    assert mathml.count('lspace="0"') == 3
    assert re.findall(r'<mover accent="true">.*?&#x(\w+);</mo></mover>', mathml) == ["002C6", "002DC"]
