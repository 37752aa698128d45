"""The one interface to a correlation between profiles: evidence and places in, posterior scores out.

A profile's points enter only as its evidence (h, J), for which the log likelihood of its scores x is ``h' x - x' J x /
2``. Evidence and posteriors travel as tables with one packed row for each profile, which dask can put in another order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from xfpca.blocks.passes import Blocks, taken
from xfpca.correlation.timeline import Timeline
from xfpca.errors import DataError
from xfpca.model.evidence import Columns, unpack
from xfpca.stats.block import Bools, Floats, Ints
from xfpca.stats.sphere import cartesian

NUMBER, SERIES, TIME = range(3)  # the columns of ``Places.keys``
POSITION = slice(3, 6)  # km from the centre of the Earth; the last points north
BY_WATER, DETOUR = slice(3, None), slice(6, None)  # the position with any further coordinates, and those alone
APART = 1e7  # km between bodies of water, in the last of those
DRAWS = 2000
NO_MAPS = "This fit has no correlation in space, and so cannot draw a map. Fit again with space=True."


@dataclass(frozen=True, eq=False)
class Places:
    """The table of all that belongs to a profile besides its points. A column that a fit does not use is None."""

    time: Floats  # NaN where unknown
    series: Ints  # negative for none
    position: Floats | None = None  # (place, [latitude, longitude]), in degrees; NaN where unknown
    id: Any = None  # each profile's own, of any type
    water: Floats | None = None  # (place, [body, detour]), as in ``sea_floor.detours``
    floor: Floats | None = None  # the level at which the water ends; NaN on land
    covariates: Floats | None = None  # (place, covariate), standardised; NaN where unknown
    evidence: Floats | None = None  # on a map, what those say of the scores, as a row of ``Observed.tables``

    def __len__(self) -> int:
        return len(self.time)

    def _columns(self) -> list[Any]:
        return [getattr(self, column.name) for column in fields(self)]

    def __getitem__(self, rows: Ints | Bools | slice) -> Places:
        return Places(*(None if column is None else column[rows] for column in self._columns()))  # type: ignore[arg-type]

    def __add__(self, other: Places) -> Places:
        """The rows of both, with the columns that both have."""
        pairs = zip(self._columns(), other._columns(), strict=True)
        return Places(*(None if a is None or b is None else np.concatenate([a, b]) for a, b in pairs))  # type: ignore[arg-type]

    @property
    def degrees(self) -> Floats:
        return np.full((len(self), 2), np.nan) if self.position is None else self.position

    @property
    def ids(self) -> Any:
        """The ids as text, which is empty where there are none."""
        return np.full(len(self), "") if self.id is None else self.id.astype(str)

    @property
    def spread(self) -> float:
        """The root mean square distance from the middle, in km."""
        known = np.zeros((0, 3)) if self.position is None else self.keys[np.isfinite(self.position[:, 0]), POSITION]
        return float(np.sqrt(known.var(axis=0).sum())) if len(known) else 0.0

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(self.time, self.series)

    @property
    def keys(self) -> Floats:
        """A row for each profile, as ``Solver.rho`` takes them."""
        detour = [] if self.water is None else [self.water[:, 1:], APART * self.water[:, 0]]
        return np.column_stack([np.arange(len(self)), self.series, self.time, cartesian(self.degrees), *detour])

    @property
    def settings(self) -> Floats:
        """What an answer needs to know of each place: its time, its floor and its covariates, as columns."""
        floor = np.full(len(self), np.inf) if self.floor is None else self.floor
        return np.column_stack([self.time, floor, *([] if self.covariates is None else [self.covariates])])


@dataclass(frozen=True, eq=False)
class Regression:
    """The slopes of the scores, or of a curve's coefficients, on some terms."""

    slopes: Floats  # (term, score)
    covariance: Floats  # (term, score, term, score)
    is_telling: Bools  # (term,): whether it explains more than chance would, in some regions at least


@dataclass(frozen=True, eq=False)
class Observed:
    """Each profile's evidence (h, J) on ``rank`` scores, with its residuals in ``bands`` bands, and its place."""

    tables: Blocks[Floats]
    places: Places
    rank: int
    bands: int = 0
    posterior: Any = None  # packed, and loaded or lazy, where the solver has given it before
    hint: object = None  # what the solver's own estimation learnt of these profiles
    loaded: Floats | None = None  # the tables, where they are at hand
    lookup: tuple[Any, Ints | None] | None = None  # a lazy table, and each profile's row in it if the order is another

    @classmethod
    def of(cls, table: Floats, places: Places, bands: int = 0) -> Observed:
        rank = unpack(table[:0, : table.shape[1] - 2 * bands])[0].shape[1]
        return cls(Blocks.of_table(table), places, rank, bands, loaded=table)

    @property
    def columns(self) -> Columns:
        """How the table of their posteriors is laid out."""
        return Columns(self.rank, self.bands)

    @property
    def width(self) -> int:
        return self.columns.width + self.bands

    def table(self) -> Floats:
        if self.loaded is None and self.lookup:
            return self.rows(np.arange(len(self.places)))
        return np.vstack(self.tables.gather()) if self.loaded is None else self.loaded

    def rows(self, rows: Ints) -> Floats:
        """Some rows of the evidence. Only the chunks that hold them are read."""
        if self.loaded is not None:
            return self.loaded[rows]
        table, index = self.lookup or (self.tables.array((self.width,)), None)
        return np.asarray(taken(table, rows if index is None else index[rows]))

    def for_tasks(self) -> Observed:
        """A copy to send to workers, with only what ``rows`` needs."""
        lookup = self.lookup or (None if self.loaded is not None else (self.tables.lasting.array((self.width,)), None))
        return replace(self, tables=Blocks([], (len(self.places),)), hint=None, lookup=lookup)

    def and_empty(self, at: Places) -> Observed:
        """Append profiles without points at these places."""
        return Observed.of(np.pad(self.table(), ((0, len(at)), (0, 0))), self.places + at, self.bands)

    def followed_by(self, others: Observed | None) -> Observed:
        if others is None:
            return self
        return Observed.of(np.vstack([self.table(), others.table()]), self.places + others.places, self.bands)


