"""``reconstruct``: complete profiles with their errors."""

import numbers
from functools import partial
from typing import Any

import xarray as xr

from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError
from xfpca.pipeline.queries.answering import labelled, part_asked
from xfpca.pipeline.queries.levels import Levels, SharedLevels, query_on_levels
from xfpca.pipeline.queries.query import Query
from xfpca.pipeline.queries.where import Where
from xfpca.posterior.gradients import gradients
from xfpca.posterior.quantity import ROWS, SKEWED_ROWS, ProfilePosteriors
from xfpca.results.edits import state_of
from xfpca.results.schema import Subject
from xfpca.results.state import Variable
from xfpca.stats.block import Floats


@computing()
def reconstruct(fit: xr.Dataset, where: Where, level: Any, part: str | None, derivative: int = 0) -> xr.Dataset:
    state, part = state_of(fit), part_asked(part)
    if isinstance(derivative, bool) or not isinstance(derivative, numbers.Integral) or derivative not in (0, 1):
        raise ArgumentError(
            f"derivative={derivative!r} must be 0 or 1. For a higher one, take differences of sample()."
        )
    query, levels = query_on_levels(fit, state, where, level, part != "climatology")
    return levels.arranged(query, (_gradients if derivative else curves)(query, levels, part))


def curves(query: Query, levels: Levels, part: str | None) -> xr.Dataset:
    state, subject = query.state, query.state.subject
    rows: tuple[str, ...]
    if state.is_linear:  # the noise depends on the level alone, so it is a row only if the places' levels differ
        rows = ROWS if isinstance(levels, SharedLevels) else SKEWED_ROWS[:3]
    else:
        rows = SKEWED_ROWS[: 3 if part == "anomaly" else None]
    rows += ("support",) * (query.grid is not None)
    answers = [levels.answer(partial(_rows, variable, rows), len(rows)) for variable in state.shown]
    result = labelled(query, answers, rows, part, subject.level)
    if state.is_linear and isinstance(levels, SharedLevels):
        noises = [
            subject.variable("noise_variance", variable.noise_variance(levels.values)) for variable in state.shown
        ]
        result["noise_variance"] = state.stack(noises)
    return result


def _rows(variable: Variable, rows: tuple[str, ...], levels: Floats, known: ProfilePosteriors) -> Floats:
    return variable.curves(levels, rows, known)


def _gradients(query: Query, levels: Levels, part: str | None) -> xr.Dataset:
    answers = [levels.answer(partial(gradients, variable), len(ROWS)) for variable in query.state.shown]
    return labelled(query, answers, ROWS, part, query.state.subject.level, Subject.differentiated)
