"""``--sea-floor``, with and without a path."""

import numpy as np
import pytest
import xarray as xr
from cli_tools import shell_fixture  # noqa: F401


@pytest.fixture(autouse=True)
def _files(shell):
    random, dims = np.random.default_rng(0), ("N_PROF", "N_LEVELS")
    for name in ("a.nc", "b.nc"):
        depth, (north, east) = random.uniform(0, 100, (20, 6)), random.uniform(-2, 2, (2, 20))
        temp = 20 - depth / 10 + north[:, None] + random.normal(0, 0.1, depth.shape)
        coords = {"depth": (dims, depth, {"units": "m"}), "lat": ("N_PROF", north), "lon": ("N_PROF", 60 + east)}
        xr.Dataset({"temp": (dims, temp)}, coords).to_netcdf(name)
    grid = {"lat": np.arange(-5.0, 6), "lon": np.arange(55.0, 66)}
    xr.DataArray(np.full((11, 11), -250.0), grid, name="elevation").to_netcdf("relief.nc")


def test_the_packaged_relief_and_a_file(shell):
    shell.ok("fit a.nc -v temp --space --sea-floor -o packaged.nc")
    shell.ok("fit --space --sea-floor relief.nc a.nc -v temp -o own.nc")
    assert xr.load_dataset("packaged.nc").model_floor.min() > 1000
    assert (xr.load_dataset("own.nc").model_floor == 250).all()


def test_a_bare_flag_does_not_swallow_a_data_file(shell):
    assert "after the files" in shell.refuses("fit --space --sea-floor a.nc b.nc -v temp -o out.nc")
    model = xr.load_dataset("relief.nc")
    model["temp"] = model.elevation.expand_dims(depth=[0.0, 50])
    for name in ("day1.nc", "day2.nc"):
        model.to_netcdf(name)
    assert "same variables" in shell.refuses("fit --space --sea-floor day1.nc day2.nc -v temp -o out.nc")


@pytest.mark.parametrize("command", ["fit", "validate"])
def test_the_relief_is_not_overwritten(shell, command):
    assert "would overwrite" in shell.refuses(f"{command} a.nc -v temp --space --sea-floor relief.nc -o ./relief.nc")
