"""The terms of the mean fitted again with regard to place, where the profiles' positions are in use."""

from dataclasses import replace

import numpy as np

from xfpca.correlation.solver import Places, Regression
from xfpca.model.joint import ChannelModes, Modes
from xfpca.model.levelless import Levelless
from xfpca.model.standard_errors import with_mean_refitted
from xfpca.pipeline.fitting.channels import ChannelFit
from xfpca.posterior.scores import ScoredProfiles
from xfpca.stats.block import Floats


def refitted(fits: list[list[ChannelFit]], modes: Modes, regression: Regression, z: Floats) -> list[list[ChannelFit]]:
    """Put the regression's slopes into each channel's mean.

    ``z`` has the terms of the mean at the profiles that shaped the modes. The regression's first slopes are for those
    terms, and its others for the remaining covariates.
    """
    shares = iter(modes.shares)
    return [[_refitted(channel, next(shares), regression, z) for channel in channels] for channels in fits]


def _refitted(channel: ChannelFit, share: ChannelModes, regression: Regression, z: Floats) -> ChannelFit:
    model, count, places = channel.model, z.shape[1] - 1, channel.scored.observed.places
    curves = model.loadings @ share.mixing
    covariance = np.einsum("pk,akbl,ql->apbq", curves, regression.covariance, curves, optimize=True)
    channel = replace(channel, by_place=replace(regression, slopes=regression.slopes @ curves.T, covariance=covariance))
    if not count:
        return channel
    # The scores take back what the terms had taken from them, so their covariance grows by as much.
    slopes = regression.slopes[:count] @ share.mixing.T
    slopes = np.vstack([-z[:, 1:].mean(axis=0) @ slopes, slopes])
    root = np.linalg.cholesky(np.eye(model.rank) + (z @ slopes).T @ (z @ slopes) / len(z))
    model = replace(model, mean=model.mean + model.loadings @ slopes.T, loadings=model.loadings @ root)
    return _with_model(replace(channel, model=model.on_principal_axes()), places)


def _with_model(channel: ChannelFit, places: Places) -> ChannelFit:
    estimate, fitted = channel.estimate, replace(channel.estimate.fitted, model=channel.model)
    if not isinstance(estimate, Levelless):
        estimate = replace(with_mean_refitted(channel.data, fitted, mean_is_final=True), share=estimate.share)
    scored = ScoredProfiles.of(channel.blocks, channel.model, places)
    return replace(channel, estimate=replace(estimate, fitted=fitted), scored=scored)
