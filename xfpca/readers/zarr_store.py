"""Zarr stores of format 2 or 3, decoded and joined as NetCDF files are."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from xfpca.blocks.process import own_warnings
from xfpca.errors import FileError
from xfpca.readers import netcdf
from xfpca.readers.decoding import Stored
from xfpca.readers.wanted import Wanted


def recognises(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def open_files(paths: Sequence[Path], wanted: Wanted | None = None) -> xr.Dataset:
    if find_spec("zarr") is None:
        raise FileError(f"{paths[0]} is a Zarr store, and zarr is not installed. Run: pip install 'xfpca[zarr]'")
    return netcdf.open_files(paths, wanted, _open, "Zarr")


def _open(path: Path, closers: netcdf.Closers) -> Stored:
    with own_warnings("ignore", "Failed to open Zarr store with consolidated metadata"):  # only slower
        ds = xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
    closers.append(ds.close)
    return Stored({name: v.to_base_variable() for name, v in ds.variables.items()}, ds.attrs, ds.encoding)
