"""``reconstruct``: complete profiles with their errors."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks import tiles
from xfpca.blocks.running import computing
from xfpca.correlation.solver import Places
from xfpca.errors import ArgumentError
from xfpca.pipeline import arguments
from xfpca.pipeline.reading import scored_like
from xfpca.pipeline.selecting import (
    conditioned,
    fitted_places,
    fitted_profiles,
    labels_of,
    on_profile,
    one_series,
)
from xfpca.pipeline.where import Grid, Where, at_times, grid_of, track_of
from xfpca.results import profiles
from xfpca.results.checks import stored
from xfpca.results.edits import posterior_of, state_of
from xfpca.results.state import FitState, chosen_modes, modes_for_points
from xfpca.stats.block import Floats

PLACES_IN_CHUNK = 2048


@computing()
def reconstruct(fit: xr.Dataset, where: Where, level: Any, part: str | None) -> xr.Dataset:
    state = state_of(fit)
    subject = state.subject
    part = None if part is None else arguments.one_of("part", part, ("climatology", "anomaly"))
    if where.ds is None and where.keywords:
        raise ArgumentError(
            f"{next(iter(where.keywords))}= says how to read data, and none were given. Pass them first."
        )
    if where.ds is not None and isinstance(level, str):
        where, level = replace(where, keywords=where.keywords | {"level": level}), None
    level = fit[subject.level].values if level is None else level
    levels = arguments.finite("level", level, arguments.MOST_LEVELS)
    if where.ds is not None:
        result = _measured(fit, state, where, levels, part)
    elif where.latitude is not None or where.longitude is not None:
        state.solver.require_positions()
        result = _mapped(
            fit, state, grid_of(where, state, part != "climatology" and state.solver.uses_times), levels, part
        )
        result.attrs["Conventions"] = "CF-1.11"
    else:
        result = _fitted(fit, state, where, levels, part)
    result = result.assign(noise_variance=subject.variable("noise_variance", state.noise_variance(levels)))
    result = result.assign_coords(subject.levels(levels)).assign_attrs(variable=subject.name, scale=subject.scale)
    if "Conventions" in result.attrs:
        for axis in result.indexes:  # CF allows an axis no missing values
            result[axis].encoding = result[axis].encoding | {"_FillValue": None}
    if part:
        result["estimate"].attrs["long_name"] = f"{part} of {subject.title}"
    return result if np.ndim(level) else result.isel({subject.level: 0})


def _labelled(state: FitState, both: tuple[Any, Any], dims: Sequence[Any], coords: dict) -> xr.Dataset:
    subject, names = state.subject, ("estimate", "standard_error")
    return xr.Dataset(
        {n: subject.variable(n, own, (*dims, subject.level)) for n, own in zip(names, both, strict=True)}, coords
    )


def _measured(fit: xr.Dataset, state: FitState, where: Where, levels: Floats, part: str | None) -> xr.Dataset:
    keywords = where.reading()
    source, scored, dropped = scored_like(fit, state, where.ds, keywords.pop("variable", None), keywords)
    posteriors, modes = scored.posteriors(conditioned(fit, state, scored)), modes_for_points(fit, state.model.rank)
    both = profiles.completed(state, source.blocks, posteriors, modes, levels, source.lazy)
    whole = _labelled(state, both, ["profile"], state.subject.labels(source.labels))
    return _split(whole, fit, state, scored.observed.places, levels, part).assign_attrs(dropped=json.dumps(dropped))


def _fitted(fit: xr.Dataset, state: FitState, where: Where, levels: Floats, part: str | None) -> xr.Dataset:
    """The fitted profiles, or those of their series at other times."""
    fit, along = on_profile(fit, state.subject.level)
    if where.time is not None and state.solver.uses_positions:
        track = track_of(fit, state, where)
        profiles.require_room(track.time.size, len(levels), "or make several calls, each for a part of the times")
        result = _mapped(fit, state, track, levels, part).compute()
        return result if np.ndim(where.time) else result.isel(time=0)
    own, dim = fit if where.series is None else one_series(fit, where.series), "profile"
    if where.time is None:
        posterior, numbers, labels = posterior_of(own, state), stored(own, "model_time"), labels_of(own)
    else:
        posterior, numbers, labels = at_times(own, state, where.time, len(levels))
        dim, along = "time", "time" if np.ndim(where.time) else None
    both = profiles.curves(state, posterior, numbers, chosen_modes(fit, state.model.rank), levels)
    result = _labelled(state, both, [dim], labels)
    if part:
        places = (
            fitted_places(own, state)
            if where.time is None
            else Places(numbers.values, np.zeros(numbers.size, np.int64))
        )
        result = _split(result, fit, state, places, levels, part)
    if along is None:
        return result.isel({dim: 0})
    return result if along == dim else result.swap_dims({dim: along})


def _mapped(fit: xr.Dataset, state: FitState, grid: Grid, levels: Floats, part: str | None) -> xr.Dataset:
    observed, modes, dims = fitted_profiles(fit, state), chosen_modes(fit, state.model.rank), list(grid.sizes)
    slices = tiles.chunk_slices(list(grid.sizes.values()), min(PLACES_IN_CHUNK, profiles.CHUNK_NUMBERS // len(levels)))
    chunks = [grid.places(chunk) for chunk in tiles.every_chunk(slices)]

    def of(part: str | None) -> Any:
        given = [(state, modes, levels, chunk.time, part == "climatology") for chunk in chunks]
        found = state.solver.at_places(observed, chunks, part).map_each(profiles.curves_of_table, given)
        return tiles.assembled(found, slices, (2, len(levels)))

    both = of(part)
    estimate = of(None)[..., 0, :] - of("climatology")[..., 0, :] if part == "anomaly" else both[..., 0, :]
    result = _labelled(state, (estimate, both[..., 1, :]), dims, grid.coords)
    return result.transpose(..., state.subject.level, *grid.horizontal)  # CF's order


def _split(
    whole: xr.Dataset, fit: xr.Dataset, state: FitState, places: Places, levels: Floats, part: str | None
) -> xr.Dataset:
    """One part of profiles that are known whole. An anomaly has the errors of both."""
    if part is None:
        return whole
    dim = str(whole["estimate"].dims[0])
    if state.solver.uses_positions:
        usual = _mapped(fit, state, Grid.along(dim, places, {}), levels, "climatology")
        estimate, error = (usual[name].data if whole.chunks else usual[name].values for name in usual.data_vars)
    else:
        estimate, error = profiles.climatology(state, places.time, levels, bool(whole.chunks))
    if part == "anomaly":
        estimate, error = whole["estimate"].data - estimate, np.hypot(whole["standard_error"].data, error)
    return _labelled(state, (estimate, error), [dim], {name: label.variable for name, label in whole.coords.items()})
