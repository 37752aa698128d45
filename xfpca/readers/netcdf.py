"""NetCDF files, opened lazily in chunks of bounded size."""

import math
import uuid
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import cftime
import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from xfpca.errors import FileError, XfpcaError, warn
from xfpca.layouts.offsets import respelled, to_dates, unit_of
from xfpca.layouts.packing import FILL_ATTRIBUTE, packing_of
from xfpca.readers import classic
from xfpca.readers.join import join
from xfpca.readers.pieces import is_dates

VALUES_PER_CHUNK = 2**20
CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5_SIGNATURE = b"\x89HDF"


def recognises(path: Path) -> bool:
    return path.is_file() and _signature(path) in (*CLASSIC_SIGNATURES, HDF5_SIGNATURE)


def open_files(
    paths: Sequence[Path], opener: Callable[[Path], xr.Dataset] | None = None, kind: str = "NetCDF"
) -> xr.Dataset:
    """One lazy Dataset, whose ``close`` closes every file. On an error, none is left open."""
    opened: list[xr.Dataset] = []
    datasets = {}
    try:
        for path in paths:
            with _naming_damage(path, kind):
                opened.append((opener or _open_undecoded)(path))
                if not opened[-1].variables:
                    raise FileError(
                        f"{path} holds no variables at its root. If the profiles are in a group, open that: "
                        "give its folder for Zarr, or use xarray.open_dataset(path, group=...)."
                    )
                datasets[path] = _chunked(_decoded(opened[-1], path), path)
        ds = datasets[paths[0]] if len(paths) == 1 else join(datasets)
    except BaseException:
        _close(opened)
        raise
    ds.set_close(partial(_close, opened))
    return ds


def _close(datasets: Sequence[xr.Dataset]) -> None:
    for ds in datasets:
        ds.close()


def _signature(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)


@contextmanager
def _naming_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except XfpcaError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise FileError(
            f"{path} cannot be read as {kind} ({error}). If it is cut short or corrupt, download or copy it again."
        ) from error


def _open_undecoded(path: Path) -> xr.Dataset:
    if _signature(path) in CLASSIC_SIGNATURES and not classic.is_whole(path):
        raise FileError(f"{path} is shorter than its header says: it is cut short or corrupt. Download it again.")
    return xr.open_dataset(path, engine="netcdf4", decode_cf=False, cache=False)


def _decoded(undecoded: xr.Dataset, path: Path) -> xr.Dataset:
    ds = undecoded.copy()
    with warnings.catch_warnings():
        # Julian day numbers count from 4713 BC, to which cftime objects; the dates come out right all the same.
        warnings.simplefilter("ignore", cftime.CFWarning)
        offsets = {name: v for name, v in ds.variables.items() if v.dtype.kind in "iuf" and unit_of(v.attrs)}
        for variable in offsets.values():
            variable.attrs.update(respelled(variable.attrs))
        done = {name: dates for name, variable in offsets.items() if (dates := _awkward_dates(variable)) is not None}
        ds = ds.assign(done)
        as_dates = {name: name in done or _prepare_dates(name, v, path) for name, v in ds.variables.items()}
        return xr.decode_cf(ds, decode_times=as_dates, decode_timedelta=False)  # type: ignore[arg-type]


def _awkward_dates(variable: xr.Variable) -> xr.Variable | None:
    """Dates decoded now, where xarray could make dates of fills, or would object to 4713 BC in every task."""
    if variable.size > VALUES_PER_CHUNK:
        return None
    numbers = packing_of(variable).present(variable.values.ravel())
    if not np.isnan(numbers).any() and "since -" not in variable.attrs["units"]:
        return None
    if (dates := to_dates(numbers, variable.attrs)).dtype.kind == "f":
        return None
    encoding = respelled(variable.attrs)
    applied = {*encoding, "scale_factor", "add_offset", *filter(FILL_ATTRIBUTE.fullmatch, variable.attrs)}
    attrs = {key: value for key, value in variable.attrs.items() if key not in applied}
    return xr.Variable(variable.dims, dates.reshape(variable.shape), attrs, encoding | {"dtype": np.dtype(float)})


def _prepare_dates(name: Hashable, variable: xr.Variable, path: Path) -> bool:
    """Declare the default fill of dates, and say whether xarray can decode the variable."""
    units = variable.attrs.get("units")
    if not isinstance(units, str) or "since" not in units:
        return True
    if variable.dtype.kind == "f" and not {"_FillValue", "missing_value"} & variable.attrs.keys():
        variable.attrs["_FillValue"] = variable.dtype.type(default_fillvals["f8"])  # no calendar reaches 9.97e36
    try:
        xr.decode_cf(xr.Dataset({"dates": variable.to_base_variable()}), decode_timedelta=False)
    except (ValueError, OverflowError):
        warn(f"{name} in {path} cannot be read as dates in {units!r}, and is left as plain numbers.")
        return False
    return True


def _chunked(ds: xr.Dataset, path: Path) -> xr.Dataset:
    status = path.stat()
    if path.is_dir():  # a store's values can change while its folder does not, so each opening gets its own keys
        return ds.chunk(_chunk_sizes(ds), token=uuid.uuid4().hex)
    return ds.chunk(_chunk_sizes(ds), token=f"{path.resolve()}-{status.st_mtime_ns}-{status.st_size}")


def _chunk_sizes(ds: xr.Dataset) -> dict[Hashable, int]:
    """One size for each dimension, such that no variable's chunk much exceeds VALUES_PER_CHUNK.

    Cutting between profiles keeps each whole in a chunk, so the dimensions of times and ids are cut first, and
    then the longest.
    """
    sizes = {dim: max(size, 1) for dim, size in ds.sizes.items()}
    labelled = {v.dims[0] for v in ds.variables.values() if v.ndim == 1 and (is_dates(v) or "cf_role" in v.attrs)}
    for variable in sorted(ds.variables.values(), key=lambda v: -v.size):
        for dim in sorted(variable.dims, key=lambda d: (d not in labelled, -ds.sizes[d])):
            others = math.prod(sizes[other] for other in variable.dims if other != dim)
            room = max(1, VALUES_PER_CHUNK // others)
            if room < sizes[dim]:
                stored = variable.encoding.get("preferred_chunks", {}).get(dim, 1)
                sizes[dim] = room - room % stored if stored <= room else room
    return sizes
