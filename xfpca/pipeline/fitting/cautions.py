"""What a fit has to say about the flaws of its data, in the user's terms."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xfpca.correlation.jumps import jump_time
from xfpca.errors import warn
from xfpca.layouts import Source
from xfpca.layouts.drift import drift_of
from xfpca.likelihood.rough import pilot_of
from xfpca.model.data import Data
from xfpca.model.flaws import (
    looks_interpolated,
    looks_merged,
    looks_skewed,
    reach_of_the_bulk,
    stray_times,
    stuck,
    twins,
)
from xfpca.model.terms import Terms
from xfpca.posterior.pooling import expected_scores
from xfpca.posterior.scores import FINGERPRINT, POINTS, ScoredProfiles
from xfpca.results.state import Variable
from xfpca.stats.block import Block, Floats, Ints

MOST_NAMED = 8
SHORTEST_TREND, MOST_SCANNED = 2.0, 100_000  # years; profiles, among which a jump is looked for
# A point taken for one at a place with which it has the correlation rho is off by 2 (1 - rho) of the field's variance,
# and the fit's errors leave that out. A good map is off by a tenth of the field's spread. Half as much again, added in
# squares, makes its 95% bands hold 92%.
MOST_CORRELATION_LOST = (0.1 / 2) ** 2 / 2
DIRECTION = re.compile(r"(?<![a-z])(direction|azimuth|bearing|heading|(w|wind|cur|h?c)?dir|drct)(?![a-z])")
ANGULAR = re.compile(r"°$|deg(ree)?s?($|[ _]?(t$|true|n$|north|mag|clock|from|\())|arc_?deg|rad(ians?)?$")


def of_record(source: Source, data: Data, scored: ScoredProfiles, has_domain: bool) -> Iterator[str]:
    """Cautions on the flaws of one variable's record, such as duplicates, stuck sensors and stray times."""
    name, frame, gross = source.name, data.frame, scored.gross
    if looks_interpolated(pilot_of(data).sampled, frame):
        yield (
            f"The profiles of {name!r} look interpolated: most points lie on straight lines between a few others. "
            "Their noise then passes for real, and the errors are too small. Fit the measured points instead."
        )
    if not has_domain and (bulk := reach_of_the_bulk(data.sampled)):
        low, high = frame.levels_at(np.array(bulk))
        yield (
            f"Most profiles of {name!r} lie from {low:g} to {high:g}, but others stretch the levels from "
            f"{frame.low:g} to {frame.high:g}, and so rule the modes. Check their units, or give domain=."
        )
    if len(again := twins(scored.facts[:, np.r_[POINTS, FINGERPRINT]], source.time, source.series)):
        yield (
            f"Profiles of {name!r} seem to be given twice, as when a real-time and a delayed file are both opened: "
            f"{named(source, again)}. Duplicates make the errors too small. Leave one of each out."
        )
    if looks_merged(data.sampled):
        yield (
            f"Profiles of {name!r} hold their levels twice, with values a steady step apart, as when a real-time and a "
            "delayed copy are merged. Duplicates make the noise pass for modes. Keep one copy, with where=."
        )
    if (still := stuck(data.sampled)).any():
        # A sample does not know the places of its profiles.
        which = (
            f"about {still.mean():.1%} of them" if data.is_large else named(source, np.flatnonzero(scored.used)[still])
        )
        yield (
            f"Profiles of {name!r} keep one value over most of their levels, as from a stuck sensor: {which}. "
            "They may bend the modes. Leave them out with where=."
        )
    if len(astray := stray_times(np.where(scored.used, source.time, np.nan))):
        yield (
            f"Profiles of {name!r} have a time far from all the others, as from a slip or a fill value: "
            f"{named(source, astray)}. They would rule a trend. Correct those times, or make them missing."
        )
    if gross.any():
        yield (
            f"Profiles of {name!r} lie far outside all the others, as from a broken sensor: "
            f"{named(source, np.flatnonzero(gross))}. They are scored and reconstructed, but shape neither the modes "
            "nor their neighbours. See outlier_pvalue."
        )


