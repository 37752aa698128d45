"""Small records of profiles at awkward times, kept as points so that the dense formulas apply."""

from dataclasses import dataclass, replace

import dense_formulas as dense
import numpy as np
from hypothesis import strategies as st

from xfpca.correlation.chain import Segment
from xfpca.correlation.markov import Markov
from xfpca.correlation.timeline import Timeline
from xfpca.model.evidence import Evidence

TEN_YEARS = 3652.5


@dataclass(frozen=True)
class Record:
    """Each point is ``rows @ scores[owner]``, and noise of unit variance."""

    time: np.ndarray
    series: np.ndarray
    owner: np.ndarray
    rows: np.ndarray
    value: np.ndarray
    dynamics: Markov

    @classmethod
    def at(cls, time, series, timescale, nugget, seed=0):
        random, n = np.random.default_rng(seed), len(time)
        owner = np.repeat(np.arange(n), random.integers(0, 5, n))
        rows, value = random.normal(0, 1.5, (len(owner), len(nugget))), random.normal(0, 2, len(owner))
        dynamics = Markov(np.array(timescale, float), np.array(nugget, float))
        return cls(np.array(time, float), np.array(series, np.int64), owner, rows, value, dynamics)

    @property
    def timeline(self):
        return Timeline.of(self.time, self.series)

    @property
    def rho(self):
        return dense.rho(self.time, self.series, self.dynamics.timescale, self.dynamics.nugget)

    def evidence(self):
        mine = self.owner == np.arange(len(self.time))[:, None]
        return Evidence(mine * self.value @ self.rows, np.einsum("ij,jk,jl->ikl", mine, self.rows, self.rows))

    def segment(self):
        evidence, order = self.evidence(), self.timeline.order
        return Segment(Evidence(evidence.shift[order], evidence.precision[order]), self.timeline.gaps)

    def posterior(self):
        return dense.scores_given(self.rho, self.rows, self.owner, np.ones(len(self.value)), self.value)

    def log_likelihood(self, variances=1.0):
        """Against that of noise alone."""
        through = dense.spread_out(self.rows * np.sqrt(variances), self.owner, len(self.time))
        covariance = through @ dense.joint(self.rho) @ through.T + np.eye(len(self.value))
        return dense.log_density(self.value, covariance) + self.value @ self.value / 2

    def and_empty_profiles_at(self, times):
        return replace(self, time=np.r_[self.time, times], series=np.r_[self.series, np.zeros(len(times), np.int64)])


@st.composite
def records(draw, most_series=3):
    """Unsorted, with ties, missing times, ten-year gaps and empty profiles; sometimes of one profile."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    n, rank = draw(st.sampled_from([24, 1, 2, 7, 15])), draw(st.sampled_from([3, 1, 2]))
    gaps = random.choice([1.0, 0.0, TEN_YEARS], n, p=[0.7, 0.2, 0.1]) * random.uniform(0.1, 2, n)
    time = np.where(random.random(n) < 0.1, np.nan, random.permutation(np.cumsum(gaps)))
    series = random.integers(0, draw(st.integers(1, most_series)), n)
    timescale, nugget = random.choice([0.4, 3.0, 50.0], rank), random.choice([0.0, 0.2, 0.9], rank)
    return Record.at(time, series, timescale, nugget, random.integers(10**6))
