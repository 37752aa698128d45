"""The p-value of each profile, from its Mahalanobis distance to what all the other profiles predict.

Under the Gaussian model, the squared distance of d points is chi-squared. Real profiles are rougher at some times than
at others, so it is taken as ``d * scale * F(d, freedom)``, as under a multivariate Student's t.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaln, fdtrc

from xfpca.model.evidence import Evidence, Posterior
from xfpca.stats.block import Bools, Floats
from xfpca.stats.stacks import invert, matvec

GAUSSIAN = 1e5  # degrees of freedom
FREEDOMS = (GAUSSIAN, 60.0, 30.0, 15.0, 8.0, 4.0)
CLEARLY = 4.0  # the gain in log likelihood that heavy tails must show
JUDGED = 2000  # profiles


@dataclass(frozen=True)
class Tails:
    """The scale and the second degrees of freedom of that F distribution."""

    scale: float = 1.0
    freedom: float = GAUSSIAN

    @classmethod
    def of(cls, distance: Floats, points: Floats) -> Self:
        """Fit the scale by the median, and choose the degrees of freedom among ``FREEDOMS`` by likelihood."""
        ratio = np.maximum(distance / points, 1e-9)
        some = np.argsort(ratio)[:: len(ratio) // JUDGED + 1]
        ratio, d = ratio[some], points[some]
        candidates = []
        for nu in FREEDOMS:
            scale = float(np.median(ratio * ((1 - 2 / (9 * nu)) / (1 - 2 / (9 * d))) ** 3))  # Wilson and Hilferty
            x = d * np.minimum(ratio, np.quantile(ratio, 0.98)) / (nu * scale)  # capped, so that outliers do not count
            log_likelihood = np.sum(d / 2 * np.log(x) - (d + nu) / 2 * np.log1p(x) - betaln(d / 2, nu / 2))
            candidates.append((log_likelihood + CLEARLY * (nu == GAUSSIAN), scale, nu))
        return cls(*max(candidates)[1:])

    def pvalue(self, distance: Floats, points: Floats) -> Floats:
        """The probability of a larger squared distance with so many points; NaN for an empty profile."""
        count = np.maximum(points, 1)
        return np.where(points > 0, fdtrc(count, self.freedom, distance / (count * self.scale)), np.nan)


def distances(squares: Floats, evidence: Evidence, given_all: Posterior, is_included: Bools) -> Floats:
    """Each profile's squared Mahalanobis distance from what the other profiles predict.

    That prediction is the cavity distribution: ``given_all`` without the profile's ``evidence``, where ``is_included``
    says that it holds it. ``squares`` is the weighted sum of squares about the mean, r' P r.
    """
    precision = invert(given_all.covariance)
    shift = matvec(precision, given_all.mean) - evidence.shift * is_included[:, None]
    precision -= evidence.precision * is_included[:, None, None]
    both = shift + evidence.shift
    mean, out = given_all.mean.copy(), ~is_included
    mean[out] = matvec(invert(precision[out] + evidence.precision[out]), both[out])
    return np.maximum(squares + np.vecdot(shift, matvec(invert(precision), shift)) - np.vecdot(both, mean), 0.0)
