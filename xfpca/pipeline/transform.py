"""``transform``: the scores of new profiles."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.pipeline.reading import scored_like
from xfpca.pipeline.selecting import conditioned
from xfpca.results import portable, profiles
from xfpca.results.edits import state_of
from xfpca.results.state import chosen_modes


@computing()
def transform(fit: xr.Dataset, new: Any, variable: str | None, keywords: Mapping[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    subject, modes = state.subject, chosen_modes(fit, state.model.rank)
    source, scored, dropped = scored_like(fit, state, new, variable, keywords)
    arrays = subject.variables(scored.arrays(conditioned(fit, state, scored), state.tails, source.lazy))
    variables = profiles.scores(state, arrays["model_posterior"], xr.Variable("profile", source.time), modes)
    coords = subject.labels(source.labels) | subject.variables({"mode": (modes + 1).astype(np.int32)})
    variables |= {name: portable.evenly_chunked(arrays[name]) for name in ("n_points", "outlier_pvalue")}
    result = xr.Dataset(variables, coords, {"dropped": json.dumps(dropped)})
    return result if "mode" in fit.dims else result.isel(mode=0)
