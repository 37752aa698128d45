"""``xfpca update``."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cli_tools import fitted, shell_fixture  # noqa: F401

from xfpca.cli import writing


@pytest.mark.parametrize("name", ["old.nc", "old.zarr"])
def test_a_fit_is_updated_in_place(shell, name):
    old = fitted().isel(profile=slice(50)).chunk(profile=20)
    old.to_netcdf(name) if name.endswith(".nc") else old.to_zarr(name)
    assert "added: 10; replaced: 50" in shell.ok(f"update {name} in.nc")
    assert "added: 0; replaced: 60" in shell.ok(f"update {name} in.nc -v counts -o other.nc")
    for path in (name, "other.nc"):
        with xr.open_dataset(path) as new:
            np.testing.assert_allclose(new.scores, fitted().scores, 1e-6)


def test_a_failure_changes_nothing(shell, monkeypatch):
    def full_disk(ds, path):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    assert "is not a fit" in shell.refuses("update in.nc fit.nc")
    assert "would overwrite" in shell.refuses("update fit.nc in.nc -o in.nc")
    monkeypatch.setattr(writing, "_writes", full_disk)
    assert "No space" in shell.refuses("update fit.nc in.nc")
