"""The parts of a fit, each checked as it is read: a file may be damaged."""

import json
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import DataError
from xfpca.model.evidence import packed_width
from xfpca.results.schema import STATE
from xfpca.stats.block import Floats, Ints

POSITIVE = {
    "model_length",
    "model_relief_step",
    "model_relief_cell",
    *(f"model_region_{name}" for name in ("radius", "reach", "variance", "cavity")),
    "model_envelope_reach",
    "model_tails_scale",
    "model_tails_freedom",
    "model_timescale",
    "model_fine_length",
    *(f"model_texture_{name}" for name in ("length", "calm", "span", "widening")),
}
NOT_NEGATIVE = {"model_per_km", "model_per_time", "model_duration"}
CODES = {
    "model_part": 5,
    "model_metric": 3,
    "model_rough": 3,
    "model_stationary": 2,
}  # the number of values that each may take
MAY_BE_MISSING = {
    "model_time",
    "model_latitude",
    "model_longitude",
    "model_water",
    "model_floor",
    "model_covariate_values",
}
PREFIX = "xfpca_channel"  # an attribute, never saved, of a channel that was taken out of a fit of several


def under(prefix: str, name: str) -> str:
    """The name that one of several channels gives to what a lone channel calls ``name``."""
    return prefix + name.removeprefix("model_")


def _saved(fit: xr.Dataset, name: str) -> str:
    return under(fit.attrs[PREFIX], name) if PREFIX in fit.attrs else name


def _saved_dim(fit: xr.Dataset, dim: str) -> str:
    return _saved(fit, dim) if dim.startswith("model_") else dim


def damaged(fault: str) -> DataError:
    return DataError(f"This fit is damaged: {fault}. Open an unchanged copy, or fit again.")


def _incomplete(what: str) -> DataError:
    return DataError(
        f"This fit lacks {what}, which its methods need. Keep all its variables and attributes, or fit again."
    )


def require(fit: xr.Dataset, *names: str) -> None:
    for name in names:
        if name not in fit.variables:
            raise _incomplete(f"the variable {_saved(fit, name)!r}")


def _attribute(fit: xr.Dataset, name: str) -> Any:
    if name not in fit.attrs:
        raise _incomplete(f"the attribute {_saved(fit, name)!r}")
    return fit.attrs[name]


def _wrong(fit: xr.Dataset, name: str, wanted: str) -> DataError:
    return damaged(f"its attribute {_saved(fit, name)!r} is {fit.attrs[name]!r:.60}, not {wanted}")


def text(fit: xr.Dataset, name: str, choices: Collection[str] = ()) -> str:
    value = _attribute(fit, name)
    if not isinstance(value, str) or (choices and value not in choices):
        raise _wrong(fit, name, f"one of {', '.join(choices)}" if choices else "text")
    return value


def number(fit: xr.Dataset, name: str, positive: bool = False) -> float:
    value = np.asarray(_attribute(fit, name))
    if value.size != 1 or value.dtype.kind not in "biuf" or not np.isfinite(value) or (positive and value <= 0):
        raise _wrong(fit, name, "a number above zero" if positive else "a finite number")
    return float(value.item())


def count(fit: xr.Dataset, name: str) -> int:
    value = number(fit, name)
    if value < 0 or not value.is_integer():
        raise _wrong(fit, name, "a count")
    return int(value)


def degree(fit: xr.Dataset) -> int:
    if (value := count(fit, "model_degree")) not in (1, 3):
        raise _wrong(fit, "model_degree", "1 or 3")
    return value


def mapping(fit: xr.Dataset, name: str) -> dict[str, Any]:
    return _json(fit, name, dict, "a JSON object")


def texts(fit: xr.Dataset, name: str) -> list[str]:
    return [str(item) for item in listed(fit, name)]


def listed(fit: xr.Dataset, name: str) -> list[Any]:
    return list(_json(fit, name, list, "a JSON list"))


def matrix(fit: xr.Dataset, name: str, size: int) -> tuple[tuple[float, ...], ...]:
    """A positive definite matrix, from a JSON attribute."""
    rows = listed(fit, name)
    with suppress(TypeError, ValueError):
        if (root := np.linalg.cholesky(np.array(rows, np.float64))).shape == (size, size) and np.isfinite(root).all():
            return tuple(map(tuple, rows))
    raise _wrong(fit, name, "a matrix of correlations")


def periods(fit: xr.Dataset, name: str) -> tuple[float, ...]:
    values = listed(fit, name)
    if not all(isinstance(value, int | float) and 0 < value < np.inf for value in values):
        raise _wrong(fit, name, "a list of periods")
    return tuple(values)


def _json(fit: xr.Dataset, name: str, kind: type, wanted: str) -> Any:
    try:
        value = json.loads(text(fit, name))
    except json.JSONDecodeError:
        value = None
    if not isinstance(value, kind):
        raise _wrong(fit, name, wanted)
    return value


