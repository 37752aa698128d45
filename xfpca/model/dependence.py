"""Sums of rho over all pairs of profiles, in linear time: what the correlation costs the mean and the modes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg.lapack import dtbtrs

from xfpca.correlation.chain import Dynamics
from xfpca.stats.block import Floats


@dataclass(frozen=True, eq=False)
class Dependence:
    """Sums over the pairs of distinct profiles i and j."""

    terms: Floats  # (mode, term, term): of rho_ij z_i z_j'
    squares: Floats  # (mode, mode): of the product of two modes' rho_ij

    @classmethod
    def none(cls, rank: int, terms: int) -> Dependence:
        return cls(np.zeros((rank, terms, terms)), np.zeros((rank, rank)))

    def absorbed(self, profiles: int) -> Floats:
        """The share of each mode's variance, and about that of its time scale, that is lost to the fitted mean."""
        return self.terms.shape[1] * self.terms[:, 0, 0] / profiles**2

    def widening(self, profiles: int) -> Floats:
        """For each mode, the factor that makes up for these sums being estimates, to first order in r.

        With r the mean of rho over all pairs, the variance and the time scale are each short by r for every term of
        the mean. Their product has a relative variance of 4 r, for which Student's t adds about 5 r.
        """
        return 1 + 2 * self.absorbed(profiles) + 5 * self.terms[:, 0, 0] / profiles**2

    def effective_size(self, profiles: int, variances: Floats) -> float:
        """Theorem 2's n / (1 + sum rho_ij^2 / n), for the rho of whole profiles."""
        shares = variances / variances.sum()
        return float(profiles / (1 + shares @ self.squares @ shares / profiles))


def pair_sum(gaps: Floats, rate: float, z: Floats) -> Floats:
    """The sum of ``exp(-rate |time_i - time_j|) z_i z_j'``, by the recursion ``y_i = z_i + a_i y_(i-1)``."""
    band = np.zeros((2, len(gaps)), order="F")
    band[1, :-1] = -np.exp(-rate * gaps[1:])
    earlier = z.T @ (dtbtrs(band, z, uplo="L", diag="U")[0] - z)
    return earlier + earlier.T


def dependence(gaps: Floats, z: Floats, dynamics: Dynamics) -> Dependence:
    """``z`` holds the terms of the mean in the order of ``gaps``."""
    rates, mode_rate = np.unique(1 / dynamics.timescale, return_inverse=True)
    squares = np.zeros((len(rates), len(rates)))
    for k, m in combinations_with_replacement(range(len(rates)), 2):
        squares[k, m] = squares[m, k] = pair_sum(gaps, rates[k] + rates[m], z[:, :1]).item()
    shared = 1 - dynamics.nugget
    return Dependence(
        np.stack([pair_sum(gaps, rate, z) for rate in rates])[mode_rate] * shared[:, None, None],
        squares[np.ix_(mode_rate, mode_rate)] * np.outer(shared, shared),
    )


def correlations(dynamics: Dynamics | None, shares: Floats, left: Floats, right: Floats) -> Floats:
    """rho of whole profiles, whose modes have these ``shares`` of the variance.

    The last axis of ``left`` and ``right`` holds a profile's place, series and time.
    """
    lag = np.abs(left[..., 2] - right[..., 2])
    lag[np.isnan(lag) | (left[..., 1] != right[..., 1])] = np.inf
    rho = np.zeros_like(lag)
    if dynamics is not None:
        for timescale in np.unique(dynamics.timescale):
            rho += (shares * (1 - dynamics.nugget))[dynamics.timescale == timescale].sum() * np.exp(-lag / timescale)
    rho[left[..., 0] == right[..., 0]] = 1.0
    return rho
