"""``update``: a fit with further profiles, under the modes and the parameters that it has."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.errors import warn
from xfpca.model.evidence import packed_width
from xfpca.model.roughness import split_evidence
from xfpca.pipeline.data import coasts
from xfpca.pipeline.data.new_profiles import NewProfiles, read_like, scored_from
from xfpca.pipeline.queries.selecting import fitted_places
from xfpca.pipeline.updating import checks as update_checks
from xfpca.pipeline.updating.counts import Tally, counts
from xfpca.pipeline.updating.labels import BothLabels
from xfpca.posterior.scores import POINTS, ScoredProfiles
from xfpca.results import checks, portable, profiles
from xfpca.results.edits import require_unedited, state_of
from xfpca.results.migration import with_room_for_profiles
from xfpca.results.places import columns_of
from xfpca.results.rows import with_blank_rows, with_rows, with_sorted_rows
from xfpca.results.state import FitState, chosen_modes
from xfpca.stats.block import Bools, Floats, Ints

TABLE = ("profile", "model_packed")
Variables = dict[Any, xr.Variable]


@dataclass(frozen=True, eq=False)
class Merge:
    """Where the new profiles go. Each takes the row of the profile that it replaces, or else one at the end."""

    rows: Ints  # for each new profile
    replaces: Bools
    labels: BothLabels
    evidence: xr.Variable  # of the fit's profiles
    new_evidence: Floats
    before: Tally
    given: Tally

    @cached_property
    def after(self) -> Tally:
        return self.before.with_rows(self.rows, self.given)


@computing()
def update(fit: xr.Dataset, ds: Any, variable: Any, keywords: Mapping[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    update_checks.require_whole(fit, state)
    require_unedited(fit, state)
    fit = with_room_for_profiles(fit, state.columns.bands)
    new = scored_from(fit, state, read_like(state, ds, variable, keywords, update_checks.require_comparable))
    merge = merge_of(fit, state, new)
    update_checks.require_no_loss(new, merge.before, merge.rows[merge.replaces])
    labels = merge.labels.joined(merge.rows)
    variables = labels | _put(fit, merge.rows, _measured(state, new, merge.labels.new.time, merge.given))
    places = fitted_places(xr.Dataset(variables), state)
    solved, pvalues = _solved_again(fit, state, new.scored, merge, places)
    attrs = counts(fit, state, new, merge.rows, merge.before, merge.after, places)
    for caution in _cautions(fit, state, new, merge, places[merge.rows], pvalues, attrs):
        warn(caution)
    coords = [name for name in labels if name not in fit.data_vars]
    return _assembled(fit, variables | solved, coords, int(np.sum(~merge.replaces))).assign_attrs(attrs)


def merge_of(fit: xr.Dataset, state: FitState, new: NewProfiles) -> Merge:
    """Match each new profile with the one in the fit that it replaces, if there is one."""
    checks.require(fit, "n_points")
    if "profile" not in fit["n_points"].dims:  # a single profile was selected
        fit = fit.assign(n_points=fit["n_points"].variable.set_dims(["profile", *fit["n_points"].dims]))
    evidence = _table(fit, "model_evidence", "model_residuals", 2 * state.columns.bands)
    new_evidence, labels = new.scored.observed.table(), BothLabels.of(fit, state, new.first)
    before, given = _tally_of_fit(fit, state, evidence), _tally_of_new(state, new)
    contents = partial(_contents, evidence, before), partial(_contents, xr.Variable(TABLE, new_evidence), given)
    rows = labels.held_rows(*contents)
    replaces = rows >= 0
    rows[~replaces] = fit.sizes["profile"] + np.arange(np.count_nonzero(~replaces))
    return Merge(rows, replaces, labels, evidence, new_evidence, before, given)


def _solved_again(
    fit: xr.Dataset, state: FitState, new: ScoredProfiles, merge: Merge, places: Places
) -> tuple[Variables, Floats]:
    """The variables that follow from all the evidence together, and the p-values of the new profiles."""
    rows, replaced, subject = merge.rows, merge.rows[merge.replaces], state.subject
    changed = replace(fitted_places(fit, state)[replaced], series=places.series[replaced]) + places[rows]
    observed = _observed(with_rows(merge.evidence, rows, xr.Variable(TABLE, merge.new_evidence)), places, state)
    solver, variables, pvalues = _posteriors(fit, state, observed, changed, new, rows, merge.after.gross)
    variables |= _put(fit, rows, subject.variables({"outlier_pvalue": pvalues}))
    variables |= _scores(fit, state, variables["model_posterior"], places)
    variables |= subject.variables({f"model_{name}": np.array(values) for name, values in solver.state().items()})
    old, revised = merge.evidence[replaced].values, merge.new_evidence[merge.replaces]
    is_unchanged = merge.replaces.copy()
    is_unchanged[merge.replaces] = np.isclose(old, revised, 1e-9, 1e-12).all(axis=1)
    return variables | with_sorted_rows(fit, rows, merge.new_evidence, is_unchanged), pvalues


def _cautions(
    fit: xr.Dataset, state: FitState, new: NewProfiles, merge: Merge, places: Places, pvalues: Floats, attrs: dict
) -> Iterator[str]:
    """What to warn of. The ``places`` and ``pvalues`` are those of the new profiles, and ``attrs`` the new counts."""
    learnt = fit["outlier_pvalue"][: attrs["profiles_learnt"]].values if "outlier_pvalue" in fit else np.zeros(0)
    yield from coasts.of_inland(state.sea_floor, new.first, places, merge.given.used)
    yield from update_checks.of_record(fit, state, new, merge.before, merge.after)
    yield from update_checks.of_misfit(learnt, pvalues)
    yield from update_checks.of_domain(new)
    yield from update_checks.of_regions(state, places)
    yield from update_checks.of_growth(attrs["profiles_used"], attrs["profiles_learnt"])


def _table(fit: xr.Dataset, name: str, more: str, width: int) -> xr.Variable:
    return checks.joined(fit, name, more, width).astype(np.float64, copy=False)


def _tally_of_fit(fit: xr.Dataset, state: FitState, evidence: xr.Variable) -> Tally:
    """Count the points of the fit's profiles. A gross profile is one that has points, and yet no evidence."""
    points = np.atleast_2d(fit["n_points"].transpose(..., "profile").values).astype(np.int64)
    informed = np.concatenate(Blocks.of_table(evidence.data).map(_has_evidence, state.modes.rank).gather())
    return Tally(dict(zip(state.shown, points, strict=True)), points.any(axis=0) & ~informed)


