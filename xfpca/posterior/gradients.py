"""The derivative of each profile's estimate by the user's level, and its standard error.

The derivative is a central difference of the estimate. An Ornstein-Uhlenbeck process has no slope at a single level, so
the error that fine structure adds is that of the mean slope over half the gap between the points.
"""

import numpy as np

from xfpca.model.values import MOST_LOG_VARIANCE
from xfpca.posterior.curves import bridge_groups, unknown_curves
from xfpca.posterior.fine_structure import Bridges, Interpolated
from xfpca.posterior.quantity import ChannelView, ProfilePosteriors, Quantity
from xfpca.stats.block import Floats

STEP = 1e-6  # of the domain. At a kink between straight pieces, a central difference gives the mean of their slopes


def gradients(quantity: Quantity, levels: Floats, known: ProfilePosteriors) -> Floats:
    """The derivatives as (profile, [estimate, error], level). At zero on a square-root axis, they are NaN."""
    frame, values = quantity.frame, quantity.values
    t = frame.on_levels(levels, np.positive)
    t, valid = np.nan_to_num(t), frame.stretch(t) > 0
    m, v, slope, of_slope, c = np.stack([_moments(view, t) for view in quantity.by_channel(known)], axis=1)
    if values.name == "log":  # the exact mean square of ``exp(g) g'`` about the median curve's derivative
        m, v, slope, of_slope, c = m[0], np.minimum(v[0], MOST_LOG_VARIANCE), slope[0], of_slope[0], c[0]
        squares = np.exp(2 * v) * ((slope + 2 * c) ** 2 + of_slope) - 2 * slope * np.exp(v / 2) * (slope + c) + slope**2
        rows = np.exp(m) * slope, np.exp(m) * np.sqrt(np.maximum(squares, 0.0))
    else:
        rows = np.sum(values.slopes(m) * slope, axis=0), np.sqrt(np.sum(values.slopes(m) ** 2 * of_slope, axis=0))
    return np.where(valid, np.stack(rows, axis=1), np.nan)


def _moments(view: ChannelView, t: Floats) -> Floats:
    """Five moments of one channel at t: its mean and variance, those of its derivative, and their covariance."""
    model, frame = view.channel.model, view.channel.frame
    ends = np.clip([t - STEP, t + STEP], 0.0, 1.0)
    low, high = ((model.basis.at(end), unknown_curves(end, model, view.channel.uncertainty)) for end in ends)
    middle = [(a + b) / 2 for a, b in zip(low, high, strict=True)]
    change = [(b - a) / (ends[1] - ends[0])[:, None] for a, b in zip(low, high, strict=True)]
    (m, v), (slope, of_slope) = view.linear(*middle), view.linear(*change)
    c = (view.linear(middle[0] + change[0], middle[1] + change[1])[1] - v - of_slope) / 2
    moments = np.stack([m, v, slope, of_slope, c])
    if view.points is not None and model.texture and model.texture.sloped:
        smooth = [view.linear(*at_end)[0] for at_end in (low, high)]
        for group, bridges in bridge_groups(view.points, model, view.posterior):
            moments[:, group] = _with_fine_structure(
                bridges, ends, [at_end[group] for at_end in smooth], v[group], of_slope[group]
            )
    m, v, slope, of_slope, c = moments
    unit, per_level = frame.spread, frame.spread / np.maximum(frame.stretch(t), 1e-100)
    return np.stack(
        [frame.offset + unit * m, unit**2 * v, per_level * slope, per_level**2 * of_slope, unit * per_level * c]
    )


def _with_fine_structure(
    bridges: Bridges, ends: Floats, estimates: list[Floats], variance: Floats, of_slope: Floats
) -> Floats:
    """The same five moments, with the fine structure that the points show. ``ends`` are the levels on either side."""
    rows, step = [bridges.model.basis.at(t) for t in ends], ends[1] - ends[0]
    below, above = (bridges.on_levels(*at_end) for at_end in zip(ends, rows, estimates, strict=True))
    low, high = bridges.at(below), bridges.at(above)
    of_scores, of_modes = ((b.error_root - a.error_root) / step[:, None] for a, b in ((low, high), (below, above)))
    unknown = (low.gaps.unknown + high.gaps.unknown) / 2
    variance = unknown * np.maximum(variance - np.vecdot(below.error_root, below.error_root), 0.0)
    variance += low.of_points + bridges.texture.widening * low.between
    of_slope = unknown * np.maximum(of_slope - np.vecdot(of_modes, of_modes), 0.0) + np.vecdot(of_scores, of_scores)
    of_slope += below.spread**2 * (_of_fine_slope(bridges, low) + _of_fine_slope(bridges, high)) / 2
    first, last = bridges.corrected(low), bridges.corrected(high)
    return np.stack(
        [(first + last) / 2, variance, (last - first) / step, of_slope, np.vecdot(low.error_root, of_scores)]
    )


def _of_fine_slope(bridges: Bridges, bridge: Interpolated) -> Floats:
    """The variance of the slope of u: from the errors at the two points, and from the bridge between them."""
    gaps = bridge.gaps
    a_down, a_up = np.exp(-gaps.down / gaps.length), np.exp(-gaps.up / gaps.length)
    low, high = bridges.variance[gaps.below], bridges.variance[gaps.above]
    both = (1 + a_down**2) * (1 + a_up**2) * (high + gaps.a**2 * low - bridges.of_innovation[gaps.above])
    at_points = (a_down * (1 + a_up**2)) ** 2 * low + (a_up * (1 + a_down**2)) ** 2 * high - both * (gaps.a > 0)
    gap = gaps.down + gaps.up
    window = np.minimum(gap / 2, gaps.length)
    between = -2 * np.expm1(-window / gaps.length) * (1 - window / gap) / window**2
    return (
        np.maximum(at_points, 0.0) / (gaps.q * gaps.length) ** 2 + bridges.texture.widening * bridge.roughness * between
    )
