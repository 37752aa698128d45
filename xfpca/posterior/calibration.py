"""How far real profiles curve between their points, and how wide the errors there are, by leaving points out."""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import ndtri

from xfpca.blocks.passes import Held
from xfpca.likelihood.rough import pilot_of
from xfpca.model.cells import distinct_points
from xfpca.model.data import Data
from xfpca.model.fine import Texture
from xfpca.model.model import Model
from xfpca.model.residuals import assessed
from xfpca.posterior.fine_structure import Bridges, Smooth
from xfpca.stats.block import Block, Floats

FOLDS = 3  # each leaves out every third point, and so never two neighbours
FEWEST_LEFT_OUT = 100
MOST_CURVATURE = 1.5  # PCHIP's slopes are cautious, so somewhat more than its whole bend may be right
WILD = 3.0  # root mean squares, past which a miss counts for less: no correction could have mended it
COVERAGE = 0.95


def calibrated(data: Data, model: Model) -> Model:
    if model.texture is None:
        return model
    block = distinct_points(pilot_of(data).sampled)[0]
    folds = Held(range(FOLDS)).map(_left_out, block, model, model.texture).parts
    misses, corrections, sure, between = (np.concatenate(part, axis=-1) for part in zip(*folds, strict=True))
    if len(misses) < FEWEST_LEFT_OUT:
        return model
    left = misses
    for _ in range(2):
        trust = np.maximum(np.abs(left) / (WILD * np.sqrt(np.mean(left**2)) + 1e-300), 1.0) ** -0.5
        weights = lsq_linear((corrections * trust).T, misses * trust, (0.0, MOST_CURVATURE), method="bvls").x
        left = misses - weights @ corrections
    widening = np.quantile(((left / ndtri((1 + COVERAGE) / 2)) ** 2 - sure) / (between + 1e-300), COVERAGE)
    return replace(
        model, texture=replace(model.texture, curvature=weights, widening=float(np.clip(widening, 0.2, 5.0)))
    )


def _left_out(fold: int, block: Block, model: Model, texture: Texture) -> tuple[Floats, ...]:
    out = (np.arange(len(block.level)) % FOLDS == fold) & block.follows & np.roll(block.follows, -1)
    kept, wanted = block.points(~out), block.points(out)
    posterior = assessed(kept, model)[1].posterior()
    smooth = Smooth.at_points(wanted, model, texture, posterior)
    found = Bridges(kept, model, texture, posterior).at(smooth)
    return wanted.value - found.estimate, found.corrections, found.of_points + smooth.noise, found.between
