"""Time scales and nuggets by maximum likelihood, and the test of whether all modes share them.

Parameters are held as (mode, [log time scale, nugget, log variance]). The variance is relative to the fit's
eigenvalue. It is free in the test, because an eigenvalue that is a little off would pass for another time scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import chdtrc, chdtri

from xfpca.correlation.chain import Chain, Dynamics, Segment
from xfpca.correlation.mode_chains import ModeChains
from xfpca.model.evidence import Evidence
from xfpca.stats.block import Floats

LARGEST_NUGGET = 0.99
LEAST_PVALUE = 1e-12  # below it the search for a better fit stops, and the p-value is an upper bound
LOG_VARIANCES = (-5.0, 3.0)
STEP = np.array([0.05, 0.01, 0.05])  # of the differences that give the curvature
# The curvature of a prior as wide as each parameter's range. It keeps errors finite where the data say nothing.
VAGUE = np.diag([0.1, 12.0, 1.0])


def chain_at(segment: Segment, parameters: Floats) -> Chain | ModeChains:
    evidence, spread = segment.evidence, np.exp(parameters[:, 2] / 2)
    dynamics, is_diagonal = Dynamics(np.exp(parameters[:, 0]), parameters[:, 1]), evidence.precision.ndim == 2
    if parameters[:, 2].any():
        evidence = Evidence(
            evidence.shift * spread, evidence.precision * (spread**2 if is_diagonal else np.outer(spread, spread))
        )
    return (ModeChains if is_diagonal else Chain)(Segment(evidence, segment.gaps), dynamics)


def gradient_at(segment: Segment, parameters: Floats) -> Floats:
    return chain_at(segment, parameters).gradient()


def _log_likelihood(segment: Segment, parameters: Floats) -> float:
    return chain_at(segment, parameters).log_likelihood()


def _neighbour_sums(segment: Segment, longest: float) -> Floats:
    """Over successive profiles at most ``longest`` apart: each mode's two sums of rho, the gaps, and the pairs."""
    evidence, gaps = segment.evidence, segment.gaps
    if evidence.precision.ndim == 2:
        evidence = Evidence(evidence.shift, evidence.precision[..., None] * np.eye(evidence.shift.shape[1]))
    alone = evidence.posterior()
    later = 1 + np.flatnonzero((gaps[1:] > 0) & (gaps[1:] < longest))
    resolved = np.eye(alone.mean.shape[1]) - alone.covariance
    products = np.sum(alone.mean[later] * alone.mean[later - 1], axis=0)
    expected = np.einsum("ikl,ikl->k", resolved[later], resolved[later - 1])
    return np.stack(np.broadcast_arrays(products, expected, gaps[later].sum(), len(later)))


def _value_and_gradient(segment: Segment, parameters: Floats) -> Floats:
    chain = chain_at(segment, parameters)
    return np.r_[chain.log_likelihood(), chain.gradient().ravel()]


@dataclass(frozen=True, eq=False)
class Optimum:
    """The end of one search."""

    parameters: Floats
    gain: float  # in log likelihood, over independent profiles with the fit's variances
    converged: bool
    curvature: Floats  # (mode, 3, 3), from somewhere near


