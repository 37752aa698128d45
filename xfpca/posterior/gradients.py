"""The derivative of each profile's smooth part, by the user's level. Fine structure is too rough to have one."""

import numpy as np

from xfpca.model.values import MOST_LOG_VARIANCE
from xfpca.posterior.curves import unknown_curves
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
    unit, per_level = frame.spread, frame.spread / np.maximum(frame.stretch(t), 1e-100)
    return np.stack(
        [frame.offset + unit * m, unit**2 * v, per_level * slope, per_level**2 * of_slope, unit * per_level * c]
    )
