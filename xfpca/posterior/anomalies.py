"""Test a profile against what its neighbours predict: for spikes, as a whole, for a bias, and for a shifted layer.

Its residuals r have the covariance ``C = U U' + S``, where U U' is the error of the predicted curve, and S the fine
structure plus the noise. The generalised least squares estimate of a shift with the shape w, in standard errors, is
``w' C^-1 r / sqrt(w' C^-1 w)``. Sidak's correction combines the four tests into one p-value.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri_exp, stdtr

from xfpca.model.cells import cell_of
from xfpca.model.model import Model
from xfpca.model.residuals import FAR
from xfpca.model.roughness import fine_factor
from xfpca.posterior.curves import mean_shift, unknown_curves
from xfpca.posterior.fine_structure import SPIKE
from xfpca.posterior.quantity import ChannelView, ProfilePosteriors, Quantity
from xfpca.posterior.surprise import Tails
from xfpca.stats.block import Floats
from xfpca.stats.stacks import root_of

STANDS_OUT = 3.0  # standard errors, from which a point's anomaly is that of its spike or shift
MOST_SPIKES = 32  # that are set aside in one profile; with more, it is odd as a whole
# The weights of the tests for spikes, the whole, a bias and a layer. A sensor's usual fault is a bias, so it gets half.
WEIGHTS = np.array([1.0, 1.0, 3.0, 1.0])
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of one channel of one profile, at rising levels."""

    level: Floats
    value: Floats
    root: Floats  # (point, curve): U
    roughness: Floats  # the region's factor on the fine structure and the noise
    known: Floats  # the variance of the known error

    def __getitem__(self, points: np.ndarray) -> Self:
        return type(self)(*(values[points] for values in vars(self).values()))

    def noise(self, model: Model) -> Floats:
        return self.roughness * model.noise_variance(self.level) + self.known

    def fine(self, model: Model) -> Floats:
        return self.roughness * model.fine_variance(self.level)


def anomalies(quantity: Quantity, known: ProfilePosteriors, tails: Tails) -> tuple[Floats, Floats, Floats]:
    """Each profile's p-value, and each point's anomaly and expected value.

    The posteriors in ``known`` must have been made without these points.
    """
    block = known.points
    assert block is not None
    pvalues = np.full((len(quantity.channels), len(block)), np.nan)
    anomaly, centre = np.zeros((2, len(quantity.channels), len(block.value)))
    for k, view in enumerate(quantity.by_channel(known)):
        for row in np.flatnonzero(block.row_size).tolist():
            points = block.starts[row] + np.argsort(block.level[block.starts[row] : block.starts[row + 1]])
            expected, residuals = _predicted(view, row, points)
            pvalues[k, row], anomaly[k, points] = _tested(residuals, view.channel.model, tails)
            centre[k, points] = view.channel.frame.offset + view.channel.frame.spread * expected
    expected = quantity.values.back(centre)
    if len(anomaly) > 1:  # the signs of a cosine and a sine say nothing of the angle's
        anomaly = np.copysign(
            abs(anomaly).max(axis=0, keepdims=True), quantity.values.difference(block.value, expected)
        )
    return combined(pvalues), anomaly[0], expected


def combined(pvalues: Floats, weights: Floats | float = 1.0) -> Floats:
    """The smallest p-value along the first axis, with Sidak's weighted correction for the number that are not NaN."""
    total = np.sum(weights * ~np.isnan(pvalues), axis=0)
    return -np.expm1(total * np.fmax.reduce(np.log1p(-np.minimum(pvalues, 1 - 1e-16)) / weights, axis=0))


def _predicted(view: ChannelView, row: int, points: np.ndarray) -> tuple[Floats, Residuals]:
    """One profile's expected values and its residuals. The errors are those of ``curve_variances``, in full."""
    block, model, uncertainty = view.points, view.channel.model, view.channel.uncertainty
    assert block is not None
    t, z, prior = block.level[points], view.z[row], view.posterior[row : row + 1]
    scores, V, rows = prior.mean[0], prior.covariance[0], model.basis.at(t)
    along = V + V @ (mean_shift(uncertainty, z[None])[0] + uncertainty.modes_along) @ V
    covariance = model.loadings @ along @ model.loadings.T + np.tensordot(np.outer(z, z), uncertainty.mean_off, 2)
    covariance += np.tensordot(scores**2 + np.diag(V), uncertainty.modes_off, 1)
    if view.lacking is not None:
        covariance += view.lacking[row] @ view.lacking[row].T
    root = np.hstack([rows @ root_of(covariance[None])[0], unknown_curves(t, model, uncertainty)])
    expected, ones = rows @ (model.curves @ np.r_[z, scores]), np.ones(len(t))
    error = 0 * ones if block.error_variance is None else block.error_variance[points]
    roughness = ones * np.ravel(fine_factor(prior, model, t))
    return expected, Residuals(t, block.value[points] - expected, root, roughness, error)


