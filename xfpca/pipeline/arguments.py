"""The checks on arguments, each with an error that says what would do."""

import datetime
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpca.errors import ArgumentError, LimitError
from xfpca.kernel.estimators import PAPER_BAND
from xfpca.kernel.tuning import NARROWEST_BANDWIDTH
from xfpca.layouts import Clock, Selection
from xfpca.layouts.packing import HUGE_FLOAT
from xfpca.model.frame import SCALES, Frame
from xfpca.stats.block import Floats

USUAL_LEVELS = 101
MOST_GRID_LEVELS = 5001  # a fit holds a covariance on every pair
MOST_LEVELS = 100_001  # of a reconstruction
MOST_MODES_ASKED = 50  # a fit keeps a matrix of this side for each profile
MOST_TIMES = 5_000_000
MOST_PLACES = 20_000_000  # of one map; a quarter-degree globe has a million
MOST_HARMONICS = 12  # and as many cycles
MOST_LAGS = 1000
# pandas takes these for months, quarters and years in a frequency, but in a duration "1MS" is a millisecond.
CALENDAR_STEP = re.compile(r"\s*[\d.]*\s*(M|M[SE]|[QY][SE]?|(?i:mo|mon|months?|yr|years?))\s*")
ANSWER_KEYWORDS = ("level", "time", "series", "latitude", "longitude", "covariates", "over", "period", "stable")


class DataKeywords(TypedDict, total=False):
    """The keywords that say what the data are; ``ds.fpca.fit`` describes them."""

    level: str | None
    time: str | None
    profile: str | Sequence[str] | None
    series: str | Literal[False] | None
    latitude: str | None
    longitude: str | None
    where: Any
    good_flags: Any
    error: float | str | Mapping[str, float | str | None] | None
    domain: tuple[float, float] | None
    scale: str
    grid: Any


def selection_of(variable: str | None, keywords: Mapping[str, Any], others: Collection[str] = ()) -> Selection:
    """Check the keywords that say what the data are.

    ``others`` are the call's further keywords, which are suggested for a misspelt one.
    """
    for name in sorted(keywords.keys() - DataKeywords.__annotations__.keys()):
        known = [*others, *DataKeywords.__annotations__]
        near = get_close_matches(name, known, 1)
        cure = f"Did you mean {near[0]}=?" if near else f"The keywords are {', '.join(known)}."
        raise ArgumentError(f"There is no keyword {name}= here. {cure}")
    scale = one_of("scale", keywords.get("scale", "linear"), SCALES)
    grid_request(keywords.get("grid"))
    names = {name: value for name, value in keywords.items() if name not in ("domain", "scale", "grid")}
    names["error"] = _error(keywords.get("error"))
    return Selection(variable, **names, domain=_domain(keywords.get("domain"), scale), scale=scale)


def refuse_unused(keywords: Collection[str]) -> None:
    """Refuse the further keywords of a question that was given no data to read with them."""
    for name in keywords:
        if name in ("variable", "vertical", "profile", "where", "good_flags", "error"):
            raise ArgumentError(f"{name}= says how to read data, and none were given. Pass them first.")
        near = get_close_matches(name, ANSWER_KEYWORDS, 1)
        cure = f"Did you mean {near[0]}=?" if near else "Leave it out."
        raise ArgumentError(f"There is no keyword {name}= here. {cure}")


def _error(error: Any) -> float | str | None:
    if error is None or isinstance(error, str):
        return error
    if np.ndim(error) or np.asarray(error).dtype.kind not in "iuf":
        raise ArgumentError(
            f"error= takes one number or the name of a variable, not a {type(error).__name__}. "
            "Put errors that vary into the Dataset, as in ds.assign(sigma=...), and give error='sigma'."
        )
    if not 0 <= float(error) < HUGE_FLOAT:
        raise ArgumentError(f"error={float(error):g} is a standard error, so give a finite number, zero or more.")
    return float(error)


