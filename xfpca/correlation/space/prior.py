"""Fields drawn from the prior, in time linear in the places.

A smooth shape is a sum of waves from its spectrum, Student's in space and Cauchy's in time, with normal amplitudes.
The modes and a batch of draws share the waves, so the sum is a matrix product.
"""

import numpy as np
from numpy.typing import NDArray

from xfpca.correlation.solver import POSITION, SERIES, TIME
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.shapes import PLATFORM, PRIVATE, Kernel
from xfpca.correlation.timeline import Timeline
from xfpca.stats.block import Bools, Floats
from xfpca.stats.sums import fading_sum

WAVES = 64  # of one shape
BATCH = 25  # draws that share their waves
PIECE = 2048  # places whose waves are held at once
Singles = NDArray[np.float32]


def prior_fields(kernel: Kernel, weights: Floats, keys: Floats, count: int, random: np.random.Generator) -> Singles:
    """(mode, place, draw). A place is on its own in each shape that needs a position, time or series that it lacks."""
    shapes = kernel.shapes
    timed, platform = (shapes.per_time > 0) | (shapes.frequency > 0), shapes.part == PLATFORM
    alone = np.isnan(keys[:, [POSITION.start]]) | (shapes.part == PRIVATE)
    alone |= (np.isnan(keys[:, [TIME]]) & timed) | ((keys[:, [SERIES]] < 0) & platform)
    fields = np.zeros((len(weights), len(keys), count), np.float32)
    for s in np.flatnonzero(weights.any(axis=0) & ~alone.all(axis=0)).tolist():
        modes, rows = np.flatnonzero(weights[:, s]), np.flatnonzero(~alone[:, s])
        where = np.nan_to_num(np.column_stack([kernel.embedded(keys[rows], int(shapes.metric[s])), keys[rows, TIME]]))
        some = slice(None) if len(rows) == len(keys) else rows
        for start in range(0, count, BATCH):
            spread = np.repeat(np.sqrt(weights[modes, s]), min(BATCH, count - start))
            if platform[s]:
                drawn = _along_series(keys[rows], shapes.per_time[s], len(spread), random) * spread
            else:
                drawn = _of_waves(where, _wave_numbers(kernel, s, random), spread, random)
            for mode, batch in zip(modes, np.split(drawn, len(modes), axis=1), strict=True):
                fields[mode, some, start : start + BATCH] += batch
    if (private := weights @ alone.T).any():
        fields += np.sqrt(private[..., None], dtype=np.float32) * random.standard_normal(fields.shape, np.float32)
    return fields


def broad_fields(region: Region, shapes: Bools, keys: Floats, count: int, seed: int) -> Singles:
    """As ``prior_fields``, from fields of the shared scores that are the same in every region."""
    left, _, right = np.linalg.svd(region.modes / np.linalg.norm(region.modes, axis=0))
    turn, fields = (left @ right).T, np.zeros((len(left), len(keys), count), np.float32)
    for s in np.flatnonzero(shapes & region.weights.any(axis=0)).tolist():
        unit = np.tile(np.eye(len(shapes))[s], (len(turn), 1))
        white = prior_fields(region.kernel, unit, keys, count, np.random.default_rng([seed, 0, s]))
        fields += np.tensordot((np.sqrt(region.weights[:, [s]]) * turn).astype(np.float32), white, 1)
    return fields


def _wave_numbers(kernel: Kernel, s: int, random: np.random.Generator) -> Floats:
    """(wave, [embedded position, time]), in turns."""
    shapes = kernel.shapes
    freedom = 1 if shapes.rough[s] else 3
    in_space = shapes.per_km[s] * random.standard_normal((WAVES, 4)) / np.sqrt(random.chisquare(freedom, (WAVES, 1)))
    in_time = shapes.per_time[s] * random.standard_cauchy(WAVES) + shapes.frequency[s]
    return np.column_stack([in_space, in_time]) / (2 * np.pi)


def _of_waves(where: Floats, numbers: Floats, spread: Floats, random: np.random.Generator) -> Singles:
    amplitudes = (random.standard_normal((2 * WAVES, len(spread))) * spread / np.sqrt(WAVES)).astype(np.float32)
    found = np.empty((len(where), len(spread)), np.float32)
    for start in range(0, len(where), PIECE):
        turns = where[start : start + PIECE] @ numbers.T
        phase = 2 * np.pi * (turns - np.rint(turns)).astype(np.float32)  # whole turns would use up the digits
        np.matmul(np.hstack([np.cos(phase), np.sin(phase)]), amplitudes, out=found[start : start + PIECE])
    return found


def _along_series(keys: Floats, rate: float, count: int, random: np.random.Generator) -> Floats:
    """Ornstein-Uhlenbeck processes of unit variance, exactly: (place, count)."""
    series = np.unique(keys[:, SERIES], return_inverse=True)[1]
    if not rate:
        return random.standard_normal((series.max() + 1, count))[series]
    timeline = Timeline.of(keys[:, TIME], series)
    memory = np.exp(-rate * timeline.gaps)
    steps = np.sqrt(1 - memory**2)[:, None] * random.standard_normal((len(keys), count))
    return fading_sum(memory, steps)[np.argsort(timeline.order)]
