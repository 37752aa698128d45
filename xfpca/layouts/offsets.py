"""Dates stored as offsets from an epoch (CF section 4.4), and what xarray gets wrong about them."""

import datetime
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks.process import own_warnings
from xfpca.errors import warn
from xfpca.layouts.packing import DEFAULT_FILLS, applied_fills, declared_fills, stored_dtype
from xfpca.layouts.rules import SINCE
from xfpca.stats.block import Bools, Floats

REFERENCE = re.compile(
    r"(?P<date>[+-]?\d+-\d\d?-\d\d?)"
    r"(?:(?:T|\s+)(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?P<fraction>\.\d+)?)?)?)?"
    r"(?:(?:\s*(?P<sign>[+-])|(?(hour)\s+|$))(?P<zone_hour>\d\d??)"
    r"(?::(?P<zone_minute>\d\d?)|(?P<glued_minute>\d\d))?)?"
)
# The first two differ from the standard calendar by leap seconds only.
NEARLY_STANDARD = ("utc", "tai", "iso8601", "")
LONE_EPOCH = datetime.timedelta(days=366)


def unit_of(attrs: Mapping[Any, Any]) -> str | None:
    """The unit of the offsets, if these are the attributes of offsets."""
    since = SINCE.match(str(attrs.get("units", "")))
    return since[1] if since else None


def respelled(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The units and calendar in a spelling that xarray reads right. It mistakes a time zone that has no sign.

    >>> respelled({"units": "Hours after 2006-1-19 5:3:0 530"})
    {'units': 'hours since 2006-1-19 05:03:00 +05:30'}
    """
    unit, epoch = SINCE.split(attrs["units"], maxsplit=1)[1:]
    parts = REFERENCE.fullmatch(epoch.strip())
    if parts and (parts["zone_hour"] or (parts["hour"] and not parts["minute"])):
        clock = ":".join(f"{int(parts[key] or 0):02}" for key in ("hour", "minute", "second"))
        zone = f"{int(parts['zone_hour'] or 0):02}:{int(parts['zone_minute'] or parts['glued_minute'] or 0):02}"
        epoch = f"{parts['date']} {clock}{parts['fraction'] or ''} {parts['sign'] or '+'}{zone}"
    spelling = {"units": f"{unit.lower()} since {epoch}"}
    if "calendar" in attrs:
        calendar = str(attrs["calendar"]).strip().lower()
        spelling["calendar"] = "standard" if calendar in NEARLY_STANDARD else calendar
    return spelling


def to_dates(numbers: Floats, attrs: Mapping[Any, Any]) -> NDArray[Any]:
    """Decode offsets to datetime64, or to cftime objects with None for gaps. Those that name no dates stay numbers."""
    known = ~np.isnan(numbers)
    dates = _by_xarray(numbers[known] if known.any() else np.zeros(1), respelled(attrs))
    if dates is None:
        # "months since" names no dates in most calendars, but still orders and spaces the profiles.
        return numbers
    times = np.full(numbers.shape, None, dtype=dates.dtype)
    times[known] = dates
    return times


def corrected(times: NDArray[Any], name: Hashable, variable: xr.Variable) -> NDArray[Any]:
    """Dates that xarray decoded from the variable, without those it made of fills, and in the right time zone."""
    if variable.dtype.kind not in "MO" or unit_of(variable.encoding) is None:
        return times
    written = {key: variable.encoding[key] for key in ("units", "calendar") if key in variable.encoding}
    stored = stored_dtype(variable.encoding, np.float64)
    fills = applied_fills(variable.encoding) + declared_fills(variable.attrs)
    missing = np.zeros(len(times), bool)
    for fill in filter(np.isfinite, (*fills, DEFAULT_FILLS.get(stored.str[1:], np.nan))):
        date = _by_xarray(np.array([fill], np.float32 if stored == np.float32 else float), written)
        if date is not None and date.dtype == times.dtype:
            missing |= times == date[0]
    taken, meant = (_by_xarray(np.zeros(1), spelling) for spelling in (written, respelled(written)))
    if taken is None or meant is None:
        return times
    if fills and times.dtype == taken.dtype == object:
        missing |= _lone_epochs(times, taken[0], name)
    known = ~missing & ~pd.isna(times)
    result = np.full(times.shape, None, dtype=times.dtype)
    shift = pd.Timedelta(meant[0] - taken[0])
    result[known] = times[known] + (shift.to_pytimedelta() if times.dtype == object else shift.to_timedelta64())
    return result


def _lone_epochs(times: NDArray[Any], epoch: Any, name: Hashable) -> Bools:
    """Which dates are missing ones that xarray set to the epoch. A true date would have others near it."""
    is_epoch: Bools = times == epoch
    others = np.unique(times[~is_epoch & ~pd.isna(times)] if is_epoch.any() else times[:0])
    if not len(others) or min(abs(others - epoch)) <= max([LONE_EPOCH, *np.diff(others)]):
        return np.zeros(len(times), bool)
    warn(
        f"{is_epoch.sum()} of the dates in {name!r} are {epoch}, far from all the others, and were taken as missing: "
        "xarray gives that date to missing times in this calendar. xfpca.open_profiles tells the two apart."
    )
    return is_epoch


def _by_xarray(numbers: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[Any] | None:
    try:
        with own_warnings("ignore"):
            return xr.coders.CFDatetimeCoder().decode(xr.Variable("time", numbers, dict(attrs))).values
    except (ValueError, OverflowError):
        return None
