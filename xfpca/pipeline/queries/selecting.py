"""The profiles of a fit: their dimension, their labels and their series."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.correlation.solver import Observed, Places
from xfpca.errors import ArgumentError
from xfpca.layouts import Source
from xfpca.layouts.positions import positions_of
from xfpca.pipeline import arguments
from xfpca.posterior.scores import ScoredProfiles
from xfpca.results import checks, portable
from xfpca.results.checks import require, stored
from xfpca.results.edits import require_unedited, unloaded
from xfpca.results.places import stored_places
from xfpca.results.schema import POOLED, PUBLIC, STATE
from xfpca.results.state import FitState
from xfpca.stats.block import Bools, Floats, Ints

SERIES_SHOWN = 8


def on_profile(fit: xr.Dataset, level: str) -> tuple[xr.Dataset, Hashable | None]:
    """The fit with its profiles along "profile", and the dimension that they were along.

    That is another after ``swap_dims`` or ``rename``, and none after ``isel(profile=3)``.
    """
    require(fit, "model_time")
    dims = fit["model_time"].dims
    if dims == ("profile",) or len(dims) > 1:  # `stored` refuses the latter
        return fit, "profile"
    if dims:
        return fit.swap_dims({dims[0]: "profile"}), dims[0]
    tables = {
        name: stored(fit, name).set_dims(dims)
        for name, (dims, _, _) in STATE.items()
        if "profile" in dims and name in fit.variables
    }
    others = {
        *PUBLIC,
        *(("variable", "units") if fit.attrs.get("model_listed") else ()),
        level,
        f"{level}_2",
        f"{fit.attrs['level']}_2",
    }
    scalars = {name: label.variable for name, label in fit.coords.items() if not label.ndim and name not in others}
    return fit.assign_coords({name: label.set_dims("profile") for name, label in scalars.items()}).assign(tables), None


def labels_of(fit: xr.Dataset) -> dict[Any, xr.Variable]:
    labels = {name: label.variable for name, label in fit.coords.items() if label.dims == ("profile",)}
    return {name: portable.label("profile", label.values, label.attrs) for name, label in labels.items()}


def is_pooled(fit: xr.Dataset) -> bool:
    """Whether the fit's series were only implied, so that an answer at given times may take them as one record."""
    return POOLED in fit.attrs


def series_codes(fit: xr.Dataset) -> Ints:
    if "series" not in fit.variables:
        return np.zeros(fit.sizes["profile"], np.int64)
    return pd.factorize(fit["series"].values, use_na_sentinel=False)[0]


def fitted_places(fit: xr.Dataset, state: FitState) -> Places:
    """The times, series and positions of a fit's profiles, which must lie along "profile"."""
    ids = ids_of(fit.variables) if state.solver.draws_on_fitted else None
    return stored_places(fit, state, series_codes(fit), ids)


def fitted_positions(fit: xr.Dataset, state: FitState) -> Floats | None:
    """The positions in degrees, if the profiles have any.

    A fit without ``space=True`` has them only among its labels.
    """
    if (degrees := fitted_places(fit, state).position) is not None:
        return degrees
    read_with = checks.mapping(state.variables[0].record, "read_with")
    names = {key: name for key, name in read_with.items() if str(name) in fit.coords}
    return positions_of(cast(Source, SimpleNamespace(names=names, labels=labels_of(fit))))


def has_points(fit: xr.Dataset) -> Bools:
    """Which of a fit's profiles have a usable point in any variable. They must lie along "profile"."""
    require(fit, "n_points")
    counts = fit["n_points"].variable
    return np.broadcast_to((counts > 0).any(set(counts.dims) - {"profile"}).values, fit.sizes["profile"])


def ids_of(labels: Mapping[Any, xr.Variable]) -> Any:
    return np.atleast_1d(labels["profile"].values) if "profile" in labels else None


def fitted_profiles(fit: xr.Dataset, state: FitState) -> Observed:
    """The evidence of the fitted profiles, for answers at other times and places.

    It refuses a fit with edited scores.
    """
    fit, _ = on_profile(fit, state.subject.level)
    require_unedited(fit, state)
    return observed_in(fit, state)


def observed_in(fit: xr.Dataset, state: FitState) -> Observed:
    """The evidence of a fit whose profiles lie along "profile".

    It stays lazy if the fit is lazy, or large and in a file.
    """
    fit, bands, places = unloaded(fit), state.columns.bands, fitted_places(fit, state)
    evidence, posterior = (
        checks.joined(fit, name, more, count * bands).data
        for name, more, count in (("model_evidence", "model_residuals", 2), ("model_posterior", "model_roughness", 1))
    )
    if isinstance(evidence, np.ndarray):
        observed = Observed.of(checks.finite("model_evidence", evidence), places, bands)
        return replace(observed, posterior=checks.finite("model_posterior", np.asarray(posterior)))
    lookup: tuple[Any, Ints | None] = evidence, None
    if "model_sorted" in fit.variables:
        lookup = stored(fit, "model_sorted").data, checks.rows_of(fit)
    return Observed(Blocks.of_table(evidence), places, state.modes.rank, bands, posterior, lookup=lookup)


def conditioned(fit: xr.Dataset, state: FitState, scored: ScoredProfiles) -> Blocks[Floats]:
    """The posteriors of new profiles' scores, under the fit's correlation."""
    return state.solver.score(scored.observed, partial(fitted_profiles, fit, state))


def series_names(fit: xr.Dataset) -> str:
    names = pd.unique(np.atleast_1d(fit["series"].values)).tolist()
    more = len(names) - SERIES_SHOWN
    return ", ".join(map(repr, names[:SERIES_SHOWN])) + (f" and {more:,} more" if more > 0 else "")


def one_series(fit: xr.Dataset, series: Any) -> xr.Dataset:
    """The part of the fit that belongs to one station or float; all of it if ``series`` is None."""
    return fit if series is None else fit.isel(profile=rows_of_series(fit, series))


def rows_of_series(fit: xr.Dataset, series: Any) -> Ints:
    if series is None:
        return np.arange(fit.sizes["profile"])
    if "series" not in fit.variables:
        raise ArgumentError("series= was given, but the fit's profiles are all one series. Leave it out.")
    if arguments.as_array("series", series, arguments.MOST_TIMES).ndim:
        raise ArgumentError(f"series= takes one station or float at a time: one of {series_names(fit)}.")
    wanted, ids = np.asarray(series).item(), fit["series"].values.astype(object)
    wanted = wanted.decode() if isinstance(wanted, bytes) else wanted
    # An id may be typed as text or as a number, whichever the file held.
    is_wanted = (ids == wanted) | (ids.astype(str) == str(wanted).strip())
    if not is_wanted.any():
        raise ArgumentError(f"There is no series {wanted!r}. The fit has {series_names(fit)}.")
    return np.flatnonzero(is_wanted)
