"""The integral of each profile across a layer, by the user's level, with Gauss-Legendre quadrature.

An integral is linear in the profile, so its error follows exactly from the posterior. For a variable that is fitted as
its logarithm it is not, and comes from draws.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfpca.model.frame import Frame
from xfpca.model.roughness import fine_factor
from xfpca.model.values import Z95
from xfpca.posterior.curves import bridge_groups, unknown_curves
from xfpca.posterior.draws import CurveSampler
from xfpca.posterior.fine_structure import Bridges, Gaps, SmoothPart
from xfpca.posterior.quantity import ChannelView, ProfilePosteriors, Quantity
from xfpca.stats.block import Block, Floats

STEPS = 32  # across a layer, at the least
DRAWS, DRAWN_STEPS, DRAWN_AT_ONCE = 400, 64, 16  # for logarithms; the last counts profiles


@dataclass(frozen=True)
class Layer:
    frame: Frame
    low: float  # in the user's levels
    high: float
    mean: bool  # whether the integral is divided by the thickness

    @cached_property
    def ends(self) -> Floats:
        return self.frame.unit(np.clip([self.low, self.high], self.frame.low, self.frame.high))

    def density(self, t: Floats) -> Floats:
        """The weight of t in the integral: the derivative of the user's level, over the thickness for a mean."""
        return self.frame.stretch(t) / (self.high - self.low if self.mean else 1.0)

    def rule(self, starts: Floats, stops: Floats, order: int) -> tuple[Floats, Floats]:
        """Gauss's nodes in each step, and their weights."""
        nodes, weights = np.polynomial.legendre.leggauss(order)
        half = (stops - starts)[:, None] / 2
        t = (starts[:, None] + half * (nodes + 1)).ravel()
        return t, (half * weights).ravel() * self.density(t)

    def common_rule(self, breaks: Floats, steps: int, order: int) -> tuple[Floats, Floats]:
        """Nodes and weights for all profiles, on even steps that are cut again at ``breaks``."""
        low, high = self.ends
        edges = np.union1d(np.linspace(low, high, steps + 1), breaks[(breaks > low) & (breaks < high)])
        return self.rule(edges[:-1], edges[1:], order)

    def fine_variances(self, t: Floats, weights: Floats, variance: Floats, gaps: Gaps) -> Floats:
        """The variance that the fine structure adds at each node.

        The weight and the spread are taken as constant over its correlation length.
        """
        return weights * self.density(t) * variance * gaps.reach(t - self.ends[0], self.ends[1] - t)


def to_the_floor(
    integral: Callable[[Layer, ProfilePosteriors], Floats], layer: Layer, rows: int, known: ProfilePosteriors
) -> Floats:
    """Apply ``integral`` across the part of the layer that is water. The last row is that part's thickness."""
    floor = np.nan_to_num(known.floor, nan=layer.low, posinf=layer.high)
    ends = np.where(known.floor[:, None] < 0, [np.nan, layer.high], [layer.low, np.nan])
    ends = np.where(np.isnan(ends), np.clip(floor, layer.low, layer.high)[:, None], ends)
    results = np.full((len(floor), rows, 1), np.nan)
    results[:, -1, 0] = ends[:, 1] - ends[:, 0]
    distinct, which = np.unique(ends, axis=0, return_inverse=True)
    for k, (low, high) in enumerate(distinct):
        if np.ptp((wet := replace(layer, low=low, high=high)).ends) > 0:
            results[which == k, :-1] = integral(wet, known.rows(which == k))
    return results


def integrals(quantity: Quantity, rows: int, layer: Layer, known: ProfilePosteriors) -> Floats:
    """The integrals as (profile, [estimate, error, lower, upper], 1). An angle's is that of the mean vector."""
    centre, variance = np.stack([_of_channel(view, layer) for view in quantity.by_channel(known)], axis=1)
    values = quantity.values
    variance = values.of_mean(centre, variance)
    results = [values.back(centre), np.sqrt(values.variance(centre, variance)), *values.interval(centre, variance)]
    return np.stack(results[:rows], axis=1)[..., None]


