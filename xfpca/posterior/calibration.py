"""How far real profiles curve between their points, and how wide the errors there are, by leaving points out."""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import ndtri

from xfpca.likelihood.rough import pilot_of
from xfpca.likelihood.sample_sweeps import State, sweep
from xfpca.model.cells import distinct_points
from xfpca.model.data import ROUGH_SAMPLE, Data, held
from xfpca.model.evidence import Posterior
from xfpca.model.fine import Texture, memories, tolerance_of
from xfpca.model.model import Model
from xfpca.model.residuals import evidence_from, settled
from xfpca.model.rounding import with_rounding
from xfpca.posterior.fine_structure import Bridges, Smooth
from xfpca.posterior.heave import usual_gradient
from xfpca.stats.block import Block, Floats

FOLDS = 3  # each leaves out every third point, and so never two neighbours
FEWEST_LEFT_OUT = 100
MOST_CURVATURE = 1.5  # PCHIP's slopes are cautious, so somewhat more than its whole bend may be right
WILD = 3.0  # root mean squares, past which a miss counts for less: no correction could have mended it
SPAN = 4.0  # times the record's wider gaps
REFITS = 3  # sweeps, in which the modes forget the points that are left out
CROWDED = 3  # points to a cell, from which the modes cannot have learnt any one of them
ENOUGH = 4000  # points left out
COVERAGE = 0.95
FLATTEST = 0.1  # the share of the gaps that stand for mixed layers


def calibrated(data: Data, model: Model) -> Model:
    if model.texture is None:
        return model
    model = with_rounding(model, data.sampled)
    assert model.texture is not None
    cells = 2 * len(model.basis.breaks) * data.survey.profiles
    refits = REFITS if data.survey.points < CROWDED * cells else 0
    block = distinct_points((data.with_sample_of(ROUGH_SAMPLE) if refits else pilot_of(data)).sampled)[0]
    if tolerance := tolerance_of(block):
        return replace(model, texture=_straight(block, model, model.texture, tolerance))
    # What is learnt here speaks for gaps like these. Across a far wider one, only the modes know anything.
    span = SPAN * np.quantile(np.diff(block.level, prepend=0.0)[block.follows], 0.95)
    texture = replace(model.texture, span=max(float(span), SPAN * model.texture.length / 2))
    folds = [
        _left_out(block, model, texture, fold, refits)
        for fold in range(min(FOLDS, FOLDS * ENOUGH // len(block.level) + 1))
    ]
    misses, corrections, sure, between, noise, even, steepness = (
        np.concatenate(part, axis=-1) for part in zip(*folds, strict=True)
    )
    if len(misses) < FEWEST_LEFT_OUT:
        return model
    left = misses
    for _ in range(2):
        trust = np.maximum(np.abs(left) / (WILD * np.sqrt(np.mean(left**2)) + 1e-300), 1.0) ** -0.5
        weights = lsq_linear((corrections * trust).T, misses * trust, (0.0, MOST_CURVATURE), method="bvls").x
        left = misses - weights @ corrections
    widening = np.quantile(((left / ndtri((1 + COVERAGE) / 2)) ** 2 - sure) / (between + 1e-300), COVERAGE)
    widening, heave = float(np.clip(widening, 0.2, 5.0)), 0.0
    # It is heave if straight lines miss far less where a profile is flat. Added fine structure would not care.
    off_line = np.abs(misses - corrections[0]) / np.sqrt(noise + even)
    if np.median(off_line[steepness <= np.quantile(steepness, FLATTEST)]) < np.median(off_line) / 2:
        heave = float(np.sqrt(np.sum(sure - noise + widening * between) / (even @ steepness**2 + 1e-300)))
    return replace(model, texture=replace(texture, curvature=weights, widening=widening, heave=heave))


def _straight(block: Block, model: Model, texture: Texture, tolerance: float) -> Texture:
    """Between significant levels. Each is a corner, so leaving one out would say nothing of the gaps."""
    log_variance = np.logaddexp(texture.log_variance, texture.log_noise)
    log_noise = np.full_like(log_variance, model.least_log_noise)
    a, q = memories(block, texture.length)
    midway = np.exp(model.basis.design(block).curve(log_variance)) * (1 - a) ** 2 / np.maximum(q, 1e-300)
    widening = (tolerance / 2) ** 2 / float(np.mean(midway[block.follows]))  # the tolerance is two standard errors
    return Texture(texture.length, log_variance, log_noise, 1.0, np.array([1.0, 0.0, 0.0]), SPAN, widening)


def _left_out(block: Block, model: Model, texture: Texture, fold: int, refits: int) -> tuple[Floats, ...]:
    out = (np.arange(len(block.level)) % FOLDS == fold) & block.follows & np.roll(block.follows, -1)
    kept, wanted = block.points(~out), block.points(out)
    state = replace(State.at(model, held(kept).map(settled, model)), varying=bool(np.ptp(model.log_noise) > 1e-9))
    for _ in range(refits):
        state = sweep(state)
    model = state.model
    posteriors = [evidence_from(points, model).posterior() for points in state.points.parts]
    posterior = Posterior(
        np.vstack([each.mean for each in posteriors]), np.vstack([each.covariance for each in posteriors])
    )
    smooth = Smooth.at_points(wanted, model, texture, posterior)
    bridges = Bridges(kept, model, texture, posterior)
    found = bridges.at(smooth)
    gaps, sure = found.gaps, found.of_points + smooth.noise
    gradient = (bridges.values[0, gaps.above] - bridges.values[0, gaps.below]) / (gaps.down + gaps.up + 1e-300)
    even, steepness = smooth.spread**2 * gaps.unknown, np.abs(gradient) / usual_gradient(model, wanted.level)
    return wanted.value - found.estimate, found.corrections, sure, found.between, smooth.noise, even, steepness
