"""The steps that ``reconstruct``, ``integrate`` and ``sample`` share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.pipeline import arguments
from xfpca.pipeline.queries.query import Query
from xfpca.results.profiles import Answer
from xfpca.results.schema import Subject
from xfpca.results.state import Variable

PARTS = ("climatology", "anomaly")


def part_asked(part: Any) -> str | None:
    return None if part is None else arguments.one_of("part", part, PARTS)


def labelled(
    query: Query,
    answers: Sequence[Answer],
    rows: Sequence[str],
    part: str | None,
    along: str,
    describe: Callable[[Subject], Subject] = replace,
) -> xr.Dataset:
    """Evaluate each variable's answer, and return its ``rows``, such as the estimate and its error, as a Dataset.

    ``along`` names the last dimension. ``describe`` turns a variable's name and units into those of the answer.
    """
    state, subjects = query.state, [describe(variable.subject) for variable in query.state.shown]
    subjects = [subject.anomaly() for subject in subjects] if part == "anomaly" else subjects
    subject, variables = Subject.of_all(subjects), {}
    answers = [replace(answer, names=(*rows, "thickness")[: answer.shape[0]]) for answer in answers]
    per_variable = [_of_part(query, *pair, part) for pair in zip(state.shown, answers, strict=True)]
    for k, name in enumerate(rows):
        kind = "measurement_noise" if name == "noise_variance" else name
        variables[name] = state.stack(
            [subject.variable(kind, arrays[k], (*query.dims, along)) for arrays in per_variable]
        )
    if part:
        variables["estimate"].attrs["long_name"] = f"{part} of {subject.title}"
    return xr.Dataset(variables, state.names(subjects), {"variable": subject.name, "scale": subject.scale})


def _of_part(query: Query, variable: Variable, answer: Answer, part: str | None) -> list[Any]:
    """The rows of one variable's answer: for the whole profile, for its climatology, or for their difference."""

    def rows_of(profiles: Query) -> list[Any]:
        table = profiles.evaluate(variable, answer)
        return [table[..., row, :] for row in range(answer.shape[0])]

    if part != "anomaly":
        return rows_of(query.climatology() if part else query)
    (whole, error, *others), (usual, usual_error, *_) = rows_of(query), rows_of(query.climatology())
    # A map's two parts rest on the same profiles, so their errors partly cancel.
    if (anomaly := query.anomaly()) and variable.values.name != "log":
        error = rows_of(anomaly)[1]
    else:
        error = np.hypot(error, usual_error)
    return [variable.values.difference(whole, usual), error, *others]
