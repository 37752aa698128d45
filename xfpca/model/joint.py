"""The modes that several channels share, as in multivariate FPCA (Happ and Greven 2018).

Each channel keeps its own model, and its scores are ``mixing @`` the shared scores. The shared modes are the principal
axes of the weighted covariance of all the channels' scores. A fit of one channel has the identity for ``mixing``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xfpca.model.covariates import Predictors
from xfpca.model.evidence import Evidence, Posterior
from xfpca.model.model import LOBE, Model
from xfpca.model.roughness import BANDS
from xfpca.model.standard_errors import ChannelErrors
from xfpca.model.terms import Terms
from xfpca.model.uncertainty import Dependence, turning
from xfpca.stats.block import Floats


@dataclass(frozen=True, eq=False)
class ChannelModes:
    """One channel's part in the shared modes."""

    model: Model
    mixing: Floats  # (channel's mode, shared mode)
    weight: float  # on the channel's variance, so that channels in different units can be compared
    place: int  # among the fit's channels

    @cached_property
    def is_whole(self) -> bool:
        """Whether the channel's modes are the shared ones, so that no mixing is needed."""
        return np.array_equal(self.mixing, np.eye(self.model.rank))

    @property
    def variances(self) -> Floats:
        """The weighted variance that each of the channel's modes gives to each shared mode."""
        return self.weight * self.model.variances[:, None] * self.mixing**2

    def channel_posterior(self, posterior: Posterior) -> Posterior:
        """The posterior of this channel's scores, from that of the shared ones."""
        roughness = None if posterior.roughness is None else posterior.roughness[:, self.bands]
        if self.is_whole:
            return Posterior(posterior.mean, posterior.covariance, roughness)
        return Posterior(posterior.mean @ self.mixing.T, self.mixing @ posterior.covariance @ self.mixing.T, roughness)

    @property
    def bands(self) -> slice:
        """This channel's bands of roughness, among those of all channels."""
        return slice(self.place * BANDS, (self.place + 1) * BANDS)

    def shared(self, evidence: Evidence) -> Evidence:
        """This channel's evidence, as evidence on the shared scores."""
        return Evidence(evidence.shift @ self.mixing, self.mixing.T @ evidence.precision @ self.mixing)

    def dependence(self, pairs: Dependence) -> Dependence:
        """The sums of correlations for this channel's modes, from those for the shared modes."""
        parts = self.mixing**2 / np.sum(self.mixing**2, axis=1, keepdims=True)
        return Dependence(np.tensordot(parts, pairs.terms, 1), parts @ pairs.squares @ parts.T)


@dataclass(frozen=True, eq=False)
class ScoreErrors:
    """What the fit's own errors add to those of the shared scores."""

    mean_along: Floats  # (term, term, mode, mode): the covariance of the mean's error, as a shift of the scores
    turning: Floats  # (mode, mode): the variance of the angle by which one mode is turned toward another


@dataclass(frozen=True, eq=False)
class Modes:
    """The shared modes of all channels. They are all that a solver knows of the model."""

    shares: Sequence[ChannelModes]
    predictors: Predictors | None = None

    def with_predictors(self, predictors: Predictors) -> Self:
        """The modes with one more score for each predictor. No channel depends on those scores."""
        padding = (0, 0), (0, len(predictors.columns))
        return type(self)([replace(share, mixing=np.pad(share.mixing, padding)) for share in self.shares], predictors)

    @property
    def predicting(self) -> Floats:
        """The predictors as combinations of the shared scores: (predictor, shared score)."""
        return self.predictors.mixing if self.predictors else np.zeros((0, self.rank))

    @classmethod
    def of(cls, models: Sequence[Model], weights: Sequence[float], covariance: Floats) -> Self:
        """The principal axes of the weighted channels. ``covariance`` is that of all the channels' scores."""
        sizes = np.sqrt(np.concatenate([w * model.variances for w, model in zip(weights, models, strict=True)]))
        mixing = np.eye(len(sizes))
        if len(models) > 1:
            root = np.linalg.cholesky(covariance)
            axes, _, turn = np.linalg.svd(sizes[:, None] * root)
            first = np.argmax(np.abs(axes) >= LOBE * np.abs(axes).max(axis=0), axis=0)
            mixing = root @ turn.T * np.sign(axes[first, np.arange(len(sizes))])
        rows = np.split(mixing, np.cumsum([model.rank for model in models])[:-1])
        return cls(
            [ChannelModes(*arguments) for arguments in zip(models, rows, weights, range(len(models)), strict=True)]
        )

    @property
    def rank(self) -> int:
        return self.shares[0].mixing.shape[1]

    @property
    def terms(self) -> Terms:
        return self.shares[0].model.terms

    @cached_property
    def variances(self) -> Floats:
        """The shared eigenvalues. A predictor's extra score gets a tiny one, so that it is always sorted last."""
        variances = np.vstack([share.variances for share in self.shares]).sum(axis=0)
        return np.where(variances > 0, variances, 1e-6 * variances[variances > 0].min())

    def errors(self, by_channel: Sequence[ChannelErrors], pairs: Dependence, n: int) -> tuple[Floats, ScoreErrors]:
        """The relative standard errors of the shared eigenvalues, and the errors of the scores, from the channels'."""
        relative, between, along = np.zeros(self.rank), np.full((self.rank, self.rank), 1 / n), 0.0 * pairs.squares
        for share, errors in zip(self.shares, by_channel, strict=True):
            parts, mean_along = share.variances / self.variances, errors.uncertainty.mean_along
            relative += errors.variances**2 @ parts
            between += parts.T @ (errors.between - 1 / n) @ parts
            # Linked channels err alike, so a shared mode's error is a mean of theirs, and not a sum.
            along = along + (
                mean_along
                if share.is_whole
                else (np.einsum("abkk->abk", mean_along) @ parts)[..., None] * np.eye(self.rank)
            )
        return np.sqrt(relative), ScoreErrors(along, turning(between + pairs.squares / n**2, self.variances))
