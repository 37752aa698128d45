"""The functions of time that each multiply a mean profile: one, a trend, annual harmonics and other cycles."""

from dataclasses import dataclass, replace

import numpy as np

from xfpca.errors import DataError
from xfpca.stats.block import Floats

FAINTEST_WAVE = 0.02  # the variance over the profiles of a cycle's worst phase; even sampling gives a half


@dataclass(frozen=True)
class Terms:
    trend: bool = False
    harmonics: int = 0
    middle: float = 0.0  # the time at which the trend is zero
    span: float = 1.0  # the unit of time of the trend, which keeps its column near one in size
    year: float = 1.0
    cycles: tuple[float, ...] = ()  # their periods

    def __len__(self) -> int:
        return 1 + self.trend + 2 * (self.harmonics + len(self.cycles))

    def without_trend(self, z: Floats) -> Floats:
        return z * (np.arange(len(self)) != 1) if self.trend else z

    def at(self, time: Floats) -> Floats:
        """The columns (time, term): one, the trend, then the cosine and sine of each harmonic and cycle.

        A profile with no time gets the plain mean.
        """
        columns = [np.ones(len(time))]
        if self.trend:
            columns.append((time - self.middle) / self.span)
        for period in (*(self.year / np.arange(1, self.harmonics + 1)), *self.cycles):
            phase = 2 * np.pi * time / period
            columns += [np.cos(phase), np.sin(phase)]
        return np.nan_to_num(np.stack(columns, axis=1))


def terms_for(time: Floats, trend: bool, harmonics: int, year: float | None, cycles: tuple[float, ...] = ()) -> Terms:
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
    """Why these times cannot show the last of the cycles; empty if they can."""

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
