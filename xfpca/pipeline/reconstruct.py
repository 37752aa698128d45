"""``reconstruct``: complete profiles with their errors."""

import numbers
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError
from xfpca.pipeline.answering import labelled, levels_asked, part_asked
from xfpca.pipeline.asked import Asked, asked_for
from xfpca.pipeline.where import Where
from xfpca.posterior.gradients import gradients
from xfpca.posterior.quantity import ROWS, SKEWED_ROWS
from xfpca.results.edits import state_of
from xfpca.results.profiles import Answer
from xfpca.results.schema import Subject
from xfpca.stats.block import Floats


@computing()
def reconstruct(fit: xr.Dataset, where: Where, level: Any, part: str | None, derivative: int = 0) -> xr.Dataset:
    state, part = state_of(fit), part_asked(part)
    if isinstance(derivative, bool) or not isinstance(derivative, numbers.Integral) or derivative not in (0, 1):
        raise ArgumentError(
            f"derivative={derivative!r} must be 0 or 1. For a higher one, take differences of sample()."
        )
    where, level, levels = levels_asked(fit, state, where, level)
    asked = asked_for(fit, state, where, part != "climatology")
    result = (_gradients if derivative else _curves)(asked, levels, part)
    result = asked.arranged(result.assign_coords(state.subject.levels(levels)))
    return result if np.ndim(level) else result.isel({state.subject.level: 0})


def _curves(asked: Asked, levels: Floats, part: str | None) -> xr.Dataset:
    state, subject = asked.state, asked.state.subject
    rows = ROWS if state.is_linear else SKEWED_ROWS[: 3 if part == "anomaly" else None]
    answers = [Answer(partial(own.curves, levels, rows), (len(rows), len(levels))) for own in state.shown]
    result = labelled(asked, answers, rows, part, subject.level)
    if state.is_linear:
        noises = [subject.variable("noise_variance", own.noise_variance(levels)) for own in state.shown]
        result["noise_variance"] = state.stack(noises)
    return result


def _gradients(asked: Asked, levels: Floats, part: str | None) -> xr.Dataset:
    answers = [Answer(partial(gradients, own, levels), (len(ROWS), len(levels))) for own in asked.state.shown]
    return labelled(asked, answers, ROWS, part, asked.state.subject.level, Subject.differentiated)
