"""The nearest column in which density never falls with depth.

Density is linearised in temperature and salinity. An isotonic regression, weighted by the errors, then gives the change
of density at each level, which the two variables share in proportion to their variances. This is repeated until stable.
"""

from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from xfpca.derived.seawater import Seawater, toolbox
from xfpca.stats.block import Floats, Ints

MARGIN = 1e-6  # kg/m3 from one level to the next, so that a mended column is stable despite rounding
NUDGE = 1e-3  # of temperature and salinity, for the slopes of density
NUDGES = ((0, 0), (NUDGE, 0), (0, NUDGE))
MOST_STEPS = 50  # density is nearly linear, so a few are enough
LEAST_VARIANCE = 1e-12  # of either variable; a level without any error could not move


def stabilised(water: Seawater, level: Floats, values: Floats, errors: Floats) -> Floats:
    """The stable columns that are nearest to ``values``, in the sum of the squared changes over ``errors`` squared.

    ``values`` and ``errors`` are (column, [temperature, salinity], level), and ``level`` is (column, level). Levels
    that lack a value are skipped.
    """
    order = np.argsort(level * water.vertical.per_unit, axis=1)
    is_known = np.isfinite(level) & np.isfinite(values + errors).all(axis=1)
    owner, rank = np.nonzero(np.take_along_axis(is_known, order, axis=1))
    place, result = order[owner, rank], values.astype(np.float64)
    pressure = water.pressure(level[owner, place] * water.vertical.per_unit)
    for _ in range(MOST_STEPS):
        current = result[owner, :, place]
        rise = _rises(water, owner, pressure, current)
        keep = np.isin(owner, owner[rise < 0])
        if not keep.any():
            break
        owner, place, pressure, current, rise = owner[keep], place[keep], pressure[keep], current[keep], rise[keep]
        density = [water.density(current[:, 0] + t, current[:, 1] + s, pressure, pressure) for t, s in NUDGES]
        slopes = np.column_stack([density[1] - density[0], density[2] - density[0]]) / NUDGE
        direction = np.maximum(errors[owner, :, place] ** 2, LEAST_VARIANCE) * slopes
        variance = np.maximum((direction * slopes).sum(axis=1), LEAST_VARIANCE**2)
        result[owner, :, place] += direction * (_moves(owner, rise, variance) / variance)[:, None]
    return result


def _rises(water: Seawater, owner: Ints, pressure: Floats, values: Floats) -> Floats:
    """How much denser each point is than the one above, when both are brought to the pressure midway."""
    from_above, middle = np.zeros(len(owner)), (pressure[1:] + pressure[:-1]) / 2
    salt, heat = water.conserved(values[:, 0], values[:, 1], pressure)
    from_above[1:] = toolbox().rho(salt[1:], heat[1:], middle) - toolbox().rho(salt[:-1], heat[:-1], middle)
    return np.where(np.diff(owner, prepend=-1) == 0, np.nan_to_num(from_above), 0.0)


def _moves(owner: Ints, rise: Floats, variance: Floats) -> Floats:
    """The change of density at each point. Each column is solved alone, so its result does not depend on the chunks."""
    moves, starts = np.zeros(len(owner)), np.flatnonzero(np.diff(owner, prepend=-1, append=-1))
    for first, last in pairwise(starts.tolist()):
        density = np.cumsum(rise[first:last] - MARGIN)
        moves[first:last] = isotonic_regression(density, weights=1 / variance[first:last]).x - density
    return moves
