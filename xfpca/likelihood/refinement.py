"""The likelihood refinement: from the kernel start, to convergence on the sample, to all the profiles."""

from dataclasses import replace

import numpy as np

from xfpca.likelihood.full_sweeps import on_all_profiles
from xfpca.likelihood.kernel_blend import Verdict, blend, is_suspect, judge, lead, partner, trusted
from xfpca.likelihood.rough import could_be_rough, pilot_of, rough_model
from xfpca.likelihood.sample_sweeps import INTERVALS, State, converge, with_at_least
from xfpca.likelihood.start import kernel_start, rule_of_thumb, without_gross_errors
from xfpca.model.data import Data
from xfpca.model.model import Fitted
from xfpca.model.noise import smooth_step
from xfpca.model.residuals import settled
from xfpca.model.restraint import departures
from xfpca.model.saturation import without_unidentified_noise
from xfpca.model.shared_levels import on_shared_levels
from xfpca.model.terms import Terms
from xfpca.stats.splines import Basis

FIRST_MODES = 8
CLEAR_EVIDENCE = 12.0  # for varying noise; by chance the statistic has a mean of zero and a variance of at most two


def likelihood_model(
    data: Data, terms: Terms, noise: str, h: float | None, n_modes: int | None, for_maps: bool = False
) -> Fitted:
    """Fine structure is private to a profile, so a model ``for_maps`` leaves it as little as it can."""
    h, wanted = h or rule_of_thumb(data.sampled), n_modes or 0
    basis = on_shared_levels(data.sampled) or Basis.following(data.sampled.level, max(INTERVALS[0], wanted))
    pilot = pilot_of(data) if could_be_rough(data, basis) else data
    start, varying = _start(pilot, basis, terms, h), noise != "constant"
    if could_be_rough(data, basis) and (rough := rough_model(data, start, varying, wanted, for_maps)):
        return Fitted(rough[0].on_principal_axes(), h, varying, 0.0, rough[1])
    state = converge(start if pilot is data else _start(data, basis, terms, h), data.sampled.level)
    state, verdict = _choose_noise(state, data, noise, h)
    state = with_at_least(state, wanted, data.sampled.level)
    suspect = is_suspect(state)
    share = (verdict or judge(state, h)).share if suspect else 0.0
    model, converged = on_all_profiles(data, state) if data.is_large else (state.model, state.converged)
    # What the blend guards against fades as the profiles grow in number, and the kernel's bias does not.
    share /= data.growth**0.5
    if share:
        model = blend(model, partner(*trusted(state), model, h), share, data.sampled, wanted)
    if for_maps:
        model = without_unidentified_noise(model, data.sampled)
    if suspect:
        away = np.concatenate(state.points.map(departures, model).parts)
        model = replace(model, reach=np.array([away.min(), away.max()]))
    return Fitted(model.on_principal_axes(), h, state.varying, share, converged)


def _start(data: Data, basis: Basis, terms: Terms, h: float) -> State:
    model = replace(kernel_start(without_gross_errors(data.sampled, terms), basis, terms, h, FIRST_MODES), robust=True)
    return State.at(model, data.sample.map(settled, model))


def _choose_noise(state: State, data: Data, noise: str, h: float) -> tuple[State, Verdict | None]:
    """Constant or varying noise, and the verdict on it if the choice needed one."""
    if noise == "constant" or (noise == "auto" and not _noise_seems_to_vary(state)):
        return state, None
    rival = converge(replace(state, varying=True, age=0, recent=()), data.sampled.level)
    if noise == "varying":
        return rival, None
    # Varying noise can swallow a real mode, which shows in the predictions.
    verdict, rival_verdict = judge(state, h), judge(rival, h)
    return (state, verdict) if lead(verdict.errors, rival_verdict.errors) > 1 else (rival, rival_verdict)


def _noise_seems_to_vary(state: State) -> bool:
    assert state.noise is not None
    stiffness = state.noise.freedom.sum() / 100  # leaves the test a few degrees of freedom
    return smooth_step(state.noise, state.model.log_noise, stiffness, 0.0)[2] > CLEAR_EVIDENCE
