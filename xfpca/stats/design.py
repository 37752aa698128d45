"""Design matrices with four neighbouring entries in each row, and the banded matrices that they give.

A band holds a symmetric matrix M as ``band[..., d, p] = M[p, p + d]``, for d from 0 to 3. Where M is not banded,
the functions that take a band take M itself, which is wider.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from xfpca.stats.block import Block, Floats, Ints

WIDTH = 4
_LEFT, _RIGHT = np.triu_indices(WIDTH)
_TWICE_OFF_DIAGONAL = np.array([1.0, 2.0, 2.0, 2.0])[:, None]


@dataclass(frozen=True, eq=False)
class Design:
    """A sparse design matrix, with a row b(t) of basis functions for each point of a block.

    B stands for the rows of one profile.
    """

    block: Block
    start: Ints  # (point,), the first column that is not zero
    entries: Floats  # (point, WIDTH)
    size: int  # columns

    def cross(self, weights: Floats) -> Floats:
        """B' weights, for each profile. Here and below, the argument may have a further axis."""
        return (self._linear.T @ weights).reshape(len(self.block), self.size, *weights.shape[1:])

    def total(self, weights: Floats) -> Floats:
        """B' weights, over all profiles."""
        return self._shared.T @ weights

    def band(self, weights: Floats) -> Floats:
        """The band of B' diag(weights) B, for each profile."""
        return (self._quadratic.T @ weights).reshape(len(self.block), WIDTH, self.size)

    def curves(self, coefficients: Floats) -> Floats:
        """b' c at each point, where c is the row of ``coefficients`` that belongs to the point's profile."""
        return self._linear @ coefficients.reshape(len(self.block) * self.size, *coefficients.shape[2:])

    def curve(self, coefficients: Floats) -> Floats:
        """b' c at each point, for one vector c of coefficients that all profiles share."""
        return self._shared @ coefficients

    def quadratic_forms(self, bands: Floats) -> Floats:
        """b' M b at each point, where M is the one of ``bands`` that belongs to the point's profile."""
        return self._quadratic @ (bands * _TWICE_OFF_DIAGONAL).ravel()

    @property
    def _offsets(self) -> Ints:
        """The columns of a row's entries, from its first. With under four columns, the spare entries are zero."""
        return np.minimum(np.arange(WIDTH), self.size - 1)

    @cached_property
    def _shared(self) -> csr_array:
        return _rows(self.entries, self.start, self._offsets, self.size)

    @cached_property
    def _linear(self) -> csr_array:
        first = self.block.owner * self.size + self.start
        return _rows(self.entries, first, self._offsets, len(self.block) * self.size)

    @cached_property
    def _quadratic(self) -> csr_array:
        entries, products = np.ascontiguousarray(self.entries.T), np.empty((len(self.entries), len(_LEFT)))
        for place, (left, right) in enumerate(zip(_LEFT, _RIGHT, strict=True)):
            np.multiply(entries[left], entries[right], out=products[:, place])
        first = self.block.owner * (WIDTH * self.size) + self.start
        return _rows(
            products, first, (_RIGHT - _LEFT) * self.size + self._offsets[_LEFT], len(self.block) * WIDTH * self.size
        )


def _rows(entries: Floats, first: Ints, offsets: Ints, columns: int) -> csr_array:
    """A sparse matrix whose row i has ``entries[i]`` in the columns ``first[i] + offsets``."""
    index = np.int32 if max(columns, entries.size) < 2**31 else np.int64
    first, indices = first.astype(index), np.empty(entries.shape, index)
    for place, offset in enumerate(offsets.tolist()):  # broadcasting along so short an axis is several times slower
        np.add(first, offset, out=indices[:, place])
    pointers = np.arange(0, entries.size + 1, len(offsets), dtype=index)
    return csr_array((entries.ravel(), indices.ravel(), pointers), shape=(len(entries), columns))


def is_full(band: Floats) -> bool:
    """Whether this array holds whole matrices instead of bands."""
    return band.shape[-2] > WIDTH


def unband(band: Floats) -> Floats:
    """The full symmetric matrices that these bands hold."""
    if is_full(band):
        return band
    size = band.shape[-1]
    full = np.zeros((*band.shape[:-2], size, size))
    for d in range(WIDTH):
        p = np.arange(size - d)
        full[..., p, p + d] = full[..., p + d, p] = band[..., d, : len(p)]
    return full


def band_of(matrices: Floats) -> Floats:
    """The bands of symmetric matrices: the inverse of ``unband``."""
    band = np.zeros((*matrices.shape[:-2], WIDTH, matrices.shape[-1]))
    for d in range(WIDTH):
        band[..., d, : max(matrices.shape[-1] - d, 0)] = np.diagonal(matrices, d, -2, -1)
    return band


def band_times(band: Floats, columns: Floats) -> Floats:
    """M @ columns, for bands (..., width, size) and columns (..., size, k)."""
    if is_full(band):
        return band @ columns
    product = band[..., 0, :, None] * columns
    for d in range(1, WIDTH):
        product[..., :-d, :] += band[..., d, :-d, None] * columns[..., d:, :]
        product[..., d:, :] += band[..., d, :-d, None] * columns[..., :-d, :]
    return product


def _neighbour_products(columns: Floats) -> Floats:
    """``[d, p, k, l] = (columns[p, k] columns[p + d, l] + columns[p, l] columns[p + d, k]) / 2``."""
    size, k = columns.shape
    products = np.zeros((WIDTH, size, k, k))
    for d in range(min(WIDTH, size)):
        products[d, : size - d] = columns[: size - d, :, None] * columns[d:, None, :]
    return (products + products.swapaxes(2, 3)) / 2


def sandwich(bands: Floats, columns: Floats) -> Floats:
    """columns' M columns for each M of ``bands``, as one matrix product."""
    if is_full(bands):
        return columns.T @ band_times(bands, columns)
    size, k = columns.shape
    lifted = _neighbour_products(columns) * _TWICE_OFF_DIAGONAL[..., None, None]
    return (bands.reshape(-1, WIDTH * size) @ lifted.reshape(WIDTH * size, k * k)).reshape(len(bands), k, k)


def band_of_product(columns: Floats, middles: Floats) -> Floats:
    """The band of columns V columns' for each symmetric V of ``middles``, as one matrix product."""
    size, k = columns.shape
    lifted = _neighbour_products(columns).reshape(WIDTH * size, k * k)
    return (middles.reshape(len(middles), k * k) @ lifted.T).reshape(len(middles), WIDTH, size)
