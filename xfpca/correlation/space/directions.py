"""A region's own modes: the principal axes of its scores about a smooth regression on place and season.

The scores are known only through their evidence, so the regression and the residual covariance are fitted by EM.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.correlation.solver import BY_WATER, TIME
from xfpca.correlation.space.region import inverses
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats
from xfpca.stats.stacks import matvec

MOST_STEPS, SETTLED = 12, 0.05  # of EM; the relative change in a variance that ends them
AHEAD = 5.0  # the weight of what covariates explain, over that of the whole
PRIOR_PROFILES = 10.0  # the weight of the whole archive's correlations


@dataclass(frozen=True, eq=False)
class LocalModes:
    mean: Floats  # of the shared scores
    modes: Floats  # (shared mode, mode), of unit variance about the regression
    fitted: Floats  # (profile, mode): the regression, less the mean

    @classmethod
    def of(
        cls,
        keys: Floats,
        evidence: Evidence,
        variances: Floats,
        periods: list[float],
        usual: Floats,
        predictors: Floats,
    ) -> Self:
        """Find the modes. ``variances`` are those of the shared modes, and the covariance is shrunk toward ``usual``.

        ``predictors`` gives the observed covariates from the scores. The directions that they explain come first, and
        so are kriged apart from the rest, because a satellite's field is smoother than the profiles are.
        """
        terms, (n, rank) = _terms(keys, periods), evidence.shift.shape
        smoother = np.linalg.solve(terms.T @ terms + np.diag(np.r_[0.0, np.ones(terms.shape[1] - 1)]), terms.T)
        freedom = max(n - np.einsum("pi,ip->", smoother, terms), 1.0)
        fitted, covariance = np.zeros((n, rank)), np.eye(rank)
        for _ in range(MOST_STEPS):
            precision = np.linalg.inv(covariance)
            posterior_covariance = inverses(evidence.precision + precision)
            scores = matvec(posterior_covariance, evidence.shift + fitted @ precision)
            fitted, before = terms @ (smoother @ scores), np.diag(covariance)
            sample_covariance = (scores - fitted).T @ (scores - fitted) / freedom + posterior_covariance.mean(axis=0)
            size = np.sqrt(np.diag(sample_covariance) / np.diag(usual))
            covariance = (freedom * sample_covariance + PRIOR_PROFILES * usual * np.outer(size, size)) / (
                freedom + PRIOR_PROFILES
            )
            if np.abs(np.log(np.diag(covariance) / before)).max() < SETTLED:
                break
        root, mean = np.linalg.cholesky(covariance), fitted.mean(axis=0)
        sizes = np.sqrt(variances)[:, None] * root
        if len(predictors):
            sizes = np.vstack([sizes, AHEAD * sizes @ np.linalg.pinv(predictors @ root) @ predictors @ root])
        modes = root @ np.linalg.svd(sizes, full_matrices=False)[2].T
        return cls(mean, modes, np.linalg.solve(modes, (fitted - mean).T).T)


def _terms(keys: Floats, periods: list[float]) -> Floats:
    """A quadratic in the place, and cycles whose first harmonic varies linearly with it."""
    offset = keys[:, BY_WATER] - keys[:, BY_WATER].mean(axis=0)
    offset = offset @ np.linalg.eigh(offset.T @ offset)[1][:, -2:]
    x, y = (offset / np.sqrt(np.mean(offset**2) + 1e-6)).T
    terms = [np.ones(len(keys)), x, y, (x * x + y * y) / 2, (x * x - y * y) / 2, x * y]
    for period in periods:
        for wave in (np.cos, np.sin):
            first, second = (np.nan_to_num(wave(2 * np.pi * k * keys[:, TIME] / period)) for k in (1, 2))
            terms += [first, first * x / 2, first * y / 2, second / 2]
    return np.column_stack(terms)
