"""The solver for scores that are correlated in place and time, linear in the profiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from xfpca.blocks.passes import Blocks, literal
from xfpca.correlation.solver import POSITION, Observed, Places, Solver
from xfpca.correlation.space.draws import Imagined
from xfpca.correlation.space.field import BLOCK, Broad, Pivots, broad_sums
from xfpca.correlation.space.neighbours import Finder, Metric, compact_groups
from xfpca.correlation.space.propagation import LEADING, Foretold, blended, is_placed, taken_apart, without_own
from xfpca.correlation.space.shapes import Shapes
from xfpca.correlation.space.tiles import TASK, Readings, Surprise, foretold_at, from_the_others, tiled
from xfpca.correlation.space.weights import Sites
from xfpca.errors import DataError
from xfpca.model.evidence import Evidence, Posterior, unpack
from xfpca.stats.block import Floats, Ints

MOST_ROUNDS, SETTLED = 4, 0.02  # the mean squared change of a reading, over its variance, that ends them


@dataclass(frozen=True, eq=False)
class Space(Shapes, Solver):
    weights: Floats  # (mode, shape)
    length: float  # km; with the next, what counts as near
    duration: float

    uses_positions = True

    @property
    def metric(self) -> Metric:
        return Metric(float(self.length), float(self.duration))

    @property
    def uses_times(self) -> bool:
        return bool(self.duration)

    def rho(self, shares: Floats, left: Floats, right: Floats) -> Floats:
        mixed = shares @ (self.weights / self.weights.sum(axis=1, keepdims=True))
        if left.ndim == 3 and left.shape[1] == 1 and right.size == right.shape[-2] * right.shape[-1]:  # all pairs
            return self.covariances(mixed[None], left[:, 0], right.reshape(-1, right.shape[-1]))[0]
        return np.tensordot(mixed, self.at(left, right), 1)

    def posteriors(self, observed: Observed) -> Blocks[Floats]:
        evidence = Evidence(*unpack(observed.table()))
        foretold = self.settled(observed, evidence, 1 if observed.hint else MOST_ROUNDS)[0]
        return Blocks.of_table(foretold.times(evidence).packed(), observed.tables.sizes)

    def log_likelihood(self, observed: Observed) -> float:
        """That of the readings, and for each profile what its readings leave out."""
        evidence = Evidence(*unpack(observed.table()))
        foretold, sites, broad = self.settled(observed, evidence)
        posterior, total = foretold.times(evidence), foretold.variance + sites.noise
        mean, variance, placed = foretold.mean, foretold.variance, is_placed(observed.places.keys, evidence)
        whole = np.sum(posterior.mean * (evidence.shift + mean / variance) - mean**2 / variance - np.log(variance))
        of_sites = np.sum(((sites.value - mean) ** 2 / total + np.log(total))[placed])
        return broad.log_density + float(whole + np.linalg.slogdet(posterior.covariance)[1].sum() + of_sites) / 2

    def settled(
        self, observed: Observed, evidence: Evidence, rounds: int = MOST_ROUNDS, share: float = 1.0
    ) -> tuple[Foretold, Sites, Broad]:
        """What the others foretell of each profile, from readings that change no more. ``share`` is the Finder's."""
        keys = observed.places.keys
        placed, foretold = (
            is_placed(keys, evidence),
            Foretold(np.zeros_like(evidence.shift), np.ones_like(evidence.shift)),
        )
        sites = observed.hint if isinstance(observed.hint, Sites) else foretold.sites(evidence.posterior())
        located = np.flatnonzero(np.isfinite(keys[:, POSITION.start]))
        finder, pivots = Finder(keys[placed], self.metric, share), Pivots.among(keys[placed], self, self.weights)
        for left in reversed(range(rounds)):
            readings = Readings(keys[placed], sites.rows(placed), finder)
            (broad,) = self._broad(readings, pivots).gather()
            tasks = compact_groups(self.metric.coordinates(keys[located], 0.25), TASK)
            parts = tiled(readings, [keys[located[rows]] for rows in tasks]).map(
                from_the_others, literal(broad, "broad")
            )
            rows, found = located[np.concatenate(tasks)], np.concatenate(parts.gather(), axis=1)
            foretold.mean[rows], foretold.variance[rows] = without_own(found, sites.rows(rows), np.isin(rows, placed))
            fresh = foretold.sites(foretold.times(evidence))
            if (
                not left
                or np.mean(((fresh.value - sites.value) ** 2 / (fresh.noise + foretold.variance))[placed, :LEADING])
                < SETTLED
            ):
                break
            sites = blended(sites, fresh)
        return foretold, sites, broad

    def _broad(self, readings: Readings, pivots: Pivots) -> Blocks[Broad]:
        groups = compact_groups(self.metric.coordinates(readings.keys, 0.25), BLOCK)
        parts = [literal((readings.keys[rows], readings.sites.rows(rows)), "group") for rows in groups]
        shared = literal(pivots, "pivots")
        return Blocks(parts, tuple(map(len, groups))).map(broad_sums, shared).summed().map(Broad.of, shared)

    def condition(self, observed: Observed, at: Places | None = None) -> Blocks[Floats]:
        return self.posteriors(observed) if at is None else self.at_places(observed, [at])

    def at_places(self, observed: Observed, chunks: Sequence[Places], part: str | None = None) -> Blocks[Floats]:
        evidence, keys = Evidence(*unpack(observed.table())), observed.places.keys
        foretold, sites = self._taken_apart(observed, evidence)
        placed, total = is_placed(keys, evidence), foretold.variance + sites.noise
        if not len(placed):
            raise DataError("No profile in this selection from the fit has both points and a position. Select others.")
        # A boundary current varies far more than a gyre. The misses of the nearest profiles show by how much.
        share, squares = foretold.variance / total, np.minimum((sites.value - foretold.mean) ** 2 / total, 100.0)
        surprise = Surprise.of(keys[placed], np.stack([share * (squares - 1), share**2], axis=1)[placed])
        readings = Readings(keys[placed], sites.rows(placed), Finder(keys[placed], self.metric), surprise)
        broad = self._broad(readings, Pivots.among(readings.keys, self, self.weights)).parts[0]
        return tiled(readings, chunks, part == "climatology").map(foretold_at, broad, part)

    def score(self, new: Observed, fitted: Callable[[], Observed]) -> Blocks[Floats]:
        """Each draws on the fitted profiles, except itself if it is one of them."""
        old, evidence = fitted(), Evidence(*unpack(new.table()))
        assert old.posterior is not None
        theirs = Evidence(*unpack(old.table()))
        mean, variance, rows = (
            np.empty_like(evidence.shift),
            np.empty_like(evidence.shift),
            _same(new.places, evidence, old.places, theirs),
        )
        before = taken_apart(Posterior(*unpack(old.posterior)), theirs)[0]
        known = (rows >= 0) & np.asarray(theirs.precision.any(axis=(1, 2)))[rows]
        mean[known], variance[known] = before.mean[rows[known]], before.variance[rows[known]]
        if len(others := np.flatnonzero(~known)):
            chunks = [new.places[some] for some in np.array_split(others, -(-len(others) // TASK))]
            mean[others], covariance = unpack(np.vstack(self.at_places(old, chunks).gather()))
            variance[others] = np.einsum("ikk->ik", covariance)
        return Blocks.of_table(Foretold(mean, variance).times(evidence).packed(), new.tables.sizes)

    def shocks(self, observed: Observed, count: int, random: np.random.Generator, at: Observed | None = None) -> Floats:
        """As in ``score``, a new profile draws on the fitted ones and on itself, and may be one of them."""
        theirs, keys = Evidence(*unpack(observed.table())), observed.places.keys
        placed, ours, rows = is_placed(keys, theirs), theirs, np.arange(len(keys))
        if at is not None:
            ours = Evidence(*unpack(at.table()))
            rows = len(keys) + np.arange(len(at.places))
            if len(measured := np.flatnonzero(ours.precision.any(axis=(1, 2)))):
                some = Evidence(ours.shift[measured], ours.precision[measured])
                same = _same(at.places[measured], some, observed.places, theirs)
                rows[measured] = np.where(np.isin(same, placed), same, rows[measured])
            others = np.flatnonzero(rows >= len(keys))
            rows[others], keys = len(keys) + np.arange(len(others)), (observed.places + at.places[others]).keys
        if not len(placed):
            return random.standard_normal((len(rows), count, observed.rank))
        noise = self._taken_apart(observed, theirs)[1].noise[placed]
        imagined = Imagined.of(self, self.weights, keys, count, random)
        return imagined.shocks(placed, noise, self.metric, rows, ours)

    def _taken_apart(self, observed: Observed, evidence: Evidence) -> tuple[Foretold, Sites]:
        known = observed.posterior
        posterior = np.vstack(self.posteriors(observed).gather()) if known is None else known
        return taken_apart(Posterior(*unpack(posterior)), evidence)


def _same(new: Places, ours: Evidence, old: Places, theirs: Evidence) -> Ints:
    """For each new profile, the fitted one at its place and time that is most like it; -1 if there is none."""
    where = np.nan_to_num(
        np.vstack([np.column_stack([p.degrees[:, 0], p.degrees[:, 1] % 360, p.time]) for p in (new, old)]), nan=1e9
    )
    spot = np.unique(np.round(where, 5), axis=0, return_inverse=True)[1].ravel()
    points = [
        np.column_stack([1e3 * own, np.tanh(e.posterior().mean)])
        for own, e in zip(np.split(spot, [len(new)]), (ours, theirs), strict=True)
    ]
    distance, rows = cKDTree(points[1]).query(points[0])
    return np.where((distance < 1e3) & np.isfinite(new.degrees).all(axis=1), rows, -1)
