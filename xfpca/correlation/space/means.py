"""The variance of sums of kriging errors over places, as a mean over an area or a period needs it.

For a sum ``sum_p U_p z_p`` of standardised errors it is ``sum_pq U_p rho_pq U_q``. Each region and window gives the
rows p at which it has a weight, times that weight, against all the columns q. With one window this is exact, given the
sites.
"""

import numpy as np

from xfpca.correlation.solver import BY_WATER, NUMBER, TIME, Places
from xfpca.correlation.space.atlas import SpatialPosterior
from xfpca.correlation.space.draws import rotation_to_shared
from xfpca.correlation.space.kriging import Kriging
from xfpca.correlation.space.partition import FADING
from xfpca.correlation.space.region import given
from xfpca.model.roughness import split_evidence
from xfpca.stats.block import Bools, Floats, Ints

PLACES_AT_ONCE = 128  # of whole sums, or of the rows of a larger one


def variances_at(chunk: tuple[Places, Floats], atlas: SpatialPosterior, part: str | None) -> Floats:
    """``Solver.variances`` for one chunk of a map. Far from all regions, the errors are taken as fully correlated."""
    (places, loadings), keys = chunk, chunk[0].keys
    count, size, levels, rank = loadings.shape
    keys[:, NUMBER] = len(atlas.observed.places) + np.arange(len(keys))
    table = np.zeros((len(keys), atlas.observed.width)) if places.evidence is None else places.evidence
    flat, total, left = loadings.reshape(-1, levels, rank), np.zeros((count, levels)), np.ones(len(keys))
    counts = np.asarray(flat.any(axis=(1, 2)))
    for number, conditioned, rows, weight in atlas.touched(keys):
        left[rows] -= weight
        blend, shapes = conditioned.windows.blend(keys[rows, TIME]), conditioned.region.kernel.shapes
        chosen = {"climatology": shapes.lasting, "anomaly": ~shapes.lasting}.get(part or "", np.ones(len(shapes), bool))
        away = np.linalg.norm(keys[:, BY_WATER] - atlas.partition.centres[number], axis=1)
        is_near = away < FADING * atlas.partition.reaches[number]
        for window in np.flatnonzero(blend.any(axis=0)).tolist():
            window_weight = np.bincount(rows, weight * blend[:, window], len(keys)) * counts
            sums = np.unique(np.flatnonzero(window_weight) // size)
            for some in np.array_split(sums, np.clip(len(sums) * size // PLACES_AT_ONCE, 1, max(len(sums), 1))):
                at = (some[:, None] * size + np.arange(size)).ravel()
                if len(at := at[counts[at]]):
                    arguments = (
                        keys[at],
                        table[at],
                        flat[at],
                        window_weight[at],
                        is_near[at] | (window_weight[at] > 0),
                        at // size,
                    )
                    np.add.at(
                        total,
                        at[window_weight[at] > 0] // size,
                        _rows(conditioned.window(window).kriging, chosen, *arguments),
                    )
    far = np.sqrt(np.maximum(left, 0.0)).reshape(count, size, 1, 1) * loadings
    return np.maximum(total, 0.0) + np.sum(far.sum(axis=1) ** 2, axis=2)


def _rows(
    kriging: Kriging,
    shapes: Bools,
    keys: Floats,
    table: Floats,
    loadings: Floats,
    window_weight: Floats,
    is_near: Bools,
    sums: Ints,
) -> Floats:
    """For each place where the window has a weight, its terms with all places of the same sum: (place, level)."""
    region, rows, terms = kriging.region, np.flatnonzero(window_weight), []
    covariance, variance = kriging.covariances(keys, shapes, is_near)
    posterior = given(region.on_modes(split_evidence(table, variance.shape[1])[0]), 0 * variance, variance).covariance
    on_modes = loadings @ rotation_to_shared(region.modes, posterior).swapaxes(1, 2)
    # What covariates have said of a place is independent between places, and so weakens the correlation.
    kept = np.minimum(np.einsum("ikk->ik", posterior) / variance, 1.0)
    scaled = (on_modes * np.sqrt(kept / variance)[:, None]).transpose(2, 0, 1)
    for some in np.array_split(rows, len(rows) // (2 * PLACES_AT_ONCE) + 1):
        among = covariance(some) * ((sums[some, None] == sums) & (some[:, None] != np.arange(len(keys))))
        terms.append(np.sum(scaled[:, some] * (among @ scaled), axis=0) + np.sum(loadings[some] ** 2, axis=2))
    return window_weight[rows, None] * np.vstack(terms)
