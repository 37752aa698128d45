"""An annual cycle that was not modelled, which passes for a long time scale."""

import numpy as np

from xfpca.model.data import Data
from xfpca.model.model import Model
from xfpca.model.residuals import Points, evidence_from
from xfpca.model.terms import Terms
from xfpca.stats.block import Block, Floats


def seasonal_share(data: Data, model: Model, year: float | None) -> float:
    """The share of the scores' variance that an annual cycle holds, beyond chance; zero where it cannot be told."""
    timed = ~np.isnan(data.sampled.time)
    time = data.sampled.time[timed]
    if year is None or model.terms.harmonics or len(time) < 10 or np.ptp(time) < 0.7 * year:
        return 0.0
    scores = np.vstack(data.sample.map(_scores, model).parts)[timed]
    scores = (scores - scores.mean(axis=0)) * np.sqrt(model.variances)
    z = Terms(harmonics=1, year=year).at(time)
    left = scores - z @ np.linalg.lstsq(z, scores)[0]
    return max(
        1 - float((np.sum(left**2) + 1e-300) / (np.sum(scores**2) + 1e-300)) * (len(time) - 1) / (len(time) - 3), 0.0
    )


def _scores(block: Block, model: Model) -> Floats:
    return evidence_from(Points.of(block, model), model).posterior().mean
