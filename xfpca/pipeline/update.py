"""``update``: a fit with further profiles, under the modes and the parameters that it has."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.correlation.solver import Observed, Places, Solver
from xfpca.errors import warn
from xfpca.model.evidence import packed_width
from xfpca.model.roughness import split_evidence
from xfpca.pipeline import coasts, update_checks
from xfpca.pipeline.new_profiles import NewProfiles, read_like, scored_from
from xfpca.pipeline.selecting import fitted_places
from xfpca.pipeline.update_counts import Tally, counts
from xfpca.pipeline.update_labels import BothLabels
from xfpca.posterior.scores import POINTS, Scored
from xfpca.results import checks, portable, profiles
from xfpca.results.edits import require_unedited, state_of
from xfpca.results.migration import with_room_for_profiles
from xfpca.results.places import columns_of
from xfpca.results.rows import with_blank_rows, with_rows, with_sorted_rows
from xfpca.results.state import FitState, chosen_modes
from xfpca.stats.block import Bools, Floats, Ints

TABLE = ("profile", "model_packed")
Variables = dict[Any, xr.Variable]


@computing()
def update(fit: xr.Dataset, ds: Any, variable: Any, keywords: Mapping[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    update_checks.require_whole(fit, state)
    require_unedited(fit, state)
    fit = with_room_for_profiles(fit, state.columns.bands)
    sources = read_like(state, ds, variable, keywords, update_checks.require_comparable)
    new = scored_from(fit, state, sources)
    evidence, table = (
        _table(fit, "model_evidence", "model_residuals", 2 * state.columns.bands),
        new.scored.observed.table(),
    )
    before, given = _tally_of_fit(fit, state, evidence), _tally_of_new(state, new)

    # A new profile goes into the row of the one that it replaces, or else at the end.
    labels, held = BothLabels.of(fit, state, new.first), fit.sizes["profile"]
    rows = labels.held_rows(partial(_contents, evidence, before), partial(_contents, xr.Variable(TABLE, table), given))
    replaces = rows >= 0
    rows[~replaces] = held + np.arange(np.count_nonzero(~replaces))
    update_checks.require_no_loss(new, before, rows[replaces])
    after = before.with_rows(rows, given)
    variables = labels.joined(rows)
    coords = [name for name in variables if name not in fit.data_vars]
    variables |= _put(fit, rows, _measured(state, new, labels.new.time, given))

    places = fitted_places(xr.Dataset(variables), state)
    changed = fitted_places(fit, state)[rows[replaces]]
    changed = replace(changed, series=places.series[rows[replaces]]) + places[rows]
    observed = _observed(with_rows(evidence, rows, xr.Variable(TABLE, table)), places, state)
    solver, posteriors, pvalues = _solved(fit, state, observed, changed, new.scored, rows, after.gross)
    variables |= posteriors | _put(fit, rows, state.subject.variables({"outlier_pvalue": pvalues}))
    variables |= _scores(fit, state, variables["model_posterior"], places)
    variables |= state.subject.variables({f"model_{name}": np.array(x) for name, x in solver.state().items()})
    is_unchanged = replaces.copy()
    is_unchanged[replaces] = np.isclose(evidence[rows[replaces]].values, table[replaces], 1e-9, 1e-12).all(axis=1)
    variables |= with_sorted_rows(fit, rows, table, is_unchanged)

    attrs = counts(fit, state, new, rows, before, after, places)
    learnt = fit["outlier_pvalue"][: attrs["profiles_learnt"]].values if "outlier_pvalue" in fit else np.zeros(0)
    if state.sea_floor:
        attrs |= coasts.counts(state.sea_floor, places, after.used)
    for caution in chain(
        coasts.of_inland(state.sea_floor, new.first, places[rows], given.used),
        update_checks.of_record(fit, state, new, before, after),
        update_checks.of_misfit(learnt, pvalues),
        update_checks.of_domain(new),
        update_checks.of_regions(state, places[rows]),
        update_checks.of_growth(attrs["profiles_used"], attrs["profiles_learnt"]),
    ):
        warn(caution)
    return _assembled(fit, variables, coords, len(places) - held).assign_attrs(attrs)


def held_in(fit: xr.Dataset, state: FitState, new: NewProfiles) -> Ints:
    """For each new profile, the row of the fit that ``update`` would replace, or -1."""
    checks.require(fit, "n_points")
    if "profile" not in fit["n_points"].dims:  # a single profile was selected
        fit = fit.assign(n_points=fit["n_points"].variable.set_dims(["profile", *fit["n_points"].dims]))
    evidence = _table(fit, "model_evidence", "model_residuals", 2 * state.columns.bands)
    ours = partial(_contents, evidence, _tally_of_fit(fit, state, evidence))
    theirs = partial(_contents, xr.Variable(TABLE, new.scored.observed.table()), _tally_of_new(state, new))
    return BothLabels.of(fit, state, new.first).held_rows(ours, theirs)


def _table(fit: xr.Dataset, name: str, more: str, width: int) -> xr.Variable:
    return checks.joined(fit, name, more, width).astype(np.float64, copy=False)


def _tally_of_fit(fit: xr.Dataset, state: FitState, evidence: xr.Variable) -> Tally:
    """A gross profile is one that has points, and yet no evidence."""
    points = np.atleast_2d(fit["n_points"].transpose(..., "profile").values).astype(np.int64)
    informed = np.concatenate(Blocks.of_table(evidence.data).map(_has_evidence, state.modes.rank).gather())
    return Tally(dict(zip(state.shown, points, strict=True)), points.any(axis=0) & ~informed)


def _has_evidence(table: Floats, rank: int) -> Bools:
    return np.asarray(checks.finite("model_evidence", table)[:, : packed_width(rank)].any(axis=1))


def _tally_of_new(state: FitState, new: NewProfiles) -> Tally:
    none = np.zeros(len(new.scored.facts))
    points = {each: new.own[each].facts[:, POINTS] if each in new.own else none for each in state.shown}
    return Tally({each: x.astype(np.int64) for each, x in points.items()}, new.scored.gross)


def _contents(evidence: xr.Variable, tally: Tally, rows: Ints) -> Floats:
    points = np.sum([x[rows] for x in tally.points.values()], axis=0)
    return np.column_stack([np.log1p(points), np.arcsinh(evidence[:, :3][rows].values)])


def _measured(state: FitState, new: NewProfiles, time: Floats, tally: Tally) -> Variables:
    """What the fit keeps of each new profile by itself."""
    observed, subject = new.scored.observed, state.subject
    evidence, residuals = np.split(observed.table(), [packed_width(observed.rank)], axis=1)
    arrays = columns_of(replace(observed.places, time=time)) | {"model_evidence": evidence}
    arrays |= {"model_residuals": residuals} if observed.bands else {}
    points = [subject.variable("n_points", tally.points[each].astype(np.int32)) for each in state.shown]
    return subject.variables(arrays) | {"n_points": state.stack(points)}


def _put(fit: xr.Dataset, rows: Ints, new: Variables) -> Variables:
    return {name: with_rows(fit.variables[name], rows, x) for name, x in new.items() if name in fit.variables}


def _observed(evidence: xr.Variable, places: Places, state: FitState) -> Observed:
    if evidence.chunks is None:
        return Observed.of(evidence.values, places, state.columns.bands)
    return Observed(Blocks.of_table(evidence.data), places, state.modes.rank, state.columns.bands)


def _solved(
    fit: xr.Dataset, state: FitState, observed: Observed, changed: Places, new: Scored, rows: Ints, gross: Bools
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
    """Of the modes that the user has kept, with the signs that they now have."""
    modes = chosen_modes(fit, state.modes.rank)
    scores = profiles.scores(state, posterior, places, modes)
    return {name: x if "mode" in fit.dims else x.isel(mode=0) for name, x in scores.items() if name in fit.variables}


def _assembled(fit: xr.Dataset, variables: Variables, labels: list[Any], added: int) -> xr.Dataset:
    """In the order of the fit, with copies of all else that it has, and without the encoding of its file."""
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
