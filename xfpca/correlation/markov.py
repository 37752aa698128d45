"""The solver for an exponential correlation in time within each series, which makes the scores a Markov process.

The record is cut into segments, and ``chain`` solves each in a task. Messages between their ends make the result exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.chain import Chain, Dynamics, Segment, from_outside
from xfpca.correlation.solver import NUMBER, SERIES, TIME, Observed, Solver
from xfpca.correlation.timeline import Timeline
from xfpca.model.evidence import Evidence, Posterior, packed_width, unpack
from xfpca.model.uncertainty import Dependence
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sums import fading_sum

FORGOTTEN, AROUND = 8.0, 500  # time scales, and profiles, past which others no longer change the correlation of errors


@dataclass(frozen=True, eq=False)
class Markov(Dynamics, Solver):
    def rho(self, shares: Floats, left: Floats, right: Floats) -> Floats:
        lag = np.abs(left[..., TIME] - right[..., TIME])
        lag = np.where(np.isnan(lag) | (left[..., SERIES] != right[..., SERIES]), np.inf, lag)
        shared = shares * (1 - self.nugget)
        rho = sum(shared[self.timescale == scale].sum() * np.exp(-lag / scale) for scale in np.unique(self.timescale))
        return np.where(left[..., NUMBER] == right[..., NUMBER], 1.0, rho)

    def log_likelihood(self, observed: Observed) -> float:
        given = [(self, ends) for ends in self._outside(observed)]
        return sum(segments(observed).map_each(_log_likelihood_given_earlier, given).gather())

    def posteriors(self, observed: Observed) -> Blocks[Floats]:
        given, back = [(self, ends) for ends in self._outside(observed)], np.argsort(observed.places.timeline.order)
        smoothed = segments(observed).map_each(_smoothed, given)
        return smoothed.reordered(back, observed.tables.sizes, packed_width(observed.rank))

    def whitened_draws(
        self, observed: Observed, count: int, random: np.random.Generator, at: Observed | None = None
    ) -> Floats:
        """Draw backward in time, a segment at a time, each given the first state of the next (backward sampling).

        The table of ``at`` may have no columns, for profiles without points.
        """
        earlier, later = (observed.table()[:0], observed.table()) if at is None else (observed.table(), at.table())
        timeline, first = (observed.places if at is None else observed.places + at.places).timeline, len(earlier)
        stretches, draws = timeline.segments(observed.rank), np.empty((len(later), count, observed.rank))

        def segment(stretch: slice) -> Segment:
            rows = timeline.order[stretch]
            table, is_later = np.zeros((len(rows), earlier.shape[1])), rows >= first
            table[~is_later], table[is_later, : later.shape[1]] = (
                earlier[rows[~is_later]],
                later[rows[is_later] - first],
            )
            return _segment(table, timeline.gaps[stretch])

        gaps = timeline.gaps[[stretch.start for stretch in stretches[1:]]]
        outside: Sequence[Evidence | None]
        outside = from_outside([_ends(segment(s), self) for s in stretches], gaps, self) if len(gaps) else [None]
        following = None
        for stretch, ends in zip(stretches[::-1], outside[::-1], strict=True):
            chain, last = Chain(segment(stretch), self, ends), None
            if ends is not None and following is not None:
                gain, covariance = chain.last_given_next(ends.precision[1], timeline.gaps[stretch.stop])
                last = gain @ following + np.linalg.cholesky(covariance) @ random.standard_normal(following.shape)
            states, places = chain.draw_states(count, random, last), timeline.order[stretch] - first
            following, rows = states[0], np.flatnonzero(places >= 0)
            if len(rows):
                draws[places[rows]] = chain.whitened_draws(states, rows, random)
        return draws

    def variances(self, observed: Observed, at: Observed | None, rows: Ints, loadings: Floats) -> Floats:
        """Each sum's variance, from a chain through its own places and the profiles around them."""
        table, first = observed.table(), 0 if at is None else len(observed.places)
        timeline = (observed.places if at is None else observed.places + at.places).timeline
        if at is not None:
            table = np.vstack([table, np.pad(at.table(), ((0, 0), (0, table.shape[1] - at.table().shape[1])))])
        position, informs = np.argsort(timeline.order), np.asarray(table.any(axis=1))[timeline.order]
        elapsed, count = np.cumsum(np.minimum(timeline.gaps / self.timescale.max(), FORGOTTEN)), np.cumsum(informs)
        variances = []
        for positions, sum_loadings in zip(position[first + rows], loadings, strict=True):
            low = max(
                np.searchsorted(x, x[positions.min()] - reach) for x, reach in ((elapsed, FORGOTTEN), (count, AROUND))
            )
            high = min(
                np.searchsorted(x, x[positions.max()] + reach) for x, reach in ((elapsed, FORGOTTEN), (count, AROUND))
            )
            kept = informs[low:high].copy()
            kept[positions - low] = True
            stretch = Timeline(timeline.order[low:high], timeline.gaps[low:high]).of_those(kept)
            chain = Chain(_segment(table[timeline.order[low + stretch.order]], stretch.gaps), self)
            variances.append(chain.variances(np.searchsorted(stretch.order, positions - low), sum_loadings))
        return np.array(variances)

    @property
    def timescale_of_means(self) -> float:
        return float(self.timescale.min())

    def dependence(self, gaps: Floats, z: Floats) -> Dependence:
        """The sums of rho over the pairs of profiles. ``z`` holds the terms of the mean in the order of ``gaps``."""

        def pair_sum(rate: float, z: Floats) -> Floats:
            """The sum over pairs of ``exp(-rate |time_i - time_j|) z_i z_j'``."""
            earlier = z.T @ (fading_sum(np.exp(-rate * gaps), z) - z)
            return earlier + earlier.T

        rates, mode_rate = np.unique(1 / self.timescale, return_inverse=True)
        squares, shared = np.zeros((len(rates), len(rates))), 1 - self.nugget
        for k, m in combinations_with_replacement(range(len(rates)), 2):
            squares[k, m] = squares[m, k] = pair_sum(rates[k] + rates[m], z[:, :1]).item()
        terms = np.stack([pair_sum(rate, z) for rate in rates])[mode_rate] * shared[:, None, None]
        return Dependence(terms, squares[np.ix_(mode_rate, mode_rate)] * np.outer(shared, shared))

    def _outside(self, observed: Observed) -> Sequence[Evidence | None]:
        """All that each segment needs to know of the others. With several, this takes one pass over the tables."""
        timeline = observed.places.timeline
        starts = [stretch.start for stretch in timeline.segments(observed.rank)[1:]]
        if not starts:
            return [None]
        return from_outside(segments(observed).map(_ends, self).gather(), timeline.gaps[starts], self)


def segments(observed: Observed) -> Blocks[Segment]:
    """The evidence in the order of series and time, cut into segments."""
    timeline = observed.places.timeline
    stretches = timeline.segments(observed.rank)
    sizes = tuple(stretch.stop - stretch.start for stretch in stretches)
    ordered = observed.tables.reordered(timeline.order, sizes, packed_width(observed.rank))
    return ordered.map_each(_segment, [timeline.gaps[stretch] for stretch in stretches])


def _segment(table: Floats, gaps: Floats) -> Segment:
    return Segment(Evidence(*unpack(table)), gaps)


def _ends(segment: Segment, dynamics: Dynamics) -> Posterior:
    return Chain(segment, dynamics).of_ends()


def _smoothed(segment: Segment, given: tuple[Dynamics, Evidence | None]) -> Floats:
    return Chain(segment, *given).posterior().packed()


def _log_likelihood_given_earlier(segment: Segment, given: tuple[Dynamics, Evidence | None]) -> float:
    dynamics, ends = given
    earlier = ends and Evidence(ends.shift * [[1], [0]], ends.precision * [[[1]], [[0]]])
    return Chain(segment, dynamics, earlier).log_likelihood() - (earlier.log_likelihood() if earlier else 0.0)
