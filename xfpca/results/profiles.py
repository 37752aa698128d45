"""Scores and curves in the user's units, from each profile's posterior. Lazy posteriors give lazy results."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.errors import LimitError
from xfpca.model.evidence import Posterior, unpack
from xfpca.model.terms import Terms
from xfpca.posterior.curves import climatology_at, curves_at, from_modes, mean_shift, score_variances
from xfpca.results.checks import finite
from xfpca.results.portable import evenly_chunked
from xfpca.results.state import FitState
from xfpca.stats.block import Block, Floats, Ints

MOST_LOADED = 2**28  # numbers in one loaded array: 2 GiB
CHUNK_NUMBERS = 2**22
PIECE_NUMBERS = 2**20

# From posteriors and the terms of the mean at their times, to values and their errors.
Rows = Callable[[Posterior, Floats], tuple[Floats, Floats]]


def scores(state: FitState, posterior: xr.Variable, time: xr.Variable, modes: Ints) -> dict[str, xr.Variable]:
    both = _by_profile(partial(_scores, state, modes), state.model.terms, posterior, time, len(modes))
    return state.subject.variables(dict(zip(("scores", "scores_error"), both, strict=True)))


def _scores(state: FitState, modes: Ints, posterior: Posterior, z: Floats) -> tuple[Floats, Floats]:
    model = state.model
    errors = np.sqrt(score_variances(posterior, z, model, state.uncertainty))
    return (posterior.mean * state.score_units)[:, modes], state.score_unit * errors[:, modes]


def curves(state: FitState, posterior: xr.Variable, time: xr.Variable, modes: Ints, levels: Floats) -> tuple[Any, Any]:
    """The estimate from the chosen modes, and its standard error, each (profile, level)."""
    if posterior.chunks is None:
        require_room(len(time), len(levels), "or get it lazily with fit.chunk(profile=10_000).fpca.reconstruct(...)")
    return _by_profile(partial(curves_of, state, modes, levels), state.model.terms, posterior, time, len(levels))


def completed(
    state: FitState, points: Blocks[Block], posteriors: Blocks[Floats], modes: Ints, levels: Floats, lazy: bool
) -> tuple[Any, Any]:
    """As ``curves``, with the fine structure that each profile's standardised points show."""
    if not lazy:
        require_room(sum(points.sizes), len(levels), "or get it lazily with fit.fpca.reconstruct(ds.chunk(), ...)")
    most = max(CHUNK_NUMBERS // len(levels), 1)
    both = points.in_runs(posteriors, most, _completed, state, modes, levels).result((2, len(levels)), lazy)
    both = evenly_chunked(xr.Variable(("profile", "part", "level"), both)).data
    return both[:, 0], both[:, 1]


def _completed(run: tuple[Block, Floats, slice], state: FitState, modes: Ints, levels: Floats) -> Floats:
    block, table, rank = run[0].rows(run[2]), run[1][run[2]], state.model.rank
    both, first = np.empty((len(block), 2, len(levels))), 0
    for piece in block.pieces(max(PIECE_NUMBERS // (rank * max(len(levels), rank)), 1)):
        rows, first = slice(first, first + len(piece)), first + len(piece)
        posterior, z = Posterior(*unpack(table[rows])), state.model.terms.at(piece.time)
        both[rows, 0], both[rows, 1] = curves_of(state, modes, levels, posterior, z, piece)
    return both


def curves_of(
    state: FitState, modes: Ints, levels: Floats, posterior: Posterior, z: Floats, points: Block | None = None
) -> tuple[Floats, Floats]:
    frame, t = state.frame, state.frame.on_levels(levels, np.positive)
    points = points if len(modes) == state.model.rank else None  # a selection of modes asks for those alone
    estimate, variance = curves_at(
        from_modes(posterior, modes), z, np.nan_to_num(t), state.model, state.uncertainty, points
    )
    spread = np.where(np.isnan(t), np.nan, frame.spread)
    return frame.offset + spread * estimate, spread * np.sqrt(variance)


def curves_of_table(table: Floats, given: tuple[FitState, Ints, Floats, Floats, bool]) -> Floats:
    """(profile, [estimate, error], level), from packed posteriors of the whole scores or of their climatology."""
    state, modes, levels, time, is_climatology = given
    function = partial(_usual if is_climatology else curves_of, state, modes, levels)
    return np.stack(_in_pieces(function, state.model.terms, len(levels), table, time), axis=1)


def climatology(state: FitState, time: Floats, levels: Floats, lazy: bool) -> tuple[Any, Any]:
    """Without maps, it is the mean with its harmonics."""
    rank, terms = state.model.rank, state.model.terms

    def of_mean(_: Posterior, z: Floats) -> tuple[Floats, Floats]:
        posterior = Posterior(np.zeros((len(z), rank)), mean_shift(state.uncertainty, terms.without_trend(z)))
        return _usual(state, np.arange(rank), levels, posterior, z)

    nothing = xr.Variable(("profile", "model_packed"), np.zeros((len(time), 2)))
    return _by_profile(of_mean, terms, nothing.chunk() if lazy else nothing, xr.Variable("profile", time), len(levels))


def _usual(state: FitState, modes: Ints, levels: Floats, posterior: Posterior, z: Floats) -> tuple[Floats, Floats]:
    frame, z = state.frame, state.model.terms.without_trend(z)
    estimate, variance = climatology_at(
        from_modes(posterior, modes), z, state.rows(levels), state.model, state.uncertainty
    )
    return frame.offset + frame.spread * estimate, frame.spread * np.sqrt(variance)


def require_room(profiles: int, levels: int, or_else: str) -> None:
    if profiles * levels > MOST_LOADED:
        raise LimitError(
            f"{profiles:,} profiles on {levels:,} levels would take {profiles * levels * 8 / 2**30:.1f} GiB an array, "
            f"and a loaded result may take {MOST_LOADED * 8 / 2**30:g}. Ask for fewer, {or_else}."
        )


def _by_profile(function: Rows, terms: Terms, posterior: xr.Variable, time: xr.Variable, width: int) -> tuple[Any, Any]:
    posterior = evenly_chunked(posterior, max(CHUNK_NUMBERS // width, 1))
    time = time.compute() if posterior.chunks is None else time.chunk({"profile": posterior.chunks[0]})
    first, second = xr.apply_ufunc(
        partial(_in_pieces, function, terms, width),
        posterior,
        time,
        input_core_dims=[["model_packed"], []],
        output_core_dims=[["out"], ["out"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"out": width}},
        output_dtypes=[float, float],
    )
    return first.data, second.data


def _in_pieces(function: Rows, terms: Terms, width: int, table: Floats, time: Floats) -> tuple[Floats, Floats]:
    first, second = np.empty((len(table), width)), np.empty((len(table), width))
    step = max(PIECE_NUMBERS // max(width, 2 * table.shape[1]), 1)
    for start in range(0, len(table), step):
        rows = slice(start, start + step)
        posterior = Posterior(*unpack(finite("model_posterior", table[rows])))
        first[rows], second[rows] = function(posterior, terms.at(time[rows]))
    return first, second
