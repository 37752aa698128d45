"""The uncertainty of the fit itself, and the standard errors that include it.

An error in the mean or in a mode has a part that lies along the modes. The scores of a well-measured profile make
up for that part, so it counts only as far as they are uncertain. The rest counts in full.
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

AIMLESS_ANGLE = np.pi**2 / 48  # the variance of the turn between two modes of equal size, which is anything to 45°


@dataclass(frozen=True, eq=False)
class Dependence:
    """Sums over the pairs of distinct profiles i and j: what their correlation costs the mean and the modes."""

    terms: Floats  # (mode, term, term): of rho_ij z_i z_j'
    squares: Floats  # (mode, mode): of the product of two modes' rho_ij
    offsets: Floats | float = 0.0  # what lasting differences between series add to ``terms``

    @classmethod
    def none(cls, rank: int, terms: int) -> Self:
        return cls(np.zeros((rank, terms, terms)), np.zeros((rank, rank)))

    def thinned(self, share: float) -> Self:
        """What to expect of a ``share`` of the profiles, taken at random."""
        return type(self)(share**2 * self.terms, share**2 * self.squares, share**2 * self.offsets)

    def absorbed(self, profiles: int) -> Floats:
        """The share of each mode's variance, and about that of its time scale, that is lost to the fitted mean."""
        return self.terms.shape[1] * self.terms[:, 0, 0] / profiles**2

    def widening(self, profiles: int) -> Floats:
        """For each mode, the factor that makes up for these sums being estimates, to first order in r.

        With r the mean of rho over all pairs, the variance and the time scale are each short by r for every term of
        the mean. Their product has a relative variance of 4 r, for which Student's t adds about 5 r.
        """
        return 1 + 2 * self.absorbed(profiles) + 5 * self.terms[:, 0, 0] / profiles**2

    def widened(self, profiles: int) -> Floats:
        """``terms`` with that factor, and with the offsets."""
        factor = self.widening(profiles)[:, None]
        # An eigenvalue is negative for a cycle that is quicker than the time scale, and is then left as it is.
        return matrix_function(lambda sizes: np.maximum(sizes, sizes * factor), self.terms) + self.offsets

    def effective_size(self, profiles: int, variances: Floats) -> float:
        """Theorem 2's n / (1 + sum rho_ij^2 / n), for the rho of whole profiles."""
        shares = variances / variances.sum()
        return float(profiles / (1 + shares @ self.squares @ shares / profiles))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Covariances of errors."""

    mean_off: Floats  # (term, term, basis function, basis function): of the mean, off the modes
    modes_off: Floats  # (mode, basis function, basis function): of each column of the loadings, off the modes
    mean_along: Floats  # (term, term, mode, mode): of the mean along the modes, as a shift of the scores
    modes_along: Floats  # (mode, mode): the same for the loadings, summed over them
    unresolved: float  # the variance of the modes that so few profiles cannot show, over that of the noise


def generalised_mean(information: Floats, gradient: Floats, model: Model) -> tuple[Floats, Floats]:
    """The mean by penalised generalised least squares, and the covariance of its coefficients.

    Each term is a smooth curve plus a shift along the modes, as large as one profile's may be. Without the shift,
    the penalty would flatten the mean just where the profiles vary most and so say least about it.
    """
    pull, along = gradient + information @ model.mean.T.ravel(), np.kron(np.eye(len(model.terms)), model.loadings)
    of_shift = along @ np.linalg.solve(np.eye(along.shape[1]) + along.T @ information @ along, along.T)
    rest = np.eye(len(pull)) - of_shift @ information
    weights = term_weights(information, pull, model.basis.size)
    smooth, inverse = penalised_terms(information @ rest, rest.T @ pull, weights)
    mean = rest @ smooth.T.ravel() + of_shift @ pull
    return mean.reshape(len(model.terms), -1).T, rest @ inverse @ rest.T + of_shift


def mean_covariance(inverse: Floats, information: Information, model: Model, pairs: Dependence, n: int) -> Floats:
    """Of the mean's coefficients, as (term, basis function, term, basis function).

    The mean is fitted as if the profiles were independent, so this is a sandwich. In its filling, each profile's
    design is replaced by the average one.
    """
    reach = information.plain @ model.loadings / n
    filling = np.einsum("kab,pk,qk->apbq", pairs.widened(n), reach, reach, optimize=True)
    return (inverse + inverse @ filling.reshape(inverse.shape) @ inverse).reshape(filling.shape)


def mode_covariances(information: Information, model: Model) -> Floats:
    """Of each column of the loadings, under the penalties that suit it. Where nothing was measured, those decide."""
    shrunk = np.ones(model.rank, bool)
    penalties = Penalties.gentle(model.loadings, shrunk)
    for _ in range(6):
        penalties, _ = penalties.updated(model.loadings, information.modes, shrunk)
    vectors = spectrum(model.basis.size)[1]
    return vectors @ penalties.covariances(information.modes) @ vectors.T


def relative_variances(modes: Floats, model: Model) -> Floats:
    """Of the eigenvalues from independent profiles, over their squares."""
    slopes = 2 * model.basis.gram @ model.loadings / model.variances
    return np.einsum("pk,kpq,qk->k", slopes, modes, slopes)


def eigenvalue_bias(model: Model, pairs: Dependence, n: int) -> Floats:
    """Relative, to second order: the mean takes some variance, and the eigenvalues push each other apart."""
    variances, between = model.variances, 1 / n + pairs.squares / n**2
    gaps = variances[:, None] - variances
    # The push of a near-equal eigenvalue is no more than their scatter.
    push = between * variances * gaps / (gaps**2 + between * np.outer(variances, variances))
    return push.sum(axis=1) - pairs.absorbed(n)


def _projections(information: Information, model: Model, n: int) -> tuple[Floats, Floats]:
    """From a curve to the scores that an average profile would give it, and to what those leave."""
    seen = model.loadings.T @ unband(information.band) / n
    along = np.linalg.solve(np.eye(model.rank) + seen @ model.loadings, seen)
    return along, np.eye(model.basis.size) - model.loadings @ along


def with_along(mean: Floats, by_place: Floats, information: Information, model: Model, n: int) -> Floats:
    """As ``mean_covariance``, where all terms but the constant have another covariance along the modes."""
    off, mean = _projections(information, model, n)[1], mean.copy()
    mean[1:, :, 1:] = by_place + np.einsum("pr,arbs,qs->apbq", off, mean[1:, :, 1:], off, optimize=True)
    mean[0, :, 1:] = mean[1:, :, 0] = 0.0
    return mean


def split(
    mean: Floats, modes: Floats, information: Information, model: Model, n: int, unresolved: float
) -> Uncertainty:
    """Part the errors by what the scores of an average profile would take up."""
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
    return np.minimum(between / np.maximum(gaps, 1e-12), AIMLESS_ANGLE) * (1 - np.eye(len(variances)))


def pointwise(covariances: Floats, rows: Floats) -> Floats:
    """``b' C b`` for each covariance C of coefficients and each row b."""
    return np.stack([np.sum((rows @ covariance) * rows, axis=1) for covariance in covariances])
