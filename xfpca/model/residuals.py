"""Leave-one-out residuals of each point within its profile, and the down-weighting of outliers.

A point that lies over ``FAR`` standard deviations from what the rest of its profile predicts has its noise variance
inflated until it does not. A gross error then has the less influence the larger it is, and Gaussian data are unchanged.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xfpca.model.cells import in_cells
from xfpca.model.evidence import Evidence, Posterior, Summary, evidence_and_squares, summarise
from xfpca.model.fine import WIDEST_RANGE, LevelChain
from xfpca.model.model import Model
from xfpca.stats.block import Block, Bools, Floats
from xfpca.stats.design import Design, band_of_product

FAR = 6.0  # standard deviations: beyond the skewed tails of real records, but short of gross errors
OUTLYING = 2.0  # a point counts as an outlier once its noise variance is raised by this factor
ROUNDS = 9


@dataclass(frozen=True, eq=False)
class Points:
    """A block's design, and the factor by which each point's noise variance is raised as an outlier."""

    design: Design
    inflation: Floats
    # with fine structure the points are cells, and this is the number of measurements in each
    count: Floats | None = None

    @classmethod
    def of(cls, block: Block, model: Model) -> Self:
        block, count = in_cells(block, model.basis) if model.fine else (block, None)
        return cls(model.basis.design(block), np.ones(len(block.value)), count)

    def profiles(self, keep: Bools, model: Model) -> Self:
        block, points = self.design.block, keep[self.design.block.owner]
        count = None if self.count is None else self.count[points]
        return replace(
            self, design=model.basis.design(block.profiles(keep)), inflation=self.inflation[points], count=count
        )

    @property
    def outlying(self) -> Bools:
        """Which points count as outliers. Neighbouring cells that are both down-weighted are a layer, and do not."""
        far, follows = self.inflation >= OUTLYING, self.design.block.follows
        paired = far & np.roll(far, 1) & follows
        return far if self.count is None else far & ~paired & ~np.roll(paired, -1)

    def precision(self, model: Model) -> Floats:
        """One over the noise variance of each point, with its known error, its inflation and its count."""
        is_constant = np.ptp(model.log_noise) < 1e-12
        plain = np.exp(-(model.log_noise[0] if is_constant else self.design.curve(model.log_noise)))
        if (known := self.design.block.error_variance) is not None:
            plain = plain / (1 + plain * known)
        return plain / self.inflation if self.count is None else plain * self.count / self.inflation

    def fitted_share(self, model: Model) -> Floats | None:
        """The share of each point's noise variance that is fitted, and not known; None without known errors."""
        if self.design.block.error_variance is None:
            return None
        fitted = np.exp(self.design.curve(model.log_noise))
        return fitted / self.design.block.with_error(fitted)

    def summary(self, model: Model) -> Summary:
        return summarise(self.design, self.precision(model), model)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The standardised residual of each point, given the posterior of its profile's scores."""

    squares: Floats  # the square of each point's expected noise, over the noise variance
    freedom: Floats  # one less its leverage: the expected value of ``squares``
    fine: "Residuals | None" = None  # the same for the innovations of the fine structure


def residuals(points: Points, precision: Floats, model: Model, posterior: Posterior) -> Residuals:
    design = points.design
    residual = design.block.value - model.fitted_at(design, posterior.mean)
    if model.fine is None:
        leverage = precision * design.quadratic_forms(band_of_product(model.loadings, posterior.covariance))
        return Residuals(precision * residual**2, np.clip(1 - leverage, 1e-9, 1.0))

    def standardised(solved: Floats, diagonal: Floats, variance: Floats) -> Residuals:
        freedom = variance * (diagonal - np.einsum("kj,kj->j", solved[1:], solved[1:]))
        return Residuals(variance * solved[0] ** 2, np.clip(freedom, 1e-15, 1.0))

    chain = LevelChain.of(design, precision, model.fine)
    differences = chain.solve_differences(np.vstack([residual, design.curves(model.loadings @ posterior.root()).T]))
    of_noise = standardised(chain.transposed_differences(differences), chain.diagonals[1], chain.noise)
    return replace(of_noise, fine=standardised(differences, chain.diagonals[0], chain.q))


