"""From the correlation that the user asks for to the solver that the data support, with its parameters.

``request_for`` turns the keywords of ``fit`` into a ``Request``. Its ``choose`` returns the estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from xfpca.blocks.passes import Blocks, Held
from xfpca.correlation import timescales
from xfpca.correlation.chain import Segment
from xfpca.correlation.independent import Independent
from xfpca.correlation.lags import Correlogram, LagSums, bin_edges, correlogram, lag_sums, usual_lags
from xfpca.correlation.markov import Markov, segments
from xfpca.correlation.mode_chains import mode_by_mode
from xfpca.correlation.solver import Observed, Places, Regression, Solver
from xfpca.correlation.space.description import dependence_in_space, described
from xfpca.correlation.space.fitting import fitted_in_space
from xfpca.correlation.space.regression import regression_in_space
from xfpca.correlation.space.solver import Space
from xfpca.correlation.timeline import Timeline
from xfpca.correlation.timescales import Search
from xfpca.errors import DataError, XfpcaError
from xfpca.model.evidence import Evidence
from xfpca.model.joint import Modes
from xfpca.model.uncertainty import Dependence
from xfpca.stats.block import Bools, Floats, Ints

# What a saved fit rebuilds its solver from, by the name of its correlation.
IN_TIME = {"separable": Markov, "per_mode": Markov, "none": Independent}
SOLVERS: dict[str, type] = {**IN_TIME, "space": Space}
FEWEST_STEPS = 2  # between successive profiles of a series, to estimate a correlation at all
SEARCH_PROFILES = 3000
SEARCH_STRETCHES = 8  # into which the sample is split, at the least
MOST_TIED = 4  # profiles at one time, in a sample
THINNING = 6  # a Newton step that another follows takes so many times fewer profiles than that one
WORTH_TWO_THREADS = 40_000  # numbers in the sample's evidence
FEW_MODES = 6  # for which the exact search costs little
SEPARABLE = 0.01  # the p-value down to which one correlation serves all modes

Positions = Callable[[], Floats | None]  # reads them, which may fail, and so is put off until they are needed


@dataclass(frozen=True, eq=False)
class CorrelationEstimate:
    """The outcome of a ``Request``. This class itself is that for independent profiles."""

    kind: str  # its name in ``SOLVERS``
    solver: Solver
    observed: Observed  # with what the search has learnt of the profiles
    dependence: Dependence  # over the pairs of profiles that shaped the estimate
    variables: dict[str, Any] = field(default_factory=dict)  # of the fit: for all the modes, in standardised scores
    converged: bool = True
    length_scale: float | None = None  # km; None where positions do not matter
    sample: tuple[Ints, Floats] | None = None  # rows and their posteriors, where only those show how large misses are
    sorted: tuple[Ints, Blocks[Floats]] | None = None  # each profile's row in a copy of the evidence, and that copy

    def dependence_of(self, used: Bools, modes: Modes) -> Dependence:
        """The sums of rho over the pairs of ``used`` profiles, by which the errors of the mean and the modes grow."""
        return Dependence.none(modes.rank, len(modes.terms))


@dataclass(frozen=True, eq=False)
class InTime(CorrelationEstimate):
    solver: Markov

    def dependence_of(self, used: Bools, modes: Modes) -> Dependence:
        return _dependence_in_time(self.solver, self.observed.places, used, modes)


@dataclass(frozen=True, eq=False)
class InSpace(CorrelationEstimate):
    solver: Space

    def dependence_of(self, used: Bools, modes: Modes) -> Dependence:
        places = self.observed.places
        placed = used & np.isfinite(places.degrees[:, 0])
        if not placed.any():
            return super().dependence_of(used, modes)
        return dependence_in_space(self.solver, places[placed], modes)


@dataclass(frozen=True)
class Request(ABC):
    """The correlation that the user asks for, before any data are seen."""

    kind: str  # "auto", or a name in ``IN_TIME``

    across: ClassVar[str]  # "time" or "space", for messages
    correlogram: ClassVar[str]  # the variable of the fit that holds rho without a model
    links_series: ClassVar[bool]  # whether one station or float informs another

    @abstractmethod
    def places(self, name: str, time: Floats, series: Ints, positions: Positions) -> Places:
        """What the solver needs to know of where the profiles of the variable ``name`` are."""

    @abstractmethod
    def choose(
        self, observed: Observed, used: Bools, modes: Modes, year: float | None, lags: int | Floats | None
    ) -> CorrelationEstimate:
        """The solver that is asked for or found. ``year`` and ``lags`` are on the profiles' clock."""

    @abstractmethod
    def attrs(self, places: Places, used: Bools, positions: Positions) -> dict[str, Any]:
        """What the fit records of the profiles' positions."""

    def regression(self, observed: Observed, z: Floats, modes: Modes, year: float | None) -> Regression | None:
        """Regress the scores on the columns of z with regard to place. A fit without space gives None."""
        return None


def request_for(correlation: str, space: bool) -> Request:
    """The request that the keywords ``correlation=`` and ``space=`` make."""
    return (SpaceRequest if space else TimeRequest)(correlation)


