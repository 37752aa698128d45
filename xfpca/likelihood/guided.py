"""A sparse channel's modes, found with the help of denser ones.

A few points a profile show only the largest modes. But what the other channels say of a profile is known, like its
time, so the curves that go with it are found by regression, which takes far fewer points.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from xfpca.model.data import Data, held
from xfpca.model.model import Fitted, Model
from xfpca.model.noise import noise_ratio
from xfpca.model.survey import lottery
from xfpca.model.terms import Terms
from xfpca.stats.block import Block, Bools, Floats, concatenate

MOST_GUIDES, POINTS_FOR_GUIDE = 8, 100
FAINTEST = 10.0  # a mode's variance in all the points together, over that of the noise in one


@dataclass(frozen=True, eq=False)
class Tabulated(Terms):
    """For blocks whose times are the numbers of their profiles."""

    table: Floats = field(default_factory=lambda: np.ones((0, 1)))

    def __len__(self) -> int:
        return self.table.shape[1]

    def at(self, time: Floats) -> Floats:
        return self.table[time.astype(np.int64)]


def guided(
    data: Data, terms: Terms, time: Floats, used: Bools, guides: Floats, fit: Callable[[Data, Terms], Fitted]
) -> Fitted:
    """``guides`` are the other channels' expected scores in every profile, each times its spread."""
    z, count = terms.at(time), min(MOST_GUIDES, data.survey.points // POINTS_FOR_GUIDE + 1)
    guides = guides - z @ np.linalg.lstsq(z[used], guides[used])[0]
    sizes, axes = np.linalg.eigh(guides[used].T @ guides[used] / used.sum())
    kept = np.flatnonzero(sizes > 1e-9 * sizes[-1])[::-1][:count]
    fitted = fit(_numbered(data), Tabulated(table=np.hstack([z, guides @ axes[:, kept] / np.sqrt(sizes[kept])])))
    mean, along = np.split(fitted.model.mean, [len(terms)], axis=1)
    model = replace(fitted.model, terms=terms, mean=mean, loadings=np.hstack([along, fitted.model.loadings]))
    return replace(fitted, model=_without_faint_modes(model.on_principal_axes(), data))


def _without_faint_modes(model: Model, data: Data) -> Model:
    faintest = FAINTEST * np.exp(model.log_noise.mean()) * noise_ratio(model, data.sampled) / data.survey.points
    return model.leading(max(int(np.count_nonzero(model.variances > faintest)), 1))


def _numbered(data: Data) -> Data:
    starts, share = np.cumsum([0, *data.blocks.sizes[:-1]]).tolist(), float(lottery(data.sampled).max())
    sample = concatenate(data.blocks.map_each(_drawn, [(start, share) for start in starts]).gather())
    return replace(data, blocks=data.blocks.map_each(_with_numbers, starts), sample=held(sample))


def _with_numbers(block: Block, start: int) -> Block:
    return replace(block, time=start + np.arange(len(block), dtype=np.float64))


def _drawn(block: Block, given: tuple[int, float]) -> Block:
    return _with_numbers(block, given[0]).profiles((block.row_size > 0) & (lottery(block) <= given[1] + 1e-9))
