"""Add the modes that are too faint for the sample of a large fit, but that all its profiles together show."""

from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Blocks, Held
from xfpca.likelihood import fisher_step
from xfpca.likelihood.condensed import Condensed, summed
from xfpca.likelihood.derivatives import fisher_information, gradient_sums
from xfpca.likelihood.sample_sweeps import MOST_MODES_FOUND
from xfpca.model.data import Data
from xfpca.model.model import Model

MOST_STEPS = 8
MOST_ADDED = 4  # modes in one step
STEP_TOLERANCE = 3.0  # the steps end once one gains less log likelihood than this for each coefficient of the modes


def with_extra_modes(
    data: Data, condensed: Blocks[Condensed], sample: Held[Condensed], model: Model, noise_shift: float
) -> tuple[Model, float]:
    """The model and the noise's shift after steps of Fisher scoring that may add modes.

    Each step takes the gradient from all profiles, and the information from the sample. If there is no further mode,
    this costs one pass and changes nothing. A step that lowers the likelihood is undone.
    """
    n, first_rank, best, log_likelihood = data.survey.profiles, model.rank, (model, noise_shift), -np.inf
    most = min(MOST_MODES_FOUND, model.basis.size)
    for _ in range(MOST_STEPS if model.rank < most and not model.fine else 0):
        model, factor = model.on_principal_axes(), np.exp(noise_shift)
        gradient = condensed.total(summed, gradient_sums, model, factor)
        if not gradient.log_likelihood > log_likelihood:
            break
        best, log_likelihood = (model, noise_shift), gradient.log_likelihood
        # A mode is worth its time and memory once its variance rivals the sampling error of the covariance.
        least = 2 * model.variances.sum() / np.sqrt(n)
        try:
            possible = fisher_step.possible_modes(gradient, model, min(MOST_ADDED, most - model.rank))
            fisher = fisher_step.extrapolated(
                sample.total(summed, fisher_information, model, factor, possible).scaled(data.growth), gradient, n
            )
            step = fisher_step.step(model, gradient, fisher, possible, least)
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
