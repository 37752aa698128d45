"""The depth of the mixed layer by a threshold: de Boyer Montegut et al. (2004), J. Geophys. Res. 109, C12003."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xfpca.derived.columns import Derived, crossing, first_where, interpolated, require_number, rescaled, scattered
from xfpca.derived.fields import Field, Level, with_roles
from xfpca.derived.seawater import Seawater, toolbox
from xfpca.errors import ArgumentError, DataError
from xfpca.stats.block import Block, Floats

THRESHOLDS = {"temperature": 0.2, "density": 0.03}  # K, and kg/m3
STANDARD_NAMES = {"temperature": "temperature", "density": "sigma_theta"}
PURPOSE = "The mixed layer"


@dataclass(frozen=True)
class MixedLayerDepth(Derived):
    """The depth at which a column first differs from its value at ``reference`` by ``threshold``.

    Temperature may differ either way. Potential density must be greater.
    """

    by: str = "temperature"
    threshold: float | None = None
    reference: float = 10.0  # m or dbar, whichever the level measures
    # in the same units; by default twice the reference, or the depth of the gap's top if that is more
    max_gap: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.by, str) or self.by not in THRESHOLDS:
            raise ArgumentError(f"by={self.by!r} is unknown. Choose 'temperature' or 'density'.")
        require_number("reference", self.reference)
        for name in ("threshold", "max_gap"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name))
        if self.by == "density":
            toolbox()

    @property
    def step(self) -> float:
        return self.threshold or THRESHOLDS[self.by]

    def inputs(self, fields: Sequence[Field], cure: str) -> list[Field]:
        return with_roles(fields, ["temperature", "salinity"][: 1 + (self.by == "density")], PURPOSE, cure)

    def levels(self, level: Level, usual: Floats) -> Floats:
        """Levels evenly spaced in log depth, so that a shallow layer is resolved as well as a deep one."""
        per_unit = level.in_sea(PURPOSE).per_unit
        top, bottom = np.min(usual * per_unit), np.max(usual * per_unit)
        if not top <= self.reference < bottom:
            raise DataError(
                f"The fit's levels run from {top:g} to {bottom:g}, and miss the mixed layer's reference at "
                f"{self.reference:g}. Fit with a domain= that holds it, or give another reference=."
            )
        return np.geomspace(self.reference, bottom, len(usual)) / per_unit

    def describe(self, level: Level, fields: Sequence[Field]) -> Field:
        sea, units = level.in_sea(PURPOSE), "K" if self.by == "temperature" else "kg m-3"
        is_thickness = not sea.is_pressure and sea.sign > 0
        standard = f"ocean_mixed_layer_thickness_defined_by_{STANDARD_NAMES[self.by]}" * is_thickness
        return Field("mixed_layer_depth", level.units, standard, f"mixed layer depth by {self.step:g} {units}")

    def __call__(self, level: Level, fields: Sequence[Field], blocks: Sequence[Block]) -> Floats:
        sea = level.in_sea(PURPOSE)
        block, *others = (rescaled(variable, sea.per_unit) for variable in blocks)
        if self.by == "density":
            water, salinity = Seawater(sea, *fields), interpolated(others[0], block.owner, block.level)
            density = water.density(block.value, salinity, water.pressure(block.level), 0)
            block = replace(block, value=density).points(np.isfinite(density))
        else:
            block = replace(block, value=fields[0].celsius(block.value))
        surface = interpolated(block, np.arange(len(block)), np.full(len(block), float(self.reference)))
        change = block.value - surface[block.owner]
        is_past = (change if self.by == "density" else np.abs(change)) >= self.step
        columns, below = first_where(block, is_past & (block.level > self.reference))
        depth = crossing(block, below, surface[columns] + np.sign(change[below]) * self.step)
        top, bottom = block.level[below - 1], block.level[below]
        is_resolved = bottom - top <= (self.max_gap or np.maximum(2 * self.reference, top))
        return scattered(block, columns, depth / sea.per_unit, is_resolved)
