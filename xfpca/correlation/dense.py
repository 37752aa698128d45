"""The obvious solver, cubic in the number of profiles, against which the others are tested."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.model.evidence import Posterior, pack, unpack
from xfpca.stats.block import Floats


@dataclass(frozen=True)
class Dense(Solver):
    like: Solver  # only its rho is used

    def rho(self, shares: Floats, left: Floats, right: Floats) -> Floats:
        return self.like.rho(shares, left, right)

    def log_likelihood(self, observed: Observed) -> float:
        h, C, widening = self._system(observed)
        return float(h @ np.linalg.solve(widening, C @ h) - np.linalg.slogdet(widening)[1]) / 2

    def posteriors(self, observed: Observed) -> Blocks[Floats]:
        (h, C, widening), shape = self._system(observed), (len(observed.places.time), observed.rank)
        V = np.linalg.solve(widening, C)
        return Blocks.of_table(pack((V @ h).reshape(shape), np.einsum("ikil->ikl", V.reshape(shape * 2))))

    def whitened_draws(
        self, observed: Observed, count: int, random: np.random.Generator, at: Observed | None = None
    ) -> Floats:
        _, C, widening = self._system(observed.followed_by(at))
        n, rank = len((at or observed).places), observed.rank
        V = np.linalg.solve(widening, C)[len(C) - n * rank :, len(C) - n * rank :]
        sizes, axes = np.linalg.eigh(V)
        deviations = axes * np.sqrt(np.maximum(sizes, 0.0)) @ random.standard_normal((n * rank, count))
        marginals = Posterior(np.zeros((n, rank)), np.einsum("ikil->ikl", V.reshape(n, rank, n, rank)))
        return np.linalg.solve(marginals.root(), deviations.reshape(n, rank, count)).swapaxes(1, 2)

    def _covariance(self, places: Places, rank: int) -> Floats:
        """Of all scores, one profile's after another's."""
        return np.sum(
            [np.kron(self.rho(one, places.keys[:, None], places.keys), np.diag(one)) for one in np.eye(rank)], 0
        )

    def _system(self, observed: Observed) -> tuple[Floats, Floats, Floats]:
        """h, the prior covariance C, and I + C J."""
        (h, J), C = unpack(observed.table()), self._covariance(observed.places, observed.rank)
        return h.ravel(), C, np.eye(h.size) + C @ block_diag(*J)
