"""Lazy variables whose chunks each come from a call, so that a result can be written without being held whole."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray


def lazily(part: Callable[[slice], xr.Dataset], dim: str, length: int, chunk: int, like: xr.Dataset) -> xr.Dataset:
    """A lazy Dataset of ``length`` places along ``dim``. Each chunk calls ``part`` with its slice of them.

    ``like`` has the variables that are wanted, with ``dim`` first and of any length.

    >>> ds = xr.Dataset({"a": ("x", [1, 2, 3])})
    >>> lazily(lambda rows: ds.isel(x=rows), "x", 3, 2, ds).a.chunks
    ((2, 1),)
    """
    models: dict[Hashable, xr.Variable] = {name: like[name].variable for name in like.data_vars}

    def arrays(places: NDArray[Any]) -> NDArray[Any] | tuple[NDArray[Any], ...]:
        computed = part(slice(places[0], places[-1] + 1))
        values = tuple(computed[name].values for name in models)
        return values if len(values) > 1 else values[0]

    results = xr.apply_ufunc(
        arrays,
        xr.Variable(dim, np.arange(length)).chunk({dim: chunk}),
        output_core_dims=[model.dims[1:] for model in models.values()],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {other: size for other, size in like.sizes.items() if other != dim}},
        output_dtypes=[model.dtype for model in models.values()],
    )
    pairs = zip(models.items(), results if len(models) > 1 else [results], strict=True)
    return xr.Dataset({name: (model.dims, result.data, model.attrs) for (name, model), result in pairs})
