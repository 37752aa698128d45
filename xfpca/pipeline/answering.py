"""The steps that ``reconstruct``, ``integrate`` and ``sample`` share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.pipeline import arguments
from xfpca.pipeline.asked import Asked
from xfpca.results.profiles import Answer
from xfpca.results.schema import Subject
from xfpca.results.state import Variable

PARTS = ("climatology", "anomaly")


def part_asked(part: Any) -> str | None:
    return None if part is None else arguments.one_of("part", part, PARTS)


def labelled(
    asked: Asked,
    answers: Sequence[Answer],
    rows: Sequence[str],
    part: str | None,
    along: str,
    describe: Callable[[Subject], Subject] = replace,
) -> xr.Dataset:
    """The rows of each shown variable's answer. ``describe`` gives the name and the units of what they are."""
    state, subjects = asked.state, [describe(variable.subject) for variable in asked.state.shown]
    subjects = [subject.anomaly() for subject in subjects] if part == "anomaly" else subjects
    subject, variables = Subject.of_all(subjects), {}
    answers = [replace(answer, names=(*rows, "thickness")[: answer.shape[0]]) for answer in answers]
    each = [_of_part(asked, *own, part) for own in zip(state.shown, answers, strict=True)]
    for k, name in enumerate(rows):
        kind = "measurement_noise" if name == "noise_variance" else name
        variables[name] = state.stack([subject.variable(kind, own[k], (*asked.dims, along)) for own in each])
    if part:
        variables["estimate"].attrs["long_name"] = f"{part} of {subject.title}"
    return xr.Dataset(variables, state.names(subjects), {"variable": subject.name, "scale": subject.scale})


def _of_part(asked: Asked, variable: Variable, answer: Answer, part: str | None) -> list[Any]:
    def rows_of(profiles: Asked) -> list[Any]:
        found = profiles.evaluate(variable, answer)
        return [found[..., row, :] for row in range(answer.shape[0])]

    if part != "anomaly":
        return rows_of(asked.climatology() if part else asked)
    (whole, error, *others), (usual, its_error, *_) = rows_of(asked), rows_of(asked.climatology())
    # A map's two parts rest on the same profiles, so their errors partly cancel.
    if (anomaly := asked.anomaly()) and variable.values.name != "log":
        error = rows_of(anomaly)[1]
    else:
        error = np.hypot(error, its_error)
    return [variable.values.difference(whole, usual), error, *others]