def refuse_error(error: Any, subject: str) -> None:
    if error is not None:
        raise ArgumentError(
            f"{subject} treats all points alike, and has no use for error=. Leave that out, or use fit with "
            "method='likelihood'."
        )


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{name}={value!r} is unknown. Choose one of {', '.join(map(repr, choices))}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name}={value!r} must be True or False.")
    return bool(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ArgumentError(f"{name}={value!r} must be a whole number, {least} or more.")
    if int(value) > most:
        raise LimitError(f"{name}={value} is past the limit of {most:,}. Ask for fewer.")
    return int(value)


def as_array(name: str, value: Any, most: int) -> NDArray[Any]:
    """The argument as an array of any type and shape, with at most ``most`` values."""
    # A range is measured before it is written out, which might not fit in memory.
    size = len(value) if isinstance(value, range) else 0
    if size <= most:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise ArgumentError(f"{name}={value!r:.60} is nested unevenly. Give one flat list.") from error
        size = array.size
    if size > most:
        raise LimitError(f"{name}= has {size:,} values, past the limit of {most:,}. Ask for fewer.")
    return array


def finite(name: str, value: Any, most: int) -> Floats:
    """One number or a list of them, as a flat array."""
    array = np.atleast_1d(as_array(name, value, most))
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ArgumentError(f"{name}={value!r:.60} must be a finite number, or a flat list of them.")
    return array.astype(np.float64)


def positive(name: str, value: Any) -> float:
    array = finite(name, value, MOST_LEVELS)
    if array.size != 1 or array[0] <= 0:
        raise ArgumentError(f"{name}={value!r:.60} must be one number above zero.")
    return float(array[0])


def are_two_levels(ends: NDArray[Any]) -> bool:
    return ends.shape == (2,) and ends.dtype.kind in "iuf" and bool(np.isfinite(ends).all() and ends[0] != ends[1])


def _domain(domain: Any, scale: str) -> tuple[float, float] | None:
    if domain is None:
        return None
    ends = as_array("domain", domain, MOST_LEVELS)
    if not are_two_levels(ends):
        raise ArgumentError(f"domain={domain!r:.60} must be two different, finite levels, as in domain=(10, 1000).")
    ends = np.sort(ends)
    if (scale == "log" and ends[0] <= 0) or (scale == "sqrt" and ends[0] < 0):
        raise ArgumentError(f"scale={scale!r} cannot take the level {ends[0]:g}. Raise the low end of domain=.")
    return float(ends[0]), float(ends[1])


def grid_request(grid: Any) -> int | Floats:
    if grid is None:
        return USUAL_LEVELS
    if (given := as_array("grid", grid, MOST_GRID_LEVELS)).ndim == 0:
        return whole("grid", given.item(), 2, MOST_GRID_LEVELS)
    levels = finite("grid", grid, MOST_GRID_LEVELS)
    if len(np.unique(levels)) < len(levels):
        raise ArgumentError("grid= names a level twice. Give each level once.")
    return levels


def output_grid(grid: Any, frame: Frame) -> Floats:
    request = grid_request(grid)
    levels = frame.even_levels(request) if isinstance(request, int) else request
    if np.isnan(frame.on_levels(levels, np.positive)).all():
        raise ArgumentError(
            f"No level of grid= lies in the domain, {frame.low:g} to {frame.high:g}. Give levels in the data's units."
        )
    return levels


def unit_bandwidth(bandwidth: Any, frame: Frame, name: str = "bandwidth") -> float | None:
    """Check a bandwidth in the units of the scaled axis, and return it as a share of the domain."""
    if bandwidth is None:
        return None
    h = positive(name, bandwidth) / frame.length
    if not NARROWEST_BANDWIDTH * (1 - 1e-9) <= h <= 1 + 1e-9:
        raise ArgumentError(
            f"{name}={h * frame.length:g} must lie between {NARROWEST_BANDWIDTH * frame.length:.3g} and "
            f"{frame.length:.3g}, the length of the domain on the {frame.scale} axis. Leave it out to have it chosen."
        )
    return h


def lag_request(lags: Any, clock: Clock | None = None) -> int | Floats | None:
    """A count of lags, or the positive ones among those given, in the units of the clock."""
    if lags is None:
        return None
    if isinstance(lags, numbers.Integral):
        return whole("lags", lags, 1, MOST_LAGS)
    values = np.unique(_spans("lags", as_array("lags", lags, MOST_LAGS), clock))
    if values[0] < 0 or values[-1] == 0:
        raise ArgumentError("lags= must hold a lag above zero, and none below: the correlation is the same both ways.")
    return values[values > 0]


def periods(cycles: Any, clock: Clock | None = None) -> tuple[float, ...]:
    """Check ``cycles=``, and return its periods in the units of the clock."""
    if cycles is None or not (given := as_array("cycles", cycles, MOST_HARMONICS)).size:
        return ()
    values = _spans("cycles", given, clock)
    if values.min() <= 0 or len(set(values)) < len(values):
        raise ArgumentError("cycles= must hold distinct periods above zero, as in cycles=['1D', '12h'].")
    return tuple(values.tolist())


def _spans(name: str, given: NDArray[Any], clock: Clock | None) -> Floats:
    """Lengths of time in the units of the clock, from numbers in those units and from durations such as "12h"."""
    items = list(given.ravel()) if given.dtype.kind == "m" else given.ravel().tolist()
    spans = np.reshape([_span(name, item, clock) for item in items], given.shape)
    return finite(name, spans.tolist(), MOST_LAGS)


def _span(name: str, item: Any, clock: Clock | None) -> Any:
    if not isinstance(item, str | datetime.timedelta | np.timedelta64):
        return item
    if isinstance(item, str):
        with suppress(ValueError):  # numpy turns the 1 of [1, "12h"] into text, which pandas would take for 1 ns
            return float(item)
        if CALENDAR_STEP.fullmatch(item):
            raise ArgumentError(
                f"{name}= holds {item!r}, but months and years have no fixed length. Give days, as in '30D'. "
                "For the annual cycle and its parts, use harmonics=."
            )
    try:
        duration = pd.to_timedelta([item]).to_numpy()
    except ValueError as error:
        raise ArgumentError(f"{name}= holds {item!r:.60}. Give numbers of days, or durations such as '12h'.") from error
    if name == "cycles" and clock and clock.year is None:
        raise ArgumentError(f"The times are numbers in {clock.units!r}, so give cycles= as such numbers too.")
    return float((clock.numbers(duration) if clock and not clock.calendar else duration / np.timedelta64(1, "D"))[0])


def band_of(band: Any, estimator: str) -> float:
    if band is not None and estimator != "merged":
        raise ArgumentError(f'band= belongs to "merged", and means nothing to {estimator!r}. Leave it out.')
    return PAPER_BAND if band is None else positive("band", band)
