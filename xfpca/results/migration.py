"""Fits in older formats, brought to the present one as they are read. The user's Dataset is not changed."""

import numpy as np
import xarray as xr

from xfpca.errors import FileError, warn
from xfpca.posterior.surprise import GAUSSIAN
from xfpca.results.checks import damaged
from xfpca.results.schema import FORMAT
from xfpca.stats.design import WIDTH, unband


def migrated(fit: xr.Dataset) -> xr.Dataset:
    version = fit.attrs["xfpca_format"]
    if not isinstance(version, int | np.integer) or version < 1:
        raise FileError(f"The fit's 'xfpca_format' is {version!r}, which is no version of the format. Fit again.")
    if version > FORMAT:
        raise FileError(f"This fit has format {version}, and this xfpca reads formats up to {FORMAT}. Upgrade xfpca.")
    return _from_version_1(fit) if version == 1 else fit


def _from_version_1(fit: xr.Dataset) -> xr.Dataset:
    """It has one linear variable on cubic splines, all that its modes leave is Gaussian noise, and none is gross."""
    fit = fit.assign(model_tails_scale=1.0, model_tails_freedom=GAUSSIAN, model_unresolved=0.0)
    fit = fit.assign(model_mixing=(("model_mode", "model_shared"), np.eye(fit.sizes.get("model_mode", 0))))
    fit = fit.assign({name: _unbanded(fit, str(name)) for name in fit.data_vars if "model_band" in fit[name].dims})
    one_channel = {"model_channels": 1, "model_listed": 0, "model_weight": 1.0, "values": "linear"}
    smooth = {"model_degree": 3, "model_fine": 0, "model_enveloped": 0, "profiles_gross": 0}
    unsaid = {"cautions": "[]", "model_cycles": "[]", "variable_standard_name": ""}
    return fit.assign_attrs({"xfpca_format": FORMAT} | one_channel | smooth | unsaid)


def _unbanded(fit: xr.Dataset, name: str) -> xr.Variable:
    """Only the covariances between overlapping splines were kept, which is all that an error at one level needs."""
    band = fit.variables[name]
    if band.sizes.get("model_band") != WIDTH or "model_spline" not in band.dims or band.dtype.kind != "f":
        raise damaged(f"{name!r} is no band of {WIDTH} diagonals")
    band = band.transpose(..., "model_band", "model_spline")
    return xr.Variable((*band.dims[:-2], "model_spline", "model_spline_2"), unband(band.values))


def caution_on_bands(fit: xr.Dataset) -> None:
    """For answers that join several levels."""
    if fit.attrs["xfpca_format"] == 1:
        warn(
            "This fit has format 1, which does not keep how the errors of its mean and its modes go together between "
            "distant levels. That part is left out, so these errors are a little too small. Fit again to include it."
        )
