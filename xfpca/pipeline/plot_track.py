"""``plot.track``: the estimate and its error against the level and the distance along a track."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xfpca.blocks.running import computing
from xfpca.pipeline import tracks
from xfpca.pipeline.answering import part_asked
from xfpca.pipeline.plot_map import usual_time
from xfpca.pipeline.plot_view import View
from xfpca.pipeline.reconstruct import reconstruct
from xfpca.stats.block import Floats

COLUMNS = 300


@dataclass(frozen=True, eq=False)
class Track:
    distance: Floats
    degrees: Floats  # (column, [latitude, longitude])
    levels: Floats
    estimate: Floats  # (level, column)
    error: Floats
    floor: Floats | None  # as in ``Places``
    part: str | None
    time: Any  # as a label; None unless the whole track has one


@computing()
def track(view: View, latitude: Any, longitude: Any, time: Any, part: str | None, covariates: Any) -> Track:
    state, levels, part = view.state, view.fine_levels(), part_asked(part)
    state.solver.require_maps()
    where = tracks.through(latitude, longitude, usual_time(view, time, part), state.subject.clock, COLUMNS)
    result = reconstruct(view.whole, replace(where, covariates=covariates), levels, part)
    result = result.transpose(state.subject.level, ...).compute()
    degrees = np.column_stack([where.latitude, where.longitude])
    floor = state.sea_floor.levels_at(degrees) if state.sea_floor else None
    label = result["time"].values[()] if "time" in result.coords and not result["time"].ndim else None
    values = result["estimate"].values, result["standard_error"].values
    return Track(result["distance"].values, degrees, levels, *values, floor, part, label)
