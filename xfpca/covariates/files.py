"""Covariates from files: grids in NetCDF or Zarr, and indices in tables of text."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from xfpca.covariates.indices import read_indices
from xfpca.covariates.periods import with_periods
from xfpca.errors import FileError
from xfpca.readers import netcdf, zarr_store
from xfpca.readers.dispatch import PathLike, files_named


def opened(path: PathLike | Iterable[PathLike]) -> xr.Dataset:
    """The covariates in a file, or in all that match a pattern. Grids stay lazy, and ``close`` closes their files."""
    parts: list[xr.Dataset] = []

    def close() -> None:
        for part in parts:
            part.close()

    try:
        parts.extend(_opened(file) for file in files_named(path))
        ds = _combined([with_periods(part) for part in parts], path)
    except BaseException:
        close()
        raise
    ds.set_close(close)
    return ds


def _opened(path: Path) -> xr.Dataset:
    try:
        if zarr_store.recognises(path):
            return zarr_store.open_files([path])
        if path.is_dir():
            raise FileError(f"{path} is a folder. Give a pattern for the files in it, such as '{path / '*.nc'}'.")
        return netcdf.open_files([path]) if netcdf.recognises(path) else read_indices(path)
    except OSError as error:
        raise FileError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from error


def _combined(parts: list[xr.Dataset], path: object) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0].copy()
    try:
        ds = xr.combine_by_coords(
            parts, data_vars="minimal", coords="minimal", compat="no_conflicts", join="outer", combine_attrs="override"
        )
    except (ValueError, TypeError) as error:
        raise FileError(
            f"The files {path} do not fit together ({error}). Give files on one grid whose times do not overlap."
        ) from error
    return ds.to_dataset() if isinstance(ds, xr.DataArray) else ds