class TimeRequest(Request):
    across, correlogram, links_series = "time", "correlation", False

    def places(self, name: str, time: Floats, series: Ints, positions: Positions) -> Places:
        return Places(time, series)

    def choose(
        self, observed: Observed, used: Bools, modes: Modes, year: float | None, lags: int | Floats | None
    ) -> CorrelationEstimate:
        independent = CorrelationEstimate(
            "none", Independent(), observed, Dependence.none(modes.rank, len(modes.terms))
        )
        if self.kind == "none":
            return independent
        timeline = observed.places.timeline.of_those(used[observed.places.timeline.order])
        if len(timeline.steps) < FEWEST_STEPS:
            if self.kind != "auto" or lags is not None:
                raise no_times("lags=" if self.kind == "auto" else f"correlation={self.kind!r}")
            return independent
        parts = segments(observed)
        bins = lags if isinstance(lags, np.ndarray) else usual_lags(timeline, lags)
        free = correlogram(parts.total(_lag_sums, bin_edges(bins), modes.variances), bins)
        estimate = _in_time(parts, timeline, self.kind, free if lags is not None else free.measured())
        if estimate.kind == "none":
            return replace(independent, variables=estimate.variables() | _worth(independent.dependence, used, modes))
        solver = Markov(estimate.timescale, estimate.nugget)
        pairs = _dependence_in_time(solver, observed.places, used, modes)
        variables = estimate.widened(pairs.absorbed(len(timeline.order))).variables() | _worth(pairs, used, modes)
        return InTime(estimate.kind, solver, observed, pairs, variables, estimate.converged)

    def attrs(self, places: Places, used: Bools, positions: Positions) -> dict[str, Any]:
        try:
            return {"position_spread": replace(places, position=positions()).spread}
        except XfpcaError:  # positions that were not asked for
            return {}


class SpaceRequest(Request):
    across, correlogram, links_series = "space", "distance_correlation", True

    def places(self, name: str, time: Floats, series: Ints, positions: Positions) -> Places:
        position = positions()
        if position is None or np.isnan(position).all():
            raise DataError(
                f"space=True needs the profiles' positions, and those of {name!r} have none. "
                "Name them with latitude= and longitude=."
            )
        return Places(time, series, position)

    def choose(
        self, observed: Observed, used: Bools, modes: Modes, year: float | None, lags: int | Floats | None
    ) -> CorrelationEstimate:
        solver, solution, layout = fitted_in_space(observed, modes, year, self.kind != "none")
        variables, pairs = described(solver, observed, modes)
        length = float(np.average(variables["length_scale"], weights=modes.variances))
        variables |= _worth(pairs, used, modes)
        observed, rest = replace(observed, hint=solution), (length, solution.sample, layout.sorted())
        return InSpace("space", solver, observed, pairs, variables, solution.converged, *rest)

    def regression(self, observed: Observed, z: Floats, modes: Modes, year: float | None) -> Regression | None:
        return regression_in_space(observed, z, modes, year, self.kind != "none") if z.shape[1] else None

    def attrs(self, places: Places, used: Bools, positions: Positions) -> dict[str, Any]:
        return {"profiles_unplaced": int(np.sum(np.isnan(places.degrees[:, 0]) & used))}


@dataclass(frozen=True, eq=False)
class TimeEstimate:
    """The time scale and the nugget of each mode, with the test of separability and the correlogram."""

    kind: str  # "none", "separable" or "per_mode"
    timescale: Floats  # zero for "none"
    nugget: Floats
    errors: Floats  # (mode, [log time scale, nugget])
    separable: Floats  # the fitted separable rho at each lag of the correlogram
    pvalue: float
    converged: bool
    correlogram: Correlogram

    def widened(self, absorbed: Floats) -> "TimeEstimate":
        """Widen the error of each time scale for its bias on a short record.

        The fitted mean absorbs the slowest variation, so the estimate is too short. That bias and the scatter both grow
        with the time scale, so both are taken at the far end of its interval.
        """
        scatter, bias = self.errors[:, 0], 2 * absorbed
        growth = np.exp(np.minimum(2 * scatter + bias, 1.5))
        return replace(self, errors=np.column_stack([scatter * np.sqrt(growth) + bias * growth / 2, self.errors[:, 1]]))

    def variables(self) -> dict[str, Any]:
        """The variables of the fit. For independent profiles, the time scale is zero and the nugget is one, without
        error.

        A time scale is known to within a factor. Its error is half the distance to the far end of that interval.
        """
        return {
            "lag": self.correlogram.lag,
            "correlation": self.correlogram.rho,
            "correlation_error": self.correlogram.error,
            "correlation_model": self.separable,
            "timescale": self.timescale,
            "timescale_error": self.timescale * np.expm1(np.minimum(2 * self.errors[:, 0], 5.0)) / 2,
            "nugget": self.nugget,
            "nugget_error": self.errors[:, 1],
            "separability_pvalue": self.pvalue,
        }


def _worth(pairs: Dependence, used: Bools, modes: Modes) -> dict[str, float]:
    return {"effective_sample_size": pairs.effective_size(int(used.sum()), modes.variances)}


