"""``rotate``: varimax modes."""

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.model.varimax import varimax
from xfpca.pipeline import arguments
from xfpca.results.checks import require
from xfpca.results.edits import state_of
from xfpca.results.state import chosen_modes


def rotate(fit: xr.Dataset, n_modes: int | None) -> xr.Dataset:
    state = state_of(fit)
    modes = chosen_modes(fit, state.modes.rank)
    count = len(modes) if n_modes is None else arguments.whole("n_modes", n_modes, 2, arguments.MOST_MODES_ASKED)
    if not 2 <= count <= len(modes):
        raise ArgumentError(
            f"A rotation of {max(count, 2)} modes needs as many, and the fit has {len(modes)}. Fit with n_modes=."
        )
    require(fit, "components", "scores")
    modes, first = modes[:count], fit[["components", "scores"]].isel(mode=slice(count)).drop_vars("mode")
    units, turn = state.score_units[modes], varimax(state.modes, modes)
    variances = units**2 @ turn**2

    def turned(name: str, matrix: np.ndarray) -> xr.DataArray:
        original = first[name].rename(mode="before")
        rotated = xr.dot(original, xr.DataArray(matrix, dims=("before", "mode")), dim="before").transpose(
            *first[name].dims
        )
        return rotated.assign_attrs(original.attrs | {"long_name": f"varimax {original.attrs.get('long_name', name)}"})

    sizes = {
        "mode": np.arange(1, count + 1, dtype=np.int32),
        "explained_variance": variances,
        "explained_variance_ratio": variances / np.sum(state.score_units**2),
    }
    scale = units[:, None] / np.sqrt(variances)
    result = xr.Dataset({"components": turned("components", turn * scale), "scores": turned("scores", turn / scale)})
    return result.assign(state.subject.variables(sizes)).assign_attrs(variable=state.subject.name, rotation="varimax")
