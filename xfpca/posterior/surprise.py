"""How surprising each profile is, given all the others."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaln, fdtrc

from xfpca.model.evidence import Evidence, Posterior
from xfpca.stats.block import Bools, Floats
from xfpca.stats.stacks import invert, matvec

GAUSSIAN = 1e5  # degrees of freedom
FREEDOMS = (GAUSSIAN, 60.0, 30.0, 15.0, 8.0, 4.0)
CLEARLY = 4.0  # the gain in log likelihood for which heavy tails are believed
JUDGED = 2000  # profiles


@dataclass(frozen=True)
class Tails:
    """Real profiles are rougher at some times than at others, so a distance over its points is ``scale`` times F."""

    scale: float = 1.0
    freedom: float = GAUSSIAN

    @classmethod
    def of(cls, distance: Floats, points: Floats) -> Self:
        ratio = np.maximum(distance / points, 1e-9)
        some = np.argsort(ratio)[:: len(ratio) // JUDGED + 1]
        ratio, d = ratio[some], points[some]
        found = []
        for nu in FREEDOMS:
            scale = float(np.median(ratio * ((1 - 2 / (9 * nu)) / (1 - 2 / (9 * d))) ** 3))  # Wilson and Hilferty
            x = d * np.minimum(ratio, np.quantile(ratio, 0.98)) / (nu * scale)  # the outliers themselves have no say
            height = np.sum(d / 2 * np.log(x) - (d + nu) / 2 * np.log1p(x) - betaln(d / 2, nu / 2))
            found.append((height + CLEARLY * (nu == GAUSSIAN), scale, nu))
        return cls(*max(found)[1:])

    def pvalue(self, distance: Floats, points: Floats) -> Floats:
        """NaN for an empty profile."""
        count = np.maximum(points, 1)
        return np.where(points > 0, fdtrc(count, self.freedom, distance / (count * self.scale)), np.nan)


def distances(squares: Floats, own: Evidence, given_all: Posterior, is_in_it: Bools) -> Floats:
    """Mahalanobis's, squared, from what the other profiles foretell. ``squares`` is that from scores of zero.

    Taking a profile's own evidence out of its posterior leaves that prediction.
    """
    precision = invert(given_all.covariance)
    pull = matvec(precision, given_all.mean) - own.shift * is_in_it[:, None]
    precision -= own.precision * is_in_it[:, None, None]
    both = pull + own.shift
    mean, out = given_all.mean.copy(), ~is_in_it
    mean[out] = matvec(invert(precision[out] + own.precision[out]), both[out])
    return np.maximum(squares + np.vecdot(pull, matvec(invert(precision), pull)) - np.vecdot(both, mean), 0.0)
