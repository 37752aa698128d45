"""The last sweeps of a large fit, over every profile, from the model that the sample found.

A pass over everything is dear, so each is made to go far. It measures by how much the sums of all profiles differ
from the sample's, scaled up. The sample, with that correction, then stands in for everything over many cheap sweeps.
Where they come to rest, the correction is exact, so the limit is the optimum for all the profiles.

A summary can only rescale all of its noise at once. Beside known errors, the noise thus stays as the sample has it.
"""

from dataclasses import replace
from itertools import chain, islice, repeat

import numpy as np

from xfpca.blocks.passes import Held
from xfpca.blocks.progress import stage
from xfpca.likelihood.condensed import Condensed, condense, summed
from xfpca.likelihood.em_step import Expectations, expansion, expect, maximise
from xfpca.likelihood.extra_modes import with_extra_modes
from xfpca.likelihood.sample_sweeps import State
from xfpca.model.data import Data
from xfpca.model.model import Model
from xfpca.model.noise import log_rescaling
from xfpca.model.residuals import settled
from xfpca.stats.block import Block

MOST_PASSES = 30
# After each pass. Where the sample has few points it misjudges how far to go, so the last steps are short.
CHEAP_SWEEPS = (8, 4, 2)
# The gain of a pass, for each degree of freedom, under which the step after it is the last. What is then left is
# less than chance, which is worth a half.
PASS_TOLERANCE = 3.0


def on_all_profiles(data: Data, state: State) -> tuple[Model, bool]:
    """The model, and whether it converged. The points are read once; the passes work on what that leaves."""
    stage("Summarising the profiles")
    condensed, sample = data.blocks.map(condense, state.model).persist(), data.sample.map(_summaries, state.model)
    stage("Refining on all profiles")
    noise_shift, height, before = 0.0, -np.inf, np.inf
    for sweeps in islice(chain(CHEAP_SWEEPS, repeat(1)), MOST_PASSES):
        sums = condensed.total(summed, expect, state.model, np.exp(noise_shift))
        gain, height = (sums.log_likelihood - height) / max(state.spent, 20), sums.log_likelihood
        state, noise_shift = _stand_in(sample, data, sums, state, noise_shift, sweeps)
        # The gains fall geometrically, so two of them foretell that of the step just taken.
        is_foretold_small = gain > 0 and gain**2 < 0.3 * PASS_TOLERANCE * before < np.inf
        if converged := -0.02 * PASS_TOLERANCE < gain < PASS_TOLERANCE or is_foretold_small:
            break
        before = gain
    stage("Looking for fainter modes")
    model, noise_shift = with_extra_modes(data, condensed, sample, state.model, noise_shift)
    return model.with_noise_shift(noise_shift), bool(converged)


def _summaries(block: Block, model: Model) -> Condensed:
    return [settled(block, model).summary(model)]


def _stand_in(
    sample: Held[Condensed], data: Data, sums: Expectations, state: State, noise_shift: float, sweeps: int
) -> tuple[State, float]:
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
            break  # the corrected sums have strayed from those of any data
        correction = correction.changed(change)
        if not data.has_known_errors:
            noise_shift = model.allowed_noise_shift(noise_shift + log_rescaling(sums.misfit, sums.freedom, state.spent))
    return replace(state, model=model, penalties=penalties), noise_shift
