"""Sweeps of penalised EM over the sample, which also choose the smoothness, the number of modes and the basis.

``sweep`` is one iteration, and removes modes that the data do not support. ``converge`` repeats it, and adds modes or
knots while the fit uses all that it has.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from xfpca.blocks.passes import Held
from xfpca.likelihood.em_step import Expectations, expansion, expect_from, maximise
from xfpca.model.evidence import evidence_and_squares, summarise
from xfpca.model.information import information_sums, missing_modes
from xfpca.model.model import Model
from xfpca.model.noise import FIRST_STIFFNESS, NoiseSums, noise_sums, variance_step
from xfpca.model.residuals import Points, reinflated, residuals
from xfpca.stats.block import Bools, Floats
from xfpca.stats.smoothing import Penalties
from xfpca.stats.splines import Basis
from xfpca.stats.sums import add_up

MOST_SWEEPS = 300
MOST_MODES_FOUND = 30  # unless more are asked for; the cost of a profile grows with the cube of the rank
MOST_BESIDE_FINE = 16  # modes beside fine structure; more predict no better, and these keep a saved profile under 3 kB
INTERVALS = (21, 33, 51, 77)  # the bases, from the first to the finest
SWEEP_TOLERANCE = 5e-4  # a sweep's change in log likelihood, for each degree of freedom; chance alone gives a half
# Noise and fine structure trade variance slowly, which hardly moves the modes. ``texture`` settles their split later.
ROUGH_TOLERANCE = 0.05
PATIENT_SWEEPS = 20  # after these the tolerance grows, to sixteen times as much
SETTLING = 8  # sweeps before the rank or the basis is judged
ADAPTING_SWEEPS = 40  # after these, the penalties and the outliers' weights are fixed, as they could cycle for ever


@dataclass(frozen=True, eq=False)
class SweepState:
    """A model during its sweeps, with all that one sweep hands to the next."""

    model: Model
    points: Held[Points]
    penalties: Penalties
    wanted: int = 0  # so many modes were asked for, and are not shrunk away
    varying: bool = False
    keeps_weak_modes: bool = (
        False  # with fine structure, keep modes even if they gain less than their degrees of freedom
    )
    stiffness: tuple[float, float] = (FIRST_STIFFNESS,) * 2  # of the log variances of noise and fine structure
    freedom: Floats | None = None  # the effective degrees of freedom of each curve
    noise: NoiseSums | None = None
    age: int = 0  # sweeps since modes were added or the basis changed
    recent: tuple[float, ...] = ()  # the log likelihoods of the last sweeps, since a mode was added or removed

    @classmethod
    def at(cls, model: Model, points: Held[Points], wanted: int = 0) -> SweepState:
        return cls(model, points, Penalties.gentle(model.curves, _shrunk(model, wanted)), wanted)

    @property
    def spent(self) -> float:
        """The effective degrees of freedom of the mean and the modes together."""
        return 0.0 if self.freedom is None else float(self.freedom.sum())

    @property
    def converged(self) -> bool:
        """Whether the last two sweeps each changed little. The tolerance grows with time, to end a slow creep."""
        tolerance = (
            (ROUGH_TOLERANCE if self.model.fine else SWEEP_TOLERANCE)
            * max(self.spent, 20)
            * np.clip(self.age / PATIENT_SWEEPS, 1, 4) ** 2
        )
        steps = np.diff(self.recent)
        return bool(len(steps) == 2 and np.abs(steps).max() < tolerance)

    @property
    def profiles(self) -> int:
        return sum(len(points.design.block) for points in self.points.parts)

    def restarted(self, model: Model) -> SweepState:
        fresh = SweepState.at(model, self.points, self.wanted)
        return replace(fresh, varying=self.varying, keeps_weak_modes=self.keeps_weak_modes)


def _shrunk(model: Model, wanted: int) -> Bools:
    """Which curves have a penalty on their size: the modes after the first ``wanted``."""
    return np.arange(-len(model.terms), model.rank) >= wanted


def _e_step(points: Points, model: Model) -> tuple[Points, Expectations, NoiseSums, NoiseSums | None, Floats]:
    """The E step for some points.

    Returns the reweighted points, the sums for the curves, for the noise and for the fine structure, and each mode's
    gain.
    """
    precision = points.precision(model)
    summary = summarise(points.design, precision, model)
    evidence, squares = evidence_and_squares(summary, model)
    sums, posterior = expect_from(summary, model, evidence, squares), evidence.posterior()
    fitted = residuals(points, precision, model, posterior)
    # By how much the log likelihood would fall without each mode: the Savage-Dickey ratio at a score of zero.
    variances = np.einsum("ikk->ik", posterior.covariance)
    gains = np.sum(posterior.mean**2 / variances + np.log(variances), axis=0) / 2
    of_fine = noise_sums(points, fitted.fine) if fitted.fine else None
    return reinflated(points, fitted), sums, noise_sums(points, fitted, points.fitted_share(model)), of_fine, gains


def _not_vanishing(model: Model) -> Model:
    """The model with modes of at least a tiny variance, so that profiles of pure noise still get one with a shape."""
    least = 1e-6 * np.exp(model.log_noise.min())
    if model.variances.sum() >= least:
        return model
    return replace(model, loadings=model.loadings * np.sqrt(least / model.variances.sum()))


def sweep(state: SweepState) -> SweepState:
    """One pass over the sample: new curves, penalties, noise and outlier weights, less any mode that has died."""
    model, penalties, freedom = state.model, state.penalties, state.freedom
    points, all_sums, all_noise, all_fine, all_gains = zip(*state.points.map(_e_step, model).parts, strict=True)
    sums, noise = add_up(all_sums), add_up(all_noise)
    if freedom is None or state.age < ADAPTING_SWEEPS:
        penalties, freedom = penalties.updated(model.curves, sums.of_curves(), _shrunk(model, state.wanted))
    change = expansion(sums, model)
    # Where two modes trade places, their penalties go with them.
    order, terms = np.arange(len(change)), len(model.terms)
    order[terms:] = terms + linear_sum_assignment(np.abs(change[terms:, terms:]), maximize=True)[1]
    penalties, freedom, gains = penalties.take(order), freedom[order], add_up(all_gains)[order[terms:] - terms]
    model, (stiffness, of_fine) = maximise(sums.changed(change), model, penalties), state.stiffness
    spent = freedom.sum() * (noise.freedom.sum() / sums.freedom if model.fine else 1.0)
    log_noise, stiffness = variance_step(noise, model.log_noise, stiffness, spent, state.varying)
    if fine := model.fine:
        log_variance, of_fine = variance_step(
            add_up(all_fine), fine.log_variance, of_fine, freedom.sum() - spent, state.varying
        )
        model = replace(model, fine=replace(fine, log_variance=np.maximum(log_variance, model.least_log_noise)))
    model = _not_vanishing(model)
    alive = freedom >= 1
    if model.fine and state.age >= SETTLING // 4:  # their variance passes to the fine structure
        alive[terms:] &= np.maximum.accumulate((gains > freedom[terms:] * (not state.keeps_weak_modes))[::-1])[::-1]
    elif state.age >= SETTLING // 2 and alive.all():  # one at a time, as two modes may each stand in for the other
        alive[-1] = gains[-1] > freedom[-1]
    alive |= ~_shrunk(model, max(state.wanted, 1))
    alive[terms + 1 :] &= model.variances[1:] > 1e-12 * model.variances[0]
    return replace(
        state,
        model=replace(model, loadings=model.loadings[:, alive[terms:]]).with_noise(log_noise),
        points=Held(points) if state.age < ADAPTING_SWEEPS else state.points,
        penalties=penalties.take(alive),
        stiffness=(stiffness, of_fine),
        freedom=freedom[alive],
        noise=noise,
        age=state.age + 1,
        recent=(*state.recent[-2:], sums.log_likelihood) if alive.all() else (),
    )


def converge(state: SweepState, levels: Floats) -> SweepState:
    """Sweep to convergence. Add modes while none is removed, and knots while a curve uses nearly all of its freedom."""
    offered = state.model.rank
    for _ in range(MOST_SWEEPS):
        state = sweep(state)
        if state.age == SETTLING or (state.converged and state.age < SETTLING):
            if (
                state.model.rank == offered
                and not state.model.fine
                and (larger := with_more_modes(state, max(2 * offered, 4))).rank > offered
            ):
                state, offered = state.restarted(larger), larger.rank
            elif _needs_finer_basis(state):
                state, offered = _on_finer_basis(state, levels), state.model.rank
        if state.converged:
            break
    return state


def with_at_least(state: SweepState, wanted: int, levels: Floats) -> SweepState:
    """The converged state with ``wanted`` modes that are not shrunk, if the residuals vary in so many directions."""
    if state.model.rank >= wanted:
        return state
    # The fine structure has absorbed what further modes could hold, so its variance is lowered first.
    state = replace(state, wanted=wanted, model=state.model.with_noise_shift(-1.0) if state.model.fine else state.model)
    return converge(state.restarted(with_more_modes(state, wanted)), levels)


def with_more_modes(state: SweepState, rank: int) -> Model:
    """The model with new modes, up to ``rank`` in all, along which its residuals vary too much."""
    model = state.model
    room = (
        min(
            rank,
            max(MOST_BESIDE_FINE if model.fine else MOST_MODES_FOUND, state.wanted),
            model.basis.size,
            state.profiles - len(model.terms),
        )
        - model.rank
    )
    if room <= 0:
        return model
    information = state.points.total(information_sums, model)
    extra = missing_modes(information.scatter, information.g_sum, room, state.profiles)
    return replace(model, loadings=np.hstack([model.loadings, extra])).on_principal_axes()


def _needs_finer_basis(state: SweepState) -> bool:
    """Whether a finer basis is due, because a curve uses nearly all the freedom of this one.

    It is not if the modes are near their limit: detail that the basis resolves but the modes cannot hold leaks into
    them, and spoils predictions across gaps.
    """
    model = state.model
    return (
        state.freedom is not None
        and model.fine is None
        and model.basis.degree > 1
        and state.freedom.max() > 0.9 * model.basis.size
        and model.basis.size < INTERVALS[-1]
        and model.rank < 0.75 * MOST_MODES_FOUND
    )


def _on_finer_basis(state: SweepState, levels: Floats) -> SweepState:
    finer = next(count for count in INTERVALS if count >= state.model.basis.size)
    model = state.model.on_basis(Basis.following(levels, finer))
    points = state.points.map(_redesigned, model.basis)
    return replace(state.restarted(model), points=points)


def _redesigned(points: Points, basis: Basis) -> Points:
    return replace(points, design=basis.design(points.design.block))
