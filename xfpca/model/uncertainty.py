"""The sampling errors of the fitted mean, modes and eigenvalues, allowing for correlated profiles.

rho_ij is the correlation between the scores of profiles i and j. Theorem 2 is that of Paul and Peng (arXiv:0807.1106),
and ``information`` defines G.

An error in the mean or in a mode is split in two. The scores of a well-measured profile make up for the part *along*
the modes, so that part counts only as far as the scores are uncertain. The part *off* the modes counts in full.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.model.information import Information
from xfpca.model.model import Model
from xfpca.stats.block import Floats
from xfpca.stats.design import unband
from xfpca.stats.smoothing import Penalties, penalised_terms, spectrum, term_weights
from xfpca.stats.stacks import matrix_function

UNIFORM_ANGLE = np.pi**2 / 48  # the variance of the angle between modes of equal size: uniform within 45 degrees


@dataclass(frozen=True, eq=False)
class Dependence:
    """Sums of rho over the pairs of distinct profiles, by which their correlation widens the fit's errors."""

    terms: Floats  # (mode, term, term): of rho_ij z_i z_j'
    squares: Floats  # (mode, mode): of the product of two modes' rho_ij
    offsets: Floats | float = 0.0  # what lasting differences between series add to ``terms``

    @classmethod
    def none(cls, rank: int, terms: int) -> Self:
        return cls(np.zeros((rank, terms, terms)), np.zeros((rank, rank)))

    def thinned(self, share: float) -> Self:
        """The sums to expect from a random ``share`` of the profiles."""
        return type(self)(share**2 * self.terms, share**2 * self.squares, share**2 * self.offsets)

    def absorbed(self, profiles: int) -> Floats:
        """The share of each mode's variance that the fitted mean absorbs. Its time scale loses about as much."""
        return self.terms.shape[1] * self.terms[:, 0, 0] / profiles**2

    def widening(self, profiles: int) -> Floats:
        """For each mode, a factor that allows for these sums being estimates themselves.

        Let r be the mean of rho over all pairs. To first order, the variance and the time scale are each too low by r
        for every term of the mean. Their product has a relative variance of 4 r, for which Student's t adds about 5 r.
        """
        return 1 + 2 * self.absorbed(profiles) + 5 * self.terms[:, 0, 0] / profiles**2

    def widened(self, profiles: int) -> Floats:
        """``terms`` times ``widening``, plus the offsets."""
        factor = self.widening(profiles)[:, None]
        # An eigenvalue is negative for a cycle that is quicker than the time scale, and is then left as it is.
        return matrix_function(lambda sizes: np.maximum(sizes, sizes * factor), self.terms) + self.offsets

    def effective_size(self, profiles: int, variances: Floats) -> float:
        """Theorem 2's n / (1 + sum rho_ij^2 / n), for the rho of whole profiles."""
        shares = variances / variances.sum()
        return float(profiles / (1 + shares @ self.squares @ shares / profiles))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The covariances of the fit's errors, split into the parts off and along the modes."""

    mean_off: Floats  # (term, term, basis function, basis function): of the mean, off the modes
    modes_off: Floats  # (mode, basis function, basis function): of each column of the loadings, off the modes
    mean_along: Floats  # (term, term, mode, mode): of the mean along the modes, as a shift of the scores
    modes_along: Floats  # (mode, mode): the same for the loadings, summed over them
    unresolved: float  # the variance of the modes that so few profiles cannot show, over that of the noise


def generalised_mean(information: Floats, gradient: Floats, model: Model) -> tuple[Floats, Floats]:
    """The mean by penalised generalised least squares, and the covariance of its coefficients.

    Each term is a smooth curve plus a shift along the modes, with the same prior as one profile's scores. Without the
    shift, the penalty would flatten the mean just where the profiles vary most, and so say least about it.
    """
    rhs, along = gradient + information @ model.mean.T.ravel(), np.kron(np.eye(len(model.terms)), model.loadings)
    of_shift = along @ np.linalg.solve(np.eye(along.shape[1]) + along.T @ information @ along, along.T)
    rest = np.eye(len(rhs)) - of_shift @ information
    weights = term_weights(information, rhs, model.basis.size)
    smooth, inverse = penalised_terms(information @ rest, rest.T @ rhs, weights)
    mean = rest @ smooth.T.ravel() + of_shift @ rhs
    return mean.reshape(len(model.terms), -1).T, rest @ inverse @ rest.T + of_shift


