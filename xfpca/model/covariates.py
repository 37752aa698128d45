"""The covariates of a fit: how each becomes a standardised number, and what it says of the scores.

A covariate may be a term of the mean, with one profile of effects for the whole record. In a spatial fit it may also be
one more observed score, as in cokriging. Each region then has its own link between the covariate and the modes, and a
missing value needs no special case.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats
from xfpca.stats.stacks import matrix_function, outer, root_of

NOISE = 1e-4  # the noise variance of an observed score, which keeps the equations regular
TIGHTEST = 0.995  # the largest canonical correlation that is allowed between the covariates and the modes


@dataclass(frozen=True)
class Covariate:
    """One column of the profiles' table of covariates: a number, a category's indicator, a step or an offset."""

    name: str  # empty for the offset of a series, which only serves to measure that series' steps
    source: str = ""  # the user's variable; empty for a step or an offset
    units: str = ""
    categories: Sequence[str] = ()  # all those of the source; this column is one for the first, and zero for the others
    step: float | None = None  # for a step, the time from which the column is one
    series: str | None = None  # if given, the column is zero in every other series
    is_term: bool = True
    is_score: bool = False
    centre: float = 0.0
    spread: float = 1.0

    def standardised(self, given: Mapping[str, NDArray[Any]], time: Floats, series: NDArray[Any]) -> Floats:
        """This column for some profiles, with NaN where it is unknown.

        ``given`` holds the user's variables: numbers, or text with "" for none. ``series`` has each profile's series,
        as text.
        """
        values = np.ones(len(time))
        if self.source not in ("", *given):
            values *= np.nan
        elif self.categories:
            values = np.where(np.isin(given[self.source], self.categories), 1.0, np.nan)
            values *= given[self.source] == self.categories[0]
        elif self.source:
            values = given[self.source]
        elif self.step is not None:
            values = np.where(np.isnan(time), np.nan, time >= self.step)
        values = values if self.series is None else np.where(series == self.series, values, 0.0)
        return (values - self.centre) / self.spread


@dataclass(frozen=True, eq=False)
class Predictors:
    """The covariates that are observed scores: each is ``mixing @`` the shared scores.

    The shared scores gain one entry for each predictor, which holds what the modes do not explain of it.
    """

    columns: Sequence[int]  # in the profiles' table of covariates
    mixing: Floats  # (predictor, shared score)

    @classmethod
    def of(cls, columns: Sequence[int], table: Floats, scores: Floats) -> Self:
        """Regress these columns of ``table`` on the expected scores of a sample of profiles."""
        values, slopes = table[:, columns], []
        for column, known in zip(values.T, ~np.isnan(values.T), strict=True):
            x = scores[known]
            slopes.append(np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ column[known]))
        root = root_of(correlation_of(values))
        left, sizes, right = np.linalg.svd(np.linalg.solve(root, slopes), full_matrices=False)
        link = left * np.minimum(sizes, TIGHTEST) @ right
        return cls(columns, root @ np.hstack([link, root_of(np.eye(len(link)) - link @ link.T)]))

    def evidence(self, table: Floats) -> tuple[Evidence, Floats]:
        """The evidence on the shared scores from each profile's covariates, and their weighted sum of squares."""
        values = table[:, self.columns]
        weights, values = ~np.isnan(values) / NOISE, np.nan_to_num(values)
        precision = np.tensordot(weights, outer(self.mixing, self.mixing), 1)
        return Evidence(weights * values @ self.mixing, precision), np.vecdot(weights * values, values)


def correlation_of(values: Floats) -> Floats:
    """The correlation of standardised columns that have gaps: pair by pair, and then made positive definite."""
    known, values = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    squares = (values**2).T @ known
    pairwise = values.T @ values / np.sqrt(squares * squares.T + 1e-12)
    return matrix_function(lambda eigenvalues: np.maximum(eigenvalues, 1e-4), pairwise)
