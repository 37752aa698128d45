"""The steps of a likelihood fit, in order.

Start from the kernel estimate. Hand a record with fine structure to ``rough``. Otherwise converge on the sample, choose
the form of the noise, finish on all profiles, and apply the guards for data that are not Gaussian.
"""

from dataclasses import replace

import numpy as np

from xfpca.likelihood.full_sweeps import on_all_profiles
from xfpca.likelihood.kernel_blend import (
    BlendChoice,
    advantage,
    blend,
    choose_share,
    is_suspect,
    kernel_estimate,
    weighted_sample,
)
from xfpca.likelihood.rough import could_be_rough, pilot_of, rough_model
from xfpca.likelihood.sample_sweeps import INTERVALS, SweepState, converge, with_at_least
from xfpca.likelihood.start import kernel_start, rule_of_thumb, without_gross_errors
from xfpca.model.data import Data
from xfpca.model.model import Fitted
from xfpca.model.noise import smooth_step
from xfpca.model.residuals import robust_points
from xfpca.model.restraint import departures
from xfpca.model.saturation import without_unidentified_noise
from xfpca.model.shared_levels import on_shared_levels
from xfpca.model.terms import Terms
from xfpca.stats.splines import Basis

FIRST_MODES = 8
CLEAR_EVIDENCE = 12.0  # for varying noise; under a constant one, the statistic has mean 0 and variance at most 2


def likelihood_model(
    data: Data, terms: Terms, noise: str, h: float | None, n_modes: int | None, for_maps: bool = False
) -> Fitted:
    """Fit one channel by penalised likelihood, with at least ``n_modes`` modes if the data have so many.

    A map cannot predict fine structure or noise, so a model ``for_maps`` keeps as much variance in its modes as it can.
    """
    h, wanted = h or rule_of_thumb(data.sampled), n_modes or 0
    basis = on_shared_levels(data.sampled) or Basis.following(data.sampled.level, max(INTERVALS[0], wanted))
    pilot = pilot_of(data) if could_be_rough(data, basis) else data
    start, varying = _start(pilot, basis, terms, h), noise != "constant"
    if could_be_rough(data, basis) and (rough := rough_model(data, start, varying, wanted, for_maps)):
        return Fitted(rough[0].on_principal_axes(), h, varying, 0.0, rough[1])
    state = converge(start if pilot is data else _start(data, basis, terms, h), data.sampled.level)
    state, choice = _choose_noise(state, data, noise, h)
    state = with_at_least(state, wanted, data.sampled.level)
    suspect = is_suspect(state)
    share = (choice or choose_share(state, h)).share if suspect else 0.0
    model, converged = on_all_profiles(data, state) if data.is_large else (state.model, state.converged)
    # The likelihood's fault fades as the profiles grow in number, and the kernel's bias does not.
    share /= data.growth**0.5
    if share:
        model = blend(model, kernel_estimate(*weighted_sample(state), model, h), share, data.sampled, wanted)
    if for_maps:
        model = without_unidentified_noise(model, data.sampled)
    if suspect:
        away = np.concatenate(state.points.map(departures, model).parts)
        model = replace(model, reach=np.array([away.min(), away.max()]))
    return Fitted(model.on_principal_axes(), h, state.varying, share, converged)


def _start(data: Data, basis: Basis, terms: Terms, h: float) -> SweepState:
    model = replace(kernel_start(without_gross_errors(data.sampled, terms), basis, terms, h, FIRST_MODES), robust=True)
    return SweepState.at(model, data.sample.map(robust_points, model))


def _choose_noise(state: SweepState, data: Data, noise: str, h: float) -> tuple[SweepState, BlendChoice | None]:
    """The fit with constant or varying noise, and its choice of blend if that was needed to decide."""
    if noise == "constant" or (noise == "auto" and not _noise_seems_to_vary(state)):
        return state, None
    rival = converge(replace(state, varying=True, age=0, recent=()), data.sampled.level)
    if noise == "varying":
        return rival, None
    # Varying noise can swallow a real mode, which shows in the predictions.
    choice, rival_choice = choose_share(state, h), choose_share(rival, h)
    return (state, choice) if advantage(choice.errors, rival_choice.errors) > 1 else (rival, rival_choice)


def _noise_seems_to_vary(state: SweepState) -> bool:
    assert state.noise is not None
    stiffness = state.noise.freedom.sum() / 100  # leaves the test a few degrees of freedom
    return smooth_step(state.noise, state.model.log_noise, stiffness, 0.0)[2] > CLEAR_EVIDENCE