def domain(fit: xr.Dataset, scale: str) -> tuple[float, float]:
    ends = np.asarray(_attribute(fit, "domain"))
    rising = ends.shape == (2,) and ends.dtype.kind in "iuf" and np.isfinite(ends).all() and ends[0] < ends[1]
    if not rising or (scale == "log" and ends[0] <= 0) or (scale == "sqrt" and ends[0] < 0):
        raise _wrong(fit, "domain", f"two rising levels on a {scale} scale")
    return float(ends[0]), float(ends[1])


def stored(fit: xr.Dataset, name: str) -> xr.Variable:
    """A variable of the state, with its dimensions in their first order; one selected profile has none."""
    require(fit, name)
    variable, dims = fit.variables[name], STATE[name][0]
    if set(variable.dims) - {"profile"} != set(dims) - {"profile"} or "profile" in set(variable.dims) - set(dims):
        actual, wanted = (tuple(_saved_dim(fit, str(dim)) for dim in names) for names in (variable.dims, dims))
        raise DataError(
            f"{_saved(fit, name)!r} has the dimensions {actual}, not {wanted}, as after where() or concat() on a fit. "
            "Select with sel() or isel() instead, as in fit.isel(profile=fit.n_points > 5)."
        )
    if variable.dtype.kind not in "iuf":
        raise damaged(f"{_saved(fit, name)!r} holds values of type {variable.dtype}, not numbers")
    if name in MAY_BE_MISSING and np.isinf(variable.values).any():
        raise damaged(f"{_saved(fit, name)!r} holds infinite values")
    return variable.transpose(*dims, missing_dims="ignore")


def joined(fit: xr.Dataset, name: str, more: str, width: int) -> xr.Variable:
    """A table with a row for each profile, and ``width`` further columns from another. Format 2 has zeros there."""
    table = stored(fit, name)
    if not width:
        return table
    shape = (*table.shape[:-1], width)
    further = np.zeros(shape) if fit.attrs["xfpca_format"] < 3 else stored(fit, more).data
    if further.shape != shape:
        raise damaged(f"{more!r} has the shape {further.shape}, where the rest of it implies {shape}")
    further = finite(more, further) if isinstance(further, np.ndarray) else further
    table = xr.Variable.concat([table, xr.Variable(table.dims, further)], "model_packed")
    return table if table.chunks is None else table.chunk({"model_packed": -1})


def rows_of(fit: xr.Dataset) -> Ints:
    """Each profile's row in ``model_sorted``."""
    rows = array(fit, "model_row").astype(np.int64)
    if ((rows < 0) | (rows >= stored(fit, "model_sorted").shape[0])).any():
        raise damaged("'model_row' points outside 'model_sorted'")
    return rows


def finite(name: str, values: Any) -> Floats:
    if not np.isfinite(values).all():
        raise damaged(f"{name!r} holds missing or infinite values")
    return np.asarray(values, dtype=np.float64)


def array(fit: xr.Dataset, name: str) -> Floats:
    """A variable of the state, loaded."""
    values = finite(_saved(fit, name), stored(fit, name).values)
    if name == "model_breaks" and not (
        len(values) > 1 and np.allclose(values[[0, -1]], [0, 1]) and (np.diff(values) > 0).all()
    ):
        raise damaged(f"{_saved(fit, name)!r} does not rise from 0 to 1")
    if name == "model_loadings" and not (values.size and values.any(axis=0).all()):
        raise damaged(f"{_saved(fit, name)!r} has an empty mode")
    if name == "model_region_radius" and not values.size:
        raise damaged(f"{name!r} has no region")
    if name in POSITIVE and (values <= 0).any():
        raise damaged(f"{_saved(fit, name)!r} is not above zero")
    if name in NOT_NEGATIVE and (values < 0).any():
        raise damaged(f"{_saved(fit, name)!r} is below zero")
    if name in CODES and not np.isin(values, range(CODES[name])).all():
        raise damaged(f"{_saved(fit, name)!r} holds other values than {', '.join(map(str, range(CODES[name])))}")
    if name in ("model_weights", "model_region_weights") and ((values < 0).any() or not values.any(axis=-1).all()):
        raise damaged(f"{_saved(fit, name)!r} does not hold variances")
    if name in ("model_nugget", "model_reading_weight") and ((values < 0) | (values > 1)).any():
        raise damaged(f"{_saved(fit, name)!r} is not between 0 and 1")
    return values


def require_sizes(fit: xr.Dataset, terms: int, rank: int, splines: int | None = None) -> None:
    """xarray keeps each dimension consistent with itself; these must also agree with each other."""
    sizes = {
        "model_term": terms,
        "model_term_2": terms,
        "model_mode_2": rank,
        "model_packed": packed_width(rank),
        "model_end": 2,
        "model_stretched": 2,
        "model_bearing": 2,
        "model_axis": 3 + fit.sizes.get("model_detour", 0),
        "model_degrees": 2,
        "model_mesh_limit": 5,
        "model_correction": 3,
    }
    if splines is not None:  # of one channel
        sizes |= {"model_spline": splines, "model_spline_2": splines, "model_bin": count(fit, "model_enveloped")}
    for dim, size in sizes.items():
        if fit.sizes.get(dim, size) != size:
            raise damaged(
                f"its dimension {_saved(fit, dim)!r} has the size {fit.sizes[dim]}, where the rest of it implies {size}"
            )
