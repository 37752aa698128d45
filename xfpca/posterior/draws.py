"""Plausible true profiles: jointly along the level, and across profiles.

A profile's own random numbers come from its number, so they do not depend on which others are drawn with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.model.model import Model
from xfpca.model.roughness import fine_factor
from xfpca.posterior.curves import bridged, unknown_curves
from xfpca.posterior.fine_structure import Bridges, Gaps
from xfpca.posterior.heave import displaced, grid_of, monotone, resampled, usual_gradient, usual_heave
from xfpca.posterior.quantity import Channel, Known, OfChannel, Quantity
from xfpca.stats.block import Bools, Floats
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
class Heave:
    """The displacements of some profiles, which all their variables share."""

    models: Sequence[Model]
    randoms: Generators

    @property
    def length(self) -> float:
        return max(model.texture.length for model in self.models if model.texture)

    def sources(self, t: Floats, gaps: Gaps, count: int) -> Floats:
        """(profile, draw, level): where the water at t came from. It does not cross a measured point."""
        gaps = Gaps(gaps.below, gaps.above, gaps.down, gaps.up, self.length)
        # The factor was calibrated between points. Elsewhere, the fine structure has its whole variance as it is.
        factor = np.exp(np.mean([np.log(model.texture.heave) for model in self.models if model.texture]))
        size = usual_heave(self.models, t) * np.where(np.isfinite(gaps.down + gaps.up), factor, 1.0)
        heave = size[:, None] * _wander(t, gaps, self.randoms, count)
        return displaced(t, heave, np.maximum(t - gaps.down, 0.0)[:, None], np.minimum(t + gaps.up, 1.0)[:, None])

    def of_those(self, some: Bools) -> Self:
        return type(self)(self.models, [self.randoms[k] for k in np.flatnonzero(some).tolist()])


@dataclass(frozen=True, eq=False)
class Drawer:
    quantity: Quantity
    errors: Sequence[FitErrors]
    key: tuple[int, ...]  # the last is the variable's index
    heaved: Sequence[Model]  # those of all variables whose fine structure is drawn as heave

    @classmethod
    def of(cls, quantity: Quantity, count: int, *key: int, joint: Sequence[Quantity] = ()) -> Self:
        random = np.random.default_rng([1, *key])
        models = [channel.model for each in joint for channel in each.channels]
        heaved = [model for model in models if model.texture and model.texture.heave > 0]
        return cls(quantity, [FitErrors.of(channel, count, random) for channel in quantity.channels], key, heaved)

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
            heave = None
            if own.channel.model in self.heaved:
                shared = [np.random.default_rng([4, *self.key[:-1], number]) for number in numbers]
                heave = Heave(self.heaved, shared)
            found.append(drawn := _of_channel(own, errors, t, away @ own.channel.mixing.T, randoms, heave))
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


def _of_channel(
    own: OfChannel, errors: FitErrors, t: Floats, away: Floats, randoms: Generators, heave: Heave | None
) -> Floats:
    """``away`` is each draw's departure from the expected scores. The terms are those of ``curves_at``."""
    model, uncertainty, (n, count, rank) = own.channel.model, own.channel.uncertainty, away.shape
    levels = grid_of(model) if heave and own.points is None else t
    rows, unknown = model.basis.at(levels), unknown_curves(levels, model, uncertainty)
    private, curves = _normals(randoms, count, rank + unknown.shape[1]), (rows @ model.curves).T
    shift = np.einsum("ia,dak->idk", own.z, errors.along) + private[..., :rank] @ root_of(uncertainty.modes_along)
    z = np.broadcast_to(own.z[:, None], (n, count, own.z.shape[1]))
    scores = own.posterior.mean[:, None] + away
    weights = np.concatenate([z, scores + shift @ own.posterior.covariance, private[..., rank:]], axis=2)
    shapes = np.concatenate([curves + errors.off @ rows.T, np.broadcast_to(unknown.T, (count, *unknown.T.shape))], 1)
    if heave and own.points is None:
        return resampled(weights, shapes, levels, heave.sources(t, Gaps.open((n, len(t)), heave.length), count))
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
        moved = heave.of_those(some) if heave and bridges.texture is model.texture else None
        found[some] = _through(bridges, t, rows, expected[some], away[some], of_fit, theirs, moved)
    return found


def _through(
    bridges: Bridges,
    t: Floats,
    rows: Floats,
    expected: Floats,
    away: Floats,
    of_fit: Floats,
    randoms: Generators,
    heave: Heave | None,
) -> Floats:
    smooth, count = bridges.on_levels(t, rows, expected), away.shape[1]
    found = bridges.at(smooth)
    gaps, at_points = found.gaps, _at_points(bridges, randoms, count)
    fine = gaps.w_down[..., None] * at_points[gaps.below] + gaps.w_up[..., None] * at_points[gaps.above]
    between = np.sqrt(bridges.texture.widening * found.roughness)[:, None] * _wander(t, gaps, randoms, count)
    of_scores = found.doubt @ np.linalg.pinv(bridges.posterior.root()) @ away.swapaxes(1, 2)
    total = bridges.corrected(found)[..., None] + of_scores + smooth.spread[..., None] * fine
    added = total.swapaxes(1, 2) + smooth.spread[..., None, :] * between + np.sqrt(gaps.unknown)[:, None] * of_fit
    if heave is None:
        return added
    moved, gradient = monotone(bridges, gaps, heave.sources(t, gaps, count))
    steep, inside = (
        np.minimum(np.abs(gradient) / usual_gradient(bridges.model, t), 1.0),
        np.isfinite(gaps.down + gaps.up),
    )
    moved += (smooth.spread[..., None] * fine).swapaxes(1, 2) * steep * inside[:, None]
    # Across a gap far wider than the record's, only the modes know the stratification. So they do past a profile's
    # ends, though a layer that is mixed at the end goes on for a while.
    gap = np.where(inside, gaps.down + gaps.up, 2 * np.minimum(gaps.down, gaps.up))
    of_modes = np.maximum(np.clip(2 * gap / bridges.texture.span - 1, 0, 1)[:, None], steep * ~inside[:, None])
    return moved + of_modes * (added - moved)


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
