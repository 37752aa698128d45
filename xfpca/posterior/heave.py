"""Fine structure as *heave*: a vertical displacement of the profile's own stratification.

A draw is ``f(t + d(t))`` for a smooth profile f and a random displacement d, instead of ``f(t) + s(t) u(t)``. To first
order the two have the same variance if d is s over the gradient. But heave leaves a mixed layer mixed.
"""

from collections.abc import Sequence

import numpy as np

from xfpca.model.model import Model
from xfpca.posterior.fine_structure import Bridges, Gaps
from xfpca.stats.block import Floats

STEPS = 8  # grid steps to each interval of the splines, so short that a curve is nearly straight across one


def grid_of(model: Model) -> Floats:
    breaks = model.basis.breaks
    return np.interp(np.arange(STEPS * (len(breaks) - 1) + 1) / STEPS, np.arange(len(breaks)), breaks)


def usual_gradient(model: Model, t: Floats) -> Floats:
    """The root mean square gradient of the profiles at t, from the mean's constant term and the modes."""
    grid = grid_of(model)
    curves = model.basis.at(grid) @ np.column_stack([model.mean[:, 0], model.loadings])
    return np.interp(t, grid, np.linalg.norm(np.gradient(curves, grid, axis=0), axis=1)) + 1e-12


def usual_heave(models: Sequence[Model], t: Floats) -> Floats:
    """The standard deviation of the displacement. The variables share it, so it is the geometric mean of theirs."""
    sizes = [model.fine_variance(t) ** 0.5 / usual_gradient(model, t) for model in models]
    return np.exp(np.mean(np.log(sizes), axis=0))


def displaced(t: Floats, heave: Floats, low: Floats, high: Floats) -> Floats:
    """The levels from which the water at t came. They are sorted, because water that overturned would be unstable."""
    return np.sort(np.clip(t + heave, low, high), axis=-1)[..., np.argsort(np.argsort(t, kind="stable"))]


def resampled(weights: Floats, shapes: Floats, grid: Floats, t: Floats) -> Floats:
    """Each draw's weighted sum of ``shapes``, interpolated from ``grid`` to its own t, as (profile, draw, level).

    The profiles are done one at a time, to bound the memory.
    """
    values, offsets = np.empty(t.shape), 2 * np.arange(len(shapes))[:, None]
    for k, of_profile in enumerate(weights):
        values[k] = np.interp(t[k] + offsets, (grid + offsets).ravel(), (of_profile[:, None] @ shapes).ravel())
    return values


def monotone(bridges: Bridges, gaps: Gaps, t: Floats) -> tuple[Floats, Floats]:
    """PCHIP through the points without their noise, at (profile, draw, level), and the gradient across each gap.

    Past a profile's ends, they are the value and the gradient at the end.
    """
    below, above, has_below, has_above = (
        x[:, None] for x in (gaps.below, gaps.above, np.isfinite(gaps.down), np.isfinite(gaps.up))
    )
    below, above = np.where(has_below, below, above), np.where(has_above, above, below)
    values, slopes, gap = bridges.values[0], bridges.slopes[0], bridges.level[above] - bridges.level[below]
    x, rise = np.clip((t - bridges.level[below]) / np.where(gap > 0, gap, 1.0), 0, 1), values[above] - values[below]
    bend = (1 - x) * (gap * slopes[below] - rise) - x * (gap * slopes[above] - rise)
    return values[below] + x * rise + x * (1 - x) * bend, np.where(gap > 0, rise / (gap + 1e-300), slopes[below])
