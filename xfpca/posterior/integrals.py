"""The integral of each profile across a layer, in the user's level. It is linear, so its error is exact."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xfpca.model.frame import Frame
from xfpca.model.roughness import fine_factor
from xfpca.model.values import Z95
from xfpca.posterior.curves import bridged, unknown_curves
from xfpca.posterior.draws import Drawer
from xfpca.posterior.fine_structure import Bridges, Gaps, Smooth
from xfpca.posterior.quantity import Known, OfChannel, Quantity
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
        return self.frame.stretch(t) / (self.high - self.low if self.mean else 1.0)

    def rule(self, starts: Floats, stops: Floats, order: int) -> tuple[Floats, Floats]:
        """Gauss's nodes in each step, and their weights."""
        nodes, weights = np.polynomial.legendre.leggauss(order)
        half = (stops - starts)[:, None] / 2
        t = (starts[:, None] + half * (nodes + 1)).ravel()
        return t, (half * weights).ravel() * self.density(t)

    def common_rule(self, breaks: Floats, steps: int, order: int) -> tuple[Floats, Floats]:
        low, high = self.ends
        edges = np.union1d(np.linspace(low, high, steps + 1), breaks[(breaks > low) & (breaks < high)])
        return self.rule(edges[:-1], edges[1:], order)

    def fine_variances(self, t: Floats, weights: Floats, variance: Floats, gaps: Gaps) -> Floats:
        """What each node adds, with the weight and the spread taken as constant over the fine structure's reach."""
        return weights * self.density(t) * variance * gaps.reach(t - self.ends[0], self.ends[1] - t)


def to_the_floor(integral: Callable[[Layer, Known], Floats], layer: Layer, rows: int, known: Known) -> Floats:
    """Across the part of the layer that is water. The last of the ``rows`` is the thickness of that part."""
    floor = np.nan_to_num(known.floor, nan=layer.low, posinf=layer.high)
    ends = np.where(known.floor[:, None] < 0, [np.nan, layer.high], [layer.low, np.nan])
    ends = np.where(np.isnan(ends), np.clip(floor, layer.low, layer.high)[:, None], ends)
    found = np.full((len(floor), rows, 1), np.nan)
    found[:, -1, 0] = ends[:, 1] - ends[:, 0]
    distinct, which = np.unique(ends, axis=0, return_inverse=True)
    for k, (low, high) in enumerate(distinct):
        if np.ptp((wet := replace(layer, low=low, high=high)).ends) > 0:
            found[which == k, :-1] = integral(wet, known.rows(which == k))
    return found


def integrals(quantity: Quantity, rows: int, layer: Layer, known: Known) -> Floats:
    """(profile, [estimate, error, lower, upper], 1). An angle's is the direction of the mean vector."""
    centre, variance = np.stack([_of_channel(own, layer) for own in quantity.by_channel(known)], axis=1)
    values = quantity.values
    variance = values.of_mean(centre, variance)
    found = [values.back(centre), np.sqrt(values.variance(centre, variance)), *values.interval(centre, variance)]
    return np.stack(found[:rows], axis=1)[..., None]


