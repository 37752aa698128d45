"""Gaussian formulas on whole matrices, written as a textbook gives them. Nothing here imports xfpca."""

import numpy as np


def log_density(residual, covariance):
    """Less the constant in 2 pi."""
    return -(np.linalg.slogdet(covariance)[1] + residual @ np.linalg.solve(covariance, residual)) / 2


def conditioned(prior, seen_through, noise, residual):
    """The mean and covariance of x ~ N(0, prior), given ``residual = seen_through x + N(0, diag(noise))``."""
    cross = seen_through @ prior
    gain = np.linalg.solve(cross @ seen_through.T + np.diag(noise), cross).T
    return gain @ residual, prior - gain @ cross


def rho(time, series, timescale, nugget):
    """(mode, profile, profile). A profile with no time is correlated with no other."""
    lag = np.abs(time[:, None] - time)
    linked = (series[:, None] == series) & ~np.isnan(lag)
    each = [np.where(linked, (1 - g) * np.exp(-lag / t), 0.0) for t, g in zip(timescale, nugget, strict=True)]
    return np.where(np.eye(len(time), dtype=bool), 1.0, np.array(each))


def joint(by_mode):
    """The covariance of all scores, one profile's after another's, from each mode's (profile, profile) matrix."""
    rank, n, _ = by_mode.shape
    return np.einsum("kij,kl->ikjl", by_mode, np.eye(rank)).reshape(n * rank, n * rank)


def spread_out(rows, owner, n):
    """(point, profile * mode): each point's row, under the scores of its own profile."""
    whole = np.zeros((len(rows), n, rows.shape[1]))
    whole[np.arange(len(rows)), owner] = rows
    return whole.reshape(len(rows), n * rows.shape[1])


def scores_given(by_mode, rows, owner, noise, residual):
    """Each profile's posterior mean (profile, mode) and covariance (profile, mode, mode), given every point."""
    rank, n, _ = by_mode.shape
    mean, covariance = conditioned(joint(by_mode), spread_out(rows, owner, n), noise, residual)
    return mean.reshape(n, rank), np.einsum("ikil->ikl", covariance.reshape(n, rank, n, rank))


def slopes(function, at, step):
    """The gradient, by central differences of the fourth order."""
    found = np.zeros(at.shape)
    for place in np.ndindex(at.shape):
        move = np.zeros(at.shape)
        move[place] = step
        near, far = (function(at + k * move) - function(at - k * move) for k in (1, 2))
        found[place] = (8 * near - far) / (12 * step)
    return found
