"""Fields drawn from the prior, in time linear in the places.

A smooth shape is a sum of waves from its spectrum, Student's in space and Cauchy's in time, with normal amplitudes.
The modes and a batch of draws share the waves, so the sum is a matrix product.
"""

import numpy as np
from numpy.typing import NDArray

from xfpca.correlation.solver import POSITION, SERIES, TIME
from xfpca.correlation.space.shapes import PLATFORM, PRIVATE, ZONAL, Shapes, northing
from xfpca.correlation.timeline import Timeline
from xfpca.stats.block import Floats
from xfpca.stats.sums import fading_sum

WAVES = 64  # of one shape
BATCH = 25  # draws that share their waves
PIECE = 2048  # places whose waves are held at once
Singles = NDArray[np.float32]


def prior_fields(shapes: Shapes, weights: Floats, keys: Floats, count: int, random: np.random.Generator) -> Singles:
    """(place, draw, mode). A place is on its own in each shape that needs a position, time or series that it lacks."""
    timed, platform = (shapes.per_time > 0) | (shapes.frequency > 0), shapes.part == PLATFORM
    alone = np.isnan(keys[:, [POSITION.start]]) | (shapes.part == PRIVATE)
    alone |= (np.isnan(keys[:, [TIME]]) & timed) | ((keys[:, [SERIES]] < 0) & platform)
    fields = random.standard_normal((len(keys), count, len(weights)), np.float32)
    fields *= np.sqrt(alone @ weights.T)[:, None]
    where = np.nan_to_num(np.column_stack([keys[:, POSITION], northing(keys), keys[:, TIME]]))
    for start in range(0, count, BATCH):
        batch = fields[:, start : start + BATCH]
        total = np.zeros((len(weights), len(keys), batch.shape[1]), np.float32)
        for s in np.flatnonzero(weights.any(axis=0) & ~alone.all(axis=0)).tolist():
            modes, rows = np.flatnonzero(weights[:, s]), np.flatnonzero(~alone[:, s])
            spread = np.repeat(np.sqrt(weights[modes, s]), batch.shape[1])
            if platform[s]:
                found = _along_series(keys[rows], shapes.per_time[s], len(spread), random) * spread
            else:
                found = _of_waves(where[rows], _wave_numbers(shapes, s, random), spread, random)
            some = slice(None) if len(rows) == len(keys) else rows
            for mode, own in zip(modes, np.split(found, len(modes), axis=1), strict=True):
                total[mode, some] += own
        batch += total.transpose(1, 2, 0)
    return fields


def _wave_numbers(shapes: Shapes, s: int, random: np.random.Generator) -> Floats:
    """(wave, [position, northing, time]), in turns."""
    axes = [1 / ZONAL] * 3 + [np.sqrt(1 - ZONAL**-2)] if shapes.zonal[s] else [1, 1, 1, 0]
    in_space = shapes.per_km[s] * random.standard_normal((WAVES, 4)) * axes / np.sqrt(random.chisquare(3, (WAVES, 1)))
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
