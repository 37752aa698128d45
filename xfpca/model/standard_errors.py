"""Refit the mean by generalised least squares, and give the standard errors of the mean and the eigenvalues.

The formulas are in ``uncertainty``. Theorem 2 is that of Paul and Peng (arXiv:0807.1106).
"""

from dataclasses import dataclass, replace

import numpy as np

from xfpca.model import uncertainty
from xfpca.model.data import ROUGH_SAMPLE, Data
from xfpca.model.information import Information, information_sums, mean_gradient
from xfpca.model.model import Fitted
from xfpca.model.residuals import robust_points
from xfpca.model.uncertainty import Dependence, Uncertainty, generalised_mean
from xfpca.stats.block import Floats
from xfpca.stats.sums import piecewise


@dataclass(frozen=True, eq=False)
class ChannelErrors:
    """The errors of one channel's fit."""

    terms: Floats  # (term, basis function, basis function): the covariance of each term's coefficients
    variances: Floats  # the standard errors of the eigenvalues, over the eigenvalues
    between: Floats  # (mode, mode): see ``between_modes``
    uncertainty: Uncertainty


@dataclass(frozen=True, eq=False)
class FitWithInformation:
    """A fitted model with its information, from which the errors follow once the profiles' correlation is known."""

    fitted: Fitted
    information: Information
    inverse: Floats  # the inverse of the mean's penalised information
    profiles: int
    points: int
    share: float = 1.0  # the share of the scored profiles from which the model was learnt
    noise_ratio: float = 1.0  # the noise variance with the known errors, over the fitted one

    def unresolved(self) -> float:
        """The variance of the modes that are too faint to be found, over that of the noise.

        It is the variance that one more mode would get from noise alone, given the points that the scores leave spare.
        """
        model = self.fitted.model
        spare = max(self.points - self.profiles * (model.rank + 1), self.points / 3)
        return 0.0 if model.fine else min(model.basis.size / spare, 1.0) * self.noise_ratio

    def errors(self, pairs: Dependence, by_place: Floats | None = None) -> ChannelErrors:
        """The errors, given the sums of correlations over all scored profiles.

        ``by_place`` is described in ``uncertainty.with_along``.
        """
        model, n, pairs = self.fitted.model, self.profiles, pairs.thinned(self.share)
        mean = uncertainty.mean_covariance(self.inverse, self.information, model, pairs, n)
        if by_place is not None:
            mean = uncertainty.with_along(mean, by_place, self.information, model, n)
        modes = uncertainty.mode_covariances(self.information, model)
        relative = self.fitted.relative_variances
        if relative is None:
            relative = uncertainty.relative_variances(modes, model)
        # Theorem 2: the 2 / n of an eigenvalue's relative variance becomes 2 over the effective sample size.
        relative = relative + 2 * np.diag(pairs.squares) / n**2 * pairs.widening(n)
        bias = np.clip(uncertainty.eigenvalue_bias(model, pairs, n), -0.5, 0.5)
        relative = (relative + bias**2) / (1 + bias) ** 2  # the scatter scales with the true eigenvalue
        relative = np.maximum(relative, 2 / max(n - len(model.terms), 1))  # North's rule, for exactly known scores
        parts = uncertainty.split(mean, modes, self.information, model, n, self.unresolved())
        between = uncertainty.between_modes(self.information, model)
        return ChannelErrors(np.einsum("apaq->apq", mean), np.sqrt(relative), between, parts)


def with_mean_refitted(data: Data, fitted: Fitted, mean_is_final: bool) -> FitWithInformation:
    """Refit the mean under the fitted covariance, with the information from the sample.

    A large fit takes one more pass over all profiles for that, unless ``mean_is_final``.
    """
    model = fitted.model
    if model.fine and mean_is_final:
        data = data.with_sample_of(ROUGH_SAMPLE)
    information = data.sample.map(robust_points, model).total(information_sums, model).scaled(data.growth)
    if data.is_large and mean_is_final:
        _, inverse = generalised_mean(information.mean, np.zeros_like(information.gradient), model)
        return FitWithInformation(fitted, information, inverse, data.survey.profiles, data.survey.points)
    gradient = data.blocks.total(piecewise, mean_gradient, model) if data.is_large else information.gradient
    mean, inverse = generalised_mean(information.mean, gradient, model)
    return FitWithInformation(
        replace(fitted, model=replace(model, mean=mean)), information, inverse, data.survey.profiles, data.survey.points
    )
