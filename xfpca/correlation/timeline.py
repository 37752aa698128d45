"""The order of the profiles in time, series by series."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xfpca.stats.block import Bools, Floats, Ints

SEGMENT_PROFILES = 2**15
SEGMENT_NUMBERS = 2**20  # in an array with a matrix for each profile, of which smoothing a segment takes about twenty


@dataclass(frozen=True, eq=False)
class Timeline:
    order: Ints  # the profiles, by series and then by time
    gaps: Floats  # in that order: the time since the profile before; infinite where no chain links the two

    @classmethod
    def of(cls, time: Floats, series: Ints) -> Timeline:
        order = np.lexsort((time, series))
        gaps = np.diff(time[order], prepend=np.nan)
        gaps[np.isnan(gaps) | (np.diff(series[order], prepend=-1) != 0)] = np.inf
        return cls(order, gaps)

    def of_those(self, kept: Bools) -> Timeline:
        """The timeline of the ``kept`` positions in this one. Its ``order`` holds those positions."""
        places = np.flatnonzero(kept)
        if not len(places):
            return Timeline(places, np.zeros(0))
        return Timeline(places, np.add.reduceat(self.gaps[: places[-1] + 1], np.r_[0, places[:-1] + 1]))

    @property
    def steps(self) -> Floats:
        """The gaps between successive times of one series."""
        return self.gaps[np.isfinite(self.gaps) & (self.gaps > 0)]

    @property
    def longest_span(self) -> float:
        """From the first time to the last, in the longest series."""
        linked = np.isfinite(self.gaps)
        return float(np.bincount(np.cumsum(~linked), np.where(linked, self.gaps, 0.0)).max())

    def segments(self, rank: int) -> list[slice]:
        """Even stretches of the order, which never part two profiles that share a time."""
        n, longest = len(self.order), min(SEGMENT_PROFILES, SEGMENT_NUMBERS // rank**2)
        wanted = np.linspace(0, n, -(-n // longest) + 1)[1:-1]
        allowed = np.r_[np.flatnonzero(self.gaps > 0), n]
        edges = np.unique(np.r_[0, allowed[np.searchsorted(allowed, wanted)], n])
        return [slice(int(first), int(last)) for first, last in pairwise(edges)]
