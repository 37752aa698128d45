"""``derive`` on data: one number for each profile, from its own points."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.derived.columns import Derived
from xfpca.derived.fields import Field, Level, likeliest
from xfpca.derived.quantities import quantity_of
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.layouts import Selection, Source
from xfpca.layouts.arrangement import Rectangle
from xfpca.layouts.broadcasts import collapse
from xfpca.layouts.candidates import as_spelled, require
from xfpca.layouts.levelless import NO_LEVEL
from xfpca.layouts.roles import measured_variables
from xfpca.layouts.rules import suggests
from xfpca.layouts.values import with_strings
from xfpca.model.survey import survey
from xfpca.pipeline.data.reading import cautions_of
from xfpca.pipeline.data.variables import names_of, read_together, selections_of
from xfpca.pipeline.queries.columns import field_of, level_from
from xfpca.stats.block import Block, Floats, concatenate

CURE = "Name the variables after the quantity, as in derive(quantity, ['TEMP', 'PSAL']), or give them standard names."
DEEPEST = 1e4  # a stand-in for the range of the levels, which only a pass over the points could tell


@computing()
def derive_measured(ds: xr.Dataset, given: Any, variable: Any, keywords: Mapping[str, Any]) -> xr.DataArray:
    quantity, keywords, thresholds = quantity_of(given, keywords)
    fields = _inputs(ds, quantity, variable, keywords)
    selections = selections_of([field.name for field in fields], keywords, thresholds)
    sources = [source for _, source in read_together(ds, selections)]
    if flat := [source.name for source in sources if source.level_name == NO_LEVEL]:
        raise ArgumentError(f"{flat[0]!r} has one number for each profile, and no column. {CURE}")
    first = sources[0]
    axis = level_from(first.level_name, first.level_attrs, *_extent(first))
    subject = quantity.describe(axis, fields)
    lazy = any(source.lazy for source in sources)
    for source in sources:
        for caution in source.cautions if lazy else cautions_of(source, source.blocks.total(survey)):
            warn(caution)
    blocks = Blocks.zipped([_cut_as(source.blocks, first.blocks.sizes) for source in sources])
    values = blocks.map(_of_blocks, quantity, axis, fields).result((), lazy)
    return _on_profiles(ds, first, values).rename(subject.name).assign_attrs(subject.attrs)


def _inputs(ds: xr.Dataset, quantity: Derived, variable: Any, keywords: Mapping[str, Any]) -> list[Field]:
    if variable is None:
        return _recognised_inputs(ds, quantity, keywords)
    for name in (names := names_of(ds, variable)):
        require(ds, "variable", name)
    named = [field_of(name, ds[name].attrs) for name in names]
    fields = quantity.inputs(named, CURE)
    fields += [field for role in quantity.optional for field in likeliest(named, role)]
    if unused := [field.name for field in named if field not in fields]:
        raise ArgumentError(f"This quantity has no use for {unused}. Leave that out; a mixed layer takes by='density'.")
    return fields


def _recognised_inputs(ds: xr.Dataset, quantity: Derived, keywords: Mapping[str, Any]) -> list[Field]:
    roles = {key: as_spelled(ds, name) for key in ("level", "time") if isinstance(name := keywords.get(key), str)}
    names = measured_variables(collapse(with_strings(ds)), Selection(**roles))
    fields = quantity.inputs([field_of(name, ds[name].attrs) for name in names], CURE)
    if not fields:
        raise DataError(f"No variable holds numbers along a vertical. {CURE}")
    if len(fields) == len(names):  # a function takes them all, but Argo's history is no part of a column
        sharing = Counter(ds[name].dims for name in names)
        fields = [field for field in fields if sharing[ds[field.name].dims] == max(sharing.values())]
    dims = ds[fields[0].name].dims
    beside = [field_of(name, array.attrs) for name, array in ds.data_vars.items() if array.dims == dims]
    # Without a pressure, a height is the level itself.
    if any(set(array.dims) <= set(dims) and suggests("downward", name, array) for name, array in ds.variables.items()):
        beside = [field for field in beside if field.name != roles.get("level")]
        fields += [field for role in quantity.optional for field in likeliest(beside, role)[:1]]
    return fields


def _extent(source: Source) -> tuple[float, float]:
    """Enough of the levels' range to tell water from air. Lazy levels are not read: their attributes must tell."""
    level = source.origin.ds.variables[source.level_name]
    if level.chunks is None and (points := [b.level for b in source.blocks.gather() if len(b.level)]):
        return float(min(map(np.min, points))), float(max(map(np.max, points)))
    words = f"{source.level_name} {source.attrs.get('standard_name', '')}"
    is_sea_height = source.level_attrs.get("positive") == "up" and "sea_water" in words
    return (-DEEPEST, 0.0) if is_sea_height else (0.0, DEEPEST)


def _cut_as(blocks: Blocks[Block], sizes: tuple[int, ...]) -> Blocks[Block]:
    """Cut the blocks again, into the given numbers of profiles.

    Variables on different sample dimensions are cut differently.
    """
    if blocks.sizes == sizes:
        return blocks
    ours, theirs, parts = np.cumsum([0, *blocks.sizes]), np.cumsum([0, *sizes]), []
    for start, stop in pairwise(theirs):
        held = np.flatnonzero((ours[:-1] < stop) & (ours[1:] > start))
        rows = slice(start - ours[held[0]], stop - ours[held[0]])
        parts.append(Blocks.zipped([blocks.only(k) for k in held[:, None]]).map(concatenate).map(Block.rows, rows))
    return reduce(add, parts).with_sizes(sizes)


def _of_blocks(blocks: Sequence[Block], quantity: Derived, axis: Level, fields: Sequence[Field]) -> Floats:
    return quantity(axis, fields, blocks)


def _on_profiles(ds: xr.Dataset, source: Source, values: Any) -> xr.DataArray:
    """Put one value for each profile on the data's own dimensions.

    A table has none for its profiles, so it gets ``profile``.
    """
    arrangement = source.origin.arrangement
    if isinstance(arrangement, Rectangle):
        sizes = dict(arrangement.sizes)
    else:
        matching = [
            dim for dim in arrangement.sizes if np.array_equal(arrangement.position(dim), np.arange(len(values)))
        ]
        sizes = {dim: len(values) for dim in matching if ds.sizes.get(dim) == len(values)}
        if not sizes:
            return xr.DataArray(values, source.labels, "profile")
        # Where each station has one profile, both dimensions match, and the profiles' is the one with the times.
        time = source.names.get("time")
        sizes = {
            next((dim for dim in sizes if time in ds.variables and dim in ds[time].dims), matching[0]): len(values)
        }
    coords = {name: coord for name, coord in ds.coords.items() if set(coord.dims) <= set(sizes)}
    return xr.DataArray(values.reshape(tuple(sizes.values())), coords, list(sizes))
