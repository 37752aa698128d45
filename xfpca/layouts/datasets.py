"""The two conversions at the accessor's edges: a DataArray in, and the usable points out."""

import re
from collections import Counter

import numpy as np
import xarray as xr

from xfpca.errors import LayoutError
from xfpca.layouts.source import Source
from xfpca.stats.block import Block, Ints

ROLE_ATTRIBUTES = {
    "profile": {"cf_role": "profile_id"},
    "series": {"cf_role": "timeseries_id"},
    "time": {"standard_name": "time", "axis": "T"},
}


def as_dataset(array: xr.DataArray) -> xr.Dataset:
    """A Dataset whose only data variable is the array, called "value" if it has no name of its own."""
    name = "value" if array.name is None else array.name
    while name in array.coords or name in array.dims:
        name = f"{name}_value"
    return array.to_dataset(name=name)


def as_ragged(source: Source) -> xr.Dataset:
    """The usable points as a CF contiguous ragged Dataset. Lazy input is read once, to count them, and stays lazy."""
    for name in (source.name, source.level_name):
        if name in {"obs", "profile", "row_size", *source.labels}:
            raise LayoutError(f"The result needs the name {name!r} for itself. Rename that variable first.")
    if source.lazy:
        tallies = source.blocks.map(_tally).gather()
        rows = [int(row_size.sum()) for row_size, _ in tallies]
        value, level = (source.blocks.map(getattr, name).array(rows=rows) for name in ("value", "level"))
    else:
        blocks = source.blocks.gather()
        tallies = [_tally(block) for block in blocks]
        value, level = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("value", "level"))
    dropped = sum((counts for _, counts in tallies), Counter[str]())
    row_size = np.concatenate([row_size for row_size, _ in tallies])
    labels = {
        name: xr.Variable("profile", label.data, label.attrs | ROLE_ATTRIBUTES.get(name, {}))
        for name, label in source.labels.items()
    }
    return xr.Dataset(
        {
            source.name: ("obs", value, source.attrs),
            "row_size": ("profile", row_size, {"long_name": "usable points in the profile", "sample_dimension": "obs"}),
        },
        {source.level_name: ("obs", level, source.level_attrs), **labels},
        {"featureType": "profile"}
        | {"dropped_" + re.sub(r"\W+", "_", cause): n for cause, n in sorted(dropped.items())},
    )


def _tally(block: Block) -> tuple[Ints, Counter[str]]:
    return block.row_size, block.dropped
