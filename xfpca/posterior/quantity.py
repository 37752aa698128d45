"""A fitted variable, which turns posteriors of the shared scores into curves in the user's units.

A ``Quantity`` has one or two channels. ``by_channel`` gives each its own view of the posteriors, and ``Values``
combines the channels' means and variances into an estimate and an error.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xfpca.model.evidence import Posterior
from xfpca.model.frame import Frame, standardise
from xfpca.model.joint import ChannelModes
from xfpca.model.model import Model
from xfpca.model.uncertainty import Uncertainty
from xfpca.model.values import Values
from xfpca.posterior.curves import climatology_at, curve_variances, curves_at, mean_shift
from xfpca.stats.block import Block, Bools, Floats
from xfpca.stats.stacks import outer

# The rows of an answer. Only linear values have a symmetric interval, and a noise that is the same in all profiles.
ROWS = ("estimate", "standard_error")
SKEWED_ROWS = (*ROWS, "noise_variance", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Channel(ChannelModes):
    """One channel of a fitted variable: its model and mixing, its units, and the errors of its fit."""

    frame: Frame
    uncertainty: Uncertainty


@dataclass(frozen=True, eq=False)
class ProfilePosteriors:
    """All that an answer needs to know about some profiles, or about some places and times."""

    posterior: Posterior | None  # of the shared scores; None for the mean alone
    settings: Floats  # (profile, [time, floor, covariates...]), as ``Places.settings``
    points: Block | None = None  # of one variable, as measured
    usual: bool = False  # whether the answer is the climatology, which has no trend and nothing private to a profile
    extra: Floats | None = None  # further numbers for each profile, such as its whitened draws
    is_measured: bool = False  # whether they are profiles with points of their own
    has_private: bool = True  # if not, the errors leave out what is independent from place to place

    @property
    def time(self) -> Floats:
        return self.settings[:, 0]

    @property
    def floor(self) -> Floats:
        return self.settings[:, 1]

    @property
    def covariates(self) -> Floats:
        return self.settings[:, 2:]

    def is_wet(self, levels: Floats) -> Bools:
        """Whether each level lies above the sea floor, as (profile, level)."""
        return levels * np.sign(self.floor)[:, None] <= np.abs(self.floor)[:, None]

    def rows(self, rows: slice | Bools) -> "ProfilePosteriors":
        points = self.points and (self.points.rows(rows) if isinstance(rows, slice) else self.points.profiles(rows))
        posterior = self.posterior and self.posterior[rows]
        return replace(self, posterior=posterior, settings=self.settings[rows], points=points, extra=None)


def settings_of(block: Block) -> Floats:
    """The ``ProfilePosteriors.settings`` of a block's profiles, with no sea floor."""
    covariates = [] if block.covariates is None else [block.covariates]
    return np.column_stack([block.time, np.full(len(block), np.inf), *covariates])


@dataclass(frozen=True, eq=False)
class ChannelView:
    """What is known of some profiles in one channel, on that channel's modes and in standardised units."""

    channel: Channel
    posterior: Posterior
    z: Floats
    points: Block | None
    usual: bool
    lacking: Floats | None  # (profile, basis function, covariate): a root of the error from missing covariates

    def of_lacking(self, rows: Floats) -> Floats | float:
        """The variance that missing covariates add to the linear functions with these rows."""
        return 0.0 if self.lacking is None else np.sum((rows @ self.lacking) ** 2, axis=2)

    def linear(self, rows: Floats, unknown: Floats) -> tuple[Floats, Floats]:
        """The means and the variances of linear functionals of the smooth profiles, in standardised units.

        ``rows`` holds each functional's values on the basis functions, and ``unknown`` those on ``unknown_curves``.
        """
        given = self.posterior, self.z, rows, self.channel.model, self.channel.uncertainty
        estimate, variance = climatology_at(*given)
        if self.usual:
            return estimate, variance
        return estimate, curve_variances(*given) + np.sum(unknown**2, axis=1) + self.of_lacking(rows)


def _lacking(model: Model, roots: Floats, posterior: Posterior | None) -> Floats:
    """The effects of the missing covariates, less the part that the scores of a measured profile have absorbed."""
    effects = model.mean[:, -roots.shape[1] :]
    if posterior is not None:
        along = (model.loadings / model.variances).T @ model.basis.gram @ effects
        effects = effects - model.loadings @ (along - posterior.covariance @ along)
    return effects @ roots