def _of_channel(own: OfChannel, layer: Layer) -> Floats:
    model, frame = own.channel.model, own.channel.frame
    t, weights = layer.common_rule(model.basis.breaks, STEPS // 2, 3)
    row, unknown = weights @ model.basis.at(t), weights @ unknown_curves(t, model, own.channel.uncertainty)
    found = np.stack(own.linear(row[None], unknown[None]))[..., 0]
    if own.points is not None:
        for some, bridges in bridged(own.points, model, own.posterior):
            found[:, some] = _through(bridges, layer, own.z[some], row, *found[:, some])
    elif model.texture and not own.usual:
        gaps = Gaps.open(t.shape, model.texture.length)
        variance = model.fine_variance(t) * fine_factor(own.posterior, model, t)
        found[1] += layer.fine_variances(t, weights, variance, gaps).sum(axis=-1)
    return np.stack([frame.offset * weights.sum() + frame.spread * found[0], frame.spread**2 * found[1]])


def _through(
    bridges: Bridges, layer: Layer, z: Floats, row: Floats, estimate: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """With the fine structure that the points show. Its integral is a weighted sum of its values at the points, and
    of the wandering between them."""
    model, block, chain, texture = bridges.model, bridges.block, bridges.chain, bridges.texture
    nodes, weights = _between_points(block, layer)
    design, t = model.basis.design(nodes), nodes.level
    value, spread = (
        design.curves(np.hstack([z, bridges.posterior.mean]) @ model.curves.T),
        np.sqrt(np.exp(design.curve(texture.log_variance)) * fine_factor(bridges.posterior, model, t, nodes.owner)),
    )
    found = bridges.at(Smooth(nodes.owner, t, value, np.zeros((len(t), 0)), spread, spread))
    gaps, size = found.gaps, len(block.level) + 1
    of_point = sum(
        np.bincount(k % size, weights * spread * w, size)
        for k, w in ((gaps.below, gaps.w_down), (gaps.above, gaps.w_up))
    )
    of_point = np.asarray(of_point)[:-1]

    doubt = row @ model.loadings @ bridges.posterior.root()
    of_fit = np.maximum(variance - np.vecdot(doubt, doubt), 0.0)
    of_fit *= (nodes.per_profile(weights * np.sqrt(gaps.unknown)) / nodes.per_profile(weights)) ** 2
    doubt -= np.column_stack([block.per_profile(of_point * column) for column in bridges.u[:-1, 1:].T])
    noisy = of_point / chain.spread * chain.noise
    at_points = block.per_profile(noisy * (of_point / chain.spread - chain.solve(noisy)))
    between = nodes.per_profile(layer.fine_variances(t, weights, texture.widening * found.roughness * spread**2, gaps))
    estimate = estimate + nodes.per_profile(weights * (bridges.corrected(found) - value))
    return estimate, np.vecdot(doubt, doubt) + np.maximum(at_points, 0.0) + between + of_fit


def _between_points(block: Block, layer: Layer) -> tuple[Block, Floats]:
    """Two nodes in each step, which are exact for a cubic. Steps end at each profile's own points."""
    (low, high), n = layer.ends, len(block)
    inside = (block.level > low) & (block.level < high)
    owner = np.r_[np.repeat(np.arange(n), STEPS + 1), block.owner[inside]]
    edges = np.r_[np.tile(np.linspace(low, high, STEPS + 1), n), block.level[inside]]
    order = np.argsort(2 * owner + edges, kind="stable")
    steps = np.flatnonzero(np.diff(owner[order]) == 0)
    t, weights = layer.rule(edges[order[steps]], edges[order[steps + 1]], 2)
    return Block(t, t, 2 * np.bincount(owner[order[steps]], minlength=n), block.time), weights


def integrals_of_logarithms(drawer: Drawer, rows: int, layer: Layer, known: Known) -> Floats:
    """As ``integrals``, from draws, whose median is the estimate. All profiles use the same random numbers."""
    quantity, found = drawer.quantity, np.empty((len(known.time), 4, 1))
    t, weights = layer.common_rule(np.zeros(0), DRAWN_STEPS, 2)
    if known.usual:  # its logarithm is so well known that the exponential is as good as linear
        (own,) = quantity.by_channel(known)
        basis, frame = own.channel.model.basis.at(t), own.channel.frame
        parts = weights * np.exp(frame.offset + frame.spread * own.linear(basis, t[:, None])[0])
        for k, part in enumerate(parts):
            (one,) = quantity.by_channel(known.rows(slice(k, k + 1)))
            spread = frame.spread * np.sqrt(one.linear((part @ basis)[None], t[:1, None])[1].item()) / part.sum()
            found[k, :, 0] = part.sum() * np.array([1, spread, np.exp(-Z95 * spread), np.exp(Z95 * spread)])
        return found[:, :rows]
    shocks = np.random.default_rng(0).standard_normal((1, DRAWS // 2, quantity.channels[0].mixing.shape[1]))
    for start in range(0, len(found), DRAWN_AT_ONCE):
        some = known.rows(place := slice(start, min(start + DRAWN_AT_ONCE, len(found))))
        totals = drawer.at(t, some, np.hstack([shocks, -shocks]), [0] * len(some.time)) @ weights
        middle, *ends = np.quantile(totals, [0.5, 0.025, 0.975], axis=1)
        found[place, :, 0] = np.column_stack([middle, np.sqrt(np.mean((totals - middle[:, None]) ** 2, axis=1)), *ends])
    return found[:, :rows]
