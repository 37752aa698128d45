"""The terms z of the mean: one, a trend, annual harmonics, other cycles, and covariates.

The mean of a profile is the sum of its terms, each times a curve along the level.
"""

from dataclasses import dataclass, replace

import numpy as np

from xfpca.errors import DataError
from xfpca.stats.block import Block, Bools, Floats
from xfpca.stats.stacks import root_of

FAINTEST_WAVE = 0.02  # the least variance over the profiles of any phase of a cycle; even sampling gives a half


@dataclass(frozen=True)
class Terms:
    trend: bool = False
    harmonics: int = 0
    middle: float = 0.0  # the time at which the trend is zero
    span: float = 1.0  # the unit of time of the trend, which keeps its column near one in size
    year: float = 1.0
    cycles: tuple[float, ...] = ()  # their periods
    covariates: tuple[int, ...] = ()  # the columns of the profiles' table of covariates that are terms
    correlation: tuple[tuple[float, ...], ...] = ()  # between those covariates

    def __len__(self) -> int:
        return 1 + self.trend + 2 * (self.harmonics + len(self.cycles)) + len(self.covariates)

    def of(self, block: Block) -> Floats:
        return self.at(block.time, block.covariates)

    def usual_at(self, time: Floats) -> Floats:
        """The terms of the climatology, which has no trend, and has every covariate at its mean."""
        z = self.at(time)
        return z * (np.arange(len(self)) != 1) if self.trend else z

    def at(self, time: Floats, covariates: Floats | None = None) -> Floats:
        """The terms as (time, term): one, the trend, a cosine and a sine for each period, and the covariates.

        A profile without a time gets the plain mean. A missing covariate is predicted from the profile's other
        covariates.
        """
        columns = [np.ones(len(time))]
        if self.trend:
            columns.append((time - self.middle) / self.span)
        for period in (*(self.year / np.arange(1, self.harmonics + 1)), *self.cycles):
            phase = 2 * np.pi * time / period
            columns += [np.cos(phase), np.sin(phase)]
        z = np.nan_to_num(np.stack(columns, axis=1))
        if not self.covariates:
            return z
        values = np.zeros((len(z), len(self.covariates))) if covariates is None else covariates[:, self.covariates]
        for rows, known, regression, _ in self._gaps(values):
            values[rows] = values[rows][:, known] @ regression
        return np.hstack([z, values])

    def lacking(self, covariates: Floats) -> Floats | None:
        """A root of the conditional covariance of each profile's missing covariates; None if none is missing."""
        roots, gaps = (
            np.zeros((len(covariates), *[len(self.covariates)] * 2)),
            self._gaps(covariates[:, self.covariates]),
        )
        for rows, _, _, left in gaps:
            roots[rows] = root_of(left)
        return roots if gaps else None

    def _gaps(self, values: Floats) -> list[tuple[Bools, Bools, Floats, Floats]]:
        """For each pattern of missing covariates: its rows, the known columns, and the conditional distribution.

        That is the regression of all covariates on the known ones, and the covariance that remains.
        """
        if (known := ~np.isnan(values)).all():
            return []
        correlation, (patterns, which) = np.array(self.correlation), np.unique(known, axis=0, return_inverse=True)
        gaps = []
        for k in np.flatnonzero(~patterns.all(axis=1)):
            regression = np.linalg.solve(correlation[patterns[k]][:, patterns[k]], correlation[patterns[k]])
            gaps.append((which == k, patterns[k], regression, correlation - correlation[:, patterns[k]] @ regression))
        return gaps


def terms_for(time: Floats, trend: bool, harmonics: int, year: float | None, cycles: tuple[float, ...] = ()) -> Terms:
    """The terms that were asked for, or a refusal if these times cannot tell them apart."""
    if not (trend or harmonics or cycles):
        return Terms()
    time = time[~np.isnan(time)]
    asked = "harmonics=" if harmonics else "cycles=" if cycles else "trend="
    if not len(time):
        raise DataError(f"{asked} needs the profiles' times, and they have none. Name them with time=.")
    if harmonics and year is None:
        raise DataError(
            "harmonics= needs to know how long a year is, but the times are plain numbers. "
            "Make them dates, or give them a units attribute such as 'days'."
        )
    terms = Terms(trend, harmonics, float(time.mean()), float(time.std()) or 1.0, year or 1.0, cycles)
    for count in range(1, len(cycles) + 1):
        if reason := unresolved(time, replace(terms, cycles=cycles[:count])):
            raise DataError(f"Cycle {count} of cycles= cannot be fitted: {reason}. Leave it out.")
    sizes = np.linalg.svd(terms.at(time), compute_uv=False)
    if len(time) < len(terms) + 3 or sizes[-1] < 1e-3 * sizes[0]:
        cure = f"Leave {asked} out" + ("." if asked == "trend=" else ", or ask for fewer.")
        raise DataError(
            f"The times of the {len(time):,} profiles are too few, or cover too little, to tell {len(terms)} terms of "
            f"the mean apart. {cure}"
        )
    return terms


def unresolved(time: Floats, terms: Terms) -> str:
    """The reason why these times cannot show the last of the cycles; empty if they can."""

    def least_variance(others: Floats, waves: Floats) -> float:
        left = waves - others @ np.linalg.lstsq(others, waves)[0]
        return float(np.linalg.eigvalsh(left.T @ left)[0]) / len(time)

    z = terms.at(time)
    if np.ptp(time) < 0.75 * terms.cycles[-1]:
        return "the record is shorter than its period"
    if least_variance(z[:, :1], z[:, -2:]) < FAINTEST_WAVE:
        return (
            "the profiles are taken at only one or two of its phases, as launches twice a day are of a daily cycle, "
            "and its size and its phase take three"
        )
    if least_variance(z[:, :-2], z[:, -2:]) < FAINTEST_WAVE:
        return "at the times of the profiles it looks like another term of the mean"
    return ""