def _dependence_in_time(solver: Markov, places: Places, used: Bools, modes: Modes) -> Dependence:
    order = places.timeline.order
    timeline = places.timeline.of_those(used[order])
    return solver.dependence(timeline.gaps, modes.terms.at(places.time, places.covariates)[order[timeline.order]])


def _lag_sums(segment: Segment, edges: Floats, variances: Floats) -> LagSums:
    return lag_sums(segment.evidence, segment.gaps, edges, variances)


def _in_time(parts: Blocks[Segment], used: Timeline, kind: str, free: Correlogram) -> TimeEstimate:
    """Estimate the parameters on a sample of stretches, and then correct them by Newton steps on every profile."""
    sample = _sample(parts, used)
    rank = sample.parts[0].evidence.shift.shape[1]
    search = Search(sample.total, rank, float(np.median(used.steps)), used.longest_span)
    separable = search.separable()
    per_mode = search.per_mode(separable)
    pvalue = timescales.separability_pvalue(separable, per_mode)
    shared = kind == "separable" or (kind == "auto" and pvalue >= SEPARABLE)
    optimum = search.with_fitted_variances(separable if shared else per_mode, shared)
    if kind == "auto" and not timescales.is_correlated(optimum, shared):
        curve = _curve(separable.parameters, free)
        return TimeEstimate("none", np.zeros(rank), np.ones(rank), np.zeros((rank, 2)), curve, pvalue, True, free)

    growth = len(used.steps) / max(sum(np.count_nonzero(np.isfinite(p.gaps) & (p.gaps > 0)) for p in sample.parts), 1)
    parameters, curvature = optimum.parameters, growth * search.curvature(optimum.parameters)
    # The sample's optimum is off by sqrt(growth) standard errors, and each step leaves about a tenth of that.
    # Where ties were thinned, the sample's curvature is too low for a step, and its own estimate stands.
    is_thinned = len(used.order) > max(SEARCH_PROFILES, 2 * int(np.count_nonzero(used.gaps > 0)))
    for later in reversed(range(0 if is_thinned else int(np.ceil(np.log(growth) / np.log(50))))):
        some = parts.every(THINNING**later)
        gradient = some.total(timescales.gradient_at, parameters) * sum(parts.sizes) / sum(some.sizes)
        parameters = search.newton_step(parameters, gradient, curvature, shared)
    kind, errors = "separable" if shared else "per_mode", timescales.standard_errors(curvature, shared)
    curve = _curve(parameters if shared else separable.parameters, free)
    timescale, nugget = np.exp(parameters[:, 0]), parameters[:, 1]
    return TimeEstimate(kind, timescale, nugget, errors, curve, pvalue, optimum.converged, free)


def _curve(separable: Floats, free: Correlogram) -> Floats:
    """The separable model's rho at the correlogram's lags."""
    log_timescale, nugget, _ = separable[0]
    return np.where(free.lag > 0, (1 - nugget) * np.exp(-free.lag / np.exp(log_timescale)), 1.0)


def _sample(parts: Blocks[Segment], used: Timeline) -> Held[Segment]:
    """All used profiles that have a neighbour in time or, if they are many, evenly spread stretches of them."""
    if len(used.order) > SEARCH_PROFILES:  # a stretch must reach across many times, however many profiles share each
        place = np.arange(len(used.gaps))
        few = used.of_those(place - np.maximum.accumulate(np.where(used.gaps > 0, place, 0)) < MOST_TIED)
        used = Timeline(used.order[few.order], few.gaps)
    apart = np.isfinite(used.gaps) & (used.gaps > 0)
    chain = np.cumsum(np.isinf(used.gaps))
    chosen = np.flatnonzero(np.bincount(chain, apart)[chain])
    if len(chosen) > SEARCH_PROFILES:
        length = SEARCH_PROFILES // SEARCH_STRETCHES
        starts = np.linspace(0, len(chosen) - length, SEARCH_STRETCHES).astype(np.int64)
        chosen = chosen[(starts[:, None] + np.arange(length)).ravel()]
    taken = parts.map_rows(_rows, used.order[chosen]).gather()
    shift, precision = np.concatenate([p.shift for p in taken]), np.concatenate([p.precision for p in taken])
    if shift.shape[1] > FEW_MODES and (simpler := mode_by_mode(Evidence(shift, precision))):
        shift, precision = simpler.shift, simpler.precision
    gaps = np.where(np.diff(chosen, prepend=-2) == 1, used.gaps[chosen], np.inf)
    edges = [0, len(gaps) // 2, len(gaps)] if precision.size > WORTH_TWO_THREADS else [0, len(gaps)]
    return Held(
        [Segment(Evidence(shift[i:j], precision[i:j]), np.r_[np.inf, gaps[i + 1 : j]]) for i, j in pairwise(edges)]
    )


def _rows(segment: Segment, rows: Ints) -> Evidence:
    return Evidence(segment.evidence.shift[rows], segment.evidence.precision[rows])


def no_times(what: str) -> DataError:
    return DataError(
        f"{what} needs profiles at three or more different times within one series. "
        "Name the times with time=, or check that series= does not put each profile in a series of its own."
    )