def of_trend(source: Source, scored: ScoredProfiles, terms: Terms) -> Iterator[str]:
    """Notes on a trend that comes from a short record, or that may be a jump."""
    places, clock = scored.observed.places, source.clock
    if not terms.trend or clock is None:
        return
    rows = np.flatnonzero(scored.used & ~scored.gross & np.isfinite(places.time))
    if clock.year and np.ptp(places.time[rows]) < SHORTEST_TREND * clock.year:
        yield (
            f"The record of {source.name!r} is shorter than two years. Its trend may be part of a season or of a swing "
            "from year to year, and says little of a longer time."
        )
    elif places.position is None:  # among positions, a change of the fleet would pass for one
        rows = rows[:: len(rows) // MOST_SCANNED + 1]
        z, scores = terms.at(places.time, places.covariates)[rows], expected_scores(scored, rows)
        if (time := jump_time(places.time[rows], places.series[rows], z, scores)) is not None:
            date = str(clock.labels([time])[0])[:10] if clock.calendar else float(f"{time:.6g}")
            yield (
                f"The record of {source.name!r} seems to jump near {date}, as when an instrument changes, and a jump "
                f"passes for a trend. If one took place, give its date, as in steps=[{date!r}]."
            )


def of_directions(source: Source) -> Iterator[str]:
    words = " ".join(str(source.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    units = str(source.attrs.get("units", "")).strip().lower()
    if DIRECTION.search(f"{words} {source.name}".lower()) and (not units or ANGULAR.match(units)):
        yield (
            f"{source.name!r} looks like a direction, but is fitted as a plain number, so that 350 and 10 degrees "
            'average to 180. Give values="circular", or values="linear" if it is meant so.'
        )


def of_skew(source: Source, data: Data) -> Iterator[str]:
    if looks_skewed(data.sampled, data.frame):
        yield f'{source.name!r} is positive and skewed, so its estimates may go negative. Try values="log".'


def of_drift(source: Source, length_km: float | None) -> list[str]:
    """A caution if profiles drift far within one ascent, compared with the length scale of the map.

    It takes one pass, and only if each point has its own position.
    """
    if length_km is None or (drift := drift_of(source.host or source)) is None:
        return []
    profiles, lost, farthest = drift.total(_drift_sums, length_km)
    if lost <= MOST_CORRELATION_LOST * profiles:
        return []
    return [
        f"The profiles of {source.name!r} drift from their first position, by {farthest / profiles:,.1f} km on "
        f"average, and what is mapped has a length scale of {length_km:,.1f} km. Each is taken to stay at that "
        "position, so maps misplace its later points, and their errors are too small. Give each profile one position, "
        "that at the levels that matter most, and fit layers apart with domain= if one position cannot serve them all."
    ]


def _drift_sums(distances: Block, length_km: float) -> Floats:
    """Three sums over the profiles: their count, the correlation that drift costs each, and its farthest drift."""
    distances = distances.profiles(distances.row_size > 0)
    r = distances.value / length_km
    lost = distances.per_profile(1 - (1 + r) * np.exp(-r)) / distances.row_size
    return np.array([len(distances), lost.sum(), np.maximum.reduceat(distances.value, distances.starts[:-1]).sum()])


def cautioned(variable: Variable, cautions: list[str]) -> Variable:
    """Warn of what shows only once the profiles are correlated, and keep it with the variable for the summary."""
    for caution in cautions:
        warn(caution)
    kept = json.dumps([*json.loads(variable.attrs["cautions"]), *cautions])
    return replace(variable, attrs={**variable.attrs, "cautions": kept})


def named(source: Source, places: Ints) -> str:
    """Name some profiles for a message, by their index along ``profile`` and by their ids in the file."""

    def one(place: int) -> str:
        labels = {key: source.labels[key].values[place] for key in ("profile", "series") if key in source.labels}
        known = [
            f"{'id' if key == 'profile' else key} {label}"
            for key, label in labels.items()
            if key != "profile" or str(label) != str(place)
        ]
        return f"{place} ({', '.join(known)})" if known else str(place)

    more = len(places) - MOST_NAMED
    return f"profile {', '.join(map(one, places[:MOST_NAMED]))}" + (f" and {more:,} more" if more > 0 else "")
