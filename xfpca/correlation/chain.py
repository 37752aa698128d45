"""Scores that are correlated in time: their likelihood and posterior, in time linear in the number of profiles.

For each mode, ``xi = c u + e``. The state u is an Ornstein-Uhlenbeck process of unit variance, e is private to a
profile and has the nugget as its variance, and ``c^2 = 1 - nugget``. The precision of the states given the data is
block tridiagonal with diagonal off-diagonal blocks, so it is a band as wide as the number of modes, for LAPACK.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from xfpca.model.evidence import Evidence, Posterior
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import Inverse, invert, matvec

LEAST_INNOVATION = 1e-9  # 1 - a^2 between distinct times; less would leave the band too ill conditioned


@dataclass(frozen=True, eq=False)
class Dynamics:
    """For each mode, ``rho_ij = (1 - nugget) exp(-|time_i - time_j| / timescale)``."""

    timescale: Floats
    nugget: Floats

    def links(self, gaps: Floats) -> tuple[Floats, Floats]:
        """For each gap and mode, a and q of ``u' = a u + N(0, q)``."""
        q = np.maximum(-np.expm1(-2 * gaps[:, None] / self.timescale), LEAST_INNOVATION)
        return np.minimum(np.exp(-gaps[:, None] / self.timescale), np.sqrt(1 - LEAST_INNOVATION)), q


@dataclass(frozen=True, eq=False)
class Segment:
    """Profiles in the order of time."""

    evidence: Evidence
    gaps: Floats  # the time since the profile before; zero for a tie, infinite where a chain starts


