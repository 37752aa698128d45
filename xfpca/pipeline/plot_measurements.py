"""``plot.profile`` and ``plot.residuals``: measurements beside their reconstruction, scoring only what is drawn."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts import Source
from xfpca.model.evidence import Posterior, unpack
from xfpca.model.frame import standardise
from xfpca.pipeline.plot_view import View, evenly
from xfpca.pipeline.reading import places_like, read_like
from xfpca.pipeline.selecting import conditioned
from xfpca.posterior.scores import Scored
from xfpca.results import checks, profiles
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
    error: Floats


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
    levels, source = view.levels, read_like(view.fit, view.state, ds, variable, keywords)
    n = len(source.time)
    if isinstance(i, bool) or not isinstance(i, numbers.Integral) or not -n <= int(i) < n:
        raise ArgumentError(f"i={i!r} is not the place of a profile. Give a whole number from 0 to {n - 1}.")
    place = int(i) % n
    solver = view.state.solver  # one in space draws on the fitted profiles, and needs no others
    chosen = _neighbours(source, place) if solver.links_profiles and not solver.uses_positions else np.array([place])
    block, posterior = _scored(view, source, chosen)
    own = chosen == place
    points, alone = block.profiles(own), Posterior(*unpack(posterior[own]))
    z, modes = view.state.model.terms.at(points.time), view.modes_for_points
    estimate, error = profiles.curves_of(view.state, modes, levels, alone, z, standardise(points, view.state.frame))
    labels = {"series": source.labels["series"].values[place]} if "series" in source.labels else {}
    if source.clock and np.isfinite(source.time[place]):
        labels["time"] = source.clock.labels(source.time[[place]])[0]
    return Profile(place, labels, points, estimate[0], error[0])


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
    state, source = view.state, read_like(view.fit, view.state, ds, variable, keywords)
    points_each = checks.count(view.fit, "points_used") / max(checks.count(view.fit, "profiles_used"), 1)
    chosen = _stretches(source, int(np.clip(MOST_POINTS / max(points_each, 1), STRETCHES, MOST_PROFILES)))
    block, posterior = _scored(view, source, chosen)
    if not len(block.level):
        raise DataError(
            f"The profiles taken have no usable point from {state.frame.low:g} to {state.frame.high:g}, the fit's "
            "domain. Check the units of the level, and where= and good_flags=."
        )
    kept = evenly(len(block.level), MOST_POINTS)
    level = block.level[kept].astype(float)
    weights = view.weights(source.time[chosen], posterior[:, : state.model.rank])
    value = block.value[kept] - state.frame.offset - np.vecdot(view.curves(level), weights[block.owner[kept]])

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


def _scored(view: View, source: Source, chosen: Ints) -> tuple[Block, Floats]:
    """The points and packed posteriors of the profiles at rising places. Blocks without any are not read."""
    state, wanted = view.state, np.zeros(len(source.time), bool)
    wanted[chosen] = True
    masks = np.split(wanted, np.cumsum(source.blocks.sizes)[:-1])
    needed = [k for k, mask in enumerate(masks) if mask.any()]
    whole: Blocks[Block] = Blocks([source.blocks.parts[k] for k in needed], tuple(int(masks[k].sum()) for k in needed))
    blocks = whole.map_each(Block.profiles, [masks[k] for k in needed]).persist()
    scored = Scored.of(
        blocks.map(standardise, state.frame), state.model, places_like(view.whole, state, source)[chosen]
    )
    return concatenate(blocks.gather()), np.vstack(scored.posteriors(conditioned(view.whole, state, scored)).gather())
