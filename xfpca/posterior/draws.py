"""Posterior draws of the true profiles, jointly along the level and across profiles.

A draw adds up the parts of the error in ``curves``. The solver gives whitened draws of the scores, which carry the
correlation between profiles. The errors of the fit are shared by all profiles. The rest is drawn for each profile from
a generator that is seeded with the profile's number, so it does not depend on which others are drawn with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.model.model import Model
from xfpca.model.roughness import fine_factor
from xfpca.posterior.curves import bridge_groups, unknown_curves
from xfpca.posterior.fine_structure import Bridges, Gaps
from xfpca.posterior.heave import displaced, grid_of, monotone, resampled, usual_gradient, usual_heave
from xfpca.posterior.quantity import Channel, ChannelView, ProfilePosteriors, Quantity
from xfpca.stats.block import Bools, Floats
from xfpca.stats.stacks import one_matrix, root_of

Generators = Sequence[np.random.Generator]


@dataclass(frozen=True, eq=False)
class FitErrors:
    """Draws of the errors of one channel's fit. All profiles share them, so they do not average out."""

    off: Floats  # (draw, curve, basis function): of the terms of the mean and of the loadings, off the modes
    along: Floats  # (draw, term, mode): of the terms of the mean, as a shift of the scores

    @classmethod
    def of(cls, channel: Channel, count: int, random: np.random.Generator) -> Self:
        def drawn(covariance: Floats) -> Floats:
            return random.standard_normal((count, len(covariance))) @ root_of(covariance)

        uncertainty, terms = channel.uncertainty, len(channel.model.terms)
        mean, along = (
            drawn(one_matrix(covariances)).reshape(count, terms, -1)
            for covariances in (uncertainty.mean_off, uncertainty.mean_along)
        )
        return cls(
            np.concatenate(
                [mean, np.stack([drawn(covariances) for covariances in uncertainty.modes_off], axis=1)], axis=1
            ),
            along,
        )


@dataclass(frozen=True, eq=False)
class Heave:
    """Draws of the vertical displacement of some profiles, which all their variables share; see ``heave``."""

    models: Sequence[Model]
    randoms: Generators

    @property
    def length(self) -> float:
        return max(model.texture.length for model in self.models if model.texture)

    def sources(self, t: Floats, gaps: Gaps, count: int) -> Floats:
        """The level from which the water at t came, as (profile, draw, level). It never crosses a measured point."""
        gaps = Gaps(gaps.below, gaps.above, gaps.down, gaps.up, self.length)
        # The factor was calibrated between points, so it applies only there.
        factor = np.exp(np.mean([np.log(model.texture.heave) for model in self.models if model.texture]))
        size = usual_heave(self.models, t) * np.where(np.isfinite(gaps.down + gaps.up), factor, 1.0)
        heave = size[:, None] * _bridge_draws(t, gaps, self.randoms, count)
        return displaced(t, heave, np.maximum(t - gaps.down, 0.0)[:, None], np.minimum(t + gaps.up, 1.0)[:, None])

    def select(self, some: Bools) -> Self:
        return type(self)(self.models, [self.randoms[k] for k in np.flatnonzero(some).tolist()])


