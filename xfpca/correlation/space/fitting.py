"""The fit in space, from the profiles' evidence to the regions' parameters and every profile's posterior.

Four pilot regions are fitted first, under a vague prior. Their mean becomes the prior of all regions (empirical Bayes).
Each region is then estimated in one pass, and solved in another.
"""

from dataclasses import dataclass, replace

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.blocks.progress import stage
from xfpca.correlation.solver import Observed
from xfpca.correlation.space.estimation import LEADING, RegionPrior, Search
from xfpca.correlation.space.extent import Extent
from xfpca.correlation.space.partition import Partition, bodies_of, in_order
from xfpca.correlation.space.readings import CLEARLY, best_weight, errors_by_weight
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.scales import scales
from xfpca.correlation.space.shapes import PLATFORM, ROUND, TRANSIENT
from xfpca.correlation.space.solver import Space
from xfpca.correlation.space.tasks import Members, Membership, Solution, placed_in, with_keys
from xfpca.correlation.space.weights import SETTLED
from xfpca.errors import DataError
from xfpca.model.joint import Modes
from xfpca.model.roughness import split_evidence
from xfpca.stats.block import Floats, Ints

FEWEST_PLACED = 3
FEWEST_CASTS, FEW_READINGS = 30, 0.05  # single readings are doubted beside so many other profiles, from this share on
PILOTS = 4
MOST_CENTRINGS, CENTRED = 3, 0.25  # of the logarithm of a scale
MOST_STEPS, MOST_ROUNDS = 15, 5  # for the weights, and for the stretch


@dataclass(frozen=True, eq=False)
class RegionEstimate:
    """A region's parameters, its weights as shares of its variance, and whether their search converged."""

    region: Region
    shares: Floats
    converged: bool


def fitted_in_space(
    observed: Observed, modes: Modes, year: float | None, timed: bool
) -> tuple[Space, Solution, Membership]:
    """Estimate and solve all regions. The solution counts as converged only if every search has converged too."""
    placed, casts, everywhere = estimation_rows(observed)
    extent, layout, prior, pilots = centred(observed, casts, modes, year, timed)
    estimates = _estimates(layout, prior, pilots, 1 < len(np.unique(observed.places.series[casts])) < len(casts))
    regions = [estimate.region for estimate in estimates]
    if len(casts) < len(placed):
        layout, regions = _with_readings(layout, regions, placed, extent)
    stage("Solving the regions")
    solver = Space.of(regions, layout.partition, layout.counts, extent.length, extent.timescale)
    if len(placed) < len(everywhere):
        solver = solver.with_waters_of(observed.places[everywhere].keys)
        layout = Membership.of(observed, layout.tables, solver.partition, solver.members(observed))
    solution, members = layout.solved(solver.regions), np.flatnonzero(layout.home >= 0)
    partition = layout.partition.covering(observed.places[members].keys, layout.home[members])
    solver = replace(solver, region_reach=partition.reaches)
    converged = solution.converged and all(estimate.converged for estimate in estimates)
    return solver, replace(solution, converged=converged), layout


def estimation_rows(observed: Observed) -> tuple[Ints, Ints, Ints]:
    """Three sets of rows: the profiles in bodies of water with enough data, those that give the parameters, and all.

    Each holds only profiles with points and a position. The second leaves out single readings, if there are many.
    """
    everywhere, casts = placed_in(observed)
    body = bodies_of(observed.places[everywhere].keys)
    counts = np.bincount(body, minlength=1)
    placed = everywhere[counts[body] >= min(FEWEST_CASTS, counts.max())]
    if len(everywhere) < FEWEST_PLACED:
        raise DataError(
            f"space=True needs the positions of at least {FEWEST_PLACED} profiles with points, and {len(everywhere)} "
            "have one. Name them with latitude= and longitude=."
        )
    if len(placed) < FEWEST_PLACED:
        raise DataError(f"No body of water holds {FEWEST_PLACED} profiles. Check the relief, or leave sea_floor= out.")
    casts = np.intersect1d(casts, placed, assume_unique=True)
    return placed, casts if FEWEST_CASTS <= len(casts) <= (1 - FEW_READINGS) * len(placed) else placed, everywhere


def _ordered(observed: Observed, rows: Ints) -> Floats:
    keys = observed.places[rows].keys
    return keys[in_order(keys)]


