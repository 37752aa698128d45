"""The penalised spline mean that the kernel estimators subtract first."""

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
    """Of a regression on each term times each basis function, with the term as the slower index."""

    information: Floats
    pull: Floats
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
    """A profile can tell no more numbers than the basis has, so that one long profile does not outvote the rest."""
    return 1 / (1 + design.block.row_size / design.size)


def normal_equations(block: Block, basis: Basis, terms: Terms) -> NormalEquations:
    design, z = basis.design(block), terms.of(block)
    w = _weights(design)[block.owner]
    information = one_matrix(unband(by_term(design.band(w), z)))
    pull = (z.T @ design.cross(w * block.value)).ravel()
    return NormalEquations(information, pull, float(w @ block.value**2), w.sum())


def solve_mean(sums: NormalEquations, basis: Basis, terms: Terms) -> Mean:
    weights = term_weights(sums.information, sums.pull, basis.size, (sums.squares, sums.count))
    coefficients, inverse = penalised_terms(sums.information, sums.pull, weights)
    flat = coefficients.T.ravel()
    misfit = float(sums.squares - 2 * flat @ sums.pull + flat @ sums.information @ flat)
    return Mean(basis, terms, coefficients, inverse, float(np.sqrt(max(misfit / sums.count, 1e-14))))


def anomalies(block: Block, mean: Mean) -> Block:
    """The values less the mean, in units of their spread."""
    return concatenate([_less_mean(mean.basis.design(piece), mean) for piece in block.pieces()])


def anomalies_with_and_without(block: Block, mean: Mean) -> tuple[Block, Block]:
    """The anomalies, and those from the mean fitted without each profile, to first order (Proposition 2, iii)."""
    design, z = mean.basis.design(block), mean.terms.of(block)
    own = _less_mean(design, mean)
    pull = outer(z, design.cross(own.value) * _weights(design)[:, None])
    shift = (pull.reshape(len(z), len(mean.inverse)) @ mean.inverse).reshape(pull.shape)
    return own, replace(own, value=own.value + design.curves(np.einsum("it,itp->ip", z, shift)))


def _less_mean(design: Design, mean: Mean) -> Block:
    block = design.block
    residual = block.value - design.curves(mean.terms.of(block) @ mean.coefficients.T)
    return replace(block, value=residual / mean.spread)
