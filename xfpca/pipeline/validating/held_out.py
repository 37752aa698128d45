"""How well a fit and the baseline predict the points of one block that were held out, as sums by level."""

import numpy as np

from xfpca.model.evidence import Columns
from xfpca.model.frame import Frame
from xfpca.model.model import Model
from xfpca.posterior.quantity import ProfilePosteriors, Quantity, settings_of
from xfpca.stats.block import Block, Floats, Ints

BINS = 20
# Each profile of a piece is evaluated at the held-out levels of all, so small pieces keep the work linear.
PIECE_PROFILES, PIECE_POINTS = 32, 512


def error_sums(part: tuple[Block, Block, Floats], quantity: Quantity, axis: Frame, columns: Columns) -> Floats:
    """Sum the errors of one block. ``part`` holds its remaining points, its held-out ones and its packed posteriors.

    The rows are the number of points, the fit's squared errors, the points inside its interval, and the baseline's
    squared errors. The columns are even bins of ``axis``.
    """
    is_held = part[1].row_size > 0
    remaining, held, table = part[0].profiles(is_held), part[1].profiles(is_held), part[2][is_held]
    sums, first = np.zeros((4, BINS)), 0
    for piece in held.pieces(PIECE_PROFILES, PIECE_POINTS) if len(held) else ():
        rows = slice(first, first := first + len(piece))
        known = ProfilePosteriors(
            columns.posterior(table[rows]), settings_of(piece), remaining.rows(rows), is_measured=True
        )
        terms = *_of_fit(piece, known, quantity), of_baseline(piece, remaining.rows(rows), quantity)
        sums += [np.bincount(bins_of(piece, axis), weights, BINS) for weights in (None, *terms)]
    return sums


def bins_of(held: Block, axis: Frame) -> Ints:
    return np.minimum((axis.unit(held.level) * BINS).astype(np.int64), BINS - 1)


def _at_points(held: Block, known: ProfilePosteriors, quantity: Quantity) -> tuple[Floats, Floats]:
    """Each channel's estimate, and the variance of a new measurement about it: (channel, point)."""
    levels, place = np.unique(held.level, return_inverse=True)
    centre, variance = quantity.moments(levels, known)
    noise = quantity.of_channels(Model.noise_variance, levels)[:, place]
    for k, channel in enumerate(quantity.channels):
        if (known_errors := quantity.standardised(held, k).error_variance) is not None:
            noise[k] += channel.frame.spread**2 * known_errors
    return centre[:, held.owner, place], variance[:, held.owner, place] + noise


def _of_fit(held: Block, known: ProfilePosteriors, quantity: Quantity) -> tuple[Floats, Floats]:
    """At each held-out point: the fit's squared error, and 1 if the point lies inside the 95% interval."""
    values, (centre, variance) = quantity.values, _at_points(held, known, quantity)
    estimate, (low, high) = values.back(centre), values.interval(centre, variance)
    error = values.difference(held.value, estimate)
    return error**2, 1.0 * ((low - estimate <= error) & (error <= high - estimate))


def of_baseline(held: Block, remaining: Block, quantity: Quantity) -> Floats:
    """The squared errors of linear interpolation or, for a profile with no remaining point, of the mean profile."""
    guess, has_points = np.empty(len(held.value)), remaining.row_size[held.owner] > 0
    if has_points.any():
        guess[has_points] = interpolated(held.points(has_points), remaining.rising(), quantity)
    if not has_points.all():
        centre, _ = _at_points(held.points(~has_points), ProfilePosteriors(None, settings_of(held)), quantity)
        guess[~has_points] = quantity.values.back(centre)
    return quantity.values.difference(held.value, guess) ** 2


def interpolated(held: Block, remaining: Block, quantity: Quantity) -> Floats:
    """Interpolate each profile linearly on the scaled axis, as ``np.interp`` would. Angles go the shorter way round."""
    t, known = quantity.frame.unit(held.level), quantity.frame.unit(remaining.level)
    after = np.searchsorted(2 * remaining.owner + known, 2 * held.owner + t)
    first, last = remaining.starts[held.owner], remaining.starts[held.owner + 1] - 1
    below, above = np.clip(after - 1, first, last), np.clip(after, first, last)
    gap = known[above] - known[below]
    share = np.divide(t - known[below], gap, out=np.zeros(len(t)), where=gap > 0)
    return remaining.value[below] + share * quantity.values.difference(remaining.value[above], remaining.value[below])
