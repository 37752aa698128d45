"""The modes of a large fit that are too faint for its sample, and that all the profiles together show."""

from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Blocks, Held
from xfpca.likelihood import fisher_step
from xfpca.likelihood.condensed import Condensed, summed
from xfpca.likelihood.derivatives import curvature, slopes
from xfpca.likelihood.sample_sweeps import MOST_MODES_FOUND
from xfpca.model.data import Data
from xfpca.model.model import Model

MOST_STEPS = 8
MOST_ADDED = 4  # modes in one step
STEP_TOLERANCE = 3.0  # the gain of a step, for each coefficient of the modes, under which it is the last


def with_extra_modes(
    data: Data, condensed: Blocks[Condensed], sample: Held[Condensed], model: Model, noise_shift: float
) -> tuple[Model, float]:
    """The model and the noise's shift, after steps that each take the slopes of all and the curvature of the sample.

    Without such a mode, that is one pass and no change. A step that lowers the likelihood is taken back.
    """
    n, first_rank, best, height = data.survey.profiles, model.rank, (model, noise_shift), -np.inf
    most = min(MOST_MODES_FOUND, model.basis.size)
    for _ in range(MOST_STEPS if model.rank < most and not model.fine else 0):
        model, factor = model.on_principal_axes(), np.exp(noise_shift)
        found = condensed.total(summed, slopes, model, factor)
        if not found.log_likelihood > height:
            break
        best, height = (model, noise_shift), found.log_likelihood
        # A mode is worth its cost in time and memory once leaving it out would rival the error of the rest.
        least = 2 * model.variances.sum() / np.sqrt(n)
        try:
            possible = fisher_step.possible_modes(found, model, min(MOST_ADDED, most - model.rank))
            bend = fisher_step.carried_over(
                sample.total(summed, curvature, model, factor, possible).scaled(data.growth), found, n
            )
            step = fisher_step.step(model, found, bend, possible, least)
        except np.linalg.LinAlgError:
            break  # rounding has swamped the curvature, as on data with next to no noise
        if step.loadings.shape[1] == first_rank:
            break
        is_last = step.loadings.shape[1] == model.rank and step.gain < STEP_TOLERANCE * model.loadings.size
        if not data.has_known_errors:  # the shift would rescale those too
            noise_shift = model.allowed_noise_shift(noise_shift + step.noise_shift)
        model = replace(model, loadings=step.loadings)
        if is_last:
            return model, noise_shift
    return best