def _has_evidence(table: Floats, rank: int) -> Bools:
    return np.asarray(checks.finite("model_evidence", table)[:, : packed_width(rank)].any(axis=1))


def _tally_of_new(state: FitState, new: NewProfiles) -> Tally:
    none = np.zeros(len(new.scored.facts))
    points = {
        variable: new.by_variable[variable].facts[:, POINTS] if variable in new.by_variable else none
        for variable in state.shown
    }
    return Tally({variable: x.astype(np.int64) for variable, x in points.items()}, new.scored.gross)


def _contents(evidence: xr.Variable, tally: Tally, rows: Ints) -> Floats:
    """A few numbers for each of these profiles, which differ if their points do."""
    points = np.sum([x[rows] for x in tally.points.values()], axis=0)
    return np.column_stack([np.log1p(points), np.arcsinh(evidence[:, :3][rows].values)])


def _measured(state: FitState, new: NewProfiles, time: Floats, tally: Tally) -> Variables:
    """What the fit keeps of each new profile by itself."""
    observed, subject = new.scored.observed, state.subject
    evidence, residuals = np.split(observed.table(), [packed_width(observed.rank)], axis=1)
    arrays = columns_of(replace(observed.places, time=time)) | {"model_evidence": evidence}
    arrays |= {"model_residuals": residuals} if observed.bands else {}
    points = [subject.variable("n_points", tally.points[variable].astype(np.int32)) for variable in state.shown]
    return subject.variables(arrays) | {"n_points": state.stack(points)}


def _put(fit: xr.Dataset, rows: Ints, new: Variables) -> Variables:
    return {name: with_rows(fit.variables[name], rows, x) for name, x in new.items() if name in fit.variables}


def _observed(evidence: xr.Variable, places: Places, state: FitState) -> Observed:
    if evidence.chunks is None:
        return Observed.of(evidence.values, places, state.columns.bands)
    return Observed(Blocks.of_table(evidence.data), places, state.modes.rank, state.columns.bands)


def _posteriors(
    fit: xr.Dataset, state: FitState, observed: Observed, changed: Places, new: ScoredProfiles, rows: Ints, gross: Bools
) -> tuple[Solver, Variables, Floats]:
    """The solver, all the posteriors, and the p-values of the ``new`` profiles, which are in the ``rows``."""
    rank, bands, width = state.modes.rank, state.columns.bands, state.columns.width
    old = _table(fit, "model_posterior", "model_roughness", bands)
    solver, renewed, solution = state.solver.renewed(observed, changed)
    solved = xr.Variable(
        TABLE, solution.result((width,), old.chunks is not None) if len(renewed) else np.zeros((0, width))
    )

    # One that the solver has left out, as it may one without a position, stands alone.
    table = np.pad(split_evidence(new.observed.table(), rank)[0].posterior().packed(), ((0, 0), (0, bands)))
    is_solved = np.isin(rows, renewed)
    table[is_solved] = solved[np.searchsorted(renewed, rows[is_solved])].values
    table = np.vstack(new.posteriors(Blocks.of_table(table, new.tables.sizes), state.tails).gather())

    others = np.flatnonzero(~gross[renewed] & ~np.isin(renewed, rows))
    fresh = xr.Variable.concat([solved[others], xr.Variable(TABLE, table[:, :-1])], "profile")
    both = with_rows(old, np.r_[renewed[others], rows], fresh).data
    parts = {"model_posterior": both[:, : packed_width(rank)]} | (
        {"model_roughness": both[:, -bands:]} if bands else {}
    )
    return solver, state.subject.variables(parts), table[:, -1]


def _scores(fit: xr.Dataset, state: FitState, posterior: xr.Variable, places: Places) -> Variables:
    """The scores of the modes that the user has kept, with the signs that those now have."""
    modes = chosen_modes(fit, state.modes.rank)
    scores = profiles.scores(state, posterior, places, modes)
    return {name: x if "mode" in fit.dims else x.isel(mode=0) for name, x in scores.items() if name in fit.variables}


def _assembled(fit: xr.Dataset, variables: Variables, labels: list[Any], added: int) -> xr.Dataset:
    """The new fit, in the order of the old.

    It has copies of all that did not change, and none of the old file's encoding.
    """
    everything: Variables = {}
    for name, old in fit.variables.items():
        if name in variables:
            everything[name] = variables[name]
        elif "profile" not in old.dims:
            is_text = old.dtype.kind in "UT"
            everything[name] = portable.label(old.dims, old.values, old.attrs) if is_text else old.compute().copy()
        elif name != "profile":
            everything[name] = with_blank_rows(old, added)
    everything |= variables
    coords = {name: x for name, x in everything.items() if name in fit.coords or name in labels}
    data = {name: x for name, x in everything.items() if name not in coords}
    return xr.Dataset(data, coords, deepcopy(fit.attrs)).drop_encoding()
