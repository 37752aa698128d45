"""Saving and opening as a user does, and everything that a fit can be asked."""

import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr

import xfpca

FORMATS = (".nc", ".zarr")

ZARRS_OWN = "(The codec|The dtype|Consolidated).* Zarr format 3 specification|crc32c usage"


def saved(ds, path, allowed=None):
    """With no arguments, and no warning but those that zarr gives about its own format."""
    if path.suffix == ".zarr":
        pytest.importorskip("zarr")
    elif not _writes_string_dtype(path):
        ds = _with_object_strings(ds)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ZARRS_OWN)
        if allowed:
            warnings.filterwarnings("ignore", f".*{allowed}")
        ds.to_zarr(path) if path.suffix == ".zarr" else ds.to_netcdf(path)
    return path


def _with_object_strings(ds):
    texts = {
        name: v for name, v in ds.variables.items() if "T" in (v.dtype.kind, np.dtype(v.encoding.get("dtype")).kind)
    }
    return ds.assign_coords({name: (v.dims, v.values.astype(object), v.attrs) for name, v in texts.items()})


def _writes_string_dtype(path):
    """Older xarray cannot write to NetCDF the strings that it reads from Zarr; docs/format.md gives this cure."""
    try:
        xr.Dataset({"text": ("row", np.array(["a"], "T"))}).to_netcdf(path)
    except ValueError:
        return False
    return True


def opened(path, **options):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ZARRS_OWN)
        return xr.open_dataset(path, engine="zarr" if path.suffix == ".zarr" else "netcdf4", **options)


@cache
def joint():
    """A fit of a linear variable, a logarithm and an angle, and so of four channels."""
    ds = xfpca.simulate(60, points=15, burst=0.0, truth=False)
    ds = ds.assign(
        ozone=("obs", np.exp(ds.counts.values / 300 + np.random.default_rng(0).normal(0, 0.1, ds.sizes["obs"]))),
        wind=("obs", (ds.counts.values / 5 - 90) % 360, {"units": "degree"}),
    )
    values = {"ozone": "log", "wind": "circular"}
    return ds.fpca.fit(["counts", "ozone", "wind"], values=values, weights={"ozone": 2}, cycles=["20D"], domain=(0, 35))


def answers(fit, ds):
    found = {"summary": str(fit.fpca.summary()), "curves": fit.fpca.reconstruct(), "scores": fit.fpca.transform(ds)}
    one = {"series": fit.series.values[-1]} if "series" in fit.coords else {}
    if one:
        found["of_series"] = fit.fpca.reconstruct(**one)
    if "time" in fit.coords:
        dates = ["2020-01-05T06:00", "2100-02-25"]
        found["at_times"] = fit.fpca.reconstruct(time=dates if fit.model_calendar else np.array([3.5, 40]), **one)
        found["rho"] = fit.fpca.correlation_matrix()
    return found


def assert_same_answers(actual, expected):
    assert actual.keys() == expected.keys()
    assert actual["summary"] == expected["summary"]
    for name in expected.keys() - {"summary"}:
        xr.testing.assert_allclose(actual[name].compute(), expected[name].compute(), rtol=1e-9, atol=1e-9)
