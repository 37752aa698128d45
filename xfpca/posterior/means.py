"""The error of a weighted mean of answers over places and times.

Each answer's error has three parts. The part from the scores is a linear function of the solver's whitened errors,
whose covariance between places the solver knows. The errors of the fitted mean and modes are shared by all places, so
they are added in full, which is an upper bound. The rest, such as fine structure, is independent from place to place.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfpca.model.values import Z95
from xfpca.posterior.quantity import ProfilePosteriors
from xfpca.stats.block import Floats

SIZE, SHARED, PRIVATE, LOADINGS = 0, 1, 2, slice(3, None)  # the rows of ``error_parts``


def moments(rows: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """The estimate and its standard error, from (..., row, level). A skewed answer gives those of its logarithm."""
    if "lower" not in names:
        return rows[..., 0, :], rows[..., 1, :]
    lower, upper = (rows[..., names.index(end), :] for end in ("lower", "upper"))
    return np.log(rows[..., 0, :]), np.log(upper / lower) / (2 * Z95)


def error_parts(
    answer: Callable[[ProfilePosteriors], Floats], names: Sequence[str], rank: int, known: ProfilePosteriors
) -> Floats:
    """The parts of each answer's error, as (place, row, level).

    The rows are its size, the shared standard error, the independent variance, and its change with each whitened score.
    The size is one for a plain answer, and the expected value for an answer in logarithms.
    """
    estimate, error = moments(answer(known), names)
    loadings, shared = np.zeros((rank, *error.shape)), error
    if (posterior := known.posterior) is not None:
        for k, step in enumerate(posterior.root().transpose(2, 0, 1)):
            moved = replace(known, posterior=replace(posterior, mean=posterior.mean + step))
            loadings[k] = moments(answer(moved), names)[0] - estimate
        # A profile's own points absorb the errors of the fit along the modes, as they do those of the scores.
        is_free = known.points is None
        smooth = replace(known, posterior=replace(posterior, covariance=is_free * posterior.covariance), points=None)
        shared = moments(answer(replace(smooth, has_private=False)), names)[1]
        shared = np.sqrt(np.maximum(shared**2 - is_free * np.sum(loadings**2, axis=0), 0.0))
    left = np.maximum(error**2 - np.sum(loadings**2, axis=0), 0.0)
    size = np.exp(estimate + error**2 / 2) if "lower" in names else 1.0 + 0 * estimate
    shared = np.minimum(shared, np.sqrt(left))
    return np.stack([size, shared, left - shared**2, *loadings], axis=1)


@dataclass(frozen=True, eq=False)
class MeanErrorParts:
    """The parts of the errors of several means, each over the same number of places."""

    loadings: Floats  # (mean, place, level, score), times the weights
    others: Floats  # (mean, level): the variance that does not come through the solver

    @classmethod
    def of(cls, parts: Floats, weights: Floats, sampled: float = 1.0) -> Self:
        """Sum the ``error_parts`` with ``weights``, which are (mean, place).

        The places may be a random sample, of the share ``sampled``. Pairs of a place with itself are then
        overrepresented, and that excess is subtracted.
        """
        parts = np.nan_to_num(parts).reshape(*weights.shape, *parts.shape[1:])
        weights = weights[..., None] * parts[:, :, SIZE]
        weights /= weights.sum(axis=1, keepdims=True) + 1e-300
        loadings = weights[..., None] * parts[:, :, LOADINGS].swapaxes(2, 3)
        others = np.sum(weights * parts[:, :, SHARED], axis=1) ** 2
        others += sampled * np.sum(weights**2 * parts[:, :, PRIVATE], axis=1)
        return cls(loadings, others - (1 - sampled) * np.sum(loadings**2, axis=(1, 3)))

    def errors(self, of_scores: Floats) -> Floats:
        return np.sqrt(np.maximum(of_scores + self.others, 0.0))
