"""How much variance lies in annual and daily cycles that the fit does not model, for the hints of ``summary``.

Left in the scores, an annual cycle passes for a long time scale, and a daily one for a short one.
"""

from dataclasses import replace

import numpy as np

from xfpca.correlation.solver import POSITION, Places
from xfpca.model.terms import Terms, unresolved
from xfpca.stats.block import Bools, Floats, Ints

DAYS_IN_YEAR = 365.2425
MOST_SCANNED, RUN = 10_000, 100  # profiles
SAME_FLOAT, SAME_PLACE = 200.0, 20.0  # km. Without series, profiles that lie farther apart may be of two floats
ONE_CLOCK = 0.9  # the mean resultant of the longitudes, under which local times differ too much for one daily cycle
CLEARLY = 8.0  # times what chance explains. For one mode, chance reaches that once in 3,000 records


def day_of(year: float) -> float:
    """The length of a day, on a clock whose year is this long. A model's calendar may have 360 days."""
    return 1.0 if 360 <= year <= 366 else year / DAYS_IN_YEAR


def records_to_scan(places: Places, used: Bools) -> Ints:
    """The rising rows of the timed profiles or, if they are many, of evenly spread runs of them in time."""
    order = places.timeline.order[(used & np.isfinite(places.time))[places.timeline.order]]
    return np.sort(order[np.arange(len(order)) // RUN % (len(order) // MOST_SCANNED + 1) == 0])


def cycle_shares(places: Places, scores: Floats, terms: Terms, year: float | None) -> tuple[float, float]:
    """The shares of the scores' variance in an annual and a daily cycle, beyond chance; zero where it cannot tell."""
    if year is None or len(places) < 10:
        return 0.0, 0.0
    daily, total = (
        replace(terms, cycles=(*terms.cycles, day_of(year)), covariates=()),
        scores.var(axis=0).sum() + 1e-300,
    )
    is_seen = not terms.harmonics and np.ptp(places.time) >= 0.7 * year, not unresolved(places.time, daily)
    return (
        _within_series(places, scores, Terms(harmonics=1, year=year).at(places.time)[:, 1:]) / total
        if is_seen[0]
        else 0.0,
        _between_neighbours(places, scores, daily.at(places.time)[:, -2:]) / total if is_seen[1] else 0.0,
    )


def _within_series(places: Places, scores: Floats, waves: Floats) -> float:
    """The variance that the waves explain, about each series' own mean: stations may open in different seasons."""
    series, counts = np.unique(places.series, return_inverse=True, return_counts=True)[1:]
    table = np.hstack([waves, scores])
    table -= np.column_stack([np.bincount(series, column) / counts for column in table.T])[series]
    explained = table[:, :2] @ np.linalg.lstsq(table[:, :2], table[:, 2:])[0]
    by_chance = 2 * np.sum((table[:, 2:] - explained) ** 2) / max(len(table) - len(counts) - 2, 1)
    return max(float(np.sum(explained**2) - by_chance), 0.0) / len(table)


def _between_neighbours(places: Places, scores: Floats, waves: Floats) -> float:
    """The variance that the waves explain, from the changes between successive profiles of a series at about one place.

    Each float surfaces at its own hour, so differences between floats would pass for a daily cycle. Changes across long
    gaps are larger, so the test uses White's heteroscedastic errors.
    """
    order, position = places.timeline.order, places.keys[:, POSITION]
    moved = np.nan_to_num(np.linalg.norm(np.diff(position[order], axis=0), axis=1))
    paired = np.isfinite(places.timeline.gaps[1:]) & (moved < (SAME_FLOAT if np.ptp(places.series) else SAME_PLACE))
    x, y = (np.diff(table[order], axis=0)[paired] for table in (waves, scores))
    east = np.radians(places.degrees[np.isfinite(places.degrees[:, 1]), 1])
    if len(x) < 10 or (len(east) and abs(np.exp(1j * east).mean()) < ONE_CLOCK):
        return 0.0
    gains = np.linalg.pinv(x.T @ x + np.eye(2)) @ x.T
    slopes, spread = gains @ y, np.cov(waves.T)
    by_chance = np.sum(gains * (spread @ gains), axis=0) @ np.sum((y - x @ slopes) ** 2, axis=1)
    explained = float(np.sum(slopes * (spread @ slopes)))
    return explained - by_chance if explained > CLEARLY * by_chance else 0.0
