"""Variables with one value for each profile: read as a label, or as profiles of one point each."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import DataError, LayoutError, XfpcaError
from xfpca.layouts.arrangement import owners_in
from xfpca.layouts.broadcasts import collapse
from xfpca.layouts.candidates import as_spelled, is_numeric
from xfpca.layouts.flags import point_flags
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.positions import positions_of
from xfpca.layouts.reading import NoFlagsError, read
from xfpca.layouts.roles import measured_variables, resolve
from xfpca.layouts.rules import suggests
from xfpca.layouts.screening import Arrays
from xfpca.layouts.source import Selection, Source
from xfpca.layouts.values import clean
from xfpca.stats.block import Block, Floats, Ints

NO_LEVEL, DOMAIN = "model_level", (1.0, 2.0)  # a stand-in, which suits any scale
FIRST_ROWS = 1000
STAND_IN = {NO_LEVEL: (NO_LEVEL, [sum(DOMAIN) / 2], {"axis": "Z"})}


def read_any(ds: xr.Dataset, selection: Selection) -> Source:
    """Read a variable as `read` does, or as profiles of one point each if it has no levels."""
    name = as_spelled(ds, selection.variable)
    if not (isinstance(name, str) and name in ds.variables and ds[name].ndim and is_numeric(ds.variables[name])):
        return read(ds, selection)
    selection = replace(selection, variable=name)
    if (host := _host(ds, selection)) is not None:
        return _beside(ds, selection, host)
    try:
        source = read(ds, selection)
    except LayoutError:
        with suppress(XfpcaError):
            if selection.level is None and _are_apart(source := _alone(ds, selection)):
                return source
        raise
    return _beside(ds, selection, source) if _is_repeated(source, selection) else source


def _is_repeated(source: Source, selection: Selection) -> bool:
    """Whether the variable is a column that a table repeats in each row of a profile, beside measured ones."""
    ds = source.origin.ds
    if selection.level is not None or (variable := ds.variables[selection.variable]).ndim > 1:
        return False
    if selection.domain == DOMAIN:  # new profiles, for a fit without levels
        return True
    head = pd.factorize(variable[:FIRST_ROWS].values)[0]  # spares a pass over the usual variable
    if 3 * np.sum(head[1:] == head[:-1]) < len(head) or len(measured_variables(ds, selection)) < 2:
        return False
    pairs, changes = source.blocks.total(_changes)
    return bool(pairs and not changes)


def _changes(block: Block) -> Ints:
    """How many points follow another in their profile, and how many of those differ from it."""
    follows = np.diff(block.owner) == 0
    return np.array([follows.sum(), np.count_nonzero(np.diff(block.value)[follows])])


def _host(ds: xr.Dataset, selection: Selection) -> Source | None:
    """A variable with levels, on whose profiles the selected one lies."""
    level, plain = as_spelled(ds, selection.level), collapse(ds)
    dims = set(plain.variables[selection.variable].dims)
    if not dims or (level in plain.variables and set(plain.variables[level].dims) <= dims):
        return None
    others = [name for name in measured_variables(plain, selection) if not set(plain[name].dims) <= dims]
    for name in [name for name in others if plain[name].size]:  # Argo's history may be empty
        with suppress(LayoutError):
            host = replace(selection, variable=str(name), level=level, domain=None, scale="linear", error=None)
            roles = resolve(plain, host)
            if not dims <= {*roles.profile_dims, *([roles.parent.parent] if roles.parent else [])}:
                return None
            try:
                return read(ds, host)
            except NoFlagsError:
                return read(ds, replace(host, good_flags=None))
    return None


def _flat(selection: Selection, **changes: Any) -> Selection:
    return replace(selection, level=NO_LEVEL, domain=DOMAIN, **changes)


def _beside(ds: xr.Dataset, selection: Selection, host: Source) -> Source:
    """Read a variable without levels as one point in each profile of the host, with the host's labels.

    A mask or flags on the host's points apply only if the variable is stored at those points too.
    """
    name, where, arrangement = str(selection.variable), selection.where, host.origin.arrangement
    ds, where = host.origin.ds, ds[where] if isinstance(where, str) else where
    error = [selection.error] if isinstance(selection.error, str) and selection.error in ds.variables else []
    variables = {key: ds.variables[key] for key in (name, *point_flags(ds, name, name), *error)}
    variables |= {"model_where": where.variable} if isinstance(where, xr.DataArray) else {}
    table = xr.Dataset(coords=STAND_IN)
    for key, variable in variables.items():
        if not arrangement.reaches(variable):
            continue
        if not arrangement.varies_within(variable):
            values = arrangement.per_profile(variable)
        elif ds.variables[name].dims == variable.dims:
            values = np.concatenate(arrangement.collect(_firsts, {"value": variable}, key == "model_where"))
        else:
            continue
        table[key] = xr.Variable(("profile", NO_LEVEL), values[:, None], variable.attrs, variable.encoding)
    flags = selection.good_flags if point_flags(table, name, name) else None
    plain = Selection(name, profile="profile", where=table.get("model_where"), good_flags=flags, scale=selection.scale)
    source = read(table, _flat(plain, error=selection.error))
    blocks = source.blocks.map_each(_at_times, source.origin.arrangement.split(host.time))
    names = {key: value for key, value in host.names.items() if key != "level"}
    shared = {key: getattr(host, key) for key in ("labels", "time", "series", "clock")}
    return replace(source, blocks=blocks, names=source.names | names, host=host, **shared)


def _firsts(arrays: Arrays, rows: Ints, is_mask: bool) -> NDArray[Any]:
    """The first value that each profile has. A mask keeps a profile if it keeps any of its rows."""
    owner = owners_in(rows)
    by_profile, every = pd.Series(arrays["value"][: len(owner)]).groupby(owner), range(len(rows) - 1)
    return (
        by_profile.max().reindex(every, fill_value=False) if is_mask else by_profile.first().reindex(every)
    ).to_numpy()


def _at_times(block: Block, time: Floats) -> Block:
    return replace(block, time=time)


def _alone(ds: xr.Dataset, selection: Selection) -> Source:
    """Read a variable without levels where no other has any, so that each of its values is a profile."""
    variable = ds.variables[selection.variable]
    ds = ds.drop_dims(set(ds.dims) - set(variable.dims))
    series = [key for key, ids in ds.variables.items() if key == selection.series or suggests("series", key, ids)]
    for key in [key for key, ids in ds.variables.items() if suggests("profile", key, ids)]:
        # Each float counts its own cycles, and a few cycles have both a descent and an ascent.
        ids = {name: ds.variables[name].set_dims(variable.sizes).values.ravel() for name in (key, *series)}
        if pd.DataFrame(ids).duplicated().mean() > 1 / 3:
            raise LayoutError("Its rows share their profiles.")
    spread = variable.to_base_variable().set_dims((*variable.dims, NO_LEVEL))
    spread.attrs, spread.encoding = variable.attrs, variable.encoding
    profile = selection.profile or (variable.dims[0] if variable.ndim == 1 else None)
    return read(ds.assign({selection.variable: spread}).assign_coords(STAND_IN), _flat(selection, profile=profile))


def _are_apart(source: Source) -> bool:
    """Whether most values differ in time or place. If not, they are a table whose level was not recognised."""
    position = positions_of(source)
    table = np.column_stack([source.time, source.series, *([] if position is None else position.T)])
    return len(np.unique(np.nan_to_num(table), axis=0)) > max(len(table) / 2, 1)


def of_profiles(source: Source, name: Hashable, variable: xr.Variable) -> NDArray[Any] | None:
    """A variable's value in each profile, or None if it is on other dimensions. A table may repeat it in each row."""
    arrangement, packing = (source.host or source).origin.arrangement, packing_of(variable)
    sizes = (source.host or source).origin.ds.sizes
    if not arrangement.reaches(variable) or any(sizes[dim] != size for dim, size in variable.sizes.items()):
        return None
    if not arrangement.varies_within(variable):
        return clean(arrangement.per_profile(variable), packing)
    return np.concatenate(arrangement.collect(_constants, {"value": variable}, name, packing))


def _constants(arrays: Arrays, rows: Ints, name: Hashable, packing: Packing) -> NDArray[Any]:
    owner = owners_in(rows)
    by_profile = pd.Series(clean(arrays["value"][: len(owner)], packing)).groupby(owner)
    if (by_profile.nunique() > 1).any():
        raise DataError(
            f"{name!r} varies within a profile, and a covariate has one value for each. Give its value at one "
            "level, or its mean; or fit it as a second variable, in a list."
        )
    return by_profile.first().reindex(range(len(rows) - 1)).to_numpy()
