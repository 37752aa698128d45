"""A fitted variable: from what is known of some profiles to their curves, in the user's units."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xfpca.model.evidence import Posterior
from xfpca.model.frame import Frame, standardise
from xfpca.model.joint import Share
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
class Channel(Share):
    frame: Frame
    uncertainty: Uncertainty


@dataclass(frozen=True, eq=False)
class Known:
    """What is known of some profiles."""

    posterior: Posterior | None  # of the shared scores; None for the mean alone
    settings: Floats  # as ``Places.settings``
    points: Block | None = None  # of one variable, as measured
    usual: bool = False  # whether they stand for the climatology, which has nothing private and no trend
    extra: Floats | None = None  # a row for each, that the answer was given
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
        """(profile, level)."""
        return levels * np.sign(self.floor)[:, None] <= np.abs(self.floor)[:, None]

    def rows(self, rows: slice | Bools) -> "Known":
        points = self.points and (self.points.rows(rows) if isinstance(rows, slice) else self.points.profiles(rows))
        posterior = self.posterior and self.posterior[rows]
        return replace(self, posterior=posterior, settings=self.settings[rows], points=points, extra=None)


def settings_of(block: Block) -> Floats:
    """Of its profiles, without a floor."""
    covariates = [] if block.covariates is None else [block.covariates]
    return np.column_stack([block.time, np.full(len(block), np.inf), *covariates])


@dataclass(frozen=True, eq=False)
class OfChannel:
    """The same for one channel, in its own modes and standardised units."""

    channel: Channel
    posterior: Posterior
    z: Floats
    points: Block | None
    usual: bool
    lacking: Floats | None  # (profile, basis function, covariate): curves with standard normal scores, for missing ones

    def of_lacking(self, rows: Floats) -> Floats | float:
        """The variance that missing covariates add to the linear functions with these rows."""
        return 0.0 if self.lacking is None else np.sum((rows @ self.lacking) ** 2, axis=2)

    def linear(self, rows: Floats, unknown: Floats) -> tuple[Floats, Floats]:
        """The estimates and the variances of linear functions of the smooth profiles, without the offset.

        They are given by what they make of the basis functions, and of ``unknown_curves``.
        """
        given = self.posterior, self.z, rows, self.channel.model, self.channel.uncertainty
        estimate, variance = climatology_at(*given)
        if self.usual:
            return estimate, variance
        return estimate, curve_variances(*given) + np.sum(unknown**2, axis=1) + self.of_lacking(rows)


def _lacking(model: Model, roots: Floats, posterior: Posterior | None) -> Floats:
    """The effects of the missing covariates, less what the scores of a measured profile have taken up of them."""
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
        """For its levels, which all channels share."""
        return self.channels[0].frame

    def standardised(self, points: Block, channel: int) -> Block:
        return standardise(self.values.channel(points, channel), self.channels[channel].frame)

    def by_channel(self, known: Known) -> Iterator[OfChannel]:
        terms = self.channels[0].model.terms
        z = terms.usual_at(known.time) if known.usual else terms.at(known.time, known.covariates)
        roots = None if known.usual else terms.lacking(known.covariates)
        for k, channel in enumerate(self.channels):
            if not known.has_private:
                # The modes' errors go with the scores, whose signs differ between profiles, but not between places.
                along, off = channel.uncertainty.modes_along, channel.uncertainty.modes_off * (not known.is_measured)
                shared = replace(channel.uncertainty, unresolved=0.0, modes_along=0 * along, modes_off=off)
                channel = replace(channel, model=replace(channel.model, texture=None), uncertainty=shared)
            if known.posterior is None:
                own = Posterior(np.zeros((len(z), channel.model.rank)), mean_shift(channel.uncertainty, z))
            else:
                own = channel.own(known.posterior)
            points = None if known.points is None else self.standardised(known.points, k)
            lacking = None if roots is None else _lacking(channel.model, roots, own if known.is_measured else None)
            yield OfChannel(channel, own, z, points, known.usual, lacking)

    def moments(self, levels: Floats, known: Known) -> tuple[Floats, Floats]:
        """Each channel's estimate and the variance of its error, unstandardised: (channel, profile, level)."""
        t = self.frame.on_levels(levels, np.positive)
        centre, variance = np.empty((2, len(self.channels), len(known.time), len(t)))
        for k, own in enumerate(self.by_channel(known)):
            model, frame, inside = own.channel.model, own.channel.frame, np.nan_to_num(t)
            if known.usual:
                found = climatology_at(own.posterior, own.z, model.basis.at(inside), model, own.channel.uncertainty)
            else:
                lacking = 0.0 if own.lacking is None else own.of_lacking(model.basis.at(inside))
                found = curves_at(own.posterior, own.z, inside, model, own.channel.uncertainty, own.points, lacking)
            spread = np.where(np.isnan(t), np.nan, frame.spread)
            centre[k], variance[k] = frame.offset + spread * found[0], spread**2 * found[1]
        return centre, variance

    def curves(self, levels: Floats, rows: tuple[str, ...], known: Known) -> Floats:
        """(profile, row, level)."""
        (centre, variance), values = self.moments(levels, known), self.values
        variance = (values.of_mean if known.usual else values.of_profile)(centre, variance)
        squares = values.variance(centre, variance)
        found = {"estimate": values.back(centre), "standard_error": np.sqrt(squares)}
        if "noise_variance" in rows:
            measured = variance + self.of_channels(Model.noise_variance, levels)[:, None]
            found["noise_variance"] = values.variance(centre, measured) - squares
            found["lower"], found["upper"] = values.interval(centre, variance)
        if "support" in rows:
            removed = self._removed(levels, known)
            found["support"] = removed / (removed + variance.sum(axis=0) + 1e-300)
        return np.stack([found[name] for name in rows], axis=1)

    def _removed(self, levels: Floats, known: Known) -> Floats:
        """The variance that the data have removed at places on a map, over all channels: (place, level)."""
        total = np.zeros((len(known.time), len(levels)))
        for rows, channel in zip(self.basis_rows(levels), self.channels, strict=True):
            assert known.posterior is not None and known.posterior.removed is not None
            curves = rows @ channel.model.loadings @ channel.mixing
            total += known.posterior.removed.reshape(len(total), -1) @ outer(curves, curves).reshape(len(levels), -1).T
        return np.maximum(total, 0.0)

    def of_channels(self, variance: Callable[[Model, Floats], Floats], levels: Floats) -> Floats:
        """(channel, level), unstandardised."""
        t = self.frame.on_levels(levels, np.positive)
        found = [own.frame.spread**2 * variance(own.model, np.nan_to_num(t)) for own in self.channels]
        return np.where(np.isnan(t), np.nan, found)

    def noise_variance(self, levels: Floats) -> Floats:
        """On the values' own scale, as the next is."""
        return self.values.on_scale(self.of_channels(Model.noise_variance, levels))

    def fine_variance(self, levels: Floats) -> Floats:
        return self.values.on_scale(self.of_channels(Model.fine_variance, levels))

    def typical_error_variance(self, levels: Floats) -> Floats:
        return self.values.on_scale(
            np.outer([own.frame.typical_error**2 for own in self.channels], np.ones(len(levels)))
        )

    def basis_rows(self, levels: Floats) -> list[Floats]:
        """For each channel, its basis functions times its spread; NaN outside the domain."""
        return [own.frame.spread * own.frame.on_levels(levels, own.model.basis.at) for own in self.channels]

    def shapes(self, levels: Floats) -> Floats:
        """(channel, level, curve): the terms of the mean and the shared modes, unstandardised."""
        found = [
            rows @ np.hstack([own.model.mean, own.model.loadings @ own.mixing])
            for rows, own in zip(self.basis_rows(levels), self.channels, strict=True)
        ]
        for curves, own in zip(found, self.channels, strict=True):
            curves[:, 0] += own.frame.offset
        return np.stack(found)
