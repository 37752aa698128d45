"""The effects of terms on the scores, with regard to place: generalised least squares in each region.

A regression over a whole archive takes a fleet's drift into warmer water for a trend. Here the lasting differences
between places belong to the covariance, so only changes at one place count.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve
from scipy.special import chdtrc

from xfpca.blocks.progress import stage
from xfpca.correlation.solver import BY_WATER, NUMBER, Observed, Regression
from xfpca.correlation.space.estimation import RegionPrior, Search
from xfpca.correlation.space.fitting import centred, estimation_rows
from xfpca.correlation.space.kriging import JITTER, factorised
from xfpca.correlation.space.shapes import ROUND, TRANSIENT
from xfpca.correlation.space.tasks import Members
from xfpca.model.evidence import Evidence
from xfpca.model.joint import Modes
from xfpca.model.roughness import split_evidence
from xfpca.stats.block import Floats
from xfpca.stats.stacks import matvec

MOST_REGIONS = 200
PROFILES, STEPS = (400, 1200), (3, 6)  # in each round. The second has the covariance of what the first has left
FEWEST_COMPLETE = 30  # profiles with every covariate, under which the others are used too
CHANCE = 0.005  # the p-value under which a term tells something, for each of two tests
RIDGE = 1e-6  # settles a term that does not vary in a region, which then has no say on it


@dataclass(frozen=True, eq=False)
class RegionalSlopes:
    """One region's regression of its scores on the terms."""

    slopes: Floats  # (term, mode)
    information: Floats  # (term, term): on the region's leading mode, whose variance is one
    covariances: Floats  # (2, term, mode, term, mode): from shapes within the region, and from those that span several
    squares: Floats  # (test, term): of each mode's slope and of its change across the region, in standard errors


def regression_in_space(observed: Observed, z: Floats, modes: Modes, year: float | None, timed: bool) -> Regression:
    """The mean of the regions' slopes, each weighted by how much the terms vary there. ``z`` has no constant."""
    rows = estimation_rows(observed)[1]
    complete = rows[np.isfinite(z[rows]).all(axis=1)]
    rows = complete if len(complete) >= FEWEST_COMPLETE + 2 * z.shape[1] else rows
    _, layout, prior, _ = centred(observed, rows, modes, year, timed)
    stage("Fitting the terms with regard to place")
    members = [layout.rows[region] for region in layout.spread(MOST_REGIONS)]
    tables = [np.nan_to_num(z[region_rows]) for region_rows in members]
    regions = layout.members(MOST_REGIONS).map_each(_regional, tables, prior, len(members) == 1).gather()
    information = np.array([region.information for region in regions])
    weights = np.linalg.solve(information.sum(axis=0), information)
    covariances = np.array([region.covariances for region in regions])
    # Regions share the profiles of their halos, and all of them share the widest shapes.
    shared = np.array([sum(map(len, members)) / len(np.unique(np.concatenate(members))), len(regions)])
    squares = np.sum([region.squares for region in regions], axis=0) / shared[0]
    freedom = len(regions) / shared[0]
    smallest_pvalue, joint_pvalue = (
        chdtrc(freedom, squares).min(axis=0) * len(squares),
        chdtrc(freedom * len(squares), squares.sum(axis=0)),
    )
    return Regression(
        np.einsum("rab,rbk->ak", weights, [region.slopes for region in regions]),
        np.einsum("s,rab,rsbkcl,rdc->akdl", shared, weights, covariances, weights, optimize=True),
        np.minimum(smallest_pvalue, joint_pvalue) < CHANCE,
    )


def _regional(members: Members, z: Floats, prior: RegionPrior, alone: bool) -> RegionalSlopes:
    """Fit the covariance and the slopes in turn, twice."""
    evidence, z = split_evidence(members.table, len(prior.variances))[0], z - z.mean(axis=0)
    slopes, order = np.zeros((z.shape[1], len(prior.variances))), np.argsort(members.keys[:, NUMBER])
    for most, steps in zip(PROFILES, STEPS, strict=True):
        left = Evidence(evidence.shift - matvec(evidence.precision, z @ slopes), evidence.precision)
        search = Search.start(prior, members.centre, members.keys, left, alone).with_all_weights(steps)
        search = search.with_sites().with_all_weights(steps) if search.is_entangled else search
        rows = order[np.searchsorted(members.keys[order, NUMBER], search.keys[:, NUMBER])]
        regional = _least_squares(search, z[rows], most, slopes)
        slopes = regional.slopes
    return regional


def _least_squares(search: Search, z: Floats, most: int, before: Floats) -> RegionalSlopes:
    """Generalised least squares on at most ``most`` profiles, whose sites already lack the slopes found ``before``."""
    rows = np.sort(np.random.default_rng(0).permutation(len(z))[:most])
    region, keys, sites, design = (
        search.region,
        search.keys[rows],
        search.sites[rows],
        np.c_[np.ones(len(rows)), z[rows]],
    )
    broad = region.kernel.shapes.among(TRANSIENT) & (region.kernel.shapes.metric == ROUND)
    slopes, variances, varying = [], [], []
    position = keys[:, BY_WATER] - keys[:, BY_WATER].mean(axis=0)
    plane = position @ np.linalg.eigh(position.T @ position)[1][:, -2:]
    tilted = (z[rows, None] * plane[..., None]).reshape(len(rows), -1)
    for weights, value, noise in zip(region.weights, sites.value.T, sites.noise.T, strict=True):
        covariance, wide = region.kernel.covariances(np.array([weights, weights * broad]), keys, keys)
        covariance[np.diag_indices(len(keys))] += noise + JITTER * weights.sum()
        whitened, of_tilted = np.split(
            cho_solve((factorised(covariance), True), np.c_[design, tilted]), [design.shape[1]], 1
        )
        of_tilted -= whitened @ np.linalg.lstsq(design.T @ whitened, design.T @ of_tilted)[0]
        varying.append((value @ of_tilted) ** 2 / (np.sum(tilted * of_tilted, axis=0) + RIDGE))  # Rao's score test
        inverse = np.linalg.inv(design.T @ whitened + RIDGE * np.eye(design.shape[1]))[1:]
        gains = inverse @ whitened.T
        slopes.append(gains @ value)
        variances.append([inverse[:, 1:] - (of_wide := gains @ wide @ gains.T), of_wide])
    covariances = np.einsum("msab,km,lm->sakbl", variances, region.modes, region.modes, optimize=True)
    total, errors = slopes + np.linalg.solve(region.modes, before.T), np.sum(variances, axis=1)
    squares = np.vstack([total**2 / np.einsum("maa->ma", errors), np.reshape(varying, (-1, z.shape[1]))])
    return RegionalSlopes((region.modes @ total).T, np.linalg.inv(errors[0]), covariances, squares)
