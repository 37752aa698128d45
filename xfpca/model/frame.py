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
    scale: str
    low: float  # the domain, in the user's levels
    high: float
    offset: float  # value = offset + spread * standardised value
    spread: float
    typical_error: float = 0.0  # of a point that has none of its own, unstandardised
    has_levels: bool = True  # if not, every level stands for the middle of the domain

    @classmethod
    def spanning(cls, frames: Sequence["Frame"]) -> "Frame":
        """The first, on a domain that holds them all."""
        frames = [own for own in frames if own.has_levels] or frames
        return replace(frames[0], low=min(own.low for own in frames), high=max(own.high for own in frames))

    @property
    def length(self) -> float:
        """The length of the domain on the scaled axis."""
        forward, _ = SCALES[self.scale]
        return float(forward(self.high) - forward(self.low))

    def unit(self, level: Floats) -> Floats:
        """Levels of the domain, on [0, 1]."""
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
        """``function`` of [0, 1] at the user's levels, along its first axis; NaN outside the domain."""
        slack = 1e-7 * max(abs(self.low), abs(self.high))  # the ends, after rounding to float32
        slack = min(slack, 1e-4 * (self.high - self.low))
        inside = (levels >= self.low - slack) & (levels <= self.high + slack) | (not self.has_levels)
        values = function(self.unit(np.clip(np.where(inside, levels, self.low), self.low, self.high)))
        values[~inside] = np.nan
        return values


def standardise(block: Block, frame: Frame) -> Block:
    level, value, known = frame.unit(block.level), (block.value - frame.offset) / frame.spread, block.error_variance
    if known is not None or frame.typical_error:
        # The fitted noise leaves out the known errors, so a point with none would pass for the most precise of all.
        known = np.full(len(value), np.nan) if known is None else known
        known = np.where(np.isnan(known), frame.typical_error**2, known) / frame.spread**2
    return replace(block, level=level, value=value, error_variance=known)
