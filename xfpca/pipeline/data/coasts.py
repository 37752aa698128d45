"""``sea_floor=``: the relief around the profiles, each profile's place in the water, and what is said of both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.progress import stage
from xfpca.correlation.solver import Places
from xfpca.errors import DataError, XfpcaError
from xfpca.layouts import Source
from xfpca.pipeline.fitting.cautions import named
from xfpca.pipeline.fitting.channels import PreparedVariable
from xfpca.pipeline.options import Options
from xfpca.pipeline.queries.selecting import fitted_positions, has_points, on_profile
from xfpca.results.state import FitState
from xfpca.sea_floor.floor import SeaFloor
from xfpca.sea_floor.reading import relief_around
from xfpca.sea_floor.relief import Relief
from xfpca.sea_floor.vertical import Vertical
from xfpca.stats.block import Block, Bools, Floats

INLAND_CELLS, INLAND_KM = 12, 150.0  # from the water, whichever is less; a relief can lose a fjord of that length
MOSTLY, LOOKED_UP = 0.9, 2000  # the share of the profiles that makes a record one of the sea, and how many are tried


def placed(options: Options, variables: Sequence[PreparedVariable], places: Places) -> tuple[SeaFloor | None, Places]:
    """Read the relief around the profiles, and add each profile's body of water and floor to its place."""
    if not options.has_sea_floor:
        return None, places
    stage("Finding the ways by water")
    source, points = variables[0].source, [variable.points for variable in variables]
    vertical = Vertical.of(source.level_name, source.level_attrs, *variables[0].survey.levels)
    if vertical is None:
        units = source.level_attrs.get("units", "no units")
        raise DataError(
            f"sea_floor= needs levels under water, as depths or pressures, and {source.level_name!r} ({units}) is "
            "neither. Give it the units m or dbar, and positive='down' if it is a depth; or leave sea_floor= out."
        )
    deepest = _deepest(points, vertical.sign)
    degrees = places.degrees[np.isfinite(places.degrees[:, 0] + deepest)]
    if not len(degrees):
        raise DataError("sea_floor= needs profiles with both points and a position. Name latitude= and longitude=.")
    relief = relief_around(options.sea_floor, degrees)
    if not (relief.steps > 0).any() or _is_inland(relief, degrees).mean() > 0.5:
        raise DataError(
            "Most of the profiles lie far from any water of the relief. Check that latitude and longitude are not "
            "swapped, and that the relief's attribute 'positive' is 'up' for elevations and 'down' for depths. "
            "For a lake, give its own depths as sea_floor=."
        )
    sea_floor = SeaFloor.of(relief, vertical, degrees)
    return sea_floor, _with_water(places, sea_floor, deepest)


def in_water(places: Places, sea_floor: SeaFloor | None, points: Sequence[Blocks[Block]]) -> Places:
    """Add the body of water and the floor to the places of new profiles. ``points`` are those of each variable."""
    return places if sea_floor is None else _with_water(places, sea_floor, _deepest(points, sea_floor.vertical.sign))


def _with_water(places: Places, sea_floor: SeaFloor, deepest: Floats) -> Places:
    floor = sea_floor.under_profiles(places.degrees, deepest)
    return replace(places, water=sea_floor.waters_at(places.degrees), floor=floor)


def _deepest(points: Sequence[Blocks[Block]], sign: float) -> Floats:
    """The deepest level of each profile; NaN for one without points."""
    return sign * np.fmax.reduce([np.concatenate(blocks.map(_farthest, sign).gather()) for blocks in points])


def _farthest(block: Block, sign: float) -> Floats:
    farthest, used = np.full(len(block), np.nan), block.row_size > 0
    farthest[used] = np.maximum.reduceat(sign * block.level, block.starts[:-1][used])
    return farthest


def counts(sea_floor: SeaFloor, places: Places, used: Bools) -> dict[str, int]:
    assert places.floor is not None
    depth, floor = sea_floor.relief.depth_at(places.degrees), sea_floor.levels_at(places.degrees)
    return {
        "profiles_on_land": int(np.sum(used & (depth == 0))),
        "profiles_under_floor": int(np.sum(used & (np.abs(places.floor) > 1.000001 * np.abs(floor)))),
    }


def _is_inland(relief: Relief, degrees: Floats) -> Bools:
    inland, cell = relief.depth_at(degrees) == 0, relief.cell_km
    if inland.any():
        inland[inland] = relief.shore.nearest(degrees[inland])[0] > max(min(INLAND_CELLS * cell, INLAND_KM), 2 * cell)
    return inland


def of_inland(sea_floor: SeaFloor | None, source: Source, places: Places, used: Bools) -> list[str]:
    """Cautions on profiles that lie far inland or, after an update, beyond the relief that the fit has kept."""
    if sea_floor is None:
        return []
    relief, degrees, cautions = sea_floor.relief, places.degrees, []
    if (inland := used & _is_inland(relief, degrees)).any():
        cautions.append(
            f"Profiles of {source.name!r} lie far inland, so their positions are probably wrong: "
            f"{named(source, np.flatnonzero(inland))}. They are kept. Correct them, or leave them out with where=."
        )
    if (beyond := used & np.isfinite(degrees[:, 0]) & np.isnan(relief.depth_at(degrees))).any():
        cautions.append(
            f"Profiles of {source.name!r} lie beyond the relief that the fit has kept, where its maps are empty: "
            f"{named(source, np.flatnonzero(beyond))}. They are kept. To map there, fit all the profiles again."
        )
    return cautions


def is_at_sea(fit: xr.Dataset, state: FitState) -> bool:
    """Whether to suggest ``sea_floor=True``.

    Both levels and positions must fit: boreholes have depths, and ships launch balloons.
    """
    subject = state.subject
    vertical = Vertical.of(subject.level, subject.level_attrs, state.frame.low, state.frame.high)
    is_down = subject.level_attrs.get("positive") == "down" or (vertical and vertical.per_unit < 0)
    if state.sea_floor or vertical is None or not (is_down or (vertical.is_pressure and vertical.per_unit == 1)):
        return False
    try:
        degrees = fitted_positions(fit := on_profile(fit, subject.level)[0], state)
    except XfpcaError:  # positions that were not asked for
        return False
    if degrees is None or not len(degrees := degrees[np.isfinite(degrees[:, 0]) & has_points(fit)]):
        return False
    degrees = degrees[:: len(degrees) // LOOKED_UP + 1]
    relief = relief_around(True, degrees, margin=INLAND_CELLS)
    is_wet = relief.depth_at(degrees) > 0  # many coastal stations are not, on so coarse a relief
    return bool(is_wet.mean() >= 0.5 and np.mean(~_is_inland(relief, degrees)) >= MOSTLY)
