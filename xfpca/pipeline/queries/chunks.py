"""The tasks of an answer: the places of one chunk of a map, its whitened draws, and the answer there."""

from collections.abc import Sequence

import numpy as np

from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.pipeline.queries.where import Grid
from xfpca.results.profiles import Answer
from xfpca.stats.block import Floats, Ints


def numbered_whitened_draws(given: list[Observed], solver: Solver, count: int, seed: Sequence[int]) -> Floats:
    whitened_draws = solver.whitened_draws(given[0], count, np.random.default_rng([0, *seed]), given[1])
    return _numbered(whitened_draws, np.arange(len(whitened_draws)))


def _numbered(whitened_draws: Floats, numbers: Ints) -> Floats:
    return np.column_stack([numbers, whitened_draws.reshape(len(whitened_draws), -1)])


def places_of_chunk(chunk: tuple[slice, ...], grid: Grid) -> tuple[Places, Ints]:
    """The places of one chunk, and their numbers in the whole grid, which seed their draws."""
    numbers = np.ravel_multi_index(tuple(np.mgrid[chunk]), tuple(grid.sizes.values())) if chunk else 0
    return grid.places(chunk), np.ravel(numbers)


def only_places(chunk: tuple[Places, object]) -> Places:
    return chunk[0]


def numbered_chunk(parts: tuple[tuple[Places, Ints], Floats]) -> Floats:
    return _numbered(parts[1], parts[0][1])


def answered(parts: tuple, answer: Answer) -> Floats:
    (places, _), *tables = parts
    return answer.of(np.hstack(tables), places.settings)