class Chain:
    """The posterior of one segment's states.

    ``ends`` is what the other segments say about its first and its last state. Without it, the segment stands alone.
    """

    def __init__(self, segment: Segment, dynamics: Dynamics, ends: Evidence | None = None) -> None:
        self.h, self.J = segment.evidence.shift, segment.evidence.precision
        self.dynamics, self.rank, self.c = dynamics, self.h.shape[1], np.sqrt(1 - dynamics.nugget)
        # Integrate e out: each profile's evidence on c u is its evidence on xi, times T.
        self._narrowing = Inverse(np.eye(self.rank) + self.J * dynamics.nugget)
        self.T = self._narrowing.matrices
        self.J_star, self.h_star = self.T @ self.J, matvec(self.T, self.h)

        is_new = np.r_[True, segment.gaps[1:] > 0]  # profiles that share a time share a state
        self.state, firsts = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
        self.gaps = segment.gaps[firsts[1:]]
        self.a, self.q = dynamics.links(self.gaps)
        self.D, self.r = self.J_star * np.outer(self.c, self.c), self.h_star * self.c
        if not is_new.all():
            self.D, self.r = np.add.reduceat(self.D, firsts), np.add.reduceat(self.r, firsts)
        if ends is not None:
            np.add.at(self.D, [0, -1], ends.precision)
            np.add.at(self.r, [0, -1], ends.shift)
        diagonal = np.einsum("ikk->ik", self.D)
        diagonal[0] += 1
        diagonal[1:] += 1 / self.q
        diagonal[:-1] += self.a**2 / self.q
        self.factor = _factor(self.D, -self.a / self.q)
        self.u = cho_solve_banded((self.factor, True), self.r.ravel(), check_finite=False).reshape(self.r.shape)

    def log_likelihood(self) -> float:
        """The log likelihood, less that of scores that are all zero."""
        private = np.sum(self.h * self.dynamics.nugget * self.h_star) - self._narrowing.log_determinant
        shared = np.sum(self.r * self.u) - 2 * np.log(self.factor[0]).sum() - np.log(self.q).sum()
        return float(private + shared) / 2

    def posterior(self) -> Posterior:
        """The posterior of every profile's scores, given all profiles."""
        nugget, back = self.dynamics.nugget, self.T.swapaxes(1, 2)
        through = back * self.c
        covariance = back * nugget + through @ self._covariance[self.state] @ through.swapaxes(1, 2)
        return Posterior(matvec(back, self.c * self.u[self.state] + nugget * self.h), covariance)

    def gradient(self) -> Floats:
        """The log likelihood's gradient, by Fisher's identity: (mode, [log time scale, nugget, log variance])."""
        u, P, a, q = self.u, self._covariance, self.a, self.q
        # Given the next state, a state has the covariance S and a mean that is linear in it. Written so, the
        # innovation w = u' - a u is not a difference of nearly equal numbers when the gap is short.
        S = invert(self._forward[:-1])
        gain = S * (a / q)[:, None, :]
        kept = np.eye(self.rank) - a[:, :, None] * gain
        spread, S_kk, w = kept @ P[1:], np.einsum("ikk->ik", S), u[1:] - a * u[:-1]
        w_w = w**2 + np.einsum("ikl,ikl->ik", spread, kept) + a**2 * S_kk
        w_u = w * u[:-1] + np.einsum("ikl,ikl->ik", spread, gain) - a * S_kk
        by_a = (a + w_u - a * w_w / q) / q
        moves = np.where(q > LEAST_INNOVATION, np.where(np.isinf(self.gaps), 0.0, self.gaps)[:, None], 0.0)
        by_timescale = np.sum(by_a * a * moves, axis=0) / self.dynamics.timescale

        J_c = self.J_star * self.c
        u, spread = u[self.state], J_c @ P[self.state]
        alpha = self.h_star - matvec(J_c, u)
        by_c = np.sum(u * alpha, axis=0) - np.einsum("ikk->k", spread)
        unexplained = np.einsum("ikk->k", self.J_star) - np.einsum("ikl,ikl->k", spread, J_c)
        by_private = (np.sum(alpha**2, axis=0) - unexplained) / 2
        by_variance = by_private * self.dynamics.nugget + by_c * self.c / 2
        return np.stack([by_timescale, by_private - by_c / (2 * self.c), by_variance], axis=1)

    def of_ends(self) -> Posterior:
        """The joint posterior of the first state and the last, as one vector."""
        # With L the Cholesky factor and E the two states' columns of the identity, the covariance is X' X for
        # X = L^-1 E. The last state's columns are zero above it.
        rank = self.rank
        first = dtbtrs(self.factor, np.eye(self.r.size, rank, order="F"), uplo="L", overwrite_b=True)[0]
        last = dtbtrs(self.factor[:, -rank:], np.eye(rank), uplo="L")[0]
        between = last.T @ first[-rank:]
        return Posterior(self.u[[0, -1]].ravel(), np.block([[first.T @ first, between.T], [between, last.T @ last]]))

    def last_given_next(self, later: Floats, gap: float) -> tuple[Floats, Floats]:
        """Given the state after the segment, the gain on it and the covariance of the last one.

        ``later`` is the precision that the later segments gave the last state, which the next state replaces.
        """
        (a,), (q,) = self.dynamics.links(np.array([gap]))
        covariance = np.linalg.inv(self._forward[-1] - later + np.diag(a**2 / q))
        return covariance * (a / q), covariance

    def draw_states(self, count: int, random: np.random.Generator, last: Floats | None = None) -> Floats:
        """Draw deviations from the states' means as ``L^-T z``, on (state, mode, draw). ``last`` fixes the last
        state's.
        """
        z = random.standard_normal((count, self.r.size)).T
        if last is not None:
            z[-self.rank :] = np.linalg.cholesky(self._forward[-1]).T @ last
        return dtbtrs(self.factor, z, uplo="L", trans="T", overwrite_b=True)[0].reshape(-1, self.rank, count)

    def whitened_draws(self, states: Floats, rows: Ints, random: np.random.Generator) -> Floats:
        """Whitened draws of some profiles' scores, on (profile, draw, mode), from draws of the states."""
        whitener, spread = np.linalg.inv(self.posterior().root()[rows]), np.sqrt(self.dynamics.nugget)
        private = np.linalg.cholesky(invert(np.eye(self.rank) + self.J[rows] * np.outer(spread, spread)))
        draws = whitener @ (self.T[rows].swapaxes(1, 2) * self.c) @ states[self.state[rows]]
        if spread.any():
            draws += (whitener * spread) @ private @ random.standard_normal(draws.shape)
        return draws.swapaxes(1, 2)

    def variances(self, rows: Ints, loadings: Floats) -> Floats:
        """The variances of weighted sums of some profiles' whitened draws. ``loadings`` is (profile, sum, mode)."""
        slopes, back = loadings @ np.linalg.inv(self.posterior().root()[rows]), self.T[rows].swapaxes(1, 2)
        on_states = np.zeros((*self.r.shape, loadings.shape[1]))
        np.add.at(on_states, self.state[rows], (slopes @ back * self.c).swapaxes(1, 2))
        whitened = dtbtrs(self.factor, on_states.reshape(self.r.size, -1), uplo="L")[0]
        return np.sum(whitened**2, axis=0) + np.sum(slopes @ back * self.dynamics.nugget * slopes, axis=(0, 2))

    @cached_property
    def _forward(self) -> Floats:
        return _pivots(self.factor)

    @cached_property
    def _covariance(self) -> Floats:
        """Each state's covariance. Its precision is the sum of both Schur complements, less their common block."""
        backward = _pivots(_factor(self.D[::-1], (-self.a / self.q)[::-1]))[::-1]
        return invert(self._forward + backward - self.D)


