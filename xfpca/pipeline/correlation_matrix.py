"""``correlation_matrix``: rho between every two profiles."""

from functools import partial

import numpy as np
import xarray as xr

from xfpca.blocks.process import own_warnings
from xfpca.errors import DataError
from xfpca.pipeline.queries.selecting import fitted_places, labels_of, on_profile
from xfpca.results.edits import state_of
from xfpca.results.state import chosen_modes

MATRIX_CHUNK = 4096


def correlation_matrix(fit: xr.Dataset) -> xr.DataArray:
    state = state_of(fit)
    if state.subject.clock is None and not state.solver.links_profiles:
        raise DataError("The fitted profiles have no times, and so no correlation. Fit again, naming them with time=.")
    fit, _ = on_profile(fit, state.subject.level)
    n, modes = fit.sizes["profile"], chosen_modes(fit, state.modes.rank)
    if not n:
        raise DataError("No profile is left in this selection from the fit. Select at least one.")
    shares = np.isin(np.arange(state.modes.rank), modes) * state.modes.variances
    keys = fitted_places(fit, state).keys
    rows, columns = (xr.Variable((dim, "key"), keys).chunk({dim: MATRIX_CHUNK}) for dim in ("profile", "profile_2"))
    with own_warnings("ignore", "Increasing number of chunks"):  # a matrix of all pairs has to
        rho = xr.apply_ufunc(
            partial(state.solver.rho, shares / shares.sum()),
            rows,
            columns,
            input_core_dims=[["key"], ["key"]],
            dask="parallelized",
            output_dtypes=[float],
        )
    labels = labels_of(fit)
    labels |= {f"{name}_2": xr.Variable("profile_2", label.data, label.attrs) for name, label in labels.items()}
    return xr.DataArray(state.subject.variable("rho", rho.data), labels, name="correlation")
