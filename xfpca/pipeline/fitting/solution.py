"""The last estimates of a fit: the posterior of each profile's scores, the errors of the curves, and missed cycles."""

from functools import partial

import numpy as np

from xfpca.correlation.choice import CorrelationEstimate
from xfpca.correlation.offsets import with_offsets
from xfpca.correlation.seasons import cycle_shares, records_to_scan
from xfpca.correlation.solver import Places
from xfpca.errors import XfpcaError
from xfpca.layouts.positions import positions_of
from xfpca.model.standard_errors import ChannelErrors
from xfpca.pipeline.fitting.channels import ChannelFit
from xfpca.pipeline.fitting.stages import Inputs, SharedScores, Solution
from xfpca.posterior.pooling import expected_scores


def solution_of(inputs: Inputs, shared: SharedScores, correlated: CorrelationEstimate) -> Solution:
    scored, errors, count = shared.scored, _curve_errors(shared, correlated), int(shared.is_ordinary.sum())
    variance_errors, score_errors = shared.modes.errors(list(errors.values()), correlated.dependence, count)
    posteriors, tails = correlated.solver.condition(correlated.observed), scored.tails(correlated.sample)
    arrays = scored.arrays(posteriors, tails, inputs.lazy)
    if correlated.sorted:
        rows, in_order = correlated.sorted
        arrays |= {"model_row": rows, "model_sorted": in_order.result((scored.observed.width,), inputs.lazy)}
    attrs = _missed_cycles(inputs, shared)
    attrs |= inputs.options.request.attrs(inputs.places, scored.used, partial(positions_of, inputs.source))
    return Solution(errors, variance_errors, score_errors, tails, arrays, attrs)


def _curve_errors(shared: SharedScores, correlated: CorrelationEstimate) -> dict[ChannelFit, ChannelErrors]:
    """The errors of each channel's curves, widened by the correlation between the profiles that have that channel."""
    errors, modes, count = {}, shared.modes, len(shared.modes.terms) - 1
    for channel, share in zip(shared.channels, modes.shares, strict=True):
        used = channel.scored.used & ~channel.scored.gross
        has_all = np.array_equal(used, shared.is_ordinary)
        pairs = correlated.dependence if has_all else correlated.dependence_of(used, modes)
        pairs_with_offsets = with_offsets(share.dependence(pairs), channel.scored.observed, channel.model)
        by_place = channel.by_place.covariance[:count, :, :count] if channel.by_place and count else None
        errors[channel] = channel.estimate.errors(pairs_with_offsets, by_place)
    return errors


def _missed_cycles(inputs: Inputs, shared: SharedScores) -> dict[str, float]:
    """The largest share of any channel's variance that lies in an annual, or a daily, cycle that was not modelled."""
    source = inputs.source
    try:
        places = Places(source.time, source.series, positions_of(source))
    except XfpcaError:  # positions that were not asked for
        places = Places(source.time, source.series)
    shares = []
    for channel in shared.channels:
        rows = records_to_scan(places, channel.scored.used & ~channel.scored.gross)
        scores = expected_scores(channel.scored, rows) * np.sqrt(channel.model.variances)
        shares.append(cycle_shares(places[rows], scores, channel.model.terms, inputs.year))
    annual, daily = np.max(shares, axis=0)
    return {"seasonal_share": float(annual), "daily_share": float(daily)}
