"""Rough profiles drawn from a random model, with the full covariance matrix of their fine structure."""

from dataclasses import replace

import numpy as np
from dense_profiles import SIZE, drawn, rows_at, terms_at
from hypothesis import strategies as st

from xfpca.model.fine import Fine


def rough(seed, rank=2, length=0.2, points=(0, 9)):
    """Rising profiles, among them empty ones and some of one point."""
    block, model = drawn(seed, rank, n=10, points=points)
    log_variance = np.random.default_rng(seed + 1).normal(-1, 0.5, SIZE)
    return block.rising(), replace(model, fine=Fine(length, log_variance))


rough_cases = st.builds(rough, st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([0.2, 0.01, 3.0]))


def correlation(level, owner, length):
    return (owner[:, None] == owner) * np.exp(-np.abs(level[:, None] - level) / length)


def fine_covariance(level, owner, fine):
    spread = np.exp(rows_at(level) @ fine.log_variance / 2)
    return correlation(level, owner, fine.length) * np.outer(spread, spread)


def mean_at(level, time, model):
    return np.sum(rows_at(level) @ model.mean * [terms_at(t, model.terms) for t in time], axis=1)


def modes_covariance(level, owner, model):
    modes = rows_at(level) @ model.loadings
    return (owner[:, None] == owner) * (modes @ modes.T)
