"""The fitted model, whichever method made it: ``y = b(t)' (mean z + loadings xi) + fine structure + noise``.

``xfpca.model`` has the notation. Everything is in standardised units.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xfpca.model.envelope import Envelope
from xfpca.model.fine import Fine, Texture
from xfpca.model.terms import Terms
from xfpca.stats.block import PIECE_POINTS, PIECE_PROFILES, Block, Bools, Floats
from xfpca.stats.design import Design
from xfpca.stats.splines import Basis

LEAST_NOISE = 1e-7  # of the variance of the modes
LOBE = 0.6  # a mode's sign makes it positive where it first reaches this share of its largest size


@dataclass(frozen=True, eq=False)
class Model:
    basis: Basis
    terms: Terms
    mean: Floats  # (basis function, term)
    loadings: Floats  # (basis function, mode): each eigenfunction times the root of its eigenvalue
    log_noise: Floats  # (basis function,): the spline of the noise's log variance
    robust: bool = False  # whether a point far from the rest of its profile counts for less
    reach: Floats | None = None  # the range of the measured departures from the mean; see ``restraint``
    envelope: Envelope | None = None  # a profile that leaves it is gross
    fine: Fine | None = None
    texture: Texture | None = None  # set at the end of a fit that has fine structure

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    @property
    def curves(self) -> Floats:
        """The terms of the mean, and then the loadings."""
        return np.hstack([self.mean, self.loadings])

    @property
    def variances(self) -> Floats:
        """The eigenvalues, once the loadings lie on their principal axes."""
        return np.sum(self.loadings * (self.basis.gram @ self.loadings), axis=0)

    def pieces(self, block: Block) -> Iterator[Block]:
        """The block in pieces of a size that suits this model. A rough profile has few cells, but a full matrix."""
        return block.pieces(PIECE_PROFILES // 16, 16 * PIECE_POINTS) if self.fine else block.pieces()

    def gross(self, block: Block) -> Bools:
        return self.envelope.gross(block) if self.envelope else np.zeros(len(block), bool)

    def mean_at(self, design: Design) -> Floats:
        return design.curves(self.terms.of(design.block) @ self.mean.T)

    def fitted_at(self, design: Design, scores: Floats) -> Floats:
        """The mean plus the modes at each point, given each profile's scores."""
        return design.curves(self.terms.of(design.block) @ self.mean.T + scores @ self.loadings.T)

    def fine_variance(self, t: Floats) -> Floats:
        return np.exp(self._spline(self.texture.log_variance, t)) if self.texture else np.zeros(len(t))

    def noise_variance(self, t: Floats) -> Floats:
        """The noise variance of one measurement, without the fine structure."""
        return np.exp(self._spline((self.texture or self).log_noise, t))

    def _spline(self, coefficients: Floats, t: Floats) -> Floats:
        """A spline at t, evaluated about its first coefficient so that a constant comes out exactly flat."""
        return coefficients[0] + self.basis.at(t) @ (coefficients - coefficients[0])

    def on_principal_axes(self) -> Model:
        """The same covariance, as orthogonal loadings of falling size, each with the standard sign."""
        _, turn = np.linalg.eigh(self.loadings.T @ self.basis.gram @ self.loadings)
        loadings = self.loadings @ turn[:, ::-1]
        # A rule on the integral or on the largest value would flip an antisymmetric mode at random.
        curves = self.basis.at(self.basis.quadrature()[0]) @ loadings
        first_lobe = np.argmax(np.abs(curves) >= LOBE * np.abs(curves).max(axis=0), axis=0)
        return replace(self, loadings=loadings * np.where(curves[first_lobe, np.arange(self.rank)] < 0, -1, 1))

    @property
    def least_log_noise(self) -> float:
        """The floor of the log noise variance. Without it, noiseless data would make the equations singular."""
        return float(np.log(LEAST_NOISE * self.variances.sum() + 1e-13))

    def with_noise(self, log_noise: Floats) -> Model:
        return replace(self, log_noise=np.maximum(log_noise, self.least_log_noise))

    def with_noise_shift(self, shift: float) -> Model:
        """The model with ``shift`` added to the log variances of the noise and of the fine structure."""
        fine = self.fine and replace(self.fine, log_variance=self.fine.log_variance + shift)
        return replace(self, fine=fine).with_noise(self.log_noise + shift)

    def allowed_noise_shift(self, shift: float) -> float:
        """``shift``, raised if it would take the log noise variance below its floor."""
        return shift if self.fine else max(shift, self.least_log_noise - float(self.log_noise.min()))

    def leading(self, count: int) -> Model:
        return replace(self, loadings=self.loadings[:, :count])

    def on_basis(self, basis: Basis) -> Model:
        mean, loadings, log_noise = (basis.convert(self.basis, c) for c in (self.mean, self.loadings, self.log_noise))
        fine = self.fine and replace(self.fine, log_variance=basis.convert(self.basis, self.fine.log_variance))
        return replace(self, basis=basis, mean=mean, loadings=loadings, log_noise=log_noise, fine=fine)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model, and what its method chose on the way."""

    model: Model
    bandwidth: float
    varying_noise: bool = False
    kernel_share: float = 1.0  # the weight of the kernel estimate in the covariance
    converged: bool = True
    # of the eigenvalues, over their squares; None if the likelihood is to give them
    relative_variances: Floats | None = None
