"""Find the modes of a sparse channel with the help of denser channels.

A few points in each profile show only the largest modes. But the other channels' scores are known for each profile, as
its time is. They can thus be terms of the mean, and a regression on them needs far fewer points than a mode does. The
regression's curves then join the channel's loadings.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xfpca.model.data import Data, held, with_covariates
from xfpca.model.model import Fitted, Model
from xfpca.model.noise import noise_ratio
from xfpca.model.survey import draw, pseudo_uniform
from xfpca.model.terms import Terms
from xfpca.stats.block import Bools, Floats, concatenate

MOST_GUIDES, POINTS_FOR_GUIDE = 8, 100
FAINTEST = 10.0  # the least variance of a mode, times the number of points, over the noise variance


def guided(
    data: Data, terms: Terms, z: Floats, used: Bools, guides: Floats, fit: Callable[[Data, Terms], Fitted]
) -> Fitted:
    """Fit a channel with the principal components of ``guides`` as further terms, and turn those into modes.

    ``guides`` are the other channels' expected scores in every profile, each times its spread. z holds the profiles'
    terms.
    """
    count = min(MOST_GUIDES, data.survey.points // POINTS_FOR_GUIDE + 1)
    guides = guides - z @ np.linalg.lstsq(z[used], guides[used])[0]
    sizes, axes = np.linalg.eigh(guides[used].T @ guides[used] / used.sum())
    kept = np.flatnonzero(sizes > 1e-9 * sizes[-1])[::-1][:count]
    table = np.hstack([z[:, 1:], guides @ axes[:, kept] / np.sqrt(sizes[kept])])
    fitted = fit(_with_table(data, table), Terms(covariates=tuple(range(table.shape[1]))))
    mean, along = np.split(fitted.model.mean, [len(terms)], axis=1)
    model = replace(fitted.model, terms=terms, mean=mean, loadings=np.hstack([along, fitted.model.loadings]))
    return replace(fitted, model=_without_faint_modes(model.on_principal_axes(), data))


def _without_faint_modes(model: Model, data: Data) -> Model:
    faintest = FAINTEST * np.exp(model.log_noise.mean()) * noise_ratio(model, data.sampled) / data.survey.points
    return model.leading(max(int(np.count_nonzero(model.variances > faintest)), 1))


def _with_table(data: Data, table: Floats) -> Data:
    blocks = with_covariates(data.blocks, table)
    sample = concatenate(blocks.map(draw, float(pseudo_uniform(data.sampled).max()) + 1e-9).gather())
    return replace(data, blocks=blocks, sample=held(sample))
