"""The table of quantities that have a name, the level of a value, and the user's own function of a column."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, replace
from dataclasses import fields as fields_of
from typing import Any

import numpy as np
import xarray as xr

from xfpca.derived.columns import Derived, crossing, first_where, require_number, rescaled, scattered
from xfpca.derived.fields import Field, Level
from xfpca.derived.mixed_layer import MixedLayerDepth
from xfpca.derived.tropopause import Tropopause
from xfpca.errors import ArgumentError
from xfpca.stats.block import Block, Floats

QUANTITIES: dict[str, Callable[[], Derived]] = {"mixed_layer_depth": MixedLayerDepth, "tropopause": Tropopause}


@dataclass(frozen=True)
class LevelOf(Derived):
    """The level at which a variable first takes ``value``; see ``level_of``."""

    value: float
    max_gap: float | None = None

    def __post_init__(self) -> None:
        require_number("value", self.value, positive=False)
        if self.max_gap is not None:
            require_number("max_gap", self.max_gap)

    def inputs(self, fields: Sequence[Field], cure: str) -> list[Field]:
        return list(fields) if len(fields) == 1 else super().inputs(fields, cure)

    def describe(self, level: Level, fields: Sequence[Field]) -> Field:
        title = f"{level.name} at which {fields[0].name} is {self.value:g} {fields[0].units}".strip()
        return Field(f"level_of_{fields[0].name}", level.units, long_name=title)

    def __call__(self, level: Level, fields: Sequence[Field], blocks: Sequence[Block]) -> Floats:
        block = rescaled(blocks[0], level.outward)
        side = np.sign(block.value - self.value)
        columns, points = first_where(block, block.follows & (side * np.roll(side, 1) <= 0))
        is_resolved = block.level[points] - block.level[points - 1] <= (self.max_gap or np.inf)
        levels = crossing(block, points, np.full(len(points), self.value))
        return scattered(block, columns, level.outward * levels, is_resolved)


def level_of(value: float, *, max_gap: float | None = None) -> Derived:
    """A quantity for ``derive``: the level at which a variable first takes a value, such as the 20 °C isotherm.

    The search starts at the surface, and goes down in water and up in air. Points are joined by straight lines. The
    variable is the one that is named or selected, or else the temperature.

    Parameters
    ----------
    value : float
        In the variable's units. The result is NaN for a profile that never takes it.
    max_gap : float, optional
        In the level's units. The result is NaN where the points on either side lie further apart.

    Examples
    --------
    >>> import xarray as xr, xfpca
    >>> ds = xr.Dataset({"temp": (("cast", "depth"), [[26.0, 22.0, 18.0]])}, {"depth": [0, 50, 100]})
    >>> ds.fpca.derive(xfpca.level_of(20)).values
    array([75.])
    """
    return LevelOf(value, max_gap)


@dataclass(frozen=True)
class OfDataset(Derived):
    """A quantity that the user's function computes from one column's Dataset.

    That Dataset has every level at which any variable has a point, in rising order.
    """

    function: Callable[[xr.Dataset], Any]
    units: str = ""

    def inputs(self, fields: Sequence[Field], cure: str) -> list[Field]:
        return list(fields)

    def describe(self, level: Level, fields: Sequence[Field]) -> Field:
        name = getattr(self.function, "__name__", "")
        name = name if name.isidentifier() else "derived"
        return Field(name, str(self.units), long_name=name.replace("_", " "))

    def __call__(self, level: Level, fields: Sequence[Field], blocks: Sequence[Block]) -> Floats:
        result = np.full(len(blocks[0]), np.nan)
        for k in np.flatnonzero(sum(block.row_size for block in blocks)):
            parts = [block.rows(slice(k, k + 1)) for block in blocks]
            levels = np.unique(np.concatenate([part.level for part in parts]))
            column = {f.name: (level.name, _on(levels, part), f.attrs) for f, part in zip(fields, parts, strict=True)}
            number = np.asarray(self.function(xr.Dataset(column, {level.name: (level.name, levels, level.attrs)})))
            if number.size != 1 or number.dtype.kind not in "biuf":
                raise ArgumentError(
                    f"The function must return one number for a column, or NaN, but gave {number!r:.60}. "
                    f"Reduce over {level.name!r}."
                )
            result[k] = number.item()
        return result


def _on(levels: Floats, column: Block) -> Floats:
    """The column's values on ``levels``: the mean of its points at each, or NaN where it has none."""
    place = np.searchsorted(levels, column.level)
    count = np.bincount(place, minlength=len(levels))
    return np.bincount(place, column.value, len(levels)) / np.where(count, count, np.nan)


def thresholds_of(quantity: Any) -> list[str]:
    """The keywords that a quantity, or its class, takes: those of its fields that have a default."""
    return [field.name for field in fields_of(quantity) if field.default is not MISSING]


def quantity_of(given: Any, keywords: Mapping[str, Any]) -> tuple[Derived, dict[str, Any], list[str]]:
    """Read the first argument of ``derive``.

    Returns the quantity with its thresholds set, the keywords that are not thresholds, and the names of its thresholds.
    """
    quantity: Any
    if isinstance(given, str) and given in QUANTITIES:
        quantity = QUANTITIES[given]()
    elif callable(given) and given is not level_of:
        quantity = given if isinstance(given, Derived) else OfDataset(given)
    else:
        raise ArgumentError(
            f"derive takes the quantity first, and {given!r:.60} is none. Give {', '.join(map(repr, QUANTITIES))}, "
            "xfpca.level_of(value), or a function of one column's Dataset."
        )
    names = thresholds_of(quantity)
    thresholds = {key: value for key, value in keywords.items() if key in names}
    return replace(quantity, **thresholds), {k: v for k, v in keywords.items() if k not in names}, names
