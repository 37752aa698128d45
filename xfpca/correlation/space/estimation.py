"""The search for one region's parameters, under a prior that all regions share.

It starts from the region's own modes (``directions``). It then improves the weights of the shapes and the stretch of
distances in turn (``weights``), by the composite likelihood of a few groups of its profiles.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfpca.correlation.solver import BY_WATER, TIME
from xfpca.correlation.space.climatology import Climatology
from xfpca.correlation.space.directions import LocalModes
from xfpca.correlation.space.kriging import Kriging
from xfpca.correlation.space.partition import ONE_WINDOW, compact_groups
from xfpca.correlation.space.region import Region, Sites, on_modes
from xfpca.correlation.space.shapes import PLATFORM, PRIVATE, Kernel, Shapes
from xfpca.correlation.space.weights import WeightPrior, improved_stretch, improved_weights, platform_errors
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Bools, Floats, Ints

LEADING = 4  # modes, which hold most of any error, and so choose the scales and the stretch
GROUP, SMALLER = 300, 200  # profiles in a group, for the leading modes and for the later ones
FIRST, LATER = slice(0, LEADING), slice(LEADING, None)
ENTANGLED = 0.1  # the share of a site's variance that is due to the other modes, from which it misleads the weights
LEAST_SPREAD = 0.1  # of the prior on a weight, in the variance of the anomalies
MOST_SAMPLED = 3000  # profiles, from which a region's modes are found


@dataclass(frozen=True, eq=False)
class RegionPrior:
    """What all regions have in common, and the values toward which each is shrunk."""

    shapes: Shapes
    length: float
    timescale: float  # zero without times
    variances: Floats  # of the shared modes
    covariance: Floats  # of the anomalies of the shared scores
    free: Bools  # the shapes that a region may use
    stretch: Floats
    predictors: Floats  # (covariate, shared score), as in ``Predictors``
    shares: Floats | None = None  # (mode, shape): the weights, over ``_sizes``


@dataclass(frozen=True, eq=False)
class Search:
    """The state of the search in one region, on groups of its profiles."""

    prior: RegionPrior
    region: Region
    keys: Floats
    evidence: Evidence  # on the region's modes
    sites: Sites
    groups: list[Ints]
    smaller_groups: list[Ints]
    gains: Floats  # in log likelihood, of each mode's last step

    @classmethod
    def start(cls, prior: RegionPrior, centre: Floats, keys: Floats, evidence: Evidence, alone: bool) -> Self:
        """Find the region's modes, and guess its weights. A region that is ``alone`` can afford larger groups."""
        groupings = [_groups(keys, centre, prior, size, alone) for size in (GROUP, SMALLER)]
        sample = np.arange(0, len(keys), len(keys) // MOST_SAMPLED + 1)
        kept = np.unique(np.concatenate([sample, *groupings[0], *groupings[1]]))
        keys, evidence = keys[kept], evidence[kept]
        groups, smaller = ([np.searchsorted(kept, rows) for rows in grouping] for grouping in groupings)
        shapes = prior.shapes
        periods = [
            2 * np.pi / omega for omega in np.unique(shapes.frequency) if omega and omega / 2 not in shapes.frequency
        ]
        directions = LocalModes.of(keys, evidence, prior.variances, periods, prior.covariance, prior.predictors)
        evidence, variance = on_modes(evidence, directions.mean, directions.modes), 1 + directions.fitted.var(axis=0)
        even = prior.free * np.where(
            shapes.lasting, 0.5 / shapes.lasting.sum(), 0.7 / np.sum(prior.free & ~shapes.lasting)
        )
        weights = _sizes(shapes, variance) * (even if prior.shares is None else prior.shares + 0.02 * even)
        region = Region(
            Kernel(shapes, centre, prior.stretch),
            directions.mean,
            directions.modes,
            weights,
            variance,
            np.ones(len(variance)),
        )
        return cls(
            prior,
            region,
            keys,
            evidence,
            Sites.of(evidence, directions.fitted, region.cavity),
            groups,
            smaller,
            0 * variance,
        )

    @property
    def shares(self) -> Floats:
        """The weights over the variance of their parts, so that regions can be compared."""
        return self.region.weights / _sizes(self.prior.shapes, self.region.variance)

    def with_weights(self, steps: int, modes: slice = FIRST) -> Self:
        """Improve the weights of some modes. The later modes matter less, and use smaller groups."""
        prior, region = self.prior, self.region
        if not len(sizes := _sizes(prior.shapes, region.variance)[modes]):
            return self
        if prior.shares is None:
            weight_prior = WeightPrior(0 * sizes, 2 * sizes * prior.free)
        else:
            mean = sizes * prior.shares[modes]
            weight_prior = WeightPrior(mean, (mean + LEAST_SPREAD) * prior.free)
        groups = self.smaller_groups if modes.start else self.groups
        weights, cavity, gains = region.weights.copy(), region.cavity.copy(), self.gains.copy()
        given = weight_prior, region.kernel, self.keys, self.sites[:, modes], groups, steps
        weights[modes], cavity[modes], gains[modes] = improved_weights(weights[modes], *given)
        return replace(self, region=replace(region, weights=weights, cavity=cavity), gains=gains)

    def with_all_weights(self, steps: int) -> Self:
        return self.with_weights(steps).with_weights(steps, LATER)

    def with_stretch(self) -> Self:
        """Take one step in the stretch, by the likelihood of the leading modes."""
        given = self.region.weights[FIRST], self.keys, self.sites[:, FIRST], self.groups
        kernel = improved_stretch(self.region.kernel, self.prior.stretch, *given)
        return replace(self, region=replace(self.region, kernel=kernel))

    @property
    def is_entangled(self) -> bool:
        """Whether the sites should be renewed: their noise would be much smaller under the kriging's cavity
        distribution.
        """
        sharper = Sites.of(self.evidence, 0 * self.region.cavity, self.region.cavity).noise
        return bool(
            np.mean(((self.sites.noise - sharper) / (self.sites.noise + self.region.cavity))[:, FIRST]) > ENTANGLED
        )

    def with_sites(self) -> Self:
        """Renew the sites, under the cavity distribution that the other profiles of each group give."""
        sites, nothing = (
            Sites(self.sites.value.copy(), self.sites.noise.copy()),
            Climatology.none(self.region, self.keys),
        )
        for rows in self.groups:
            mean, variance = Kriging.of(self.region, nothing, self.keys[rows], self.evidence[rows]).left_out()
            renewed = Sites.of(self.evidence[rows], mean, variance)
            sites.value[rows], sites.noise[rows] = renewed.value, renewed.noise
        return replace(self, sites=sites)

    def platform_errors(self) -> Floats:
        """For each platform of each group: the squared error of its leading scores, when predicted from the others."""
        region, sites = self.region, self.sites[:, FIRST]
        errors = [
            platform_errors(region.kernel, region.weights[FIRST], self.keys[rows], sites[rows]) for rows in self.groups
        ]
        return np.vstack(errors) @ (self.prior.variances @ region.modes**2)[FIRST]

    def with_platforms(self) -> Self:
        """Let each platform have a part of the variance."""
        platform = self.prior.shapes.among(PLATFORM)
        region = replace(self.region, weights=self.region.weights + 0.02 * platform)
        return replace(self, prior=replace(self.prior, free=self.prior.free | platform), region=region)

    def finished(self) -> Region:
        """The region, without the shapes that are too faint to be worth their cost."""
        weights = self.region.weights
        least = 1e-2 * np.minimum(self.region.cavity, 1.0)[:, None]
        return replace(self.region, weights=weights * ((weights >= least) | self.prior.shapes.among(PRIVATE)))


def _sizes(shapes: Shapes, variance: Floats) -> Floats:
    """(mode, shape): the variance of the part to which each shape belongs, roughly."""
    return np.where(shapes.lasting, variance[:, None], 1.0)


def _groups(keys: Floats, centre: Floats, prior: RegionPrior, size: int, alone: bool) -> list[Ints]:
    """The groups of profiles whose likelihoods are added up.

    A short record has one, of the profiles nearest the centre. A long one has random groups, which show the
    climatology, and compact ones, which show the eddies.
    """
    if len(keys) <= 1.5 * size or (len(keys) <= ONE_WINDOW and not alone):
        distance = np.round(np.linalg.norm(keys[:, BY_WATER] - centre, axis=1), 6)
        return [np.sort(np.argsort(distance, kind="stable")[: None if alone else size])]
    count = int(np.clip(len(keys) // (2 * size), 1, 2))
    groups = list(np.sort(np.random.default_rng(0).permutation(len(keys))[: count * size].reshape(count, -1)))
    for time_weight in (0.05, 4.0)[len(keys) <= ONE_WINDOW :]:  # a time scale counts as so many lengths
        time = np.nan_to_num(keys[:, TIME]) * time_weight / prior.timescale if prior.timescale else np.zeros(len(keys))
        close = compact_groups(np.column_stack([keys[:, BY_WATER] / prior.length, time]), size)
        groups += [close[k] for k in np.unique(np.linspace(0, len(close) - 1, 4).round().astype(np.int64))]
    return groups
