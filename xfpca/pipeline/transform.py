"""``transform``: the scores of new profiles."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.correlation.solver import Places
from xfpca.errors import warn
from xfpca.model.data import dropped_by_cause
from xfpca.model.frame import standardise
from xfpca.pipeline.reading import look_at, read_like
from xfpca.posterior.scores import Scored
from xfpca.results import portable, profiles
from xfpca.results.state import chosen_modes, state_of


@computing()
def transform(fit: xr.Dataset, new: Any, variable: str | None, keywords: Mapping[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    subject, modes = state.subject, chosen_modes(fit, state.model.rank)
    source = read_like(fit, state, new, variable, keywords)
    dropped = dropped_by_cause(look_at(source))
    if beyond := sum(count for cause, count in dropped.items() if "domain" in cause):
        low, high = state.frame.low, state.frame.high
        warn(f"Points outside the fit's domain, {low:g} to {high:g}, were left out: {beyond:,} of them.")
    scored = Scored.of(source.blocks.map(standardise, state.frame), state.model, Places(source.time, source.series))
    arrays = subject.variables(scored.arrays(state.solver, source.lazy))
    variables = profiles.scores(state, arrays["model_posterior"], xr.Variable("profile", source.time), modes)
    coords = subject.labels(source.labels) | subject.variables({"mode": (modes + 1).astype(np.int32)})
    n_points = portable.evenly_chunked(arrays["n_points"])
    result = xr.Dataset(variables | {"n_points": n_points}, coords, {"dropped": json.dumps(dropped)})
    return result if "mode" in fit.dims else result.isel(mode=0)
