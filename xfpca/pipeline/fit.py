"""``fit``: fit each variable alone, find the scores that they share, correlate those, and label it all."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.progress import showing, stage
from xfpca.blocks.running import computing
from xfpca.correlation.choice import choose, choose_in_space, dependence_of
from xfpca.correlation.offsets import with_offsets
from xfpca.correlation.seasons import cycle_shares
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError, XfpcaError, warn
from xfpca.layouts import Selection, Source
from xfpca.layouts.positions import positions_of
from xfpca.model.frame import Frame
from xfpca.model.joint import Modes
from xfpca.model.standard_errors import Errors
from xfpca.model.terms import Terms, terms_for
from xfpca.pipeline import arguments, cautions, variables
from xfpca.pipeline.fit_alone import Alone, Measured, fitted_alone, record_of, with_help
from xfpca.pipeline.options import Options
from xfpca.pipeline.reading import places_of
from xfpca.posterior.pooling import covariance_of, pooled
from xfpca.posterior.quantity import Channel
from xfpca.posterior.scores import Scored
from xfpca.results import fit as results
from xfpca.results.state import FitState, Variable


@computing()
def fit(ds: xr.Dataset, variable: Any, options: Options, keywords: Mapping[str, Any]) -> xr.Dataset:
    with showing(options.progress):
        read = read_for_fit(ds, variable, options, keywords)
        return fit_of(read, variables.is_list(variable), options, keywords.get("grid"))


def read_for_fit(
    ds: xr.Dataset, variable: Any, options: Options, keywords: Mapping[str, Any]
) -> list[tuple[Selection, Source]]:
    listed, own_keywords = variables.is_list(variable), [field.name for field in fields(options)]
    if options.weights and not listed:
        raise ArgumentError("weights= weighs the variables of a list against each other. With one, leave it out.")
    return variables.read_together(
        ds, variables.selections_of(variables.names_of(ds, variable), keywords, own_keywords)
    )


def fit_of(read: Sequence[tuple[Selection, Source]], listed: bool, options: Options, levels: Any) -> xr.Dataset:
    """``levels`` is the user's ``grid=``."""
    source, names = read[0][1], [own.name for _, own in read]
    places = places_of(source, options.space)
    kinds, weights = (variables.for_each(key, getattr(options, key), names) for key in ("values", "weights"))
    measured = [Measured.of(*own, kind) for own, kind in zip(read, kinds, strict=True)]
    grid = arguments.output_grid(levels, Frame.spanning([own.channels[0].frame for own in measured]))
    terms, year = _terms(measured, options), source.clock.year if source.clock else None

    alone, modes = _with_shared_modes(measured, terms, places, options, weights, listed)
    channels = list(chain(*alone))
    scored, shown = (
        pooled([own.scored for own in channels], modes.shares, len(channels)),
        _modes_shown(modes.rank, options.n_modes),
    )

    stage(f"Correlating them in {'space' if options.space else 'time'}")
    lags, observed, timed, spaced = arguments.lag_request(options.lags, source.clock), scored.observed, None, None
    ordinary = scored.used & ~scored.gross
    if options.space:
        solver, observed, spaced, pairs = choose_in_space(observed, modes, year, options.correlation != "none")
    else:
        solver, timed, pairs = choose(observed, ordinary, modes, options.correlation, lags)

    errors = {}
    for own, share in zip(channels, modes.shares, strict=True):
        has_it = own.scored.used & ~own.scored.gross
        its_pairs = pairs if np.array_equal(has_it, ordinary) else dependence_of(solver, places, has_it, modes)
        errors[own] = own.estimate.errors(with_offsets(share.dependence(its_pairs), own.scored.observed, own.model))
    relative, score_errors = modes.errors(list(errors.values()), pairs, int(ordinary.sum()))
    conditioned = solver.condition(observed)
    fitted = _variables(measured, alone, modes, errors, options, listed)
    if spaced:
        length_km = float(np.average(spaced.length, weights=modes.variances))
        fitted[0] = cautions.cautioned(fitted[0], cautions.of_drift(source, length_km))
    state = FitState(fitted, fitted, listed, listed, score_errors, solver, scored.tails(conditioned))
    converged = all(own.estimate.fitted.converged for own in channels) and all(
        each.converged for each in (timed, spaced) if each
    )
    if not converged:
        name = state.subject.name
        warn(f"The fit of {name!r} did not converge. Try another scale=, noise='constant' or method='kernel'.")

    lazy, worth = any(own.lazy for _, own in read), pairs.effective_size(int(ordinary.sum()), modes.variances)
    shared = results.of_modes(state, relative, shown) | scored.arrays(conditioned, state.tails, lazy)
    shared |= {"converged": converged} | (results.of_time(timed, worth, shown) if timed else {})
    shared |= results.of_space(state, spaced, places, worth, shown) if spaced else {}
    curves = [
        results.of_variable(state, one, [errors[own] for own in its], grid, shown)
        | {"n_points": its[0].scored.counts(lazy)}
        for one, its in zip(fitted, alone, strict=True)
    ]
    attrs = {"method": options.method, "n_modes": shown} | _counts(source, fitted, scored)
    attrs |= {"correlation": timed.kind if timed else "space" if spaced else "none"}
    attrs |= _of_cycles(channels, year) | _of_positions(source, scored, options.space)
    return results.assemble(state, source, grid, shared, curves, attrs)


