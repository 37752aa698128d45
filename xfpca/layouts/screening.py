"""Turn one block's stored points into its usable ones, and count the rest."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpca.layouts.known_errors import KnownError
from xfpca.layouts.packing import Packing, single
from xfpca.stats.block import Block, Bools, Floats, Ints

Arrays = dict[str, NDArray[Any]]
Verdict = Callable[[NDArray[Any]], Bools]
INVALID_VALUE, INVALID_LEVEL = "value outside its valid range", "level outside its valid range"


@dataclass(frozen=True, eq=False)
class Screen:
    """What makes a point usable. The flag tests are keyed like the arrays that they apply to."""

    value: Packing
    level: Packing
    shared_levels: bool
    good: Mapping[str, Verdict]
    bad: Mapping[str, Verdict]
    domain: tuple[float, float] | None
    scale: str
    error: KnownError | None = None


def usable_points(arrays: Arrays, rows: Ints, time: Floats, screen: Screen) -> Block:
    """Make a block of the usable points, from the arrays "value", "level", the flags, and any "where" and "error"."""
    return screened(arrays, rows, time, screen)[0]


def screened(arrays: Arrays, rows: Ints, time: Floats, screen: Screen) -> tuple[Block, Ints]:
    """The block of `usable_points`, and the place of each of its points in the arrays."""
    value, level = screen.value.unpack(arrays["value"]), screen.level.unpack(arrays["level"])
    blank, filled = np.isnan(value), screen.value.unwritten(value)
    no_level = ~np.isfinite(level) | screen.level.unwritten(level)
    stray = np.arange(len(value)) >= len(value) - rows[-1]
    # On shared levels, a blank is the only way to say that a profile has no point there.
    padding = ((blank | filled) & (no_level | stray)) | (blank & screen.shared_levels)
    faults = {"no profile id": stray, "missing value": blank, "fill value": filled, "missing level": no_level}
    keep, dropped = ~padding, Counter[str]()
    for cause, fault in (*faults.items(), *_exclusions(arrays, value, level, screen)):
        if count := np.count_nonzero(keep & fault):
            dropped[cause] += int(count)
            keep &= ~fault
    suspect = np.zeros(len(value), bool)
    for name, is_bad in screen.bad.items():
        suspect |= is_bad(arrays[name])
    kept = np.flatnonzero(keep)
    row_size = np.diff(np.searchsorted(kept, np.cumsum(rows[:-1])), prepend=0)
    if "place in dive" in arrays:
        row_size = _in_first_of_dive(row_size, arrays["place in dive"][kept])
    level = level[kept] if screen.domain is None else np.clip(level[kept], *screen.domain)
    known = screen.error.variances(arrays.get("error"), kept) if screen.error else None
    flagged = int(np.count_nonzero(suspect & keep))
    return Block(level, value[kept], row_size, time, dropped, flagged, error_variance=known), kept


def _in_first_of_dive(row_size: Ints, place_in_dive: Ints) -> Ints:
    """The sizes after each dive's first profile with points has given them to the dive's very first profile."""
    measured = np.flatnonzero(row_size)
    first = measured - place_in_dive[np.cumsum(row_size)[measured] - 1]
    moved = np.zeros_like(row_size)
    moved[np.where(np.diff(first, prepend=-1) > 0, first, measured)] = row_size[measured]
    return moved


def _exclusions(arrays: Arrays, value: Floats, level: Floats, screen: Screen) -> Iterator[tuple[str, Bools]]:
    yield "infinite value", np.isinf(value)
    if "where" in arrays:
        yield "excluded by where", ~arrays["where"].astype(bool)
    for name, is_good in screen.good.items():
        yield "flag not in good_flags", ~is_good(arrays[name])
    # After the user's own choices, so that these count the points that are lost to a valid range alone.
    yield INVALID_VALUE, screen.value.invalid(value)
    yield INVALID_LEVEL, screen.level.invalid(level)
    if screen.domain is not None:
        # A level stored as 0.1 in single precision is inside a domain that ends at 0.1; it is then clipped to it.
        low, high = map(single, screen.domain) if arrays["level"].dtype == np.float32 else screen.domain
        yield "level outside the domain", (level < low) | (level > high)
    if screen.scale == "log":
        yield "level not positive, on a log scale", level <= 0
    if screen.scale == "sqrt":
        yield "level negative, on a sqrt scale", level < 0
