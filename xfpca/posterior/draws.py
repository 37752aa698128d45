"""Plausible true profiles: jointly along the level, and across profiles.

A profile's own random numbers come from its number, so they do not depend on which others are drawn with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.model.roughness import fine_factor
from xfpca.posterior.curves import bridged, unknown_curves
from xfpca.posterior.fine_structure import Bridges, Gaps
from xfpca.posterior.quantity import Channel, Known, OfChannel, Quantity
from xfpca.stats.block import Floats
from xfpca.stats.stacks import one_matrix, root_of

Generators = Sequence[np.random.Generator]


@dataclass(frozen=True, eq=False)
class FitErrors:
    """Draws of the errors of one channel's fit. All profiles share them, so they do not average out."""

    off: Floats  # (draw, curve, basis function): of the terms of the mean and the modes
    along: Floats  # (draw, term, mode)

    @classmethod
    def of(cls, channel: Channel, count: int, random: np.random.Generator) -> Self:
        def drawn(covariance: Floats) -> Floats:
            return random.standard_normal((count, len(covariance))) @ root_of(covariance)

        known, terms = channel.uncertainty, len(channel.model.terms)
        mean, along = (drawn(one_matrix(own)).reshape(count, terms, -1) for own in (known.mean_off, known.mean_along))
        return cls(np.concatenate([mean, np.stack([drawn(own) for own in known.modes_off], axis=1)], axis=1), along)


@dataclass(frozen=True, eq=False)
class Drawer:
    quantity: Quantity
    errors: Sequence[FitErrors]
    key: tuple[int, ...]

    @classmethod
    def of(cls, quantity: Quantity, count: int, *key: int) -> Self:
        random = np.random.default_rng([1, *key])
        return cls(quantity, [FitErrors.of(channel, count, random) for channel in quantity.channels], key)

    def curves(self, levels: Floats, known: Known) -> Floats:
        """(profile, draw, level). ``known.extra`` holds each profile's number, and then the solver's shocks."""
        assert known.extra is not None
        t, count = self.quantity.frame.on_levels(levels, np.positive), len(self.errors[0].off)
        shocks = known.extra[:, 1:].reshape(len(known.time), count, -1)
        found = self.at(np.nan_to_num(t), known, shocks, known.extra[:, 0].astype(np.int64).tolist())
        found[..., np.isnan(t)] = np.nan
        return found

    def at(self, t: Floats, known: Known, shocks: Floats, numbers: Sequence[int]) -> Floats:
        assert known.posterior is not None
        away, found = shocks @ known.posterior.root().swapaxes(1, 2), []
        randoms = [np.random.default_rng([2, *self.key, number]) for number in numbers]
        for own, errors in zip(self.quantity.by_channel(known), self.errors, strict=True):
            found.append(drawn := _of_channel(own, errors, t, away @ own.channel.mixing.T, randoms))
            if own.lacking is not None:
                curves = own.channel.model.basis.at(t) @ own.lacking
                drawn += self._missing(known.time, numbers, drawn.shape[1], curves.shape[2]) @ curves.swapaxes(1, 2)
            drawn *= own.channel.frame.spread
            drawn += own.channel.frame.offset
        return self.quantity.values.back(found[0][None] if len(found) == 1 else np.stack(found))

    def _missing(self, time: Floats, numbers: Sequence[int], *shape: int) -> Floats:
        """Draws of the missing covariates. An index has one value at a time, for all places and all variables."""
        labels = np.where(np.isnan(time), numbers, time.astype(np.float64).view(np.int64) & (2**63 - 1))
        distinct, which = np.unique(labels, return_inverse=True)
        return _normals([np.random.default_rng([3, *self.key[:-1], each]) for each in distinct.tolist()], *shape)[which]


def _normals(randoms: Generators, *shape: int) -> Floats:
    return np.stack([random.standard_normal(shape) for random in randoms])


