"""Any answer for each profile, from its posterior. Lazy posteriors give lazy results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Places
from xfpca.errors import LimitError
from xfpca.model.evidence import Columns, Posterior, unpack
from xfpca.posterior.curves import from_modes, score_variances
from xfpca.posterior.quantity import ProfilePosteriors
from xfpca.results.checks import finite
from xfpca.results.portable import evenly_chunked
from xfpca.results.state import FitState
from xfpca.stats.block import Block, Floats, Ints

MOST_LOADED = 2**28  # numbers in one loaded array: 2 GiB
CHUNK_NUMBERS = 2**22
PIECE_NUMBERS = 2**20
LEAST_WIDTH = 16  # levels' worth of work, in any answer


@dataclass(frozen=True, eq=False)
class Answer:
    """A function of what is known of some profiles, which gives an array of ``shape`` for each."""

    function: Callable[[ProfilePosteriors], Floats]
    shape: tuple[int, int]  # rows, such as an estimate and its error, and the width of each
    modes: Ints | None = None  # those to use, if not all
    usual: bool = False  # whether the posteriors are of the climatology
    extra: int = 0  # columns after the packed posterior, which are passed on
    columns: Columns | None = None  # of the posteriors, if they are more than the packed scores
    is_measured: bool = False  # as in ``ProfilePosteriors``
    names: tuple[str, ...] = ()  # of the rows, unless they are draws

    @property
    def size(self) -> int:
        """In pairs of numbers for each profile, as an estimate and its error are."""
        return max(prod(self.shape) // 2, 1)

    def of(self, table: Floats, settings: Floats, points: Block | None = None) -> Floats:
        """Compute the answer from packed posteriors, in pieces that bound the memory.

        A table of one column stands for the mean.
        """
        result, first = np.empty((len(settings), *self.shape)), 0
        table, extra = np.split(table, [table.shape[1] - self.extra], axis=1)
        work = max(self.shape[1], LEAST_WIDTH) * max(
            self.shape[0], 1 if points is None else np.sqrt(2 * table.shape[1])
        )
        most = max(int(PIECE_NUMBERS / max(work, 2 * table.shape[1])), 1)
        pieces = [None] * -(-len(settings) // most) if points is None else points.pieces(most)
        for piece in pieces:
            rows = slice(first, first := first + (most if piece is None else len(piece)))
            posterior = self._posterior(finite("model_posterior", table[rows])) if table.shape[1] > 1 else None
            if posterior and self.modes is not None and len(self.modes) < posterior.mean.shape[1]:
                posterior, piece = from_modes(posterior, self.modes), None  # a selection asks for those modes alone
            result[rows] = self.function(
                ProfilePosteriors(posterior, settings[rows], piece, self.usual, extra[rows], self.is_measured)
            )
        return result

    def _posterior(self, table: Floats) -> Posterior:
        return self.columns.posterior(table) if self.columns else Posterior(*unpack(table))


def scores(state: FitState, posterior: xr.Variable, places: Places, modes: Ints) -> dict[str, xr.Variable]:
    both = by_profile(Answer(partial(_scores, state, modes), (2, len(modes))), posterior, places)
    return state.subject.variables({"scores": both[:, 0], "scores_error": both[:, 1]})


def _scores(state: FitState, modes: Ints, known: ProfilePosteriors) -> Floats:
    assert known.posterior is not None
    z = state.modes.terms.at(known.time, known.covariates)
    errors = np.sqrt(score_variances(known.posterior, z, state.modes.variances, state.score_errors))
    return np.stack([known.posterior.mean * state.score_units, state.score_unit * errors], axis=1)[..., modes]


def by_profile(answer: Answer, posterior: xr.Variable, places: Places) -> Any:
    """Compute an answer from each profile's posterior, on (profile, row, width)."""
    posterior = evenly_chunked(posterior, max(CHUNK_NUMBERS // answer.size, 1))
    settings = xr.Variable(("profile", "setting"), places.settings)
    return xr.apply_ufunc(
        answer.of,
        posterior,
        settings if posterior.chunks is None else settings.chunk({"profile": posterior.chunks[0]}),
        input_core_dims=[["model_packed"], ["setting"]],
        output_core_dims=[["row", "out"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": dict(zip(("row", "out"), answer.shape, strict=True))},
        output_dtypes=[float],
    ).data


def with_points(answer: Answer, points: Blocks[Block], posteriors: Blocks[Floats], places: Places, lazy: bool) -> Any:
    """As ``by_profile``, with the fine structure that each profile's points show."""
    most = max(CHUNK_NUMBERS // answer.size, 1)
    tables = Blocks.zipped([posteriors, Blocks.of_table(places.settings, posteriors.sizes)])
    result = points.in_runs(tables, most, _of_run, answer).result(answer.shape, lazy)
    return evenly_chunked(xr.Variable(("profile", "row", "out"), result)).data


def _of_run(run: tuple[Block, tuple[Floats, Floats], slice], answer: Answer) -> Floats:
    block, (table, settings), rows = run
    return answer.of(table[rows], settings[rows], block.rows(rows))


def require_room(profiles: int, levels: int, or_else: str) -> None:
    if profiles * levels > MOST_LOADED:
        raise LimitError(
            f"{profiles:,} profiles on {levels:,} levels would take {profiles * levels * 8 / 2**30:.1f} GiB an array, "
            f"and a loaded result may take {MOST_LOADED * 8 / 2**30:g}. Ask for fewer, {or_else}."
        )
