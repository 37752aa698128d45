"""The scales on which a variable can be fitted: linear, logarithmic or circular.

Each turns the values into one or two *channels* of plain numbers, and turns the channels' Gaussian posteriors back into
estimates, errors and intervals. Arrays of channels have the channel as their first axis. ``centre`` and ``variance``
are each channel's posterior mean and variance.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.stats.block import Block, Floats

Z95 = 1.959963984540054
NOT_POSITIVE = "value zero or negative, on a log scale"
UNIFORM_VARIANCE = np.pi**2 / 3  # the variance of an angle that is uniform on the circle
MOSTLY_NOISE = 0.5  # if a profile's vector has a smaller expected squared length, noise has shrunk it
LEAST_STEADINESS = 0.3  # a shorter mean vector has a direction too uncertain to linearise about
MOST_LOG_VARIANCE = 100.0


@dataclass(frozen=True)
class Values:
    """Linear values, which are their own channel. The other scales override what differs."""

    name: ClassVar[str] = "linear"
    channels: ClassVar[int] = 1

    def usable(self, block: Block) -> Block:
        return block

    def forward(self, value: Floats) -> Floats:
        return value[None]

    def channel(self, block: Block, which: int) -> Block:
        error = (
            None if block.error_variance is None else self.forward_variance(block.value, block.error_variance)[which]
        )
        return replace(block, value=self.forward(block.value)[which], error_variance=error)

    def forward_variance(self, value: Floats, variance: Floats) -> Floats:
        """The error variance in each channel, of a measurement with this variance in the user's units."""
        return variance[None]

    def back(self, centre: Floats) -> Floats:
        """The value that the channels stand for."""
        return centre[0]

    def slopes(self, centre: Floats) -> Floats:
        """The derivative of the value by each channel. For logarithms, it is that of the value's logarithm."""
        return np.ones_like(centre)

    def of_mean(self, centre: Floats, variance: Floats) -> Floats:
        """The channels' variances, adjusted for ``variance`` and ``interval`` of a mean of many profiles."""
        return variance

    def of_profile(self, centre: Floats, variance: Floats) -> Floats:
        """The channels' variances, adjusted in the same way for one profile without its noise."""
        return variance

    def on_scale(self, variance: Floats) -> Floats:
        """The channels' variances as one variance: of the value, its logarithm or its angle."""
        return variance[0]

    def variance(self, centre: Floats, variance: Floats) -> Floats:
        """The mean squared error of ``back(centre)``, in the user's units."""
        return self.on_scale(variance)

    def interval(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The ends of the central 95%."""
        middle, half = self.back(centre), Z95 * np.sqrt(self.on_scale(variance))
        return middle - half, middle + half

    def difference(self, first: Floats, second: Floats) -> Floats:
        return first - second


@dataclass(frozen=True)
class Logarithms(Values):
    """Positive values, fitted as logarithms.

    The estimate is the median, since the mean would grow without bound wherever the logarithm is uncertain.
    """

    name = "log"

    def usable(self, block: Block) -> Block:
        keep = block.value > 0
        dropped = block.dropped + Counter({NOT_POSITIVE: int(np.count_nonzero(~keep))})
        return replace(block.points(keep), dropped=dropped, suspect=block.suspect)

    def forward(self, value: Floats) -> Floats:
        return np.log(value)[None]

    def forward_variance(self, value: Floats, variance: Floats) -> Floats:
        """The log variance of a lognormal error. While it is small, it is the squared relative error."""
        return np.log1p(variance / value / value)[None]

    def back(self, centre: Floats) -> Floats:
        return np.exp(centre[0])

    def variance(self, centre: Floats, variance: Floats) -> Floats:
        v = np.minimum(variance[0], MOST_LOG_VARIANCE)
        return np.exp(2 * centre[0]) * (np.expm1(2 * v) - 2 * np.expm1(v / 2))

    def interval(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        half = Z95 * np.sqrt(np.minimum(variance[0], MOST_LOG_VARIANCE))
        return np.exp(centre[0] - half), np.exp(centre[0] + half)


@dataclass(frozen=True)
class Angles(Values):
    """The cosine and the sine about the mean direction, so that nothing depends on where the circle starts."""

    name = "circular"
    channels = 2

    turn: float  # a whole circle, in the user's units
    start: float  # the lowest angle of a result
    origin: float

    @classmethod
    def of(cls, blocks: Blocks[Block], turn: float, lowest: float) -> Self:
        unturned = cls(turn, -turn / 2 if lowest < 0 else 0.0, 0.0)
        return replace(unturned, origin=float(unturned.back(blocks.total(unturned._resultant))))

    def _resultant(self, block: Block) -> Floats:
        return self.forward(block.value).sum(axis=1)

    @property
    def radian(self) -> float:
        return self.turn / (2 * np.pi)

    def forward(self, value: Floats) -> Floats:
        angle = (value - self.origin) / self.radian
        return np.stack([np.cos(angle), np.sin(angle)])

    def forward_variance(self, value: Floats, variance: Floats) -> Floats:
        """The variances of a wrapped normal error, averaged over the true angles that the measured one allows."""
        s, angle = variance / self.radian**2, (value - self.origin) / self.radian
        lean = np.exp(-3 * s) * np.cos(2 * angle)
        return -np.expm1(-s) * np.stack([1 - lean, 1 + lean]) / 2

    def back(self, centre: Floats) -> Floats:
        return (self.origin + self.radian * np.arctan2(centre[1], centre[0]) - self.start) % self.turn + self.start

    def slopes(self, centre: Floats) -> Floats:
        length = np.hypot(*centre) + 1e-300
        return self.radian * np.stack([-centre[1], centre[0]]) / (length * np.maximum(length, LEAST_STEADINESS))

    def of_mean(self, centre: Floats, variance: Floats) -> Floats:
        """A mean vector is shorter than one, so the same error turns it further."""
        shortfall = np.maximum(LEAST_STEADINESS / (np.hypot(*centre) + 1e-100), 1.0)
        return variance * (shortfall * self.slopes(centre) / self.radian) ** 2

    def of_profile(self, centre: Floats, variance: Floats) -> Floats:
        """A profile whose angles are mostly noise has a short vector too. Any other is near the unit circle."""
        return variance * np.maximum(MOSTLY_NOISE / (np.sum(centre**2 + variance, axis=0) + 1e-100), 1.0)

    def on_scale(self, variance: Floats) -> Floats:
        """A wrapped normal angle of variance s has ``1 - exp(-s)`` in its two channels together."""
        return -(self.radian**2) * np.log1p(-np.minimum(variance.sum(axis=0), -np.expm1(-UNIFORM_VARIANCE)))

    def interval(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The ends are not wrapped, so that the lower end is the lower number."""
        middle, half = self.back(centre), np.minimum(Z95 * np.sqrt(self.on_scale(variance)), 0.475 * self.turn)
        return middle - half, middle + half

    def difference(self, first: Floats, second: Floats) -> Floats:
        return (first - second + self.turn / 2) % self.turn - self.turn / 2


VALUES: dict[str, type[Values]] = {kind.name: kind for kind in (Values, Logarithms, Angles)}