def _with_shared_modes(
    measured: Sequence[Measured], terms: Terms, places: Places, options: Options, weights: list[Any], listed: bool
) -> tuple[list[list[Alone]], Modes]:
    """Each variable's channels, fitted, and the modes that they share."""
    count = sum(own.values.channels for own in measured)
    each = replace(options, n_modes=options.n_modes and -(-options.n_modes // count))
    alone = [fitted_alone(own, terms, places, each, options.space or len(measured) > 1) for own in measured]
    alone = [[with_help(own, list(chain(*alone)), options) for own in its] for its in alone]
    sizes = list(chain(*map(_weights, alone, weights))) if listed or count > 1 else [1.0]
    channels = list(chain(*alone))
    return alone, Modes.of([own.model for own in channels], sizes, covariance_of([own.scored for own in channels]))


def _variables(
    measured: Sequence[Measured],
    alone: list[list[Alone]],
    modes: Modes,
    errors: Mapping[Alone, Errors],
    options: Options,
    listed: bool,
) -> list[Variable]:
    """As the fit keeps them. All take the first one's name for the level."""
    channels = {
        own: Channel(share.model, share.mixing, share.weight, share.place, own.data.frame, errors[own].uncertainty)
        for own, share in zip(chain(*alone), modes.shares, strict=True)
    }
    first, found = measured[0].subject, []
    for one, its in zip(measured, alone, strict=True):
        subject = replace(one.subject, level=first.level, level_attrs=first.level_attrs)
        subject = replace(subject, pure_scores=listed or len(channels) > 1)
        record = record_of(one, its[0], [own for own in channels if own not in its], options)
        found.append(Variable(one.values, [channels[own] for own in its], subject, record))
    return found


def _terms(measured: Sequence[Measured], options: Options) -> Terms:
    """The first variable's, once the times of each have been seen to resolve them."""
    clock = measured[0].source.clock
    year = clock.year if clock else None
    asked = bool(options.trend), int(options.harmonics), year, arguments.periods(options.cycles, clock)
    first, *_ = (terms_for(own.channels[0].sampled.time, *asked) for own in measured)
    return first


def _weights(channels: Sequence[Alone], weight: float | None) -> list[float]:
    """Of one variable's channels, so that its modes have the total variance ``weight``."""
    squares = np.array([own.data.frame.spread**2 for own in channels])
    return list((weight or 1.0) * squares / (squares @ [own.model.variances.sum() for own in channels]))


def _modes_shown(rank: int, n_modes: int | None) -> int:
    if n_modes is not None and rank < n_modes:
        warn(f"n_modes={n_modes} was asked for, but the fit has {rank}: the data show no variance beyond those.")
    return min(rank, int(n_modes or rank))


def _of_cycles(channels: Sequence[Alone], year: float | None) -> dict[str, float]:
    annual, daily = np.max([cycle_shares(own.data, own.model, year) for own in channels], axis=0)
    return {"seasonal_share": float(annual), "daily_share": float(daily)}


def _of_positions(source: Source, scored: Scored, space: bool) -> dict[str, Any]:
    if space:
        return {"profiles_unplaced": int(np.sum(np.isnan(scored.observed.places.degrees[:, 0]) & scored.used))}
    try:
        return {"position_spread": Places(source.time, source.series, positions_of(source)).spread}
    except XfpcaError:  # positions that were not asked for
        return {}


def _counts(source: Source, fitted: Sequence[Variable], scored: Scored) -> dict[str, Any]:
    """Of all the variables together. A lone channel's own take their place."""
    dropped = {f"{own.subject.name}: {k}": n for own in fitted for k, n in json.loads(own.attrs["dropped"]).items()}
    return {
        "profiles_used": int(scored.used.sum()),
        "profiles_empty": int(np.sum(~scored.used)),
        "profiles_untimed": int(np.sum(np.isnan(source.time) & scored.used)) if source.clock else 0,
        "profiles_gross": int(scored.gross.sum()),
        "points_used": sum(own.attrs["points_used"] for own in fitted),
        "dropped": json.dumps(dropped),
    }
