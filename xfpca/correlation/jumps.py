"""An abrupt, lasting step in a record, as from a change of instrument.

The test is a Bayes factor for one step at an unknown time. With and without the step, the noise is a nugget plus a
process whose time scale and strength are integrated out, so that a slow swing is not taken for a step.
"""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from xfpca.stats.block import Floats, Ints

BINS, FEWEST_TIMES = 120, 24
MOST_MODES, MOST_SERIES = 6, 6  # that are searched one by one
SHORTEST = 0.08  # share of the bins, and half that of the time, on each side of a step that counts as lasting
CLIP = 3.0  # robust standard deviations
HUBER_STEPS = 5
ROUGH_SCALES, SMOOTH_SCALES = (0.003, 0.01, 0.03, 0.1, 0.3), (0.02, 0.05, 0.12, 0.3)  # as shares of the record
STRENGTHS = np.logspace(-3, 4, 15)  # the variance of the process over that of a bin's nugget
G_PRIOR = 25.0  # Zellner's g: a step is expected to be about five of its standard errors
BAYES_FACTOR = 15.0  # set by simulation, for under one false alarm in 100 records


def jump_time(time: Floats, series: Ints, z: Floats, scores: Floats) -> float | None:
    """The time of a step that the terms ``z`` do not hold, in all series or in one long one; else None."""
    known = np.flatnonzero(np.isfinite(time) & np.isfinite(z).all(axis=1) & np.isfinite(scores).all(axis=1))
    if len(known) < FEWEST_TIMES or not scores.shape[1]:
        return None
    time, z, scores = time[known], z[known], scores[known, :MOST_MODES]
    _, series, counts = np.unique(series[known], return_inverse=True, return_counts=True)
    longest = [np.flatnonzero(series == code) for code in np.argsort(-counts, kind="stable")[:MOST_SERIES]]
    longest = [rows for rows in longest if len(rows) < len(time)]
    # The mean of a few series jumps when one of them, with an anomaly of its own, starts or ends.
    spans = [(time[rows].min(), time[rows].max()) for rows in longest if len(rows) > len(time) / 20]
    changes = [change for start, end in spans for change in (time < start, time > end)]
    tests = [_best_step(time, series, np.column_stack([z, *changes]), scores)]
    for rows in longest:
        if np.ptp(time[rows]) > np.ptp(time) / 2:
            evidence, when = _best_step(time[rows], np.zeros_like(rows), z[rows], scores[rows])
            tests.append((evidence - np.log(2 * len(longest)), when))
    evidence, when = max(tests)
    return when if evidence > np.log(BAYES_FACTOR) else None


def _best_step(time: Floats, series: Ints, z: Floats, scores: Floats) -> tuple[float, float]:
    """The log of the Bayes factor for a step in any one mode, and the likeliest time."""
    times, place = np.unique(time, return_inverse=True)
    if len(times) < FEWEST_TIMES:
        return -np.inf, np.nan
    bin_of_time = np.arange(len(times)) * min(BINS, len(times)) // len(times)
    centres = (_means(bin_of_time, times[:, None])[:, 0] - times[0]) / np.ptp(times)
    residuals = _clipped_residuals(series, z, scores)
    design, data = _contrasts(bin_of_time[place], series, z, residuals)
    shares = np.arange(len(centres)) / len(centres)
    is_lasting = (np.abs(shares - 0.5) <= 0.5 - SHORTEST) & (np.abs(centres - 0.5) <= 0.5 - SHORTEST / 2)
    firsts = np.flatnonzero(is_lasting)
    if len(data) < FEWEST_TIMES / 2 or not len(firsts) or not data.any():
        return -np.inf, np.nan
    steps = (np.arange(len(centres))[:, None] >= firsts).astype(float)
    modes = np.flatnonzero(data.any(axis=0))
    factors = _log_bayes_factors(centres, design, design @ steps, data[:, modes])
    prior = 1 / (modes + 2)
    factors += np.log(prior / prior.sum() / len(firsts))
    step, mode = np.unravel_index(factors.argmax(), factors.shape)
    near = np.abs(bin_of_time[place] - firsts[step] + 0.5) < 3
    return float(logsumexp(factors)), _split(time[near], residuals[near, modes[mode]])


def _means(group: Ints, values: Floats, weights: Floats | None = None) -> Floats:
    weights = np.ones(len(group)) if weights is None else weights
    members = sparse.csr_array((weights, (group, np.arange(len(group)))))
    return members @ values / members.sum(axis=1)[:, None]


