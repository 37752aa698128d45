"""The fit in space: a few pilot regions show what is usual, and then each region is estimated and solved in a task."""

from dataclasses import dataclass, replace

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.blocks.progress import stage
from xfpca.correlation.solver import Observed
from xfpca.correlation.space.estimation import LEADING, Search, Usual
from xfpca.correlation.space.extent import Extent
from xfpca.correlation.space.partition import Partition, bodies_of, in_order
from xfpca.correlation.space.readings import best_weight, errors_by_weight
from xfpca.correlation.space.region import Region
from xfpca.correlation.space.scales import scales
from xfpca.correlation.space.shapes import PLATFORM, ROUND, TRANSIENT
from xfpca.correlation.space.solver import Space
from xfpca.correlation.space.tasks import Layout, Members, Solution, placed_in, with_keys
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
CLEARLY = 2.0  # standard errors, by which other platforms must gain from the platform's part


@dataclass(frozen=True, eq=False)
class Estimated:
    region: Region
    shares: Floats
    converged: bool


def fitted_in_space(
    observed: Observed, modes: Modes, year: float | None, timed: bool
) -> tuple[Space, Solution, Layout]:
    """The solution has converged only if every search has."""
    placed, casts, everywhere = shaping_rows(observed)
    extent, layout, usual, pilots = centred(observed, casts, modes, year, timed)
    estimates = _estimates(layout, usual, pilots, 1 < len(np.unique(observed.places.series[casts])) < len(casts))
    regions = [estimate.region for estimate in estimates]
    if len(casts) < len(placed):
        layout, regions = _with_readings(layout, regions, placed, extent)
    stage("Solving the regions")
    solver = Space.of(regions, layout.partition, layout.counts, extent.length, extent.timescale)
    if len(placed) < len(everywhere):
        solver = solver.with_waters_of(observed.places[everywhere].keys)
        layout = Layout.of(observed, layout.tables, solver.partition, solver.members(observed))
    solution, members = layout.solved(solver.regions), np.flatnonzero(layout.home >= 0)
    partition = layout.partition.covering(observed.places[members].keys, layout.home[members])
    solver = replace(solver, region_reach=partition.reaches)
    converged = solution.converged and all(estimate.converged for estimate in estimates)
    return solver, replace(solution, converged=converged), layout


def shaping_rows(observed: Observed) -> tuple[Ints, Ints, Ints]:
    """The profiles in waters that hold enough to have parameters, those of them that give these, and all placed."""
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
) -> tuple[Extent, Layout, Usual, Blocks[Search]]:
    """With shapes that lie round the scales of the pilots' leading modes, on which the regions' size depends too."""
    keys = _ordered(observed, rows)
    extent, tables = Extent.of(keys, year, timed), with_keys(observed)
    for left in reversed(range(MOST_CENTRINGS + 1)):
        partition = Partition.of(keys, extent.width, extent.timescale)
        shapes = extent.shapes(float(np.median(partition.radii)) if len(partition) > 1 else np.inf)
        # A persistent shape that is wider than the regions lies in their means.
        free = ~shapes.among(PLATFORM) & ~(shapes.lasting & (shapes.metric == ROUND))
        usual = Usual(
            shapes,
            extent.length,
            extent.timescale,
            modes.variances,
            np.eye(modes.rank),
            free,
            np.zeros((2, 2)),
            modes.predicting,
        )
        layout = Layout.of(observed, tables, partition, rows)
        pilots = layout.members(PILOTS).map(_begun, usual, len(partition) == 1).persist()
        if not (extent.timescale and left):
            break
        moved = extent.with_scales(*_mean_scales(usual, pilots.map(_region_of).gather()))
        if np.abs(np.log([moved.length / extent.length, moved.timescale / extent.timescale])).max() < CENTRED:
            break
        extent = moved
    return extent, layout, usual, pilots


def _estimates(layout: Layout, usual: Usual, pilots: Blocks[Search], has_series: bool) -> list[Estimated]:
    pilots = pilots.map(_continued).persist()
    if has_series:
        gains = np.concatenate(pilots.map(_gain_from_platforms).gather())
        if gains.sum() > CLEARLY * np.linalg.norm(gains):
            pilots, usual = pilots.map(_with_platforms), replace(usual, free=usual.free | usual.shapes.among(PLATFORM))
    estimates = pilots.map(_finished).gather()
    if len(layout.rows) == 1:
        return estimates
    usual = replace(
        usual,
        covariance=np.mean([each.region.modes @ each.region.modes.T for each in estimates], axis=0),
        stretch=np.sum([each.region.kernel.stretch for each in estimates], axis=0) / (len(estimates) + 1),
        shares=np.mean([each.shares for each in estimates], axis=0),
    )
    stage("Fitting the regions")
    return layout.members().map(_estimated, usual).gather()


def _with_readings(layout: Layout, regions: list[Region], placed: Ints, extent: Extent) -> tuple[Layout, list[Region]]:
    """If the readings help, the regions are cut again to hold them, each with the parameters of the nearest before."""
    partition = Partition.of(_ordered(layout.observed, placed), extent.width, extent.timescale)
    wider = Layout.of(layout.observed, layout.tables, partition, placed)
    nearest = layout.partition.nearest(np.pad(partition.centres, ((0, 0), (3, 0))))
    inherited = [
        replace(regions[k], kernel=replace(regions[k].kernel, centre=centre))
        for k, centre in zip(nearest, partition.centres, strict=True)
    ]
    pilots = [inherited[k] for k in wider.spread(2 * PILOTS)]
    weight = best_weight(np.hstack(wider.members(2 * PILOTS).map_each(errors_by_weight, pilots).gather()))
    layout, regions = (wider, inherited) if weight else (layout, regions)
    return layout, [replace(region, reading_weight=weight) for region in regions]


def _started(members: Members, usual: Usual, alone: bool) -> Search:
    return Search.start(
        usual, members.centre, members.keys, split_evidence(members.table, len(usual.variances))[0], alone
    )


def _begun(members: Members, usual: Usual, alone: bool) -> Search:
    return _started(members, usual, alone).with_weights(MOST_STEPS)


def _region_of(search: Search) -> Region:
    return search.region


def _continued(search: Search) -> Search:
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


def _finished(search: Search) -> Estimated:
    return Estimated(search.finished(), search.shares, bool(search.gains.max() < SETTLED))


def _estimated(members: Members, usual: Usual) -> Estimated:
    return _finished(_converged(_started(members, usual, False).with_weights(2).with_stretch()))


def _mean_scales(usual: Usual, regions: list[Region]) -> Floats:
    """Geometric, over the leading modes of some regions, by the variance of their transient parts."""
    weights = np.vstack([region.weights[:LEADING] for region in regions])
    sizes = np.array([usual.variances @ region.modes**2 for region in regions])
    share = weights @ usual.shapes.among(TRANSIENT) * (sizes / sizes.sum(axis=1, keepdims=True))[:, :LEADING].ravel()
    return np.exp(np.average(np.log(scales(usual.shapes, weights)), axis=1, weights=share + 1e-300))
