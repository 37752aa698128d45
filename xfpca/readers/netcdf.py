"""NetCDF files, opened lazily in chunks of bounded size."""

import math
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from pathlib import Path

import xarray as xr

from xfpca.blocks import cutting
from xfpca.errors import FileError, XfpcaError
from xfpca.readers import classic
from xfpca.readers.decoding import Models, Stored, decoded
from xfpca.readers.join import join
from xfpca.readers.pieces import is_dates
from xfpca.readers.text import signature
from xfpca.readers.unread import Joined, Unread
from xfpca.readers.wanted import Wanted

Closers = list[Callable[[], None]]

VALUES_PER_CHUNK = 2**20
HDF5_SIGNATURE = b"\x89HDF"


def recognises(path: Path) -> bool:
    return path.is_file() and signature(path).startswith((*classic.SIGNATURES, HDF5_SIGNATURE))


def open_files(
    paths: Sequence[Path],
    wanted: Wanted | None = None,
    opener: Callable[[Path, Closers], Stored] | None = None,
    kind: str = "NetCDF",
) -> xr.Dataset:
    """One lazy Dataset, whose ``close`` closes every file. On an error, none is left open."""
    closers: Closers = []
    models: Models = {}
    datasets, wanted = {}, wanted or Wanted()
    try:
        for path in paths:
            with _naming_damage(path, kind):
                stored = (opener or _open)(path, closers)
                if not stored.variables:
                    raise FileError(
                        f"{path} holds no variables at its root. If the profiles are in a group, open that: "
                        "give its folder for Zarr, or use xarray.open_dataset(path, group=...)."
                    )
                datasets[path] = decoded(stored, path, models)
        datasets, versions = wanted.of_each(datasets), list(map(_version, paths))
        ds = datasets[paths[0]] if len(paths) == 1 else join(datasets)
        ds = wanted.of_all(ds, lambda whole: _chunked(whole.copy(), (versions, wanted.argo_best)))
        ds = _chunked(ds, (versions, wanted))
    except BaseException:
        _close(closers)
        raise
    ds.set_close(partial(_close, closers))
    return ds


def _close(closers: Closers) -> None:
    for close in closers:
        close()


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


def _open(path: Path, closers: Closers) -> Stored:
    if signature(path).startswith(classic.SIGNATURES):
        return classic.stored(path)
    source = str(path.absolute())
    store = xr.backends.NetCDF4DataStore.open(source)
    closers.append(store.close)
    return Stored(dict(store.get_variables()), store.get_attrs(), store.get_encoding() | {"source": source})


def _chunked(ds: xr.Dataset, identity: object) -> xr.Dataset:
    """Turn the unread arrays into dask's, in place. ``identity`` must change whenever their values could."""
    token = sha256(ascii(identity).encode()).hexdigest()
    sizes = _chunk_sizes(ds)
    for name, variable in ds.variables.items():
        if isinstance(array := variable.data, Joined):
            spans = [span for part in array.parts() for span in cutting.spans(0, part.shape[0])]
            chunks = tuple(span.stop - span.start for span in spans) or (0,)
            variable.data = cutting.chunked(array, (chunks,), token, name)
        elif isinstance(array, Unread):
            variable.data = cutting.chunked(array, tuple(sizes[dim] for dim in variable.dims), token, name)
    return ds


def _version(path: Path) -> str:
    if path.is_dir():  # a store's values can change while its folder does not, so each opening gets its own keys
        return uuid.uuid4().hex
    status = path.stat()
    return f"{path.resolve()}-{status.st_mtime_ns}-{status.st_size}"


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
