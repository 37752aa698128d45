"""The change from the user's units to those of the statistics: levels in [0, 1], and standardised values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xfpca.stats.block import Block, Floats

# For each scale: the function that gives the scaled axis, and its inverse.
SCALES: dict[str, tuple[Callable, Callable]] = {
    "linear": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, np.square),
}


@dataclass(frozen=True)
class Frame:
    """The map from the user's levels to t in [0, 1], by way of a scale, and from values to standardised ones."""

    scale: str
    low: float  # the domain, in the user's levels
    high: float
    offset: float  # value = offset + spread * standardised value
    spread: float
    typical_error: float = 0.0  # the known error given to a point that has none, in the user's units
    has_levels: bool = True  # if not, every level stands for the middle of the domain

    @classmethod
    def spanning(cls, frames: Sequence["Frame"]) -> "Frame":
        """The first of the frames, with a domain that holds the domains of all."""
        frames = [frame for frame in frames if frame.has_levels] or frames
        return replace(frames[0], low=min(frame.low for frame in frames), high=max(frame.high for frame in frames))

    @property
    def length(self) -> float:
        """The length of the domain on the scaled axis."""
        forward, _ = SCALES[self.scale]
        return float(forward(self.high) - forward(self.low))

    def unit(self, level: Floats) -> Floats:
        """The user's levels as t in [0, 1]."""
        forward, _ = SCALES[self.scale]
        if not self.has_levels:
            return np.full(np.shape(level), 0.5)
        return np.clip((forward(level) - forward(self.low)) / self.length, 0.0, 1.0)

    def levels_at(self, t: Floats) -> Floats:
        forward, inverse = SCALES[self.scale]
        return inverse(forward(self.low) + self.length * t)

    def stretch(self, t: Floats) -> Floats:
        """The derivative of the user's level by t."""
        level = np.maximum(self.levels_at(t), self.low)
        return self.length * {"linear": 1 + 0 * level, "log": level, "sqrt": 2 * np.sqrt(np.abs(level))}[self.scale]

    def even_levels(self, count: int) -> Floats:
        """Levels that span the domain, evenly spaced on the scaled axis."""
        forward, inverse = SCALES[self.scale]
        levels = inverse(np.linspace(forward(self.low), forward(self.high), count))
        levels[[0, -1]] = self.low, self.high
        return levels

    def on_levels(self, levels: Floats, function: Callable[[Floats], Floats]) -> Floats:
        """Evaluate a function of t at the user's levels, along its first axis; NaN outside the domain."""
        slack = 1e-7 * max(abs(self.low), abs(self.high))  # so that an end is still inside after rounding to float32
        slack = min(slack, 1e-4 * (self.high - self.low))
        inside = (levels >= self.low - slack) & (levels <= self.high + slack) | (not self.has_levels)
        values = function(self.unit(np.clip(np.where(inside, levels, self.low), self.low, self.high)))
        values[~inside] = np.nan
        return values


def standardise(block: Block, frame: Frame) -> Block:
    level, value, error = frame.unit(block.level), (block.value - frame.offset) / frame.spread, block.error_variance
    if error is not None or frame.typical_error:
        # The fitted noise excludes the known errors, so a point without one would count as the most precise of all.
        error = np.full(len(value), np.nan) if error is None else error
        error = np.where(np.isnan(error), frame.typical_error**2, error) / frame.spread**2
    return replace(block, level=level, value=value, error_variance=error)