@dataclass(frozen=True, eq=False)
class CurveSampler:
    """Draws the curves of one variable."""

    quantity: Quantity
    errors: Sequence[FitErrors]
    key: tuple[int, ...]  # the seed; its last number is the variable's index
    heaved: Sequence[Model]  # the models, over all variables, whose fine structure is drawn as heave

    @classmethod
    def of(cls, quantity: Quantity, count: int, *key: int, joint: Sequence[Quantity] = ()) -> Self:
        random = np.random.default_rng([1, *key])
        models = [channel.model for variable in joint for channel in variable.channels]
        heaved = [model for model in models if model.texture and model.texture.heave > 0]
        return cls(quantity, [FitErrors.of(channel, count, random) for channel in quantity.channels], key, heaved)

    def curves(self, levels: Floats, known: ProfilePosteriors) -> Floats:
        """Draws at the user's levels, as (profile, draw, level).

        Each row of ``known.extra`` holds the profile's number, and then the solver's whitened draws of its scores.
        """
        assert known.extra is not None
        t, count = self.quantity.frame.on_levels(levels, np.positive), len(self.errors[0].off)
        whitened = known.extra[:, 1:].reshape(len(known.time), count, -1)
        draws = self.at(np.nan_to_num(t), known, whitened, known.extra[:, 0].astype(np.int64).tolist())
        draws[..., np.isnan(t)] = np.nan
        return draws

    def at(self, t: Floats, known: ProfilePosteriors, whitened: Floats, numbers: Sequence[int]) -> Floats:
        """Draws at t, from whitened draws of the scores as (profile, draw, mode), and the profiles' numbers."""
        assert known.posterior is not None
        deviations, channels = whitened @ known.posterior.root().swapaxes(1, 2), []
        randoms = [np.random.default_rng([2, *self.key, number]) for number in numbers]
        for view, errors in zip(self.quantity.by_channel(known), self.errors, strict=True):
            heave = None
            if view.channel.model in self.heaved:
                shared = [np.random.default_rng([4, *self.key[:-1], number]) for number in numbers]
                heave = Heave(self.heaved, shared)
            channels.append(drawn := _of_channel(view, errors, t, deviations @ view.channel.mixing.T, randoms, heave))
            if view.lacking is not None:
                curves = view.channel.model.basis.at(t) @ view.lacking
                drawn += self._missing(known.time, numbers, drawn.shape[1], curves.shape[2]) @ curves.swapaxes(1, 2)
            drawn *= view.channel.frame.spread
            drawn += view.channel.frame.offset
        return self.quantity.values.back(channels[0][None] if len(channels) == 1 else np.stack(channels))

    def _missing(self, time: Floats, numbers: Sequence[int], *shape: int) -> Floats:
        """Draws of the missing covariates. An index has one value at a time, for all places and all variables."""
        labels = np.where(np.isnan(time), numbers, time.astype(np.float64).view(np.int64) & (2**63 - 1))
        distinct, which = np.unique(labels, return_inverse=True)
        return _normals([np.random.default_rng([3, *self.key[:-1], label]) for label in distinct.tolist()], *shape)[
            which
        ]


def _normals(randoms: Generators, *shape: int) -> Floats:
    return np.stack([random.standard_normal(shape) for random in randoms])


def _of_channel(
    view: ChannelView, errors: FitErrors, t: Floats, deviations: Floats, randoms: Generators, heave: Heave | None
) -> Floats:
    """One channel's standardised draws. ``deviations`` are the draws of its scores, less their posterior mean."""
    model, uncertainty, (n, count, rank) = view.channel.model, view.channel.uncertainty, deviations.shape
    levels = grid_of(model) if heave and view.points is None else t
    rows, unknown = model.basis.at(levels), unknown_curves(levels, model, uncertainty)
    private, curves = _normals(randoms, count, rank + unknown.shape[1]), (rows @ model.curves).T
    shift = np.einsum("ia,dak->idk", view.z, errors.along) + private[..., :rank] @ root_of(uncertainty.modes_along)
    z = np.broadcast_to(view.z[:, None], (n, count, view.z.shape[1]))
    scores = view.posterior.mean[:, None] + deviations
    weights = np.concatenate([z, scores + shift @ view.posterior.covariance, private[..., rank:]], axis=2)
    shapes = np.concatenate([curves + errors.off @ rows.T, np.broadcast_to(unknown.T, (count, *unknown.T.shape))], 1)
    if heave and view.points is None:
        return resampled(weights, shapes, levels, heave.sources(t, Gaps.open((n, len(t)), heave.length), count))
    draws = (weights.swapaxes(0, 1) @ shapes).swapaxes(0, 1)
    if view.points is None:
        if model.texture:
            spread = np.sqrt(model.fine_variance(t) * fine_factor(view.posterior, model, t))
            draws += spread[..., None, :] * _bridge_draws(
                t, Gaps.open((n, len(t)), model.texture.length), randoms, count
            )
        return draws
    expected = np.hstack([view.z, view.posterior.mean]) @ curves
    for group, bridges in bridge_groups(view.points, model, view.posterior):
        of_fit = draws[group] - expected[group, None] - deviations[group] @ curves[-rank:]
        generators = [randoms[k] for k in np.flatnonzero(group).tolist()]
        moved = heave.select(group) if heave and bridges.texture is model.texture else None
        draws[group] = _with_fine_structure(
            bridges, t, rows, expected[group], deviations[group], of_fit, generators, moved
        )
    return draws


