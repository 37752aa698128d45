"""Calibrate how rough profiles are completed between their points, by cross-validation.

Every third point is left out and predicted from the rest of its profile. The misses set three things in the
``Texture``: how far curves bend between points, how wide the errors are there, and whether the fine structure is heave.
A record of significant levels needs more care, because its points are corners: see ``model.significant_levels``.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from xfpca.likelihood.rough import pilot_of
from xfpca.likelihood.sample_sweeps import SweepState, sweep
from xfpca.model.cells import distinct_points
from xfpca.model.data import ROUGH_SAMPLE, Data, held
from xfpca.model.evidence import Posterior
from xfpca.model.fine import Texture, autoregression
from xfpca.model.model import Model
from xfpca.model.residuals import evidence_from, robust_points
from xfpca.model.rounding import with_rounding
from xfpca.model.significant_levels import has_significant_levels, tolerance_of
from xfpca.model.values import Z95
from xfpca.posterior.fine_structure import Bridges, SmoothPart
from xfpca.posterior.heave import usual_gradient
from xfpca.stats.block import Block, Floats

FOLDS = 3  # each leaves out every third point, and so never two neighbours
FEWEST_LEFT_OUT = 100
MOST_CURVATURE = 1.5  # PCHIP's slopes are cautious, so somewhat more than its whole bend may be right
STRAIGHT = np.array([1.0, 0.0, 0.0])  # the weights of the corrections that give straight lines
LEAST_GAIN = 0.03  # over straight lines, in root mean square error, for which curves bend at all
WILD = 3.0  # root mean squares; a larger miss counts for less, as no correction could have mended it
SPAN = 4.0  # the corrections fade across gaps that are this many times the record's wider ones
REFITS = 3  # sweeps, in which the modes forget the points that are left out
CROWDED = 3  # points to a cell; with so many, no single point has shaped the modes, and no refit is needed
ENOUGH = 4000  # left-out points; once there are so many, the remaining folds are skipped
FLATTEST = 0.1  # the share of the gaps, flattest first, that are taken for mixed layers
# Left-out significant levels are corners, which make a record look noisier than it is. Straight lines are best if no
# corner is missing, and the calibrated curves are best if some are. Nothing tells the two apart, so this hedges.
TOWARD_LINES = 2 / 3
THINNED = 3.0  # times fewer points than the record's usual profile has, from which straight lines would miss corners


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Points that were left out of their profiles, each against its prediction from the rest."""

    misses: Floats  # the value less the prediction, before any correction for curvature
    corrections: Floats  # (3, point): see ``Bridges.at``
    of_points: Floats  # the variance that comes from the scores and from the two neighbours
    between: Floats  # the variance of the fine structure between the neighbours
    noise: Floats  # the variance of the point's noise
    plain_between: Floats  # ``between`` without the profile's local roughness
    steepness: Floats  # the gradient across the gap, over the record's usual gradient at that level


def calibrated(data: Data, model: Model) -> Model:
    """The model, with the constants of its texture that say how profiles behave between their points."""
    if model.texture is None:
        return model
    cells = 2 * len(model.basis.breaks) * data.survey.profiles
    refits = REFITS if data.survey.points < CROWDED * cells else 0
    block = distinct_points((data.with_sample_of(ROUGH_SAMPLE) if refits else pilot_of(data)).sampled)[0]
    if tolerance := tolerance_of(block):
        straight = with_rounding(_straightened(model.texture, block, 1.0, model.least_log_noise), data.sampled)
        return replace(model, texture=_within_tolerance(block, model, straight, tolerance))
    texture = with_rounding(model.texture, data.sampled)
    # The corrections are learnt on the record's usual gaps, so they fade across far wider ones.
    span = SPAN * np.quantile(np.diff(block.level, prepend=0.0)[block.follows], 0.95)
    curved = replace(texture, span=max(float(span), SPAN * texture.length / 2))
    left_out = _cross_validated(block, model, curved, refits)
    if len(left_out.misses) < FEWEST_LEFT_OUT:
        return replace(model, texture=texture)
    texture = replace(curved, curvature=_curvature(left_out))
    if has_significant_levels(block):
        texture = with_rounding(_straightened(texture, block, TOWARD_LINES, model.least_log_noise), data.sampled)
        left_out = _cross_validated(block, model, texture, refits)
    return replace(model, texture=_with_widths(texture, left_out))


