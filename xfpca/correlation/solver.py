"""The one interface to a correlation between profiles: evidence and places in, posterior scores out.

Profiles travel as tables with a packed row each, which dask can put in another order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.timeline import Timeline
from xfpca.model.evidence import pack, unpack
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import matvec

NUMBER, SERIES, TIME = range(3)  # the columns of ``Places.keys``


@dataclass(frozen=True, eq=False)
class Places:
    time: Floats  # NaN where unknown
    series: Ints

    def __add__(self, other: Places) -> Places:
        return Places(np.r_[self.time, other.time], np.r_[self.series, other.series])

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(self.time, self.series)

    @property
    def keys(self) -> Floats:
        """A row for each profile, as ``Solver.rho`` takes them."""
        return np.column_stack([np.arange(len(self.time)), self.series, self.time])


@dataclass(frozen=True, eq=False)
class Observed:
    """Each profile's evidence (h, J) on ``rank`` scores, and its place."""

    tables: Blocks[Floats]
    places: Places
    rank: int

    @classmethod
    def of(cls, table: Floats, places: Places) -> Observed:
        return cls(Blocks.of_table(table), places, unpack(table[:0])[0].shape[1])

    def table(self) -> Floats:
        return np.vstack(self.tables.gather())

    def and_empty(self, at: Places) -> Observed:
        """With further profiles, which have no points."""
        return Observed.of(np.pad(self.table(), ((0, len(at.time)), (0, 0))), self.places + at)


class Solver(ABC):
    """The scores of each mode are a Gaussian process of unit variance over the places. Its fields are its state."""

    links_profiles: ClassVar[bool] = True

    @abstractmethod
    def rho(self, shares: Floats, left: Floats, right: Floats) -> Floats:
        """Between the ``Places.keys`` on the last axes, for profiles whose modes have these shares of the variance."""

    @abstractmethod
    def log_likelihood(self, observed: Observed) -> float:
        """Against that of scores that are all zero."""

    @abstractmethod
    def posteriors(self, observed: Observed) -> Blocks[Floats]:
        """The packed posterior of each observed profile, given all."""

    @abstractmethod
    def draw_prior(self, places: Places, shocks: Floats) -> Floats:
        """A draw of the scores (profile, mode), from two such arrays of standard normal ``shocks``."""

    def condition(self, observed: Observed, at: Places | None = None) -> Blocks[Floats]:
        """Packed posteriors: of the observed profiles, or of new ones ``at`` other places."""
        if at is None:
            return self.posteriors(observed)
        return Blocks.of_table(np.vstack(self.posteriors(observed.and_empty(at)).gather())[len(observed.places.time) :])

    def sample(self, observed: Observed, count: int, seed: int, at: Places | None = None) -> Floats:
        """Joint draws (draw, profile, mode): each from the prior, and corrected by conditioning (Matheron's rule)."""
        first, every = (0, observed) if at is None else (len(observed.places.time), observed.and_empty(at))
        (h, J), random, draws = unpack(every.table()), np.random.default_rng(seed), []
        sizes, axes = np.linalg.eigh(J)
        for _ in range(count):
            shocks = random.standard_normal((3, *h.shape))
            scores = self.draw_prior(every.places, shocks[:2])
            imagined = matvec(J, scores) + matvec(axes, np.sqrt(np.maximum(sizes, 0.0)) * shocks[2])
            correction = self.posteriors(Observed.of(pack(h - imagined, J), every.places))
            draws.append((scores + np.vstack(correction.gather())[:, : every.rank])[first:])
        return np.stack(draws)
