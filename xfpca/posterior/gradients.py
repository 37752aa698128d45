"""The derivative of each profile's estimate, by the user's level.

Fine structure has no slope at a single level, so its error is that of the mean slope over half the gap between points.
"""

import numpy as np

from xfpca.model.values import MOST_LOG_VARIANCE
from xfpca.posterior.curves import bridged, unknown_curves
from xfpca.posterior.fine_structure import Bridged, Bridges
from xfpca.posterior.quantity import Known, OfChannel, Quantity
from xfpca.stats.block import Floats

STEP = 1e-6  # of the domain. At a kink between straight pieces, a central difference gives the mean of their slopes


def gradients(quantity: Quantity, levels: Floats, known: Known) -> Floats:
    """(profile, [estimate, error], level). It is NaN where it is infinite, at zero on a square-root axis."""
    frame, values = quantity.frame, quantity.values
    t = frame.on_levels(levels, np.positive)
    t, valid = np.nan_to_num(t), frame.stretch(t) > 0
    m, v, slope, of_slope, c = np.stack([_moments(own, t) for own in quantity.by_channel(known)], axis=1)
    if values.name == "log":  # the exact mean square of ``exp(g) g'`` about the median curve's derivative
        m, v, slope, of_slope, c = m[0], np.minimum(v[0], MOST_LOG_VARIANCE), slope[0], of_slope[0], c[0]
        squares = np.exp(2 * v) * ((slope + 2 * c) ** 2 + of_slope) - 2 * slope * np.exp(v / 2) * (slope + c) + slope**2
        found = np.exp(m) * slope, np.exp(m) * np.sqrt(np.maximum(squares, 0.0))
    else:
        found = np.sum(values.slopes(m) * slope, axis=0), np.sqrt(np.sum(values.slopes(m) ** 2 * of_slope, axis=0))
    return np.where(valid, np.stack(found, axis=1), np.nan)


def _moments(own: OfChannel, t: Floats) -> Floats:
    """The channel and its variance, its derivative and the variance of that, and their covariance."""
    model, frame = own.channel.model, own.channel.frame
    ends = np.clip([t - STEP, t + STEP], 0.0, 1.0)
    low, high = ((model.basis.at(end), unknown_curves(end, model, own.channel.uncertainty)) for end in ends)
    middle = [(a + b) / 2 for a, b in zip(low, high, strict=True)]
    change = [(b - a) / (ends[1] - ends[0])[:, None] for a, b in zip(low, high, strict=True)]
    (m, v), (slope, of_slope) = own.linear(*middle), own.linear(*change)
    c = (own.linear(middle[0] + change[0], middle[1] + change[1])[1] - v - of_slope) / 2
    found = np.stack([m, v, slope, of_slope, c])
    if own.points is not None and model.texture and model.texture.sloped:
        smooth = [own.linear(*each)[0] for each in (low, high)]
        for some, bridges in bridged(own.points, model, own.posterior):
            found[:, some] = _through(bridges, ends, [each[some] for each in smooth], v[some], of_slope[some])
    m, v, slope, of_slope, c = found
    unit, per_level = frame.spread, frame.spread / np.maximum(frame.stretch(t), 1e-100)
    return np.stack(
        [frame.offset + unit * m, unit**2 * v, per_level * slope, per_level**2 * of_slope, unit * per_level * c]
    )


def _through(bridges: Bridges, ends: Floats, estimates: list[Floats], variance: Floats, of_slope: Floats) -> Floats:
    """The same moments with the fine structure that the points show, from the levels on either side."""
    rows, step = [bridges.model.basis.at(t) for t in ends], ends[1] - ends[0]
    below, above = (bridges.on_levels(*each) for each in zip(ends, rows, estimates, strict=True))
    low, high = bridges.at(below), bridges.at(above)
    of_scores, of_modes = ((b.doubt - a.doubt) / step[:, None] for a, b in ((low, high), (below, above)))
    unknown = (low.gaps.unknown + high.gaps.unknown) / 2
    variance = unknown * np.maximum(variance - np.vecdot(below.doubt, below.doubt), 0.0)
    variance += low.of_points + bridges.texture.widening * low.between
    of_slope = unknown * np.maximum(of_slope - np.vecdot(of_modes, of_modes), 0.0) + np.vecdot(of_scores, of_scores)
    of_slope += below.spread**2 * (_of_fine_slope(bridges, low) + _of_fine_slope(bridges, high)) / 2
    first, last = bridges.corrected(low), bridges.corrected(high)
    return np.stack([(first + last) / 2, variance, (last - first) / step, of_slope, np.vecdot(low.doubt, of_scores)])


def _of_fine_slope(bridges: Bridges, found: Bridged) -> Floats:
    """The variance of the slope of u: from the errors at the two points, and from its wandering between them."""
    gaps = found.gaps
    a_down, a_up = np.exp(-gaps.down / gaps.length), np.exp(-gaps.up / gaps.length)
    low, high = bridges.variance[gaps.below], bridges.variance[gaps.above]
    both = (1 + a_down**2) * (1 + a_up**2) * (high + gaps.a**2 * low - bridges.of_innovation[gaps.above])
    at_points = (a_down * (1 + a_up**2)) ** 2 * low + (a_up * (1 + a_down**2)) ** 2 * high - both * (gaps.a > 0)
    gap = gaps.down + gaps.up
    window = np.minimum(gap / 2, gaps.length)
    between = -2 * np.expm1(-window / gaps.length) * (1 - window / gap) / window**2
    return (
        np.maximum(at_points, 0.0) / (gaps.q * gaps.length) ** 2 + bridges.texture.widening * found.roughness * between
    )
