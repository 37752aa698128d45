"""``plot.profile`` and ``plot.residuals``: measurements beside their reconstruction, scoring only what is drawn."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts import Source
from xfpca.model.mending import without_copies_and_fills
from xfpca.model.survey import survey
from xfpca.pipeline import coasts
from xfpca.pipeline.new_profiles import places_like, read_like, scored_together
from xfpca.pipeline.plot_view import View, evenly
from xfpca.pipeline.selecting import conditioned
from xfpca.posterior.quantity import SKEWED_ROWS, settings_of
from xfpca.results import checks
from xfpca.results.profiles import Answer
from xfpca.results.state import Variable
from xfpca.stats.block import Block, Floats, Ints, concatenate

NEIGHBOURS = 250  # on each side in time, which inform one profile
MOST_POINTS = 200_000  # of which residuals are taken
MOST_PROFILES = 10_000
STRETCHES = 20
MOST_BINS = 30
POINTS_IN_BIN = 100  # on average; fewer cannot place the ends of a 95% range
FEWEST_IN_BIN = 20


@dataclass(frozen=True, eq=False)
class Profile:
    place: int
    labels: dict[str, Any]  # its series and time, where it has them
    points: Block
    estimate: Floats  # on the view's levels
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Residuals:
    level: Floats  # (point,)
    value: Floats
    bin_level: Floats  # (bin,)
    quantiles: Floats  # (bin, [2.5%, 50%, 97.5%])
    profiles: int  # that were taken
    out_of: int


@computing()
def profile(view: View, ds: Any, i: Any, variable: str | None, keywords: Mapping[str, Any]) -> Profile:
    levels, sources = view.levels, read_like(view.state, ds, variable, keywords)
    source = next(iter(sources.values()))
    n = len(source.time)
    if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not -n <= int(i) < n:
        raise ArgumentError(f"i={i!r} is not the place of a profile. Give a whole number from 0 to {n - 1}.")
    place = int(i) % n
    solver = view.state.solver  # one that draws on the fitted profiles needs no other new ones
    chosen = _neighbours(source, place) if solver.links_profiles and not solver.draws_on_fitted else np.array([place])
    block, posterior = _scored(view, sources, chosen)
    points, answer = block.profiles(chosen == place), partial(view.state.only.curves, levels, SKEWED_ROWS)
    ((estimate, _, _, *ends),) = Answer(
        answer, (len(SKEWED_ROWS), len(levels)), view.modes_for_points, columns=view.state.columns
    ).of(posterior[chosen == place], settings_of(points), points)
    labels = {"series": source.labels["series"].values[place]} if "series" in source.labels else {}
    if source.clock and np.isfinite(source.time[place]):
        labels["time"] = source.clock.labels(source.time[[place]])[0]
    return Profile(place, labels, points, estimate, *ends)


def _neighbours(source: Source, place: int) -> Ints:
    if np.isnan(source.time[place]):
        return np.array([place])
    others = np.flatnonzero((source.series == source.series[place]) & np.isfinite(source.time))
    others = others[np.argsort(source.time[others], kind="stable")]
    middle = int(np.flatnonzero(others == place)[0])
    return np.sort(others[max(middle - NEIGHBOURS, 0) : middle + NEIGHBOURS + 1])


@computing()
def residuals(view: View, ds: Any, variable: str | None, keywords: Mapping[str, Any]) -> Residuals:
    """Measured less reconstructed, in all profiles or, if they are many, in evenly spread stretches of time."""
    state, fitted, sources = view.state, view.state.only, read_like(view.state, ds, variable, keywords)
    source, scale = next(iter(sources.values())), fitted.values
    points_each = checks.count(fitted.record, "points_used") / max(checks.count(fitted.record, "profiles_used"), 1)
    chosen = _stretches(source, int(np.clip(MOST_POINTS / max(points_each, 1), STRETCHES, MOST_PROFILES)))
    block, posterior = _scored(view, sources, chosen)
    if not len(block.level):
        raise DataError(
            f"The profiles taken have no usable point from {state.frame.low:g} to {state.frame.high:g}, the fit's "
            "domain. Check the units of the level, and where= and good_flags=."
        )
    kept = evenly(len(block.level), MOST_POINTS)
    level = block.level[kept].astype(float)
    weights = view.weights(
        Places(block.time, source.series[chosen], covariates=block.covariates), posterior[:, : state.modes.rank]
    )
    expected = scale.back(np.vecdot(fitted.shapes(level), weights[block.owner[kept]]))
    value = (
        np.log(block.value[kept] / expected) if scale.name == "log" else scale.difference(block.value[kept], expected)
    )

    count = int(np.clip(len(level) // POINTS_IN_BIN, 1, MOST_BINS))
    bins = np.minimum((state.frame.unit(level) * count).astype(np.int64), count - 1)
    filled = [bins == b for b in np.flatnonzero(np.bincount(bins) >= FEWEST_IN_BIN)]
    middles = np.array([np.median(level[own]) for own in filled])
    quantiles = np.array([np.quantile(value[own], [0.025, 0.5, 0.975]) for own in filled]).reshape(-1, 3)
    return Residuals(level, value, middles, quantiles, len(chosen), len(source.time))


def _stretches(source: Source, most: int) -> Ints:
    n, length = len(source.time), most // STRETCHES
    if n <= most:
        return np.arange(n)
    starts = evenly(n - length + 1, STRETCHES)
    return np.unique(np.lexsort((source.time, source.series))[starts[:, None] + np.arange(length)])


def _scored(view: View, sources: Mapping[Variable, Source], chosen: Ints) -> tuple[Block, Floats]:
    """The shown variable's points, and the packed posteriors, of the profiles at rising places."""
    state, first = view.state, next(iter(sources.values()))
    points = {}
    for own, source in sources.items():
        taken = _taken(source, chosen).persist()
        points[own] = without_copies_and_fills(taken, taken.total(survey), source.name)[0].map(own.values.usable)
    places = coasts.in_water(places_like(view.whole, state, first)[chosen], state.sea_floor, list(points.values()))
    _, scored = scored_together(state, points, places)
    absent = Block(np.zeros(0), np.zeros(0), np.zeros(len(chosen), np.int64), places.time, covariates=places.covariates)
    block = concatenate(points[state.only].gather()) if state.only in points else absent
    return block, np.vstack(scored.posteriors(conditioned(view.whole, state, scored)).gather())


def _taken(source: Source, chosen: Ints) -> Blocks[Block]:
    """Blocks without any of those profiles are not read."""
    wanted = np.zeros(len(source.time), bool)
    wanted[chosen] = True
    masks = np.split(wanted, np.cumsum(source.blocks.sizes)[:-1])
    needed = [k for k, mask in enumerate(masks) if mask.any()]
    whole: Blocks[Block] = Blocks([source.blocks.parts[k] for k in needed], tuple(int(masks[k].sum()) for k in needed))
    return whole.map_each(Block.profiles, [masks[k] for k in needed])