@dataclass(frozen=True, eq=False)
class Quantity:
    values: Values
    channels: Sequence[Channel]

    @property
    def frame(self) -> Frame:
        """The frame of the first channel. All channels have the same levels."""
        return self.channels[0].frame

    def standardised(self, points: Block, channel: int) -> Block:
        return standardise(self.values.channel(points, channel), self.channels[channel].frame)

    def by_channel(self, known: ProfilePosteriors) -> Iterator[ChannelView]:
        terms = self.channels[0].model.terms
        z = terms.usual_at(known.time) if known.usual else terms.at(known.time, known.covariates)
        roots = None if known.usual else terms.lacking(known.covariates)
        for k, channel in enumerate(self.channels):
            if not known.has_private:
                # An error of the modes is multiplied by the scores. Nearby places share those, but measured profiles do
                # not.
                along, off = channel.uncertainty.modes_along, channel.uncertainty.modes_off * (not known.is_measured)
                shared = replace(channel.uncertainty, unresolved=0.0, modes_along=0 * along, modes_off=off)
                channel = replace(channel, model=replace(channel.model, texture=None), uncertainty=shared)
            if known.posterior is None:
                posterior = Posterior(np.zeros((len(z), channel.model.rank)), mean_shift(channel.uncertainty, z))
            else:
                posterior = channel.channel_posterior(known.posterior)
            points = None if known.points is None else self.standardised(known.points, k)
            lacking = (
                None if roots is None else _lacking(channel.model, roots, posterior if known.is_measured else None)
            )
            yield ChannelView(channel, posterior, z, points, known.usual, lacking)

    def moments(self, levels: Floats, known: ProfilePosteriors) -> tuple[Floats, Floats]:
        """Each channel's estimate and the variance of its error, unstandardised: (channel, profile, level)."""
        t = self.frame.on_levels(levels, np.positive)
        centre, variance = np.empty((2, len(self.channels), len(known.time), len(t)))
        for k, view in enumerate(self.by_channel(known)):
            model, frame, inside = view.channel.model, view.channel.frame, np.nan_to_num(t)
            if known.usual:
                standardised = climatology_at(
                    view.posterior, view.z, model.basis.at(inside), model, view.channel.uncertainty
                )
            else:
                lacking = 0.0 if view.lacking is None else view.of_lacking(model.basis.at(inside))
                standardised = curves_at(
                    view.posterior, view.z, inside, model, view.channel.uncertainty, view.points, lacking
                )
            spread = np.where(np.isnan(t), np.nan, frame.spread)
            centre[k], variance[k] = frame.offset + spread * standardised[0], spread**2 * standardised[1]
        return centre, variance

    def curves(self, levels: Floats, rows: tuple[str, ...], known: ProfilePosteriors) -> Floats:
        """The named ``rows`` of the answer at the user's levels, as (profile, row, level)."""
        (centre, variance), values = self.moments(levels, known), self.values
        variance = (values.of_mean if known.usual else values.of_profile)(centre, variance)
        squares = values.variance(centre, variance)
        by_name = {"estimate": values.back(centre), "standard_error": np.sqrt(squares)}
        if "noise_variance" in rows:
            measured = variance + self.of_channels(Model.noise_variance, levels)[:, None]
            by_name["noise_variance"] = values.variance(centre, measured) - squares
            by_name["lower"], by_name["upper"] = values.interval(centre, variance)
        if "support" in rows:
            removed = self._removed(levels, known)
            by_name["support"] = removed / (removed + variance.sum(axis=0) + 1e-300)
        return np.stack([by_name[name] for name in rows], axis=1)

    def _removed(self, levels: Floats, known: ProfilePosteriors) -> Floats:
        """The variance that the data have removed at places on a map, over all channels: (place, level)."""
        total = np.zeros((len(known.time), len(levels)))
        for rows, channel in zip(self.basis_rows(levels), self.channels, strict=True):
            assert known.posterior is not None and known.posterior.removed is not None
            curves = rows @ channel.model.loadings @ channel.mixing
            total += known.posterior.removed.reshape(len(total), -1) @ outer(curves, curves).reshape(len(levels), -1).T
        return np.maximum(total, 0.0)

    def of_channels(self, variance: Callable[[Model, Floats], Floats], levels: Floats) -> Floats:
        """One of the model's variances in each channel, unstandardised, as (channel, level)."""
        t = self.frame.on_levels(levels, np.positive)
        variances = [channel.frame.spread**2 * variance(channel.model, np.nan_to_num(t)) for channel in self.channels]
        return np.where(np.isnan(t), np.nan, variances)

    def noise_variance(self, levels: Floats) -> Floats:
        """The noise variance of the value, of its logarithm or of its angle."""
        return self.values.on_scale(self.of_channels(Model.noise_variance, levels))

    def fine_variance(self, levels: Floats) -> Floats:
        return self.values.on_scale(self.of_channels(Model.fine_variance, levels))

    def typical_error_variance(self, levels: Floats) -> Floats:
        return self.values.on_scale(
            np.outer([channel.frame.typical_error**2 for channel in self.channels], np.ones(len(levels)))
        )

    def basis_rows(self, levels: Floats) -> list[Floats]:
        """For each channel, its basis functions times its spread; NaN outside the domain."""
        return [
            channel.frame.spread * channel.frame.on_levels(levels, channel.model.basis.at) for channel in self.channels
        ]

    def shapes(self, levels: Floats) -> Floats:
        """(channel, level, curve): the terms of the mean and the shared modes, unstandardised."""
        shapes = [
            rows @ np.hstack([channel.model.mean, channel.model.loadings @ channel.mixing])
            for rows, channel in zip(self.basis_rows(levels), self.channels, strict=True)
        ]
        for curves, channel in zip(shapes, self.channels, strict=True):
            curves[:, 0] += channel.frame.offset
        return np.stack(shapes)
