"""``integrate``: each profile's integral or mean across a layer, with its error."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.answering import labelled, part_asked
from xfpca.pipeline.queries.means import averaged
from xfpca.pipeline.queries.query import query_for
from xfpca.pipeline.queries.where import Where
from xfpca.posterior.draws import CurveSampler
from xfpca.posterior.integrals import DRAWS, Layer, integrals, integrals_of_logarithms, to_the_floor
from xfpca.posterior.quantity import ROWS
from xfpca.results.edits import state_of
from xfpca.results.migration import caution_on_bands
from xfpca.results.profiles import Answer
from xfpca.results.state import FitState, Variable


@computing()
def integrate(fit: xr.Dataset, between: Any, where: Where, mean: bool, part: str | None) -> xr.Dataset:
    state, part, mean = state_of(fit), part_asked(part), arguments.flag("mean", mean)
    ends = (
        np.zeros(0)
        if isinstance(between, xr.Dataset)
        else arguments.as_array("between", between, arguments.MOST_LEVELS)
    )
    if ends.shape == (2,) and ends.dtype.kind in "iuf" and ends[0] == ends[1]:
        raise ArgumentError(
            f"The layer from {ends[0]:g} to {ends[1]:g} has no thickness. Give two different levels, or use "
            f"reconstruct(level={ends[0]:g}) for the value at one."
        )
    if not arguments.are_two_levels(ends):
        raise ArgumentError(
            "integrate takes the two ends of a layer first, both finite, as in integrate((0, 700), ds)."
        )
    low, high = sorted(map(float, ends))
    rows: tuple[str, ...] = ROWS if state.is_linear or part == "anomaly" else (*ROWS, "lower", "upper")
    answers = [_answer(state, variable, Layer(variable.frame, low, high, mean), len(rows)) for variable in state.shown]
    query, level = averaged(query_for(fit, state, where, part != "climatology"), where), state.subject.level
    caution_on_bands(fit)
    rows += ("thickness",) * (state.sea_floor is not None)
    result = labelled(query, answers, rows, part, level, lambda subject: subject.integrated(low, high, mean))
    return query.arranged(result.isel({level: 0})).assign_attrs(layer=[low, high])


def _answer(state: FitState, variable: Variable, layer: Layer, rows: int) -> Answer:
    name, frame = variable.subject.name, variable.frame
    others = " Select the other variables with fit.sel(variable=...)." * (len(state.shown) > 1)
    if not frame.has_levels:
        raise ArgumentError(f"{name!r} has no levels, and so no integral. reconstruct() gives its values.{others}")
    if np.isnan(frame.on_levels(np.array([layer.low, layer.high]), np.positive)).any() or not np.ptp(layer.ends):
        raise ArgumentError(
            f"The layer from {layer.low:g} to {layer.high:g} leaves the domain of {name!r}, {frame.low:g} to "
            f"{frame.high:g}, and nothing is extrapolated. Narrow it, or fit with a domain= that holds it.{others}"
        )
    if variable.values.name == "circular" and not layer.mean:
        raise ArgumentError(f"{name!r} is an angle, which has no integral. mean=True gives its mean direction.{others}")
    integral = partial(integrals, variable, rows)
    if variable.values.name == "log":
        integral = partial(integrals_of_logarithms, CurveSampler.of(variable, DRAWS), rows)
    return Answer(partial(to_the_floor, integral, layer, rows + 1), (rows + 1, 1))
