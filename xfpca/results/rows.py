"""A fit's tables with some rows replaced and others added. A lazy table stays lazy, and none is written to."""

import numpy as np
import xarray as xr

from xfpca.results.portable import evenly_chunked
from xfpca.stats.block import Bools, Floats, Ints


def with_rows(old: xr.Variable, rows: Ints, new: xr.Variable) -> xr.Variable:
    """Put ``new`` into the ``rows`` of ``old`` along "profile". Rows past the end must leave no gap."""
    held = old.sizes["profile"]
    order = np.arange(max(held, int(rows.max(initial=-1)) + 1))
    order[rows] = held + np.arange(len(rows))
    both = xr.Variable.concat([old, new.transpose(*old.dims)], "profile", combine_attrs="override")
    if len(order) < both.sizes["profile"] or (np.diff(order) != 1).any():
        both = both.isel(profile=order)
    return evenly_chunked(both)


def with_sorted_rows(fit: xr.Dataset, rows: Ints, table: Floats, is_unchanged: Bools) -> dict[str, xr.Variable]:
    """The copy of the evidence in the order of the regions, if the fit has one. What has changed goes at its end."""
    if not {"model_row", "model_sorted"} <= fit.variables.keys():
        return {}
    index, copy = fit.variables["model_row"], fit.variables["model_sorted"].transpose("model_member", ...)
    ends = copy.sizes["model_member"] + np.arange(np.count_nonzero(~is_unchanged))
    longer = xr.Variable.concat([copy, xr.Variable(copy.dims, table[~is_unchanged])], "model_member")
    if copy.chunks:
        longer = longer.chunk(dict(zip(copy.dims, (max(copy.chunks[0]), -1), strict=True)))
    index = with_rows(index, rows[~is_unchanged], xr.Variable("profile", ends.astype(index.dtype)))
    return {"model_row": index, "model_sorted": longer}


def with_blank_rows(old: xr.Variable, count: int) -> xr.Variable:
    """Lengthen a variable that the user has added to a fit, with missing values for the new profiles."""
    if old.dtype.kind in "OUT":
        return evenly_chunked(old.astype(object).pad(profile=(0, count), constant_values=""))  # type: ignore[arg-type]
    return evenly_chunked((old.astype(float) if count and old.dtype == bool else old).pad(profile=(0, count)))