def _factor(diagonal: Floats, beside: Floats) -> Floats:
    """The banded Cholesky factor of a block tridiagonal matrix.

    A state's part of the band, read in rows that are one shorter, is the upper triangle of its diagonal block.
    """
    states, rank, _ = diagonal.shape
    band = np.zeros((states, rank, rank + 1))
    np.multiply(diagonal, np.triu(np.ones((rank, rank))), out=band.reshape(states, rank + 1, rank)[:, :rank])
    band[:-1, :, rank] = beside
    return cholesky_banded(band.reshape(-1, rank + 1).T, lower=True, overwrite_ab=True, check_finite=False)


def _pivots(factor: Floats) -> Floats:
    """The Schur complements: each diagonal block of the Cholesky factor times its transpose."""
    rank = len(factor) - 1
    upper = factor.T.reshape(-1, rank + 1, rank)[:, :rank] * np.triu(np.ones((rank, rank)))
    return np.ascontiguousarray(upper.swapaxes(1, 2)) @ upper


def from_outside(ends: list[Posterior], gaps: Floats, dynamics: Dynamics) -> list[Evidence]:
    """For each segment, what all earlier ones say about its first state, and all later ones about its last.

    ``ends`` holds each segment's ``of_ends`` on its own, and ``gaps`` the times between successive segments.
    """
    rank = len(dynamics.nugget)
    first, last = slice(0, rank), slice(rank, 2 * rank)
    a, q = dynamics.links(gaps)
    earlier = _passed_on(ends, a, q, first, last)
    later = _passed_on(ends[::-1], a[::-1], q[::-1], last, first)[::-1]  # the process is the same backward in time
    return [Evidence(np.stack([h, g]), np.stack([J, K])) for (h, J), (g, K) in zip(earlier, later, strict=True)]


def _passed_on(ends: list[Posterior], a: Floats, q: Floats, near: slice, far: slice) -> list[tuple[Floats, Floats]]:
    """The Kalman filter across segments: the message (h, J) that reaches the ``near`` end of each."""
    identity = np.eye(a.shape[1])
    h, J = np.zeros(len(identity)), np.zeros_like(identity)
    passed: list[tuple[Floats, Floats]] = [(h, J)]
    for segment, a_next, q_next in zip(ends, a, q, strict=False):
        m, P = segment.mean, segment.covariance
        gain = P[far, near] @ np.linalg.inv(identity + J @ P[near, near])
        mean, covariance = m[far] + gain @ (h - J @ m[near]), P[far, far] - gain @ J @ P[near, far]
        precision = np.linalg.inv(covariance * np.outer(a_next, a_next) + np.diag(q_next))
        h, J = precision @ (a_next * mean), precision - identity
        passed.append((h, J))
    return passed
