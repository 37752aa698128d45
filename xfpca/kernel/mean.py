"""The mean that the kernel estimators subtract first: a penalised spline for each term, by weighted least squares.

It replaces the kernel mean of the paper's Proposition 2 (iii), which lacks a division by the density of the levels.
"""

from dataclasses import dataclass, replace

import numpy as np

from xfpca.model.terms import Terms
from xfpca.stats.block import Block, Floats, concatenate
from xfpca.stats.design import Design, unband
from xfpca.stats.smoothing import penalised_terms, term_weights
from xfpca.stats.splines import Basis
from xfpca.stats.stacks import by_term, one_matrix, outer
from xfpca.stats.sums import Sums


@dataclass(frozen=True, eq=False)
class NormalEquations(Sums):
    """Those of a regression on each term times each basis function, with the term as the slower index."""

    information: Floats
    rhs: Floats
    squares: float
    count: float


@dataclass(frozen=True, eq=False)
class Mean:
    basis: Basis
    terms: Terms
    coefficients: Floats  # (basis function, term)
    inverse: Floats  # of the penalised normal equations
    spread: float  # the root mean square about the mean


def _weights(design: Design) -> Floats:
    """The weight of each profile's points, which keeps one long profile from outweighing the rest.

    A profile counts for no more points than the basis has functions.
    """
    return 1 / (1 + design.block.row_size / design.size)


def normal_equations(block: Block, basis: Basis, terms: Terms) -> NormalEquations:
    design, z = basis.design(block), terms.of(block)
    w = _weights(design)[block.owner]
    information = one_matrix(unband(by_term(design.band(w), z)))
    rhs = (z.T @ design.cross(w * block.value)).ravel()
    return NormalEquations(information, rhs, float(w @ block.value**2), w.sum())


def solve_mean(sums: NormalEquations, basis: Basis, terms: Terms) -> Mean:
    weights = term_weights(sums.information, sums.rhs, basis.size, (sums.squares, sums.count))
    coefficients, inverse = penalised_terms(sums.information, sums.rhs, weights)
    flat = coefficients.T.ravel()
    misfit = float(sums.squares - 2 * flat @ sums.rhs + flat @ sums.information @ flat)
    return Mean(basis, terms, coefficients, inverse, float(np.sqrt(max(misfit / sums.count, 1e-14))))


def anomalies(block: Block, mean: Mean) -> Block:
    """The values less the mean, in units of their spread."""
    return concatenate([_less_mean(mean.basis.design(piece), mean) for piece in block.pieces()])


def anomalies_with_and_without(block: Block, mean: Mean) -> tuple[Block, Block]:
    """The anomalies from the mean of all profiles, and those from the mean without each profile.

    The second are to first order, as in Proposition 2 (iii).
    """
    design, z = mean.basis.design(block), mean.terms.of(block)
    centred = _less_mean(design, mean)
    rhs = outer(z, design.cross(centred.value) * _weights(design)[:, None])
    shift = (rhs.reshape(len(z), len(mean.inverse)) @ mean.inverse).reshape(rhs.shape)
    return centred, replace(centred, value=centred.value + design.curves(np.einsum("it,itp->ip", z, shift)))


def _less_mean(design: Design, mean: Mean) -> Block:
    block = design.block
    residual = block.value - design.curves(mean.terms.of(block) @ mean.coefficients.T)
    return replace(block, value=residual / mean.spread)