@dataclass(frozen=True, eq=False)
class Search:
    """Maximum likelihood searches on a sample of the record, by L-BFGS-B."""

    total: Callable[..., Any]  # the sum of function(segment, *args) over the segments of a sample
    rank: int
    step: float  # the usual time between profiles
    span: float  # the length of the longest series

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        low = np.array([np.log(self.step / 20), 0.0, LOG_VARIANCES[0]])
        return low, np.array([np.log(10 * self.span), LARGEST_NUGGET, LOG_VARIANCES[1]])

    @cached_property
    def _independent(self) -> float:
        """The log likelihood with all of the variance in the nugget."""
        return self.total(_log_likelihood, np.tile([0.0, 1.0, 0.0], (self.rank, 1)))

    def separable(self) -> Optimum:
        """Fit one time scale and one nugget for all modes, with free variances."""
        scales = np.log(np.geomspace(self.step, max(min(self.span / 4, 500 * self.step), self.step), 4))
        starts = [np.tile([scale, 0.1, 0.0], (self.rank, 1)) for scale in scales]
        start = max(starts, key=lambda at: self.total(_log_likelihood, at))
        return self._climb(start, self.curvature(start), _layout(self.rank, shared=True, free_variances=True))

    def per_mode(self, separable: Optimum) -> Optimum:
        """Fit a time scale and a nugget for each mode, with free variances."""
        if self.rank == 1:
            return separable
        decisive = separable.gain + chdtri(2 * self.rank, LEAST_PVALUE) / 2
        start = self._from_neighbours()
        gain = self.total(_log_likelihood, start) - self._independent
        if gain > decisive:
            return Optimum(start, gain, True, separable.curvature)
        # Where the shared correlation is next to none, the likelihood is flat, and would leave every mode there.
        start = np.clip(separable.parameters, [np.log(self.step), 0.0, -np.inf], [np.inf, 0.7, np.inf])
        curvature = separable.curvature if np.array_equal(start, separable.parameters) else self.curvature(start)
        optimum = self._climb(start, curvature, _layout(self.rank, shared=False, free_variances=True), decisive)
        return optimum if optimum.gain > separable.gain else separable

    def with_fitted_variances(self, free: Optimum, shared: bool) -> Optimum:
        """Fit again with the variances fixed at the fit's eigenvalues. This is the optimum that the solver uses."""
        start = free.parameters * [1, 1, 0]
        return self._climb(
            start, free.curvature if shared else self.curvature(start), _layout(self.rank, shared, free_variances=False)
        )

    def curvature(self, parameters: Floats) -> Floats:
        """Each mode's information, by finite differences. All modes move at once, as they hardly interact."""
        steps = np.where(parameters[:, 1:2] > 0.5, -STEP, STEP)
        moved = np.stack([self.total(gradient_at, parameters + steps * unit) for unit in np.eye(3)], axis=1)
        curvature = (self.total(gradient_at, parameters)[:, None, :] - moved) / steps[:, :, None]
        return _positive((curvature + curvature.swapaxes(1, 2)) / 2)

    def newton_step(self, parameters: Floats, gradient: Floats, curvature: Floats, shared: bool) -> Floats:
        """A step in the time scales and nuggets. A nugget that would leave its bounds stops there."""
        matrix, slope = (_pooled(curvature, shared) + VAGUE)[:, :2, :2], _pooled(gradient, shared)[:, :2]
        free = np.linalg.solve(matrix, slope[..., None])[:, 1, 0]
        nugget = np.clip(parameters[:, 1] + np.clip(free, -0.2, 0.2), 0.0, LARGEST_NUGGET) - parameters[:, 1]
        timescale = np.clip((slope[:, 0] - matrix[:, 0, 1] * nugget) / matrix[:, 0, 0], -1.0, 1.0)
        return np.clip(parameters + np.column_stack([timescale, nugget, np.zeros(self.rank)]), *self.bounds)

    def _from_neighbours(self) -> Floats:
        """A first guess for each mode, from the correlation of successive profiles."""
        products, expected, gaps, pairs = self.total(_neighbour_sums, 2 * self.step)
        rho = np.clip(products / np.maximum(expected, 1e-12), 0.1, 0.98)
        lag = (gaps + self.step) / (pairs + 1)
        return np.clip(np.column_stack([np.log(-lag / np.log(rho)), np.zeros((self.rank, 2))]), *self.bounds)

    def _climb(self, start: Floats, curvature: Floats, layout: Floats, enough: float = np.inf) -> Optimum:
        """Search until the optimum is reached, or the gain is ``enough``."""
        low, high = self.bounds
        # The search is in units of about a standard error, and along the ridge on which only the variance over the
        # time scale is well known. The nuggets stay apart, so that their bounds remain those of a box.
        blocks = curvature + 5 * VAGUE
        blocks[:, 1, [0, 2]] = blocks[:, [0, 2], 1] = 0.0
        information = np.einsum("kap,kab,kbq->pq", layout, blocks, layout, optimize=True)
        axes = layout @ np.linalg.inv(np.linalg.cholesky(information)).T
        box = np.tile([-np.inf, np.inf], (layout.shape[2], 1))
        for mode, axis in zip(*np.nonzero(layout[:, 1]), strict=True):
            box[axis] = (np.array([0.0, LARGEST_NUGGET]) - start[mode, 1]) / axes[mode, 1, axis]

        def loss(x: Floats) -> tuple[float, Floats]:
            wanted = start + axes @ x
            parameters = np.clip(wanted, low, high)
            both, beyond = self.total(_value_and_gradient, parameters), (wanted - parameters) * [1, 0, 1]
            slope = 2 * beyond - np.where(beyond == 0, both[1:].reshape(-1, 3), 0.0)
            return self._independent - both[0] + np.sum(beyond**2), np.tensordot(slope, axes, 2)

        gains = [-np.inf]

        def stop(intermediate_result: OptimizeResult) -> None:
            # Chance alone gains a half for each free number, and among many the last to settle are the faintest.
            gains.append(-intermediate_result.fun)
            if gains[-1] > enough or gains[-1] - gains[-2] < min((len(box) / 30) ** 3, len(box) / 20):
                raise StopIteration

        options = {"gtol": 0.05 * np.sqrt(self.rank), "ftol": 1e-7, "maxiter": 100, "maxcor": 30}
        result = minimize(
            loss, np.zeros(len(box)), jac=True, method="L-BFGS-B", bounds=box, callback=stop, options=options
        )
        parameters = np.clip(start + axes @ result.x, low, high)
        parameters[parameters[:, 1] < 1e-9, 1] = 0.0
        return Optimum(parameters, -float(result.fun), result.status != 1, curvature)


