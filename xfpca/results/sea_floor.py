"""A fit's sea floor, written into its Dataset and read back."""

import numpy as np
import xarray as xr

from xfpca.results import checks
from xfpca.results.state import FitState
from xfpca.sea_floor.detours import DIMENSIONS
from xfpca.sea_floor.floor import SeaFloor
from xfpca.sea_floor.relief import Relief
from xfpca.sea_floor.vertical import Vertical

RELIEF = "model_relief_steps"


def to_store(state: FitState) -> dict[str, xr.Variable]:
    floor = state.sea_floor
    assert floor is not None
    parts = {f"relief_{name}": getattr(floor.relief, name) for name in ("steps", "step", "corner", "cell")}
    parts |= {f"vertical_{name}": value for name, value in vars(floor.vertical).items()}
    parts |= {"mesh_window": floor.window.astype(np.int32), "mesh_nodes": floor.nodes}
    variables = state.subject.variables({f"model_{name}": np.array(values) for name, values in parts.items()})
    variables[RELIEF].encoding = {"zlib": True, "complevel": 1}
    return variables


def stored(fit: xr.Dataset) -> SeaFloor | None:
    has_detours = fit.sizes.get("model_axis", 3) > 3  # in the centres of its regions
    if not (has_detours or {RELIEF, "model_mesh_nodes", "model_floor"} & fit.data_vars.keys()):
        return None
    step, corner, cell, per_unit, is_pressure, window, nodes = (
        checks.array(fit, f"model_{name}")
        for name in (
            *("relief_step", "relief_corner", "relief_cell"),
            *("vertical_per_unit", "vertical_is_pressure", "mesh_window", "mesh_nodes"),
        )
    )
    steps = checks.stored(fit, RELIEF).values
    steps = steps if steps.dtype == np.int16 else checks.finite(RELIEF, steps).astype(np.int16)
    south, north, west, east, block = map(int, window)
    is_within = 0 <= south < north <= steps.shape[0] and 0 <= west < east <= steps.shape[1] and block > 0
    if not (is_within and per_unit and nodes.shape[1] == 1 + DIMENSIONS and (steps[south:north, west:east] > 0).any()):
        raise checks.damaged("'model_relief_steps' and 'model_mesh_nodes' do not agree")
    relief = Relief(steps, float(step), corner, cell)
    return SeaFloor(relief, Vertical(float(per_unit), float(is_pressure)), window.astype(np.int64), nodes)
