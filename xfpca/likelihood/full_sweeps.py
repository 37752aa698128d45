"""The last sweeps of a large fit, over every profile, starting from the model that the sample gave.

A pass over all profiles is expensive. Each one measures how the E step's sums for all profiles differ from those of the
sample, scaled up. The sample plus that correction then stands in for all profiles during several cheap sweeps. At a
fixed point the correction is exact, so the result is the optimum for all profiles.

The stored summaries can only rescale all of their noise at once. With known errors, the noise therefore stays as the
sample estimated it.
"""

from dataclasses import replace
from itertools import chain, islice, repeat

import numpy as np

from xfpca.blocks.passes import Held
from xfpca.blocks.progress import stage
from xfpca.likelihood.condensed import Condensed, condense, summed
from xfpca.likelihood.em_step import Expectations, expansion, expect, maximise
from xfpca.likelihood.extra_modes import with_extra_modes
from xfpca.likelihood.sample_sweeps import SweepState
from xfpca.model.data import Data
from xfpca.model.model import Model
from xfpca.model.noise import log_rescaling
from xfpca.model.residuals import robust_points
from xfpca.stats.block import Block

MOST_PASSES = 30
# The number of cheap sweeps after each pass. A sample misjudges sparse levels, so the later numbers are small.
CHEAP_SWEEPS = (8, 4, 2)
# The passes end once one gains less log likelihood than this for each degree of freedom. The step that follows it
# leaves less than a half, which is what chance alone gives.
PASS_TOLERANCE = 3.0


def on_all_profiles(data: Data, state: SweepState) -> tuple[Model, bool]:
    """The model fitted to all profiles, and whether it converged. The points are read only once."""
    stage("Summarising the profiles")
    condensed, sample = data.blocks.map(condense, state.model).persist(), data.sample.map(_summaries, state.model)
    stage("Refining on all profiles")
    noise_shift, log_likelihood, before = 0.0, -np.inf, np.inf
    for sweeps in islice(chain(CHEAP_SWEEPS, repeat(1)), MOST_PASSES):
        sums = condensed.total(summed, expect, state.model, np.exp(noise_shift))
        gain, log_likelihood = (sums.log_likelihood - log_likelihood) / max(state.spent, 20), sums.log_likelihood
        state, noise_shift = _stand_in(sample, data, sums, state, noise_shift, sweeps)
        # The gains fall geometrically, so the last two predict that of the step just taken.
        next_is_small = gain > 0 and gain**2 < 0.3 * PASS_TOLERANCE * before < np.inf
        if converged := -0.02 * PASS_TOLERANCE < gain < PASS_TOLERANCE or next_is_small:
            break
        before = gain
    stage("Looking for fainter modes")
    model, noise_shift = with_extra_modes(data, condensed, sample, state.model, noise_shift)
    return model.with_noise_shift(noise_shift), bool(converged)


def _summaries(block: Block, model: Model) -> Condensed:
    return [robust_points(block, model).summary(model)]


def _stand_in(
    sample: Held[Condensed], data: Data, sums: Expectations, state: SweepState, noise_shift: float, sweeps: int
) -> tuple[SweepState, float]:
    """Take ``sweeps`` cheap sweeps on the sample, corrected to the ``sums`` of all profiles."""

    def scaled_up() -> Expectations:
        return sample.total(summed, expect, model, np.exp(noise_shift)).scaled(data.growth)

    model, penalties = state.model, state.penalties
    correction = sums - scaled_up()
    for sweep in range(sweeps):
        sums = scaled_up() + correction if sweep else sums
        try:
            penalties = penalties.loosened(model.curves, sums.of_curves())
            change = expansion(sums, model)
            model = maximise(sums.changed(change), model, penalties)
        except np.linalg.LinAlgError:
            if not sweep:
                raise
            break  # the corrected sums are no longer positive definite
        correction = correction.changed(change)
        if not data.has_known_errors:
            noise_shift = model.allowed_noise_shift(noise_shift + log_rescaling(sums.misfit, sums.freedom, state.spent))
    return replace(state, model=model, penalties=penalties), noise_shift
