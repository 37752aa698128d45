"""Products and inverses of stacks of small matrices, one for each profile."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from xfpca.stats.block import Floats

LARGEST_SMALL = 11  # up to this size, the overhead of a call to LAPACK exceeds the arithmetic
LANE_NUMBERS = 2**16


def invert(matrices: Floats) -> Floats:
    """The inverses of matrices that are positive definite, or that a diagonal scaling makes so."""
    return Inverse(matrices).matrices


class Inverse:
    """The inverses of a stack of matrices, as from ``invert``, and their log determinant when it is asked for."""

    def __init__(self, of: Floats) -> None:
        self._is_large = of.shape[-1] > LARGEST_SMALL
        self.matrices, self._kept = (np.linalg.inv(of), of) if self._is_large else _eliminate(of)

    @cached_property
    def log_determinant(self) -> float:
        """The sum of the log determinants of the matrices that were inverted."""
        return float((np.linalg.slogdet(self._kept)[1] if self._is_large else np.log(self._kept)).sum())


def _eliminate(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses and their pivots, by Gauss-Jordan elimination that is vectorised across the stack.

    Positive definite matrices need no exchange of rows.
    """
    n, size, _ = matrices.shape
    inverses, all_pivots, lanes = np.empty((n, size, size)), np.empty((size, n)), LANE_NUMBERS // size**2
    for start in range(0, n, lanes):
        a = matrices[start : start + lanes].transpose(1, 2, 0).copy()
        update, pivots = np.empty_like(a), all_pivots[:, start : start + lanes]
        for k in range(size):
            column = a[:, k].copy()
            pivots[k], column[k] = column[k], 0.0
            a[:, k], a[k, k] = 0.0, 1.0
            a[k] /= pivots[k]
            a -= np.multiply(column[:, None], a[k], out=update)
        inverses[start : start + lanes] = a.transpose(2, 0, 1)
    return inverses, all_pivots


def matrix_function(function: Callable[[Floats], Floats], symmetric: Floats) -> Floats:
    """Apply ``function`` to the eigenvalues of each symmetric matrix, and keep the eigenvectors."""
    eigenvalues, vectors = np.linalg.eigh(symmetric)
    return vectors * function(eigenvalues)[..., None, :] @ vectors.swapaxes(-1, -2)


def root_of(covariances: Floats) -> Floats:
    """The symmetric square root of each matrix, with any negative eigenvalue taken as zero."""
    return matrix_function(lambda eigenvalues: np.sqrt(np.maximum(eigenvalues, 0.0)), covariances)


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times the vector at the same place in the stack."""
    return np.einsum("...kl,...l->...k", matrices, vectors)


def outer(left: Floats, right: Floats) -> Floats:
    """The outer product of each row of ``left`` with the same row of ``right``."""
    return left[..., :, None] * right[..., None, :]


def by_term(matrices: Floats, z: Floats) -> Floats:
    """The sum over profiles of ``z z'`` times each profile's array, as (term, term, ...)."""
    n, count = z.shape
    flat = matrices.reshape(n, int(np.prod(matrices.shape[1:])))
    return (outer(z, z).reshape(n, count * count).T @ flat).reshape(count, count, *matrices.shape[1:])


def one_matrix(blocks: Floats) -> Floats:
    """The block matrix of an array (term, term, p, q), with the term as the slower index."""
    side = blocks.shape[0] * blocks.shape[2]
    return blocks.swapaxes(1, 2).reshape(side, side)
