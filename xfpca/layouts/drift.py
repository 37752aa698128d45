"""How far each point lies from the position of its profile, where points have positions of their own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.layouts.flags import FlagTest
from xfpca.layouts.labels import flags_of
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.positions import LIMITS, along_time, degrees_per_unit, position_names, positions_of
from xfpca.layouts.screening import Arrays, Screen, screened
from xfpca.layouts.source import Source
from xfpca.layouts.values import clean
from xfpca.stats.block import Block, Floats, Ints

EARTH = 6371.0  # km


def drift_of(source: Source) -> Blocks[Block] | None:
    """The usable points that have a position, with their distances in km as values. Nothing is read yet.

    None if the data hold no more than one position for each profile.
    """
    if source.host or (position := positions_of(source)) is None:
        return None
    origin, names = source.origin, position_names(source)
    ds, arrangement = along_time(origin.ds, source.names.get("time")), origin.arrangement
    variables = {keyword: ds.variables[name] for keyword, name in zip(LIMITS, names, strict=True) if name in ds}
    if len(variables) < len(LIMITS) or not any(map(arrangement.varies_within, variables.values())):
        return None
    flags = {
        f"position flag {flag.name}": flag
        for name in names
        for flag in flags_of(ds, name, "position", arrangement, origin.good_flags)
    }
    needed = variables | {key: flag.variable for key, flag in flags.items()}
    columns = origin.columns | {key: arrangement.columns(variable) for key, variable in needed.items()}
    scales = [(packing_of(variable), degrees_per_unit(keyword, variable)) for keyword, variable in variables.items()]
    shared = origin.screen, scales, {key: f.is_void for key, f in flags.items()}
    repeated = ([argument] * len(arrangement.rows) for argument in shared)
    return arrangement.map(_distances, columns, arrangement.split(source.time), arrangement.split(position), *repeated)


def _distances(
    arrays: Arrays,
    rows: Ints,
    time: Floats,
    position: Floats,
    screen: Screen,
    scales: Sequence[tuple[Packing, float]],
    flag_tests: dict[str, FlagTest],
) -> Block:
    block, kept = screened(arrays, rows, time, screen)
    degrees = np.column_stack(
        [factor * clean(arrays[key][kept], packing) for key, (packing, factor) in zip(LIMITS, scales, strict=True)]
    )
    low, high = np.transpose(list(LIMITS.values()))
    # A position beyond the limits is a fill value that the file does not declare.
    placed = ((degrees >= low) & (degrees <= high)).all(axis=1) & np.isfinite(position[block.owner, 0])
    for key, is_void in flag_tests.items():
        placed &= ~is_void(arrays[key][kept])
    block = block.points(placed)
    return replace(block, value=_chord(degrees[placed].astype(np.float64), position[block.owner]))


def _chord(one: Floats, other: Floats) -> Floats:
    """The straight distance in km between rows of latitude and longitude, by the haversine formula."""
    north, east = np.sin(np.radians(one - other).T / 2) ** 2
    return 2 * EARTH * np.sqrt(north + np.cos(np.radians(one[:, 0])) * np.cos(np.radians(other[:, 0])) * east)
