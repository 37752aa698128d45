"""Each profile's distance from what the others foretell, against whole matrices."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from xfpca.model.evidence import Evidence, Posterior
from xfpca.posterior.surprise import distances


def test_distances_are_those_of_leaving_one_out():
    n, rank, points, random = 7, 3, 5, np.random.default_rng(0)
    X, y, time = random.normal(size=(n, points, rank)), random.normal(size=(n, points)), random.uniform(0, 6, n)
    prior, shared = np.kron(np.exp(-abs(time[:, None] - time) / 3), np.eye(rank)), np.arange(n) != 2
    own = Evidence(np.einsum("ipk,ip->ik", X, y), X.mT @ X)
    V = np.linalg.inv(np.linalg.inv(prior) + block_diag(*own.precision * shared[:, None, None]))
    mean = (V @ (own.shift * shared[:, None]).ravel()).reshape(n, rank)
    given_all = Posterior(mean, np.einsum("ikil->ikl", V.reshape(n, rank, n, rank)))

    C, owner, expected = block_diag(*X) @ prior @ block_diag(*X).T + np.eye(y.size), np.arange(y.size) // points, []
    for i in range(n):
        a, b = owner == i, (owner != i) & shared[owner]
        gain = np.linalg.solve(C[b][:, b], C[b][:, a]).T
        miss = y[i] - gain @ y.ravel()[b]
        expected.append(miss @ np.linalg.solve(C[a][:, a] - gain @ C[b][:, a], miss))
    assert_allclose(distances(np.vecdot(y, y), own, given_all, shared), expected)