def _tested(residuals: Residuals, model: Model, tails: Tails) -> tuple[float, Floats]:
    """The profile's p-value, and each point's anomaly.

    Spikes are removed first, from the largest down, so that they cast no suspicion on the points around them.
    """
    variance = np.vecdot(residuals.root, residuals.root) + residuals.fine(model) + residuals.noise(model)
    anomaly, count = residuals.value / np.sqrt(variance), len(variance)
    kept, largest = np.arange(count), 0.0
    for _ in range(min(MOST_SPIKES, count - 1)):
        spikes = (_steps if model.texture else _left_out)(residuals[kept], model)
        worst = int(np.argmax(abs(spikes)))
        largest = max(largest, abs(spikes[worst]))
        if abs(spikes[worst]) < STANDS_OUT:
            break
        anomaly[kept[worst]] = max(anomaly[kept[worst]], spikes[worst], key=abs)
        kept = np.delete(kept, worst)
    of_spikes = min(2 * count * ndtr(-largest), 1.0) if count > 1 else np.nan
    pvalues, shift = _shifts(residuals[kept], model, tails)
    anomaly[kept] = np.where(abs(shift) > np.maximum(abs(anomaly[kept]), STANDS_OUT), shift, anomaly[kept])
    return float(combined(np.array([of_spikes, *pvalues]), WEIGHTS)), anomaly


def _left_out(residuals: Residuals, model: Model) -> Floats:
    """Each point's leave-one-out residual in standard errors, for a model without fine structure."""
    spread = np.sqrt(residuals.noise(model))
    axes, sizes, _ = np.linalg.svd(residuals.root / spread[:, None], full_matrices=False)
    hat, white = axes * sizes / np.sqrt(1 + sizes**2), residuals.value / spread
    return (white - hat @ (white @ hat)) / np.sqrt(np.maximum(1 - np.vecdot(hat, hat), 1e-12))


def _steps(residuals: Residuals, model: Model) -> Floats:
    """The smaller of the standardised steps to each point from its two neighbours; zero unless both have one sign.

    A spike steps out and back, whereas an inversion or a thermocline steps only one way.
    """
    assert model.texture is not None
    r, root, fine, noise = residuals.value, residuals.root, residuals.fine(model), residuals.noise(model)
    memory = np.exp(-np.diff(residuals.level) / model.texture.length)
    variance = np.vecdot(root, root) + fine + noise
    shared = np.vecdot(root[1:], root[:-1]) + memory * np.sqrt(fine[1:] * fine[:-1])
    sides = np.tile(r / np.sqrt(variance), (2, 1))  # beyond an end there is only the prediction
    for side, (to, given) in zip(sides, ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])), strict=True):
        slope = shared / variance[given]
        side[to] = (r[to] - slope * r[given]) / np.sqrt(np.maximum(variance[to] - slope * shared, TINY))
    # Real steps have heavy tails. The fit allows for them by this ratio of its two thresholds.
    return FAR / SPIKE * np.sign(sides[0]) * abs(sides).min(axis=0) * (sides[0] * sides[1] > 0)


def _shifts(residuals: Residuals, model: Model, tails: Tails) -> tuple[list[float], Floats]:
    """The p-values of the whole, of a bias and of the oddest layer; and the anomaly of the odder of the last two.

    That anomaly is given at each point, and is zero outside the layer.
    """
    _, first, cell, count = np.unique(cell_of(residuals.level, model.basis), True, True, True)
    means = Residuals(*((np.add.reduceat(x, first).T / count).T for x in vars(residuals).values()))
    precision, n = np.linalg.inv(_covariance(means, count, model)), len(count)
    solved = precision @ means.value
    distance = max(float(solved @ means.value), 0.0)

    # Every run of cells is a layer, and cumulative sums give them all at once.
    low, high = np.triu_indices(n + 1, 1)
    running, table = np.r_[0, np.cumsum(solved)], np.pad(precision.cumsum(0).cumsum(1), (1, 0))
    information = table[high, high] + table[low, low] - 2 * table[low, high]
    z = (running[high] - running[low]) / np.sqrt(np.maximum(information, TINY))
    whole, layer = n - 1, int(np.argmax(abs(z)))
    # Some profiles are rougher than others. What a bias leaves unexplained estimates this one's scale.
    freedom = tails.freedom + n - 1
    scale = (tails.freedom * tails.scale + max(distance - z[whole] ** 2, 0.0)) / freedom
    of_bias = 2 * stdtr(freedom, -abs(z[whole]) / np.sqrt(scale))
    # A layer shows by its edges, and even a calm profile may have one sharp thermocline. So this test keeps the full
    # tails.
    of_layer = min(2 * len(z) * stdtr(tails.freedom, -abs(z[layer]) / np.sqrt(tails.scale)), 1.0)
    best, least = (whole, of_bias) if of_bias <= of_layer else (layer, of_layer)
    size = np.copysign(ndtri_exp(np.log(max(least, TINY) / 2)), z[best])
    of_whole = float(tails.pvalue(np.array(distance), np.array(n)))
    return [of_whole, *((of_bias, of_layer) if n > 1 else (np.nan, np.nan))], size * (
        (low[best] <= cell) & (cell < high[best])
    )


def _covariance(means: Residuals, count: np.ndarray, model: Model) -> Floats:
    """The covariance of the cells' mean residuals, with the fine structure and the noise that were fitted to cells."""
    rows = model.basis.at(means.level)
    noise = (means.roughness * np.exp(rows @ model.log_noise) + means.known) / count
    covariance = means.root @ means.root.T + np.diag(noise)
    if model.fine:
        spread = np.sqrt(means.roughness * np.exp(rows @ model.fine.log_variance))
        covariance += np.outer(spread, spread) * np.exp(-abs(means.level - means.level[:, None]) / model.fine.length)
    return covariance