def _layout(rank: int, shared: bool, free_variances: bool) -> Floats:
    """(mode, parameter, free number): which parameters each free number moves."""
    modes = np.ones((rank, 1)) if shared else np.eye(rank)
    groups = [modes, modes, np.eye(rank)][: 2 + free_variances]
    return np.concatenate([group[:, None, :] * np.eye(3)[j, :, None] for j, group in enumerate(groups)], axis=2)


def _positive(matrices: Floats) -> Floats:
    """Make the eigenvalues positive, on the scale of the steps. Away from the optimum they need not be."""
    scale = np.outer(STEP, STEP)
    values, vectors = np.linalg.eigh(matrices * scale)
    return (vectors * np.abs(values)[:, None, :]) @ vectors.swapaxes(1, 2) / scale


def _pooled(of_modes: Floats, shared: bool) -> Floats:
    return np.broadcast_to(of_modes.sum(axis=0), of_modes.shape) if shared else of_modes


def standard_errors(curvature: Floats, shared: bool) -> Floats:
    """The standard errors of each mode's log time scale and nugget, with the variances as nuisance parameters."""
    return np.sqrt(np.einsum("gkk->gk", np.linalg.inv(_pooled(curvature, shared) + VAGUE))[:, :2])


def separability_pvalue(separable: Optimum, per_mode: Optimum) -> float:
    """The likelihood ratio against chi-squared. A nugget that rests at zero is not a degree of freedom."""
    rank = len(per_mode.parameters)
    nuggets = int(np.count_nonzero(per_mode.parameters[:, 1])) - bool(separable.parameters[0, 1])
    statistic = 2 * (per_mode.gain - separable.gain)
    return float(chdtrc(rank - 1 + max(nuggets, 0), statistic)) if statistic > 0 else 1.0


def is_correlated(optimum: Optimum, shared: bool) -> bool:
    """Whether an optimum with the fit's variances beats chance clearly, so that independent profiles lose nothing."""
    freedom = 2 if shared else 2 * len(optimum.parameters)
    return bool(chdtrc(freedom, max(2 * optimum.gain, 0.0)) < 1e-3)
