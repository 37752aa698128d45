"""What the user says about the data, and what reading them gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import xarray as xr

from xfpca.blocks.cutting import Column
from xfpca.blocks.passes import Blocks
from xfpca.layouts.arrangement import Arrangement
from xfpca.layouts.clock import Clock
from xfpca.layouts.screening import Screen
from xfpca.stats.block import Block, Floats, Ints


@dataclass(frozen=True, eq=False)
class Selection:
    """The keywords that say what the data are. A name left out is found from the metadata."""

    variable: str | None = None
    level: str | None = None
    time: str | None = None
    profile: str | Sequence[str] | None = None
    series: str | Literal[False] | None = None  # False: all profiles are one series
    where: Any = None
    good_flags: Any = None
    domain: tuple[float, float] | None = None  # low and high, inclusive
    scale: str = "linear"
    latitude: str | None = None
    longitude: str | None = None
    error: float | str | None = None
    joint: bool = False  # whether other variables are read too, with which this one must share each dive's profile


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the points lie in the Dataset, so that further variables can be lined up with them."""

    ds: xr.Dataset
    arrangement: Arrangement
    columns: dict[str, list[Column]]  # those that the screen needs, unread
    screen: Screen
    good_flags: Any


@dataclass(frozen=True, eq=False)
class Source:
    """One variable's profiles, whatever their layout was."""

    name: str
    attrs: dict[str, Any]
    level_name: str
    level_attrs: dict[str, Any]
    layout: str
    blocks: Blocks[Block]
    origin: Origin
    labels: dict[str, xr.Variable]  # loaded, on the dimension "profile"
    time: Floats  # (profile,), on the clock; NaN where unknown
    series: Ints  # (profile,), numbered in the sorted order of the ids
    clock: Clock | None
    lazy: bool
    stored_points: int  # padding included; known without reading a value
    likely_good: tuple[int | str, ...]  # the flags to suggest; empty if the file has none, or some were chosen
    names: dict[str, Any]  # the keywords of Selection that were resolved: level, time, profile, series
    # Who said what the series is. It is "guessed" from a name or from the shape of an array.
    series_origin: Literal["none", "named", "declared", "guessed"] = "none"
    # Whether it came from a column such as Site, or from a file's header. Release 0.1 took neither as a series.
    series_is_implicit: bool = False
    limits: tuple[str, str] = ("", "")  # the valid ranges of the variable and of the level, as their attributes say
    cautions: tuple[str, ...] = ()  # to warn of
    notes: tuple[str, ...] = ()  # for the summary only
    covariates: Floats | None = None  # as in its blocks
    host: "Source | None" = None  # for a variable without levels: one with levels, whose profiles it shares
