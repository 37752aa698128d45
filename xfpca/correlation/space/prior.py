"""Prior draws of the fields by random Fourier features, in time linear in the places.

Each shape is a sum of waves with normal amplitudes. Their wavenumbers come from its spectrum, which is Student's t in
space and Cauchy in time. The modes and a batch of draws share the waves, so the sum is a matrix product. A seed fixes a
field everywhere, so its places may be drawn in any pieces.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from xfpca.correlation.solver import NUMBER, SERIES, TIME
from xfpca.correlation.space.shapes import PLATFORM, PRIVATE, Kernel
from xfpca.stats.block import Floats, Ints

WAVES = 64  # of one shape
BATCH, MOST_BATCHES = 25, 40  # draws that share their waves, at the least
RUN = 32  # profiles whose white noise has one seed
Singles = NDArray[np.float32]
Seed = tuple[int, ...]


def prior_fields(
    kernel: Kernel, weights: Floats, keys: Floats, count: int, seed: Seed, through: Singles, turn: Floats | None = None
) -> Singles:
    """Draw each mode's field at ``keys``, without its nugget, and apply the matrices ``through``: (mode, row, draw).

    With a rotation ``turn``, the modes are mixtures of independent fields that other regions can share.
    """
    rank, rows, _ = through.shape
    size = max(BATCH, -(-count // MOST_BATCHES))
    is_short = rows < size  # the waves are then cheaper to take through than the draws
    fields = np.zeros((rank, rows if is_short else len(keys), count), np.float32)
    for s in np.flatnonzero(weights.any(axis=0) & ~kernel.shapes.among(PRIVATE)).tolist():
        modes, random = np.flatnonzero(weights[:, s]), np.random.default_rng([*seed, s])
        spread = np.sqrt(weights[modes, s] / WAVES, dtype=np.float32)[:, None, None]
        for start, waves in zip(range(0, count, size), _waves(kernel, s, keys, random), strict=False):
            shape = len(modes) if turn is None else rank, 2 * WAVES, min(size, count - start)
            amplitudes = random.standard_normal(shape, np.float32)
            amplitudes = amplitudes if turn is None else np.tensordot(turn[modes].astype(np.float32), amplitudes, 1)
            fields[modes, :, start : start + size] += (through[modes] @ waves if is_short else waves) @ (
                spread * amplitudes
            )
    return fields if is_short else through @ fields


def _waves(kernel: Kernel, s: int, keys: Floats, random: np.random.Generator) -> Iterator[Singles]:
    """Yield new waves of the shape ``s`` for each batch, on (place, wave).

    A platform's label is a whole number, along which random waves are independent.
    """
    shapes = kernel.shapes
    is_timed, is_platform = bool(shapes.per_time[s] or shapes.frequency[s]), shapes.part[s] == PLATFORM
    alone = (np.isnan(keys[:, TIME]) & is_timed) | ((keys[:, SERIES] < 0) & is_platform)
    label = np.where(alone, -1 - keys[:, NUMBER], keys[:, SERIES] * is_platform)
    where = np.nan_to_num(np.column_stack([kernel.embedded(keys, int(shapes.metric[s])), keys[:, TIME], label]))
    while True:
        squares = random.chisquare(1 if shapes.rough[s] else 3, WAVES)
        scale = shapes.per_km[s] / np.sqrt(squares)
        in_time = shapes.per_time[s] * random.standard_cauchy(WAVES) + shapes.frequency[s]
        numbers = np.vstack([scale * random.standard_normal((where.shape[1] - 2, WAVES)), in_time]) / (2 * np.pi)
        turns = where @ np.vstack([numbers, random.random(WAVES)])
        phase = 2 * np.pi * (turns - np.rint(turns)).astype(np.float32)  # whole turns would use up the digits
        yield np.hstack([np.cos(phase), np.sin(phase)])


def white_noise(rows: Ints, shape: tuple[int, int], seed: Seed) -> Singles:
    """Standard normal numbers on (mode, row, draw). Those of a row depend only on the seed and the row's number."""
    noise = np.empty((len(rows), *shape), np.float32)
    for run in np.unique(rows // RUN).tolist():
        chosen = rows // RUN == run
        within = rows[chosen] % RUN
        noise[chosen] = np.random.default_rng([*seed, run]).standard_normal((within.max() + 1, *shape), np.float32)[
            within
        ]
    return noise.swapaxes(0, 1)
