"""The table of the profiles' places, as variables of a fit. A new column takes a row here, and one in ``STATE``."""

from typing import Any

import numpy as np
import xarray as xr

from xfpca.correlation.solver import Places
from xfpca.results.checks import damaged, stored
from xfpca.results.state import FitState
from xfpca.stats.block import Floats, Ints

# For each column of ``Places``: its variables, and whether a fit has it.
COLUMNS = {
    "time": (["model_time"], lambda state: True),
    "position": (["model_latitude", "model_longitude"], lambda state: state.solver.coordinates),
    "water": (["model_water"], lambda state: state.sea_floor),
    "floor": (["model_floor"], lambda state: state.sea_floor),
    "covariates": (["model_covariate_values"], lambda state: state.covariates),
}


def columns_of(places: Places) -> dict[str, Floats]:
    variables: dict[str, Floats] = {}
    for column, (names, _) in COLUMNS.items():
        if (values := getattr(places, column)) is not None:
            variables |= dict(zip(names, map(np.array, values.T if len(names) > 1 else [values]), strict=True))
    return variables


def stored_places(fit: xr.Dataset, state: FitState, series: Ints, ids: Any) -> Places:
    def loaded(names: list[str]) -> Floats:
        values = [stored(fit, name).values.astype(np.float64) for name in names]
        return np.column_stack(values) if len(names) > 1 else values[0]

    columns = {key: loaded(names) for key, (names, has) in COLUMNS.items() if has(state)}
    if "water" in columns and not np.isfinite(columns["water"][np.isfinite(columns["position"]).all(axis=1)]).all():
        raise damaged("'model_water' is missing for a profile that has a position")
    return Places(series=series, id=ids, **columns)
