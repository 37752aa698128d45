"""``transform``: the scores of new profiles."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.pipeline.reading import scored_like
from xfpca.results import portable, profiles
from xfpca.results.state import chosen_modes, state_of


@computing()
def transform(fit: xr.Dataset, new: Any, variable: str | None, keywords: Mapping[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    subject, modes = state.subject, chosen_modes(fit, state.model.rank)
    source, scored, dropped = scored_like(fit, state, new, variable, keywords)
    arrays = subject.variables(scored.arrays(state.solver, source.lazy))
    variables = profiles.scores(state, arrays["model_posterior"], xr.Variable("profile", source.time), modes)
    coords = subject.labels(source.labels) | subject.variables({"mode": (modes + 1).astype(np.int32)})
    n_points = portable.evenly_chunked(arrays["n_points"])
    result = xr.Dataset(variables | {"n_points": n_points}, coords, {"dropped": json.dumps(dropped)})
    return result if "mode" in fit.dims else result.isel(mode=0)
