"""The result of ``validate`` as a Dataset, and each variable's part of it read back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca.errors import DataError
from xfpca.model.frame import SCALES
from xfpca.results.schema import Subject
from xfpca.results.state import FitState
from xfpca.stats.block import Floats, Ints

FIGURES = ("rmse", "coverage", "rmse_baseline", "n_points")
IN_TIME = "rmse_time_interpolation"  # a fifth figure, only where whole profiles of a record are held out
COUNTS = {
    "coverage": {"long_name": "share of held-out measurements inside the 95% interval", "units": "1"},
    "n_points": {"long_name": "number of held-out measurements", "units": "1"},
}
BY_LEVEL = "_by_level"


@dataclass(frozen=True, eq=False)
class Validated:
    """One variable's figures, under the names in ``FIGURES``, and perhaps ``IN_TIME``."""

    subject: Subject
    overall: Mapping[str, float]
    levels: Floats
    by_level: Mapping[str, Floats]
    bin_width: float  # on the scaled axis

    def span(self, bins: Ints | slice = slice(None)) -> Floats:
        """The lowest and the highest level of these bins."""
        forward, inverse = SCALES[self.subject.scale]
        centres = forward(self.levels[bins])
        ends = np.array([centres.min() - self.bin_width / 2, centres.max() + self.bin_width / 2])
        return inverse(np.where(abs(ends) < 1e-9 * self.bin_width, 0.0, ends))  # a domain from zero, after rounding


def assemble(state: FitState, levels: Floats, sums: Floats, hold_out: str, attrs: Mapping[str, Any]) -> xr.Dataset:
    """``sums`` is (variable, sum, bin): the points, the squared errors, the points covered, the baseline's squares.

    Those of interpolation in time may follow.
    """
    subject, variables = state.subject, {}
    sums, along = (sums, ["variable"]) if state.stacked else (sums[0], [])
    for suffix, table, dims in (("", sums.sum(axis=-1), along), (BY_LEVEL, sums, [*along, subject.level])):
        points, squares, inside, plain, *more = np.moveaxis(table, len(along), 0)
        count = np.where(points > 0, points, np.nan)
        figures = {
            "rmse": np.sqrt(squares / count),
            "coverage": inside / count,
            "rmse_baseline": np.sqrt(plain / count),
            "n_points": points.astype(np.int64),
        }
        figures |= {IN_TIME: np.sqrt(more[0] / count)} if more else {}
        for name, values in figures.items():
            variables[name + suffix] = xr.Variable(dims, values, COUNTS.get(name) or subject.attrs(name))
    baseline = "linear interpolation" if hold_out == "points" else "the mean profile"
    baseline += " with its trend and cycles" if hold_out != "points" and len(state.modes.terms) > 1 else ""
    about = {"variable": subject.name, "level": subject.level, "scale": subject.scale}
    coords = subject.levels(levels) | state.names()
    return xr.Dataset(variables, coords, about | {"hold_out": hold_out, "baseline": baseline, **attrs})


def is_validation(ds: xr.Dataset) -> bool:
    return {"hold_out", "baseline", "folds", "bin_width"} <= ds.attrs.keys()


def each_variable(result: xr.Dataset) -> list[Validated]:
    """The figures of each variable that the user has left selected."""
    level = str(result.attrs.get("level"))
    for name in (level, *FIGURES, *(name + BY_LEVEL for name in FIGURES)):
        if name not in result.variables:
            raise DataError(f"This result of validate has lost {name!r}. Use it with the names that validate gave it.")
    if "variable" in result["rmse"].dims:
        return [_one(result.isel(variable=k), level) for k in range(result.sizes["variable"])]
    return [_one(result, level)]


def _one(result: xr.Dataset, level: str) -> Validated:
    def label(key: str, otherwise: Any) -> str:
        return str(result[key].values if key in result.coords and key != level else otherwise)

    name, units = label("variable", result.attrs.get("variable")), label("units", result["rmse"].attrs.get("units", ""))
    subject = Subject(name, name, units, level, dict(result[level].attrs), str(result.attrs.get("scale", "linear")))
    keys = [*FIGURES, IN_TIME] if IN_TIME in result and IN_TIME + BY_LEVEL in result else FIGURES
    by_level = {key: np.atleast_1d(result[key + BY_LEVEL].values) for key in keys}
    overall = {key: float(result[key]) for key in keys}
    return Validated(subject, overall, np.atleast_1d(result[level].values), by_level, float(result.attrs["bin_width"]))