def _curvature(left_out: LeftOut) -> Floats:
    """The weights of the three corrections, by bounded least squares that is reweighted against large misses.

    Bends that hardly beat straight lines are dropped. A left-out point shows the profile across a double gap, and if
    its points are corners, the same bends do harm across a single one.
    """
    misses = left_out.misses
    for _ in range(2):
        trust = np.maximum(np.abs(misses) / (WILD * np.sqrt(np.mean(misses**2)) + 1e-300), 1.0) ** -0.5
        design = (left_out.corrections * trust).T
        weights = lsq_linear(design, left_out.misses * trust, (0.0, MOST_CURVATURE), method="bvls").x
        misses = left_out.misses - weights @ left_out.corrections
    bent, straight = (np.mean(x**2 - left_out.noise) for x in (misses, left_out.misses - left_out.corrections[0]))
    return weights if bent < (1 - LEAST_GAIN) ** 2 * straight else STRAIGHT


def _with_widths(texture: Texture, left_out: LeftOut) -> Texture:
    """The texture, with the widening that covers 95% of the left-out points, and with its factor on heave."""
    misses = left_out.misses - texture.curvature @ left_out.corrections
    needed = (misses / Z95) ** 2 - left_out.of_points - left_out.noise
    widening, heave = float(np.clip(np.quantile(needed / (left_out.between + 1e-300), 0.95), 0.2, 5.0)), 0.0
    # Under heave, straight lines miss far less where a profile is flat. Added fine structure is as large everywhere.
    off_line = np.abs(left_out.misses - left_out.corrections[0]) / np.sqrt(left_out.noise + left_out.plain_between)
    is_flat = left_out.steepness <= np.quantile(left_out.steepness, FLATTEST)
    if np.median(off_line[is_flat]) < np.median(off_line) / 2:
        variance = np.sum(left_out.of_points + widening * left_out.between)
        heave = float(np.sqrt(variance / (left_out.plain_between @ left_out.steepness**2 + 1e-300)))
    return replace(texture, widening=widening, heave=heave)


def _straightened(texture: Texture, block: Block, share: float, least_log_noise: float) -> Texture:
    """The texture, moved by ``share`` toward straight lines through points that have no noise.

    The noise variance that it loses becomes fine structure, so their sum stays. A profile with far fewer points
    than those of ``block`` has lost corners, and is not straightened.
    """
    noise = np.exp(texture.log_noise)
    return replace(
        texture,
        log_variance=np.logaddexp(texture.log_variance, np.log(share * noise)),
        log_noise=np.log(np.maximum((1 - share) * noise, np.minimum(noise, np.exp(least_log_noise)))),
        curvature=(1 - share) * texture.curvature + share * STRAIGHT,
        density=1 / (THINNED * float(np.median(block.mean_gaps[block.row_size > 1]))),
    )


def _within_tolerance(block: Block, model: Model, texture: Texture, tolerance: float) -> Texture:
    """The texture, widened so that midway between significant levels the tolerance is two standard errors."""
    a, q = autoregression(block, texture.length)
    midway = np.exp(model.basis.design(block).curve(texture.log_variance)) * (1 - a) ** 2 / np.maximum(q, 1e-300)
    return replace(texture, calm=1.0, span=SPAN, widening=(tolerance / 2) ** 2 / float(np.mean(midway[block.follows])))


def _cross_validated(block: Block, model: Model, texture: Texture, refits: int) -> LeftOut:
    count = min(FOLDS, FOLDS * ENOUGH // len(block.level) + 1)
    folds = [vars(_left_out(block, model, texture, fold, refits)).values() for fold in range(count)]
    return LeftOut(*(np.concatenate(field, axis=-1) for field in zip(*folds, strict=True)))


def _left_out(block: Block, model: Model, texture: Texture, fold: int, refits: int) -> LeftOut:
    """Predict the points of one fold, after ``refits`` sweeps of the likelihood without them."""
    out = (np.arange(len(block.level)) % FOLDS == fold) & block.inner
    kept, wanted = block.points(~out), block.points(out)
    state = replace(
        SweepState.at(model, held(kept).map(robust_points, model)), varying=bool(np.ptp(model.log_noise) > 1e-9)
    )
    for _ in range(refits):
        state = sweep(state)
    model = state.model
    posteriors = [evidence_from(points, model).posterior() for points in state.points.parts]
    posterior = Posterior(
        np.vstack([part.mean for part in posteriors]), np.vstack([part.covariance for part in posteriors])
    )
    smooth = SmoothPart.at_points(wanted, model, texture, posterior)
    bridges = Bridges(kept, model, texture, posterior)
    predicted = bridges.at(smooth)
    gaps, misses = predicted.gaps, wanted.value - predicted.estimate
    gradient = (bridges.values[0, gaps.above] - bridges.values[0, gaps.below]) / (gaps.down + gaps.up + 1e-300)
    plain, steepness = smooth.spread**2 * gaps.unknown, np.abs(gradient) / usual_gradient(model, wanted.level)
    variances = predicted.of_points, predicted.between, smooth.noise, plain
    return LeftOut(misses, predicted.corrections, *variances, steepness)
