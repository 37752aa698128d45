"""``sample``: joint draws of the true profiles."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks, literal
from xfpca.blocks.running import computing
from xfpca.correlation.solver import Observed, Solver
from xfpca.errors import ArgumentError, LimitError
from xfpca.pipeline import arguments
from xfpca.pipeline.asked import Asked, Measured
from xfpca.pipeline.levels import LevelsByPlace, asked_on_levels
from xfpca.pipeline.where import Where
from xfpca.posterior.draws import Drawer
from xfpca.results.edits import state_of
from xfpca.results.migration import caution_on_bands
from xfpca.results.profiles import MOST_LOADED
from xfpca.stats.block import Floats

MOST_DRAWS = 100_000
MOST_IN_PROFILE = 2**25  # draws times levels


@computing()
def sample(fit: xr.Dataset, n: int, where: Where, level: Any, seed: int) -> xr.DataArray:
    if isinstance(n, xr.Dataset) or (isinstance(n, xr.DataArray) and n.size != 1):
        raise ArgumentError("sample takes the number of draws first, as in sample(100, ds).")
    state, n, seed = state_of(fit), arguments.whole("n", n, 1, MOST_DRAWS), arguments.whole("seed", seed, 0, 2**64)
    (asked, levels), subject = asked_on_levels(fit, state, where, level), state.subject
    scores = len(asked.places) * n * state.modes.rank
    if scores > MOST_LOADED or n * len(levels) > MOST_IN_PROFILE:
        raise LimitError(
            f"{n:,} draws have {scores:,} scores in all and {n * len(levels):,} values in a profile, past a limit: "
            f"{MOST_LOADED:,} and {MOST_IN_PROFILE:,}. Make several calls of fewer draws, each with its own seed=."
        )
    vertical = levels.vertical if isinstance(levels, LevelsByPlace) else ()
    if {"draw", "draws"} & {subject.level, *asked.dims, *asked.coords, *vertical}:
        raise ArgumentError("The draws need the names 'draw' and 'draws'. Rename the coordinate that has one.")
    caution_on_bands(fit)
    shocks, each = _shocks(asked, n, seed), []
    for variable in state.shown:
        drawer = Drawer.of(variable, n, seed, state.variables.index(variable))
        # Fine structure is drawn from level to level, so the levels of other places would change it.
        is_rough = isinstance(asked, Measured) or any(channel.model.texture for channel in variable.channels)
        answer = levels.answer(drawer.curves, n, shocks.shape[1], singly=is_rough)
        each.append(
            subject.variable("draws", asked.evaluate(variable, answer, shocks), (*asked.dims, "draw", subject.level))
        )
    coords = state.names() | {"draw": xr.Variable("draw", np.arange(n), {"long_name": "draw"})}
    return levels.arranged(asked, xr.Dataset({"draws": state.stack(each)}, coords))["draws"].transpose("draw", ...)


def _shocks(asked: Asked, count: int, seed: int) -> Any:
    """One task for all the profiles, so that their draws do not depend on how they are chunked."""
    state, size = asked.state, len(asked.places)
    given = [own and replace(own, tables=Blocks([], (len(own.places),))) for own in asked.evidence()]
    if not size:
        return np.zeros((0, 1 + count * state.modes.rank))
    table = Blocks([literal(given, "evidence")], (size,)).map(_numbered, state.solver, count, seed)
    return table.result((1 + count * state.modes.rank,), asked.lazy)


def _numbered(given: list[Observed], solver: Solver, count: int, seed: int) -> Floats:
    shocks = solver.shocks(given[0], count, np.random.default_rng([0, seed]), given[1])
    return np.column_stack([np.arange(len(shocks)), shocks.reshape(len(shocks), -1)])
