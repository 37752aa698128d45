"""The weight that single readings, as from drifters, get in the kriging.

They can hold what the modes lack, such as a warm skin at the surface, which kriging would spread down the whole column.
Their evidence is therefore tempered by a weight, chosen by cross-validation at the other profiles.
"""

from dataclasses import replace

import numpy as np

from xfpca.correlation.solver import TIME
from xfpca.correlation.space.climatology import Climatology
from xfpca.correlation.space.kriging import Kriging
from xfpca.correlation.space.local import platforms
from xfpca.correlation.space.partition import Windows
from xfpca.correlation.space.region import Region, Sites
from xfpca.correlation.space.tasks import Members
from xfpca.model.evidence import packed_width
from xfpca.model.roughness import is_single_reading, split_evidence
from xfpca.stats.block import Floats

WEIGHTS = (0.0, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
CLEARLY = 2.0  # standard errors, by which cross-validation must favour the richer of two models


def errors_by_weight(members: Members, region: Region) -> Floats:
    """The standardised squared errors at the other profiles of a region's middle window, on (weight, profile)."""
    windows, rank = Windows.of(members.keys[:, TIME]).rows, len(region.weights)
    keys, table = members.keys[windows[len(windows) // 2]], members.table[windows[len(windows) // 2]]
    casts, predictions = ~is_single_reading(table[:, packed_width(rank) :]), []
    evidence = region.on_modes(split_evidence(table[casts], rank)[0])
    sites = Sites.of(evidence, np.zeros(rank), region.variance)
    for weight in WEIGHTS:
        weighed = replace(region, reading_weight=weight)
        kriging = Kriging.of(weighed, Climatology.none(region, keys), keys, weighed.shared(table))
        predictions.append([moment[casts] for moment in kriging.left_out(platforms(keys))])
    mean, variance = np.array(predictions).swapaxes(0, 1)
    return np.sum((mean - sites.value) ** 2 / (variance[0] + sites.noise), axis=2)


def best_weight(errors: Floats) -> float:
    """The weight that gains most over leaving the readings out, after ``CLEARLY`` standard errors are taken off."""
    gains = errors[0] - errors
    return WEIGHTS[int(np.argmax(gains.sum(axis=1) - CLEARLY * np.linalg.norm(gains, axis=1)))]
