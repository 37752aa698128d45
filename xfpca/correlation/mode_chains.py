"""A chain for each mode on its own: the formulas of ``chain`` with numbers for matrices, at a fraction of the cost.

It serves to search for the time scales where profiles are so dense that each tells its modes apart.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from xfpca.correlation.chain import LEAST_INNOVATION, Dynamics, Segment
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats

MANY_MODES = 16  # past which the exact search is dear, and only the leading modes can call for it
ENTANGLED = 0.1  # of a score's variance; so much of its error may be due to other modes


def mode_by_mode(evidence: Evidence) -> Evidence | None:
    """What each profile says of each mode, the others unknown, with a diagonal precision; None if that loses much."""
    alone = evidence.posterior()
    variances = np.einsum("ikk->ik", alone.covariance)
    mixed = np.median(variances - 1 / (1 + np.einsum("ikk->ik", evidence.precision)), axis=0)
    if mixed[: MANY_MODES // 2 if len(mixed) > MANY_MODES else None].mean() > ENTANGLED:
        return None
    return Evidence(alone.mean / variances, np.maximum(1 / variances - 1, 0.0))


class ModeChains:
    def __init__(self, segment: Segment, dynamics: Dynamics) -> None:
        self.h, J, self.dynamics = segment.evidence.shift, segment.evidence.precision, dynamics
        self.c, self.T = np.sqrt(1 - dynamics.nugget), 1 / (1 + J * dynamics.nugget)
        self.J_star, self.h_star = self.T * J, self.T * self.h
        is_new = np.r_[True, segment.gaps[1:] > 0]
        self.state, firsts = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
        self.gaps = segment.gaps[firsts[1:]]
        self.a, self.q = dynamics.links(self.gaps)
        D, self.r = np.add.reduceat(self.J_star * self.c**2, firsts), np.add.reduceat(self.h_star * self.c, firsts)
        D[0] += 1
        D[1:] += 1 / self.q
        D[:-1] += self.a**2 / self.q
        # One mode after another, in one tridiagonal system.
        self.D, self.beside = D, np.pad(-self.a / self.q, ((0, 1), (0, 0))).T.ravel()[:-1]
        pivots, lower, _ = dpttrf(D.T.ravel(), self.beside)
        self.forward, self.u = self._by_mode(pivots), self._by_mode(dpttrs(pivots, lower, self.r.T.ravel())[0])

    def log_likelihood(self) -> float:
        private = np.sum(self.h * self.dynamics.nugget * self.h_star) + np.log(self.T).sum()
        return float(private + np.sum(self.r * self.u) - np.log(self.forward).sum() - np.log(self.q).sum()) / 2

    def gradient(self) -> Floats:
        backward = self._by_mode(dpttrf(self.D.T.ravel()[::-1], self.beside[::-1])[0][::-1])
        u, P, a, q, S = self.u, 1 / (self.forward + backward - self.D), self.a, self.q, 1 / self.forward[:-1]
        gain, w = S * a / q, u[1:] - a * u[:-1]
        kept = 1 - a * gain
        w_w, w_u = w**2 + kept**2 * P[1:] + a**2 * S, w * u[:-1] + kept * P[1:] * gain - a * S
        moves = np.where(q > LEAST_INNOVATION, np.where(np.isinf(self.gaps), 0.0, self.gaps)[:, None], 0.0)
        by_timescale = np.sum((a + w_u - a * w_w / q) / q * a * moves, axis=0) / self.dynamics.timescale

        u, P, J_c = u[self.state], P[self.state], self.J_star * self.c
        alpha = self.h_star - J_c * u
        by_c, by_private = np.sum(u * alpha - J_c * P, axis=0), np.sum(alpha**2 - self.J_star + J_c**2 * P, axis=0) / 2
        by_variance = by_private * self.dynamics.nugget + by_c * self.c / 2
        return np.stack([by_timescale, by_private - by_c / (2 * self.c), by_variance], axis=1)

    def _by_mode(self, flat: Floats) -> Floats:
        return flat.reshape(len(self.c), -1).T