def mean_covariance(inverse: Floats, information: Information, model: Model, pairs: Dependence, n: int) -> Floats:
    """The covariance of the mean's coefficients, as (term, basis function, term, basis function).

    The mean is fitted as if the profiles were independent, so this is a sandwich estimator. In its middle factor, each
    profile's G is replaced by the average one.
    """
    gw = information.g_sum @ model.loadings / n
    middle = np.einsum("kab,pk,qk->apbq", pairs.widened(n), gw, gw, optimize=True)
    return (inverse + inverse @ middle.reshape(inverse.shape) @ inverse).reshape(middle.shape)


def mode_covariances(information: Information, model: Model) -> Floats:
    """The posterior covariance of each column of the loadings, with penalties that are estimated for it.

    Where nothing was measured, the penalties alone set the error.
    """
    shrunk = np.ones(model.rank, bool)
    penalties = Penalties.gentle(model.loadings, shrunk)
    for _ in range(6):
        penalties, _ = penalties.updated(model.loadings, information.modes, shrunk)
    vectors = spectrum(model.basis.size)[1]
    return vectors @ penalties.covariances(information.modes) @ vectors.T


def relative_variances(modes: Floats, model: Model) -> Floats:
    """The variance of each eigenvalue over its square, for independent profiles, by the delta method."""
    slopes = 2 * model.basis.gram @ model.loadings / model.variances
    return np.einsum("pk,kpq,qk->k", slopes, modes, slopes)


def eigenvalue_bias(model: Model, pairs: Dependence, n: int) -> Floats:
    """The relative bias of each eigenvalue, to second order.

    The mean absorbs some variance, and sample eigenvalues repel each other.
    """
    variances, between = model.variances, 1 / n + pairs.squares / n**2
    gaps = variances[:, None] - variances
    # The second term of the denominator keeps the repulsion of nearly equal eigenvalues within their scatter.
    push = between * variances * gaps / (gaps**2 + between * np.outer(variances, variances))
    return push.sum(axis=1) - pairs.absorbed(n)


def _projections(information: Information, model: Model, n: int) -> tuple[Floats, Floats]:
    """Two linear maps of a curve: to the scores that an average profile would fit to it, and to the remainder."""
    seen = model.loadings.T @ unband(information.band) / n
    along = np.linalg.solve(np.eye(model.rank) + seen @ model.loadings, seen)
    return along, np.eye(model.basis.size) - model.loadings @ along


def with_along(mean: Floats, by_place: Floats, information: Information, model: Model, n: int) -> Floats:
    """The result of ``mean_covariance``, with its part along the modes replaced by ``by_place``.

    A spatial fit estimates the terms again with regard to place, and ``by_place`` is their covariance. The constant
    term is not among them, and keeps its own.
    """
    off, mean = _projections(information, model, n)[1], mean.copy()
    mean[1:, :, 1:] = by_place + np.einsum("pr,arbs,qs->apbq", off, mean[1:, :, 1:], off, optimize=True)
    mean[0, :, 1:] = mean[1:, :, 0] = 0.0
    return mean


def split(
    mean: Floats, modes: Floats, information: Information, model: Model, n: int, unresolved: float
) -> Uncertainty:
    """Split the errors into the part that the scores of an average profile absorb, and the rest."""
    along, off = _projections(information, model, n)
    by_terms = (mean.transpose(0, 2, 1, 3) + mean.transpose(0, 2, 3, 1)) / 2
    return Uncertainty(
        off @ by_terms @ off.T,
        off @ modes @ off.T,
        along @ by_terms @ along.T,
        along @ modes.sum(axis=0) @ along.T,
        unresolved,
    )


def between_modes(information: Information, model: Model) -> Floats:
    """The variance of the estimated correlation between two modes' scores, from independent profiles."""
    resolved = np.einsum("pk,lpq,qk->kl", model.loadings, information.modes, model.loadings, optimize=True)
    return 1 / np.maximum(resolved, 1e-12)


def turning(between: Floats, variances: Floats) -> Floats:
    """The variance of the angle by which one mode is turned toward another."""
    gaps = (variances[:, None] - variances) ** 2 / np.outer(variances, variances)
    return np.minimum(between / np.maximum(gaps, 1e-12), UNIFORM_ANGLE) * (1 - np.eye(len(variances)))


def pointwise(covariances: Floats, rows: Floats) -> Floats:
    """``b' C b`` for each covariance C of coefficients and each row b."""
    return np.stack([np.sum((rows @ covariance) * rows, axis=1) for covariance in covariances])