class Solver(ABC):
    """A Gaussian process of unit variance for each mode's scores. A fit saves the solver's dataclass fields."""

    links_profiles: ClassVar[bool] = True
    coordinates: ClassVar[tuple[str, ...]] = ()  # that it needs of each place, beside the time and the series
    draws_on_fitted: ClassVar[bool] = False  # whether new profiles do, and so must share their clock and their series
    bands: ClassVar[int] = 0  # of each channel, in which it lets the variance beyond the modes vary

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    @abstractmethod
    def rho(self, shares: Floats, left: Floats, right: Floats) -> Floats:
        """The correlation between the ``Places.keys`` on the last axes, for modes with these shares of the variance."""

    @abstractmethod
    def posteriors(self, observed: Observed) -> Blocks[Floats]:
        """The packed posterior of each observed profile, given all."""

    @abstractmethod
    def whitened_draws(
        self, observed: Observed, count: int, random: np.random.Generator, at: Observed | None = None
    ) -> Floats:
        """Joint draws from the posterior, less its mean and whitened by each place's ``Posterior.root``: (place, draw,
        mode).

        The places are the observed profiles. With ``at``, they are those profiles, given the observed ones and their
        own evidence.
        """

    def condition(self, observed: Observed, at: Places | None = None) -> Blocks[Floats]:
        """Packed posteriors: of the observed profiles, or of new ones ``at`` other places."""
        if at is None:
            return self.posteriors(observed)
        return Blocks.of_table(np.vstack(self.posteriors(observed.and_empty(at)).gather())[len(observed.places) :])

    def score(self, new: Observed, fitted: Callable[[], Observed]) -> Blocks[Floats]:
        """The packed posteriors of profiles that may or may not have been fitted. By default they inform only each
        other.
        """
        return self.posteriors(new)

    def renewed(self, observed: Observed, changed: Places) -> tuple[Solver, Ints, Blocks[Floats]]:
        """Update the posteriors after profiles came or went at the ``changed`` places. ``observed`` has all current
        ones.

        Returns the solver, the sorted rows whose posteriors have changed, and those posteriors.
        """
        return self, np.arange(len(observed.places)), self.posteriors(observed)

    def evidence_for(self, new: Observed, fitted: Callable[[], Observed]) -> tuple[Observed, Observed | None]:
        """The arguments ``observed`` and ``at`` of ``whitened_draws`` that go with the posteriors of ``score``."""
        return (fitted(), new) if self.draws_on_fitted else (new, None)

    def at_places(self, observed: Observed, chunks: Blocks[Places], part: str | None = None) -> Blocks[Floats]:
        """Lazy packed posteriors, a block for each chunk, of the whole scores or their "climatology" or "anomaly"."""
        raise DataError(NO_MAPS)

    def whitened_draws_at(
        self, observed: Observed, chunks: Blocks[tuple[Places, Ints]], count: int, seed: int
    ) -> Blocks[Floats]:
        """Lazy ``whitened_draws`` on a map, joint across chunks. Each has its places, and their numbers in the map."""
        raise DataError(NO_MAPS)

    def variances(self, observed: Observed, at: Observed | None, rows: Ints, loadings: Floats) -> Floats:
        """The variances of weighted sums of whitened draws, on (sum, level).

        ``rows`` is (sum, place), and ``loadings`` is (sum, place, level, mode). By default they are estimated from
        draws, to about 3%.
        """
        random, size = np.random.default_rng(0), max(2**24 // (len((at or observed).places) * observed.rank), 1)
        squares = np.zeros(loadings.shape[::2])
        for start in range(0, DRAWS, size):
            whitened_draws = self.whitened_draws(observed, min(size, DRAWS - start), random, at)[rows]
            squares += np.sum(np.einsum("spdk,spjk->sdj", whitened_draws, loadings, optimize=True) ** 2, axis=1)
        return squares / DRAWS

    def variances_at(
        self, observed: Observed, chunks: Blocks[tuple[Places, Floats]], part: str | None
    ) -> Blocks[Floats]:
        """Lazy ``variances`` on a map. Each chunk has the places of whole sums, and their loadings."""
        raise DataError(NO_MAPS)

    @property
    def timescale_of_means(self) -> float:
        """The lag within which the scores change little."""
        return np.inf

    def is_beyond(self, places: Places) -> Bools:
        """Whether each place lies far from where the parameters were learnt."""
        return np.zeros(len(places), bool)

    def require_maps(self) -> None:
        """Fail as ``at_places`` would, before any work is spent on the places."""
        raise DataError(NO_MAPS)

    @property
    def uses_times(self) -> bool:
        return self.links_profiles
