"""Each point against the rest of its profile: the noise that this shows, and the points that stand far out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfpca.model.cells import in_cells
from xfpca.model.evidence import Evidence, Posterior, Summary, summarise, weigh
from xfpca.model.fine import WIDEST_RANGE, LevelChain
from xfpca.model.model import Model
from xfpca.stats.block import Block, Bools, Floats
from xfpca.stats.design import Design, band_of_product

FAR = 6.0  # standard deviations: past the skewed tails of real records, short of gross errors
OUTLYING = 2.0  # a point counts as an outlier once its noise variance is raised by this factor
ROUNDS = 9


@dataclass(frozen=True, eq=False)
class Points:
    """A block's design, and the factor by which each point's noise variance is raised as an outlier."""

    design: Design
    inflation: Floats
    count: Floats | None = None  # under fine structure the points are cells, each the mean of so many

    @classmethod
    def of(cls, block: Block, model: Model) -> Self:
        block, count = in_cells(block, model.basis) if model.fine else (block, None)
        return cls(model.basis.design(block), np.ones(len(block.value)), count)

    def profiles(self, keep: Bools, model: Model) -> Self:
        block, own = self.design.block, keep[self.design.block.owner]
        count = None if self.count is None else self.count[own]
        return replace(
            self, design=model.basis.design(block.profiles(keep)), inflation=self.inflation[own], count=count
        )

    @property
    def outlying(self) -> Bools:
        """Cells in a row that leave the modes together do not shape them, but they are a layer, and no error."""
        far, follows = self.inflation >= OUTLYING, self.design.block.follows
        paired = far & np.roll(far, 1) & follows
        return far if self.count is None else far & ~paired & ~np.roll(paired, -1)

    def precision(self, model: Model) -> Floats:
        is_constant = np.ptp(model.log_noise) < 1e-12
        plain = np.exp(-(model.log_noise[0] if is_constant else self.design.curve(model.log_noise)))
        if (known := self.design.block.error_variance) is not None:
            plain = plain / (1 + plain * known)
        return plain / self.inflation if self.count is None else plain * self.count / self.inflation

    def fitted_share(self, model: Model) -> Floats | None:
        """Of each point's noise variance, if the rest is a known error."""
        if self.design.block.error_variance is None:
            return None
        fitted = np.exp(self.design.curve(model.log_noise))
        return fitted / self.design.block.with_error(fitted)

    def summary(self, model: Model) -> Summary:
        return summarise(self.design, self.precision(model), model)


@dataclass(frozen=True, eq=False)
class Residuals:
    squares: Floats  # of each point's expected noise, over its variance
    freedom: Floats  # one less its leverage: the expected value of ``squares``
    fine: "Residuals | None" = None  # the same for the innovations of the fine structure


def residuals(points: Points, precision: Floats, model: Model, posterior: Posterior) -> Residuals:
    design = points.design
    left = design.block.value - model.fitted_at(design, posterior.mean)
    if model.fine is None:
        leverage = precision * design.quadratic_forms(band_of_product(model.loadings, posterior.covariance))
        return Residuals(precision * left**2, np.clip(1 - leverage, 1e-9, 1.0))

    def standardised(pulls: Floats, diagonal: Floats, variance: Floats) -> Residuals:
        freedom = variance * (diagonal - np.einsum("kj,kj->j", pulls[1:], pulls[1:]))
        return Residuals(variance * pulls[0] ** 2, np.clip(freedom, 1e-15, 1.0))

    chain = LevelChain.of(design, precision, model.fine)
    shocks = chain.shocks(np.vstack([left, design.curves(model.loadings @ posterior.root()).T]))
    of_noise = standardised(chain.pulls(shocks), chain.diagonals[1], chain.noise)
    return replace(of_noise, fine=standardised(shocks, chain.diagonals[0], chain.q))


def reinflated(points: Points, found: Residuals) -> Points:
    """Raise each point's variance until it lies within ``FAR`` of what the rest of its profile predicts.

    A gross error then pulls the less, the larger it is, and Gaussian data are left as they are.
    """
    # Both in units of the plain noise variance: the squared error of that prediction, and its own variance.
    miss = points.inflation * found.squares / found.freedom**2
    vagueness = points.inflation * (1 / found.freedom - 1)
    wanted = np.maximum(miss / FAR**2 - vagueness, 1.0)
    # Half a step, or two points that contradict each other would be cast out and taken back in turn.
    inflation = np.minimum(np.sqrt(wanted * points.inflation), np.inf if found.fine is None else WIDEST_RANGE)
    return replace(points, inflation=np.where(inflation < 1.01, 1.0, inflation))


def settled(block: Block, model: Model) -> Points:
    """The points' weights under a fixed model."""
    points = Points.of(block, model)
    return _weighed_down(points, *weigh(points.summary(model), model), model) if model.robust else points


def assessed(block: Block, model: Model, spared: Bools | None = None) -> tuple[Points, Evidence, Floats]:
    """The points with their outliers weighed down, except in ``spared`` profiles, and what ``weigh`` then gives."""
    points = Points.of(block, model)
    evidence, squares = weigh(points.summary(model), model)
    if model.robust:
        points = _weighed_down(points, evidence, squares, model, spared)
    changed = np.bincount(points.design.block.owner[points.inflation != 1], minlength=len(block)) > 0
    if not changed.any():
        return points, evidence, squares
    shift, J = evidence.shift.copy(), evidence.precision.copy()
    theirs, squares[changed] = weigh(points.profiles(changed, model).summary(model), model)
    shift[changed], J[changed] = theirs.shift, theirs.precision
    return points, Evidence(shift, J), squares


def _weighed_down(
    points: Points, evidence: Evidence, squares: Floats, model: Model, spared: Bools | None = None
) -> Points:
    # No point is farther out than its whole profile, which clears nearly every sparse one.
    owner, posterior = points.design.block.owner, evidence.posterior()
    doubtful = squares - np.sum(posterior.mean * evidence.shift, axis=1) > FAR**2
    doubtful &= True if spared is None else ~spared
    rounds, inflation = ROUNDS if model.fine is None else ROUNDS // 2, points.inflation.copy()
    if np.count_nonzero(doubtful[owner]) > len(owner) / ROUNDS:  # the first round for all, from what is at hand
        left = residuals(points, points.precision(model), model, posterior)
        doubtful &= np.bincount(owner[left.squares > FAR**2 * left.freedom], minlength=len(doubtful)) > 0
        rounds, inflation = rounds - 1, np.where(doubtful[owner], reinflated(points, left).inflation, 1.0)
    if not doubtful.any():
        return points
    few = replace(points, inflation=inflation).profiles(doubtful, model)
    for _ in range(rounds):
        few, before = reinflated(few, left_by(few, model)), few
        if np.array_equal(few.inflation, before.inflation):
            break
    inflation[doubtful[owner]] = few.inflation
    return replace(points, inflation=inflation)


def evidence_from(points: Points, model: Model) -> Evidence:
    return weigh(points.summary(model), model)[0]


def left_by(points: Points, model: Model) -> Residuals:
    return residuals(points, points.precision(model), model, evidence_from(points, model).posterior())
