"""What ``update`` refuses, and the signs that new profiles call for a new fit."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, DataError
from xfpca.layouts import Clock, Source
from xfpca.layouts.clock import GREGORIAN
from xfpca.model.flaws import twins
from xfpca.pipeline.data.new_profiles import NewProfiles, other_units, outside_domain, same_units
from xfpca.pipeline.data.vertical import conversion_of
from xfpca.pipeline.updating.counts import Tally
from xfpca.posterior.scores import FINGERPRINT, POINTS
from xfpca.results import checks
from xfpca.results.state import FitState, Variable
from xfpca.stats.block import Floats, Ints

ODD = 0.01  # a p-value below this
MORE_ODD, BY_CHANCE, FEWEST_ODD = 0.2, 1e-4, 4  # the rise in the share of odd profiles that counts, unless by luck
MORE_OUTSIDE = 0.1  # of the points, beyond the domain; or of the profiles, beyond the regions
GROWTH = 3


def require_whole(fit: xr.Dataset, state: FitState) -> None:
    if len(state.shown) < len(state.variables):
        names = [variable.subject.name for variable in state.variables]
        raise ArgumentError(
            f"This fit is a selection from one of {names}, which share their scores. Update the whole fit, and select "
            "the variables afterwards."
        )
    checks.require(fit, "model_time", "n_points")
    if fit["model_time"].dims != ("profile",):
        raise ArgumentError(
            "The fit's profiles do not lie along 'profile', as after swap_dims, rename or the selection of a single "
            "one. Update the fit first, and do that afterwards."
        )


def require_comparable(state: FitState, sources: Mapping[Variable, Source]) -> None:
    """Refuse other units and other kinds of time. ``transform`` only warns, but here they would stay in the fit."""
    for variable, source in sources.items():
        subject = variable.subject
        for name, new_units, units in other_units(variable, source):
            raise DataError(
                f"{name!r} is in {new_units!r}, but the fit is in {units!r}. Convert it, and set its units attribute "
                f"to {units!r}. If the two are the same unit, set the attribute alone."
            )
        if subject.clock and source.clock and not _same_clock(subject.clock, source.clock):
            raise DataError(
                f"The new profiles' times are {_in_words(source.clock)}, but the fit's are {_in_words(subject.clock)}. "
                "Convert them first, or name other times with time=."
            )


def _same_clock(ours: Clock, theirs: Clock) -> bool:
    if ours.calendar or theirs.calendar:
        return ours.calendar == theirs.calendar or {ours.calendar, theirs.calendar} <= GREGORIAN
    return ours.year == theirs.year and (ours.year is not None or same_units(ours.units, theirs.units))


def _in_words(clock: Clock) -> str:
    return f"dates in the {clock.calendar} calendar" if clock.calendar else f"plain numbers (units {clock.units!r})"


def require_no_loss(new: NewProfiles, before: Tally, replaced: Ints) -> None:
    """Refuse to replace a profile by one that lacks a variable, since its evidence is of all its variables together."""
    for variable, points in before.points.items():
        if variable not in new.sources and (count := np.count_nonzero(points[replaced])):
            raise DataError(
                f"The new profiles lack {variable.subject.name!r}, which the fit holds for {count:,} of those that "
                "they would replace. Give all the variables of those profiles, or leave those profiles out."
            )


def of_record(fit: xr.Dataset, state: FitState, new: NewProfiles, before: Tally, after: Tally) -> Iterator[str]:
    source = new.first
    if emptied := np.count_nonzero(before.used & ~after.used[: len(before.used)]):
        yield (
            f"Profiles of the fit were replaced by versions with no usable point: {emptied:,} of them. To keep the "
            "old versions, remove those profiles from the new data, since a mask only empties them."
        )
    if again := len(twins(new.scored.facts[:, np.r_[POINTS, FINGERPRINT]], source.time, source.series)):
        yield (
            f"The new data seem to hold profiles twice, as when a real-time and a delayed file are both opened: "
            f"{again:,} of them. Duplicates make the errors too small. Update with one file, and then with the other."
        )
    if state.solver.links_profiles and ("series" in fit.variables) != ("series" in source.labels):
        yield (
            f"Only the {'fitted' if 'series' in fit.variables else 'new'} profiles name their station or float, so the "
            "others are taken as a series of their own. If that is wrong, give both a coordinate 'series'."
        )


def of_misfit(fitted: Floats, pvalues: Floats) -> Iterator[str]:
    """A warning if far more of the new p-values are small than of those that the modes were learnt from."""
    fitted, pvalues = fitted[np.isfinite(fitted)], pvalues[np.isfinite(pvalues)]
    # Format 1 keeps no p-values, and its Gaussian tails make ordinary profiles look odd.
    usual = max(float(np.mean(fitted < ODD)), ODD) if len(fitted) else MORE_ODD
    odd, count = int(np.sum(pvalues < ODD)), len(pvalues)
    if odd >= max((usual + MORE_ODD) * count, FEWEST_ODD) and bdtrc(odd - 1, count, usual) < BY_CHANCE:
        yield (
            f"The new profiles fit the model clearly worse than the fitted ones did: {odd:,} of {count:,} have a "
            f"p-value below {ODD:g}. Check their calibration and flags. If they are right, fit all the profiles again."
        )


def of_domain(new: NewProfiles) -> Iterator[str]:
    """A warning if a clearly larger share of the new points lies outside the domain than did of the fitted ones."""
    for variable, survey in new.surveys.items():
        outside, before = outside_domain(survey.dropped), outside_domain(checks.mapping(variable.record, "dropped"))
        share = outside / max(outside + survey.points, 1)
        usual = before / max(before + checks.count(variable.record, "points_used"), 1)
        if share > usual + max(MORE_OUTSIDE, min(usual, 1 - usual) / 2):
            yield (
                f"{share:.0%} of the new points of {variable.subject.name!r} lie outside the fit's domain, "
                f"{variable.frame.low:g} to {variable.frame.high:g}, and were left out. To use them, fit all the "
                f"profiles again.{conversion_of(new.sources[variable])}"
            )


def of_regions(state: FitState, places: Places) -> Iterator[str]:
    if (beyond := int(state.solver.is_beyond(places).sum())) > MORE_OUTSIDE * len(places):
        yield (
            f"{beyond:,} of the {len(places):,} new profiles lie beyond the fit's regions, where its correlation was "
            "not learnt. To map those places well, fit all the profiles again."
        )


def of_growth(used: int, learnt: int) -> Iterator[str]:
    if used >= GROWTH * learnt:
        yield (
            f"The fit now holds {used:,} profiles, but its modes were learnt from {learnt:,}. "
            "Fit all the profiles again, for better modes and smaller errors."
        )