def reinflated(points: Points, fitted: Residuals) -> Points:
    """The points with their variances moved toward those that put them within ``FAR`` of their predictions."""
    # The squared leave-one-out error, and the variance of that prediction, both over the plain noise variance.
    squared_error = points.inflation * fitted.squares / fitted.freedom**2
    prediction_variance = points.inflation * (1 / fitted.freedom - 1)
    wanted = np.maximum(squared_error / FAR**2 - prediction_variance, 1.0)
    # Go half of the way in the logarithm. Otherwise two points that contradict each other are rejected in turn.
    inflation = np.minimum(np.sqrt(wanted * points.inflation), np.inf if fitted.fine is None else WIDEST_RANGE)
    return replace(points, inflation=np.where(inflation < 1.01, 1.0, inflation))


def robust_points(block: Block, model: Model) -> Points:
    """A block's points, with the outliers down-weighted under a fixed model."""
    points = Points.of(block, model)
    return (
        _down_weighted(points, *evidence_and_squares(points.summary(model), model), model) if model.robust else points
    )


def robust_evidence(block: Block, model: Model, spared: Bools | None = None) -> tuple[Points, Evidence, Floats]:
    """As ``robust_points``, followed by the evidence and the squares that ``evidence_and_squares`` then gives.

    The points of ``spared`` profiles all keep their full weight.
    """
    points = Points.of(block, model)
    evidence, squares = evidence_and_squares(points.summary(model), model)
    if model.robust:
        points = _down_weighted(points, evidence, squares, model, spared)
    changed = np.bincount(points.design.block.owner[points.inflation != 1], minlength=len(block)) > 0
    if not changed.any():
        return points, evidence, squares
    shift, J = evidence.shift.copy(), evidence.precision.copy()
    reweighted, squares[changed] = evidence_and_squares(points.profiles(changed, model).summary(model), model)
    shift[changed], J[changed] = reweighted.shift, reweighted.precision
    return points, Evidence(shift, J), squares


def _down_weighted(
    points: Points, evidence: Evidence, squares: Floats, model: Model, spared: Bools | None = None
) -> Points:
    # No point can be further out than its whole profile is, and that test clears nearly every sparse profile.
    owner, posterior = points.design.block.owner, evidence.posterior()
    doubtful = squares - np.sum(posterior.mean * evidence.shift, axis=1) > FAR**2
    doubtful &= True if spared is None else ~spared
    rounds, inflation = ROUNDS if model.fine is None else ROUNDS // 2, points.inflation.copy()
    # If many are doubtful, the first round is quicker for all profiles, whose posteriors are at hand.
    if np.count_nonzero(doubtful[owner]) > len(owner) / ROUNDS:
        first = residuals(points, points.precision(model), model, posterior)
        doubtful &= np.bincount(owner[first.squares > FAR**2 * first.freedom], minlength=len(doubtful)) > 0
        rounds, inflation = rounds - 1, np.where(doubtful[owner], reinflated(points, first).inflation, 1.0)
    if not doubtful.any():
        return points
    suspects = replace(points, inflation=inflation).profiles(doubtful, model)
    for _ in range(rounds):
        suspects, before = reinflated(suspects, residuals_under(suspects, model)), suspects
        if np.array_equal(suspects.inflation, before.inflation):
            break
    inflation[doubtful[owner]] = suspects.inflation
    return replace(points, inflation=inflation)


def evidence_from(points: Points, model: Model) -> Evidence:
    """The evidence of each profile on its scores."""
    return evidence_and_squares(points.summary(model), model)[0]


def residuals_under(points: Points, model: Model) -> Residuals:
    """The residuals of the points, with each profile's scores estimated from its own points."""
    return residuals(points, points.precision(model), model, evidence_from(points, model).posterior())