def _basis(centred: Floats, terms: Floats) -> Floats:
    """An orthonormal basis for the terms, less each series' mean. It does not depend on their units."""
    left, sizes, _ = np.linalg.svd(centred / np.maximum(np.linalg.norm(terms, axis=0), 1e-300), full_matrices=False)
    return left[:, sizes > 1e-9]


def _clipped_residuals(series: Ints, z: Floats, scores: Floats) -> Floats:
    """Huber's residuals from the terms and an offset for each series, in which outliers are pulled in."""
    basis, excess = _basis(z - _means(series, z)[series], z), np.zeros_like(scores)
    has_company = np.bincount(series)[series] > 1
    rounding = 1e-9 * np.median(np.abs(scores), axis=0)
    for _ in range(HUBER_STEPS):
        centred = scores - excess - _means(series, scores - excess)[series]
        residuals = centred - basis @ (basis.T @ centred) + excess
        spread = 1.48 * np.median(np.abs(residuals[has_company]), axis=0) if has_company.any() else 0.0
        limit = CLIP * spread * (spread > rounding)
        clipped = np.clip(residuals, -limit, limit)
        excess = np.where(limit > 0, residuals - clipped, 0)
    return clipped


def _contrasts(bins: Ints, series: Ints, z: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """A design and data such that ``data = design @ (a value for each bin) + white noise``.

    The terms and the offsets are projected out, so a series that starts or ends makes no step.
    """
    n_bins = bins.max() + 1
    keys, cell, counts = np.unique(series * n_bins + bins, return_inverse=True, return_counts=True)
    series, bins = np.divmod(keys, n_bins)
    weights = np.sqrt(counts)  # between one and the count, since the profiles of a cell are correlated
    root = np.sqrt(weights)[:, None]
    z, residuals = _means(cell, z), _means(cell, residuals)
    basis = _basis(root * (z - _means(series, z, weights)[series]), root * z)
    residuals = root * (residuals - _means(series, residuals, weights)[series])
    to_bins = sparse.csr_array((root[:, 0], (bins, np.arange(len(keys)))))
    shared = sparse.csr_array((weights / np.sqrt(np.bincount(series, weights))[series], (bins, series)))
    terms, totals = to_bins @ basis, np.bincount(bins, weights)
    values, vectors = np.linalg.eigh(np.diag(totals) - (shared @ shared.T).toarray() - terms @ terms.T)
    kept = values > 1e-8 * totals.max()
    roots, vectors = np.sqrt(values[kept])[:, None], vectors[:, kept].T
    data = vectors @ (to_bins @ residuals - terms @ (basis.T @ residuals)) / roots
    return roots * vectors / np.sqrt(totals.mean()), data


def _log_bayes_factors(centres: Floats, design: Floats, steps: Floats, data: Floats) -> Floats:
    """The log Bayes factor of each step in each mode, with the noise's variance, time scale and strength integrated
    out.
    """
    lags, half = np.abs(centres[:, None] - centres), len(data) / 2
    kernels = [np.exp(-lags / scale) for scale in ROUGH_SCALES]
    kernels += [np.exp(-0.5 * (lags / scale) ** 2) for scale in SMOOTH_SCALES]
    without, with_step = [], []
    for kernel in kernels:
        values, vectors = np.linalg.eigh(design @ kernel @ design.T)
        precision = 1 / (1 + STRENGTHS[:, None] * np.maximum(values, 0))
        x, y = vectors.T @ steps, vectors.T @ data
        xx, yy, xy = precision @ x**2, precision @ y**2, x.T @ (precision[:, :, None] * y)
        explained = xy**2 / ((xx[:, :, None] + 1e-12) * yy[:, None])  # a step that the terms hold has no length
        likelihood = (np.log(precision).sum(axis=1)[:, None] / 2 - half * np.log(yy))[:, None]
        without.append(likelihood)
        with_step.append(likelihood - half * np.log1p(-explained * G_PRIOR / (1 + G_PRIOR)) - np.log1p(G_PRIOR) / 2)
    return logsumexp(with_step, axis=(0, 1)) - logsumexp(without, axis=(0, 1))


def _split(time: Floats, values: Floats) -> float:
    """The first time of the later part, where two means fit the values best."""
    times, place, counts = np.unique(time, return_inverse=True, return_counts=True)
    sums, before = np.cumsum(np.bincount(place, values - values.mean()))[:-1], np.cumsum(counts)[:-1]
    return float(times[1 + np.argmax(sums**2 / (before * (len(time) - before)))])
