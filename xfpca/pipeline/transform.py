"""``transform``: the scores of new profiles."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.pipeline.data.new_profiles import scored_like
from xfpca.pipeline.queries.selecting import conditioned
from xfpca.results import portable, profiles
from xfpca.results.edits import state_of
from xfpca.results.state import chosen_modes


@computing()
def transform(fit: xr.Dataset, ds: Any, variable: Any, keywords: Mapping[str, Any]) -> xr.Dataset:
    state = state_of(fit)
    subject, modes = state.subject, chosen_modes(fit, state.modes.rank)
    new = scored_like(fit, state, ds, variable, keywords)
    source, lazy = new.first, any(other.lazy for other in new.sources.values())
    arrays = subject.variables(new.scored.arrays(conditioned(fit, state, new.scored), state.tails, lazy))
    variables = profiles.scores(state, arrays["model_posterior"], new.scored.observed.places, modes)
    counts = [
        new.by_variable[fitted].counts(lazy) if fitted in new.by_variable else 0 * new.scored.counts(lazy)
        for fitted in state.shown
    ]
    arrays["n_points"] = state.stack([subject.variable("n_points", count) for count in counts])
    variables |= {name: portable.evenly_chunked(arrays[name]) for name in ("n_points", "outlier_pvalue")}
    coords = subject.labels(source.labels, state.names()) | subject.variables({"mode": (modes + 1).astype(np.int32)})
    result = xr.Dataset(variables, coords | state.names(), {"dropped": json.dumps(new.dropped)})
    return result if "mode" in fit.dims else result.isel(mode=0)
