"""Undo what ``Dataset.where`` does to ragged data: it spreads every variable over the condition's dimensions."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks import cutting
from xfpca.errors import LayoutError
from xfpca.layouts.arrangement import STRAY
from xfpca.layouts.links import COUNT, INDEX, START_AGAIN, is_link
from xfpca.layouts.ragged import linked_runs, owners
from xfpca.layouts.roles import Roles
from xfpca.layouts.rules import attribute


def collapse(ds: xr.Dataset) -> xr.Dataset:
    """Put each variable back on its one dimension, with the values that the mask left. Lazy ones stay lazy."""
    links = [variable for variable in ds.variables.values() if is_link(variable) and variable.ndim]
    linked = {dim for link in links for dim in (link.dims[0], attribute(link, COUNT), attribute(link, INDEX))}
    spread = {name: v for name, v in ds.variables.items() if v.ndim > 1 and set(v.dims) <= linked}
    if not spread:
        return ds
    added = linked.intersection(*(array.dims for array in ds.data_vars.values()))
    restored = {}
    for name, variable in spread.items():
        # where puts new dimensions last. concat puts its own first, and leaves each file's links counting from zero.
        if name in ds.coords or not set(variable.dims[1:]) <= added or variable.size == 0:
            raise _joined(name)
        data = cutting.reduce_rows(partial(_survivor, name), variable.data)
        restored[name] = xr.Variable(variable.dims[:1], data, variable.attrs, variable.encoding)
    return ds.assign(restored)


def remask(original: xr.Dataset, ds: xr.Dataset, roles: Roles) -> xr.Dataset:
    """The collapsed Dataset, with the part of the mask that `collapse` took off the measured variable put back."""
    variable = original.variables[roles.variable]
    chain = [link for link in (*roles.links[:1], roles.parent) if link is not None]
    if ds is original or not chain:
        return ds
    for link in (*roles.links, *chain[-1:]):
        # A masked count looks like an empty profile, and would hand its points to the next one.
        blank = link.counts and ds.variables[link.name].isnull().values.any()
        if blank and linked_runs(ds, link).length.sum() != ds.sizes[link.child]:
            raise LayoutError(f"Dataset.where has erased some of {link.name!r}, which places the points. {START_AGAIN}")
    if variable.ndim == 1:
        return ds
    point_dim = variable.dims[0]
    place, picks = np.arange(ds.sizes[point_dim]), {}
    for link in chain:
        runs = linked_runs(ds, link)
        parents = np.repeat(runs.owner, runs.length) if link.child == point_dim else owners(ds, link)
        place = np.pad(parents, (0, ds.sizes[link.child] - len(parents)), constant_values=STRAY)[place]
        picks[link.parent] = xr.Variable(point_dim, np.maximum(place, 0))
    if not set(variable.dims[1:]) <= set(picks):
        raise LayoutError(
            f"Dataset.where has spread {roles.variable!r} over the points of another variable. {START_AGAIN}"
        )
    picks[point_dim] = xr.Variable(point_dim, np.arange(ds.sizes[point_dim]))
    return ds.assign({roles.variable: variable.isel({dim: picks[dim] for dim in variable.dims})})


def _survivor(name: Hashable, values: NDArray[Any]) -> NDArray[Any]:
    """The one value that each row holds wherever it is not masked."""
    rows = values.reshape(len(values), -1)
    present = ~pd.isna(rows)
    first = rows[np.arange(len(rows)), present.argmax(axis=1)]
    if (present & (rows != first[:, None])).any():
        raise _joined(name)
    return first


def _joined(name: Hashable) -> LayoutError:
    return LayoutError(
        f"{name!r} is spread over both the profiles and the points of ragged data, and cannot be put back. "
        f"xarray.concat does this, and so does Dataset.where with other=. {START_AGAIN}"
    )
