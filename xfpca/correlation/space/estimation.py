"""The shapes and weights that the profiles support."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import cKDTree

from xfpca.correlation.seasons import day_of
from xfpca.correlation.solver import POSITION, TIME, Observed
from xfpca.correlation.space.neighbours import Metric
from xfpca.correlation.space.propagation import LEADING, Foretold, is_placed
from xfpca.correlation.space.shapes import PERSISTENT, PRIVATE, TRANSIENT, Shapes, matern
from xfpca.correlation.space.solver import Space
from xfpca.correlation.space.weights import Sites, groups_of, improved
from xfpca.errors import DataError
from xfpca.model.evidence import Evidence, unpack
from xfpca.stats.block import Floats

FIRST_ROUNDS = 2  # of propagation, before the weights are fitted again; the solver then takes one more
FIRST_SHARE = 0.25  # of the neighbours, in those rounds: the readings hardly depend on the finer points
LOST = 0.4  # of the correlation, at the distance or lag by which a scale is measured
FEWEST_PLACED = 3
FIRST_STEPS, LATER_STEPS = 8, 4
LESSER_GROUP = 200  # profiles
MOST_CENTRINGS, CENTRED = 2, 0.2  # of the logarithm of a scale
ENTANGLED = 0.01  # of a score's variance, due to the other modes, from which the first readings mislead the weights


def estimated(observed: Observed, variances: Floats, year: float | None, timed: bool) -> tuple[Space, Observed]:
    """The solver, and the profiles with the readings that it should start from."""
    evidence, keys = Evidence(*unpack(observed.table())), observed.places.keys
    placed, alone = is_placed(keys, evidence), evidence.posterior()
    if len(placed) < FEWEST_PLACED:
        raise DataError(
            f"space=True needs the positions of at least {FEWEST_PLACED} profiles with points, and {len(placed)} have "
            "one. Name them with latitude= and longitude=."
        )
    sites = Foretold(np.zeros_like(alone.mean), np.ones_like(alone.mean)).sites(alone)
    width, metric = _first_guess(observed, keys[placed], timed)
    span = np.ptp(np.nan_to_num(keys[placed, TIME], nan=np.nanmax(keys[placed, TIME]))) if metric.timescale else 0.0
    season = year if year and span > year else 0.0
    steps = observed.places.timeline.steps
    day = day_of(year) if year and metric.timescale else 0.0
    day *= bool(len(steps) and np.median(steps) < 0.75 * day)  # launches once a day cannot show a daily cycle
    has_series = 1 < len(np.unique(observed.places.series[placed])) < len(placed)

    def fitted(metric: Metric, sites: Sites, modes: slice, before: Floats | None = None) -> Space:
        """Of these modes alone. The later ones matter less, and make do with a part of each group."""
        shapes = Shapes.around(width, metric.length, metric.timescale, season, day, has_series)
        own = Sites(sites.value[placed, modes], sites.noise[placed, modes])
        weights, steps = np.full((own.value.shape[1], len(shapes.part)), 0.3 / len(shapes.part)), FIRST_STEPS
        if before is not None and before.shape == weights.shape:
            weights, steps = (
                before + 0.01 * before[:, shapes.part >= TRANSIENT].mean(axis=1, keepdims=True),
                LATER_STEPS,
            )
        groups = [
            rows[: LESSER_GROUP if modes.start and len(rows) < len(placed) else None]
            for rows in groups_of(keys[placed], metric)
        ]
        weights = improved(weights, shapes, keys[placed], own, groups, steps)
        least = 1e-3 * weights[:, shapes.part >= TRANSIENT].sum(axis=1, keepdims=True) * ~shapes.among(PRIVATE)
        return Space(
            **vars(shapes), weights=weights * (weights >= least), length=metric.length, duration=metric.timescale
        )

    def with_the_rest(leading: Space, sites: Sites, before: Floats | None = None) -> Space:
        if observed.rank <= LEADING:
            return leading
        rest = fitted(leading.metric, sites, slice(LEADING, None), before)
        return replace(leading, weights=np.vstack([leading.weights, rest.weights]))

    solver = fitted(metric, sites, slice(LEADING))
    for _ in range(MOST_CENTRINGS if metric.timescale else 0):
        share = solver.weights[:, solver.among(TRANSIENT)].sum(axis=1) * variances[:LEADING] + 1e-300
        found = np.exp(np.log(scales(solver)) @ share / share.sum())
        metric = Metric(min(found[0], width / 2), min(found[1], span))
        if np.abs(np.log([metric.length / solver.length, metric.timescale / solver.duration])).max() < CENTRED:
            break
        solver = fitted(metric, sites, slice(LEADING), solver.weights)
    solver = with_the_rest(solver, sites)
    own = 1 / (1 + np.einsum("ikk->ik", evidence.precision[placed]))
    if np.mean((np.einsum("ikk->ik", alone.covariance[placed]) - own)[:, :LEADING]) > ENTANGLED:
        foretold = solver.settled(observed, evidence, FIRST_ROUNDS, FIRST_SHARE)[0]
        sites, weights = foretold.sites(foretold.times(evidence)), solver.weights
        solver = with_the_rest(
            fitted(solver.metric, sites, slice(LEADING), weights[:LEADING]), sites, weights[LEADING:]
        )
    return solver, replace(observed, hint=sites)


def _first_guess(observed: Observed, keys: Floats, timed: bool) -> tuple[float, Metric]:
    """The region's width, and scales between the finest that the sampling resolves and the whole."""
    places = np.unique(np.round(keys[:, POSITION], 6), axis=0)
    width = max(2 * float(np.quantile(np.linalg.norm(places - places.mean(axis=0), axis=1), 0.98)), 1.0)
    spacing = float(np.median(cKDTree(places).query(places, 2)[0][:, 1])) if len(places) > 1 else width
    length = np.sqrt(np.clip(spacing, width / 300, width) * width) / 4
    times = np.unique(keys[np.isfinite(keys[:, TIME]), TIME])
    if not timed or len(times) < 3:
        return width, Metric(length, 0.0)
    steps = observed.places.timeline.steps
    step = max(float(np.median(steps if len(steps) else np.diff(times))), np.ptp(times) / 3000)
    return width, Metric(length, min(np.sqrt(step * np.ptp(times)) / 2, 8 * step))