def _with_fine_structure(
    bridges: Bridges,
    t: Floats,
    rows: Floats,
    expected: Floats,
    deviations: Floats,
    of_fit: Floats,
    randoms: Generators,
    heave: Heave | None,
) -> Floats:
    """Draws of profiles that follow their points, with the fine structure either added or drawn as heave.

    ``of_fit`` is each draw's share of the fit's errors, which fades toward a measured point.
    """
    smooth, count = bridges.on_levels(t, rows, expected), deviations.shape[1]
    bridge = bridges.at(smooth)
    gaps, at_points = bridge.gaps, _at_points(bridges, randoms, count)
    fine = gaps.w_down[..., None] * at_points[gaps.below] + gaps.w_up[..., None] * at_points[gaps.above]
    between = np.sqrt(bridges.texture.widening * bridge.roughness)[:, None] * _bridge_draws(t, gaps, randoms, count)
    of_scores = bridge.error_root @ np.linalg.pinv(bridges.posterior.root()) @ deviations.swapaxes(1, 2)
    total = bridges.corrected(bridge)[..., None] + of_scores + smooth.spread[..., None] * fine
    added = total.swapaxes(1, 2) + smooth.spread[..., None, :] * between + np.sqrt(gaps.unknown)[:, None] * of_fit
    if heave is None:
        return added
    moved, gradient = monotone(bridges, gaps, heave.sources(t, gaps, count))
    steep, inside = (
        np.minimum(np.abs(gradient) / usual_gradient(bridges.model, t), 1.0),
        np.isfinite(gaps.down + gaps.up),
    )
    moved += (smooth.spread[..., None] * fine).swapaxes(1, 2) * steep * inside[:, None]
    # Only the modes know the stratification across a gap far wider than usual, or beyond a profile's ends. So the draw
    # passes to them there, except that a layer which is mixed at the end continues for a while.
    gap = np.where(inside, gaps.down + gaps.up, 2 * np.minimum(gaps.down, gaps.up))
    of_modes = np.maximum(np.clip(2 * gap / bridges.texture.span - 1, 0, 1)[:, None], steep * ~inside[:, None])
    return moved + of_modes * (added - moved)


def _at_points(bridges: Bridges, randoms: Generators, count: int) -> Floats:
    """Draws of the error of u at the points, as (point, draw).

    By Matheron's rule, they are the errors made in estimating u from data that are simulated from the prior.
    """
    chain, sizes = bridges.chain, bridges.block.row_size.tolist()
    noise, innovations = np.concatenate(
        [r.standard_normal((2, count, n)) for r, n in zip(randoms, sizes, strict=True)], 2
    )
    noise *= np.sqrt(chain.noise)
    errors = (
        chain.noise * chain.transposed_differences(chain.solve_differences(noise, np.sqrt(chain.q) * innovations))
        - noise
    )
    return np.pad((errors / chain.spread).T, ((0, 1), (0, 0)))


def _bridge_draws(t: Floats, gaps: Gaps, randoms: Generators, count: int) -> Floats:
    """Draws of the Ornstein-Uhlenbeck bridge, which is zero at the points, as (profile, draw, level)."""
    order, path = np.argsort(t, kind="stable"), _normals(randoms, len(t), count)
    q_up, unknown = gaps.q_up[:, order], gaps.unknown[:, order]
    memory = np.exp(-np.diff(t[order]) / gaps.length) * q_up[:, 1:] / np.maximum(q_up[:, :-1], 1e-300)
    memory = np.pad(np.where(np.diff(gaps.above[:, order]) == 0, memory, 0.0), ((0, 0), (1, 0)))
    path *= np.sqrt(np.maximum(unknown - memory**2 * np.roll(unknown, 1, axis=1), 0.0))[..., None]
    for k in range(1, len(t)):
        path[:, k] += memory[:, k, None] * path[:, k - 1]
    return (path if (np.diff(order) == 1).all() else path[:, np.argsort(order)]).swapaxes(1, 2)
