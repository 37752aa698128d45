"""Profiles drawn from a random model, each with its full covariance matrix."""

import numpy as np
from dense_formulas import conditioned
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from xfpca.model.model import Model
from xfpca.model.terms import Terms
from xfpca.stats.block import Block
from xfpca.stats.splines import Basis

BASIS = Basis(np.array([0.0, 0.2, 0.55, 1.0]))
SIZE = BASIS.size
TERMS = [Terms(), Terms(True, 0, 1.5, 0.8), Terms(True, 1, 1.5, 0.8, 0.7)]
ROUNDING = {"rtol": 1e-9, "atol": 1e-9}


def rows_at(level):
    return np.column_stack([BSpline(BASIS.knots, unit, 3)(level) for unit in np.eye(SIZE)])


def terms_at(time, terms):
    phase = 2 * np.pi * time / terms.year
    return np.array([1.0, (time - terms.middle) / terms.span, np.cos(phase), np.sin(phase)])[: len(terms)]


def drawn(seed, rank=2, terms=TERMS[1], n=25, points=(0, 9)):
    """Profiles, some of them empty, and the model with varying noise that made them."""
    random = np.random.default_rng(seed)
    mean, loadings = random.normal(size=(SIZE, len(terms))), random.normal(size=(SIZE, rank))
    model = Model(BASIS, terms, mean, loadings, random.normal(-2, 0.7, SIZE))
    row_size, time = random.integers(*points, n), random.uniform(0, 3, n)
    level = random.random(row_size.sum())
    u = np.hstack([[terms_at(t, terms) for t in time], random.normal(size=(n, rank))])
    value = np.sum(rows_at(level) @ np.hstack([mean, loadings]) * np.repeat(u, row_size, axis=0), axis=1)
    value += random.normal(size=len(level)) * np.exp(rows_at(level) @ model.log_noise / 2)
    return Block(level, value, row_size, time), model


cases = st.builds(drawn, st.integers(0, 10**6), st.integers(1, 4), st.sampled_from(TERMS))


class Profile:
    def __init__(self, B, y, time, model):
        self.B, self.y, self.z = B, y, terms_at(time, model.terms)
        self.noise, self.F = np.exp(B @ model.log_noise), B @ model.loadings
        self.S, self.r = self.F @ self.F.T + np.diag(self.noise), y - B @ model.mean @ self.z
        self.scores, self.spread = conditioned(np.eye(model.rank), self.F, self.noise, self.r)
        self.u = np.r_[self.z, self.scores]
        self.second = np.outer(self.u, self.u) + np.pad(self.spread, (len(self.z), 0))
        self.gram, self.cross = B.T / self.noise @ B, B.T @ (y / self.noise)
        self.leverage = np.diag(self.F @ self.F.T @ np.linalg.inv(self.S))


def profiles(block, model):
    cuts = np.cumsum(block.row_size)[:-1]
    parts = zip(np.split(rows_at(block.level), cuts), np.split(block.value, cuts), block.time, strict=True)
    return [Profile(*part, model) for part in parts]
