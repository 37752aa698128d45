"""Fine structure as heave: a displacement of the profile's own stratification, which leaves a mixed layer mixed."""

from collections.abc import Sequence

import numpy as np

from xfpca.model.model import Model
from xfpca.posterior.fine_structure import Bridges, Gaps
from xfpca.stats.block import Floats

STEPS = 8  # to an interval of the splines, across which their curves are as good as straight


def grid_of(model: Model) -> Floats:
    breaks = model.basis.breaks
    return np.interp(np.arange(STEPS * (len(breaks) - 1) + 1) / STEPS, np.arange(len(breaks)), breaks)


def usual_gradient(model: Model, t: Floats) -> Floats:
    """The root mean square over all profiles, of the mean's constant term and the modes."""
    grid = grid_of(model)
    curves = model.basis.at(grid) @ np.column_stack([model.mean[:, 0], model.loadings])
    return np.interp(t, grid, np.linalg.norm(np.gradient(curves, grid, axis=0), axis=1)) + 1e-12


def usual_heave(models: Sequence[Model], t: Floats) -> Floats:
    """The standard deviation of the displacement. Variables move together, so it is the geometric mean of theirs."""
    each = [own.fine_variance(t) ** 0.5 / usual_gradient(own, t) for own in models]
    return np.exp(np.mean(np.log(each), axis=0))


def displaced(t: Floats, heave: Floats, low: Floats, high: Floats) -> Floats:
    """The levels that the water at t came from. They keep their order, since one that overturned would be unstable."""
    return np.sort(np.clip(t + heave, low, high), axis=-1)[..., np.argsort(np.argsort(t, kind="stable"))]


def resampled(weights: Floats, shapes: Floats, grid: Floats, t: Floats) -> Floats:
    """Sums of each draw's ``shapes`` on ``grid``, at (profile, draw, level). One profile at a time, to bound memory."""
    found, offsets = np.empty(t.shape), 2 * np.arange(len(shapes))[:, None]
    for k, own in enumerate(weights):
        found[k] = np.interp(t[k] + offsets, (grid + offsets).ravel(), (own[:, None] @ shapes).ravel())
    return found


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
