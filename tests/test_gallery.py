"""The ocean examples run on simulated floats, and on files."""

import runpy
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert plt.imread(f"{name}.png").std() > 0
        return xr.load_dataset(f"{name}.nc")

    yield run
    plt.close("all")


def test_the_map(run):
    assert "length_scale" in run("ocean_map")


def test_the_trend_finds_the_simulated_step(run):
    top = run("trend").sel(altitude=30, covariate="step 2012-01-01")
    assert abs(top.effect + 1) < 2 * top.effect_error < 0.4


def test_the_satellite_map_finds_the_simulated_link(run):
    assert run("satellite_map").effect.interp(PRES=300).item() == pytest.approx(2 / 0.3, rel=0.2)


def test_the_hidden_salinity_stays_out_of_the_fit(run):
    fit = run("temperature_salinity")
    assert (fit.attrs["model1_profiles_used"], fit.attrs["model2_profiles_used"]) == (100, 80)


def test_the_heat_content_of_a_file_leaves_out_flagged_readings(run):
    import floats

    dives = floats.simulated(40, points=12).rename(TEMP="T")
    bad = np.arange(dives.sizes["obs"]) % 3 == 0
    dives["T"] = dives["T"].copy(data=np.where(bad, 30, 10 + np.random.default_rng(0).normal(0, 0.01, bad.size)))
    dives.assign(T_QC=("obs", np.where(bad, 4, 1))).to_netcdf("float.nc")
    heat = run("heat_content", "float.nc", "--temperature", "T", "--bottom", "500")
    np.testing.assert_allclose(heat.estimate, 10 * 500 * 4.07e-3, rtol=0.01)


def test_the_density_and_the_mixed_layer(run):
    pytest.importorskip("gsw")
    median = run("density").sel(quantile=0.5)
    assert 22 < median.density.min() < median.density.max() < 28
    assert 50 < median.mixed_layer.median() < 90


def test_the_density_example_says_that_it_needs_gsw(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "gsw", None)
    with pytest.raises(SystemExit, match="pip install gsw"):
        run("density")


def test_the_coasts_part_the_two_seas(run):
    at_200 = run("coasts").fpca.reconstruct(latitude=[7.5, 8.5, 9.9], longitude=-80.5 + np.array([-2, 0]), level=[200])
    (pacific, _), (_, land), (_, caribbean) = at_200.estimate.squeeze().values
    assert np.isnan(land)
    assert caribbean > pacific + 3


def test_the_mixed_layer_from_few_readings(run):
    layer = run("mixed_layer")
    assert 55 < layer.measured.median() < 85
    assert abs(layer.estimate - layer.measured).median() < 15
