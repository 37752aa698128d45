"""A region's parameters, and its profiles' evidence on the region's own modes.

There, the shared scores are ``x = mean + modes @ u``. Each score in u is an independent Gaussian field.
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
    is_stationary: bool = (
        False  # whether it has the parameters of the whole archive, and with them their local variance
    )
    reading_weight: float = 1.0  # on the evidence of a single reading

    @property
    def private(self) -> Floats:
        return self.weights @ self.kernel.shapes.among(PRIVATE)

    def on_modes(self, evidence: Evidence) -> Evidence:
        return on_modes(evidence, self.mean, self.modes)

    def shared(self, table: Floats) -> Evidence:
        """From a table of evidence: what its profiles say to others, on the region's modes."""
        width = packed_width(len(self.weights))
        weight = np.where(is_single_reading(table[:, width:]), self.reading_weight, 1.0)
        return self.on_modes(Evidence(*unpack(weight[:, None] * table[:, :width])))


def on_modes(evidence: Evidence, mean: Floats, modes: Floats) -> Evidence:
    return Evidence((evidence.shift - evidence.precision @ mean) @ modes, modes.T @ evidence.precision @ modes)


@dataclass(frozen=True, eq=False)
class Sites:
    """What each profile says of each mode, as one noisy value (expectation propagation's sites): (profile, mode).

    A sparse profile mixes up its modes. Those other than the site's own are integrated out under a cavity
    distribution, which is what the other profiles predict.
    """

    value: Floats
    noise: Floats  # its variance

    @classmethod
    def of(cls, evidence: Evidence, mean: Floats, variance: Floats) -> Self:
        """Under a cavity distribution of independent modes."""
        return cls.between(given(evidence, mean, variance), mean, variance)

    @classmethod
    def between(cls, posterior: Posterior, mean: Floats, variance: Floats) -> Self:
        """Those that turn the cavity distribution into the posterior's margins."""
        left = np.einsum("ikk->ik", posterior.covariance)
        precision = np.maximum(1 / left - 1 / variance, FAINTEST / variance)
        return cls(mean + (posterior.mean - mean) / (left * precision), 1 / precision)

    def __getitem__(self, index: Ints | tuple[slice, slice]) -> "Sites":
        return Sites(self.value[index], self.noise[index])


def inverses(matrices: Floats) -> Floats:
    """Of a stack of small positive definite matrices."""
    from xfpca.correlation.space import compiled

    return compiled.inverses(np.ascontiguousarray(matrices))


def given(evidence: Evidence, mean: Floats, variance: Floats) -> Posterior:
    """Under a prior of independent modes."""
    covariance = inverses(evidence.precision + np.eye(evidence.shift.shape[1]) / variance[..., None, :])
    return Posterior(mean + matvec(covariance, evidence.shift - matvec(evidence.precision, mean)), covariance)
