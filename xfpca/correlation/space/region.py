"""A region's parameters, and its profiles' evidence on the region's own modes.

Within a region, the shared scores are ``x = mean + modes @ u``, and the components of u are independent Gaussian
fields.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xfpca.correlation.space.shapes import PRIVATE, Kernel
from xfpca.model.evidence import Evidence, Posterior, packed_width, unpack
from xfpca.model.roughness import is_single_reading
from xfpca.stats.block import Floats, Ints
from xfpca.stats.stacks import matvec

FAINTEST = 1e-4  # precision of a site, over that of its cavity


@dataclass(frozen=True, eq=False)
class Region:
    kernel: Kernel
    mean: Floats  # (shared mode,)
    modes: Floats  # (shared mode, mode)
    weights: Floats  # (mode, shape)
    variance: Floats  # (mode,): of u among the region's profiles
    cavity: Floats  # (mode,): the variance of u that a typical profile's neighbours leave
    is_stationary: bool = False  # whether it has the parameters of the whole archive, as in a fit of format 2
    reading_weight: float = 1.0  # on the evidence of a single reading

    @property
    def private(self) -> Floats:
        """Each mode's nugget."""
        return self.weights @ self.kernel.shapes.among(PRIVATE)

    def on_modes(self, evidence: Evidence) -> Evidence:
        return on_modes(evidence, self.mean, self.modes)

    def shared(self, table: Floats) -> Evidence:
        """What a table's profiles tell their neighbours: their evidence on u, with single readings weighted down."""
        width = packed_width(len(self.weights))
        weight = np.where(is_single_reading(table[:, width:]), self.reading_weight, 1.0)
        return self.on_modes(Evidence(*unpack(weight[:, None] * table[:, :width])))


def on_modes(evidence: Evidence, mean: Floats, modes: Floats) -> Evidence:
    """Transform evidence on x to evidence on u."""
    return Evidence((evidence.shift - evidence.precision @ mean) @ modes, modes.T @ evidence.precision @ modes)


@dataclass(frozen=True, eq=False)
class Sites:
    """The site parameters of expectation propagation, on (profile, mode): one noisy value of each mode.

    A sparse profile mixes up its modes. For each site, the other modes are integrated out under the cavity
    distribution, which is what the other profiles predict.
    """

    value: Floats
    noise: Floats  # its variance

    @classmethod
    def of(cls, evidence: Evidence, mean: Floats, variance: Floats) -> Self:
        """The sites under a cavity distribution of independent modes, with this mean and variance."""
        return cls.between(given(evidence, mean, variance), mean, variance)

    @classmethod
    def between(cls, posterior: Posterior, mean: Floats, variance: Floats) -> Self:
        """The sites that turn a cavity distribution into the posterior's marginals."""
        left = np.einsum("ikk->ik", posterior.covariance)
        precision = np.maximum(1 / left - 1 / variance, FAINTEST / variance)
        return cls(mean + (posterior.mean - mean) / (left * precision), 1 / precision)

    def __getitem__(self, index: Ints | tuple[slice, slice]) -> "Sites":
        return Sites(self.value[index], self.noise[index])


def inverses(matrices: Floats) -> Floats:
    """Invert a stack of small positive definite matrices."""
    from xfpca.correlation.space import compiled

    return compiled.inverses(np.ascontiguousarray(matrices))


def given(evidence: Evidence, mean: Floats, variance: Floats) -> Posterior:
    """The posterior from some evidence, under a prior of independent modes."""
    covariance = inverses(evidence.precision + np.eye(evidence.shift.shape[1]) / variance[..., None, :])
    return Posterior(mean + matvec(covariance, evidence.shift - matvec(evidence.precision, mean)), covariance)
