"""A sparse profile mixes up its modes. So each mode gets one reading from each profile, with the other modes
integrated out under what the other profiles foretell, and is kriged on its own (expectation propagation).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xfpca.correlation.solver import POSITION
from xfpca.correlation.space.weights import Sites
from xfpca.model.evidence import Evidence, Posterior, pack
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.stacks import invert, matvec

LEADING = 4  # modes, which hold most of any error, and so decide how much work is done
FAINTEST = 1e-6  # precision of a reading


@dataclass(frozen=True, eq=False)
class Foretold:
    """Each mode's score at some places: (place, mode)."""

    mean: Floats
    variance: Floats

    def times(self, evidence: Evidence) -> Posterior:
        covariance = invert(evidence.precision + np.eye(self.mean.shape[1]) / self.variance[:, None])
        return Posterior(matvec(covariance, evidence.shift + self.mean / self.variance), covariance)

    def sites(self, posterior: Posterior) -> Sites:
        """The readings that would turn this into the posterior's margins."""
        variance = np.einsum("ikk->ik", posterior.covariance)
        precision = np.maximum(1 / variance - 1 / self.variance, FAINTEST)
        return Sites(self.mean + (posterior.mean - self.mean) / (variance * precision), 1 / precision)

    def packed(self) -> Floats:
        return pack(self.mean, self.variance[:, None] * np.eye(self.mean.shape[1]))


def is_placed(keys: Floats, evidence: Evidence) -> Ints:
    return np.flatnonzero(np.isfinite(keys[:, POSITION.start]) & evidence.precision.any(axis=(1, 2)))


def blended(old: Sites, new: Sites) -> Sites:
    """Mostly the new. All modes of a profile move at once, and a whole step would overshoot."""
    precisions = 0.25 / old.noise, 0.75 / new.noise
    noise = 1 / (precisions[0] + precisions[1])
    return Sites(noise * (precisions[0] * old.value + precisions[1] * new.value), noise)


def taken_apart(posterior: Posterior, evidence: Evidence) -> tuple[Foretold, Sites]:
    """What the others foretold, and the readings, from a posterior that was their product."""
    precision = invert(posterior.covariance)
    variance = 1 / np.maximum(np.einsum("ikk->ik", precision - evidence.precision), 1e-3)
    foretold = Foretold(variance * (matvec(precision, posterior.mean) - evidence.shift), variance)
    return foretold, foretold.sites(posterior)


def without_own(found: Iterable[Floats], sites: Sites, is_in_beta: Bools) -> tuple[Floats, Floats]:
    """Takes each profile's own reading out of beta too, by the leave-one-out identity."""
    mean, local, broad = found
    leverage = np.minimum(broad / (local + sites.noise), 0.95) * is_in_beta[:, None]
    return mean - leverage / (1 - leverage) * (sites.value - mean), local + broad / (1 - leverage)
