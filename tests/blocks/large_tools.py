"""Small records that the package, with its limits shrunk, treats as large."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

import xfpca
from xfpca.blocks import cutting
from xfpca.correlation import choice, seasons, timeline
from xfpca.model import data

PROFILES = 600
BLOCK = 150  # profiles
every_method = pytest.mark.parametrize("method", ["likelihood", "kernel", "merged"])


@contextmanager
def shrunk(block=BLOCK, segment=170):
    with ExitStack() as stack:
        stack.enter_context(mock.patch.multiple(cutting, BLOCK_PROFILES=block, BLOCK_POINTS=64 * block))
        stack.enter_context(mock.patch.object(timeline, "SEGMENT_PROFILES", segment))
        stack.enter_context(mock.patch.object(data, "SAMPLE_PROFILES", 150))
        stack.enter_context(mock.patch.object(choice, "SEARCH_PROFILES", 240))
        stack.enter_context(mock.patch.object(seasons, "MOST_SCANNED", 240))
        yield


def record(n=PROFILES, **keywords):
    return xfpca.simulate(n, truth=False, **keywords)


def shuffled(ds):
    """The profiles of a ragged record in a random order."""
    order = np.random.default_rng(0).permutation(ds.sizes["profile"])
    rows = np.split(np.arange(ds.sizes["obs"]), np.cumsum(ds.row_size.values)[:-1])
    return ds.isel(profile=order, obs=np.concatenate([rows[place] for place in order]))


def fit_of(ds, method="likelihood", **keywords):
    # The searches for a bandwidth and a rank are most of the cost, and never leave the calling process.
    usual = {"bandwidth": 4.0, "n_modes": 2} | ({"band": 2.0} if method == "merged" else {})
    return ds.fpca.fit("counts", method=method, **usual | keywords)


def assert_same(actual, expected, tolerance=1e-9):
    assert set(actual.data_vars) == set(expected.data_vars)
    actual, expected = actual.compute(), expected.compute()
    for name, wanted in expected.data_vars.items():
        if wanted.dtype.kind == "f":
            size = np.abs(wanted.values[np.isfinite(wanted.values)]).max(initial=0)
            np.testing.assert_allclose(actual[name], wanted, rtol=0, atol=tolerance * size, err_msg=name)
        else:
            xr.testing.assert_equal(actual[name], wanted)


@contextmanager
def reads_of(name):
    """The sizes of the slices of a variable that this process reads from NetCDF files."""
    sizes, read = [], NetCDF4ArrayWrapper.__getitem__

    def counted(self, key):
        values = read(self, key)
        if self.variable_name == name:
            sizes.append(values.size)
        return values

    with mock.patch.object(NetCDF4ArrayWrapper, "__getitem__", counted):
        yield sizes