def scales(solver: Space) -> Floats:
    """(length or time scale, mode): of the one shape that fades by ``LOST`` where the transient part does.

    Without times, that part is the persistent one, and its time scale is zero.
    """
    own = solver.among(TRANSIENT if solver.duration else PERSISTENT) & (solver.zonal == 0)
    weights, total = solver.weights[:, own] + 1e-12, solver.weights.sum(axis=1, keepdims=True)
    # The likelihood fixes a variance over its scale far better than either. The scores' variance is known to be one.
    shares = (
        weights
        / weights.sum(axis=1, keepdims=True)
        * np.clip(total, 0.5, 2) ** (weights.sum(axis=1, keepdims=True) / total)
    )

    def reach(shape: Callable[[Floats], Floats], rates: Floats, shares: Floats) -> float:
        def excess(log: float) -> float:
            return float(shares @ (1 - shape(np.exp(log) * rates)) - LOST)

        return float(np.exp(brentq(excess, -4 - np.log(rates.max()), 4 - np.log(rates.min()))))

    def scale(shape: Callable[[Floats], Floats], rates: Floats) -> Floats:
        return np.array([reach(shape, rates, each) for each in shares]) / reach(shape, np.ones(1), np.ones(1))

    in_time = scale(lambda x: np.exp(-x), solver.per_time[own]) if solver.duration else np.zeros(len(weights))
    return np.stack([scale(matern, solver.per_km[own]), in_time])
