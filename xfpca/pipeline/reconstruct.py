"""``reconstruct``: complete profiles with their errors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.pipeline import arguments
from xfpca.pipeline.asked import Asked, Mapped, asked_for
from xfpca.pipeline.where import Where
from xfpca.posterior.quantity import ROWS, SKEWED_ROWS
from xfpca.results.edits import state_of
from xfpca.results.profiles import Answer
from xfpca.results.state import FitState, Variable
from xfpca.stats.block import Floats

PARTS = ("climatology", "anomaly")


@computing()
def reconstruct(fit: xr.Dataset, where: Where, level: Any, part: str | None) -> xr.Dataset:
    state = state_of(fit)
    subject, part = state.subject, None if part is None else arguments.one_of("part", part, PARTS)
    where, level, levels = levels_asked(fit, state, where, level)
    asked = asked_for(fit, state, where, part != "climatology")
    is_plain = all(variable.values.name == "linear" for variable in state.shown)
    rows = ROWS if is_plain else SKEWED_ROWS[: 3 if part == "anomaly" else None]
    answers = [Answer(partial(own.curves, levels, rows), (len(rows), len(levels))) for own in state.shown]
    result = labelled(asked, answers, rows, part, [subject.level])
    if is_plain:
        noises = [subject.variable("noise_variance", own.noise_variance(levels)) for own in state.shown]
        result["noise_variance"] = state.stack(noises)
    result = asked.arranged(result.assign_coords(subject.levels(levels)))
    if part:
        result["estimate"].attrs["long_name"] = f"{part} of {subject.title}"
    return result if np.ndim(level) else result.isel({subject.level: 0})


def levels_asked(fit: xr.Dataset, state: FitState, where: Where, level: Any) -> tuple[Where, Any, Floats]:
    """With data, a name as ``level`` says how to read them."""
    if where.ds is not None and isinstance(level, str | dict):
        where, level = replace(where, keywords=where.keywords | {"level": level}), None
    level = fit[state.subject.level].values if level is None else level
    return where, level, arguments.finite("level", level, arguments.MOST_LEVELS)


def labelled(
    asked: Asked, answers: list[Answer], rows: tuple[str, ...], part: str | None, dims: list[str]
) -> xr.Dataset:
    """The rows of each shown variable's answer."""
    state, subject = asked.state, asked.state.subject
    each = [_of_part(asked, *own, part) for own in zip(state.shown, answers, strict=True)]
    variables = {}
    for k, name in enumerate(rows):
        kind = "measurement_noise" if name == "noise_variance" else name
        variables[name] = state.stack([subject.variable(kind, own[k], (*asked.dims, *dims)) for own in each])
    return xr.Dataset(variables, attrs={"variable": subject.name, "scale": subject.scale})


def _of_part(asked: Asked, variable: Variable, answer: Answer, part: str | None) -> list[Any]:
    def rows_of(profiles: Asked) -> list[Any]:
        found = profiles.evaluate(variable, answer)
        return [found[..., row, :] for row in range(answer.shape[0])]

    if part != "anomaly":
        return rows_of(asked.climatology() if part else asked)
    (whole, error, *others), (usual, its_error, *_) = rows_of(asked), rows_of(asked.climatology())
    # A map's two parts rest on the same profiles, so their errors partly cancel.
    if isinstance(asked, Mapped) and variable.values.name != "log":
        error = rows_of(replace(asked, part=part))[1]
    else:
        error = np.hypot(error, its_error)
    return [variable.values.difference(whole, usual), error, *others]
