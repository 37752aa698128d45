"""The functions of time that each multiply a mean profile: one, a trend, and annual harmonics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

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