def _of_channel(own: OfChannel, errors: FitErrors, t: Floats, away: Floats, randoms: Generators) -> Floats:
    """``away`` is each draw's departure from the expected scores. The terms are those of ``curves_at``."""
    model, uncertainty, (n, count, rank) = own.channel.model, own.channel.uncertainty, away.shape
    rows, unknown = model.basis.at(t), unknown_curves(t, model, uncertainty)
    private, curves = _normals(randoms, count, rank + unknown.shape[1]), (rows @ model.curves).T
    shift = np.einsum("ia,dak->idk", own.z, errors.along) + private[..., :rank] @ root_of(uncertainty.modes_along)
    z = np.broadcast_to(own.z[:, None], (n, count, own.z.shape[1]))
    scores = own.posterior.mean[:, None] + away
    weights = np.concatenate([z, scores + shift @ own.posterior.covariance, private[..., rank:]], axis=2)
    shapes = np.concatenate([curves + errors.off @ rows.T, np.broadcast_to(unknown.T, (count, *unknown.T.shape))], 1)
    found = (weights.swapaxes(0, 1) @ shapes).swapaxes(0, 1)
    if own.points is None:
        if model.texture:
            spread = np.sqrt(model.fine_variance(t) * fine_factor(own.posterior, model, t))
            found += spread[..., None, :] * _wander(t, Gaps.open((n, len(t)), model.texture.length), randoms, count)
        return found
    expected = np.hstack([own.z, own.posterior.mean]) @ curves
    for some, bridges in bridged(own.points, model, own.posterior):
        of_fit = found[some] - expected[some, None] - away[some] @ curves[-rank:]
        theirs = [randoms[k] for k in np.flatnonzero(some).tolist()]
        found[some] = _through(bridges, t, rows, expected[some], away[some], of_fit, theirs)
    return found


def _through(
    bridges: Bridges, t: Floats, rows: Floats, expected: Floats, away: Floats, of_fit: Floats, randoms: Generators
) -> Floats:
    smooth, count = bridges.on_levels(t, rows, expected), away.shape[1]
    found = bridges.at(smooth)
    gaps, at_points = found.gaps, _at_points(bridges, randoms, count)
    fine = gaps.w_down[..., None] * at_points[gaps.below] + gaps.w_up[..., None] * at_points[gaps.above]
    between = np.sqrt(bridges.texture.widening * found.roughness)[:, None] * _wander(t, gaps, randoms, count)
    of_scores = found.doubt @ np.linalg.pinv(bridges.posterior.root()) @ away.swapaxes(1, 2)
    total = bridges.corrected(found)[..., None] + of_scores + smooth.spread[..., None] * fine
    return total.swapaxes(1, 2) + smooth.spread[..., None, :] * between + np.sqrt(gaps.unknown)[:, None] * of_fit


def _at_points(bridges: Bridges, randoms: Generators, count: int) -> Floats:
    """(point, draw): the errors of the fine structure there. They are those made on imagined data (Matheron's rule)."""
    chain, sizes = bridges.chain, bridges.block.row_size.tolist()
    noise, innovations = np.concatenate(
        [r.standard_normal((2, count, n)) for r, n in zip(randoms, sizes, strict=True)], 2
    )
    noise *= np.sqrt(chain.noise)
    errors = chain.noise * chain.pulls(chain.shocks(noise, np.sqrt(chain.q) * innovations)) - noise
    return np.pad((errors / chain.spread).T, ((0, 1), (0, 0)))


def _wander(t: Floats, gaps: Gaps, randoms: Generators, count: int) -> Floats:
    """(profile, draw, level): the Ornstein-Uhlenbeck process, pinned to zero at the points."""
    order, found = np.argsort(t, kind="stable"), _normals(randoms, len(t), count)
    q_up, unknown = gaps.q_up[:, order], gaps.unknown[:, order]
    memory = np.exp(-np.diff(t[order]) / gaps.length) * q_up[:, 1:] / np.maximum(q_up[:, :-1], 1e-300)
    memory = np.pad(np.where(np.diff(gaps.above[:, order]) == 0, memory, 0.0), ((0, 0), (1, 0)))
    found *= np.sqrt(np.maximum(unknown - memory**2 * np.roll(unknown, 1, axis=1), 0.0))[..., None]
    for k in range(1, len(t)):
        found[:, k] += memory[:, k, None] * found[:, k - 1]
    return (found if (np.diff(order) == 1).all() else found[:, np.argsort(order)]).swapaxes(1, 2)
