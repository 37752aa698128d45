"""The solver for profiles that say nothing about each other."""

from dataclasses import dataclass

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import NUMBER, Observed, Solver
from xfpca.model.evidence import Evidence, unpack
from xfpca.stats.block import Floats, Ints


@dataclass(frozen=True)
class Independent(Solver):
    links_profiles = False

    def rho(self, shares: Floats, left: Floats, right: Floats) -> Floats:
        return 1.0 * (left[..., NUMBER] == right[..., NUMBER])

    def log_likelihood(self, observed: Observed) -> float:
        return observed.tables.total(lambda table: Evidence(*unpack(table)).log_likelihood())

    def posteriors(self, observed: Observed) -> Blocks[Floats]:
        return observed.tables.map(_alone)

    def whitened_draws(
        self, observed: Observed, count: int, random: np.random.Generator, at: Observed | None = None
    ) -> Floats:
        return random.standard_normal((len((at or observed).places), count, observed.rank))

    def variances(self, observed: Observed, at: Observed | None, rows: Ints, loadings: Floats) -> Floats:
        return np.sum(loadings**2, axis=(1, 3))


def _alone(table: Floats) -> Floats:
    return Evidence(*unpack(table)).posterior().packed()