def centred(
    observed: Observed, rows: Ints, modes: Modes, year: float | None, timed: bool
) -> tuple[Extent, Membership, RegionPrior, Blocks[Search]]:
    """Cut the archive into regions, and start the search in the pilot regions.

    The shapes have fixed scales, so they are centred on the length and the time scale that the pilots find. The size of
    the regions depends on that time scale too, and so both are revised until they settle.
    """
    keys = _ordered(observed, rows)
    extent, tables = Extent.of(keys, year, timed), with_keys(observed)
    for left in reversed(range(MOST_CENTRINGS + 1)):
        partition = Partition.of(keys, extent.width, extent.timescale)
        shapes = extent.shapes(float(np.median(partition.radii)) if len(partition) > 1 else np.inf)
        # A persistent shape that is wider than the regions lies in their means.
        free = ~shapes.among(PLATFORM) & ~(shapes.lasting & (shapes.metric == ROUND))
        prior = RegionPrior(
            shapes,
            extent.length,
            extent.timescale,
            modes.variances,
            np.eye(modes.rank),
            free,
            np.zeros((2, 2)),
            modes.predicting,
        )
        layout = Membership.of(observed, tables, partition, rows)
        pilots = layout.members(PILOTS).map(_begun, prior, len(partition) == 1).persist()
        if not (extent.timescale and left):
            break
        moved = extent.with_scales(*_mean_scales(prior, pilots.map(_region_of).gather()))
        if np.abs(np.log([moved.length / extent.length, moved.timescale / extent.timescale])).max() < CENTRED:
            break
        extent = moved
    return extent, layout, prior, pilots


def _estimates(
    layout: Membership, prior: RegionPrior, pilots: Blocks[Search], has_series: bool
) -> list[RegionEstimate]:
    """Finish the pilots, decide whether platforms get a part of the variance, and fit every region under that prior."""
    pilots = pilots.map(_continued).persist()
    if has_series:
        gains = np.concatenate(pilots.map(_gain_from_platforms).gather())
        if gains.sum() > CLEARLY * np.linalg.norm(gains):
            pilots, prior = pilots.map(_with_platforms), replace(prior, free=prior.free | prior.shapes.among(PLATFORM))
    estimates = pilots.map(_finished).gather()
    if len(layout.rows) == 1:
        return estimates
    prior = replace(
        prior,
        covariance=np.mean([pilot.region.modes @ pilot.region.modes.T for pilot in estimates], axis=0),
        stretch=np.sum([pilot.region.kernel.stretch for pilot in estimates], axis=0) / (len(estimates) + 1),
        shares=np.mean([pilot.shares for pilot in estimates], axis=0),
    )
    stage("Fitting the regions")
    return layout.in_all(_estimated, prior)


def _with_readings(
    layout: Membership, regions: list[Region], placed: Ints, extent: Extent
) -> tuple[Membership, list[Region]]:
    """Give single readings the weight with which the other profiles are predicted best.

    If that is not zero, the regions are cut again to hold them. Each takes the parameters of the nearest old region.
    """
    partition = Partition.of(_ordered(layout.observed, placed), extent.width, extent.timescale)
    wider = Membership.of(layout.observed, layout.tables, partition, placed)
    nearest = layout.partition.nearest(np.pad(partition.centres, ((0, 0), (3, 0))))
    inherited = [
        replace(regions[k], kernel=replace(regions[k].kernel, centre=centre))
        for k, centre in zip(nearest, partition.centres, strict=True)
    ]
    pilots = [inherited[k] for k in wider.spread(2 * PILOTS)]
    weight = best_weight(np.hstack(wider.members(2 * PILOTS).map_each(errors_by_weight, pilots).gather()))
    layout, regions = (wider, inherited) if weight else (layout, regions)
    return layout, [replace(region, reading_weight=weight) for region in regions]


def _started(members: Members, prior: RegionPrior, alone: bool) -> Search:
    return Search.start(
        prior, members.centre, members.keys, split_evidence(members.table, len(prior.variances))[0], alone
    )


def _begun(members: Members, prior: RegionPrior, alone: bool) -> Search:
    return _started(members, prior, alone).with_weights(MOST_STEPS)


def _region_of(search: Search) -> Region:
    return search.region


def _continued(search: Search) -> Search:
    """Improve the stretch and the weights in turn, until the stretch settles."""
    for _ in range(MOST_ROUNDS):
        before, search = search.region.kernel.stretch, search.with_stretch().with_weights(2)
        if np.abs(search.region.kernel.stretch - before).max() < CENTRED:
            break
    return _converged(search)


def _converged(search: Search) -> Search:
    search = search.with_all_weights(MOST_STEPS)
    return search.with_sites().with_all_weights(MOST_STEPS) if search.is_entangled else search


def _gain_from_platforms(search: Search) -> Floats:
    return search.platform_errors() - search.with_platforms().with_weights(3).platform_errors()


def _with_platforms(search: Search) -> Search:
    return search.with_platforms().with_all_weights(MOST_STEPS)


def _finished(search: Search) -> RegionEstimate:
    return RegionEstimate(search.finished(), search.shares, bool(search.gains.max() < SETTLED))


def _estimated(members: Members, prior: RegionPrior) -> RegionEstimate:
    return _finished(_converged(_started(members, prior, False).with_weights(2).with_stretch()))


def _mean_scales(prior: RegionPrior, regions: list[Region]) -> Floats:
    """The geometric mean length and time scale of the leading modes, weighted by their transient variances."""
    weights = np.vstack([region.weights[:LEADING] for region in regions])
    sizes = np.array([prior.variances @ region.modes**2 for region in regions])
    share = weights @ prior.shapes.among(TRANSIENT) * (sizes / sizes.sum(axis=1, keepdims=True))[:, :LEADING].ravel()
    return np.exp(np.average(np.log(scales(prior.shapes, weights)), axis=1, weights=share + 1e-300))
