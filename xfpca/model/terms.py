"""The functions of time that each multiply a mean profile: one, a trend, and annual harmonics."""

from dataclasses import dataclass

import numpy as np

from xfpca.errors import DataError
from xfpca.stats.block import Floats


@dataclass(frozen=True)
class Terms:
    trend: bool = False
    harmonics: int = 0
    middle: float = 0.0  # the time at which the trend is zero
    span: float = 1.0  # the unit of time of the trend, which keeps its column near one in size
    year: float = 1.0

    def __len__(self) -> int:
        return 1 + self.trend + 2 * self.harmonics

    def without_trend(self, z: Floats) -> Floats:
        return z * (np.arange(len(self)) != 1) if self.trend else z

    def at(self, time: Floats) -> Floats:
        """The columns (time, term): one, the trend, then the cosine and sine of each harmonic.

        A profile with no time gets the plain mean.
        """
        columns = [np.ones(len(time))]
        if self.trend:
            columns.append((time - self.middle) / self.span)
        for harmonic in range(1, self.harmonics + 1):
            phase = 2 * np.pi * harmonic * time / self.year
            columns += [np.cos(phase), np.sin(phase)]
        return np.nan_to_num(np.stack(columns, axis=1))


def terms_for(time: Floats, trend: bool, harmonics: int, year: float | None) -> Terms:
    if not (trend or harmonics):
        return Terms()
    time = time[~np.isnan(time)]
    asked = "harmonics=" if harmonics else "trend="
    if not len(time):
        raise DataError(f"{asked} needs the profiles' times, and they have none. Name them with time=.")
    if harmonics and year is None:
        raise DataError(
            "harmonics= needs to know how long a year is, but the times are plain numbers. "
            "Make them dates, or give them a units attribute such as 'days'."
        )
    terms = Terms(trend, harmonics, float(time.mean()), float(time.std()) or 1.0, year or 1.0)
    sizes = np.linalg.svd(terms.at(time), compute_uv=False)
    if len(time) < len(terms) + 3 or sizes[-1] < 1e-3 * sizes[0]:
        cure = "Leave harmonics= out, or ask for fewer." if harmonics else "Leave trend= out."
        raise DataError(
            f"The times of the {len(time):,} profiles are too few, or cover too little, to tell {len(terms)} terms of "
            f"the mean apart. {cure}"
        )
    return terms
