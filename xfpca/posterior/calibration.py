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
from xfpca.model.fine import Texture
from xfpca.model.model import Model
from xfpca.model.residuals import evidence_from, settled
from xfpca.model.rounding import with_rounding
from xfpca.posterior.fine_structure import Bridges, Smooth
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


def calibrated(data: Data, model: Model) -> Model:
    if model.texture is None:
        return model
    model = with_rounding(model, data.sampled)
    assert model.texture is not None
    cells = 2 * len(model.basis.breaks) * data.survey.profiles
    refits = REFITS if data.survey.points < CROWDED * cells else 0
    block = distinct_points((data.with_sample_of(ROUGH_SAMPLE) if refits else pilot_of(data)).sampled)[0]
    # What is learnt here speaks for gaps like these. Across a far wider one, only the modes know anything.
    span = SPAN * np.quantile(np.diff(block.level, prepend=0.0)[block.follows], 0.95)
    texture = replace(model.texture, span=max(float(span), SPAN * model.texture.length / 2))
    folds = [
        _left_out(block, model, texture, fold, refits)
        for fold in range(min(FOLDS, FOLDS * ENOUGH // len(block.level) + 1))
    ]
    misses, corrections, sure, between = (np.concatenate(part, axis=-1) for part in zip(*folds, strict=True))
    if len(misses) < FEWEST_LEFT_OUT:
        return model
    left = misses
    for _ in range(2):
        trust = np.maximum(np.abs(left) / (WILD * np.sqrt(np.mean(left**2)) + 1e-300), 1.0) ** -0.5
        weights = lsq_linear((corrections * trust).T, misses * trust, (0.0, MOST_CURVATURE), method="bvls").x
        left = misses - weights @ corrections
    widening = np.quantile(((left / ndtri((1 + COVERAGE) / 2)) ** 2 - sure) / (between + 1e-300), COVERAGE)
    return replace(model, texture=replace(texture, curvature=weights, widening=float(np.clip(widening, 0.2, 5.0))))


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
    found = Bridges(kept, model, texture, posterior).at(smooth)
    return wanted.value - found.estimate, found.corrections, found.of_points + smooth.noise, found.between
