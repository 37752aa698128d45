"""``sample``: joint draws of the true profiles."""

from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError, LimitError
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.levels import Levels, LevelsByPlace, query_on_levels
from xfpca.pipeline.queries.query import DataQuery, Query
from xfpca.pipeline.queries.where import Where
from xfpca.posterior.draws import CurveSampler
from xfpca.results import cf
from xfpca.results import profiles as results
from xfpca.results.edits import state_of
from xfpca.results.migration import caution_on_bands

MOST_DRAWS = 100_000
MOST_VALUES = 2**38  # in a lazy result
BATCH_NUMBERS = 2**24  # scores that are drawn at once
MAP_PLACES = 4096  # that a chunk of a map should have room for, or its regions are solved for too few
NOISE_ROWS = 512  # about the profiles of a region, for each of which a draw needs noise


@computing()
def sample(fit: xr.Dataset, n: int, where: Where, level: Any, seed: int) -> xr.DataArray:
    if isinstance(n, xr.Dataset) or (isinstance(n, xr.DataArray) and n.size != 1):
        raise ArgumentError("sample takes the number of draws first, as in sample(100, ds).")
    if "part" in where.keywords:
        raise ArgumentError(
            "sample draws whole profiles, and takes no part=. For draws of the anomaly, subtract "
            "reconstruct(part='climatology').estimate from them."
        )
    state, n, seed = state_of(fit), arguments.whole("n", n, 1, MOST_DRAWS), arguments.whole("seed", seed, 0, 2**64)
    (query, levels), subject = query_on_levels(fit, state, where, level), state.subject
    batch = batch_size(query, n, len(levels))
    vertical = levels.vertical if isinstance(levels, LevelsByPlace) else ()
    if {"draw", "draws"} & {subject.level, *query.dims, *query.coords, *vertical}:
        raise ArgumentError("The draws need the names 'draw' and 'draws'. Rename the coordinate that has one.")
    caution_on_bands(fit)
    batches = [
        batch_of_draws(query, levels, min(batch, n - start), (seed, *[start] * bool(start)))
        for start in range(0, n, batch)
    ]
    per_variable = [xr.Variable.concat(of_variable, "draw") for of_variable in zip(*batches, strict=True)]
    coords = state.names() | {"draw": xr.Variable("draw", np.arange(n), {"long_name": "draw"})}
    result = levels.arranged(query, xr.Dataset({"draws": state.stack(per_variable)}, coords))
    return cf.without_bounds(result["draws"]).transpose("draw", ...)


def batch_size(query: Query, n: int, levels: int) -> int:
    """How many draws are made together. Each batch solves everything again, so it is as large as memory allows."""
    rank, size = query.state.modes.rank, query.size
    if not query.lazy:
        _require_room(n, size, levels)
    if size * n * levels > MOST_VALUES:
        raise LimitError(
            f"{n:,} draws of {size:,} profiles on {levels:,} levels are past the limit of {MOST_VALUES:,} values. "
            "Make several calls of fewer draws, each with its own seed=."
        )
    held = min(size, MAP_PLACES) if query.grid else size  # a map is drawn in chunks
    return max(min(n, BATCH_NUMBERS // max(held * rank, levels, NOISE_ROWS * rank * bool(query.grid))), 1)


def _require_room(n: int, profiles: int, levels: int) -> None:
    most = 2 * results.MOST_LOADED // max(profiles * levels, 1)
    if n > most:
        raise LimitError(
            f"{n:,} draws of {profiles:,} profiles on {levels:,} levels would take "
            f"{n * profiles * levels * 8 / 2**30:.1f} GiB, and there is room for {most:,} draws. Ask for fewer draws, "
            "profiles or levels, or make several calls, each with its own seed=."
        )


def batch_of_draws(query: Query, levels: Levels, count: int, seed: tuple[int, ...]) -> list[xr.Variable]:
    """One batch of draws, for each selected variable."""
    state, subject, whitened_draws, draws = query.state, query.state.subject, query.whitened_draws(count, seed), []
    for variable in state.shown:
        drawer = CurveSampler.of(variable, count, *seed, state.variables.index(variable), joint=state.variables)
        # Fine structure is drawn from level to level, so the levels of other places would change it.
        is_rough = isinstance(query, DataQuery) or any(channel.model.texture for channel in variable.channels)
        answer = levels.answer(drawer.curves, count, 1 + count * state.modes.rank, singly=is_rough)
        draws.append(
            subject.variable(
                "draws", query.evaluate(variable, answer, whitened_draws), (*query.dims, "draw", subject.level)
            )
        )
    return draws