def _of_channel(view: ChannelView, layer: Layer) -> Floats:
    """The mean and the variance of one channel's integral, for each profile."""
    model, frame = view.channel.model, view.channel.frame
    t, weights = layer.common_rule(model.basis.breaks, STEPS // 2, 3)
    row, unknown = weights @ model.basis.at(t), weights @ unknown_curves(t, model, view.channel.uncertainty)
    moments = np.stack(view.linear(row[None], unknown[None]))[..., 0]
    if view.points is not None:
        for group, bridges in bridge_groups(view.points, model, view.posterior):
            moments[:, group] = _with_fine_structure(bridges, layer, view.z[group], row, *moments[:, group])
    elif model.texture and not view.usual:
        gaps = Gaps.open(t.shape, model.texture.length)
        variance = model.fine_variance(t) * fine_factor(view.posterior, model, t)
        moments[1] += layer.fine_variances(t, weights, variance, gaps).sum(axis=-1)
    return np.stack([frame.offset * weights.sum() + frame.spread * moments[0], frame.spread**2 * moments[1]])


def _with_fine_structure(
    bridges: Bridges, layer: Layer, z: Floats, row: Floats, estimate: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """The mean and the variance of the integral, with the fine structure that the points show.

    The integral of the fine structure is a weighted sum of its values at the points, plus that of the bridges between.
    """
    model, block, chain, texture = bridges.model, bridges.block, bridges.chain, bridges.texture
    nodes, weights = _between_points(block, layer)
    design, t = model.basis.design(nodes), nodes.level
    value, spread = (
        design.curves(np.hstack([z, bridges.posterior.mean]) @ model.curves.T),
        np.sqrt(np.exp(design.curve(texture.log_variance)) * fine_factor(bridges.posterior, model, t, nodes.owner)),
    )
    bridge = bridges.at(SmoothPart(nodes.owner, t, value, np.zeros((len(t), 0)), spread, spread))
    gaps, size = bridge.gaps, len(block.level) + 1
    of_point = sum(
        np.bincount(k % size, weights * spread * w, size)
        for k, w in ((gaps.below, gaps.w_down), (gaps.above, gaps.w_up))
    )
    of_point = np.asarray(of_point)[:-1]

    error_root = row @ model.loadings @ bridges.posterior.root()
    of_fit = np.maximum(variance - np.vecdot(error_root, error_root), 0.0)
    of_fit *= (nodes.per_profile(weights * np.sqrt(gaps.unknown)) / nodes.per_profile(weights)) ** 2
    error_root -= np.column_stack([block.per_profile(of_point * column) for column in bridges.u[:-1, 1:].T])
    noisy = of_point / chain.spread * chain.noise
    at_points = block.per_profile(noisy * (of_point / chain.spread - chain.solve(noisy)))
    between = nodes.per_profile(layer.fine_variances(t, weights, texture.widening * bridge.roughness * spread**2, gaps))
    estimate = estimate + nodes.per_profile(weights * (bridges.corrected(bridge) - value))
    return estimate, np.vecdot(error_root, error_root) + np.maximum(at_points, 0.0) + between + of_fit


def _between_points(block: Block, layer: Layer) -> tuple[Block, Floats]:
    """Nodes and weights for each profile, on steps that end at its points. Two nodes are exact for a cubic."""
    (low, high), n = layer.ends, len(block)
    inside = (block.level > low) & (block.level < high)
    owner = np.r_[np.repeat(np.arange(n), STEPS + 1), block.owner[inside]]
    edges = np.r_[np.tile(np.linspace(low, high, STEPS + 1), n), block.level[inside]]
    order = np.argsort(2 * owner + edges, kind="stable")
    steps = np.flatnonzero(np.diff(owner[order]) == 0)
    t, weights = layer.rule(edges[order[steps]], edges[order[steps + 1]], 2)
    return Block(t, t, 2 * np.bincount(owner[order[steps]], minlength=n), block.time), weights


def integrals_of_logarithms(drawer: CurveSampler, rows: int, layer: Layer, known: ProfilePosteriors) -> Floats:
    """As ``integrals``, from draws, whose median is the estimate. All profiles use the same random numbers."""
    quantity, results = drawer.quantity, np.empty((len(known.time), 4, 1))
    t, weights = layer.common_rule(np.zeros(0), DRAWN_STEPS, 2)
    if known.usual:  # a climatology is so well known that the exponential can be linearised
        (view,) = quantity.by_channel(known)
        basis, frame = view.channel.model.basis.at(t), view.channel.frame
        parts = weights * np.exp(frame.offset + frame.spread * view.linear(basis, t[:, None])[0])
        for k, part in enumerate(parts):
            (one,) = quantity.by_channel(known.rows(slice(k, k + 1)))
            spread = frame.spread * np.sqrt(one.linear((part @ basis)[None], t[:1, None])[1].item()) / part.sum()
            results[k, :, 0] = part.sum() * np.array([1, spread, np.exp(-Z95 * spread), np.exp(Z95 * spread)])
        return results[:, :rows]
    whitened = np.random.default_rng(0).standard_normal((1, DRAWS // 2, quantity.channels[0].mixing.shape[1]))
    for start in range(0, len(results), DRAWN_AT_ONCE):
        batch = known.rows(place := slice(start, min(start + DRAWN_AT_ONCE, len(results))))
        totals = drawer.at(t, batch, np.hstack([whitened, -whitened]), [0] * len(batch.time)) @ weights
        middle, *ends = np.quantile(totals, [0.5, 0.025, 0.975], axis=1)
        results[place, :, 0] = np.column_stack(
            [middle, np.sqrt(np.mean((totals - middle[:, None]) ** 2, axis=1)), *ends]
        )
    return results[:, :rows]
