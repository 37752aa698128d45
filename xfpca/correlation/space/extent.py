"""How an archive is spread in place and time, and the shapes that suit it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from xfpca.correlation.seasons import day_of
from xfpca.correlation.solver import POSITION, TIME
from xfpca.correlation.space.partition import distinct_places, width_of
from xfpca.correlation.space.shapes import Shapes
from xfpca.stats.block import Floats

VISITED = 200  # places, at which the time to the next visit is looked up


@dataclass(frozen=True)
class Extent:
    width: float  # km
    span: float  # of the times
    length: float  # with the next, the scales of the anomalies
    timescale: float  # zero without times
    year: float  # zero for a cycle that the record cannot show
    day: float

    @classmethod
    def of(cls, keys: Floats, year: float | None, timed: bool) -> Self:
        """Measure an archive, and guess its scales between the finest that the sampling resolves and the whole.

        The series are ignored, so that naming them changes nothing.
        """
        places, width = distinct_places(keys), width_of(keys)
        spacing = float(np.median(cKDTree(places).query(places, 2)[0][:, 1])) if len(places) > 1 else width
        length = float(np.sqrt(np.clip(spacing, width / 300, width) * width) / 4)
        times = np.unique(keys[np.isfinite(keys[:, TIME]), TIME])
        if not timed or len(times) < 3:
            return cls(width, 0.0, length, 0.0, 0.0, 0.0)
        span, step = float(np.ptp(times)), _between_visits(keys, 0.99 * spacing)
        finest = float(np.clip(step, span / 3000, span))
        day = day_of(year) if year and step < 0.75 * day_of(year) else 0.0  # launches once a day cannot show it
        return cls(
            width, span, length, min(np.sqrt(finest * span) / 2, 4 * finest), year if year and span > year else 0.0, day
        )

    def with_scales(self, length: float, timescale: float) -> Self:
        return replace(self, length=min(float(length), self.width / 2), timescale=min(float(timescale), self.span))

    def shapes(self, radius: float) -> Shapes:
        return Shapes.around(self.width, radius, self.length, self.timescale, self.year, self.day)


def _between_visits(keys: Floats, reach: float) -> float:
    """The median time from a profile to the next within ``reach`` km; infinite if no place is visited twice."""
    some = keys[:: len(keys) // VISITED + 1]
    near = cKDTree(keys[:, POSITION]).query_ball_point(some[:, POSITION], reach)
    lags = [np.abs(keys[rows, TIME] - time) for rows, time in zip(near, some[:, TIME], strict=True)]
    return float(np.median([lag[lag > 0].min() for lag in lags if (lag > 0).any()] or np.inf))
